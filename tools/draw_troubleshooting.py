"""Draws the pictures of docs/troubleshooting.md: each fault as it is, and mended.

python tools/draw_troubleshooting.py TOMOSTEP
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
from PIL import Image

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures"
CHANNELS, VIEWS, DOSE = 160, 180, 20000
RANDOM = np.random.default_rng(0)
FAN = "--geometry fan-flat --source-distance 30 --detector-distance 60"


@dataclass
class Fault:
    """`light` turns line integrals into the share of the flat that is counted."""

    light: Callable[[np.ndarray], np.ndarray] = lambda lines: np.exp(-lines)
    scanner: str = ""
    angle_factor: float = 1
    # Options for the faulty picture, and any that no finding offers for the mended one.
    mistaken: dict[str, str] = field(default_factory=dict)
    mending: dict[str, str] = field(default_factory=dict)


def per_view(values: np.ndarray) -> np.ndarray:
    return values[:, None, None]


def shaken(lines: np.ndarray) -> np.ndarray:
    return np.exp(-np.stack([np.roll(view, RANDOM.integers(-2, 3), 1) for view in lines]))


def fringed(lines: np.ndarray) -> np.ndarray:
    light = np.exp(-lines / 8)
    rim = np.pad(light, ((0, 0), (1, 1), (1, 1)), "edge")
    curvature = np.diff(rim, 2, 1)[:, :, 1:-1] + np.diff(rim, 2, 2)[:, 1:-1]
    return (light - 4 * curvature).clip(0.01)


FAULTS = {
    "pixels": Fault(lambda p: np.exp(-p) * np.where(np.arange(CHANNELS) == 52, 0.3, 1)),
    "spots": Fault(lambda p: np.exp(-p) + 2 * (RANDOM.random(p.shape) < 4e-4)),
    "views": Fault(lambda p: np.exp(-p * per_view(np.arange(VIEWS) % 70 != 30))),
    "air": Fault(lambda p: np.exp(-p) * 0.6),
    "rings": Fault(lambda p: np.exp(-p) * RANDOM.normal(1, 0.015, p.shape[1:])),
    "hardening": Fault(lambda p: 0.5 * np.exp(-1.8 * p) + 0.5 * np.exp(-0.4 * p)),
    "center": Fault(mistaken={"center": "82"}),
    "direction": Fault(scanner=FAN, angle_factor=-1),
    "angles": Fault(scanner="--arc 360", angle_factor=0.5),
    "shifts": Fault(shaken),
    "phase": Fault(fringed, mending={"phase-length": "0.26"}),
}


def reconstruct(
    command: str, scan: Path, options: dict[str, str]
) -> tuple[np.ndarray, dict[str, str]]:
    """The middle slice, and the options that the findings offer."""
    volume, flags = scan.with_name("volume.h5"), [f"--{k}={v}" for k, v in options.items()]
    printed = subprocess.check_output(
        [command, "reconstruct", scan, "-o", volume, "-q", "--json", *flags]
    )
    findings = json.loads(printed)["findings"]
    with h5py.File(volume) as file:
        image = file["entry/data/data"][2]
    return image, {k: v for it in findings for k, v in it.get("options", {}).items()}


def draw(command: str, name: str, fault: Fault, scan: Path) -> None:
    shape = f"--channels {CHANNELS} --views {VIEWS} --rows 4 --dose {DOSE} {fault.scanner}"
    flags = ["-q", "--phantom=pores", "--noiseless", *shape.split()]
    subprocess.run([command, "simulate", scan, *flags], check=True)
    with h5py.File(scan, "a") as file:
        counts = file["exchange/data"]
        counts[:] = RANDOM.poisson(DOSE * fault.light(np.log(DOSE / counts[:])))
        file["exchange/theta"][:] *= fault.angle_factor
        flats = file["exchange"].pop("data_white")[:]
        file["exchange/data_white"] = RANDOM.poisson(flats.repeat(20, 0))
    faulty, _ = reconstruct(command, scan, fault.mistaken | {"screen": "off"})
    _, offered = reconstruct(command, scan, fault.mistaken)
    mended, _ = reconstruct(command, scan, offered | fault.mending)
    pair = [image / (1.7 * np.median(image[image > image.mean()])) for image in (faulty, mended)]
    gray = (255 * np.hstack(pair).clip(0, 1)).astype(np.uint8)
    Image.fromarray(gray).save(FIGURES / f"fault-{name}.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, fault in FAULTS.items():
            draw(sys.argv[1], name, fault, Path(folder, "scan.h5"))
