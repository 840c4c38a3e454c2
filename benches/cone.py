"""The cone-beam figures of docs/speed.md.

    python benches/cone.py [SECTION ...]     default: rtk passes memory walnut formats

The scan is that of `../shared/reference/cone.py OUT 256 360 256`; CONE_SHAPE="64 90 64" makes a
smaller one. Scans and RTK are kept in build/bench. Run it on a quiet machine.
"""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from race import (
    DOSE,
    ROOT,
    SHARED,
    TOMOSTEP,
    WALNUT,
    WORK,
    Run,
    as_flags,
    distance,
    file_to_file,
    peer_python,
    reference,
    timed,
)

cone = reference("cone")
CHANNELS, VIEWS, ROWS = map(int, os.environ.get("CONE_SHAPE", "256 360 256").split())
THREADS = 2
BETA = 0.13


def distances() -> dict[str, float]:
    return cone.benchmark_geometry(CHANNELS)


def scan() -> Path:
    path = WORK / f"cone-{CHANNELS}x{VIEWS}x{ROWS}.h5"
    if not path.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        cone.write_benchmark(path.with_suffix(".part"), CHANNELS, VIEWS, ROWS, DOSE)
        path.with_suffix(".part").rename(path)
    return path


def tomostep(path: Path, **options: Any) -> Run:
    output, options = WORK / "volume.h5", {"geometry": "cone", "threads": THREADS} | options
    command = [TOMOSTEP, "reconstruct", str(path), "-o", str(output), "--json", *as_flags(options)]
    return file_to_file(command, output)


def rtk(path: Path, center: float, **geometry: float) -> Run:
    """The seconds leave out the time that Python takes to load RTK."""
    output = WORK / "rtk.h5"
    job = {"scan": str(path), "output": str(output), "center": center, "threads": THREADS}
    script = [str(peer_python("itk-rtk")), str(ROOT / "benches" / "rtk_fdk.py")]
    run = file_to_file([*script, json.dumps(job | geometry)], output)
    run.seconds = run.report["seconds"]
    return run


def against_rtk() -> None:
    truth = cone.draw(cone.filled_spheroid(CHANNELS, ROWS, 1), CHANNELS, ROWS)
    theirs = rtk(scan(), (CHANNELS - 1) / 2, **distances())
    their_error = distance(theirs.image(), truth)
    print(f"RTK's FDK: {theirs.seconds:.1f} s, {theirs.megabytes:.0f} MB, error {their_error:.2%}")
    for name, options in ("default", {}), ("FDK", {"solver": "fbp"}):
        ours = tomostep(scan(), **distances(), **options)
        error = distance(ours.image(), truth)
        print(
            f"our {name}: {ours.seconds:.1f} s, {theirs.seconds / ours.seconds:.2f} times as fast;",
            f"{ours.megabytes:.0f} MB; error {error:.2%}, {error / their_error:.2f} of RTK's;",
            f"{ours.report['iterations']} passes",
        )


def pass_seconds(**changes: Any) -> float:
    """On the same counts and the same voxels, whatever the geometry that they are taken for."""
    fixed = {"center": (CHANNELS - 1) / 2, "size": CHANNELS, "gain": 1, "screen": "off"}
    fixed["beta"] = BETA
    run = tomostep(scan(), **distances() | fixed | changes, iterations=2, tolerance=0)
    return run.report["times"][-1] / 2


def passes() -> None:
    """Each is a median of three pairs of runs."""
    orbits = {"a cone": {}, "a roll of 1 degree": {"roll": 1}, "laminography": {"inclination": 30}}
    for name, orbit in orbits.items():
        ratios = [
            pass_seconds(slices=ROWS, **orbit) / pass_seconds(geometry="fan-flat") for _ in range(3)
        ]
        print(f"{name}: a pass costs {np.median(ratios):.2f} of a flat fan's", np.round(ratios, 2))


def memory() -> None:
    whole = tomostep(scan(), **distances()).image()
    slabs = tomostep(scan(), **distances(), memory="300M")
    # Slices of air have no size of their own to compare with.
    sizes, gaps = (np.linalg.norm(it, axis=(1, 2)) for it in (whole, slabs.image() - whole))
    shares = gaps / np.where(sizes > sizes.mean() / 10, sizes, sizes.mean())
    print(
        f"under --memory 300M: {slabs.seconds:.1f} s, {slabs.megabytes:.0f} MB; the worst slice",
        f"differs by {shares.max():.2%} of itself, or of the mean slice if it is nearly all air",
    )


def walnut() -> None:
    """Agreement is judged on blocks of 4 x 4 x 4 voxels, which average RTK's noise away."""
    path = SHARED / "data" / "walnut.h5"
    ours = tomostep(path, **WALNUT)
    volumes = ours.image(), rtk(path, ours.report["center"], **WALNUT).image()
    print(f"walnut: center {ours.report['center']:.2f}, {ours.seconds:.1f} s")
    blocks = [volume.reshape(64, 4, 64, 4, 64, 4).mean(axis=(1, 3, 5)) for volume in volumes]
    for first in range(8, 56, 8):
        mine, theirs = (volume[first : first + 8, 10:54, 10:54] for volume in blocks)
        print(f"slices {4 * first} to {4 * first + 31} are {distance(mine, theirs):.1%} from RTK's")
    ours_rough, theirs_rough = (
        np.median(abs(np.diff(it[96:160, 96:160, 96:160]))) for it in volumes
    )
    print(f"inside it, neighbors differ {ours_rough / theirs_rough:.2f} times as much as in RTK's")


def formats() -> None:
    """The time beyond FDK into HDF5, since the solver's own would hide it in its spread."""
    command = [
        TOMOSTEP,
        "reconstruct",
        str(scan()),
        "--geometry=cone",
        "--json",
        *as_flags(distances()),
    ]

    def seconds(name: str, *more: str) -> float:
        with tempfile.TemporaryDirectory(dir=WORK) as folder:
            return timed([*command, "-o", f"{folder}/{name}", *more], lambda: np.zeros(0)).seconds

    whole, plain = seconds("v.h5"), min(seconds("v.h5", "--solver=fbp") for _ in range(2))
    for name in "v.tif", "slices/", "v.nrrd", "v.mha", "v.zarr", "v.tif --bits=16":
        added = seconds(*name.split(), "--solver=fbp") - plain
        print(f"{name} adds {added / whole:.0%} to the default run")


SECTIONS = {
    "rtk": against_rtk,
    "passes": passes,
    "memory": memory,
    "walnut": walnut,
    "formats": formats,
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
