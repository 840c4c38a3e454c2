"""Discs projected in closed form, in every geometry, come back at their true attenuation."""

import numpy as np
import pytest

from support import reconstruct, reference

phantoms = reference("phantoms")

# x, y, radius and attenuation: a cylinder, a rod at its upper right and a hole at its left.
DISCS = [(0, 0, 42, 0.02), (14, 18, 12, 0.02), (-20, -4, 10, -0.01)]
CHANNELS = 96
FAN = {"source_distance": 120, "detector_distance": 240, "channel_size": 2}


def write_discs(
    path, degrees, channels=CHANNELS, center=None, geometry="parallel", width=1, rows=1
):
    """Follows the contract's coordinates, with eight rays in each channel."""
    center = (channels - 1) / 2 if center is None else center
    along = np.arange(channels)[:, None] + width * ((np.arange(8) + 0.5) / 8 - 0.5) - center
    angles, turn = np.radians(degrees), np.zeros_like(along)
    if geometry != "parallel":
        turn = along / 120 if geometry == "fan-curved" else np.arctan(along / 120)
        along = 120 * np.sin(turn)
    direction, lines = angles[:, None, None] - turn, 0
    for x, y, radius, mu in DISCS:
        miss = along - x * np.cos(direction) - y * np.sin(direction)
        lines = lines + 2 * mu * np.sqrt(np.clip(radius**2 - miss**2, 0, None)).mean(axis=2)
    phantoms.write_scan(path, np.repeat(lines[:, None], rows, axis=1), angles, 1e7, 0)
    return {"center": center, "geometry": geometry, **(FAN if geometry != "parallel" else {})}


def assert_flat_regions_are_true(image, pixel_size=1.0):
    y, x = ((np.arange(n) - (n - 1) / 2) * pixel_size for n in image.shape)
    for at_x, at_y, mu in (14, 18, 0.04), (-20, -4, 0.01), (5, -10, 0.02), (10, -30, 0.02):
        near = np.hypot(x - at_x, -y[:, None] - at_y) < 5
        assert image[near].mean() == pytest.approx(mu, rel=0.01)


HALF, FULL = np.arange(0, 180, 1.5), np.arange(0, 360, 1.5)
SCANS = {
    "half turn": {"degrees": HALF},
    "both ends": {"degrees": np.linspace(0, 180, 121)},
    "descending": {"degrees": 400 - HALF},
    "shuffled and repeated": {
        "degrees": np.random.default_rng(0).permutation(np.r_[HALF, HALF[:50]])
    },
    "golden angle": {"degrees": np.arange(200) * 111.246},
    "270 degrees": {"degrees": np.arange(0, 270, 1.5)},
    "720 degrees": {"degrees": np.arange(0, 720, 3.1)},
    "axis off the middle": {"degrees": HALF, "channels": 131, "center": 47.3},
    "half field": {"degrees": FULL, "channels": 56, "center": 8.2},
    "flat fan": {"degrees": FULL, "geometry": "fan-flat"},
    "curved fan": {"degrees": FULL, "geometry": "fan-curved"},
    "flat fan in a slab": {"degrees": FULL, "geometry": "fan-flat", "rows": 5},
    "short fan": {"degrees": np.arange(30, 262, 1.5), "geometry": "fan-flat"},
    "half-field fan": {"degrees": FULL, "channels": 60, "center": 49.6, "geometry": "fan-curved"},
}


@pytest.mark.parametrize("solver", ["fbp", "icd"])
@pytest.mark.parametrize("scan", SCANS)
def test_flat_regions_come_back_within_a_percent(scan, solver, tmp_path):
    options = write_discs(tmp_path / "s.h5", **SCANS[scan])
    volume, _ = reconstruct(tmp_path / "s.h5", tmp_path / "v.h5", solver=solver, **options)
    assert_flat_regions_are_true(volume[-1])


@pytest.mark.parametrize("solver", ["fbp", "icd"])
@pytest.mark.parametrize(("pixel", "size", "height"), [(0.5, 180, 180), (2, 47, 47), (1.3, 90, 67)])
def test_pixels_and_strips_of_any_size_do_too(pixel, size, height, solver, tmp_path):
    options = write_discs(tmp_path / "s.h5", HALF, width=2)
    grid = {"pixel_size": pixel, "size": size, "height": height, "strip_width": 2}
    volume, _ = reconstruct(tmp_path / "s.h5", tmp_path / "v.h5", solver=solver, **options, **grid)
    assert volume.shape == (1, height, size)
    assert_flat_regions_are_true(volume[0], pixel)


def test_pixels_outside_the_circle_stay_zero(tmp_path):
    options = write_discs(tmp_path / "s.h5", HALF)
    volume, _ = reconstruct(
        tmp_path / "s.h5", tmp_path / "v.h5", size=70, support="circle", **options
    )
    axis = np.arange(70) - 34.5
    radius = np.hypot(axis, axis[:, None])
    assert not volume[0][radius > 35].any()
    # The rest of the object piles up on the rim.
    assert volume[0][(radius > 34.5) & (radius <= 35)].all()
