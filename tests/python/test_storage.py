"""The same counts give the same image, however they are stored; damage gives errors."""

import itertools
import resource
import struct

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from scans import (
    CHANNELS,
    COUNTS,
    DARKS,
    DEGREES,
    FLATS,
    ROWS,
    VIEWS,
    exchange,
    found,
    image,
    refusal,
    warnings,
)
from support import run

FILTERS = {
    "gzip": {"compression": "gzip"},
    "gzip-shuffle-checksum": {"compression": "gzip", "shuffle": True, "fletcher32": True},
    "lzf": {"compression": "lzf", "shuffle": True},
    "lz4": hdf5plugin.LZ4(),
    "lz4-small-blocks": hdf5plugin.LZ4(nbytes=200),
    "zstandard": hdf5plugin.Zstd(),
    "bitshuffle": hdf5plugin.Bitshuffle(cname="none"),
    "bitshuffle-lz4": hdf5plugin.Bitshuffle(cname="lz4"),
    "bitshuffle-zstd-small-blocks": hdf5plugin.Bitshuffle(nelems=64, cname="zstd"),
    "scale-offset": {"scaleoffset": 0},
} | {
    f"blosc-{codec}": hdf5plugin.Blosc(cname=codec, shuffle=index % 3)
    for index, codec in enumerate(["blosclz", "lz4", "lz4hc", "snappy", "zlib", "zstd"])
}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    volume = image(exchange(tmp_path_factory.mktemp("plain") / "scan.h5"))
    # The large disc's density, away from the small one: the baseline itself is right.
    assert volume[0, 20:27, 14:21].mean() == pytest.approx(0.03, rel=0.05)
    return volume


@pytest.fixture
def scan(tmp_path):
    return tmp_path / "scan.h5"


@pytest.mark.parametrize("name", FILTERS)
def test_every_filter_gives_the_same_image(scan, expected, name):
    for chunks, dtype in [((1, ROWS, CHANNELS), "u2"), ((VIEWS, 2, 37), "i4")]:
        exchange(scan, chunks=chunks, dtype=dtype, **FILTERS[name])
        assert_array_equal(image(scan), expected)


