"""Findings and the misfit, wherever the command shows them."""

import json

import h5py
import pytest

from support import reconstruct, run


@pytest.fixture
def scan(tmp_path):
    run("simulate", tmp_path / "scan.h5", "--channels", 48, "--views", 60, "--rows", 2)
    return tmp_path / "scan.h5"


@pytest.fixture
def doubtful(scan):
    """A scan that does not name the unit of its angles."""
    with h5py.File(scan, "r+") as file:
        del file["exchange/theta"].attrs["units"]
    return scan


def test_a_clean_scan_has_no_findings_and_leaves_only_noise(scan):
    _, figures = reconstruct(scan, scan.parent / "v.h5")
    assert figures["findings"] == [] and 0.5 < figures["misfit"] < 2
    with h5py.File(scan.parent / "v.h5") as file:
        assert file["entry/reconstruction/results/misfit"][()] == figures["misfit"]


def test_a_warning_is_the_same_finding_everywhere(doubtful):
    output = doubtful.parent / "v.h5"
    done = run("reconstruct", doubtful, "-o", output, "--json")
    [finding] = findings = json.loads(done.stdout)["findings"]
    assert done.stderr.count(finding["message"]) == 1
    for path in doubtful, output:
        assert json.loads(run("inspect", path, "--json").stdout)["findings"] == findings
        assert finding["message"] in run("inspect", path).stdout
    with h5py.File(output) as file:
        assert json.loads(file["entry/reconstruction/results/findings"][()]) == findings


@pytest.mark.parametrize(
    "args, status, kinds",
    [
        ("absent.h5", 1, ["file"]),
        ("scan.h5 --memory 1M", 1, [None, "memory"]),
        ("scan.h5 --beta -1", 2, ["options"]),
        ("scan.h5 --colour red", 2, ["options"]),
    ],
)
def test_a_failure_prints_its_object_with_the_refusal_last(doubtful, args, status, kinds):
    args = ["reconstruct", *args.split(), "-o", "v.h5", "--json"]
    done = run(*args, status=status, cwd=doubtful.parent)
    figures = json.loads(done.stdout)
    *warnings, refusal = figures["findings"]
    assert (figures["status"], len(warnings), refusal["kind"]) == (
        "failed",
        len(kinds) - 1,
        kinds[-1],
    )
    assert refusal["message"] == figures["error"] and figures["error"] in done.stderr
