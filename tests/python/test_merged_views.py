"""Scans that are large enough for their views to be merged, against the exact model."""

import functools

import numpy as np
import pytest

import installed  # noqa: F401
from support import reference, relative_error

# isort: split
import tomostep

phantoms = reference("phantoms")
CHANNELS, VIEWS, DOSE = 384, 480, 10000
ANGLES = np.arange(VIEWS) * np.pi / VIEWS
FAN = {"geometry": "fan-flat", "source_distance": 2000, "detector_distance": 2000}


@functools.cache
def balls(rows):
    return phantoms.filled_cylinder(CHANNELS, rows, 3)


def prepared(lines, scanner, **options):
    data = tomostep.Data(gain=1)
    data.set_frames("counts", np.random.default_rng(1).poisson(DOSE * np.exp(-lines)).astype("f4"))
    data.set_frames("flats", np.full((1, *lines.shape[1:]), DOSE, "f4"))
    geometry = tomostep.Geometry(
        ANGLES, lines.shape[1:], center=(CHANNELS - 1) / 2, size=CHANNELS, **scanner
    )
    session = tomostep.Session(geometry, data, beta=0.15, **options)
    session.prepare()
    return session


@pytest.mark.parametrize(("rows", "scanner"), [(1, {}), (5, {}), (5, FAN)])
def test_a_loose_run_ends_near_the_optimum_and_a_tight_one_is_exact(rows, scanner):
    truth = phantoms.draw(balls(rows), CHANNELS, rows)
    blank = prepared(np.zeros((VIEWS, rows, CHANNELS)), scanner, tolerance=0)
    lines = blank.project(truth)
    session = prepared(lines, scanner, tolerance=1e-3, iterations=4)
    assert np.array_equal(session.project(truth), lines)
    costs = [session.report.cost, *(report.cost for report in session)]
    assert (np.diff(costs) < 0).all()

    exact = prepared(lines, scanner, tolerance=0, iterations=4)
    exact.run()
    assert 1e-5 < relative_error(session.image(), exact.image()) < 3e-3

    session.set(tolerance=0, iterations=5)
    session.step()
    exact.set(iterations=0)
    exact.set_image(session.image())
    exact.step()
    assert session.report.cost == pytest.approx(exact.report.cost, rel=2e-6)
    assert costs[-1] == pytest.approx(exact.report.cost, rel=5e-3)
