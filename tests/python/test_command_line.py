"""The command's conduct: its statuses, its messages and the files that it leaves."""

import json
import os
import pty
import resource
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
import tifffile
from matplotlib.image import imread

from support import command, flags, read_volume, reconstruct, relative_error, run

ENDLESS = ["--iterations", "100000000", "--tolerance", "0"]


@pytest.fixture
def scan(tmp_path):
    run("simulate", tmp_path / "scan.h5", "--channels", 48, "--views", 40, "--rows", 3)
    return tmp_path / "scan.h5"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize(
    "args, said",
    [
        ("", "Usage"),
        ("reconstruct absent.h5", "--output"),
        ("reconstruct absent.h5 -o v.h5 --colour red", "--colour"),
        ("reconstruct absent.h5 -o v.h5 --beta -1", "beta"),
        ("reconstruct absent.h5 -o v.h5 --solver art", "icd"),
        ("reconstruct absent.h5 -o v.h5 --rows 4:2", "rows"),
        ("reconstruct absent.h5 -o v.h5 --timeout 5", "--follow"),
        ("reconstruct absent.h5 -o v.h5 --preview ./v.h5", "both name"),
        ("reconstruct scan.h5 -o v.h5 --geometry fan-flat", "source-distance"),
    ],
)
def test_wrong_usage_has_status_2_and_names_the_fault(scan, args, said):
    done = run(*args.split(), status=2, cwd=scan.parent)
    assert said in done.stderr and not done.stdout and names(scan.parent) == ["scan.h5"]


@pytest.mark.parametrize(
    "args, said",
    [
        ("reconstruct absent.h5 -o v.h5", "absent.h5"),
        ("inspect absent.h5", "absent.h5"),
        ("reconstruct scan.h5 -o nowhere/v.h5", "nowhere"),
        ("reconstruct scan.h5 -o v.h5 --preview nowhere/p.png", "nowhere"),
        ("reconstruct scan.h5 -o .", "folder"),
        ("reconstruct scan.h5 -o v.h5 --start scan.h5", "/entry/data/data"),
        ("reconstruct scan.h5 -o v.h5 --restore scan.h5", "not a tomostep checkpoint"),
        ("reconstruct scan.h5 -o v.h5 --memory 1M", "'memory' allows 1.0 MB"),
        ("optical scan.h5 -o v.h5", "tomostep reconstruct"),
    ],
)
def test_a_failure_has_status_1_and_leaves_nothing(scan, args, said):
    done = run(*args.split(), status=1, cwd=scan.parent)
    assert said in done.stderr and not done.stdout and names(scan.parent) == ["scan.h5"]


@pytest.mark.parametrize("flag", ["-o", "--preview", "--checkpoint"])
@pytest.mark.parametrize("name", ["scan.h5", "sub/../scan.h5", "soft.h5", "hard.h5"])
def test_no_spelling_of_the_input_is_written_over(scan, flag, name):
    (scan.parent / "sub").mkdir()
    (scan.parent / "soft.h5").symlink_to(scan)
    (scan.parent / "hard.h5").hardlink_to(scan)
    before = scan.read_bytes()
    done = run("reconstruct", scan, "-o", "v.h5", flag, name, status=1, cwd=scan.parent)
    assert "would replace the input" in done.stderr and scan.read_bytes() == before


def test_a_file_that_the_input_links_to_is_not_written_over(scan):
    with h5py.File(scan.parent / "master.h5", "w") as file:
        file["exchange"] = h5py.ExternalLink("scan.h5", "exchange")
    done = run("reconstruct", scan.parent / "master.h5", "-o", scan, status=1)
    assert "would replace the input" in done.stderr


def test_a_special_file_is_not_replaced(scan):
    os.mkfifo(scan.parent / "pipe")
    assert "regular" in run("reconstruct", scan, "-o", scan.parent / "pipe", status=1).stderr