@pytest.mark.parametrize("kind", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"])
def test_every_type_and_byte_order_gives_the_same_image(scan, expected, kind):
    for order in "<>":
        assert_array_equal(image(exchange(scan, dtype=order + kind)), expected)


def test_a_rare_type_is_read_through_a_filter_that_hdf5_lacks(scan, expected):
    exchange(scan, dtype="f2", **hdf5plugin.Bitshuffle(cname="lz4"))
    assert_array_equal(image(scan), expected)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize(
    "maxshape", [None, (VIEWS, None, CHANNELS), (None, None, 99), (None, 9, 99), (40, 9, 99)]
)
def test_every_index_of_chunks_gives_the_same_image(scan, expected, libver, maxshape):
    for chunks, filters in [((7, 2, 16), {}), ((4, 3, 43), FILTERS["lzf"]), (COUNTS.shape, {})]:
        exchange(scan, libver=libver, chunks=chunks, maxshape=maxshape, **filters)
        assert_array_equal(image(scan), expected)


def test_some_rows_of_a_file_are_those_rows_of_its_image(scan, expected):
    for storage in [{}, {"chunks": (4, 2, 16)}, {"chunks": (4, 2, 16), "compression": "gzip"}]:
        assert_allclose(image(exchange(scan, **storage), rows="1:4"), expected[1:4], atol=1e-7)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_every_order_of_axes_gives_the_same_image(scan, expected, order):
    exchange(scan, COUNTS.transpose(order), chunks=True, compression="gzip")
    with h5py.File(scan, "a") as file:
        file["exchange/data"].attrs["axes"] = ":".join(["theta", "y", "x"][axis] for axis in order)
    assert_array_equal(image(scan), expected)
    exchange(scan, *(stack.transpose(order) for stack in (COUNTS, FLATS, DARKS)))
    axes = ",".join(["view", "row", "channel"][axis] for axis in order)
    assert_array_equal(image(scan, axes=axes), expected)


def test_a_scan_larger_than_one_read_is_put_together_in_order(scan):
    counts = np.random.default_rng(3).integers(60, 120, (VIEWS, 9, 2200), "u2")
    options = {"flats_from": 120, "center": 1100, "size": 8, "rows": "2:7"}
    by_hdf5 = image(exchange(scan, counts, None, None, scaleoffset=0), **options)
    for order, axes in [((0, 1, 2), "view,row,channel"), ((2, 0, 1), "channel,view,row")]:
        exchange(scan, counts.transpose(order), None, None)
        assert_array_equal(image(scan, axes=axes, **options), by_hdf5)


def test_sinograms_single_frames_and_spare_axes_are_understood(scan, expected):
    exchange(scan, COUNTS[:, None], FLATS[0], DARKS[None])
    assert_array_equal(image(scan), expected)
    exchange(scan, COUNTS[:, 2], FLATS[:, 2], DARKS[0, 2])
    assert_allclose(image(scan)[0], expected[2], atol=1e-7)


def test_views_along_another_axis_get_a_hint(scan):
    stacks = (COUNTS.transpose(1, 0, 2), None, None)
    assert "axes" in refusal(exchange(scan, *stacks))


def virtual(scan, parts, shape=COUNTS.shape, **storage):
    """A scan whose counts are a virtual dataset, with each index's part in a file of its own."""
    exchange(scan, data=None)
    layout = h5py.VirtualLayout(shape, "u2")
    for number, (index, values) in enumerate(parts):
        with h5py.File(scan.parent / f"part{number}.h5", "w") as file:
            file.create_dataset("frames", data=values, **storage)
        layout[index] = h5py.VirtualSource(f"part{number}.h5", "frames", values.shape)
    with h5py.File(scan, "a") as file:
        file["exchange"].create_virtual_dataset("data", layout)
    return scan


@pytest.mark.parametrize(
    "indices",
    [
        [np.s_[:11], np.s_[11:]],
        [np.s_[0::3], np.s_[1::3], np.s_[2::3]],
        [np.s_[:, :, :20], np.s_[:, :2, 20:], np.s_[:, 2:, 20:]],
        list(range(VIEWS)),
    ],
    ids=["blocks", "interleaved", "modules", "a file for each frame"],
)
def test_virtual_datasets_give_the_same_image(scan, expected, indices):
    virtual(scan, [(index, COUNTS[index]) for index in indices], **hdf5plugin.LZ4())
    assert_array_equal(image(scan), expected)


def test_a_virtual_dataset_may_reshape_its_source(scan, expected):
    virtual(scan, [(np.s_[:], COUNTS.reshape(5, 6, ROWS, CHANNELS))], **hdf5plugin.Zstd())
    assert_array_equal(image(scan), expected)


def test_a_virtual_dataset_may_number_its_sources(scan, expected):
    block = (10, ROWS, CHANNELS)
    for number in range(3):
        with h5py.File(scan.parent / f"part{number}.h5", "w") as file:
            file["frames"] = COUNTS[10 * number :][:10]
    space = h5py.h5s.create_simple(COUNTS.shape, (h5py.h5s.UNLIMITED, ROWS, CHANNELS))
    space.select_hyperslab((0, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), (10, 1, 1), block)
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_virtual(space, b"part%b.h5", b"frames", h5py.h5s.create_simple(block))
    with h5py.File(exchange(scan, data=None), "a") as file:
        h5py.h5d.create(file["exchange"].id, b"data", h5py.h5t.NATIVE_UINT16, space, creation)
    assert_array_equal(image(scan), expected)


def test_a_missing_virtual_source_is_named(scan):
    virtual(scan, [(index, COUNTS[index]) for index in (np.s_[:11], np.s_[11:])])
    (scan.parent / "part1.h5").unlink()
    assert "part1.h5 does not exist" in refusal(scan)


def test_no_output_replaces_a_virtual_source(scan):
    virtual(scan, [(np.s_[:], COUNTS)])
    source = scan.parent / "part0.h5"
    before = source.read_bytes()
    assert run("reconstruct", scan, "-o", source, status=None).returncode in (1, 2)
    assert source.read_bytes() == before


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"chunks": (1, ROWS, CHANNELS)},
        {"chunks": (8, ROWS, CHANNELS), "compression": "gzip"},
        {"fillvalue": 999},
    ],
)
def test_frames_sized_ahead_of_the_writer_are_left_out(scan, storage):
    shorter = image(exchange(scan, COUNTS[:21], theta=DEGREES[:21]))
    with h5py.File(exchange(scan, data=None), "a") as file:
        file.create_dataset("exchange/data", COUNTS.shape, "u2", **storage)[:21] = COUNTS[:21]
    assert_array_equal(image(scan), shorter)
    assert "9 of the 30 views" in warnings(scan)


