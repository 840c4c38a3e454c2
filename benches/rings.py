"""How much of the error from detector gain errors ring removal takes away.

    python benches/rings.py [OPTIONS FOR tomostep]

Needs ../shared/reference/phantoms.py, and a release build.
"""

import importlib
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

ROOT = Path(__file__).resolve().parents[1]
CHANNELS, ROWS = 256, 4
GAIN_ERROR = 0.01


def reconstruct(counts: np.ndarray, angles: np.ndarray, dose: float, rings: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        scan, volume = Path(folder, "scan.h5"), Path(folder, "volume.h5")
        with h5py.File(scan, "w") as file:
            file["exchange/data"] = counts.astype("f4")
            file["exchange/data_white"] = np.full((1, ROWS, CHANNELS), dose, "f4")
            file["exchange/theta"] = np.degrees(angles)
        command = [ROOT / "target/release/tomostep", "reconstruct", scan, "-o", volume]
        options = [f"--rings={rings}", *sys.argv[1:]]
        subprocess.run([*map(str, command), *options], check=True, capture_output=True)
        with h5py.File(volume) as file:
            return np.asarray(file["entry/data/data"])


def distance(image: np.ndarray, other: np.ndarray) -> float:
    return float(np.linalg.norm(image - other) / np.linalg.norm(other))


def main() -> None:
    sys.dont_write_bytecode = True
    sys.path.append(str(ROOT.parent / "shared/reference"))
    phantoms = importlib.import_module("phantoms")
    balls = phantoms.filled_cylinder(CHANNELS, ROWS, 7)
    truth = phantoms.draw(balls, CHANNELS, ROWS)
    print("dose views | error: clean, gain errors, removed | taken away: of the error,")
    print("of the distance from the clean image | change to the clean image")
    for dose, views in [(5000, 180), (20000, 360), (50000, 90)]:
        random, angles = np.random.default_rng(1), np.arange(views) * np.pi / views
        counts = random.poisson(dose * np.exp(-phantoms.project(balls, angles, CHANNELS, ROWS)))
        gains = 1 + GAIN_ERROR * random.standard_normal((ROWS, CHANNELS))
        clean, kept, ringed, removed = (
            reconstruct(frames, angles, dose, rings)
            for frames in (counts, counts * gains)
            for rings in ("off", "on")
        )
        least, most, left = (distance(image, truth) for image in (clean, ringed, removed))
        print(
            f"{dose:5} {views:4} | {least:.2%} {most:.2%} {left:.2%} |",
            f"{(most - left) / (most - least):.0%}",
            f"{1 - distance(removed, clean) / distance(ringed, clean):.0%} |",
            f"{distance(kept, clean):.2%}",
        )


if __name__ == "__main__":
    main()
