"""Runs of a solver, recorded after every iteration through the Python binding."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
TOMOSTEP = Path(os.environ.get("TOMOSTEP", ROOT / "target" / "release" / "tomostep"))
os.environ.setdefault("TOMOSTEP_LIBRARY", str(TOMOSTEP.with_name("libtomostep.so")))
sys.path.append(str(ROOT / "bindings" / "python" / "src"))

import tomostep  # noqa: E402


@dataclass
class History:
    """Each array has one value for each iteration. Seconds are processor time, on one thread."""

    cost: np.ndarray
    work: np.ndarray
    seconds: np.ndarray
    error: np.ndarray
    image: np.ndarray


def simulate(path: Path, *flags: str) -> Path:
    subprocess.run([TOMOSTEP, "simulate", path, "-q", *flags], check=True)
    return path


def record(
    scan: Path, options: dict[str, Any], target: np.ndarray | None = None, close: float = 0
) -> History:
    """Runs all iterations, or until the image's relative distance from `target` is `close`."""
    named = {name.replace("-", "_"): value for name, value in options.items()}

    def given(scope: str) -> dict[str, Any]:
        return {
            name: value for name, value in named.items() if tomostep.OPTIONS[name].scope == scope
        }

    data = tomostep.Data(scan, **given("data"))
    geometry = data.geometry(**given("geometry"))
    session = tomostep.Session(geometry, data, threads=1, tolerance=0, **given("session"))
    session.prepare()
    rows, started, error = [], time.process_time(), np.inf
    for report in session:
        if target is not None:
            error = float(np.linalg.norm(session.image()[0] - target) / np.linalg.norm(target))
        rows.append((report.cost, report.work, time.process_time() - started, error))
        if error <= close:
            break
    cost, work, seconds, errors = np.transpose(rows)
    return History(cost, work, seconds, errors, session.image()[0])
