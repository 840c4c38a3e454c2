"""What a TIFF file says of its own pages is heeded, and files are ordered by their numbers."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from scans import (
    CHANNELS,
    COUNTS,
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


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return image(exchange(tmp_path_factory.mktemp("plain") / "scan.h5"))


@pytest.fixture
def scan(tmp_path):
    """Flats, darks and angles, for counts that come from TIFF."""
    return exchange(tmp_path / "scan.h5", data=None)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "counts.tif"


def image_of(scan, counts):
    return image(exchange(scan.with_name("other.h5"), counts))


def set_tag(path, name, change):
    """Rewrites the first value of a tag of each page in place."""
    contents = bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as file:
        for tag in (page.tags[name] for page in file.pages):
            struct.pack_into("<" + tag.dataformat[-1], contents, tag.valueoffset, change)
    path.write_bytes(contents)


@pytest.mark.parametrize("bits", [10, 12, 14])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_packed_pixels_are_read_and_saturate_at_their_depth(scan, path, bits, compression):
    counts = COUNTS.copy()
    counts[3, 1, 7] = 2**bits - 1
    digits = counts[..., None] >> np.arange(bits)[::-1] & 1
    packed = np.packbits(digits.reshape(VIEWS, ROWS, -1).astype("u1"), axis=2)
    encode = zlib.compress if compression else bytes
    strips = (encode(frame.tobytes()) for frame in packed)
    tifffile.imwrite(path, strips, shape=packed.shape, dtype="u1", compression=compression)
    set_tag(path, "BitsPerSample", bits)
    set_tag(path, "ImageWidth", CHANNELS)
    masked = np.where(counts == COUNTS, counts, np.nan)
    assert_array_equal(image(scan, counts_from=path), image_of(scan, masked))


@pytest.mark.parametrize(("dtype", "predictor"), [("u1", 2), ("u2", 2), ("i4", 2), ("f4", 3)])
def test_libtiffs_predictors_are_undone(scan, path, expected, dtype, predictor):
    first, *others = map(Image.fromarray, COUNTS.astype(dtype))
    options = {"compression": "tiff_lzw", "tiffinfo": {317: predictor}}
    first.save(path, save_all=True, append_images=others, **options)
    assert_array_equal(image(scan, counts_from=path), expected)


@pytest.mark.parametrize("code", range(2, 9))
def test_each_orientation_is_turned_upright_as_pillow_does(scan, path, expected, code):
    places = np.arange(ROWS * CHANNELS, dtype="i4")
    places = places.reshape((ROWS, CHANNELS) if code < 5 else (CHANNELS, ROWS))
    picture = Image.fromarray(places)
    picture.getexif()[274] = code
    upright = np.array(ImageOps.exif_transpose(picture))
    stored = COUNTS.reshape(VIEWS, -1)[:, np.argsort(upright.ravel())[places]]
    for storage in [{}, {"compression": "zlib", "tile": (16, 16), "predictor": True}]:
        tifffile.imwrite(path, stored, extratags=[(274, "H", 1, code, False)], **storage)
        assert_array_equal(image(scan, counts_from=path), expected)
    assert_allclose(image(scan, counts_from=path, rows="1:3"), expected[1:3], atol=1e-7)


def test_thumbnails_are_skipped_wherever_they_are(scan, path, expected):
    with tifffile.TiffWriter(path) as writer:
        writer.write(np.zeros((8, 8, 3), "u1"), subfiletype=1, metadata=None)
        for frame in COUNTS:
            writer.write(frame, metadata=None)
            writer.write(frame, subfiletype=1, metadata=None)
    assert_array_equal(image(scan, counts_from=path), expected)


def test_stacks_with_one_directory_are_read_whole(scan, path, expected):
    with tifffile.TiffWriter(path, byteorder=">") as writer:
        writer.write(COUNTS[:15], truncate=True)
        writer.write(COUNTS[15:], truncate=True)
    assert_array_equal(image(scan, counts_from=path), expected)
    tifffile.imwrite(path, COUNTS, truncate=True)
    path.write_bytes(path.read_bytes()[:5000])
    assert "no room for the 30 frames" in refusal(scan, counts_from=path)


def test_a_tile_that_was_never_written_gets_no_weight(scan, path):
    padded = np.pad(COUNTS, [(0, 0), (0, 16 - ROWS), (0, 48 - CHANNELS)])
    tiles = [padded[view, :, at : at + 16] for view in range(VIEWS) for at in (0, 16, 32)]
    # In the last page, since tifffile would leave the same tile out of all later ones.
    tiles[-2] = None
    masked = COUNTS.astype("f4")
    masked[-1, :, 16:32] = np.nan
    for compression in [None, "zlib"]:
        options = {"shape": COUNTS.shape, "dtype": "u2", "compression": compression}
        tifffile.imwrite(path, iter(tiles), tile=(16, 16), **options)
        assert_array_equal(image(scan, counts_from=path), image_of(scan, masked))


def test_a_strip_that_is_too_short_is_not_filled_up_with_what_follows(scan, path):
    tifffile.imwrite(path, COUNTS)
    set_tag(path, "StripByteCounts", 100)
    assert "100 bytes for 430" in refusal(scan, counts_from=path)


def test_a_straight_calibration_of_imagej_is_applied_and_another_is_named(scan, path, expected):
    line = {"cf": 0, "c0": -500.0, "c1": 0.5, "unit": "@m"}
    tifffile.imwrite(path, 2 * COUNTS + 1000, imagej=True, metadata=line)
    path.write_bytes(path.read_bytes().replace(b"=@m", "=µm".encode("latin-1")))
    assert_array_equal(image(scan, counts_from=path), expected)
    tifffile.imwrite(path, COUNTS, imagej=True, metadata=line | {"cf": 4})
    assert "not a straight line" in warnings(scan, counts_from=path)


@pytest.mark.parametrize("kind", [{"imagej": True}, {"ome": True}, {}])
def test_pages_along_two_axes_are_not_one_scan_in_silence(scan, path, kind):
    frames = COUNTS.reshape(6, 5, ROWS, CHANNELS)
    tifffile.imwrite(path, frames, metadata={"axes": "ZCYX"}, **kind)
    assert "channels=5" in refusal(scan, counts_from=path)
    tifffile.imwrite(path, frames, metadata={"axes": "TZYX"}, **kind)
    assert "as one stack of 30" in warnings(scan, counts_from=path)
    tifffile.imwrite(path, COUNTS, **kind)
    assert "counts.tif" not in warnings(scan, counts_from=path)


def test_several_series_are_not_one_scan_in_silence(scan, path):
    for ome, report, words in [(True, refusal, "(left, right)"), (False, warnings, "2 series")]:
        with tifffile.TiffWriter(path, ome=ome) as writer:
            writer.write(COUNTS[:20], metadata={"axes": "ZYX", "Name": "left"})
            writer.write(COUNTS[20:], metadata={"axes": "ZYX", "Name": "right"})
        assert words in report(scan, counts_from=path)


def test_ome_may_list_its_planes_in_another_order_than_the_pages(scan, path, expected):
    order = np.random.default_rng(4).permutation(VIEWS)
    runs = "".join(f'<TiffData IFD="{page}" FirstZ="{z}"/>' for page, z in enumerate(order))
    text = f'<OME><Image><Pixels SizeZ="{VIEWS}">{runs}</Pixels></Image></OME>'
    tifffile.imwrite(path, COUNTS[order], description=text, metadata=None)
    assert_array_equal(image(scan, counts_from=path), expected)


def test_three_frames_that_tifffile_took_for_colors_are_frames(tmp_path, path, expected):
    scan = exchange(tmp_path / "scan.h5", flats=None)
    colors = {"photometric": "rgb", "planarconfig": "separate"}
    for storage in [{}, {"tile": (16, 16), "compression": "zlib"}]:
        tifffile.imwrite(path, FLATS, **colors, **storage)
        assert_array_equal(image(scan, flats_from=path), expected)
    tifffile.imwrite(path, FLATS, metadata=None, **colors)
    assert "minisblack" in refusal(scan, flats_from=path)


def test_files_named_by_their_angles_are_in_order_and_a_gap_is_noticed(scan, expected):
    folder = scan.with_name("views")
    folder.mkdir()
    for angle, frame in zip(DEGREES / 16 - 3, COUNTS, strict=True):
        tifffile.imwrite(folder / f"at_{angle:g}.tif", frame)
    assert_array_equal(image(scan, counts_from=folder), expected)
    assert "jump" not in warnings(scan, counts_from=folder)
    (folder / "at_0.75.tif").unlink()
    assert "at_0.375.tif to at_1.125.tif" in warnings(folder, angle_range="0,180")
    assert found(folder / "at_-?.t*")["views"] == "1"
