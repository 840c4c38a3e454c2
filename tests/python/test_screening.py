"""Imperfect scans are mended or reported, and clean ones are left alone."""

import numpy as np
import pytest

import installed
from orbits import ORBITS
from support import TOMOSTEP, cases, kinds, reconstruct, reference, relative_error, remedies

# isort: split
import tomostep

field, phantoms = cases("field"), reference("phantoms")
OTHER_BENCH = {"channels": 160, "views": 150, "rows": 6, "dose": 6000, "center": 77.6}
OTHER_BENCH |= {"column": 107, "seed": 11}


@pytest.mark.parametrize("bench", [{}, OTHER_BENCH], ids=["usual", "other"])
def test_every_imperfect_scan_of_the_field_is_mended_or_reported(bench, tmp_path):
    assert field.judge(TOMOSTEP, field.Bench(tmp_path, **bench), field.CASES) == []


def hard_object():
    """Thin wires, a rod on the axis and a sharp-edged tube round a porous core."""
    tall = phantoms.TALL
    wires = [(30, 12, 0, 0.6, tall, 0.5), (-22, -31, 0, 0.4, tall, 0.8), (0, 0, 0, 1.5, tall, 0.2)]
    tube = [(0, 0, 0, 56, tall, 0.03), (0, 0, 0, 53, tall, -0.03)]
    return wires + tube + phantoms.filled_cylinder(80, 6, 4)


def assert_screening_changes_nothing(scan, folder, **options):
    screened, report = reconstruct(scan, folder / "on.h5", **options)
    assert report["findings"] == []
    plain, _ = reconstruct(scan, folder / "off.h5", screen="off", **options)
    assert relative_error(screened, plain) < 1e-3


@pytest.mark.parametrize("dose", [5, 50, 1000, 50000])
@pytest.mark.parametrize("arc", [180, 360])
def test_a_clean_scan_of_a_hard_object_has_no_findings(dose, arc, tmp_path):
    angles = np.radians(np.arange(144) * arc / 144)
    lines = phantoms.project(hard_object(), angles, 128, 6, center=64.2)
    phantoms.write_scan(tmp_path / "scan.h5", lines, angles, dose, 2)
    assert_screening_changes_nothing(tmp_path / "scan.h5", tmp_path)


@pytest.mark.parametrize("name", ORBITS)
def test_a_clean_scan_on_any_orbit_has_no_findings(name, tmp_path):
    scan = ORBITS[name].write(tmp_path / "scan.h5")
    assert_screening_changes_nothing(scan, tmp_path, iterations=2, **ORBITS[name].options())


def faulty_cone():
    """Frames of a cone with a dead column, a hot cluster, zingers and a blocked view."""
    orbit, rng = ORBITS["circle"], np.random.default_rng(3)
    clean = rng.poisson(5000 * np.exp(-orbit.lines())).astype("f4")
    faulty = clean.copy()
    faulty[:, :, 19] = 0
    faulty[:, 17:19, 44:46] += 4000
    faulty.ravel()[rng.choice(faulty.size, 60)] += 20000
    faulty[31] *= 0.002
    return orbit, clean, faulty


@pytest.mark.parametrize("is_live", [False, True])
def test_the_faults_of_a_cone_get_no_weight_from_memory_or_live(is_live):
    orbit, clean, faulty = faulty_cone()
    flat = np.full((1, *clean.shape[1:]), 5000, "f4")

    def solve(counts):
        data = tomostep.Data()
        if not is_live:
            data.set_frames("counts", counts)
        data.set_frames("flats", flat)
        options = orbit.options(without=["center"])
        session = tomostep.Session(tomostep.Geometry(orbit.angles, flat.shape[1:], **options), data)
        session.prepare()
        for view, angle in enumerate(orbit.angles if is_live else []):
            session.push_view(view, angle, counts[view])
            session.step(0.001)
        if is_live:
            session.finish()
        session.run()
        image = session.image()
        return relative_error(image, orbit.truth(image.shape)), {
            it.kind for it in session.findings()
        }

    usual, alarms = solve(clean)
    with pytest.warns(tomostep.DataWarning):
        error, found = solve(faulty)
    assert (alarms, found) == (set(), {"pixels", "spots", "views"})
    assert error < 1.15 * usual


@pytest.mark.parametrize("flip", ["rows", "channels", "both"])
def test_pushed_frames_are_flipped_scaled_and_left_out_as_a_file_s_are(flip):
    axes = {"rows": (1,), "channels": (2,), "both": (1, 2)}[flip]
    counts, flats = (
        np.flip(it, axes).copy() for it in (installed.counts(), installed.flats() // 2)
    )
    counts[7] = counts[40]
    data = tomostep.Data(flip=flip, air="scan", skip_views="7")
    data.set_frames("flats", flats)
    session = tomostep.Session(tomostep.Geometry(installed.ANGLES, counts.shape[1:]), data)
    session.prepare()
    for view, angle in enumerate(installed.ANGLES):
        session.push_view(view, angle, counts[view])
    session.finish()
    session.run()
    installed.assert_shows_the_discs(session.image())


def test_uneven_gains_get_the_offer_of_rings(tmp_path):
    bench = field.Bench(tmp_path, dose=20000, views=200)
    gains = np.random.default_rng(0).normal(1, 0.012, (bench.rows, bench.channels))
    scan = bench.exchange(*bench.frames(beam=gains))
    striped, report = reconstruct(scan, tmp_path / "volume.h5")
    assert kinds(report) == ["rings"]
    mended, report = reconstruct(scan, tmp_path / "volume.h5", **remedies(report))
    assert kinds(report) == []
    assert relative_error(mended, bench.truth) < 0.85 * relative_error(striped, bench.truth)
