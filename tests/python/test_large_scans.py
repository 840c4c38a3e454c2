"""Slabs within a memory bound, runs that die and resume, and MPI ranks."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
import zlib
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
import tifffile

from support import command, flags, lacking, program, read_volume, reconstruct, run

ROWS = 75
# Long enough to be caught between two slabs.
LONG = {"iterations": 30, "tolerance": 0}
# Reports the command's peak memory. A child of pytest itself would start with pytest's.
MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)"
)


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    path = tmp_path_factory.mktemp("tall") / "scan.h5"
    run("simulate", path, *flags({"phantom": "pores", "channels": 48, "views": 40, "rows": ROWS}))
    return path


@pytest.fixture(scope="module")
def whole(scan):
    return reconstruct(scan, scan.parent / "whole.h5")


def memory_for(scan, slices, **options):
    """What one piece of this many slices needs, as a refusal tells it."""
    args = flags({**options, "rows": f"0:{slices}", "overlap": 1000, "memory": 1})
    refusal = run("reconstruct", scan, "-o", scan.parent / "none.h5", *args, status=1).stderr
    return round(float(re.search(r"needs ([\d.]+) MB", refusal)[1]) * 1e6)


@pytest.fixture(scope="module")
def tight(scan):
    return memory_for(scan, 32)


def worst_slice(volume, truth):
    assert volume.shape == truth.shape
    return (np.linalg.norm(volume - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))).max()


@contextmanager
def after_first_slab(scan, output, *args, **popen):
    """A running process that has finished one slab and has others to go."""
    args = command("reconstruct", scan, "-o", output, *args)
    with subprocess.Popen(args, stderr=subprocess.PIPE, text=True, **popen) as process:
        try:
            while not (output.parent / f"{output.name}.partial" / "slab-0.done").exists():
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.001)
            process.send_signal(signal.SIGSTOP)
            yield process
        finally:
            process.kill()


def test_slabs_leave_no_seam_and_share_the_choices_of_the_whole(scan, whole, tight, tmp_path):
    volume, figures = reconstruct(scan, tmp_path / "v.h5", memory=tight, preview=tmp_path / "p.png")
    assert figures["slabs"] >= 3 and worst_slice(volume, whole[0]) < 0.005
    assert all(figures[name] == whole[1][name] for name in ("beta", "scale", "center", "gain"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["p.png", "v.h5"]


@pytest.mark.parametrize(
    "options",
    [
        {"prior": "ggmrf", "exponent": 2, "beta": 30000, "tolerance": 1e-4},
        {"slice_weight": 8},
        {"solver": "fbp"},
        {"rows": "9:70", "center": 23.5, "tilt": 0.01},
    ],
    ids=["strong prior", "tied slices", "fbp", "some tilted rows"],
)
def test_no_cost_or_geometry_leaves_a_seam(scan, tmp_path, options):
    one_piece, _ = reconstruct(scan, tmp_path / "v.h5", **options)
    memory = memory_for(scan, 48, **options)
    volume, figures = reconstruct(scan, tmp_path / "v.h5", memory=memory, **options)
    assert figures["slabs"] > 1 and worst_slice(volume, one_piece) < 0.005


def test_too_small_an_overlap_gets_a_warning(scan, tight, tmp_path):
    args = flags({"memory": tight, "overlap": 1, "slice_weight": 100, "iterations": 30})
    assert "raise 'overlap'" in run("reconstruct", scan, "-o", tmp_path / "v.h5", *args).stderr


def test_slabs_go_to_tiff_and_start_from_a_volume(scan, whole, tight, tmp_path):
    args = flags({"memory": tight, "start": scan.parent / "whole.h5", "iterations": 0})
    run("reconstruct", scan, "-o", tmp_path / "v.tif", *args)
    np.testing.assert_allclose(tifffile.imread(tmp_path / "v.tif"), whole[0], rtol=1e-6)


@pytest.mark.parametrize(("compressed", "memory"), [(False, 50e6), (True, 110e6)])
def test_the_process_stays_within_its_memory(tmp_path, compressed, memory):
    scan = tmp_path / "scan.h5"
    run("simulate", scan, "--channels", 128, "--views", 128, "--rows", 400, "--noiseless")
    if compressed:
        # Each slab uses only a part of each chunk, so the decoded chunks are kept.
        with h5py.File(scan, "r+") as file:
            counts = file.pop("exchange/data")[...].astype("f8")
            file.create_dataset("exchange/data", data=counts, chunks=(1, 400, 128), compression=1)
    args = ["-o", tmp_path / "v.h5", "--json"]
    args += flags({"memory": int(memory), "iterations": 1, "gain": 1})
    args = [sys.executable, "-c", MEASURE, *command("reconstruct", scan, *args)]
    figures, peak = subprocess.check_output(args, text=True, timeout=300).splitlines()
    assert json.loads(figures)["slabs"] >= 4 and int(peak) <= memory


@pytest.fixture(scope="module")
def unbroken(scan, tight):
    return reconstruct(scan, scan.parent / "unbroken.h5", memory=tight, **LONG)[0]


@pytest.mark.parametrize("death", ["kill", "full disk", "ctrl-c"])
def test_a_run_that_dies_goes_on_from_its_finished_slabs(scan, tight, unbroken, tmp_path, death):
    output = tmp_path / "v.h5"
    output.write_text("old")
    args = flags({"memory": tight, **LONG})
    with after_first_slab(scan, output, *args, restore_signals=False) as process:
        if death == "full disk":
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1000, 1000))
        else:
            process.send_signal(signal.SIGKILL if death == "kill" else signal.SIGINT)
        process.send_signal(signal.SIGCONT)
        said = process.communicate(timeout=60)[1]
    assert death == "kill" or (process.returncode == 1 and "--resume" in said)
    assert output.read_text() == "old"
    assert not any(h5py.is_hdf5(path) for path in (tmp_path / "v.h5.partial").iterdir())

    refusal = run("reconstruct", scan, "-o", output, *args, "--resume", "--beta", 9, status=1)
    assert "'beta' was auto, and is now 9" in refusal.stderr
    # Without a memory bound the volume would fit in one piece; the slabs must still be used.
    volume, _ = reconstruct(scan, output, "--resume", **LONG)
    assert [path.name for path in tmp_path.iterdir()] == ["v.h5"]
    assert (volume == unbroken).all()


def test_resuming_keeps_finished_slabs_and_refuses_a_changed_scan(scan, tight, tmp_path):
    output, args = tmp_path / "v.h5", flags({"memory": tight, **LONG})
    with after_first_slab(scan, output, *args):
        second = run("reconstruct", scan, "-o", output, *args, status=1)
    assert "another run is writing" in second.stderr
    other = tmp_path / "other.h5"
    run("simulate", other, *flags({"channels": 48, "views": 40, "rows": ROWS}))
    refusal = run("reconstruct", other, "-o", output, *args, "--resume", status=1)
    assert "the scan is another" in refusal.stderr

    folder = tmp_path / "v.h5.partial"
    with open(folder / "volume", "r+b") as volume:
        volume.seek(int(re.search(r"image-offset=(\d+)", (folder / "plan").read_text())[1]))
        volume.write(np.float32(42).tobytes())
    run("reconstruct", scan, "-o", output, *args, "--resume")
    assert read_volume(output)[0, 0, 0] == 42


@pytest.fixture(scope="module")
def killed(scan, tmp_path_factory):
    """A folder with a scan that has darks, and a run to TIFF that has finished some slabs."""
    folder = tmp_path_factory.mktemp("killed")
    with h5py.File(shutil.copy(scan, folder), "r+") as file:
        file["exchange/data_dark"] = np.ones((2, ROWS, 48), "u2")
    args = flags({"memory": memory_for(folder / "scan.h5", 32), **LONG})
    with after_first_slab(folder / "scan.h5", folder / "v.tif", *args):
        pass
    return folder


@pytest.fixture
def moved(killed, tmp_path):
    return shutil.copytree(killed, tmp_path / "moved", copy_function=shutil.copy)


def resume(folder, *args, status=0):
    args = [folder / "scan.h5", "-o", folder / "v.tif", "--resume", *flags(LONG), *args]
    return run("reconstruct", *args, status=status).stderr


def test_the_plan_holds_the_documented_checksum(killed):
    with h5py.File(killed / "scan.h5") as file:
        rows = file["exchange/data"][:].astype("<f4").reshape(-1, 48)
    total = sum((2 * n + 1) * zlib.crc32(row.tobytes()) for n, row in enumerate(rows)) % 2**64
    assert f"scan-counts=40x{ROWS}x48 {total:016x}" in (killed / "v.tif.partial/plan").read_text()


def test_a_scan_resumes_wherever_and_however_it_is_stored(moved):
    with h5py.File(moved / "scan.h5", "r+") as file, h5py.File(moved / "flats.h5", "w") as flats:
        counts = file.pop("exchange/data")[...].astype("f4")
        file.create_dataset("exchange/data", data=counts, chunks=(40, 1, 48), compression=1)
        flats["flats"] = file.pop("exchange/data_white")[...]
    assert "resuming with" in resume(moved, f"--flats-from={moved}/flats.h5:/flats")
    whole, _ = reconstruct(
        moved / "scan.h5", moved / "v.h5", flats_from=f"{moved}/flats.h5:/flats", **LONG
    )
    assert worst_slice(tifffile.imread(moved / "v.tif"), whole) < 0.005


@pytest.mark.parametrize(
    ("dataset", "place", "part"),
    [
        ("data", (7, ROWS - 2, 3), "counts"),
        ("data_white", (0, 1, 40), "flats"),
        ("data_dark", (1, 60, 0), "darks"),
        ("theta", 11, "angles"),
    ],
)
def test_one_changed_value_is_refused_whatever_the_files_date(moved, dataset, place, part):
    before = (moved / "scan.h5").stat()
    with h5py.File(moved / "scan.h5", "r+") as file:
        file["exchange"][dataset][place] += 1
    os.utime(moved / "scan.h5", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert f"has changed in its {part}" in resume(moved, status=1)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("partial_version=2", "partial_version=3", "version 3"),
        ("given=", "given=warp,", "'warp', which only a later tomostep has"),
        ("slab-height=", "slab-height=9", "damaged"),
    ],
)
def test_a_plan_that_cannot_be_followed_is_refused(moved, old, new, said):
    plan = moved / "v.tif.partial/plan"
    plan.write_text(plan.read_text().replace(old, new))
    assert said in resume(moved, status=1)


def mpirun(*args):
    """Runs ranks on this machine, over shared memory."""
    local = ["--oversubscribe", "--allow-run-as-root", "--mca", "btl", "self,vader"]
    args = [program("mpirun"), *local, *map(str, args)]
    return subprocess.run(args, capture_output=True, text=True, timeout=120, check=False)


@pytest.fixture
def mpi_build():
    return os.environ.get("TOMOSTEP_MPI") or lacking("TOMOSTEP_MPI, a build with the mpi feature")


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_leave_one_file_that_equals_one_process(scan, whole, mpi_build, tmp_path, ranks):
    done = mpirun("-n", ranks, mpi_build, "reconstruct", scan, "-o", tmp_path / "v.h5", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["slabs"] >= ranks
    assert [path.name for path in tmp_path.iterdir()] == ["v.h5"]
    assert worst_slice(read_volume(tmp_path / "v.h5"), whole[0]) < 0.005


def test_a_failed_rank_fails_the_job_by_name(scan, mpi_build, tmp_path):
    good, bad = (
        ["-n", 1, mpi_build, "reconstruct", path, "-o", tmp_path / "v.h5"]
        for path in (scan, tmp_path / "absent.h5")
    )
    done = mpirun(*good, ":", *bad)
    assert done.returncode == 1 and re.search(r"rank 1 of 2: .*absent\.h5", done.stderr)
    assert not (tmp_path / "v.h5").exists()


def test_a_rank_that_sees_other_counts_is_refused(scan, mpi_build, tmp_path):
    with h5py.File(shutil.copy(scan, tmp_path), "r+") as file:
        file["exchange/data"][3, 5, 7] += 1
    first, second = (
        ["-n", 1, mpi_build, "reconstruct", path, "-o", tmp_path / "v.h5"]
        for path in (scan, tmp_path / "scan.h5")
    )
    done = mpirun(*first, ":", *second)
    assert done.returncode == 1 and re.search(r"rank 1 of 2: .*in its counts", done.stderr)


def test_a_build_without_mpi_refuses_to_be_one_of_several_ranks(scan, tmp_path):
    if "MPI" in run("--version").stdout:
        pytest.skip("this build has MPI")
    done = mpirun("-n", 2, *command("reconstruct", scan, "-o", tmp_path / "v.h5"))
    assert done.returncode == 1 and "--features mpi" in done.stderr
    assert not list(tmp_path.iterdir())
