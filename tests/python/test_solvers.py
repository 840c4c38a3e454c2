"""The pixel solvers against the reference solver's optima, and against each other."""

import json

import h5py
import numpy as np
import pytest

from support import read_volume, reconstruct, reference, relative_error, run, shared

phantoms = reference("phantoms")
PROBLEMS = json.loads(shared("reference/problems.json").read_text())


def solve(name, folder, **options):
    problem = PROBLEMS[name]
    scan = shared("reference") / problem["scan"]
    return reconstruct(scan, folder / "volume.h5", tolerance=0, **problem["options"] | options)


def assert_never_rises(report):
    costs = np.array([report["initial_cost"], *report["cost"]])
    # Costs are sums of single-precision terms.
    assert np.all(np.diff(costs) <= 1e-7 * costs[1:])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gaussian", {"solver": "icd", "iterations": 40}),
        ("ggmrf-1.5", {"solver": "icd", "iterations": 40}),
        ("qggmrf", {"solver": "icd", "iterations": 40}),
        ("discs-poisson", {"solver": "icd", "iterations": 60}),
        ("ecat-poisson", {"solver": "icd", "iterations": 30}),
        ("discs-poisson", {"solver": "icd", "iterations": 80, "init": "zero"}),
        ("qggmrf", {"solver": "icd", "iterations": 80, "threads": 64}),
        ("qggmrf", {"solver": "icd", "iterations": 40, "momentum": 0.9}),
        ("discs-poisson", {"solver": "icd", "iterations": 60, "momentum": 0.99, "init": "zero"}),
        ("gaussian", {"solver": "icd", "iterations": 80, "order": "raster"}),
        ("ecat-poisson", {"solver": "icd", "iterations": 60, "order": "raster"}),
        ("discs-poisson", {"solver": "gca", "iterations": 300}),
        ("ecat-poisson", {"solver": "gca", "iterations": 80}),
        ("gaussian", {"solver": "cg", "iterations": 250}),
    ],
)
def test_solver_descends_to_the_reference_optimum(name, options, tmp_path):
    volume, report = solve(name, tmp_path, **options)
    problem, best, _ = reference("reference").load(name)
    cost = problem.cost(volume[0])
    assert volume.min() >= 0
    assert cost / best - 1 < 1e-5
    assert report["cost"][-1] == pytest.approx(cost, rel=1e-5)
    assert_never_rises(report)


@pytest.mark.parametrize(("sharpness", "share"), [(0, 0.5), (3, 1.1), (7, 1.1)])
def test_momentum_hastens_a_short_arc_and_does_no_harm_under_a_weak_prior(
    tmp_path, sharpness, share
):
    scan, angles = tmp_path / "scan.h5", np.radians(np.arange(160) * 155 / 160)
    lines = phantoms.project(phantoms.filled_cylinder(224, 1, 8), angles, 224)
    phantoms.write_scan(scan, lines, angles, 1e4, 1)
    options = {"sharpness": sharpness, "tolerance": 0, "iterations": 90}
    default, plain = (
        reconstruct(scan, tmp_path / "v.h5", **options, **more)[1] for more in ({}, {"momentum": 0})
    )
    assert_never_rises(default)
    least = min(default["cost"][-1], plain["cost"][-1])
    hastened, slow = (np.interp(30, it["work"], it["cost"]) - least for it in (default, plain))
    assert hastened < share * slow


def test_64_threads_on_16_slices_reach_the_image_of_one(tmp_path):
    scan = tmp_path / "scan.h5"
    # Wide enough for 64 tiles that do not touch.
    phantoms.write_benchmark(scan, 320, 60, 16)
    options = {"iterations": 30, "tolerance": 0}
    (alone, _), (shared_out, report) = (
        reconstruct(scan, tmp_path / "v.h5", threads=threads, **options) for threads in (1, 64)
    )
    assert relative_error(shared_out, alone) < 0.005
    assert_never_rises(report)


@pytest.mark.parametrize("solver", ["cg", "gca"])
def test_solver_that_cannot_serve_a_cost_names_one_that_can(solver, tmp_path):
    options = ["--prior=ggmrf", "--exponent=1", f"--solver={solver}"]
    done = run(
        "reconstruct", shared("reference/discs.h5"), "-o", tmp_path / "v.h5", *options, status=None
    )
    assert done.returncode != 0 and "sbo" in done.stderr


def test_at_exponent_one_icd_sticks_and_subgradient_steps_descend(tmp_path):
    _, stuck = solve("absolute", tmp_path, solver="icd", iterations=30)
    _, report = solve("absolute", tmp_path, solver="gradient", iterations=30)
    assert stuck["cost"][-1] / PROBLEMS["absolute"]["optimal_cost"] > 1.05
    assert report["cost"][-1] < report["initial_cost"]
    assert_never_rises(stuck)


@pytest.fixture(scope="module")
def small_volume(tmp_path_factory):
    """17 slices: a slab in the lanes, and a lone slice that is its neighbor."""
    scan = tmp_path_factory.mktemp("volume") / "scan.h5"
    phantoms.write_benchmark(scan, 23, 20, 17, dose=300)
    return scan


