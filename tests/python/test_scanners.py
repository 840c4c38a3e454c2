"""A scanner's own file or folder needs no options, and is read as people save it."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import vendors
from scans import found
from support import reconstruct, reference, relative_error, run, shared

ROWS, CHANNELS, CENTER = 24, 40, 20.8
BALLS = [(0, 0, 0, 14, 8, 0.03), (6, 3, 2, 4, 4, 0.08), (-5, 4, -3, 3, 3, -0.03)]
WRITERS = [vendors.nikon, vendors.skyscan, vendors.zeiss]


def simulated(views=60, step=6.0, shifts=None, **orbit):
    """A voxel of the balls is one channel at the axis, and half a millimeter."""
    cone = reference("cone")
    angles = np.radians(np.arange(views) * step)
    poses = cone.vectors(angles, ROWS, CHANNELS, 80, 200, 2.5, **{"center": CENTER} | orbit)
    if shifts is not None:
        poses[:, 1] -= np.einsum("vi,vij->vj", shifts, poses[:, 2:])
    photons = 5e4 * np.exp(-cone.project(BALLS, poses, ROWS, CHANNELS))
    return vendors.Scan(np.random.default_rng(4).poisson(photons) / 5e4, step, 40, 100, 1.25)


@pytest.fixture(scope="module")
def scan():
    return simulated()


def solve(path, **options):
    output = (path if path.is_dir() else path.parent) / "volume.h5"
    return reconstruct(path, output, **{"iterations": 6, "threads": 2} | options)


def error_of(volume):
    """From the truth, or from its mirror image across the rows of a slice."""
    truth = 2 * reference("cone").draw(BALLS, volume.shape[1], len(volume))
    return min(relative_error(volume, it) for it in (truth, truth[:, ::-1]))


@pytest.fixture(scope="module")
def least_error(scan, tmp_path_factory):
    """When every number is given."""
    path = vendors.exchange(tmp_path_factory.mktemp("given"), scan)
    error = error_of(solve(path, center=CENTER, **scan.options)[0])
    assert error < 0.15
    return error


def refusal(path):
    done = run("reconstruct", path, "-o", path.with_name("volume.h5"), status=1)
    assert not path.with_name("volume.h5").exists()
    return done.stderr


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("write", WRITERS)
def test_a_folder_needs_no_options_whichever_way_it_turns(tmp_path, scan, least_error, write, sign):
    write(tmp_path, replace(scan, step=sign * scan.step))
    volume, summary = solve(tmp_path)
    assert summary["center"] == pytest.approx(CENTER, abs=0.3)
    assert error_of(volume) < 1.1 * least_error
    assert summary["findings"] == []
    with h5py.File(tmp_path / "volume.h5") as file:
        assert np.diff(file["entry/data/z"]) == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_short_scan_needs_no_options(tmp_path, least_error, sign):
    scan = simulated(views=56, step=4.0)
    vendors.skyscan(tmp_path, replace(scan, step=sign * scan.step))
    assert error_of(solve(tmp_path)[0]) < 1.25 * least_error


@pytest.mark.parametrize("compressed", [False, True])
def test_rtk_needs_no_options_by_any_of_its_names(tmp_path, scan, least_error, compressed):
    image = vendors.rtk(tmp_path, scan, compressed, CENTER)
    volume = solve(image)[0]
    assert error_of(volume) < 1.1 * least_error
    for path in (tmp_path, tmp_path / "geometry.xml"):
        assert_allclose(solve(path)[0], volume)
    (tmp_path / "elsewhere").mkdir()
    moved = (tmp_path / "geometry.xml").rename(tmp_path / "elsewhere/orbit")
    assert_allclose(solve(image, vectors_from=moved)[0], volume)


def test_binning_keeps_the_geometry_that_a_file_records(tmp_path):
    scan = simulated(center_row=13.5)
    folders = [tmp_path / name for name in ("given", "skyscan")]
    [folder.mkdir() for folder in folders]
    binned = {"bin": 3, "center": (CENTER + 0.5) / 3 - 0.5, "direction": "forward"}
    given = scan.options | {"channel_size": 3.75, "center_row": 14 / 3 - 0.5}
    wanted = solve(vendors.exchange(folders[0], scan), **binned, **given)[0]
    log = vendors.skyscan(folders[1], scan, {"Optical Axis (line)": 14})
    assert relative_error(solve(log, **binned)[0], wanted) < 0.01
    assert relative_error(solve(log, **binned, flip="rows")[0][::-1], wanted) < 0.01


def test_binning_keeps_rtk_s_geometry(tmp_path, scan):
    given = scan.options | {"channel_size": 3.75, "center": (CENTER + 0.5) / 3 - 0.5}
    common = {"bin": 3, "solver": "fbp", "size": 13}
    image = vendors.rtk(tmp_path, scan, center=CENTER)
    wanted = solve(image, vectors_from="none", angle_range="0,360", **common, **given)[0]
    assert relative_error(solve(image, **common)[0], wanted) < 0.01


def test_recorded_shifts_are_applied(tmp_path, least_error):
    shifts = np.random.default_rng(2).uniform(-2, 2, (60, 2))
    scan = simulated(shifts=shifts)
    corrections = {
        f"Alignment/{axis}-Shifts": -it.astype("<f4")
        for axis, it in zip("XY", shifts.T, strict=True)
    }
    series = vendors.zeiss(tmp_path, scan, corrections)
    assert error_of(solve(series)[0]) < 1.1 * least_error
    assert error_of(solve(series, shifts_from="none", center=CENTER)[0]) > 1.5 * least_error
    log = vendors.skyscan(tmp_path, scan)
    for sign in (2, -2):
        rows = [f"{view}, {sign * x:.2f}, {sign * y:.2f}" for view, (x, y) in enumerate(shifts)]
        (tmp_path / "bone_2_TS.csv").write_text("\n".join(["Method", "Ref", "line,X,Y", *rows]))
        assert error_of(solve(log)[0]) < 1.1 * least_error


@pytest.mark.parametrize("write", WRITERS[:2])
@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_settings_are_read_as_people_save_them(tmp_path, scan, write, encoding):
    path = write(tmp_path, scan)
    plain = found(path)
    text = path.read_text().upper().replace(".", ",").replace("=", " \t= ").replace("\n", " \r")
    path.write_bytes(f"; größer\r{text}".encode(encoding))
    assert found(path) == plain


def test_keys_that_disagree_with_the_frames_are_named_beside_them(tmp_path, scan):
    path = vendors.nikon(tmp_path, scan, DetectorPixelsX=80, DetectorPixelsY=48)
    messages = run("inspect", path).stderr
    assert "DetectorPixelsX=80" in messages
    assert "24 rows of 40 pixels" in messages
    assert found(path)["channel size"].startswith("2.5 mm")
    message = refusal(vendors.nikon(tmp_path, scan, Projections=64))
    assert "Projections=64" in message
    assert "60 views" in message
    assert "SrcToObject=far" in refusal(vendors.nikon(tmp_path, scan, SrcToObject="far"))
    message = refusal(vendors.skyscan(tmp_path, scan, {"Number Of Files": 61}))
    assert "Number Of Files=61" in message
    assert "60 views" in message
    message = refusal(vendors.zeiss(tmp_path, scan, {"ImageInfo/ImageWidth": np.uint32(41)}))
    assert "ImageWidth=41" in message
    assert "1920 bytes" in message
    assert "several scans" in refusal(tmp_path)


def test_a_damaged_file_is_refused_and_a_missing_image_is_no_view(tmp_path, scan):
    for path in (vendors.zeiss(tmp_path, scan), vendors.rtk(tmp_path, scan, compressed=True)):
        whole = path.read_bytes()
        for length in (600, len(whole) // 2):
            path.write_bytes(whole[:length])
            assert path.name in refusal(path)
    assert found(vendors.zeiss(tmp_path, scan, {"ImageData1/Image7": None}))["views"] == "59"


@pytest.mark.parametrize("write", [*WRITERS, vendors.rtk])
def test_no_output_replaces_a_scanner_s_file(tmp_path, scan, write):
    path = write(tmp_path, scan)
    before = path.read_bytes()
    assert run("reconstruct", tmp_path, "-o", path, status=None).returncode > 0
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        (
            "nikon/settings.xtekct",
            {
                "source distance": "76.7192516326904",
                "detector distance": "1127.464",
                "channel size": "0.2 mm",
                "white level": "60000",
                "angles": "3142 between 5.847 and 365.733",
            },
        ),
        (
            "skyscan/17_01_2024_P2_B2_CONTROL.log",
            {
                "source distance": "95.7305",
                "detector distance": "172.31482",
                "channel size": "0.009 mm",
                "stated size": "2688 rows of 4032",
                "angles": "22 between 0 and 336",
            },
        ),
        ("rtk/two_views.xml", {"stated views": "2", "first view": "at 271.84726 degrees"}),
    ],
)
def test_real_files_give_their_numbers(name, lines):
    seen = found(shared(f"data/scanners/{name}"))
    assert {label: seen[label][: len(start)] for label, start in lines.items()} == lines
