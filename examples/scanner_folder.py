"""Simulates a cone-beam scan, and lays it out as a Nikon scanner would: TIFF frames and settings.

    python scanner_folder.py FOLDER

The panel is a little off center and rolled, and has a dead column, as real ones do.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import tifffile

VIEWS, ROWS, CHANNELS, DOSE = 120, 96, 128, 2000
SCANNER = "--geometry cone --center 65.2 --roll 0.4"
DEAD_CHANNEL = 41


def main(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        scan = Path(scratch, "scan.h5")
        shape = f"--views {VIEWS} --rows {ROWS} --channels {CHANNELS} --dose {DOSE}"
        flags = f"-q --phantom pores {shape} {SCANNER}".split()
        subprocess.run(["tomostep", "simulate", scan, *flags], check=True)
        with h5py.File(scan) as file:
            frames, in_cm = file["exchange/data"][:], dict(file["geometry"].attrs)
    frames[:, :, DEAD_CHANNEL] = 0

    folder.mkdir()
    for number, frame in enumerate(frames.astype(np.uint16), 1):
        tifffile.imwrite(folder / f"part_{number:04}.tif", frame)
    # The phantom is 20 cm wide. Millimeters for its centimeters make it a part of 20 mm.
    settings = {
        "Name": "part",
        "SrcToObject": in_cm["source-distance"],
        "SrcToDetector": in_cm["detector-distance"],
        "DetectorPixelsX": CHANNELS,
        "DetectorPixelsY": ROWS,
        "DetectorPixelSizeX": in_cm["channel-size"],
        "DetectorPixelSizeY": in_cm["channel-size"],
        "WhiteLevel": DOSE,
        "Projections": VIEWS,
        "InitialAngle": 0,
        "AngularStep": 360 / VIEWS,
        "Units": "mm",
    }
    lines = ["[XTekCT]", *(f"{key}={value}" for key, value in settings.items())]
    (folder / "part.xtekct").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
