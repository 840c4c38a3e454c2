"""What the tests of the interfaces share: the installed tree that `make` lays out, and one scan."""

import fcntl
import functools
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

from support import ROOT, lacking, program

PREFIX = ROOT / "build" / "prefix"
STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Werror"]
if not PREFIX.exists():
    lacking("build/prefix, which `make` lays out,")

os.environ["TOMOSTEP_LIBRARY"] = str(PREFIX / "lib" / "libtomostep.so.0")
sys.path += [str(ROOT / "bindings" / "python" / "src"), str(ROOT / "tools")]
_scratch = tempfile.TemporaryDirectory()
SCRATCH = Path(_scratch.name)

# x, y, radius and attenuation: a rod at the upper left of a cylinder, and a hole to its right.
DISCS = [(0, 0, 20, 0.02), (-8, 11, 5, 0.04), (10, 3, 4, -0.02)]
CHANNELS, CENTER, DOSE = 48, 23.5, 20000
ANGLES = np.linspace(0, np.pi, 60, endpoint=False)


def call(*command, status=0, env=None, **options):
    """Runs a program and checks its exit status, unless that is None."""
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        env=os.environ | {name: str(value) for name, value in (env or {}).items()},
        **{"timeout": 600} | options,
    )
    assert status in (None, done.returncode), (
        f"{command}: {done.returncode}\n{done.stdout}{done.stderr}"
    )
    return done


def python(*arguments, **options):
    """Runs a Python that can import the binding."""
    env = {"PYTHONPATH": ROOT / "bindings" / "python" / "src"}
    return call(sys.executable, *arguments, env=env, **options)


def pkg_config(package, prefix=PREFIX):
    env = {"PKG_CONFIG_PATH": prefix / "lib" / "pkgconfig"}
    return shlex.split(call(program("pkg-config"), "--cflags", "--libs", package, env=env).stdout)


@functools.cache
def compiled(source, *flags):
    """A program built against the shared library, in the oldest dialect that is promised."""
    compiler = ["c++", "-std=c++11"] if str(source).endswith(".cpp") else ["cc", "-std=c99"]
    output = Path(tempfile.mkdtemp(dir=SCRATCH)) / Path(source).stem
    libraries = [*pkg_config("tomostep"), f"-Wl,-rpath,{PREFIX}/lib", "-lm", "-pthread"]
    call(*compiler, *STRICT, "-g", ROOT / source, *flags, *libraries, "-o", output)
    return output


@functools.cache
def octave_package():
    program("mkoctfile")
    flags = {"CFLAGS": " ".join([*STRICT, "-fPIC"])}
    # Each worker of pytest builds it anew in the one folder, so each keeps a copy.
    with open(ROOT / "build" / "octave.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        call("make", "octave", "--old-file=build/staged", cwd=ROOT, env=flags)
        return shutil.copytree(ROOT / "build" / "octave", SCRATCH / "octave")


def octave(code, **options):
    paths = ["--path", octave_package(), "--path", ROOT / "examples"]
    return call(program("octave-cli"), "--no-history", "--norc", *paths, "--eval", code, **options)


def code_of(page, language):
    """A page's code blocks, which together make one program."""
    blocks = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    assert blocks
    return "\n".join(blocks)


@functools.cache
def counts():
    """Three rows of the discs' closed-form line integrals; each row absorbs more than the last."""
    t, angles = np.arange(CHANNELS) - CENTER, ANGLES[:, None, None]
    lines = sum(
        2
        * value
        * np.sqrt(np.maximum(0, radius**2 - (t - x * np.cos(angles) - y * np.sin(angles)) ** 2))
        for x, y, radius, value in DISCS
    )
    means = DOSE * np.exp(-lines * np.array([1, 1.25, 1.5])[:, None])
    return np.random.default_rng(0).poisson(means).astype(np.uint16)


@functools.cache
def flats():
    return np.random.default_rng(1).poisson(DOSE, (8, *counts().shape[1:])).astype(np.uint16)


@functools.cache
def scan_file():
    with h5py.File(SCRATCH / "scan.h5", "w") as file:
        file["exchange/data"], file["exchange/data_white"] = counts(), flats()
        file["exchange/data_dark"] = np.zeros_like(flats())
        file["exchange/theta"] = np.degrees(ANGLES)
        file["exchange/theta"].attrs["units"] = "degrees"
    return SCRATCH / "scan.h5"


def assert_shows_the_discs(volume):
    """The right way up, the right way round, and with the slices in order."""
    assert len(volume) == 3
    middle = (volume.shape[1] - 1) / 2
    for x, y, expected in [
        (-8, 11, 0.06),
        (10, 3, 0),
        (-8, -11, 0.02),
        (8, 11, 0.02),
        (-11, 2, 0.02),
    ]:
        row, column = int(middle - y), int(middle + x)
        found = volume[:, row : row + 2, column : column + 2].mean(axis=(1, 2))
        np.testing.assert_allclose(found, expected * np.array([1, 1.25, 1.5]), atol=0.005)
