"""Optical tomography, judged on data that an independent solver made on a finer grid."""

import functools
import json

import h5py
import numpy as np
import pytest
from matplotlib.image import imread

from support import flags, read_volume, reference, relative_error, run, shared

optical = reference("optical")

MEDIUM = {"side": 8, "scattering": 10, "background": 0.02, "refractive_index": 1.4, "reflection": 1}


def invert(scan, folder, **options):
    """The image and the report. An option set to None is left out."""
    options = {name: value for name, value in (MEDIUM | options).items() if value is not None}
    done = run("optical", scan, "-o", folder / "image.h5", "--json", *flags(options))
    return read_volume(folder / "image.h5")[0], json.loads(done.stdout) | {"stderr": done.stderr}


def chosen(folder, name):
    with h5py.File(folder / "image.h5") as file:
        return file[f"entry/reconstruction/parameters/{name}"][()]


@functools.cache
def light(seed=None, nodes=193):
    """Exact measurements of a phantom, or of the uniform background."""
    uniform = np.full((nodes, nodes), optical.BACKGROUND)
    return optical.forward(uniform if seed is None else optical.phantom(nodes, seed))[0]


def write(path, clean, seed=0):
    """Adds shot noise, 30 dB below the weakest pair."""
    noise = np.random.default_rng(seed).normal(size=(clean.size, 2)) @ [1, 1j]
    optical.write_snirf(path, clean + np.sqrt(abs(clean) * abs(clean).min() / 2000) * noise)
    return path


def test_the_forward_model_agrees_with_the_reference(tmp_path):
    run("simulate", tmp_path / "ring.snirf", "--phantom=ring", "--nodes=65", "--snr=200")
    with h5py.File(tmp_path / "ring.snirf") as file:
        amplitude, phase = file["nirs/data1/dataTimeSeries"][0].reshape(2, -1)
        expected = optical.forward(file["truth"][:].astype(float))[0]
    np.testing.assert_allclose(amplitude * np.exp(1j * phase), expected, rtol=1e-5)


def test_defaults_recover_the_reference_phantom_and_stop(tmp_path):
    image, report = invert(shared("reference/optical.snirf"), tmp_path, size=129)
    assert relative_error(image, optical.phantom(129)) < 0.2
    assert report["iterations"] < 12
    assert "warning" not in report["stderr"]


@pytest.mark.parametrize("cycle", ["v", "full"])
def test_a_long_run_never_raises_the_cost_nor_fits_the_grids_own_error(tmp_path, cycle):
    scan = write(tmp_path / "scan.snirf", light(1))
    image, report = invert(scan, tmp_path, size=65, cycle=cycle, iterations=25, tolerance=0)
    assert np.all(np.diff(report["cost"]) <= 0)
    assert image.min() >= 0
    assert relative_error(image, optical.phantom(65, 1)) < 0.2


def test_under_their_default_prior_five_v_cycles_beat_fifty_fixed_grid_iterations(tmp_path):
    scan = shared("reference/optical.snirf")
    same = {"size": 65, "tolerance": 0}
    cycled, fast = invert(scan, tmp_path, cycle="v", iterations=5, **same)
    fixed, slow = invert(scan, tmp_path, solver="icd", iterations=50, beta=fast["beta"], **same)
    assert fast["cost"][-1] < slow["cost"][-1] < slow["cost"][0]
    truth = optical.phantom(65)
    assert relative_error(cycled, truth) < relative_error(fixed, truth)


def test_the_fixed_grid_solver_leaves_the_uniform_image_by_default(tmp_path):
    _, report = invert(shared("reference/optical.snirf"), tmp_path, solver="icd", iterations=4)
    assert report["cost"][-1] < report["cost"][0] / 2


def test_a_reference_removes_couplings_and_gives_the_background(tmp_path):
    spread = np.random.default_rng(5).normal(scale=0.2, size=(2, 12, 2)) @ [1, 1j]
    gains = 3e4 * np.outer(*np.exp(spread)).ravel()
    scan = write(tmp_path / "scan.snirf", gains * light(1), seed=1)
    uniform = write(tmp_path / "uniform.snirf", gains * light(), seed=2)
    image, _ = invert(scan, tmp_path, size=65, reference_from=uniform, background=None)
    assert relative_error(image, optical.phantom(65, 1)) < 0.25
    assert chosen(tmp_path, "background") == pytest.approx(0.02, rel=0.03)

    _, report = invert(scan, tmp_path, size=17, iterations=1)
    assert "reference-from" in report["stderr"]


def test_missing_pairs_are_left_out(tmp_path):
    scan = write(tmp_path / "scan.snirf", light(1))
    with h5py.File(scan, "r+") as file:
        file["nirs/data1/dataTimeSeries"][0, :144:5] = np.nan
    image, _ = invert(scan, tmp_path, size=65)
    assert relative_error(image, optical.phantom(65, 1)) < 0.25


def test_steady_light_needs_only_amplitudes(tmp_path, monkeypatch):
    monkeypatch.setattr(optical, "FREQUENCY", 0.0)
    scan = write(tmp_path / "scan.snirf", optical.forward(optical.phantom(129))[0])
    with h5py.File(scan, "r+") as file:
        for channel in range(144):
            file[f"nirs/data1/measurementList{channel + 1}/dataType"][()] = 1
    image, _ = invert(scan, tmp_path, size=65, frequency=0)
    assert relative_error(image, optical.phantom(65)) < 0.3


