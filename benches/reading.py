"""Times the decoding of one scan under each filter, beside h5py's reading of the same file.

`tomostep inspect` surveys a few rows of every frame, for which it decodes each chunk once. Its time
includes that survey, which the uncompressed scan shows alone. Usage: python benches/reading.py
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import numpy as np

TOMOSTEP = Path(__file__).resolve().parents[1] / "target" / "release" / "tomostep"
SHAPE = (180, 256, 1024)
FRAME = (1, *SHAPE[1:])
FILTERS: dict[str, Any] = {
    "uncompressed": {},
    "gzip, shuffle": {"chunks": FRAME, "compression": "gzip", "shuffle": True},
    "LZF, shuffle": {"chunks": FRAME, "compression": "lzf", "shuffle": True},
    "Blosc LZ4": {"chunks": FRAME, **hdf5plugin.Blosc(cname="lz4")},
    "bitshuffle LZ4": {"chunks": FRAME, **hdf5plugin.Bitshuffle(cname="lz4")},
    "Zstandard": {"chunks": FRAME, **hdf5plugin.Zstd()},
}


def best_of_three(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def read_with_h5py(scan: Path) -> None:
    with h5py.File(scan) as file:
        file["exchange/data"][:]


def survey(scan: Path, threads: int) -> None:
    options = f"--center 511.5 --gain 1 --flats-from 6000 --angle-range 0,180 --threads {threads}"
    command = [str(TOMOSTEP), "inspect", str(scan), *options.split()]
    report = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    if "cannot reconstruct" in report:
        raise SystemExit(report)


def main() -> None:
    counts = np.random.default_rng(1).poisson(5000, SHAPE).astype("u2")
    threads = os.cpu_count() or 1
    print(f"{'seconds':16}{'h5py':>10}{'1 thread':>10}{f'{threads} threads':>12}")
    with tempfile.TemporaryDirectory() as folder:
        scan = Path(folder) / "scan.h5"
        for name, storage in FILTERS.items():
            with h5py.File(scan, "w") as file:
                file.create_dataset("exchange/data", data=counts, **storage)
            peer = best_of_three(partial(read_with_h5py, scan))
            one, every = (best_of_three(partial(survey, scan, n)) for n in (1, threads))
            print(f"{name:16}{peer:10.2f}{one:10.2f}{every:12.2f}")


if __name__ == "__main__":
    main()