def volume_gradient(scan, volume, options):
    """The contract's gradient of a coupled volume, from the reference's one-slice pieces."""
    oracle = reference("reference")
    with h5py.File(scan) as file:
        counts, blank = file["exchange/data"][:].astype(float), file["exchange/data_white"][0, 0, 0]
        angles = np.radians(file["exchange/theta"][:])
    size, image = volume.shape[1], volume.reshape(len(volume), -1).T.astype(float)
    matrix = oracle.strip_matrix(angles, counts.shape[2], options["center"], 1, size, 1)
    counts = counts.transpose(0, 2, 1).reshape(-1, len(volume))
    if options["likelihood"] == "poisson":
        slope = counts - blank * np.exp(-matrix @ image)
    else:
        slope = counts * (matrix @ image - np.log(blank / counts))
    pairs, weights = oracle.neighbor_pairs(size, options["neighbors"])
    prior = pairs.T @ (weights[:, None] * oracle.potential(options, pairs @ image)[1])
    between = options["slice-weight"] * oracle.potential(options, np.diff(image, axis=1))[1]
    prior[:, 1:] += between
    prior[:, :-1] -= between
    return (matrix.T @ slope + options["beta"] * prior).T.reshape(volume.shape)


@pytest.mark.parametrize(
    "solver",
    [
        {"solver": "icd", "iterations": 150},
        {"solver": "icd", "iterations": 150, "threads": 5, "simd": "plain"},
        {"solver": "icd", "iterations": 150, "order": "raster"},
        {"solver": "gca", "iterations": 300},
        {"solver": "cg", "iterations": 300},
    ],
)
@pytest.mark.parametrize(
    "cost",
    [
        {
            "likelihood": "quadratic",
            "prior": "qggmrf",
            "exponent": 1.2,
            "scale": 0.02,
            "beta": 0.3,
            "neighbors": 8,
        },
        {"likelihood": "poisson", "prior": "lange", "scale": 0.02, "beta": 1000, "neighbors": 4},
    ],
)
def test_coupled_volume_meets_the_conditions_for_an_optimum(small_volume, solver, cost, tmp_path):
    options = {
        **cost,
        "center": 11,
        "gain": 1,
        "size": 23,
        "support": "square",
        "slice-weight": 0.6,
    }
    volume, report = reconstruct(small_volume, tmp_path / "v.h5", tolerance=0, **options, **solver)
    gradient = volume_gradient(small_volume, volume, options)
    unmet = np.where(volume > 0, gradient, np.minimum(gradient, 0))
    at_zero = volume_gradient(small_volume, 0 * volume, options)
    assert np.abs(unmet).max() < 2e-5 * np.abs(at_zero).max()
    assert_never_rises(report)


@pytest.mark.parametrize("threads", [1, 3])
def test_same_options_and_threads_give_the_same_bits(small_volume, threads, tmp_path):
    first, second = (
        reconstruct(small_volume, tmp_path / "v.h5", threads=threads) for _ in range(2)
    )
    assert first[0].tobytes() == second[0].tobytes()
    assert first[1]["cost"] == second[1]["cost"]


def test_image_does_not_depend_on_the_unit_of_length(small_volume, tmp_path):
    usual, _ = reconstruct(small_volume, tmp_path / "v.h5")
    for unit in 1e-8, 1e5:
        volume, _ = reconstruct(small_volume, tmp_path / "v.h5", channel_size=unit)
        assert relative_error(volume * unit, usual) < 1e-3


def test_negative_values_need_positivity_off(small_volume, tmp_path):
    assert reconstruct(small_volume, tmp_path / "v.h5", sharpness=3, positivity="off")[0].min() < 0


@pytest.mark.parametrize(
    ("dose", "views", "svmbir"), [(300, 180, 0.127), (5000, 180, 0.067), (50000, 45, 0.098)]
)
def test_defaults_come_closer_to_the_truth_than_the_best_of_svmbir(dose, views, svmbir, tmp_path):
    balls, angles = phantoms.filled_cylinder(256, 4, 7), np.arange(views) * np.pi / views
    phantoms.write_scan(tmp_path / "s.h5", phantoms.project(balls, angles, 256, 4), angles, dose, 1)
    volume, _ = reconstruct(tmp_path / "s.h5", tmp_path / "v.h5")
    assert relative_error(volume, phantoms.draw(balls, 256, 4)) <= svmbir


def test_tooth_is_less_noisy_than_fbp_and_no_less_sharp(tmp_path):
    fbp, _ = reconstruct(shared("data/tooth.h5"), tmp_path / "fbp.h5", solver="fbp")
    volume, report = reconstruct(shared("data/tooth.h5"), tmp_path / "v.h5")
    inside = fbp[0] > np.percentile(fbp[0], 92)
    steps = [np.abs(np.diff(image[0], axis=1)) for image in (volume, fbp)]
    assert report["center"] == pytest.approx(295.9, abs=0.7)
    assert np.median(steps[0][inside[:, 1:]]) < 0.7 * np.median(steps[1][inside[:, 1:]])
    assert np.percentile(steps[0], 99.9) > np.percentile(steps[1], 99.9)


def test_poisson_likelihood_is_chosen_and_unbiased_at_five_counts_a_ray(tmp_path):
    """Each independent slice is another draw of the noise."""
    balls, angles = [(0, 0, 0, 28, phantoms.TALL, 0.04)], np.arange(96) * np.pi / 96
    phantoms.write_scan(tmp_path / "s.h5", phantoms.project(balls, angles, 64, 32), angles, 40, 1)
    means = {}
    for name, options in {"default": {}, "quadratic": {"likelihood": "quadratic"}}.items():
        reconstruct(tmp_path / "s.h5", tmp_path / "v.h5", slice_weight=0, center=31.5, **options)
        means[name] = read_volume(tmp_path / "v.h5")[:, 20:44, 20:44].mean() / 0.04
    assert means["default"] == pytest.approx(1, abs=0.02)
    assert means["quadratic"] < 0.96
