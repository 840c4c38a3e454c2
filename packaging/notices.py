"""Prints the licenses of all that is compiled into the binaries, HDF5 and its filters included.

python notices.py [RUST_TARGET]
"""

import json
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LICENSE_NAMES = ("LICENSE", "LICENCE", "COPYING", "COPYRIGHT", "NOTICE", "UNLICENSE")


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--locked"], cwd=ROOT, text=True)


def license_files(crate: Path) -> list[Path]:
    """Searches the whole crate, since some bundle C libraries that have licenses of their own."""
    return sorted(
        path
        for path in crate.rglob("*")
        if any(part.upper().startswith(LICENSE_NAMES) for part in path.relative_to(crate).parts)
        and path.is_file()
    )


def notices(target: str) -> str:
    edges = "--edges=normal,no-proc-macro"
    linked = cargo("tree", edges, "--prefix=none", "--format={p}", f"--target={target}")
    wanted = {tuple(line.split()[:2]) for line in linked.splitlines()}
    packages = json.loads(cargo("metadata", "--format-version=1", f"--filter-platform={target}"))

    summary = []
    holders = defaultdict(list)
    for package in packages["packages"]:
        if package["source"] and (package["name"], f"v{package['version']}") in wanted:
            summary.append(f"{package['name']} {package['version']}: {package['license']}")
            crate = Path(package["manifest_path"]).parent
            for path in license_files(crate):
                text = path.read_text(errors="replace").strip()
                holders[text].append(str(path.relative_to(crate.parent)))

    texts = ["\n".join(["=" * 100, *names, "", text]) for text, names in holders.items()]
    return "\n\n".join(["tomostep's binaries contain this software.", "\n".join(summary), *texts])


if __name__ == "__main__":
    host = subprocess.check_output(["rustc", "--print=host-tuple"], text=True).strip()
    sys.stdout.buffer.write(notices(sys.argv[1] if sys.argv[1:] else host).encode())
