"""What was never written, or is not where it should be, never becomes counts."""

import resource
import shutil

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from scans import (
    CHANNELS,
    COUNTS,
    DARKS,
    DEGREES,
    FLAT,
    FLATS,
    PLAIN,
    ROWS,
    VIEWS,
    exchange,
    found,
    image,
    keyed,
    refusal,
    warnings,
)
from support import flags, read_volume, run


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return image(exchange(tmp_path_factory.mktemp("plain") / "scan.h5"))


@pytest.fixture
def scan(tmp_path):
    return tmp_path / "scan.h5"


def image_without(scan, hole):
    """The image of the scan with NaN in place of some counts."""
    counts = COUNTS.astype("f4")
    counts[hole] = np.nan
    return image(exchange(scan.with_name("holed.h5"), counts))


def with_virtual(scan, layout):
    with h5py.File(exchange(scan, data=None), "a") as file:
        file["exchange"].create_virtual_dataset("data", layout)
    return scan


def source(scan, name, values):
    with h5py.File(scan.with_name(name), "w") as file:
        file["d"] = values
    return h5py.VirtualSource(name, "d", values.shape)


@pytest.mark.parametrize(
    "storage",
    [{"scaleoffset": 0}, {"maxshape": (VIEWS, None, CHANNELS)}, {"fillvalue": 50, "dtype": "f2"}],
)
def test_a_missing_chunk_gets_no_weight_whoever_decodes_the_others(scan, storage):
    with h5py.File(exchange(scan, data=None), "a", libver="latest") as file:
        options = {"dtype": "u2", "chunks": (2, 2, 10)} | storage
        data = file.create_dataset("exchange/data", COUNTS.shape, **options)
        for part in [np.s_[:8], np.s_[12:], np.s_[8:12, :2], np.s_[8:12, 2:, :20]]:
            data[part] = COUNTS[part]
    assert_array_equal(image(scan), image_without(scan, np.s_[8:12, 2:, 20:]))


@pytest.mark.parametrize("shape", [(3, 10, ROWS, 40), (VIEWS * ROWS, 40), (6, 1000), (8, 750)])
def test_a_gap_in_a_virtual_dataset_gets_no_weight_whatever_its_sources_shape(scan, shape):
    layout = h5py.VirtualLayout(COUNTS.shape, "u2")
    kept = [*range(17), *range(20, CHANNELS)]
    layout[:, :, kept] = source(scan, "part.h5", COUNTS[:, :, kept].reshape(shape))
    assert_array_equal(image(with_virtual(scan, layout)), image_without(scan, np.s_[..., 17:20]))


def test_a_source_of_another_shape_than_was_mapped_is_refused(scan):
    layout = h5py.VirtualLayout(COUNTS.shape, "u2")
    layout[:] = source(scan, "part.h5", COUNTS)
    source(scan, "part.h5", COUNTS[..., 1:])
    assert "30 x 5 x 42, which does not fit" in refusal(with_virtual(scan, layout))


def test_the_fill_value_of_a_source_is_no_count(scan):
    shorter = image(exchange(scan, COUNTS[:18], theta=DEGREES[:18]))
    with h5py.File(scan.with_name("part.h5"), "w") as file:
        file.create_dataset("begun", (24, ROWS, CHANNELS), "u2", fillvalue=99)[:18] = COUNTS[:18]
        file.create_dataset("untouched", (6, ROWS, CHANNELS), "u2", fillvalue=77)
    layout = h5py.VirtualLayout(COUNTS.shape, "u2")
    layout[:24] = h5py.VirtualSource("part.h5", "begun", (24, ROWS, CHANNELS))
    layout[24:] = h5py.VirtualSource("part.h5", "untouched", (6, ROWS, CHANNELS))
    assert_array_equal(image(with_virtual(scan, layout)), shorter)


