"""Finding the parts of a scan: formats, options that name places, angles and real files."""

import codecs

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from scans import (
    CHANNELS,
    COUNTS,
    DARK,
    DARKS,
    DEGREES,
    FLAT,
    FLATS,
    ROWS,
    VIEWS,
    exchange,
    found,
    image,
    keyed,
    nxtomo,
    refusal,
    warnings,
)
from support import reconstruct, run, shared


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return image(exchange(tmp_path_factory.mktemp("plain") / "scan.h5"))


@pytest.fixture
def scan(tmp_path):
    return tmp_path / "scan.h5"


def write(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)
    return path


def test_nxtomo_is_found_without_being_told(scan, expected):
    with h5py.File(scan, "w") as file:
        nxtomo(file, "any name")
    assert_array_equal(image(scan), expected)
    assert "2 after 0 views, 1 after 30 views" in found(scan)["flats"]


def test_nxtomo_is_read_as_diamond_writes_it(scan, expected):
    frames, keys, angles = keyed()
    write(scan.with_name("camera.hdf"), frames=frames)
    with h5py.File(scan, "w") as file:
        entry = file.create_group("entry1/tomo_entry")
        entry["definition"] = np.array([b"NXtomo"])
        entry["sample/rotation_angle"] = angles
        detector = entry.create_group("instrument/detector")
        detector["data"] = h5py.ExternalLink("/dls/moved/camera.hdf", "frames")
        detector["image_key"] = keys.astype("f8")
        detector["x_pixel_size"] = np.array([b"b2017b74-c39d"])
        file["entry1/unneeded"] = h5py.ExternalLink("absent.h5", "/data")
        file["loop"] = h5py.SoftLink("/loop")
    assert_array_equal(image(scan), expected)
    messages = warnings(scan)
    assert "x_pixel_size is not a positive number" in messages
    assert "taken as degrees" in messages


def test_nxtomo_is_read_as_the_esrf_writes_it(scan, expected):
    _, keys, _ = keyed()
    with h5py.File(scan.with_name("linked.h5"), "w") as file:
        entry = nxtomo(file)
        entry["instrument/detector/image_key"][...] = np.where(keys == 3, 0, keys)
        entry["instrument/detector/image_key_control"] = np.where(keys == 3, -1, keys)
        entry.move("sample/rotation_angle", "/motor")
        entry["data/rotation_angle"] = h5py.SoftLink("/motor")
        for name, size in [("sample", 500), ("instrument/detector", 6500)]:
            entry[f"{name}/x_pixel_size"] = size
            entry[f"{name}/x_pixel_size"].attrs["units"] = "µm"
    write(scan, entry0000=h5py.ExternalLink("linked.h5", "entry"))
    assert_allclose(image(scan), expected / 0.5, atol=1e-6)
    assert found(scan)["channel size"].startswith("0.5 mm")


def test_an_entry_can_be_chosen_among_several(scan, expected):
    with h5py.File(scan, "w") as file:
        nxtomo(file, "a")["instrument/detector/data"][4:13] = FLAT
        nxtomo(file, "b")
    assert "/a, /b" in warnings(scan)
    assert_array_equal(image(scan, entry="b"), expected)


def test_any_layout_is_read_by_its_paths(scan, expected):
    write(scan, p=COUNTS, w=FLATS, d=DARKS, a=DEGREES)
    assert "/p (30 x 5 x 43)" in refusal(scan)
    paths = {"counts_from": "/p", "flats_from": "w", "darks_from": "/d", "angles_from": "/a"}
    assert_array_equal(image(scan, **paths), expected)
    assert "/typo is neither a file nor a dataset" in refusal(
        scan, **paths | {"darks_from": "/typo"}
    )


def test_one_stack_is_split_by_keys_from_anywhere(scan, expected):
    frames, keys, angles = keyed()
    write(scan, frames=frames, motor=angles)
    np.savetxt(scan.with_name("keys.txt"), keys, "%d")
    options = {"keys_from": scan.with_name("keys.txt"), "angles_from": "motor"}
    assert_array_equal(image(scan, **options), expected)
    np.savetxt(scan.with_name("keys.txt"), keys[1:], "%d")
    assert "35 image keys for the 36 frames" in refusal(scan, **options)


def test_parts_come_from_other_files(scan, expected):
    exchange(scan, flats=FLATS + 9, darks=None, theta=None)
    other = write(scan.with_name("at 12:30.h5"), darks=DARKS, noise=DARKS + 3, theta=DEGREES)
    places = {"darks_from": f"{other}:/darks", "angles_from": other}
    with h5py.File(scan.with_name("keyed.nx"), "w") as file:
        nxtomo(file)
    flat_files = [
        write(scan.with_name("alone.h5"), frame=FLATS[0]),
        exchange(scan.with_name("whole-scan.h5")),
        exchange(scan.with_name("as-views.h5"), FLATS, 0 * FLATS[:1]),
        scan.with_name("keyed.nx"),
    ]
    for flats in flat_files:
        assert_array_equal(image(scan, flats_from=flats, **places), expected)
    assert "/darks (2 x 5 x 43), /noise" in refusal(scan, **places | {"darks_from": other})


