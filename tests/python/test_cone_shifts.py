"""Shifts from view to view, estimated on request."""

from dataclasses import replace

import numpy as np
import pytest

from orbits import MIDDLE, ORBITS, Orbit
from support import flags, reconstruct, relative_error, run

PARALLEL = Orbit({"center": MIDDLE + 0.6}, arc=180)
SCANS = {
    "parallel": PARALLEL,
    "one row": replace(PARALLEL, rows=1, body="long"),
    "cone": ORBITS["circle"],
    "laminography": ORBITS["laminography"],
}


def jitter_and_drift(orbit):
    """Without what the center or a move of the whole object would explain."""
    angles, rng = orbit.angles, np.random.default_rng(5)
    shifts = rng.uniform(-2, 2, (orbit.views, 2)) + np.sin(4 * angles)[:, None]
    basis = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], 1)
    shifts -= basis @ np.linalg.lstsq(basis, shifts, rcond=None)[0]
    return shifts * [1, orbit.rows > 1]


@pytest.mark.parametrize("name", SCANS)
def test_a_shaken_scan_gives_the_image_of_a_steady_one(tmp_path, name):
    orbit = SCANS[name]

    def outcome(shifts, **options):
        scan, options = orbit.write(tmp_path / "s.h5", shifts), options | orbit.options(["center"])
        volume, report = reconstruct(scan, tmp_path / "v.h5", **options)
        return relative_error(volume, orbit.truth(volume.shape)), report

    shifts = jitter_and_drift(orbit)
    np.savetxt(tmp_path / "shifts.txt", shifts)
    error, report = outcome(shifts, find_shifts="on")
    # A steady parallel scan is a case apart: its rows are the slices.
    known = (
        outcome(shifts, shifts_from=tmp_path / "shifts.txt")
        if name == "parallel"
        else outcome(None)
    )
    assert error < 1.15 * known[0]
    assert report["center"] == pytest.approx(orbit.layout["center"], abs=0.1)
    assert not report["findings"]


def test_a_fan_is_refused(tmp_path):
    run("simulate", tmp_path / "s.h5", "--geometry=fan-flat", "--channels=32", "--views=20")
    given = flags({"output": tmp_path / "v.h5", "find_shifts": "on"})
    assert "to cone" in run("reconstruct", tmp_path / "s.h5", *given, status=2).stderr