def test_a_blank_frame_among_the_views_is_not_an_opaque_object(scan, expected):
    counts = COUNTS.copy()
    counts[12] = 0
    options = {"solver": "icd", "beta": 1, "scale": 0.01, "iterations": 30, "tolerance": 0}
    without = image(
        exchange(scan, np.delete(COUNTS, 12, 0), theta=np.delete(DEGREES, 12)), **options
    )
    assert (
        np.abs(image(exchange(scan, counts), **options) - without).mean() < 0.02 * expected.mean()
    )


def test_a_dataset_that_was_never_written_is_refused(scan):
    with h5py.File(exchange(scan, data=None), "a") as file:
        file.create_dataset("exchange/data", COUNTS.shape, "u2", chunks=True)
    assert "has been written" in refusal(scan)


def test_an_unknown_filter_is_named(scan):
    assert "filter 307 (bzip2)" in refusal(exchange(scan, **hdf5plugin.BZip2()))


@pytest.mark.parametrize("name", ["gzip", "lzf", "lz4", "zstandard", "bitshuffle-lz4", "blosc-lz4"])
def test_a_damaged_chunk_is_named(scan, name):
    with h5py.File(exchange(scan, chunks=(10, ROWS, CHANNELS), **FILTERS[name]), "a") as file:
        dataset = file["exchange/data"].id
        _, stored = dataset.read_direct_chunk((10, 0, 0))
        dataset.write_direct_chunk((10, 0, 0), stored[: len(stored) // 2])
    message = refusal(scan)
    assert "damaged" in message
    assert "chunk at [10, " in message


def test_a_wrong_checksum_is_noticed(scan):
    with h5py.File(exchange(scan, chunks=COUNTS.shape, fletcher32=True)) as file:
        position = file["exchange/data"].id.get_chunk_info(0).byte_offset
    contents = bytearray(scan.read_bytes())
    contents[position + 100] ^= 1
    scan.write_bytes(contents)
    assert "checksum" in refusal(scan)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_a_file_cut_short_is_refused(scan, libver):
    whole = exchange(scan, libver=libver, compression="gzip").read_bytes()
    for length in [20, 1000, len(whole) // 2, len(whole) - 1]:
        scan.write_bytes(whole[:length])
        assert "cut short" in refusal(scan)


def test_a_file_of_another_kind_is_refused(scan):
    for contents, cause in [(b"", "is empty"), (b"1,2,3\n" * 500, "not an HDF5 file")]:
        scan.write_bytes(contents)
        assert cause in refusal(scan)
    assert "does not exist" in refusal(scan.with_name("absent.h5"))


def test_random_damage_never_crashes(scan):
    whole = np.frombuffer(exchange(scan, chunks=(4, 3, 43), **FILTERS["lz4"]).read_bytes(), "u1")
    random = np.random.default_rng(2)
    for _ in range(40):
        damaged = whole.copy()
        damaged[random.integers(0, whole.size, 12)] = random.integers(0, 256, 12)
        scan.write_bytes(damaged.tobytes())
        done = run("inspect", scan, status=None)
        assert done.returncode in (0, 1)
        assert "panic" not in done.stderr + done.stdout


def refused_within_limits(path):
    """The message of a run that has one second of processor time and 1 GB of memory."""

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
        resource.setrlimit(resource.RLIMIT_CPU, (1, 1))

    return run(
        "reconstruct", path, "-o", path.with_name("out.h5"), status=1, preexec_fn=limit
    ).stderr


@pytest.mark.parametrize(
    ("name", "shape", "chunks"),
    [
        ("data", (10**6, 10**6, 10**6), (1, 64, 64)),
        ("data", (2**20, 2**16, 2**15), None),
        ("data", (2**20 + 1, 4, 64), (1, 4, 64)),
        ("data", (10, 2, 2**15 + 1), None),
        ("data", (10**4, 2000, 2000), (1, 1, 8)),
        ("data", (1000, 1000, 2000), (1000, 1000, 2000)),
        ("data_white", (2**40, ROWS, CHANNELS), (1, ROWS, CHANNELS)),
        ("data_white", (2**23, ROWS, CHANNELS), None),
        ("theta", (2**40,), (1024,)),
    ],
)
def test_a_header_past_the_limits_is_refused_at_once(scan, name, shape, chunks):
    with h5py.File(exchange(scan), "a") as file:
        del file["exchange"][name]
        compression = chunks and "gzip"
        file["exchange"].create_dataset(name, shape, "u2", chunks=chunks, compression=compression)
    message = refused_within_limits(scan)
    assert "limit" in message or "a scan has 1 to" in message


def test_a_tiff_header_past_the_limits_is_refused_at_once(tmp_path):
    path = tmp_path / "huge.tif"
    tifffile.imwrite(path, COUNTS[0])
    with tifffile.TiffFile(path) as file:
        position = file.pages[0].tags["ImageWidth"].valueoffset
    contents = bytearray(path.read_bytes())
    struct.pack_into("<I", contents, position, 2**31)
    path.write_bytes(contents)
    assert "1 to 32768 channels" in refused_within_limits(path)


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"byteorder": ">", "rowsperstrip": 2},
        {"compression": "zlib", "predictor": True, "rowsperstrip": 2},
        {"compression": "zlib", "photometric": "miniswhite"},
        {"tile": (16, 16), "bigtiff": True},
    ],
)
def test_a_folder_of_tiffs_gives_the_same_image(tmp_path, expected, storage):
    folder = tmp_path / "tiffs"
    folder.mkdir()
    for name, stack in [("tomo", COUNTS), ("flat", FLATS), ("Dark", DARKS)]:
        for number, frame in enumerate(stack):
            tifffile.imwrite(folder / f"{name}_{number}.tif", frame, **storage)
    assert_array_equal(image(folder, angle_range="0,180"), expected)
    assert_allclose(image(folder, angle_range="0,180", rows="3:"), expected[3:], atol=1e-7)


