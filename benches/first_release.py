"""Default runs beside those of release 0.1.0, and what screening and the trial add to them.

    python benches/first_release.py [SECTION ...]     default: large pin interior checks sbo

The release is built from this repository's history, into build/bench. Run it on a quiet machine.
"""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np

from race import DOSE, ROOT, SHARED, TOMOSTEP, WORK, Case, Run, distance, file_to_file, reference

COMMIT = "287bea2"
phantoms = reference("phantoms")


@cache
def first_release() -> str:
    folder = WORK / COMMIT
    program = folder / "release" / "tomostep"
    if not program.exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        target = os.environ | {"CARGO_TARGET_DIR": str(folder)}
        subprocess.run(["cargo", "build", "--release"], cwd=folder, env=target, check=True)
    return str(program)


def run(program: str, scan: Path, *flags: str) -> Run:
    output = WORK / ("volume.h5" if program == TOMOSTEP else "earlier.h5")
    command = [program, "reconstruct", str(scan), "-o", str(output), "--json", "--threads=2"]
    return file_to_file([*command, *flags], output)


def pair(name: str, scan: Path, *flags: str) -> list[np.ndarray]:
    """Prints how the two compare, and returns their images, ours first."""
    now, then = (run(program, scan, *flags) for program in (TOMOSTEP, first_release()))
    print(
        f"{name}: {then.seconds / now.seconds:.1f} times as fast;",
        f"{now.seconds:.1f} s, {now.megabytes:.0f} MB, {now.report['work'][-1]:.1f} passes;",
        f"0.1.0 {then.seconds:.1f} s, {then.megabytes:.0f} MB, {then.report['work'][-1]:.1f}",
    )
    return [now.image(), then.image()]


def large() -> None:
    case = Case(2048, 1500, 16)
    images = pair(case.name, case.scan())
    balls = phantoms.filled_cylinder(case.channels, case.rows, 1)
    truth = phantoms.draw(balls, case.channels, case.rows)
    print("  errors", *(f"{distance(image, truth):.2%}" for image in images))
    pair("its FBP", case.scan(), "--solver=fbp")


def pin() -> None:
    now, then = pair("pin.h5", SHARED / "data" / "pin.h5")
    print(f"  the images differ by {distance(now, then):.1%}")


def interior() -> None:
    """Truncated rays leave the level open, so the error is also given without its mean."""
    channels, views = 400, 300
    angles, scan = np.arange(views) * np.pi / views, WORK / "interior.h5"
    across = np.arange(channels) - (channels - 1) / 2
    kept = np.hypot(across, across[:, None]) < 0.475 * channels
    for width in 1.5, 2, 3, 4:
        size = int(width * channels)
        balls, margin = phantoms.filled_cylinder(size, 1, 2), (size - channels) // 2
        phantoms.write_scan(scan, phantoms.project(balls, angles, channels, 1), angles, DOSE, 1)
        truth = phantoms.draw(balls, size, 1)[0, margin:-margin, margin:-margin][kept]
        for image in pair(f"an object {width} times as wide", scan):
            found = image[0][kept]
            level = distance(found - found.mean() + truth.mean(), truth)
            print(f"  error {distance(found, truth):.1%}, and {level:.1%} without the mean")


def checks() -> None:
    def added(scan: Path, *flags: str) -> float:
        shares = (run(TOMOSTEP, scan).seconds / run(TOMOSTEP, scan, *flags).seconds for _ in "abc")
        return median(shares) - 1

    print(f"screening adds {added(Case().scan(), '--screen=off'):.0%}")
    tall = Case(rows=128).scan()
    options = run(TOMOSTEP, tall).report["options"]
    given = [f"--{key}={options[key]}" for key in ("beta", "tolerance")]
    print(f"the trial of priors adds {added(tall, *given):.0%} to 128 slices")


def sbo() -> None:
    solvers = ("--solver=sbo", "--solver=icd")
    flags = ("--iterations=2", "--beta=1")
    sbo, icd = (run(TOMOSTEP, Case().scan(), it, *flags).megabytes for it in solvers)
    print(f"SBO takes {sbo / icd:.2f} times the memory of ICD")


SECTIONS = {"large": large, "pin": pin, "interior": interior, "checks": checks, "sbo": sbo}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
