"""Figures 2 to 7 of Bouman and Sauer (1992), and how multigrid's work grows with the grid."""

import json
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from histories import ROOT, record, simulate

REFERENCE = ROOT.parent / "shared" / "reference"
PROBLEMS = {"ggmrf-1.5": 1.5, "ggmrf-1.05": 1.05, "absolute": 1.0}
SOLVERS = {
    "ICD": {"solver": "icd", "iterations": 40},
    "one-way": {"solver": "multigrid", "cycle": "one-way", "sweeps": 1, "iterations": 18},
    "V": {"solver": "multigrid", "cycle": "v", "sweeps": 1, "iterations": 12},
    "full (the default)": {"solver": "multigrid", "iterations": 6},
}

# The paper compares images after the work of this many passes.
EQUAL_WORK = 20
CLOSE_ENOUGH = 0.005


def convergence(out: Path) -> dict[str, float]:
    problems = json.loads((REFERENCE / "problems.json").read_text())
    figures = {}
    figure, rows = plt.subplots(len(PROBLEMS), 3, figsize=(10, 9), layout="constrained")
    for (name, exponent), (curves, *pictures) in zip(PROBLEMS.items(), rows):
        problem = problems[name]
        scan, options = REFERENCE / problem["scan"], problem["options"] | {"init": "zero"}
        for solver, choices in SOLVERS.items():
            history = record(scan, options | choices)
            # Below this, the reported cost is rounding.
            gaps = np.maximum(history.cost / problem["optimal_cost"] - 1, 3e-7)
            curves.semilogy(history.work, gaps, ".-", label=solver)
            allowed = int(np.sum(history.work <= EQUAL_WORK))
            figures[f"gap of {solver} at exponent {exponent}"] = float(gaps[allowed - 1])
            if solver not in ("one-way", "V"):
                image = record(scan, options | choices | {"iterations": allowed}).image
                axes = pictures.pop(0)
                axes.imshow(image, cmap="gray", vmin=0, vmax=0.55)
                axes.set(title=f"{solver}, work {history.work[allowed - 1]:.0f}")
                axes.set(xticks=[], yticks=[])
        curves.set(title=f"exponent {exponent}", xlabel="work in passes", ylabel="gap in cost")
    rows[0][0].legend()
    figure.savefig(out / "multigrid-convergence.png", dpi=90)
    return figures


def scaling(out: Path) -> dict[str, float]:
    """One object and one strong Gaussian prior, on ever finer grids."""
    figures = {}
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    for size, color in [(128, "C0"), (256, "C1"), (512, "C2")]:
        # The rays grow as the square of the size, so this beta keeps the image the same.
        cost = {"likelihood": "quadratic", "prior": "ggmrf", "exponent": 2, "beta": size**2 / 16}
        with tempfile.TemporaryDirectory() as folder:
            scan = simulate(Path(folder) / "scan.h5", f"--channels={size}", f"--views={size // 2}")
            converged = record(scan, cost | {"solver": "multigrid", "iterations": 8}).image
            for solver, style in [("multigrid", "o-"), ("icd", ":")]:
                options = cost | {"solver": solver, "iterations": 1000}
                history = record(scan, options, converged, CLOSE_ENOUGH)
                axes.loglog(history.work, history.error, style, c=color, label=f"{solver}, {size}")
                figures[f"{solver} iterations at {size}"] = float(len(history.error))
                figures[f"{solver} seconds at {size}"] = float(history.seconds[-1])
    axes.set(xlabel="work in passes", ylabel="distance from the converged image")
    axes.legend()
    figure.savefig(out / "multigrid-scaling.png", dpi=90)
    return figures


def run(out: Path) -> dict[str, float]:
    return convergence(out) | scaling(out)


if __name__ == "__main__":
    print(run(Path(sys.argv[1])))