def test_the_gray_scale_of_a_disc_ignores_the_zeros_round_it(tmp_path):
    scan, preview = write(tmp_path / "scan.snirf", light(0, 65)), tmp_path / "preview.png"
    disc = {"medium": "disc", "side": 12, "size": 33, "iterations": 0}
    run("optical", scan, "-o", tmp_path / "start.h5", *flags(MEDIUM | disc))
    with h5py.File(tmp_path / "start.h5", "r+") as file:
        file["entry/data/data"][0, 10:20] *= 1.1
    image, _ = invert(scan, tmp_path, start=tmp_path / "start.h5", preview=preview, **disc)
    assert image[0, 0] == 0 and np.unique(imread(preview)[image > 0]).tolist() == [0, 1]


def test_a_continuous_wave_file_is_refused_as_such(tmp_path):
    done = run("optical", shared("data/Simple_Probe.snirf"), "-o", tmp_path / "x.h5", status=1)
    assert "continuous-wave" in done.stderr


def replace(file, name, value):
    if name in file:
        del file[name]
    if value is not None:
        file[name] = value


def as_lists(file, columns, series):
    """Rewrites the data block with one group of arrays for all channels."""
    del file["nirs/data1"]
    file["nirs/data1/dataTimeSeries"] = series
    for name, values in columns.items():
        file[f"nirs/data1/measurementLists/{name}"] = values


def test_every_way_of_storing_the_same_light_gives_the_same_image(tmp_path):
    scan = write(tmp_path / "scan.snirf", light(1))
    plain, _ = invert(scan, tmp_path, size=33, iterations=1)
    with h5py.File(scan, "r+") as file:
        amplitude, lag = file["nirs/data1/dataTimeSeries"][0].reshape(2, -1)
        wanted = np.r_[amplitude, 720 - np.degrees(lag)]
        order = np.random.default_rng(0).permutation(576)
        pair = order % 144
        columns = {
            "sourceIndex": pair // 12 + 1.0,
            "detectorIndex": pair % 12 + 1,
            "dataType": 101 + order // 144 % 2,
            "wavelengthIndex": 1 + order // 288,
            "dataTypeIndex": np.full(576, 2),
            "dataUnit": np.where(order // 144 % 2, b"Degrees", b"V"),
        }
        as_lists(file, columns, [np.ones(576), np.r_[np.ones(288), wanted][order] - 3])
        file["nirs/data1/dataOffset"] = np.full(576, 3.0)
        replace(file, "nirs/probe/wavelengths", [690, 830])
        replace(file, "nirs/probe/frequencies", [0.07, 0.2])
        replace(file, "nirs/metaDataTags/FrequencyUnit", np.array([b"GHz"]))
        replace(file, "nirs/metaDataTags/LengthUnit", "mm")
        replace(file, "nirs/metaDataTags/TimeUnit", "unknown")
        for name in ("source", "detector"):
            flat = 10 * file[f"nirs/probe/{name}Pos2D"][:] + [100, 50]
            file[f"nirs/probe/{name}Pos3D"] = np.insert(flat, 1, 7.0, axis=1)
        # The fluence of a unit source in a plane is per unit length.
        series = file["nirs/data1/dataTimeSeries"]
        series[1] = np.where(columns["dataType"] == 101, (series[1] + 3) / 10 - 3, series[1])
        file.move("nirs", "nirs1")
    medium = {"side": 80, "scattering": 1, "background": 0.002, "size": 33, "iterations": 1}
    other, _ = invert(scan, tmp_path, wavelength=830, time_point=1, phase_sign="lead", **medium)
    assert relative_error(10 * other, plain) < 0.01


LAST = "nirs/data1/measurementList288"


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({f"{LAST}/dataUnit": None}, {}, "phase-unit"),
        ({f"{LAST}/sourceIndex": 13}, {}, "source 13"),
        ({f"{LAST}/detectorIndex": 11}, {}, "two channels"),
        ({f"{LAST}/dataTypeIndex": 0}, {}, "frequency number 0"),
        ({LAST: None}, {}, "measurementList288"),
        ({"nirs/metaDataTags/LengthUnit": "furlong"}, {}, "length-unit"),
        ({"nirs/metaDataTags/FrequencyUnit": "mhz"}, {}, "FrequencyUnit"),
        ({"nirs/probe/sourcePos2D": np.full((12, 2), np.nan)}, {}, "sourcePos2D"),
        ({"nirs/data1/dataTimeSeries": np.zeros((1, 288))}, {}, "no pair"),
        ({"nirs/data1/dataTimeSeries": -np.ones((1, 288))}, {}, "logarithmic"),
        ({}, {"phase_sign": "lead"}, "phase-sign"),
        ({}, {"wavelength": 690}, "785"),
        ({}, {"time_point": 1}, "time-point"),
        ({}, {"side": 7}, "outside the medium"),
        ({}, {"size": 30000}, "limit"),
        ({}, {"solver": "fbp"}, "multigrid or icd"),
        ({}, {"background": 1e6}, "background"),
    ],
)
def test_unusable_input_is_refused_with_its_cause(tmp_path, changes, options, words):
    scan = write(tmp_path / "scan.snirf", light(1))
    with h5py.File(scan, "r+") as file:
        for name, value in changes.items():
            replace(file, name, value)
    arguments = flags(MEDIUM | {"size": 33} | options)
    done = run("optical", scan, "-o", tmp_path / "image.h5", *arguments, status=None)
    assert done.returncode in (1, 2)
    assert words in done.stderr
    assert not (tmp_path / "image.h5").exists()
