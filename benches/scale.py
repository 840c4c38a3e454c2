"""Slabs: the time and memory that ten times the slices take, and the seam that they leave.

python benches/scale.py [CHANNELS VIEWS ROWS MEMORY]
"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TOMOSTEP = os.environ.get("TOMOSTEP", str(ROOT / "target" / "release" / "tomostep"))


@dataclass
class Run:
    seconds: float
    processor_seconds: float
    peak_bytes: int
    slabs: int
    iterations: int


def reconstruct(scan: Path, output: Path, *options: str) -> Run:
    command = [TOMOSTEP, "reconstruct", str(scan), "-o", str(output), "--json", "-q", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        figures = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    busy, peak = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024
    return Run(figures["seconds"], busy, peak, figures["slabs"], figures["iterations"])


def worst_slice(volume: Path, truth: Path) -> float:
    # Imported late: a child's peak memory starts from its parent's.
    import h5py
    from numpy.linalg import norm

    with h5py.File(volume) as ours, h5py.File(truth) as theirs:
        pairs = zip(ours["entry/data/data"], theirs["entry/data/data"], strict=True)
        return max(float(norm(a - b) / norm(b)) for a, b in pairs)


def main(
    channels: str = "256", views: str = "180", rows: str = "160", memory: str = "120M"
) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, runs = Path(name), []
        for slices in (int(rows), 10 * int(rows)):
            scan = folder / f"scan-{slices}.h5"
            shape = ["--channels", channels, "--views", views, "--rows", str(slices)]
            simulate = [TOMOSTEP, "simulate", str(scan), "--phantom", "pores", "-q", *shape]
            subprocess.run(simulate, check=True)
            runs.append(reconstruct(scan, folder / f"slabs-{slices}.h5", "--memory", memory))
        short, tall = runs
        whole = reconstruct(folder / f"scan-{rows}.h5", folder / "whole.h5")
        print(f"{channels} channels, {views} views, --memory {memory}")
        print("| Slices | Slabs | Iterations | Seconds | Processor seconds | Peak MB |")
        for slices, run in ((int(rows), whole), (int(rows), short), (10 * int(rows), tall)):
            peak = run.peak_bytes / 1e6
            times = f"{run.seconds:.1f} | {run.processor_seconds:.1f}"
            print(f"| {slices} | {run.slabs} | {run.iterations} | {times} | {peak:.0f} |")
        print(f"ten times the slices: {tall.seconds / short.seconds:.1f} times as long")
        seam = worst_slice(folder / f"slabs-{rows}.h5", folder / "whole.h5")
        print(f"worst slice against one piece: {seam:.2%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
