"""`tomostep simulate`, against independent projectors."""

import h5py
import numpy as np
import pytest

from support import flags, reconstruct, reference, relative_error, run


def simulate(path, *args, **options):
    run("simulate", path, *args, *flags(options))
    with h5py.File(path) as file:
        names = ["exchange/data", "exchange/data_white", "exchange/theta", "simulation/truth"]
        return [file[name][:] for name in names]


def discs():
    spheres = [(-4, 3, 2.8), (4, -2.5, 2.4), (3.5, 4.5, 1.2), (-3, -5, 0.8)]
    cylinder = (0, 0, 0, 10, reference("phantoms").TALL, 0.2)
    return [cylinder] + [(x, y, 0, r, r, 0.28) for x, y, r in spheres]


def test_discs_match_the_closed_form_of_the_reference(tmp_path):
    phantoms, balls = reference("phantoms"), discs()
    counts, flat, theta, truth = simulate(tmp_path / "s.h5", "--noiseless", rows=13, center=64.25)
    assert counts.shape == (128, 13, 128) and (flat == 2000).all()
    expected = phantoms.project(balls, np.radians(theta), 128, 13, 0.16, 64.25)
    np.testing.assert_allclose(np.log(flat / counts), expected, atol=1e-4)
    assert relative_error(truth, phantoms.draw(balls, 128, 13, 0.16)) < 0.01


CONE = {"source_distance": 40, "detector_distance": 70, "channel_size": 0.9}


@pytest.mark.parametrize(
    ("orbit", "arc", "degrees"),
    [
        (CONE, None, 360),
        (CONE | {"center": 9.4, "center_row": 7.2, "row_size": 0.7, "roll": 3}, -215, -215),
        (CONE | {"feed": 4}, None, 720),
        (CONE | {"inclination": -20, "roll": -1}, None, 360),
        ({"channel_size": 0.5, "inclination": 30}, None, 360),
        ({"channel_size": 0.5, "roll": 2}, None, 180),
    ],
)
def test_orbits_match_the_closed_form_of_the_reference(tmp_path, orbit, arc, degrees):
    cone, is_parallel = reference("cone"), "source_distance" not in orbit
    scan = {"views": 9, "rows": 20, "channels": 48} | ({"arc": arc} if arc else {})
    scan |= {"geometry": "parallel" if is_parallel else "cone"}
    grid = {"size": 44, "pixel_size": 0.5, "slices": 14, "slice_size": 0.5, "z_center": 0}
    counts, flat, theta, truth = simulate(tmp_path / "s.h5", "--noiseless", **scan, **orbit, **grid)
    np.testing.assert_allclose(theta, np.arange(9) * degrees / 9)
    vectors = cone.vectors(np.radians(theta), 20, 48, **orbit)
    expected = cone.project(discs(), vectors, 20, 48, is_parallel, rays=3)
    np.testing.assert_allclose(np.log(flat / counts), expected, atol=1e-4)
    assert relative_error(truth, cone.draw(discs(), 44, 14, 0.5, samples=6)) < 0.01


@pytest.mark.parametrize("geometry", ["fan-flat", "fan-curved"])
def test_fans_match_rays_marched_through_the_truth(tmp_path, geometry):
    from scipy.ndimage import map_coordinates

    source, detector, pitch, size = 40, 70, 0.7, 512
    counts, flat, theta, truth = simulate(
        tmp_path / "s.h5",
        "--noiseless",
        phantom="thorax",
        geometry=geometry,
        source_distance=source,
        detector_distance=detector,
        channel_size=pitch,
        strip_width=1,
        channels=128,
        views=7,
        size=size,
    )
    along = (np.arange(128 * 4) - 255.5) / 4 * pitch / detector
    fan = along if geometry == "fan-curved" else np.arctan(along)
    depth, pixel = np.arange(15, 65, 0.05)[:, None], 57.6 / size
    for view, a in enumerate(np.radians(theta)):
        x = source * np.sin(a) + depth * np.sin(fan - a)
        y = -source * np.cos(a) + depth * np.cos(fan - a)
        place = [(size / 2 - 1) / 2 - y / pixel, (size - 1) / 2 + x / pixel]
        lines = 0.05 * map_coordinates(truth[0], place, order=1).sum(0).reshape(-1, 4).mean(1)
        assert relative_error(np.log(flat[0, 0] / counts[view, 0]), lines) < 0.003


def test_the_thorax_scan_is_the_papers(tmp_path):
    counts, _, theta, truth = simulate(tmp_path / "s.h5", phantom="thorax")
    assert counts.shape == (256, 1, 192) and truth.shape == (1, 64, 128)
    assert counts.sum() == pytest.approx(3e6, rel=0.003)
    assert theta[-1] == pytest.approx(180 * 255 / 256)
    with h5py.File(tmp_path / "s.h5") as file:
        geometry = file["geometry"].attrs
        lengths = [float(geometry[name]) for name in ("pixel-size", "channel-size", "strip-width")]
    assert lengths == [0.45, 0.3, 2]


def test_the_truncated_fan_never_sees_past_the_bodys_long_axis(tmp_path):
    counts, flat, *_ = simulate(tmp_path / "s.h5", "--noiseless", phantom="truncated-thorax")
    assert (counts[0, 0, [0, -1]] < 0.5 * flat[0, 0, 0]).all()


def test_noise_is_poisson_and_follows_the_seed(tmp_path):
    path, scan = tmp_path / "s.h5", {"phantom": "pores", "channels": 64, "rows": 4, "dose": 50}
    mean = simulate(path, "--noiseless", **scan)[0]
    first, again, other = (simulate(path, seed=seed, **scan)[0] for seed in (1, 1, 2))
    assert first.dtype == np.uint16 and (first == again).all()
    noise = [(counts - mean) / np.sqrt(mean) for counts in (first, other)]
    assert abs(noise[0].mean()) < 0.02 and noise[0].var() == pytest.approx(1, abs=0.03)
    assert abs((noise[0] * noise[1]).mean()) < 0.02
    assert abs((noise[0][:, 0] * noise[0][:, 1]).mean()) < 0.04


@pytest.mark.parametrize(
    "scan",
    [
        {"phantom": "discs", "channels": 64, "views": 64},
        {"phantom": "pores", "channels": 64, "views": 90, "rows": 3, "geometry": "fan-curved"},
        {"phantom": "thorax"},
        {"phantom": "truncated-thorax"},
    ],
    ids=lambda scan: scan["phantom"],
)
def test_a_simulated_scan_reconstructs_without_options(tmp_path, scan):
    truth = simulate(tmp_path / "s.h5", **scan)[3]
    volume, _ = reconstruct(tmp_path / "s.h5", tmp_path / "v.h5")
    assert volume.shape == truth.shape and relative_error(volume, truth) < 0.2


@pytest.mark.parametrize(
    "args",
    [
        "--views 0",
        "--channels 99999999",
        "--dose nan",
        "--dose -5",
        "--arc 0",
        "--phantom cat",
        "--center-uncertainty 3",
        "--source-distance 50",
        "--geometry fan-flat --source-distance 5",
        "--geometry fan-flat --feed 5",
        "--geometry cone --feed 1e9",
        "--geometry cone --slice-size 1e-9",
        "--geometry fan-flat --slices 4",
    ],
)
def test_an_impossible_scan_is_wrong_usage_and_leaves_nothing(tmp_path, args):
    assert "error" in run("simulate", tmp_path / "s.h5", *args.split(), status=2).stderr
    assert not list(tmp_path.iterdir())