def test_constants_stand_for_frames(scan):
    frames = image(exchange(scan, flats=np.full_like(FLATS, FLAT), darks=np.full_like(DARKS, DARK)))
    assert_array_equal(image(exchange(scan), flats_from=FLAT, darks_from=DARK), frames)
    # At the APS, one frame of zeros means that none were taken.
    with h5py.File(exchange(scan, flats=0 * FLATS[:1], darks=0 * DARKS[:1]), "a") as file:
        file["process/acquisition/flat_fields/flat_field_value"] = [FLAT]
        file["process/acquisition/dark_fields/dark_field_value"] = [DARK]
    assert_array_equal(image(scan), frames)


def test_flats_are_not_mistaken_for_counts_that_are_missing(scan):
    assert "/exchange/data is missing" in refusal(exchange(scan, data=None, darks=None))


def test_flats_of_another_shape_are_refused_with_both_shapes(scan):
    assert "3 x 5 x 42, but the scan's frames are 5 x 43" in refusal(
        exchange(scan, flats=FLATS[..., 1:])
    )


def test_line_integrals_and_weights_equal_the_counts_that_they_come_from(scan):
    options = {"solver": "icd", "beta": 1, "scale": 0.01, "iterations": 3, "tolerance": 0}
    options["likelihood"] = "quadratic"
    from_counts = image(exchange(scan), **options)
    photons = COUNTS - DARKS[0].astype("f8")
    write(scan, p=np.log((FLATS[0] - DARKS[0]) / photons), w=photons, theta=DEGREES)
    places = {"line_integrals_from": "p", "weights_from": "w", "angles_from": "theta"}
    assert_allclose(image(scan, **places, **options), from_counts, atol=1e-5)
    assert "does not go with line integrals" in refusal(scan, flats_from=9, **places)


def test_a_background_is_taken_from_a_dataset_or_a_constant(scan, expected):
    with h5py.File(exchange(scan, COUNTS + 20), "a") as file:
        file["scatter"] = np.full((ROWS, CHANNELS), 20)
    for background in ["scatter", 20]:
        assert_allclose(image(scan, background_from=background), expected, atol=1e-6)


def test_matlab_files_are_read_behind_their_header(tmp_path, expected):
    path = tmp_path / "scan.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        # MATLAB stores an array of (view, row, channel) with its axes reversed.
        file.create_dataset("counts", data=COUNTS.T.astype("f8"), chunks=True, compression="gzip")
        file.update(flat=FLATS[0].T, dark=DARKS.T, theta=DEGREES[:, None])
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    places = {"counts_from": "counts", "flats_from": "flat", "darks_from": "dark"}
    assert_array_equal(
        image(path, axes="channel,row,view", angles_from="theta", **places), expected
    )
    scipy.io.savemat(path, {"counts": COUNTS})
    assert "-v7.3" in refusal(path)


@pytest.mark.parametrize(
    "unit", ["deg", "Degree", np.bytes_("DEGREES"), "rad", "Radian", ["radians"]]
)
def test_angles_follow_their_unit(scan, expected, unit):
    angles = np.radians(DEGREES) if "rad" in str(unit).lower() else DEGREES
    assert_array_equal(image(exchange(scan, theta=angles, unit=unit)), expected)


def test_the_unit_of_angles_is_never_guessed_from_their_size(scan, expected):
    exchange(scan, theta=np.radians(DEGREES) + 2 * np.pi * 47, unit="deg")
    assert_allclose(image(scan, angle_unit="rad"), expected, atol=1e-5)
    messages = warnings(exchange(scan, theta=np.radians(DEGREES), unit=None))
    assert "taken as degrees" in messages
    assert "span only 3.0" in messages
    assert "'turns'" in refusal(exchange(scan, unit="turns"))


@pytest.mark.parametrize(
    ("theta", "cause"),
    [
        (np.where(DEGREES == 42, np.nan, DEGREES), "view 7"),
        (0 * DEGREES, "all 30 angles"),
        (None, "no angles"),
        (np.arange(31.0), "31 angles for 30 views"),
        (DEGREES[:-1], "29 angles for 30 views"),
    ],
)
def test_unusable_angles_are_refused_with_the_cause_and_the_option(scan, expected, theta, cause):
    message = refusal(exchange(scan, theta=theta))
    assert cause in message
    assert "angles-from" in message
    assert_array_equal(image(scan, angle_range="0,180"), expected)


def test_a_range_of_angles_may_include_its_end(scan, expected):
    exchange(scan, theta=None)
    assert_array_equal(image(scan, angle_range="0,174", last_angle="at-end"), expected)


