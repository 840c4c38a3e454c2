"""Multigrid on transmission scans, judged by the reference's own costs and optima."""

import functools

import h5py
import numpy as np
import pytest

from support import reconstruct, reference, relative_error, run

load = functools.cache(reference("reference").load)

# Costs are summed from single-precision rays.
ROUNDING = 1e-6


def solve(name, folder, *args, **options):
    """The image of a reference problem, its true gap to the optimal cost, and the report."""
    problem, best, _ = load(name)
    options = problem.options | {"solver": "multigrid", "tolerance": 0, "threads": 2} | options
    volume, report = reconstruct(problem.scan, folder / "image.h5", *args, **options)
    assert_never_rises(report["cost"])
    assert volume.min() >= 0
    return volume[0], problem.cost(volume[0]) / best - 1, report


def assert_never_rises(costs):
    assert np.all(np.diff(costs) <= ROUNDING * np.array(costs[1:]))


@pytest.mark.parametrize(
    ("name", "cycle"),
    [("ecat-poisson", "one-way"), ("discs-poisson", "v"), ("qggmrf", "full"), ("gaussian", "full")],
)
def test_every_cycle_reaches_the_optimum(tmp_path, name, cycle):
    assert solve(name, tmp_path, cycle=cycle, iterations=10, init="zero")[1] < 1e-5


@pytest.mark.parametrize("name", ["ggmrf-1.5", "absolute", "discs-poisson"])
def test_an_optimum_stays_where_it_is(tmp_path, name):
    optimum = load(name)[2]
    with h5py.File(tmp_path / "start.h5", "w") as file:
        file["entry/data/data"] = optimum.reshape(1, 128, 128).astype("f4")
    image, gap, _ = solve(name, tmp_path, "--start", tmp_path / "start.h5", iterations=2)
    assert gap < 1e-5
    assert relative_error(image, optimum.reshape(128, 128)) < 2e-4


@pytest.mark.parametrize("name", ["ggmrf-1.05", "absolute", "discs-poisson"])
def test_ten_cycles_from_zero_end_lower_than_forty_icd_passes(tmp_path, name):
    cycled = solve(name, tmp_path, init="zero", iterations=10)[1]
    assert cycled < solve(name, tmp_path, init="zero", iterations=40, solver="icd")[1]


@pytest.mark.parametrize("name", ["ggmrf-1.5", "ggmrf-1.05", "absolute"])
def test_it_is_ahead_of_icd_at_equal_work(tmp_path, name):
    cycled = solve(name, tmp_path, init="zero", iterations=2)[2]
    plain = solve(name, tmp_path, init="zero", iterations=20, solver="icd")[2]
    for cost, work in zip(cycled["cost"], cycled["work"]):
        assert cost < plain["cost"][int(np.ceil(work)) - 1]


@pytest.mark.parametrize(
    ("scan", "options"),
    [
        ("--channels=51 --rows=5", {"levels": 16}),
        ("--channels=48 --rows=2 --geometry=fan-flat", {"likelihood": "poisson"}),
        ("--channels=40 --geometry=fan-curved", {"size": 37, "height": 22, "prior": "lange"}),
        ("--channels=33 --rows=4 --tilt=0.1", {"positivity": "off", "cycle": "v"}),
        ("--channels=20", {"size": 3, "pixel_size": 4, "support": "square", "levels": 4}),
    ],
)
def test_any_geometry_and_grid_gives_the_image_that_icd_does(tmp_path, scan, options):
    path = tmp_path / "scan.h5"
    run("simulate", path, "--phantom=pores", "--views=40", *scan.split())
    solve = functools.partial(reconstruct, path, tmp_path / "image.h5", tolerance=0)
    cycled, report = solve(solver="multigrid", iterations=12, init="zero", **options)
    shared = {name: value for name, value in options.items() if name not in ("levels", "cycle")}
    assert_never_rises(report["cost"])
    assert relative_error(cycled, solve(solver="icd", iterations=120, **shared)[0]) < 2e-3


def test_with_a_strong_prior_the_cycles_needed_do_not_grow_with_the_grid(tmp_path):
    errors = []
    for size in (64, 256):
        path = tmp_path / "scan.h5"
        run("simulate", path, f"--channels={size}", f"--views={size // 2}")
        # The rays grow as the square of the size, so this beta keeps the image the same.
        cost = {"prior": "ggmrf", "exponent": 2, "beta": size**2, "likelihood": "quadratic"}
        solve = functools.partial(reconstruct, path, tmp_path / "image.h5", init="zero", **cost)
        converged = solve(solver="multigrid", iterations=5, tolerance=0)[0]
        errors.append(relative_error(solve(solver="multigrid", iterations=1)[0], converged))
    assert errors[1] < min(errors[0], 0.005)
    assert relative_error(solve(solver="icd", iterations=10)[0], converged) > 0.005
