"""The Python package."""

import copy
import gc
import os
import signal
import threading
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

from installed import (
    ANGLES,
    CENTER,
    CHANNELS,
    DOSE,
    assert_shows_the_discs,
    counts,
    flats,
    python,
    scan_file,
)
from support import ROOT, read_volume, relative_error, run

# isort: split
import tomostep
from tomostep import Status

FIXED = {"center": CENTER, "gain": 1, "threads": 1}


def session_of(live=False, **options):
    data = tomostep.Data(gain=1)
    if not live:
        data.set_frames("counts", counts())
        data.set_frames("flats", flats())
    geometry = tomostep.Geometry(ANGLES, (3, CHANNELS), center=CENTER, size=CHANNELS)
    return tomostep.Session(geometry, data, **options)


def prepared(**options):
    session = session_of(**options)
    session.prepare()
    return session


@pytest.mark.parametrize(
    "form",
    [
        *(lambda a, t=t: a.astype(t) for t in ("u2", "i2", "u4", "i4", "f4", "f8", ">u2", "i8")),
        np.asfortranarray,
        np.ndarray.tolist,
    ],
)
def test_an_array_of_any_type_or_order_gives_the_image_of_the_file(form):
    volume = tomostep.reconstruct(form(counts()), ANGLES, flats=form(flats()), **FIXED)
    np.testing.assert_allclose(volume, tomostep.reconstruct(scan_file(), **FIXED), atol=1e-5)


@pytest.mark.parametrize("dtype", ["u1", "i1"])
def test_eight_bit_counts_are_read_as_their_values(dtype):
    small, options = counts() // 200, {"flats": 100, "solver": "fbp", **FIXED}
    volume = tomostep.reconstruct(small.astype(dtype), ANGLES, **options)
    assert (volume == tomostep.reconstruct(small, ANGLES, **options)).all()


def test_line_integrals_and_a_single_sinogram_are_taken():
    lines = -np.log(counts() / DOSE)
    volume = tomostep.reconstruct(lines, ANGLES, line_integrals=True, weights=counts(), **FIXED)
    assert_shows_the_discs(volume)
    single = tomostep.reconstruct(counts()[:, 1], ANGLES, flats=flats()[:, 1], **FIXED)
    assert relative_error(single[0], volume[1]) < 0.1


def test_counts_are_not_copied_and_live_as_long_as_a_session_needs_them():
    lent, data = counts().copy(), tomostep.Data(gain=1)
    tracemalloc.start()
    data.set_frames("counts", lent)
    assert tracemalloc.get_traced_memory()[1] < lent.nbytes / 2
    tracemalloc.stop()
    data.set_frames("flats", flats())
    session = tomostep.Session(tomostep.Geometry(ANGLES, (3, CHANNELS), center=CENTER), data)
    watch = weakref.ref(lent)
    del lent, data
    gc.collect()
    session.prepare()
    session.run()
    assert_shows_the_discs(session.image())
    del session
    assert watch() is None


def test_iteration_reports_each_step_and_options_read_back():
    session = prepared(iterations=4, tolerance=0, positivity=np.True_, memory="1GiB")
    assert [report.iterations for report in session] == [1, 2, 3, 4]
    assert list(session) == [] and session.step() is Status.ITERATION_LIMIT
    assert session.get("beta") > 0 and session.get("prior") == "qggmrf"
    assert (session.get("memory"), session.get("densities")) == (2**30, None)
    assert session.get("positivity") is True and session.get("resume") is False
    assert tomostep.reconstruct(scan_file(), rows=range(1, 3), solver="fbp").shape[0] == 2


@pytest.mark.parametrize(
    ("misuse", "kind", "words"),
    [
        (lambda: session_of(beta=-1), ValueError, "'beta' must be a number"),
        (lambda: session_of(betta=1), ValueError, "no option named 'betta'"),
        (lambda: session_of(solver="icd\0"), ValueError, "null character"),
        (lambda: session_of().step(), tomostep.Error, "call prepare first"),
        (lambda: session_of(memory=100).prepare(), MemoryError, "the option 'memory' allows"),
        (lambda: tomostep.reconstruct("no-such-scan.h5"), OSError, "no-such-scan.h5"),
        (lambda: tomostep.reconstruct(counts()), ValueError, "angles"),
        (lambda: tomostep.reconstruct(counts() * 1j, ANGLES), ValueError, "real numbers"),
        (lambda: tomostep.reconstruct(counts(), ANGLES, flats=flats().T), ValueError, "shape"),
        (lambda: prepared().set_image(np.zeros((CHANNELS, CHANNELS, 3))), ValueError, "shape"),
        (lambda: prepared().image(np.zeros((3, CHANNELS, CHANNELS))), ValueError, "float32"),
        (lambda: prepared(live=True).push_view(-1, 0, counts()[0]), ValueError, "indices"),
        (lambda: copy.copy(session_of()), TypeError, "copied"),
    ],
)
def test_misuse_raises_the_usual_kind_of_error(misuse, kind, words):
    with pytest.raises(kind, match=words):
        misuse()


@pytest.mark.parametrize("name", ["beta", "tolerance"])
def test_a_chosen_value_cannot_be_taken_away_after_prepare(name):
    with pytest.raises(tomostep.Error, match="after prepare"):
        prepared().set(**{name: None})


def test_a_closed_session_says_so():
    with session_of() as session:
        pass
    session.close()
    with pytest.raises(tomostep.Error, match="destroyed"):
        session.prepare()


