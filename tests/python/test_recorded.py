"""What a file records of its instrument is applied or named, and its text stays text."""

import re

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from scans import COUNTS, DARKS, FLATS, PLAIN, exchange, found, image, keyed, nxtomo, warnings
from support import flags, run

DETECTOR = "instrument/detector"


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return image(exchange(tmp_path_factory.mktemp("plain") / "scan.h5"))


@pytest.fixture
def scan(tmp_path):
    return tmp_path / "scan.nx"


def recording(scan, fields, reversed_axes=()):
    """An NXtomo scan with more fields, each a value and its attributes."""
    with h5py.File(scan, "w") as file:
        entry = nxtomo(file)
        entry[f"{DETECTOR}/data"][...] = np.flip(keyed()[0], reversed_axes)
        for name, (value, attributes) in fields.items():
            entry[name] = value
            entry[name].attrs.update(attributes)
    return scan


def turn(angle, vector, units="deg"):
    return angle, {"transformation_type": "rotation", "vector": vector, "units": units}


@pytest.mark.parametrize(
    ("fields", "axes"),
    [
        ({"transformations/ry": turn(180, [0, 1, 0]), "transformations/rx": turn(0, [1, 0, 0])}, 2),
        ({"transformations/tip": turn(-np.pi, [-1, 0, 0], "rad")}, 1),
        ({"transformations/rz": turn(180, [0, 0, 1])}, (1, 2)),
        ({"transformations/a": turn(180, [0, 0, 1]), "transformations/b": turn(180, [1, 0, 0])}, 2),
        ({"x_flipped": (True, {}), "y_flipped": (False, {})}, 2),
        ({"y_flipped": (1, {})}, 1),
    ],
)
def test_flips_of_the_detector_are_undone(scan, expected, fields, axes):
    recording(scan, {f"{DETECTOR}/{name}": field for name, field in fields.items()}, axes)
    assert_array_equal(image(scan), expected)
    assert_allclose(image(scan, rows="0:2"), expected[:2], atol=1e-7)
    assert "undone" in found(scan)["detector flips"]


def test_what_is_recorded_and_not_applied_is_named(scan):
    keys = keyed()[1]
    same = {
        f"{DETECTOR}/count_time": (np.where(keys == 3, 9, 0.2), {}),
        f"{DETECTOR}/x_pixel_size": (0.25, {"unit": "mm"}),
        f"{DETECTOR}/y_pixel_size": (250, {"units": "um"}),
    }
    assert "scan.nx" not in warnings(recording(scan, same))
    assert found(scan)["channel size"].startswith("0.25 mm")
    other = {
        f"{DETECTOR}/transformations/rz": turn(90, [0, 0, 1]),
    }
    messages = warnings(recording(scan, same | other))
    assert "by 90 degrees" in messages


def test_recorded_exposures_scale_the_flats_and_oblong_pixels_space_the_slices(scan):
    keys = keyed()[1]

    records = {
        f"{DETECTOR}/count_time": (np.where(keys == 1, 0.1, 0.2), {}),
        f"{DETECTOR}/x_pixel_size": (0.25, {"units": "mm"}),
        f"{DETECTOR}/y_pixel_size": (750, {"units": "um"}),
    }
    scaled = image(recording(scan, records), screen="off")
    with h5py.File(scan.with_name("volume.out.h5")) as file:
        assert np.diff(file["entry/data/z"]) == pytest.approx(0.75)
    doubled = DARKS[0] + 2 * (FLATS - DARKS[0].astype("f4"))
    expected = image(exchange(scan, flats=doubled), screen="off", channel_size=0.25)
    np.testing.assert_allclose(scaled, expected, atol=1e-3 * expected.max())


def beam(source, detector):
    return {
        "instrument/source/distance": (source, {"units": "m"}),
        f"{DETECTOR}/distance": (detector, {"units": "cm"}),
        f"{DETECTOR}/x_pixel_size": (400, {"units": "um"}),
    }


@pytest.mark.parametrize("source", [-0.12, 0.12])
def test_a_near_source_gets_the_flags_of_a_cone_until_a_beam_is_chosen(scan, source):
    recording(scan, beam(source, 36))
    wanted = "add: --geometry cone --source-distance 120 --detector-distance 480\n"
    assert wanted in warnings(scan)
    assert wanted in run("inspect", scan).stderr
    assert found(scan)["source to sample"].startswith("120 mm")
    assert found(scan)["sample to detector"].startswith("360 mm")
    assert "point source" not in warnings(scan, geometry="parallel")


def test_a_pixel_size_at_the_sample_is_carried_to_the_detector(scan):
    recording(scan, beam(-0.12, 36) | {"sample/x_pixel_size": (0.5, {"units": "mm"})})
    assert "--detector-distance 480 --channel-size 2\n" in warnings(scan)


@pytest.mark.parametrize(("source", "detector"), [(-145, 500), (0, 30), (np.nan, 30), (-9, 1)])
def test_a_far_or_unknown_source_gets_no_warning(scan, source, detector):
    assert "point source" not in warnings(recording(scan, beam(source, detector)))


def test_placeholders_in_space_give_way_to_positions_in_a_plane(tmp_path):
    path, output = tmp_path / "scan.snirf", tmp_path / "image.h5"
    run("simulate", path, "--phantom=ring", "--nodes=33")

    def invert():
        done = run("optical", path, "-o", output, "--side=8", "--size=17", "--iterations=1")
        with h5py.File(output) as file:
            return file["entry/data/data"][:], done.stderr

    plain, _ = invert()
    for value in [0, np.nan]:
        with h5py.File(path, "a") as file:
            probe = file["nirs/probe"]
            for name in ("source", "detector"):
                shape = (len(probe[f"{name}Pos2D"]), 3)
                probe.require_dataset(f"{name}Pos3D", shape, "f8")[...] = value
        other, messages = invert()
        assert_array_equal(other, plain)
        assert "positions in 2-D are used" in messages


def test_control_characters_from_a_file_are_escaped(scan):
    text = "a\x1b[2J\nforged\x07\x9b\u202e"
    with h5py.File(scan, "w") as file:
        file[text] = COUNTS
        file["theta"] = np.arange(30.0)
        file["theta"].attrs["units"] = text
    volume = scan.with_name("volume.h5")
    runs = [run("inspect", scan), run("reconstruct", scan, "-o", volume, status=1)]
    runs.append(run("reconstruct", scan, "-o", volume, "--angle-unit=deg", *flags(PLAIN)))
    with h5py.File(volume, "a") as file:
        file["entry/reconstruction/parameters"][text] = text
    for done in [*runs, run("inspect", volume)]:
        shown = done.stdout + done.stderr
        assert r"a\u{1b}[2J\nforged" in shown
        assert not re.search("[\x1b\x07\x9b\u202e]|\nforged", shown)


def test_a_tiff_volume_has_its_pixel_size_as_its_resolution(scan):
    recording(scan, {f"{DETECTOR}/x_pixel_size": (6.5, {"units": "um"})})
    run("reconstruct", scan, "-o", scan.with_name("volume.tif"), *flags(PLAIN))
    with tifffile.TiffFile(scan.with_name("volume.tif")) as file:
        assert file.pages[-1].get_resolution("MILLIMETER") == pytest.approx((1 / 0.0065,) * 2)
