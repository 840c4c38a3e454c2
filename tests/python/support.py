"""What the end-to-end tests share: the command, the shared files and the volume's layout."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
TOMOSTEP = Path(os.environ.get("TOMOSTEP", ROOT / "target" / "release" / "tomostep"))


def lacking(what):
    """Skips for want of something outside the project; in CI that is a failure."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing", pytrace=False)
    pytest.skip(f"{what} is missing", allow_module_level=True)


def shared(path):
    """The path of a file in ../shared."""
    if not (SHARED / path).exists():
        lacking(f"../shared/{path}")
    return SHARED / path


def program(name):
    """The path of an installed program."""
    return shutil.which(name) or lacking(f"the program {name}")


def reference(name):
    """Imports a module of ../shared/reference: reference, phantoms or optical."""
    folder = str(shared(f"reference/{name}.py").parent)
    sys.dont_write_bytecode = True
    if folder not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(name)


def cases(name):
    """Imports a module of ../shared/cases."""
    reference("phantoms")
    sys.path.append(str(shared(f"cases/{name}.py").parent))
    return importlib.import_module(name)


def kinds(report):
    return [finding["kind"] for finding in report["findings"]]


def remedies(report):
    """The options that the findings of a run offer."""
    return {k: v for finding in report["findings"] for k, v in finding.get("options", {}).items()}


def flags(options):
    """Command-line flags from a dictionary of options."""
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def command(*args):
    return [str(TOMOSTEP), *map(str, args)]


def run(*args, status=0, timeout=300, **popen):
    """Runs tomostep and checks its exit status, unless that is None."""
    done = subprocess.run(
        command(*args), capture_output=True, text=True, timeout=timeout, check=False, **popen
    )
    assert status in (None, done.returncode), f"exit status {done.returncode}: {done.stderr}"
    return done


def read_volume(path):
    """The (slice, row, column) array of an output file."""
    with h5py.File(path) as file:
        return file["entry/data/data"][:]


def reconstruct(scan, output, *args, **options):
    """Runs `tomostep reconstruct`, and returns the volume and the object that --json prints."""
    done = run("reconstruct", scan, "-o", output, "--json", *args, *flags(options))
    return read_volume(output), json.loads(done.stdout)


def relative_error(image, truth):
    return float((((image - truth) ** 2).sum() / (truth**2).sum()) ** 0.5)
