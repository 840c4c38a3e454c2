"""Real objects in real beams: the prior that a scan chooses, beam hardening and phase fringes."""

import functools

import h5py
import numpy as np
import pytest
from scipy import fft, ndimage
from skimage import transform

import installed
from support import kinds, reconstruct, reference, relative_error, remedies, run

# isort: split
import tomostep

phantoms, physics, textured = map(reference, ["phantoms", "physics", "textured"])
SPECTRA = [((0.5, 1.8), (0.5, 0.5)), ((0.2, 3.0), (0.5, 1.0), (0.3, 0.6))]


def write(path, transmission, angles, dose=20000):
    phantoms.write_scan(path, -np.log(transmission), angles, dose, 5)
    return path


@pytest.mark.parametrize(
    ("name", "views", "dose", "blur"),
    [("foam", 90, 20000, 0), ("graded", 200, 2000, 0), ("fibers", 150, 5000, 0.7)],
)
def test_the_chosen_prior_is_nearly_the_best(name, views, dose, blur):
    truth, lines, angles = textured.scan(textured.OBJECTS[name](np.random.default_rng(7)), views)
    counts = physics.scintillated(np.random.default_rng(1).poisson(dose * np.exp(-lines)), blur)

    def error(sharpness):
        flats = np.full(counts.shape[1:], dose, "f4")
        image = tomostep.reconstruct(counts, angles, flats=flats, sharpness=sharpness)
        return relative_error(image, truth)

    assert error(0) < 1.07 * min(map(error, [-3, -2, -1, 1, 2, 3]))


def test_a_slice_that_is_tried_in_patches_gets_a_prior_as_good():
    channels, views, dose = 640, 280, 2000
    random, angles = np.random.default_rng(3), np.arange(views) * np.pi / views
    across = np.linspace(-1, 1, channels)
    field = ndimage.gaussian_filter(random.standard_normal((channels, channels)), 5)
    truth = ((1 + (field > 0)) * (np.hypot(across, across[:, None]) < 0.9))[None] / channels
    lines = transform.radon(truth[0], np.degrees(angles), preserve_range=True).T[:, None]
    counts, flats = random.poisson(dose * np.exp(-lines)), np.full((1, channels), dose, "f4")
    # That transform turns about a pixel's middle.
    truth = ndimage.shift(truth, (0, -0.5, -0.5), order=1)
    images = (tomostep.reconstruct(counts, angles, flats=flats, sharpness=it) for it in (0, -1, 1))
    chosen, *others = (relative_error(image, truth) for image in images)
    assert chosen < 1.07 * min(others)


def test_a_scan_that_is_followed_ends_with_the_prior_of_the_whole():
    _, lines, angles = textured.scan(textured.foam(np.random.default_rng(2)), 90)
    counts, flat = np.random.default_rng(1).poisson(2e4 * np.exp(-lines)), np.full((1, 256), 2e4)
    geometry, data = tomostep.Geometry(angles, (1, 256)), tomostep.Data()
    live = tomostep.Session(geometry, data)
    live.prepare()
    live.push_flat(flat)
    for views in np.split(np.arange(90), 9):
        live.push_views(views, angles[views], counts[views])
        live.step()
    live.finish()
    assert live.run() is tomostep.Status.CONVERGED
    data.set_frames("counts", counts)
    data.set_frames("flats", flat[None])
    batch = tomostep.Session(geometry, data)
    batch.prepare()
    batch.run()
    assert live.get("beta") == pytest.approx(batch.get("beta"), rel=0.01)
    assert relative_error(live.image(), batch.image()) < 0.01


def test_some_rows_and_any_threads_choose_what_the_whole_scan_does(tmp_path):
    run("simulate", scan := tmp_path / "scan.h5", "--phantom=pores", "--channels=128", "--rows=20")
    choices = [{}, {"rows": "3:5"}, {"threads": 1}, {"threads": 5}]
    betas = {reconstruct(scan, tmp_path / "v.h5", iterations=0, **it)[1]["beta"] for it in choices}
    assert len(betas) == 1


@functools.cache
def porous(rows=4, channels=192, views=240):
    """One material with pores: the truth, the line integrals and the angles."""
    balls = phantoms.filled_cylinder(channels, rows, 6)
    balls = balls[:1] + [(*it[:5], -balls[0][5]) for it in balls[1:] if it[5] < 0]
    angles = np.arange(views) * np.pi / views
    lines = phantoms.project(balls, angles, channels, rows).astype(float)
    return phantoms.draw(balls, channels, rows), lines, angles


def scaled_error(image, truth):
    return relative_error(image * np.vdot(image, truth) / np.vdot(image, image), truth)


