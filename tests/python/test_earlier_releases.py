"""The header and the files of each release in tests/releases, with today's library."""

import os
import re
import shutil

import h5py
import numpy as np
import pytest
import tifffile

from installed import call, compiled
from support import ROOT, flags, kinds, read_volume, reconstruct, relative_error, run

RELEASES = sorted(path.parent for path in ROOT.glob("tests/releases/*/tomostep.h"))
# Two of four slabs were finished, and they keep these slices.
FINISHED = 6
RESUME = ["--overlap=2", "--resume"]


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def old(request, tmp_path):
    """A copy of a release's folder, with new dates."""
    return shutil.copytree(request.param, tmp_path / request.param.name, copy_function=shutil.copy)


def chosen(old):
    """The options with which any release gives the stored volume."""
    with h5py.File(old / "volume.h5") as file:
        parameters = file["entry/reconstruction/parameters"]
        numbers = ("center", "gain", "beta", "scale", "exponent")
        texts = {name: parameters[name].asstr()[()] for name in ("likelihood", "prior")}
        return {name: float(parameters[name][()]) for name in numbers} | texts


def finished_slices(old):
    folder = old / "slabs.h5.partial"
    offset = int(re.search(r"image-offset=(\d+)", (folder / "plan").read_text())[1])
    return np.fromfile(folder / "volume", "<f4", FINISHED * 256, offset=offset).reshape(-1, 16, 16)


def assert_resumes(old, *args):
    before = finished_slices(old)
    done = run("reconstruct", old / "scan.h5", "-o", old / "slabs.h5", *RESUME, *args)
    assert "resuming with 2 finished" in done.stderr
    assert_is_whole(old, before)


def assert_is_whole(old, finished):
    volume = read_volume(old / "slabs.h5")
    assert (volume[:FINISHED] == finished).all()
    assert relative_error(volume, read_volume(old / "volume.h5")) < 0.01
    assert not (old / "slabs.h5.partial").exists()


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(), flags=re.M)
    assert count
    path.write_text(text)


def test_a_program_built_with_the_old_header_runs(old):
    before, volume = finished_slices(old), read_volume(old / "volume.h5")
    program = compiled("tests/c/first_release.c", f"-I{old}")
    assert call(program, old).stdout.strip() == old.name
    # What `auto` chooses may change, but must stay as good.
    with h5py.File(old / "scan.h5") as file:
        truth = file["simulation/truth"][:]
    image = np.fromfile(old / "image.raw", "f4").reshape(volume.shape)
    assert relative_error(image, truth) < 1.2 * relative_error(volume, truth)
    assert relative_error(read_volume(old / "restored.h5"), volume) < 0.005
    assert_is_whole(old, before)


def test_the_old_header_declares_nothing_that_is_gone_or_has_changed(old):
    def statements(header):
        macros = call("cc", "-E", "-dM", header).stdout.splitlines()
        code = " ".join(call("cc", "-E", "-P", header).stdout.split())
        functions = re.findall(r"[^;{}]*\btomostep_\w+\)?\([^;]*;", code)
        return {line for line in macros if "TOMOSTEP_VERSION" not in line} | set(functions)

    before = statements(old / "tomostep.h")
    assert any("tomostep_session_step(" in statement for statement in before)
    assert before <= statements(ROOT / "include/tomostep.h")


def test_the_scan_gives_the_same_volume_with_the_recorded_options(old):
    volume, _ = reconstruct(old / "scan.h5", old / "new.h5", **chosen(old))
    assert relative_error(volume, read_volume(old / "volume.h5")) < 0.005


@pytest.mark.parametrize("name", ["volume.h5", "volume.tif"])
def test_a_volume_opens(old, name):
    volume, _ = reconstruct(old / "scan.h5", old / "new.h5", start=old / name, iterations=0)
    np.testing.assert_allclose(volume, tifffile.imread(old / "volume.tif"), rtol=1e-6)
    assert volume.max() > 0


def test_a_volume_tells_what_made_it(old):
    said = run("inspect", old / "volume.h5").stdout
    assert re.search(rf"version +{old.name}", said)
    assert float(re.search(r"beta +(\S+)", said)[1]) == chosen(old)["beta"]