def test_warnings_point_at_the_callers_line():
    dead = flats() * (np.arange(CHANNELS) % 3 > 0)
    with pytest.warns(tomostep.DataWarning) as heard:
        tomostep.reconstruct(counts(), ANGLES, flats=dead, solver="fbp", **FIXED)
    assert heard[0].filename == __file__


def test_python_runs_during_a_step():
    session = prepared(tolerance=0, iterations=10**9)

    def is_busy():
        try:
            return session.report is None
        except tomostep.Error as error:
            return "busy" in str(error)

    def step_until_cancelled():
        while True:
            try:
                return session.run()
            except tomostep.Error as error:
                assert "busy" in str(error)

    with ThreadPoolExecutor(1) as pool:
        stepping = pool.submit(step_until_cancelled)
        # Holding the GIL, a step could never be caught in progress.
        was_busy = any(is_busy() for _ in range(10**6))
        session.cancel()
    assert was_busy and stepping.result() is Status.CANCELLED


@pytest.mark.parametrize("to_file", [False, True])
def test_ctrl_c_stops_a_run_and_leaves_the_session_usable(to_file, tmp_path):
    session = (session_of if to_file else prepared)(tolerance=0, iterations=10**9)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
        session.reconstruct_to(tmp_path / "volume.h5") if to_file else session.run()
    if to_file:
        session.prepare()
    assert session.step() is Status.RUNNING


def test_views_pushed_from_another_thread_give_the_batch_image():
    session, order = prepared(live=True), np.random.default_rng(0).permutation(len(ANGLES))

    def acquire():
        for flat in flats():
            session.push_flat(flat)
        session.push_dark(np.zeros((3, CHANNELS)))
        session.push_views(order[:10], ANGLES[order[:10]], counts()[order[:10]])
        for view in order[10:]:
            session.push_view(view, ANGLES[view], counts()[view])
        session.finish()

    with ThreadPoolExecutor(1) as pool:
        acquiring = pool.submit(acquire)
        while session.run() is Status.WAITING:
            acquiring.result()
    batch = prepared()
    batch.run()
    assert session.report.views == len(ANGLES)
    assert relative_error(session.image(), batch.image()) < 0.01


def test_a_followed_file_is_polled_to_its_end():
    data = tomostep.Data()
    assert "60" in dict(data.inspect(scan_file())).get("counts", str(data.inspect(scan_file())))
    data.follow(scan_file())
    session = tomostep.Session(data.geometry(center=CENTER), data)
    session.prepare()
    polls = [data.poll(session) for _ in range(5)]
    assert sum(views for views, _ in polls) == len(ANGLES) and polls[-1][1]
    session.finish()
    assert session.run() is Status.CONVERGED
    assert_shows_the_discs(session.image())


def test_projection_matches_the_counts_and_has_its_adjoint():
    session = prepared()
    session.run()
    image, lines = session.image(), -np.log(counts() / DOSE)
    assert relative_error(session.project(image), lines) < 0.03
    forward, backward = (
        np.vdot(session.project(image), lines),
        np.vdot(image, session.back_project(lines)),
    )
    assert forward == pytest.approx(backward, rel=1e-4)


def test_labels_index_the_densities():
    densities = np.float32([0, 0.025, 0.075])
    session = prepared(solver="segment", densities=densities)
    session.run()
    np.testing.assert_allclose(densities[session.labels()], session.image(), rtol=1e-6)


def test_files_and_checkpoints_hold_the_image(tmp_path):
    session, restored, fractions = prepared(), session_of(), []
    session.run()
    session.save_checkpoint(tmp_path / "checkpoint.h5")
    restored.restore_checkpoint(tmp_path / "checkpoint.h5")
    restored.save(tmp_path / "saved.h5")
    assert (read_volume(tmp_path / "saved.h5") == session.image()).all()

    assert session_of().reconstruct_to(tmp_path / "whole.h5", fractions.append) is Status.CONVERGED
    assert (read_volume(tmp_path / "whole.h5") == session.image()).all()
    assert fractions and all(0 <= fraction <= 1 for fraction in fractions)
    with pytest.raises(ZeroDivisionError):
        session_of().reconstruct_to(tmp_path / "never.h5", lambda _: 1 / 0)
    assert not (tmp_path / "never.h5").exists()


@pytest.mark.parametrize("imports", ["h5py, tomostep", "tomostep, h5py"])
def test_h5py_and_the_library_share_a_process_and_a_file(imports):
    code = f"""import {imports}
with h5py.File("{scan_file()}") as file:
    volume = tomostep.reconstruct(file.filename)
    print(len(volume), len(file["exchange/data"][:]), "missing" in file)"""
    done = python("-c", code)
    assert (done.stdout, done.stderr) == ("3 60 False\n", "")


def test_the_plug_and_play_example_beats_fbp(tmp_path):
    scan = tmp_path / "scan.h5"
    run("simulate", scan, "--channels=64", "--views=48", "--dose=1000")
    python(ROOT / "examples/plug_and_play.py", scan, tmp_path / "volume.h5")
    with h5py.File(scan) as file:
        truth = file["simulation/truth"][:]
    fbp = relative_error(tomostep.reconstruct(scan, solver="fbp"), truth)
    assert relative_error(read_volume(tmp_path / "volume.h5"), truth) < 0.8 * fbp


def test_the_optical_example_finds_its_spot(tmp_path):
    python(ROOT / "examples/optical.py", tmp_path / "image.h5")
    image = read_volume(tmp_path / "image.h5")[0]
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert np.hypot(column / 8 - 4 + 1.5, 4 - row / 8 - 1) < 0.6 and image.max() > 0.04
