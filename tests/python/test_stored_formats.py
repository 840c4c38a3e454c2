"""Checkpoints, and files of each format's version 1 laid out here from docs/formats.md."""

import h5py
import numpy as np
import pytest

from support import flags, reconstruct, relative_error, run

IMAGE = np.random.default_rng(0).uniform(0.1, 0.3, (2, 32, 32)).astype("f4")


@pytest.fixture
def scan(tmp_path):
    run("simulate", tmp_path / "scan.h5", "--channels", 32, "--views", 30, "--rows", 2)
    return tmp_path / "scan.h5"


def write_volume(path, version=1):
    with h5py.File(path, "w") as file:
        file.attrs["tomostep_volume_version"] = np.uint32(version)
        file["entry/data/data"] = IMAGE
        file["entry/reconstruction/program"] = "tomostep"
        file["entry/reconstruction/parameters/slice_weight"] = 0.75
    return path


def write_checkpoint(path, version=1, image=IMAGE, scan_shape=(30, 2, 32), **options):
    with h5py.File(path, "w") as file:
        file.attrs["tomostep_checkpoint_version"] = np.uint32(version)
        file.attrs["measurement_shape"] = np.array(scan_shape, "u8")
        file.attrs.update(iterations=np.uint64(7), change=0.01, work=7.0, seconds=1.5)
        options = {"beta": "3.5", "support": "square", "iterations": "7", **options}
        file.create_group("options").attrs.update(options)
        file["image"] = image
    return path


def test_a_volume_of_version_1_opens(scan):
    path = write_volume(scan.parent / "old.h5")
    assert "slice-weight  0.75" in run("inspect", path).stdout
    volume, _ = reconstruct(scan, scan.parent / "v.h5", start=path, support="square", iterations=0)
    np.testing.assert_allclose(volume, IMAGE, rtol=1e-6)


def test_a_checkpoint_of_version_1_opens(scan):
    path = write_checkpoint(scan.parent / "old.h5")
    volume, figures = reconstruct(scan, scan.parent / "v.h5", restore=path)
    np.testing.assert_allclose(volume, IMAGE, rtol=1e-6)
    assert (figures["iterations"], figures["beta"]) == (7, 3.5)


@pytest.mark.parametrize(
    "flag, write", [("--start", write_volume), ("--restore", write_checkpoint)]
)
def test_a_later_version_is_refused(scan, flag, write):
    path = write(scan.parent / "new.h5", version=2)
    done = run("reconstruct", scan, "-o", scan.parent / "v.h5", flag, path, status=1)
    assert "version 2" in done.stderr


@pytest.mark.parametrize(
    "fault, said",
    [
        ({"scan_shape": (31, 2, 32)}, "31 x 2 x 32"),
        ({"image": IMAGE[:, 1:]}, "2 x 31 x 32"),
        ({"image": IMAGE[0]}, "shape"),
        ({"image": IMAGE * np.nan}, "damaged"),
        ({"beta": "-1"}, "beta"),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_refused(scan, fault, said):
    path = write_checkpoint(scan.parent / "bad.h5", **fault)
    done = run("reconstruct", scan, "-o", scan.parent / "v.h5", "--restore", path, status=1)
    assert said in done.stderr


def test_a_restored_run_goes_on_to_where_an_unbroken_one_ends(scan):
    output, saved = scan.parent / "v.h5", scan.parent / "run.h5"
    cost = {"prior": "ggmrf", "exponent": 2, "beta": 30, "tolerance": 0}
    unbroken, _ = reconstruct(scan, output, iterations=60, **cost)
    _, first = reconstruct(scan, output, iterations=3, checkpoint=saved, **cost)
    volume, second = reconstruct(scan, output, iterations=60, restore=saved, checkpoint=saved)
    assert second["initial_cost"] == pytest.approx(first["cost"][-1], rel=1e-5)
    assert (second["iterations"], len(second["cost"])) == (60, 57)
    assert relative_error(volume, unbroken) < 1e-3


@pytest.mark.parametrize("options", [{}, {"bin": 2}, {"rows": "1:11"}])
def test_a_restored_run_keeps_its_ring_offsets(tmp_path, options):
    scan, output, saved = (tmp_path / name for name in ("scan.h5", "v.h5", "run.h5"))
    run("simulate", scan, "--phantom", "pores", "--channels", 64, "--views", 60, "--rows", 12)
    gains = 1 + 0.03 * np.random.default_rng(1).standard_normal((12, 64))
    gains[4, 40] = 0.5
    with h5py.File(scan, "r+") as file:
        file["exchange/data"][...] = file["exchange/data"][...] * gains
    options = {"rings": "on", "tolerance": 0, **options}
    unbroken, _ = reconstruct(scan, output, iterations=9, **options)
    _, first = reconstruct(scan, output, iterations=8, checkpoint=saved, **options)
    volume, second = reconstruct(scan, output, iterations=9, restore=saved, **options)
    assert second["initial_cost"] == pytest.approx(first["cost"][-1], rel=1e-5)
    assert relative_error(volume, unbroken) < 3e-3

    with h5py.File(saved, "r+") as file:
        file["ring_offsets"][0, 0, 0] = np.nan
    done = run("reconstruct", scan, "-o", output, "--restore", saved, *flags(options), status=1)
    assert "ring offsets are damaged" in done.stderr