def test_planned_angles_skip_the_frames_that_were_dropped(scan):
    kept = np.delete(np.arange(VIEWS), [4, 17])
    listed = image(exchange(scan, COUNTS[kept], theta=DEGREES[kept]))
    with h5py.File(exchange(scan, COUNTS[kept], theta=None), "a") as file:
        plan = {"rotation_start": [0.0], "rotation_step": [6.0], "num_angles": [VIEWS]}
        file.create_group("process/acquisition/rotation").update(plan)
    assert "28 views where 30 were planned" in refusal(scan)
    with h5py.File(scan, "a") as file:
        log = np.repeat(["data_dark", "data_white", "data", "data_white"], [2, 1, len(kept), 2])
        file["defaults/HDF5FrameLocation"] = np.char.add("/exchange/", log).astype("S256")
        file["defaults/NDArrayUniqueId"] = np.concatenate([[1, 2, 3], kept + 4, [40, 41]])
    assert_allclose(image(scan), listed, atol=1e-6)
    assert "1 after 0 views, 2 after 28 views" in found(scan)["flats"]


def test_a_list_of_angles_gives_the_same_image_however_it_was_saved(scan, expected):
    exchange(scan, theta=None)
    cells = [f"{angle:.1f}" for angle in DEGREES]
    column = "\n".join(cells)
    spellings = [
        codecs.BOM_UTF8 + column.replace("\n", "\r\n").encode(),
        column.replace("\n", "\r").encode("utf-16"),
        column.encode("utf-16-be"),
        f"Winkel in °\n{column}\n\n".encode("cp1252"),
        ", ".join(cells).encode(),
        ";".join(cells).replace(".", ",").encode(),
        ("view,theta\n" + "\n".join(f"{view},{cell}" for view, cell in enumerate(cells))).encode(),
    ]
    path = scan.with_name("angles.csv")
    for spelling in spellings:
        path.write_bytes(spelling)
        assert_array_equal(image(scan, angles_from=path), expected)
    path.write_text(column.replace(".", ","))
    assert "a decimal comma, or two columns" in refusal(scan, angles_from=path)


def test_a_volume_is_not_taken_for_a_scan(scan):
    image(exchange(scan))
    volume = scan.with_name("volume.out.h5").rename(scan.with_name("volume.h5"))
    assert "holds a reconstruction" in refusal(volume)


def test_the_diad_scan_is_read_with_its_frame_counts():
    parts = found(shared("data/diad/k11-18014.nxs"))
    assert parts["counts"].startswith("3001 x 22 x 26")
    assert parts["flats"].startswith("100 x 22 x 26")
    assert parts["darks"].endswith("50 after 0 views, 50 after 3001 views")
    assert parts["angles"].startswith("3001 between 89.995 and 269.995")


@pytest.mark.parametrize("camera", [2, 3])
def test_the_scans_with_separate_flats_are_read_with_their_frame_counts(camera):
    folder = shared("data/separate-flats")
    others = {
        f"{kind}_from": folder / f"dark_flat/pco{camera}_{kind}_00000.hdf"
        for kind in ("flats", "darks")
    }
    parts = found(folder / f"tomo_data/pc{camera}_projections.hdf", **others)
    assert parts["counts"].startswith("19 x 32 x 64")
    assert parts["flats"].startswith("5 x 32 x 64")
    assert parts["darks"].startswith("5 x 32 x 64")
    assert "angle-range" in parts["angles"]


@pytest.mark.parametrize(
    ("name", "missing"),
    [("24888.nxs", "pco1-24888.hdf"), ("112482.nxs", "pco1-112482.hdf"), ("meta_mock.h5", "theta")],
)
def test_real_files_with_parts_missing_name_them(tmp_path, name, missing):
    path = shared(f"data/metadata-only/{name}")
    assert missing in run("reconstruct", path, "-o", tmp_path / "out.h5", status=1).stderr
    assert any(text.startswith("missing:") and missing in text for text in found(path).values())


def test_the_real_fan_scan_shows_acrylic_once_converted_to_hdf5(scan):
    path = shared("data/fan/htc2022_ta_sparse_example.mat")
    record = scipy.io.loadmat(path, simplify_cells=True)["CtDataLimited"]
    write(scan, sinogram=record["sinogram"], angles=record["parameters"]["angles"])
    fan = {"source_distance": 410.66, "detector_distance": 553.74, "channel_size": 0.2}
    places = {"line_integrals_from": "sinogram", "angles_from": "angles", "angle_unit": "deg"}
    grid = {"center": 279.5, "size": 128, "pixel_size": 0.65}
    volume, figures = reconstruct(
        scan, scan.with_name("out.h5"), geometry="fan-flat", **fan, **places, **grid
    )
    assert figures["solver"] == "multigrid"
    # The disc is uniform but for its holes, so no part of it is far brighter than most.
    assert np.percentile(volume, 99) < 1.6 * np.median(volume[volume > 0.01])
    # Whatever the missing angles blur, each view measures the whole attenuation of the disc.
    measured = record["sinogram"].sum(axis=1).mean() * 0.2 * 410.66 / 553.74
    assert volume.sum() * 0.65**2 == pytest.approx(measured, rel=0.03)
