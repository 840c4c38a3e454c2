"""Calibration from end to end: centers of measured scans, awkward geometries and rings."""

import h5py
import numpy as np
import pytest

from support import reconstruct, reference, relative_error, shared

phantoms = reference("phantoms")


def write_counts(path, counts, angles, dose):
    with h5py.File(path, "w") as file:
        file["exchange/data"] = counts.astype("f4")
        file["exchange/data_white"] = np.full((1, *counts.shape[1:]), dose, "f4")
        file["exchange/theta"] = np.degrees(angles)
        file["exchange/theta"].attrs["units"] = "degrees"
    return path


def expose(lines, dose):
    return np.random.default_rng(1).poisson(dose * np.exp(-lines))


@pytest.mark.parametrize(
    ("name", "center", "within"),
    [("tooth.h5", 295.9, 0.7), ("pin.h5", 85.9, 0.3), ("ecat-thorax.h5", 80, 1)],
)
def test_the_center_of_a_measured_scan_is_found(tmp_path, name, center, within):
    _, report = reconstruct(shared(f"data/{name}"), tmp_path / "out.h5", solver="fbp", rows="0:1")
    assert abs(report["center"] - center) <= within


def test_a_half_field_turn_gives_the_whole_object_with_no_ring_at_the_seam(tmp_path):
    balls, angles = phantoms.filled_cylinder(200, 1, 3), np.arange(240) * np.pi / 120
    lines = phantoms.project(balls, angles, 112, center=12.3)
    scan = write_counts(tmp_path / "scan.h5", expose(lines, 2e4), angles, 2e4)
    image, report = reconstruct(scan, tmp_path / "out.h5")
    size = image.shape[1]
    assert abs(report["center"] - 12.3) < 0.3
    assert size >= 198
    error = (image - phantoms.draw(balls, size))[0] / balls[0][5]
    radius = np.hypot(*(np.indices(error.shape) - (size - 1) / 2)).round()
    assert max(abs(error[radius == ring].mean()) for ring in range(6, 80)) < 0.03


def test_an_object_wider_than_the_detector_leaves_no_bright_rim(tmp_path):
    balls, angles = phantoms.filled_cylinder(160, 1, 3), np.arange(120) * np.pi / 120
    lines = phantoms.project(balls, angles, 96)
    scan = write_counts(tmp_path / "scan.h5", expose(lines, 2e4), angles, 2e4)
    image, _ = reconstruct(scan, tmp_path / "out.h5")
    error = (image - phantoms.draw(balls, 96))[0] / balls[0][5]
    radius = np.hypot(*(np.indices(error.shape) - 47.5))
    assert abs(error[(radius > 43) & (radius < 47)].mean()) < 0.15


@pytest.mark.parametrize("order", ["even", "golden"])
def test_a_far_wider_object_is_measured_by_its_features_and_solved_in_few_passes(tmp_path, order):
    step = np.pi / 240 if order == "even" else np.pi * (np.sqrt(5) - 1) / 2
    balls, angles = phantoms.filled_cylinder(900, 1, 5), np.arange(240) * step % np.pi
    lines = phantoms.project(balls, angles, 256)
    scan = write_counts(tmp_path / "scan.h5", expose(lines, 2e4), angles, 2e4)
    image, report = reconstruct(scan, tmp_path / "out.h5", center=127.5)
    kept = np.hypot(*(np.indices((256, 256)) - 127.5)) < 120
    truth = phantoms.draw(balls, 900)[0, 322:-322, 322:-322]
    assert relative_error(image[0, kept], truth[kept]) < 0.15
    assert report["work"][-1] < 15


def test_a_tilted_axis_gives_as_good_an_image_as_an_upright_one(tmp_path):
    balls, angles = phantoms.filled_cylinder(96, 12, 3), np.arange(90) * np.pi / 90
    errors = []
    for tilt in (0, 0.25):
        rows = [
            phantoms.project(balls, angles, 96, 12, center=48 + tilt * (row - 5.5))[:, row]
            for row in range(12)
        ]
        scan = write_counts(tmp_path / "scan.h5", expose(np.stack(rows, 1), 2e4), angles, 2e4)
        image, _ = reconstruct(scan, tmp_path / "out.h5")
        errors.append(relative_error(image, phantoms.draw(balls, 96, 12)))
    assert errors[1] < 1.1 * errors[0]