@pytest.mark.parametrize("other", ["u1", "u2", "f4"])
def test_each_source_saturates_at_its_own_level(scan, other):
    first = COUNTS[:10].astype("u1")
    first[2:5, :, 30] = 255
    layout = h5py.VirtualLayout(COUNTS.shape, "f4")
    layout[:10] = source(scan, "a.h5", first)
    layout[10:] = source(scan, "b.h5", COUNTS[10:].astype(other))
    assert_array_equal(image(with_virtual(scan, layout)), image_without(scan, np.s_[2:5, :, 30]))


def test_nesting_names_its_limit_and_a_circle_is_told_apart(scan, expected):
    with h5py.File(exchange(scan), "a") as file:
        for name, inner in [*((f"v{n + 1}", f"v{n}") for n in range(5)), ("a", "b"), ("b", "a")]:
            layout = h5py.VirtualLayout(COUNTS.shape, "u2")
            layout[:] = h5py.VirtualSource(".", inner, COUNTS.shape)
            file.create_virtual_dataset(name, layout)
        file["v0"] = COUNTS
    assert_array_equal(image(scan, counts_from="v4"), expected)
    assert "/v5 is past the limit of 4" in refusal(scan, counts_from="v5")
    assert "/a is its own source" in refusal(scan, counts_from="a")


def test_blank_flats_and_darks_among_others_are_left_out(scan, expected):
    exchange(scan, flats=np.insert(FLATS[:2], 1, 0, 0), darks=np.insert(DARKS, 0, 0, 0))
    assert_array_equal(image(scan), expected)
    assert found(scan)["flats"].startswith("2 x")


def test_an_unwritten_angle_is_not_zero(scan):
    with h5py.File(exchange(scan, theta=None), "a") as file:
        theta = file.create_dataset("exchange/theta", (VIEWS,), "f8", chunks=(5,))
        theta[:10], theta[15:] = DEGREES[:10], DEGREES[15:]
    assert "angle of view 10" in refusal(scan)


def test_another_scan_never_gives_its_views_for_flats_that_it_has(scan):
    constant = image(exchange(scan, flats=None), flats_from=FLAT)
    other = exchange(scan.with_name("other.h5"), flats=0 * FLATS[:1])
    assert "its 30 views are taken" in warnings(scan, flats_from=other)
    with h5py.File(other, "a") as file:
        file["process/acquisition/flat_fields/flat_field_value"] = [FLAT]
    assert_array_equal(image(scan, flats_from=other), constant)
    with h5py.File(exchange(other, flats=None), "a") as file:
        file["exchange/data_white"] = h5py.ExternalLink("lost.h5", "d")
    assert "lost.h5 does not exist" in refusal(scan, flats_from=other)


@pytest.mark.parametrize("per_view", [True, False])
@pytest.mark.parametrize("keys_grow", [True, False])
def test_a_dead_writers_views_get_their_own_angles_from_a_list(scan, per_view, keys_grow):
    frames, keys, angles = keyed()
    with h5py.File(scan.with_name("open.h5"), "w", libver="latest") as file:
        file["entry/definition"] = "NXtomo"
        detector = file.create_group("entry/instrument/detector")
        detector.create_dataset("data", data=frames[:VIEWS], maxshape=(None, ROWS, CHANNELS))
        growing = {"data": keys[:VIEWS], "maxshape": (None,)} if keys_grow else {"data": keys}
        detector.create_dataset("image_key", **growing)
        file.swmr_mode = True
        file.flush()
        shutil.copy(file.filename, scan)
    np.savetxt(scan.with_name("a.txt"), DEGREES if per_view else angles, header="deg")
    listed = found(scan, angles_from=scan.with_name("a.txt"))["angles"]
    assert listed.startswith("25 between 0 and 144 degrees")


def with_raw_files(scan, counts=COUNTS):
    """Counts in two raw files that part within a number, and angles in a third."""
    scan.parent.mkdir(exist_ok=True)
    stored = counts.astype(">u2").tobytes()
    scan.with_name("a.raw").write_bytes(b"header" + stored[:1001])
    scan.with_name("b.raw").write_bytes(stored[1001:])
    DEGREES.astype("f4").tofile(scan.with_name("theta.raw"))
    with h5py.File(exchange(scan, data=None, theta=None), "a") as file:
        parts = [("a.raw", 6, 1001), ("./b.raw", 0, h5py.h5f.UNLIMITED)]
        file.create_dataset("exchange/data", counts.shape, ">u2", external=parts)
        file.create_dataset("exchange/theta", (VIEWS,), "f4", external=[("theta.raw", 0, 120)])
    return scan