@pytest.mark.parametrize("name", ["v.h5", "v.tif"])
@pytest.mark.parametrize("room", [0, 100, 5000, 20_000])
def test_a_write_that_fails_leaves_the_old_output(scan, name, room):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    output = scan.parent / name
    output.write_text("old")
    done = run("reconstruct", scan, "-o", output, status=1, preexec_fn=limit)
    assert f"cannot write {output}: File too large" in done.stderr
    assert output.read_text() == "old" and names(scan.parent) == ["scan.h5", name]


def test_the_volume_is_nexus_and_its_recorded_options_make_it_again(scan):
    volume, figures = reconstruct(scan, scan.parent / "v.h5", "--positivity", "off", rows="1:3")
    with h5py.File(scan.parent / "v.h5") as file:
        entry = file[file.attrs["default"]]
        data = entry[entry.attrs["default"]]
        assert (entry.attrs["NX_class"], data.attrs["NX_class"]) == ("NXentry", "NXdata")
        image = data[data.attrs["signal"]]
        assert (image.dtype, image.shape, image.attrs["units"]) == ("f4", (2, 48, 48), "1/cm")
        z, y, x = (data[name][:] / (20.48 / 48) for name in data.attrs["axes"])
        np.testing.assert_allclose([x, -y], [np.arange(48) - 23.5] * 2, atol=1e-6)
        np.testing.assert_allclose(z, [0, 1], atol=1e-6)
        assert entry["reconstruction/results/cost"][()] == figures["cost"][-1]
        fields = entry["reconstruction/parameters"].items()
        recorded = {k: v.asstr()[()] if v.dtype == object else v[()] for k, v in fields}
    assert recorded.pop("raw_file") == str(scan) and recorded["positivity"] == "off"
    assert {name.replace("_", "-") for name in recorded} == set(figures["options"])
    assert (reconstruct(scan, scan.parent / "again.h5", **recorded)[0] == volume).all()


def test_json_is_alone_on_standard_output_and_the_choices_are_said(scan):
    args = ["--json", "--iterations", 3, "--tolerance", 0]
    done = run("reconstruct", "--rings", scan, "-o", scan.parent / "v.h5", *args)
    figures = json.loads(done.stdout)
    assert figures["iterations"] == 3 and figures["status"] == "iteration limit"
    assert [len(figures[name]) for name in ("cost", "work", "times", "change")] == [3] * 4
    assert figures["initial_cost"] > figures["cost"][-1]
    assert figures["seconds"] > figures["times"][-1] > figures["times"][0]
    assert figures["center"] == pytest.approx(23.5, abs=0.3) and figures["options"]["rings"] == "on"
    assert f"solver {figures['solver']}, likelihood {figures['likelihood']}" in done.stderr


def test_tiff_and_preview_show_the_same_volume(scan):
    volume, _ = reconstruct(scan, scan.parent / "v.h5", height=40)
    run("reconstruct", scan, "-o", "v.TIFF", "--height", 40, cwd=scan.parent)
    with tifffile.TiffFile(scan.parent / "v.TIFF") as file:
        assert (file.asarray() == volume).all() and "\nheight=40\n" in file.pages[0].description
    middle = ["--height=40", "--crop-slices=1:2", "--preview=p.png"]
    run("reconstruct", scan, "-o", "v.TIFF", *middle, cwd=scan.parent)
    picture = imread(scan.parent / "p.png")
    assert np.corrcoef(picture.ravel(), volume[1].ravel())[0, 1] > 0.999
    assert (picture.min(), picture.max()) == (0, 1)


@pytest.mark.parametrize("name", ["first.h5", "first.tif"])
def test_a_run_starts_from_a_saved_volume(scan, name):
    first = json.loads(run("reconstruct", scan, "-o", scan.parent / name, "--json").stdout)
    _, second = reconstruct(scan, scan.parent / "v.h5", start=scan.parent / name)
    assert second["initial_cost"] == pytest.approx(first["cost"][-1], rel=1e-4)
    args = ["-o", "v.h5", "--start", name, "--size", 32]
    assert "3 x 48 x 48" in run("reconstruct", scan, *args, status=1, cwd=scan.parent).stderr


