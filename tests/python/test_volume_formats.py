"""What other programs read of each format that a volume is saved in."""

import shutil
import subprocess
import time

import h5py
import numpy as np
import pytest
import SimpleITK
import tifffile
import zarr

from support import command, flags, program, reconstruct, run

GRID = {"channel_size": 0.5, "length_unit": "mm", "slice_size": 0.75, "slices": 70, "height": 44}
OPTIONS = {"solver": "fbp", "threads": 2, "size": 48, "center": 23.5, **GRID}
SPACING = [0.75, 0.5, 0.5]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    scan = tmp_path_factory.mktemp("formats") / "scan.h5"
    run("simulate", scan, "--phantom=pores", "--channels=48", "--rows=100", "--views=40")
    with h5py.File(scan, "a") as file:
        del file["geometry"]
    return scan, reconstruct(scan, scan.with_name("volume.h5"), **OPTIONS)[0]


def save(scan, output, **options):
    run("reconstruct", scan, "-o", output, *flags(OPTIONS | options))
    return output


def by_itk(path):
    image = SimpleITK.ReadImage(path)
    record = {key: image.GetMetaData(key) for key in image.GetMetaDataKeys()}
    return SimpleITK.GetArrayFromImage(image), image.GetSpacing()[::-1], record


def by_tifffile(path):
    first = sorted(path.iterdir())[0] if path.is_dir() else path
    with tifffile.TiffFile(first) as file:
        record = file.imagej_metadata
        sides = [1 / side for side in file.pages[0].resolution[::-1]]
    in_millimeters = {"mm": 1, "cm": 10}[record["unit"]]
    values = tifffile.imread(sorted(path.iterdir()) if path.is_dir() else path)
    return values, np.multiply([record["spacing"], *sides], in_millimeters), record


def by_zarr(path):
    group = zarr.open_group(path, mode="r")
    (image,) = group.attrs["multiscales"]
    assert [(it["name"], it["unit"]) for it in image["axes"]] == [
        (it, "millimeter") for it in "zyx"
    ]
    finest = image["datasets"][0]
    return (
        group[finest["path"]][:],
        finest["coordinateTransformations"][0]["scale"],
        group.attrs["tomostep"],
    )


READERS = {"v.nrrd": by_itk, "v.nhdr": by_itk, "v.mha": by_itk, "v.mhd": by_itk}
READERS |= {"v.tif": by_tifffile, "slices/": by_tifffile, "v.zarr": by_zarr}


@pytest.mark.parametrize("memory", ["auto", "22M"])
@pytest.mark.parametrize("name", READERS)
def test_each_format_opens_with_its_values_voxel_size_and_record(solved, name, memory, tmp_path):
    scan, expected = solved
    save(scan, f"{tmp_path}/{name}", memory=memory)
    values, spacing, record = READERS[name](tmp_path / name)
    np.testing.assert_allclose(values, expected, atol=1e-3 * expected.max())
    np.testing.assert_allclose(spacing, SPACING, rtol=1e-6)
    assert (str(record["tomostep_volume_version"]), record["solver"]) == ("1", "fbp")


@pytest.mark.parametrize("name", ["v.nrrd", "v.mha"])
def test_a_cropped_voxel_keeps_its_place_in_space(solved, name, tmp_path):
    crop = {"crop_slices": "10:30", "crop_rows": "5:25", "crop_columns": "8:40"}
    image = SimpleITK.ReadImage(save(solved[0], tmp_path / name, z_center=0, **crop))
    assert image.GetSize() == (32, 20, 20)
    x, y, z = (8 + 3 - 23.5) * 0.5, (21.5 - 5 - 2) * 0.5, (10 + 1 - 34.5) * 0.75
    assert image.TransformIndexToPhysicalPoint((3, 2, 1)) == pytest.approx((x, y, z))


@pytest.mark.parametrize("name", ["v.nrrd", "v.tif", "v.zarr"])
@pytest.mark.parametrize("window", [None, (0.0, 0.1)])
def test_sixteen_bits_span_their_window_and_record_its_scale(solved, name, window, tmp_path):
    scan, expected = solved
    options = {"window": f"{window[0]},{window[1]}"} if window else {"bits": 16}
    levels, _, record = READERS[name](save(scan, tmp_path / name, **options))
    offset, scale = float(record["value-offset"]), float(record["value-scale"])
    assert levels.dtype == np.uint16
    clipped = expected.clip(*window) if window else expected
    np.testing.assert_allclose(offset + scale * levels, clipped, atol=0.51 * scale)


def test_each_level_of_the_pyramid_is_the_mean_of_the_one_below(solved, tmp_path):
    group = zarr.open_group(save(solved[0], tmp_path / "v.zarr"), mode="r")
    # Slices that are already thicker than the pixels are not merged at first.
    means = solved[1].reshape(70, 22, 2, 24, 2).mean((2, 4))
    np.testing.assert_allclose(group["1"][:], means, atol=1e-6)


def test_nexus_volumes_pass_the_validator(solved):
    volume = solved[0].with_name("volume.h5")
    for checker in "nxvalidate", "nxcheck":
        done = subprocess.run(
            [program(checker), "-e", volume], capture_output=True, text=True, check=True
        )
        assert "Total number of errors: 0" in done.stdout + done.stderr


@pytest.mark.parametrize("name", READERS)
def test_a_killed_run_leaves_nothing_that_opens(solved, name, tmp_path):
    slow = OPTIONS | {"solver": "icd", "iterations": 40, "tolerance": 0, "memory": "24M"}
    arguments = command("reconstruct", solved[0], "-o", f"{tmp_path}/{name}", *flags(slow))
    with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as process:
        while not list(tmp_path.glob("*.partial/slab-0.done")):
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert [path.suffix for path in tmp_path.iterdir()] == [".partial"]
    for path in tmp_path.glob("*.partial/volume*"):
        assert not h5py.is_hdf5(path)
        with pytest.raises(tifffile.TiffFileError):
            tifffile.imread(path)


def test_a_folder_that_holds_other_files_is_never_replaced(solved, tmp_path):
    shutil.copy(solved[0], tmp_path / "notes.h5")
    run("reconstruct", solved[0], "-o", f"{tmp_path}/", *flags(OPTIONS), status=1)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.h5"]
