"""One small scan, and ways to write it, for the tests of reading."""

import json

import h5py
import numpy as np

from support import flags, read_volume, run

VIEWS, ROWS, CHANNELS = 30, 5, 43
DEGREES = np.arange(VIEWS) * 6.0
DARK, FLAT = 8, 120


def make_counts():
    """Two discs that differ from row to row, with counts that fit in any numeric type."""
    angles = np.radians(DEGREES)[:, None, None]
    rows = np.arange(ROWS)[:, None]
    offsets = np.arange(CHANNELS) - (CHANNELS - 1) / 2
    lines = 0
    for x, y, radius, density in [(2, -1, 14, 0.03), (6, 3, 2 + rows, 0.05)]:
        distance = offsets - x * np.cos(angles) - y * np.sin(angles)
        lines = lines + 2 * density * np.sqrt(np.maximum(radius**2 - distance**2, 0))
    random = np.random.default_rng(1)
    darks = np.repeat(DARK + random.integers(-2, 3, (1, ROWS, CHANNELS)), 2, axis=0)
    flats = np.repeat(FLAT + random.integers(-5, 6, (1, ROWS, CHANNELS)), 3, axis=0)
    counts = np.round(darks[0] + (flats[0] - darks[0]) * np.exp(-lines))
    return [stack.astype("u2") for stack in (counts, flats, darks)]


COUNTS, FLATS, DARKS = make_counts()
PLAIN = {"solver": "fbp", "center": (CHANNELS - 1) / 2, "size": CHANNELS, "gain": 1, "threads": 2}


def exchange(path, data=COUNTS, flats=FLATS, darks=DARKS, theta=DEGREES, unit="deg", **storage):
    """Writes a Data Exchange file without the parts that are None."""
    with h5py.File(path, "w", libver=storage.pop("libver", None)) as file:
        group = file.create_group("exchange")
        if data is not None:
            group.create_dataset("data", data=data, **storage)
        for name, values in [("data_white", flats), ("data_dark", darks), ("theta", theta)]:
            if values is not None:
                group[name] = values
        if theta is not None and unit is not None:
            group["theta"].attrs["units"] = unit
    return path


def keyed():
    """All frames in one stack, with their image keys and angles; one is invalid."""
    junk = np.full_like(COUNTS[:1], 77)
    frames = np.concatenate([DARKS, FLATS[:2], COUNTS[:9], junk, COUNTS[9:], FLATS[2:]])
    keys = np.repeat([2, 1, 0, 3, 0, 1], [2, 2, 9, 1, VIEWS - 9, 1])
    angles = np.zeros(len(keys))
    angles[keys == 0] = DEGREES
    return frames, keys, angles


def nxtomo(file, name="entry"):
    """Adds an NXtomo entry to an open file."""
    frames, keys, angles = keyed()
    entry = file.create_group(name)
    entry["definition"] = "NXtomo"
    entry["instrument/detector/data"] = frames
    entry["instrument/detector/image_key"] = keys
    entry["sample/rotation_angle"] = angles
    entry["sample/rotation_angle"].attrs["units"] = "degree"
    return entry


def attempt(scan, status, **options):
    output = scan.parent / "volume.out.h5"
    return output, run("reconstruct", scan, "-o", output, *flags(PLAIN | options), status=status)


def image(scan, **options):
    return read_volume(attempt(scan, 0, **options)[0])


def warnings(scan, **options):
    return attempt(scan, 0, **options)[1].stderr


def refusal(scan, **options):
    """The message of a reconstruction that fails cleanly and leaves no output."""
    (scan.parent / "volume.out.h5").unlink(missing_ok=True)
    output, done = attempt(scan, None, **options)
    assert done.returncode in (1, 2), done.stderr
    assert "panic" not in done.stderr
    assert not output.exists()
    return done.stderr


def found(scan, **options):
    return json.loads(run("inspect", scan, "--json", *flags(options)).stdout)["found"]
