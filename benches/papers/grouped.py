"""Figures 1 to 4 of Fessler, Ficaro, Clinthorne and Lange (1995), and the bias that they avoid."""

import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from histories import record, simulate, tomostep

COST = {
    "likelihood": "poisson",
    "prior": "lange",
    "scale": 0.004,
    "beta": 4000,
    "neighbors": 4,
    "gain": 1,
    "cutoff": 1,
}
SOLVERS: dict[str, dict[str, Any]] = {
    **{f"m = {m}": {"solver": "gca", "group-spacing": m} for m in (1, 2, 3, 4)},
    "pixel by pixel": {"solver": "icd", "order": "raster"},
    "ICD, tiles": {"solver": "icd"},
}

# A curve has flattened when this share of the cost's fall from FBP is still to come.
FLAT = 1e-2


def convergence(out: Path, scan: Path) -> dict[str, float]:
    start = record(scan, COST | {"solver": "fbp"})
    best = record(scan, COST | {"solver": "icd", "iterations": 60}).cost[-1]
    figures = {}
    figure, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    histories = {
        name: record(scan, COST | solver | {"iterations": 150 if name == "m = 1" else 40})
        for name, solver in SOLVERS.items()
    }
    for name, history in histories.items():
        left = np.maximum((history.cost - best) / (start.cost[-1] - best), 1e-6)
        panels[0].semilogy(np.arange(40) + 1, left[:40], label=name)
        panels[1].loglog(history.seconds, left)
        flat = np.flatnonzero(left <= FLAT)
        figures[f"{name}: iterations"] = float(flat[0] + 1) if flat.size else np.inf
        figures[f"{name}: seconds"] = float(history.seconds[flat[0]]) if flat.size else np.inf
    panels[0].set(xlabel="iterations", ylabel="share of the fall in cost still to come")
    panels[1].set(xlabel="seconds")
    panels[0].legend()
    figure.savefig(out / "grouped-convergence.png", dpi=90)
    return figures


def pictures(out: Path, scans: list[Path]) -> None:
    figure, rows = plt.subplots(len(scans), 2, figsize=(10, 5.5), layout="constrained")
    for scan, panels in zip(scans, rows):
        for axes, solver in zip(panels, ["fbp", "gca"]):
            image = record(scan, COST | {"solver": solver, "iterations": 10}).image
            axes.imshow(image, cmap="gray", vmin=0, vmax=0.17)
            axes.set(title=f"{scan.stem}, {solver}", xticks=[], yticks=[])
    figure.savefig(out / "grouped-images.png", dpi=90)


def bias() -> dict[str, float]:
    """The middle of a disc, with 5 counts in its central rays; each slice is another draw."""
    channels, views, draws, radius, mu = 64, 96, 64, 28, 0.04
    chords = 2 * np.sqrt(np.clip(radius**2 - (np.arange(channels) - 31.5) ** 2, 0, None))
    dose, angles = 5 * np.exp(2 * radius * mu), np.arange(views) * np.pi / views
    counts = np.random.default_rng(0).poisson(dose * np.exp(-mu * chords), (views, draws, channels))
    figures = {}
    for name, options in {
        "Poisson": {"likelihood": "poisson"},
        "quadratic": {"likelihood": "quadratic"},
        "FBP": {"solver": "fbp"},
    }.items():
        given = {"flats": dose, "gain": 1, "center": 31.5, "slice_weight": 0, **options}
        volume = tomostep.reconstruct(counts.astype("u2"), angles, **given)
        figures[f"bias of {name}"] = float(volume[:, 20:44, 20:44].mean() / mu - 1)
    return figures


def run(out: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        names = ["thorax", "truncated-thorax"]
        scans = [simulate(Path(folder) / f"{name}.h5", f"--phantom={name}") for name in names]
        pictures(out, scans)
        return convergence(out, scans[0]) | bias()
