"""Rays that cross slices: the projector, the optimum and the untuned image, on every orbit."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import installed
from orbits import DOSE, HEIGHT, ORBITS, SIZE, Orbit, cone
from small_problems import SmallProblem
from support import reconstruct, relative_error

# isort: split
import tomostep


@pytest.mark.parametrize("name", [*(name for name in ORBITS if name != "long"), "oblong pixels"])
def test_projections_are_the_closed_forms_and_the_adjoint_is_exact(name):
    orbit = ORBITS.get(name) or ORBITS["rolled"].but(row_size=2.6, center_row=17.2)
    orbit = replace(orbit, views=17)
    frame, shape = (orbit.rows, orbit.channels), (HEIGHT, SIZE, SIZE)
    grid = {"size": SIZE, "slices": HEIGHT, "pixel_size": 1, "slice_size": 1, "z_center": 0}
    data = tomostep.Data(gain=1, screen=False)
    data.set_frames("counts", DOSE * np.exp(-(lines := orbit.lines())))
    data.set_frames("flats", np.full((1, *frame), DOSE, "f4"))
    geometry = tomostep.Geometry(orbit.angles, frame, support="square", **orbit.options(), **grid)
    session = tomostep.Session(geometry, data, init="zero")
    session.prepare()
    assert relative_error(session.project(orbit.truth(shape)), lines) < 0.02
    rng = np.random.default_rng(0)
    image, rays = rng.normal(size=shape), rng.normal(size=lines.shape)
    projected, gathered = session.project(image), session.back_project(rays)
    scale = np.linalg.norm(projected * rays)
    assert abs(np.vdot(projected, rays) - np.vdot(gathered, image)) < 1e-4 * scale


SMALL_CONE = {"geometry": "cone", **cone.benchmark_geometry(10)}
SMALL_ORBITS = {
    "circle": (SMALL_CONE, 360),
    "short and backward": (SMALL_CONE, -220),
    "offset and rolled": (SMALL_CONE | {"center": 3.2, "roll": 2}, 360),
    "helix": (SMALL_CONE | {"feed": 2.5}, 720),
    "laminography": ({"inclination": 25}, 360),
    "rolled parallel": ({"roll": -3}, 180),
}
EXPONENTS = {"icd": 1.6, "sbo": 1, "multigrid": 1.6, "gca": 2}


@functools.cache
def small_problem(name):
    # These seeds give five slices.
    return SmallProblem(4 * list(SMALL_ORBITS).index(name) + 1, *SMALL_ORBITS[name])


@functools.cache
def least_cost(name, exponent):
    problem = small_problem(name)
    return problem.cost(problem.minimize(exponent), lambda d: abs(d) ** exponent)


@pytest.mark.parametrize("solver", EXPONENTS)
@pytest.mark.parametrize("name", SMALL_ORBITS)
def test_solvers_reach_the_cost_of_an_independent_optimizer(name, solver):
    problem, exponent = small_problem(name), EXPONENTS[solver]
    session = problem.session(solver=solver, prior="ggmrf", exponent=exponent, iterations=400)
    session.run()
    found = problem.cost(session.image(), lambda d: abs(d) ** exponent)
    assert found == pytest.approx(least_cost(name, exponent), rel=1e-5)


def untuned_error(orbit, **options):
    """With nothing said of the axis."""
    scan = orbit.write(installed.SCRATCH / "orbit.h5")
    options |= orbit.options(without=("center", "roll"))
    volume, report = reconstruct(scan, installed.SCRATCH / "volume.h5", **options)
    assert not report["findings"]
    return relative_error(volume, orbit.truth(volume.shape))


@functools.cache
def parallel_error(body):
    return untuned_error(Orbit(arc=180, body=body))


def test_a_rolled_parallel_scan_is_as_good_as_a_level_one_whose_rows_miss_the_slices(tmp_path):
    """A rolled row is a quarter of a row off its slice on average, in all views alike."""
    level, shifts = Orbit(arc=180), np.tile([0, 0.25], (96, 1))
    np.savetxt(tmp_path / "shifts.txt", shifts)
    scan = level.write(tmp_path / "scan.h5", shifts)
    volume, _ = reconstruct(scan, tmp_path / "volume.h5", shifts_from=tmp_path / "shifts.txt")
    assert untuned_error(ORBITS["rolled parallel"]) < 1.35 * relative_error(
        volume, level.truth(volume.shape)
    )


@pytest.mark.parametrize(
    "name", [it for it in ORBITS if "laminography" not in it and not ORBITS[it].is_parallel]
)
def test_the_untuned_image_is_nearly_as_good_as_a_parallel_scans(name):
    orbit = ORBITS[name]
    allowed = 1.6 if orbit.body == "long" else 1.35
    assert untuned_error(orbit) < allowed * parallel_error(orbit.body)


@pytest.mark.parametrize("name", [name for name in ORBITS if "laminography" in name])
def test_laminography_is_better_than_its_fbp(name):
    assert untuned_error(ORBITS[name]) < 0.8 * untuned_error(ORBITS[name], solver="fbp")