def run_in(folder, scan, output="out.h5", status=0):
    return run("reconstruct", scan, "-o", output, *flags(PLAIN), cwd=folder, status=status)


def test_raw_files_are_read_beside_their_scan_and_never_in_the_working_folder(scan, expected):
    with_raw_files(scan, COUNTS[::-1])
    inner = with_raw_files(scan.parent / "inner" / "scan.h5")
    run_in(scan.parent, "inner/scan.h5")
    assert_array_equal(read_volume(scan.with_name("out.h5")), expected)
    inner.with_name("b.raw").write_bytes(bytes(50))
    assert "b.raw is cut short" in run_in(scan.parent, "inner/scan.h5", status=1).stderr
    inner.with_name("b.raw").unlink()
    assert "b.raw does not exist" in run_in(scan.parent, "inner/scan.h5", status=1).stderr


@pytest.mark.parametrize("name", ["a.raw", "b.raw", "theta.raw"])
def test_no_output_replaces_a_raw_file(scan, name):
    before = with_raw_files(scan).with_name(name).read_bytes()
    assert "replace the input" in run_in(scan.parent, scan, name, status=1).stderr
    assert scan.with_name(name).read_bytes() == before


@pytest.mark.parametrize(("name", "is_guess"), [("x/y/part.h5", False), ("old/part.h5", True)])
def test_a_link_that_was_spelled_from_another_folder_is_followed(
    tmp_path, expected, name, is_guess
):
    scan = tmp_path / "x" / "y" / "scan.h5"
    scan.parent.mkdir(parents=True)
    source(scan, "part.h5", COUNTS)
    with h5py.File(exchange(scan, data=None), "a") as file:
        file["exchange/data"] = h5py.ExternalLink(name, "d")
    assert_array_equal(image(scan), expected)
    assert ("read in its place" in warnings(scan)) == is_guess


def within_a_gigabyte(*args):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))

    return run(*args, status=None, preexec_fn=limit)


@pytest.mark.parametrize("piece", [b"7\n", b"7,", b"7 "])
def test_a_list_of_too_many_values_names_the_limit(scan, piece):
    path = scan.with_name("long.txt")
    path.write_bytes(piece * (30 << 20))
    output = scan.with_name("out.h5")
    done = within_a_gigabyte("reconstruct", exchange(scan), "-o", output, "--angles-from", path)
    path.unlink()
    assert done.returncode == 1
    assert "limit of 4194304 values" in done.stderr


def test_claims_of_a_small_file_do_not_exhaust_the_memory(scan):
    with h5py.File(exchange(scan), "a") as file:
        file.create_dataset("defaults/HDF5FrameLocation", (1 << 27,), "S1", chunks=True)
        file.create_dataset("wide", (64, 2048, 2048), "u2", chunks=True)
        layout = h5py.VirtualLayout((128, 4096, 4096), "u2")
        layout[::2, ::2, ::2] = h5py.VirtualSource(file["wide"])
        file.create_virtual_dataset("sieve", layout)
    assert within_a_gigabyte("inspect", scan).returncode == 0
    done = within_a_gigabyte("inspect", scan, "--counts-from", "sieve")
    # HDF5 itself runs short as it opens this one, which must be a refusal and no abort.
    assert done.returncode == 0 and "missing: 'counts-from'" in done.stdout
    exchange(scan, theta=None, maxshape=(1 << 40, ROWS, CHANNELS))
    options = ["--follow", "--timeout=0.2", "--angle-range=0,180"]
    done = within_a_gigabyte("reconstruct", scan, "-o", scan.with_name("out.h5"), *options)
    assert done.returncode == 1
    assert "1 to 1048576 views" in done.stderr
