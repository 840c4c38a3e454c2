"""Figures 4 to 6 of Ye, Bouman, Millane and Webb (1999), on phantoms simulated at 513 x 513."""

import sys
import tempfile
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np

from histories import record, simulate

MEDIUM = {"side": 8, "size": 129, "scattering": 10, "background": 0.02, "reflection": 1}
PHANTOMS = ["two-discs", "three-discs", "ring"]


def show(axes: plt.Axes, image: np.ndarray, title: str) -> None:
    axes.imshow(image, cmap="gray", vmin=0, vmax=0.09)
    axes.set(title=title, xticks=[], yticks=[])


def compare_solvers(scan: Path, truth: np.ndarray, out: Path) -> dict[str, float]:
    # This sharpness gives multigrid the fixed grid's weaker default prior, and so the same cost.
    cycled = record(scan, MEDIUM | {"cycle": "v", "sharpness": 3, "iterations": 20}, truth)
    fixed = record(scan, MEDIUM | {"solver": "icd", "iterations": 1000}, truth)
    figure, axes = plt.subplot_mosaic("aabbcc;dddeee", figsize=(9, 6), layout="constrained")
    show(axes["a"], truth, "phantom")
    for name, history, panel in [
        ("1,000 fixed-grid iterations", fixed, "b"),
        ("20 V-cycles", cycled, "c"),
    ]:
        show(axes[panel], history.image, f"{name}: {history.error[-1]:.1%}")
        axes["d"].loglog(history.seconds, history.cost, label=name)
        axes["e"].semilogx(history.seconds, history.error)
    axes["d"].set(xlabel="processor seconds", ylabel="cost")
    axes["e"].set(xlabel="processor seconds", ylabel="relative error")
    axes["d"].legend()
    figure.savefig(out / "optical-convergence.png", dpi=90)
    return {
        "V-cycles' error": cycled.error[-1],
        "fixed grid's error": fixed.error[-1],
        "V-cycles' cost": cycled.cost[-1],
        "fixed grid's cost": fixed.cost[-1],
        "fixed grid's time over V-cycles'": fixed.seconds[-1] / cycled.seconds[-1],
        "V-cycles to pass the fixed grid's cost": 1 + np.sum(cycled.cost > fixed.cost[-1]),
    }


def run(out: Path) -> dict[str, float]:
    figures = {}
    figure, columns = plt.subplots(2, len(PHANTOMS), figsize=(9, 6.3), layout="constrained")
    with tempfile.TemporaryDirectory() as folder:
        for name, (above, below) in zip(PHANTOMS, columns.T):
            scan = simulate(Path(folder) / f"{name}.snirf", "--phantom", name)
            with h5py.File(scan) as file:
                truth = file["truth"][::4, ::4]
            history = record(scan, MEDIUM | {"cycle": "full", "iterations": 10}, truth)
            show(above, truth, name)
            show(below, history.image, f"10 full cycles: {history.error[-1]:.1%}")
            figures[f"error on {name}"] = history.error[-1]
            if name == PHANTOMS[0]:
                figures |= compare_solvers(scan, truth, out)
    figure.savefig(out / "optical-phantoms.png", dpi=90)
    return {name: float(value) for name, value in figures.items()}


if __name__ == "__main__":
    print(run(Path(sys.argv[1])))
