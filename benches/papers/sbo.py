"""Total variation by ICD, subgradient descent and SBO (1992); segmentation from 16 views (1993)."""

import json
import sys
from pathlib import Path
from typing import Any

import h5py
import matplotlib.pyplot as plt
import numpy as np

from histories import record

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference"
DENSITIES = np.array([0, 0.2, 0.48])
ITERATIONS = 50

METHODS: dict[str, dict[str, Any]] = {
    "ICD": {"solver": "icd", "order": "raster"},
    "subgradient": {"solver": "gradient"},
    "SBO, plain": {"solver": "sbo", "order": "raster", "split-segments": False},
    "SBO, splitting": {"solver": "sbo"},
}


def show(images: dict[str, np.ndarray], path: Path) -> None:
    figure, axes = plt.subplots(
        1, len(images), figsize=(3 * len(images), 3.3), layout="constrained"
    )
    for axis, (title, image) in zip(axes, images.items(), strict=True):
        axis.imshow(image, cmap="gray", vmin=0, vmax=0.55)
        axis.set_title(title)
        axis.set_axis_off()
    figure.savefig(path)
    plt.close(figure)


def total_variation(problem: dict[str, Any], out: Path) -> dict[str, float]:
    figure, axis = plt.subplots(layout="constrained")
    figures: dict[str, float] = {}
    images = {}
    for name, method in METHODS.items():
        options = problem["options"] | method | {"iterations": ITERATIONS}
        history = record(REFERENCE / problem["scan"], options)
        gaps = history.cost / problem["optimal_cost"] - 1
        axis.semilogy(np.arange(1, ITERATIONS + 1), np.maximum(gaps, 1e-7), label=name)
        figures |= {
            f"{name}: gap after {count}": float(gaps[count - 1]) for count in (6, ITERATIONS)
        }
        figures[f"{name}: seconds an iteration"] = float(history.seconds[-1] / ITERATIONS)
        images[name] = history.image
    axis.set(xlabel="iterations", ylabel="cost / optimal cost - 1")
    axis.legend()
    figure.savefig(out / "sbo-convergence.png")
    plt.close(figure)
    show(images, out / "sbo-images.png")
    return figures


def segmentation(problem: dict[str, Any], out: Path) -> dict[str, float]:
    def nearest(image: np.ndarray) -> np.ndarray:
        return DENSITIES[np.abs(image[..., None] - DENSITIES).argmin(axis=-1)]

    def solved(**options: Any) -> np.ndarray:
        grid = {
            key: problem["options"][key]
            for key in ("center", "channel-size", "size", "support", "gain")
        }
        return record(REFERENCE / "discs-16-views.h5", grid | options).image

    with h5py.File(REFERENCE / "optima.h5") as file:
        truth = nearest(file["discs-truth"][:])
    fbp = solved(solver="fbp", iterations=1)
    segmented = {"thresholded FBP": fbp}
    for count in 3, ITERATIONS:
        segmented[f"{count} passes"] = solved(densities=list(DENSITIES), iterations=count)
    segmented = {name: nearest(image) for name, image in segmented.items()}
    show({"phantom": truth, "FBP": fbp, **segmented}, out / "segmentation.png")
    return {
        f"wrong pixels, {name}": float(np.mean(image != truth)) for name, image in segmented.items()
    }


def run(out: Path) -> dict[str, float]:
    problem = json.loads((REFERENCE / "problems.json").read_text())["absolute"]
    return total_variation(problem, out) | segmentation(problem, out)


if __name__ == "__main__":
    print(json.dumps(run(Path(sys.argv[1])), indent=1))