@pytest.mark.parametrize(
    "storage", [{}, {"compression": "zlib"}, {"imagej": True, "truncate": True}]
)
def test_tiffs_of_many_pages_give_the_same_image(tmp_path, expected, storage):
    for name, stack in [("a", COUNTS), ("b", FLATS), ("c", DARKS)]:
        tifffile.imwrite(
            tmp_path / f"{name}.tif", stack.astype("f4"), photometric="minisblack", **storage
        )
    others = {"flats_from": tmp_path / "b.tif", "darks_from": tmp_path / "c*"}
    assert_array_equal(image(tmp_path / "a.tif", angle_range="0,180", **others), expected)


@pytest.mark.parametrize("compression", ["tiff_lzw", "packbits"])
def test_tiffs_from_libtiff_give_the_same_image(scan, expected, compression):
    first, *others = map(Image.fromarray, COUNTS)
    path = scan.with_name("counts.tif")
    first.save(path, save_all=True, append_images=others, compression=compression)
    assert_array_equal(image(exchange(scan, data=None), counts_from=path), expected)


def test_faults_in_a_series_of_tiffs_are_named(tmp_path):
    for number in range(5):
        tifffile.imwrite(tmp_path / f"p{number}.tif", COUNTS[number])
    pattern, last = tmp_path / "p*.tif", tmp_path / "p4.tif"
    (tmp_path / "p2.tif").rename(tmp_path / "q2.tif")
    assert "p*.tif (4), q*.tif (1)" in found(tmp_path)["counts"]
    assert "p1.tif to p3.tif" in warnings(pattern, angle_range="0,180")
    last.write_bytes(last.read_bytes()[:-50])
    assert "p4.tif is cut short" in refusal(pattern, angle_range="0,180")
    tifffile.imwrite(last, COUNTS[4, :3])
    assert "p4.tif is 3 x 43" in refusal(pattern, angle_range="0,180")
