"""Prints the licenses of all that is compiled into the binaries, HDF5 and its filters included."""

import json
import subprocess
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


def notices() -> str:
    linked = cargo("tree", "--edges=normal,no-proc-macro", "--prefix=none", "--format={p}")
    wanted = {tuple(line.split()[:2]) for line in linked.splitlines()}
    host = subprocess.check_output(["rustc", "--print=host-tuple"], text=True).strip()
    packages = json.loads(cargo("metadata", "--format-version=1", f"--filter-platform={host}"))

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
    print(notices())