def test_a_checkpoint_is_restored_and_goes_on(old):
    scan, output, saved = old / "scan.h5", old / "new.h5", old / "checkpoint.h5"
    volume, figures = reconstruct(scan, output, restore=saved)
    with h5py.File(saved) as file:
        np.testing.assert_allclose(volume, file["image"], rtol=1e-6)
    assert (figures["iterations"], figures["beta"]) == (2, chosen(old)["beta"])
    volume, _ = reconstruct(scan, output, restore=saved, iterations=100)
    assert relative_error(volume, read_volume(old / "volume.h5")) < 0.005


@pytest.mark.parametrize("machine", [{}, {"threads": 3, "simd": "plain"}])
def test_slabs_resume_from_a_copy_of_the_scan(old, machine):
    os.utime(old / "scan.h5", (1e9, 1e9))
    assert_resumes(old, *flags(machine))


def test_slabs_resume_when_options_are_newer_than_their_plan(old):
    edit(old / "slabs.h5.partial/plan", r"^(zingers|seed|tilt|channel-size)=.*\n", "")
    args = ["reconstruct", old / "scan.h5", "-o", old / "slabs.h5", *RESUME]
    assert "'seed' was 0, and is now 5" in run(*args, "--seed=5", status=1).stderr
    assert_resumes(old)


def test_slabs_resume_when_the_release_had_another_first_image(old):
    for note in old.glob("slabs.h5.partial/*.done"):
        edit(note, r"^0 \S+", "0 1e5")
    assert_resumes(old)


@pytest.mark.parametrize("old", RELEASES[:1], ids=["0.1.0"], indirect=True)
def test_the_last_slabs_take_the_values_that_the_run_chose(old):
    """As if today's release chose otherwise: the rows that are still to come get a new axis.

    Later releases keep checksums of those rows too, and so refuse such a scan.
    """
    with h5py.File(old / "scan.h5", "r+") as file:
        counts = file["exchange/data"]
        counts[:, 8:] = np.roll(counts[:, 8:], 1, axis=2)
    assert reconstruct(old / "scan.h5", old / "new.h5")[1]["center"] != chosen(old)["center"]
    _, figures = reconstruct(old / "scan.h5", old / "slabs.h5", *RESUME)
    assert all(figures[name] == chosen(old)[name] for name in ("center", "gain", "beta"))


@pytest.mark.parametrize("old", RELEASES[:1], ids=["0.1.0"], indirect=True)
def test_slabs_go_on_without_the_screening_and_the_grid_of_later_releases(old):
    old /= "interior"
    fresh, figures = reconstruct(old / "scan.h5", old / "new.h5")
    assert "spots" in kinds(figures)
    assert relative_error(fresh, read_volume(old / "volume.h5")) > 0.05
    volume, _ = reconstruct(old / "scan.h5", old / "slabs.h5", *RESUME)
    assert relative_error(volume, read_volume(old / "volume.h5")) < 0.02


def halve_some_counts(file, row):
    file["exchange/data"][5, row, 6:9] //= 2


CHANGES = {
    "the first slab's counts": lambda file: halve_some_counts(file, 0),
    "the second slab's counts": lambda file: halve_some_counts(file, 7),
    "flats": lambda file: file["exchange/data_white"].write_direct(
        file["exchange/data_white"][:] + 400
    ),
    "darks": lambda file: file.create_dataset("exchange/data_dark", data=np.full((1, 12, 16), 99)),
    "mirrored angles": lambda file: file["exchange/theta"].write_direct(-file["exchange/theta"][:]),
    "turned angles": lambda file: file["exchange/theta"].write_direct(
        file["exchange/theta"][:] + 2
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_slabs_refuse_a_changed_scan_and_lose_nothing(old, change):
    before = {path.name: path.read_bytes() for path in (old / "slabs.h5.partial").iterdir()}
    with h5py.File(old / "scan.h5", "r+") as file:
        CHANGES[change](file)
    done = run("reconstruct", old / "scan.h5", "-o", old / "slabs.h5", *RESUME, status=1)
    assert "the scan is another, or has changed" in done.stderr
    assert before == {path.name: path.read_bytes() for path in (old / "slabs.h5.partial").iterdir()}


def test_a_run_with_no_finished_slab_comes_out_whole(old):
    for note in old.glob("slabs.h5.partial/slab-*"):
        note.unlink()
    volume, _ = reconstruct(old / "scan.h5", old / "slabs.h5", *RESUME)
    assert relative_error(volume, read_volume(old / "volume.h5")) < 0.02