def test_the_uncertainty_of_the_center_covers_what_stripes_do_to_it(tmp_path):
    angles, deviations = np.arange(90) * np.pi / 90, []
    for seed in range(16):
        lines = phantoms.project(
            phantoms.filled_cylinder(128, 2, seed), angles, 128, 2, center=63.2
        )
        gains = 1 + 0.04 * np.random.default_rng(seed).standard_normal((2, 128))
        scan = write_counts(tmp_path / "scan.h5", expose(lines, 2e4) * gains, angles, 2e4)
        report = reconstruct(scan, tmp_path / "out.h5", solver="fbp")[1]
        deviations.append((report["center"] - 63.2) / report["center_uncertainty"])
    assert np.sqrt(np.mean(np.square(deviations))) < 1.5


class Rings:
    """A scan whose detector can be given errors that its flat does not show."""

    def __init__(self, folder, balls, channels=256, views=180, rows=4, dose=2e4):
        self.folder, self.dose = folder, dose
        self.angles = np.arange(views) * np.pi / views
        self.counts = expose(phantoms.project(balls, self.angles, channels, rows), dose)
        self.truth = phantoms.draw(balls, channels, rows)

    def image(self, gains=1.0, **options):
        scan = write_counts(self.folder / "scan.h5", self.counts * gains, self.angles, self.dose)
        return reconstruct(scan, self.folder / "out.h5", **options)[0]


def gain_errors(scan, size=0.01):
    return 1 + size * np.random.default_rng(2).standard_normal(scan.counts.shape[1:])


@pytest.mark.parametrize("rows", [1, 4])
def test_ring_removal_takes_away_four_fifths_of_what_gain_errors_add(tmp_path, rows):
    scan = Rings(tmp_path, phantoms.filled_cylinder(256, rows, 7), rows=rows)
    images = scan.image(), scan.image(gain_errors(scan)), scan.image(gain_errors(scan), rings="on")
    clean, ringed, removed = (relative_error(image, scan.truth) for image in images)
    assert (ringed - removed) / (ringed - clean) > 0.8


@pytest.mark.parametrize(
    ("rows", "balls"),
    [
        (19, phantoms.filled_cylinder(128, 19, 3)),
        (8, [(0, 0, -30, 50, 40, 0.02)]),
    ],
    ids=["several bands", "ball on the axis"],
)
def test_ring_removal_across_rows_leads_toward_the_clean_image(tmp_path, rows, balls):
    scan = Rings(tmp_path, balls, 128, 120, rows)
    clean, ringed = scan.image(), scan.image(gain_errors(scan))
    removed = scan.image(gain_errors(scan), rings="on")
    assert relative_error(removed, clean) < 0.6 * relative_error(ringed, clean)


@pytest.mark.parametrize("likelihood", ["quadratic", "poisson"])
def test_the_cost_falls_while_rings_are_removed(tmp_path, likelihood):
    scan = Rings(tmp_path, phantoms.filled_cylinder(96, 5, 1), 96, 90, 5, 2000)
    gains = gain_errors(scan, 0.03)
    gains[2, 30] = 0.5
    path = write_counts(tmp_path / "scan.h5", scan.counts * gains, scan.angles, scan.dose)
    options = {"rings": "on", "likelihood": likelihood, "iterations": 25, "tolerance": 0}
    _, report = reconstruct(path, tmp_path / "out.h5", **options)
    costs = np.array([report["initial_cost"], *report["cost"]])
    assert (np.diff(costs) < 1e-6 * costs[1:]).all()


def test_ring_removal_mends_lone_faulty_pixels(tmp_path):
    scan = Rings(tmp_path, phantoms.filled_cylinder(128, 1, 7), 128, 120, 1)
    gains = np.ones(128)
    gains[[30, 55, 90]] = 1.1, 0.85, 0.93
    # Screening would take the worst of them out of the ringed image too.
    ringed = scan.image(gains, screen="off")
    clean, removed = scan.image(), scan.image(gains, rings="on")
    assert relative_error(removed, clean) < 0.2 * relative_error(ringed, clean)


@pytest.mark.parametrize(
    "balls",
    [
        phantoms.filled_cylinder(128, 1, 7),
        [
            (0, 0, 0, radius, phantoms.TALL, mu)
            for radius, mu in [(50, 0.05), (47, -0.05), (1, 0.1)]
        ],
    ],
    ids=["cylinder", "pipe and wire"],
)
def test_ring_removal_leaves_round_things_on_the_axis_alone(tmp_path, balls):
    scan = Rings(tmp_path, balls, 128, 120, 1)
    assert relative_error(scan.image(rings="on"), scan.image()) < 0.01
