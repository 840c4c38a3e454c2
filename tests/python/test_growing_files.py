"""Files that another process is writing: it must never fail, and its gaps are not data."""

import contextlib
import json
import multiprocessing
import subprocess
import time

import h5py
import numpy as np
import pytest

from scans import (
    CHANNELS,
    COUNTS,
    DARKS,
    DEGREES,
    FLATS,
    PLAIN,
    ROWS,
    VIEWS,
    exchange,
    image,
    keyed,
    nxtomo,
    refusal,
    warnings,
)
from support import command, flags, read_volume, relative_error

FRAME = (ROWS, CHANNELS)
OPTIONS = PLAIN | {"solver": "icd", "prior": "ggmrf", "exponent": 2, "beta": 3000}
OPTIONS |= {"likelihood": "quadratic"}
OPTIONS |= {"iterations": 300, "tolerance": 1e-6}
PROCESSES = multiprocessing.get_context("fork")


def append(dataset, values):
    dataset.resize(len(dataset) + 1, axis=0)
    dataset[-1] = values
    dataset.flush()


def growing(group, name, frame=FRAME, dtype="u2", **storage):
    shapes = {"shape": (0, *frame), "maxshape": (None, *frame), "chunks": (1, *frame)}
    return group.create_dataset(name, dtype=dtype, **shapes, **storage)


# Each writer yields after each view, and is held at one of them until the follower has started.


def appends_frames_and_angles(path):
    exchange(path, data=None, theta=None, libver="latest")
    with h5py.File(path, "a", libver="latest") as file:
        data = growing(file, "exchange/data", compression="gzip")
        theta = growing(file, "exchange/theta", (), "f8")
        file.swmr_mode = True
        for frame, angle in zip(COUNTS, DEGREES, strict=True):
            append(data, frame)
            append(theta, angle)
            yield


def fills_datasets_sized_ahead(path):
    exchange(path, data=None, theta=0 * DEGREES, libver="latest")
    with h5py.File(path, "a", libver="latest") as file:
        data = file.create_dataset("exchange/data", COUNTS.shape, "u2", chunks=(8, *FRAME))
        file.swmr_mode = True
        for view in range(VIEWS):
            file["exchange/theta"][view] = DEGREES[view]
            data[view] = COUNTS[view]
            file.flush()
            yield


def takes_flats_last_and_adds_angles_after_closing(path):
    """As at the APS. One frame is dropped, so the planned angles are wrong after it."""
    exchange(path, data=None, flats=None, theta=None, libver="latest")
    with h5py.File(path, "a", libver="latest") as file:
        plan = {"rotation_start": [-6.0], "rotation_step": [6.0], "num_angles": [VIEWS + 1]}
        file.create_group("process/acquisition/rotation").update(plan)
        data, flats = growing(file, "exchange/data"), growing(file, "exchange/data_white")
        file.swmr_mode = True
        for frame in COUNTS:
            append(data, frame)
            yield
        for frame in FLATS:
            append(flats, frame)
    time.sleep(0.3)
    with h5py.File(path, "a") as file:
        file["exchange/theta"] = DEGREES


def appends_keyed_frames(path):
    frames, keys, _ = keyed()
    with h5py.File(path, "w", libver="latest") as file:
        detector = nxtomo(file)["instrument/detector"]
        del detector["data"]
        data = growing(detector, "data")
        file.swmr_mode = True
        for frame, key in zip(frames, keys, strict=True):
            append(data, frame)
            if key == 0:
                yield


def reopens_the_file_for_each_frame(path):
    with h5py.File(exchange(path, data=None), "a") as file:
        growing(file, "exchange/data")
    for frame in COUNTS:
        with h5py.File(path, "a") as file:
            append(file["exchange/data"], frame)
        yield


@contextlib.contextmanager
def writing(writer, path, held_at):
    """Runs a writer until it has written some views; gives its process and a way to go on."""
    is_held, may_go_on = PROCESSES.Event(), PROCESSES.Event()

    def write():
        for written, _ in enumerate(writer(path), 1):
            if written == held_at:
                is_held.set()
                may_go_on.wait(60)
            time.sleep(0.02 if written > held_at else 0)

    process = PROCESSES.Process(target=write)
    process.start()
    try:
        assert is_held.wait(60)
        yield process, may_go_on.set
    finally:
        process.kill()
        process.join()


def follow(scan, timeout):
    """Starts to follow a file, and returns once the first preview shows that views came in."""
    output, preview = scan.with_name("live.h5"), scan.with_name("live.png")
    options = flags(OPTIONS | {"timeout": timeout, "preview": preview})
    arguments = command("reconstruct", scan, "-o", output, "--follow", "--json", *options)
    process = subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    while not preview.exists() and process.poll() is None:
        time.sleep(0.02)
    return process


def finish(process, scan):
    report, messages = process.communicate(timeout=120)
    assert process.returncode == 0, messages
    assert json.loads(report)["iterations"] > 0
    return read_volume(scan.with_name("live.h5")), messages


def batch(folder, views):
    return image(
        exchange(folder / "whole.h5", COUNTS[:views], FLATS, DARKS, DEGREES[:views]), **OPTIONS
    )


@pytest.mark.parametrize(
    "writer",
    [
        appends_frames_and_angles,
        fills_datasets_sized_ahead,
        takes_flats_last_and_adds_angles_after_closing,
        appends_keyed_frames,
        reopens_the_file_for_each_frame,
    ],
)
def test_following_a_live_writer_ends_with_the_image_of_the_whole_file(tmp_path, writer):
    scan = tmp_path / "scan.h5"
    with writing(writer, scan, held_at=10) as (process, go_on):
        # The timeout is longer than the test waits: the follower must notice the end itself.
        follower = follow(scan, timeout=300)
        go_on()
        volume, _ = finish(follower, scan)
        process.join(60)
        assert process.exitcode == 0
    assert relative_error(volume, batch(tmp_path, VIEWS)) < 1e-3


@pytest.mark.parametrize("writer", [appends_frames_and_angles, fills_datasets_sized_ahead])
def test_a_killed_writer_leaves_the_image_of_the_views_that_it_wrote(tmp_path, writer):
    scan = tmp_path / "scan.h5"
    with writing(writer, scan, held_at=21) as (process, _):
        follower = follow(scan, timeout=2)
        process.kill()
        volume, _ = finish(follower, scan)
    written = batch(tmp_path, 21)
    assert relative_error(volume, written) < 1e-3
    assert np.array_equal(image(scan, **OPTIONS), written)
    assert "its writer has died" in warnings(scan)


def test_a_writer_that_is_not_in_swmr_mode_is_named_as_the_cause(tmp_path):
    with h5py.File(exchange(tmp_path / "scan.h5", libver="latest"), "a", libver="latest"):
        assert "not in SWMR mode" in refusal(tmp_path / "scan.h5")


def test_a_writer_can_open_a_file_while_it_is_reconstructed(tmp_path):
    scan = exchange(tmp_path / "scan.h5")
    options = flags(OPTIONS | {"tolerance": 0, "iterations": 200})
    reader = subprocess.Popen(command("reconstruct", scan, "-o", tmp_path / "out.h5", *options))
    openings = 0
    while reader.poll() is None:
        # Had the reader a lock, h5py would raise an error here.
        h5py.File(scan, "a").close()
        openings += 1
        time.sleep(0.001)
    assert openings > 0
    assert reader.returncode == 0
