"""The center, the roll and the direction of rotation, found from the data on every orbit."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

from orbits import CONE, MIDDLE, ORBITS, Orbit, cone, phantoms
from support import flags, kinds, reconstruct, run


def survey(scan, orbit, **options):
    """What `inspect` finds of the axis: the center, its uncertainty, the roll, and findings."""
    options |= orbit.options(without=("center", "roll"))
    report = json.loads(run("inspect", scan, "--json", *flags(options)).stdout)
    chosen = report["options"]
    roll = np.degrees(np.arctan(chosen["tilt"]))
    return chosen["center"], chosen["center-uncertainty"], roll, report["findings"]


def assert_finds_axis(scan, orbit, **options):
    center, uncertainty, roll, findings = survey(scan, orbit, **options)
    assert abs(center - orbit.layout["center"]) < min(0.3, 4 * uncertainty)
    assert abs(roll - orbit.layout["roll"]) < 0.1 if orbit.layout.get("roll") else roll == 0
    return findings


@pytest.mark.parametrize("roll", [0, 0.8])
@pytest.mark.parametrize("name", ORBITS)
def test_center_and_roll_are_found_and_no_roll_is_made_up(tmp_path, name, roll):
    orbit = ORBITS[name].but(roll=roll)
    assert not assert_finds_axis(orbit.write(tmp_path / "s.h5"), orbit)


@pytest.mark.parametrize("name", ["circle", "short", "helix"])
def test_faulty_pixels_and_views_do_not_move_the_axis(tmp_path, name):
    orbit, rng = ORBITS[name].but(roll=-0.7), np.random.default_rng(0)
    with h5py.File(orbit.write(tmp_path / "s.h5"), "r+") as file:
        counts = file["exchange/data"][:]
        counts[..., 21] = counts[:, 6:8, 40:42] = counts[17] = 0
        counts[rng.random(counts.shape) < 0.001] = 40000
        file["exchange/data"][:] = counts
    assert_finds_axis(tmp_path / "s.h5", orbit)


def test_the_axis_is_found_inside_an_object_wider_than_the_panel(tmp_path):
    orbit = replace(ORBITS["rolled"], body="wide")
    assert_finds_axis(orbit.write(tmp_path / "s.h5"), orbit)


@pytest.mark.parametrize("name", ["circle", "short", "offset"])
def test_a_stage_that_turns_against_the_angles_is_named(tmp_path, name):
    orbit = ORBITS[name]
    scan = orbit.write(tmp_path / "s.h5", angles=-orbit.angles)
    offers = [it.get("options") for it in survey(scan, orbit)[3] if it["kind"] == "direction"]
    assert offers == [{"direction": "reverse"}]
    assert not assert_finds_axis(scan, orbit, direction="reverse")


@pytest.mark.parametrize("dose", [300, 1e12])
def test_a_round_object_calls_neither_direction_wrong(tmp_path, dose):
    orbit = ORBITS["offset"]
    lines = cone.project([(0, 0, 0, 25, 14, 0.04)], orbit.vectors(), orbit.rows, orbit.channels)
    for angles in orbit.angles, -orbit.angles:
        phantoms.write_scan(tmp_path / "s.h5", lines, angles, dose, 1)
        assert "direction" not in [it["kind"] for it in survey(tmp_path / "s.h5", orbit)[3]]


@pytest.mark.parametrize("name", ["helix", "cone laminography"])
def test_where_no_opposite_rays_show_the_direction_the_misfit_does(tmp_path, name):
    orbit = ORBITS[name]
    scan = orbit.write(tmp_path / "s.h5", angles=-orbit.angles)
    assert "misfit" in kinds(reconstruct(scan, tmp_path / "v.h5", **orbit.options())[1])


@pytest.mark.parametrize("layout", [CONE, {}], ids=["cone", "parallel"])
def test_known_shifts_are_undone_before_the_axis_is_looked_for(tmp_path, layout):
    orbit = Orbit(layout | {"center": MIDDLE + 0.7, "roll": 0.9})
    shifts = np.random.default_rng(0).uniform(-1, 2.5, (orbit.views, 2))
    np.savetxt(tmp_path / "shifts.txt", shifts)
    scan = orbit.write(tmp_path / "s.h5", shifts)
    assert not assert_finds_axis(scan, orbit, shifts_from=tmp_path / "shifts.txt")
