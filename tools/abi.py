"""Compares the C interface with the baseline in packaging/abi, which may only grow.

The library is built without debug information, so `abidiff` would see only its symbols. It is
given a stand-in, compiled from the header, that has the same functions with their types.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from c_header import Header

FOLDER = Path(__file__).resolve().parents[1] / "packaging/abi"
TYPES = FOLDER / "baseline.abi"
NUMBERS = FOLDER / "numbers.txt"


def describe(header: Path) -> str:
    """The header's functions and types, as `abidw` writes them."""
    bodies = re.sub(
        r"^([\w *]+tomostep_\w+\([^()]*\));",
        r"\1 { return 0; }",
        header.read_text(),
        flags=re.MULTILINE,
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tomostep.c").write_text(bodies)
        compile = "cc -g -shared -fPIC -Wl,-soname,libtomostep.so.0 tomostep.c -o stand-in.so"
        subprocess.run(compile.split(), cwd=folder, check=True)
        plain = (
            "--no-corpus-path --no-comp-dir-path --no-show-locs --no-architecture --no-elf-needed"
        )
        command = ["abidw", *plain.split(), "--type-id-style", "hash", "stand-in.so"]
        return subprocess.check_output(command, cwd=folder, text=True)


def numbers(header: Path) -> list[str]:
    """Status codes, option keys and the other constants, and where each struct's fields lie."""
    parsed = Header(header)
    constants = parsed.constants.items()
    lines = [
        f"TOMOSTEP_{name} {value}" for name, value in constants if not name.startswith("VERSION_")
    ]
    for name, fields in parsed.structs.items():
        lines += [f"{name}.{f.name} {place} {f.base}" for place, f in enumerate(fields)]
    return lines


def breaks(header: Path) -> list[str]:
    """The ways in which a program built against the baseline would go wrong with this header."""
    now = numbers(header)
    found = [
        f"changed or gone: {line}" for line in NUMBERS.read_text().splitlines() if line not in now
    ]
    with tempfile.NamedTemporaryFile("w", suffix=".abi") as present:
        present.write(describe(header))
        present.flush()
        allowed = ["--no-added-syms", "--suppressions", str(FOLDER / "allowed.ini")]
        done = subprocess.run(
            ["abidiff", *allowed, TYPES, present.name], capture_output=True, text=True
        )
    return [*found, done.stdout + done.stderr] if done.returncode else found


def extend_baseline(header: Path) -> None:
    if NUMBERS.exists() and (found := breaks(header)):
        sys.exit("\n".join([*found, "This breaks the ABI: see docs/compatibility.md."]))
    TYPES.write_text(describe(header))
    NUMBERS.write_text("\n".join([*numbers(header), ""]))
