"""Figures 10 and 13 to 15 of Sauer and Bouman (1993): ICD against the gradient methods."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from histories import ROOT, record, tomostep

REFERENCE = ROOT.parent / "shared" / "reference"
SOLVERS = {
    "ICD, raster": {"solver": "icd", "order": "raster"},
    "ICD, tiles": {"solver": "icd"},
    "CG": {"solver": "cg"},
    "gradient": {"solver": "gradient"},
}
ITERATIONS = 50
SIZE = 128


def convergence(out: Path) -> dict[str, float]:
    """Without positivity, as in the paper. Its gamma of 100 is the beta of `gaussian`."""
    problem = json.loads((REFERENCE / "problems.json").read_text())["gaussian"]
    figures = {}
    figure, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for axes, (title, beta) in zip(panels, [("no prior", 0), ("Gaussian prior", 12.5)]):
        scan = REFERENCE / problem["scan"]
        options = problem["options"] | {"beta": beta, "positivity": "off", "iterations": ITERATIONS}
        costs = {name: record(scan, options | solver).cost for name, solver in SOLVERS.items()}
        least = record(scan, options | {"solver": "cg", "iterations": 200}).cost[-1] if beta else 0
        for name, cost in costs.items():
            excess = np.maximum(cost - least, 1e-3)
            axes.semilogy(np.arange(ITERATIONS) + 1, excess, label=name)
            for count in 15, ITERATIONS:
                figures[f"{name}, {title}, after {count}"] = float(excess[count - 1])
        axes.set(
            title=title, xlabel="iterations", ylabel="cost above the least" if beta else "cost"
        )
    panels[0].legend()
    figure.savefig(out / "icd-convergence.png", dpi=90)
    return figures


def point_response(session: tomostep.Session) -> np.ndarray:
    """The kernel of A'A. It varies with where a pixel falls among the channels, so take a mean."""
    kernel = np.zeros((SIZE, SIZE))
    shifts = np.random.default_rng(0).integers(-12, 13, (24, 2))
    for down, right in shifts:
        point = np.zeros((1, SIZE, SIZE), np.float32)
        point[0, SIZE // 2 + down, SIZE // 2 + right] = 1
        kernel += np.roll(session.back_project(session.project(point))[0], (-down, -right), (0, 1))
    return kernel / len(shifts)


def predicted_factor(kernel: np.ndarray, along: float, across: float) -> float:
    """|P| of equation 25."""
    offset = np.arange(SIZE) - SIZE // 2
    window = np.clip(1 - abs(offset) / (SIZE // 2), 0, None)
    rows, columns = offset[:, None], offset[None, :]
    earlier = ((rows < 0) | ((rows == 0) & (columns < 0))) * np.outer(window, window)
    causal = np.sum(kernel * earlier * np.exp(1j * (along * columns + across * rows)))
    return float(abs(causal) / abs(kernel[SIZE // 2, SIZE // 2] + causal))


def measured_factor(session: tomostep.Session, along: float, across: float) -> float:
    """What one pass along the rows leaves of a windowed wave, when the data are all air."""
    index = np.arange(SIZE)
    wave = np.exp(1j * (along * index + across * index[:, None]))
    window = np.outer(np.bartlett(SIZE), np.bartlett(SIZE))
    start = wave.real * window
    session.set_image(start[None])
    session.step()
    return float(abs(np.vdot(wave, session.image()[0] * window) / np.vdot(wave, start * window)))


def frequencies(out: Path) -> dict[str, float]:
    data = tomostep.Data(gain=1)
    data.set_frames("line_integrals", np.zeros((SIZE, 1, 183), np.float32))
    angles = np.arange(SIZE) * np.pi / SIZE
    geometry = tomostep.Geometry(angles, (1, 183), center=91, size=SIZE, support="square")
    session = tomostep.Session(geometry, data, order="raster", prior="none", positivity="off")
    session.prepare()
    kernel = point_response(session)
    figures, omegas = {}, np.pi * np.array([0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95])
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    for name, color, direction in ("along", "C0", (1, 0)), ("across", "C1", (0, 1)):
        waves = np.outer(omegas, direction)
        predicted = np.array([predicted_factor(kernel, *wave) for wave in waves])
        measured = np.array([measured_factor(session, *wave) for wave in waves])
        axes.plot(omegas / np.pi, predicted, color, label=f"{name} the rows, predicted")
        axes.plot(omegas / np.pi, measured, color + "o", label="measured")
        figures[f"greatest difference {name} the rows"] = float(abs(predicted - measured).max())
        figures[f"measured {name} the rows at half Nyquist"] = float(measured[3])
    axes.set(xlabel="frequency over Nyquist", ylabel="error left after a pass", ylim=(0, 1.05))
    axes.legend()
    figure.savefig(out / "icd-frequencies.png", dpi=90)
    return figures


def run(out: Path) -> dict[str, float]:
    return convergence(out) | frequencies(out)
