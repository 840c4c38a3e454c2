"""The solver segment, against the true phantom and an explicit statement of its cost."""

import h5py
import numpy as np
import pytest

from small_problems import SmallProblem, stepped_in_pieces
from support import reconstruct, run, shared

DISCS = np.array([0, 0.2, 0.48])
GRID = {"center": 63.5, "channel_size": 0.16, "size": 128, "support": "square", "gain": 1}
BLOCKS = [0.2, 0, 0.08]


def segment_discs(output, densities=DISCS, scan="discs-16-views.h5", **options):
    """The share of wrong pixels, and the value of each label."""
    listed = ",".join(map(str, densities))
    volume, _ = reconstruct(
        shared(f"reference/{scan}"), output, densities=listed, **GRID, **options
    )
    with h5py.File(output) as file, h5py.File(shared("reference/optima.h5")) as optima:
        labels, truth = file["entry/data/labels"][0], optima["discs-truth"][:]
    values = [np.unique(volume[0][labels == label]).item() for label in range(len(densities))]
    return np.mean(labels != np.abs(truth[..., None] - DISCS).argmin(axis=2)), values


def differs(difference):
    return difference != 0


def test_sixteen_views_are_enough_to_segment_the_discs(tmp_path):
    assert segment_discs(tmp_path / "x.h5", iterations=0)[0] > 0.1
    assert segment_discs(tmp_path / "x.h5", iterations=3)[0] <= 0.04
    wrong, values = segment_discs(tmp_path / "x.h5")
    assert wrong <= 0.01
    assert values == pytest.approx(DISCS)


def test_refinement_mends_densities_that_are_a_tenth_off(tmp_path):
    wrong, values = segment_discs(
        tmp_path / "x.h5", [0, 0.18, 0.53], "discs.h5", refine_densities="on"
    )
    assert wrong <= 0.01
    assert values == pytest.approx(DISCS, rel=0.04)


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_cost_falls_until_no_voxel_and_no_density_can_lower_it(seed, refine):
    problem = SmallProblem(seed)
    session = problem.session(densities=BLOCKS, beta=3, refine_densities=refine, iterations=40)
    problem.options["beta"] = 3
    costs = [session.report.cost, *(report.cost for report in session)]
    assert np.diff(costs).max() <= 1e-6 * costs[-1]
    image, labels = session.image().astype(float).ravel(), session.labels().ravel()
    cost = problem.cost(image, differs)
    assert costs[-1] == pytest.approx(cost, rel=1e-4)
    values = [np.unique(image[labels == label]).item() for label in range(3)]
    assert refine or values == pytest.approx(BLOCKS)
    for voxel in np.flatnonzero(problem.inside)[:: problem.shape[0]]:
        for value in values:
            other = np.where(np.arange(image.size) == voxel, value, image)
            assert problem.cost(other, differs) > cost - 1e-2
    for label in (0, 2) if refine else ():
        for step in -1e-4, 1e-4:
            assert problem.cost(image + step * (labels == label), differs) > cost


@pytest.mark.parametrize("seed", [1, 2])
def test_interruptions_and_resets_do_not_change_the_result(seed):
    session = SmallProblem(seed).session(densities=BLOCKS, refine_densities=True, iterations=3)
    session.run()
    whole = session.image()
    session.reset()
    assert np.array_equal(stepped_in_pieces(session), whole)


def test_outside_the_support_is_a_class_of_its_own_if_no_density_is_zero():
    problem = SmallProblem(1)
    problem.layout["support"] = "circle"
    session = problem.session(densities=[0.08, 0.2], iterations=2)
    session.run()
    image, labels = session.image(), session.labels()
    assert labels[0, 0, 0] == 2
    assert np.array_equal(image, np.float32([0.08, 0.2, 0])[labels])


@pytest.mark.parametrize(
    ("flag", "advice"),
    [
        ("--solver=segment", "two or more 'densities'"),
        ("--densities=0.2", "two or more 'densities'"),
        ("--densities=0,0.2,0.2", "twice"),
        ("--densities=0,-0.2", "'positivity'"),
        ("--densities=0,1e300", "'densities'"),
    ],
)
def test_unusable_densities_are_refused_with_the_reason(flag, advice, tmp_path):
    done = run(
        "reconstruct", shared("reference/discs.h5"), "-o", tmp_path / "x.h5", flag, status=None
    )
    assert done.returncode != 0
    assert advice in done.stderr