def test_ctrl_c_stops_early_and_still_writes_the_image(scan):
    output, preview = scan.parent / "v.h5", scan.parent / "p.png"
    args = command("reconstruct", scan, "-o", output, "--preview", preview, "--json", *ENDLESS)
    with subprocess.Popen(args, stdout=subprocess.PIPE) as process:
        try:
            wait_for(preview.exists)
            process.send_signal(signal.SIGINT)
            figures = json.loads(process.communicate(timeout=30)[0])
        finally:
            process.kill()
    assert process.returncode == 0 and figures["status"] == "interrupted"
    with h5py.File(scan) as file:
        assert relative_error(read_volume(output), file["simulation/truth"][:]) < 0.3
    assert "interrupted" in run("inspect", output).stdout


def test_a_terminal_gets_a_bar_and_a_quiet_run_says_nothing(scan):
    args = ["reconstruct", scan, "-o", scan.parent / "v.h5", "--iterations", 2]
    screen, terminal = pty.openpty()
    subprocess.run(command(*args), stderr=terminal, env={"TERM": "xterm"}, check=True, timeout=60)
    assert b"00:00:00 [" in os.read(screen, 1 << 16)
    os.close(screen)
    os.close(terminal)
    said = run(*args, "-q").stderr.splitlines()
    assert all(line.startswith(("warning", "  to mend it")) for line in said)


def test_inspect_tells_what_reconstruct_then_does(scan):
    assumed = json.loads(run("inspect", scan, "--json", "--sharpness", 1).stdout)["assumed"]
    _, figures = reconstruct(scan, scan.parent / "v.h5", sharpness=1)
    for name in ("center", "gain", "beta"):
        assert float(assumed[name].split()[0]) == pytest.approx(figures[name], rel=1e-4)
    assert assumed["likelihood"] == figures["likelihood"] and assumed["memory"].endswith("B")


def test_each_command_lists_its_own_options():
    transmission, optical = (run(name, "--help").stdout for name in ("reconstruct", "optical"))
    assert "--center" in transmission and "--center" not in optical
    assert "--scattering" in optical and "--scattering" not in transmission


@pytest.mark.parametrize("scan_name, said", [("absent.h5", "absent.h5"), ("empty.h5", "no view")])
def test_following_gives_up_when_nothing_comes(scan, scan_name, said):
    with h5py.File(scan.parent / "empty.h5", "w") as file:
        file.create_dataset("exchange/data", (10, 2, 16), "u2", chunks=(1, 2, 16))
        file["exchange/theta"] = np.arange(10) * 18.0
    args = [scan_name, "-o", "v.h5", "--follow", "--timeout", 0.2]
    assert said in run("reconstruct", *args, status=1, cwd=scan.parent).stderr
    assert names(scan.parent) == ["empty.h5", "scan.h5"]


def test_following_waits_for_the_file_and_refreshes_the_preview(scan):
    late, output, preview = (scan.parent / name for name in ("late.h5", "v.h5", "p.png"))
    options = {"center": 23.5, "gain": 1, "tolerance": 1e-5}
    args = command("reconstruct", late, "-o", output, "--follow", "--preview", preview)
    with (
        subprocess.Popen(args + flags(options)) as process,
        h5py.File(scan) as whole,
        h5py.File(late, "w", libver="latest") as file,
    ):
        try:
            for name in ("geometry", "exchange/theta", "exchange/data_white"):
                whole.copy(name, file, name)
            counts = whole["exchange/data"]
            frames = file.create_dataset("exchange/data", counts.shape, "u2", chunks=(1, 3, 48))
            file.swmr_mode = True
            wait_for(preview.exists)
            blank = preview.read_bytes()
            frames[:20] = counts[:20]
            file.flush()
            wait_for(lambda: preview.read_bytes() != blank)
            assert not output.exists()
            frames[20:] = counts[20:]
            file.close()
            assert process.wait(timeout=50) == 0
        finally:
            process.kill()
    expected, _ = reconstruct(scan, scan.parent / "whole.h5", **options)
    assert relative_error(read_volume(output), expected) < 0.005
