"""The solver sbo, against the reference optima and an independent primal-dual solver."""

import functools
import json

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from small_problems import SmallProblem, stepped_in_pieces
from support import reconstruct, reference, run, shared


@functools.cache
def reference_problem(name):
    return reference("reference").load(name)[0]


def solve_reference(name, output, **changes):
    """The gap after each iteration, and the last image's gap by the reference's own cost."""
    entry = json.loads(shared("reference/problems.json").read_text())[name]
    options = entry["options"] | {"tolerance": 0} | changes
    volume, report = reconstruct(shared("reference") / entry["scan"], output, **options)
    costs = np.array([report["initial_cost"], *report["cost"]])
    assert_never_rises(costs)
    true_cost = reference_problem(name).cost(volume[0])
    return costs / entry["optimal_cost"] - 1, true_cost / entry["optimal_cost"] - 1


def assert_never_rises(costs):
    """The sum is taken in single precision."""
    assert np.diff(costs).max() <= 3e-7 * abs(costs[-1])


def test_total_variation_is_solved_to_its_optimum_by_default(tmp_path):
    gaps, last = solve_reference("absolute", tmp_path / "x.h5", iterations=200)
    assert gaps[6] < 5e-3
    assert abs(last) < 1e-5
    with h5py.File(tmp_path / "x.h5") as file:
        assert file["entry/data/labels"][:].max() < 2000


def test_an_exponent_just_above_one_is_solved_by_default(tmp_path):
    assert abs(solve_reference("ggmrf-1.05", tmp_path / "x.h5", iterations=60)[1]) < 1e-4


def test_the_wide_segments_of_a_sparse_scan_do_not_stall_it(tmp_path):
    scan = shared("reference/discs-16-views.h5")
    options = {"center": 63.5, "channel_size": 0.16, "gain": 1, "beta": 5, "tolerance": 0}
    _, report = reconstruct(scan, tmp_path / "x.h5", solver="sbo", iterations=200, **options)
    assert report["cost"][59] == pytest.approx(report["cost"][-1], rel=1e-4)


def test_the_plain_form_passes_icd_and_stops_short_of_the_optimum(tmp_path):
    stuck = solve_reference("absolute", tmp_path / "x.h5", iterations=20, solver="icd")[1]
    plain = solve_reference("absolute", tmp_path / "x.h5", iterations=20, split_segments="off")[1]
    assert stuck > 0.03
    assert 1e-4 < plain < 5e-3


@pytest.mark.parametrize("seed", range(16))
def test_random_problems_end_at_the_independent_optimum(seed):
    problem, exponent = SmallProblem(seed), [1, 1, 1.05, 1, 1.01, 1, 1.15][seed % 7]
    session = problem.session(solver="sbo", prior="ggmrf", exponent=exponent, iterations=200)
    costs = [session.report.cost, *(report.cost for report in session)]
    assert_never_rises(costs)
    image = session.image()
    found = problem.cost(image, lambda d: abs(d) ** exponent)
    best = problem.cost(problem.minimize(exponent), lambda d: abs(d) ** exponent)
    assert found == pytest.approx(best, rel=1e-5 if exponent == 1 else 1e-4)
    assert costs[-1] == pytest.approx(found, rel=1e-4)
    assert not image.ravel()[~problem.inside].any()
    assert image.min() >= problem.floor


@pytest.mark.parametrize("seed", range(6))
def test_the_plain_form_ends_where_no_segment_can_descend(seed):
    problem = SmallProblem(seed)
    session = problem.session(solver="sbo", split_segments=False, iterations=150)
    assert_never_rises([session.report.cost, *(report.cost for report in session)])
    image, labels = session.image().astype(float).ravel(), session.labels().ravel()
    cost = problem.cost(image, abs)
    for label in np.unique(labels):
        for step in -1e-3, -1e-4, 1e-4, 1e-3:
            moved = image + step * ((labels == label) & problem.inside)
            assert problem.cost(np.maximum(moved, problem.floor), abs) > cost * (1 - 1e-6)


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_labels_are_the_connected_sets_of_equal_value(seed, split, tmp_path):
    problem = SmallProblem(seed)
    session = problem.session(solver="sbo", split_segments=split, iterations=8)
    session.run()
    image, (first, second, _) = session.image().ravel(), problem.pairs
    equal = image[first] == image[second]
    ends = first[equal], second[equal]
    graph = sparse.coo_matrix((np.ones(len(ends[0])), ends), shape=(image.size, image.size))
    count, expected = connected_components(graph, directed=False)
    assert 1 < count < problem.inside.sum()
    assert np.array_equal(session.labels().ravel(), expected)
    session.save(tmp_path / "x.h5")
    with h5py.File(tmp_path / "x.h5") as file:
        assert np.array_equal(file["entry/data/labels"][:].ravel(), expected)


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("seed", [1, 2])
def test_interruptions_and_resets_do_not_change_the_result(seed, split):
    session = SmallProblem(seed).session(solver="sbo", split_segments=split, iterations=3)
    session.run()
    whole = session.image()
    session.reset()
    assert np.array_equal(stepped_in_pieces(session), whole)


@pytest.mark.parametrize("shape", [(1, 256), (6, 112)])
def test_threads_that_share_a_volume_reach_the_cost_of_one_thread(shape, tmp_path):
    scan = tmp_path / "scan.h5"
    reference("phantoms").write_benchmark(scan, shape[1], 60, shape[0])
    options = {"solver": "sbo", "iterations": 40, "tolerance": 0, "gain": 1}
    runs = [reconstruct(scan, tmp_path / "x.h5", threads=n, **options) for n in (1, 3, 3)]
    assert runs[1][1]["cost"][-1] == pytest.approx(runs[0][1]["cost"][-1], rel=1e-3)
    assert np.array_equal(runs[1][0], runs[2][0])


@pytest.mark.parametrize(
    ("flags", "advice"),
    [(["--prior=lange"], "icd"), (["--exponent=1.1", "--split-segments=off"], "split-segments")],
)
def test_a_cost_that_it_cannot_serve_is_refused_with_advice(flags, advice, tmp_path):
    scan = shared("reference/discs.h5")
    done = run("reconstruct", scan, "-o", tmp_path / "x.h5", "--solver=sbo", *flags, status=None)
    assert done.returncode != 0
    assert advice in done.stderr
