"""`tomostep optical` with its defaults, against eight cycles of the reference solver in SciPy.

python benches/optical_speed.py
"""

import importlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT.parent / "shared" / "reference"
TOMOSTEP = os.environ.get("TOMOSTEP", str(ROOT / "target" / "release" / "tomostep"))

SCAN = REFERENCE / "optical.snirf"
MEDIUM = "--side 8 --size 129 --scattering 10 --background 0.02 --reflection 1"

# The reference's prior has no default scale.
SIGMA = 0.01


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        output, started = Path(folder) / "image.h5", time.perf_counter()
        command = [TOMOSTEP, "optical", str(SCAN), "-o", str(output), "-q", *MEDIUM.split()]
        with subprocess.Popen(command) as process:
            usage = os.wait4(process.pid, 0)[2]
        ours = [time.perf_counter() - started, usage.ru_utime + usage.ru_stime]

        # Imported late: a child's peak memory starts from its parent's.
        import h5py
        import numpy as np

        with h5py.File(output) as file:
            image = file["entry/data/data"][0]
    with h5py.File(SCAN) as file:
        amplitude, phase = file["nirs/data1/dataTimeSeries"][0].reshape(2, -1)
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(REFERENCE))
    optical = importlib.import_module("optical")
    started, busy = time.perf_counter(), time.process_time()
    *_, other = optical.reconstruct(amplitude * np.exp(1j * phase), SIGMA, cycles=8)
    theirs = [time.perf_counter() - started, time.process_time() - busy]

    truth = optical.phantom(129)
    print("| Solver | Seconds | Processor seconds | Relative error |")
    for name, seconds, found in [("tomostep", ours, image), ("reference", theirs, other)]:
        error = np.linalg.norm(found - truth) / np.linalg.norm(truth)
        print(f"| {name} | {seconds[0]:.2f} | {seconds[1]:.2f} | {error:.1%} |")
    print(f"{theirs[0] / ours[0]:.1f} times as fast, in {usage.ru_maxrss * 1024 / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