@pytest.mark.parametrize("spectrum", SPECTRA)
def test_fitted_hardening_does_as_well_as_the_true_curve_and_can_be_given_again(spectrum, tmp_path):
    (truth, lines, angles), output = porous(), tmp_path / "volume.h5"
    scan = write(tmp_path / "scan.h5", physics.hardened(lines, spectrum), angles)
    lengths = np.linspace(0, lines.max(), 50)
    powers = (-np.log(physics.hardened(lengths, spectrum)))[:, None] ** [1, 2, 3]
    true_curve = ",".join(map(str, np.linalg.lstsq(powers, lengths)[0]))
    best, _ = reconstruct(scan, output, beam_hardening=true_curve)

    _, report = reconstruct(scan, output)
    assert kinds(report) == ["hardening"]
    fitted, report = reconstruct(scan, output, **remedies(report))
    assert scaled_error(fitted, truth) < 1.15 * scaled_error(best, truth)
    again, _ = reconstruct(scan, output, beam_hardening=report["options"]["beam-hardening"])
    assert relative_error(again, fitted) < 0.005


def test_the_fit_leaves_a_scan_without_hardening_as_it_is(tmp_path):
    _, lines, angles = porous()
    scan = write(tmp_path / "scan.h5", np.exp(-lines), angles)
    plain, fitted = (
        reconstruct(scan, tmp_path / "v.h5", fit_hardening=it)[0] for it in ("off", "on")
    )
    assert relative_error(fitted, plain) < 0.01


def test_rays_through_dense_metal_lose_weight_and_leave_fainter_streaks(tmp_path):
    truth, lines, angles = porous()
    pins = [(x, y, 0, 4, phantoms.TALL, 1.1) for x, y in [(31, 18), (-22, -16)]]
    metal = phantoms.project(pins, angles, 192, 4)
    # Metal hardens the beam far more than the polynomial of the light material expects.
    light = sum(s * np.exp(-r * lines - r**1.5 * metal) for s, r in SPECTRA[0])
    scan = write(tmp_path / "scan.h5", light, angles)
    far = phantoms.draw([(*it[:3], 9, *it[4:]) for it in pins], 192, 4) == 0
    fitted, report = reconstruct(scan, tmp_path / "v.h5", fit_hardening="on")
    trusting, _ = reconstruct(
        scan, tmp_path / "v.h5", beam_hardening=report["options"]["beam-hardening"]
    )
    assert scaled_error(fitted[far], truth[far]) < 0.5 * scaled_error(trusting[far], truth[far])


def paganin(transmission, length):
    k = [np.pi * np.arange(n) / n for n in transmission.shape[1:]]
    gain = 1 + length**2 * (k[0][:, None] ** 2 + k[1] ** 2)
    return fft.idctn(fft.dctn(transmission, axes=(1, 2)) / gain, axes=(1, 2))


@pytest.fixture(scope="module")
def fringed(tmp_path_factory):
    truth, lines, angles = porous(rows=64, channels=96, views=120)
    path = tmp_path_factory.mktemp("phase") / "scan.h5"
    return write(path, physics.propagated(lines / 10, 2).clip(0.01), angles, 1000), truth / 10


def test_phase_retrieval_does_as_well_as_filtering_by_hand_and_tuning(fringed, tmp_path):
    scan, truth = fringed
    with h5py.File(scan) as file:
        flat = file["exchange/data_white"][:].mean(0)
        filtered, angles = paganin(file["exchange/data"][:] / flat, 2), file["exchange/theta"][:]
    by_hand = (
        tomostep.reconstruct(
            filtered, np.radians(angles), flats=flat * 0 + 1, sharpness=it, screen=False
        )
        for it in (-2, 0, 2)
    )
    retrieved, _ = reconstruct(scan, tmp_path / "v.h5", phase_length=2)
    assert relative_error(retrieved, truth) < 1.15 * min(
        relative_error(it, truth) for it in by_hand
    )


def test_retrieved_slabs_and_live_scans_have_no_seams(fringed, tmp_path):
    scan, _ = fringed
    whole, _ = reconstruct(scan, tmp_path / "v.h5", phase_length=2)
    slabs, report = reconstruct(scan, tmp_path / "v.h5", phase_length=2, memory="36M")
    live, _ = reconstruct(scan, tmp_path / "v.h5", "--follow", phase_length=2)
    assert report["slabs"] > 1
    assert max(map(relative_error, [*slabs, *live], [*whole, *whole])) < 0.01


def test_the_length_follows_from_the_beam_that_a_file_records(tmp_path):
    scan = tmp_path / "scan.h5"
    scan.write_bytes(installed.scan_file().read_bytes())
    options = {"delta_over_beta": 500, "channel_size": 2, "length_unit": "um", "iterations": 0}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    assert "'energy'" in run("reconstruct", scan, "-o", tmp_path / "v.h5", *flags, status=2).stderr
    with h5py.File(scan, "a") as file:
        instrument = file.create_group("measurement/instrument")
        for path, value, unit in [
            ("monochromator/energy", 24800, "eV"),
            ("camera_motor_stack/setup/camera_distance", 0.02, "m"),
        ]:
            instrument[path] = value
            instrument[path].attrs["units"] = unit
    length = reconstruct(scan, tmp_path / "v.h5", **options)[1]["options"]["phase-length"]
    # 0.05 nm over 20 mm, in micrometers.
    assert length == pytest.approx((500 * 5e-5 * 2e4 / (4 * np.pi)) ** 0.5, rel=1e-3)
