"""The promises of the C interface, checked by the programs in tests/c."""

import functools
import re

import pytest

from installed import PREFIX, SCRATCH, STRICT, assert_shows_the_discs, call, compiled, scan_file
from support import ROOT, program, read_volume, reconstruct, shared

# isort: split
import tomostep
from c_header import Header

UNSUPPORTED = 77
SOLVERS = tomostep.OPTIONS["solver"].accepts.removeprefix("one of ").split(", ")
NEEDS = {
    "sbo": ["prior=ggmrf", "exponent=1"],
    "segment": ["densities=0,0.1,0.2"],
    "cg": ["positivity=off"],
}
MEDIUM = ["side=4", "size=9", "length-unit=cm", "scattering=10", "background=0.02", "frequency=2e8"]


@functools.cache
def host():
    call("cc", *STRICT, "-rdynamic", ROOT / "tests/c/host.c", "-ldl", "-o", SCRATCH / "host")
    return SCRATCH / "host"


def count_allocations(*arguments, status=0):
    plugin = compiled("tests/c/allocations.c", "-shared", "-fPIC")
    done = call(host(), 1, plugin, *arguments, status=status)
    assert done.returncode in (0, UNSUPPORTED), done.stdout + done.stderr
    assert done.returncode or done.stdout.startswith("0 allocations")


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("slices", [1, 17])
@pytest.mark.parametrize("solver", SOLVERS)
def test_no_solver_allocates_after_prepare(solver, slices, threads):
    options = [f"solver={solver}", f"threads={threads}", *NEEDS.get(solver, [])]
    count_allocations("batch", slices, "likelihood=quadratic", *options)
    must_support = solver in ("icd", "gca", "multigrid")
    count_allocations(
        "batch", slices, "likelihood=poisson", *options, status=0 if must_support else None
    )


@pytest.mark.parametrize(
    "arguments",
    [
        "live 1 threads=1",
        "live 17 threads=3",
        "live 2 threads=2 likelihood=poisson",
        "live 2 threads=2 center=auto gain=auto",
        "proximal 17 threads=3 proximal-weight=1",
        "batch 2 threads=2 solver=multigrid cycle=one-way levels=2",
        "batch 2 threads=2 solver=multigrid cycle=v levels=2",
        "batch 2 threads=2 solver=multigrid cycle=full levels=2",
        "batch 2 threads=2 rings=on zingers=on",
        "batch 17 threads=3 momentum=0.9 tolerance=0",
        "batch 2 threads=2 order=raster prior=ggmrf exponent=1.5",
        "batch 2 threads=2 geometry=fan-flat source-distance=30 detector-distance=45",
        "batch 17 threads=2 geometry=cone source-distance=30 detector-distance=45 roll=1",
        "live 17 threads=2 geometry=cone source-distance=30 detector-distance=45 center=auto",
        "live 5 threads=2 phase-length=1.5 air=per-view",
    ],
)
def test_pushes_and_the_other_modes_allocate_nothing(arguments):
    count_allocations(*arguments.split())


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("solver", ["icd", "multigrid"])
def test_optical_steps_allocate_nothing(solver, threads):
    count_allocations("optical", 1, f"solver={solver}", f"threads={threads}", *MEDIUM)


@pytest.mark.parametrize("name", ["misuse", "lifetimes"])
def test_valgrind_finds_no_fault_or_leak_and_the_library_prints_nothing(name, tmp_path):
    valgrind = [program("valgrind"), "--quiet", "--error-exitcode=9", "--fair-sched=yes"]
    leaks = ["--leak-check=full", "--show-leak-kinds=definite", "--errors-for-leak-kinds=definite"]
    done = call(*valgrind, *leaks, compiled(f"tests/c/{name}.c"), cwd=tmp_path)
    assert done.stdout + done.stderr == ""


def test_what_an_acquisition_program_does_gives_the_plain_image(tmp_path):
    call(compiled("tests/c/instrument.c"), cwd=tmp_path, timeout=120)


def test_prepare_short_of_address_space_fails_without_aborting():
    call(compiled("tests/c/starved.c"))


@pytest.mark.parametrize("solver", [solver for solver in SOLVERS if solver != "fbp"])
def test_a_cancelled_step_leaves_a_valid_image_and_the_run_goes_on(solver):
    options = [f"solver={solver}", "threads=2", *NEEDS.get(solver, [])]
    call(compiled("tests/c/cancel.c"), 48, 8, 48, *options)


def test_loading_using_and_unloading_100_times_leaves_no_thread(tmp_path):
    plugin = compiled("examples/reconstruct.c", "-shared", "-fPIC")
    done = call(host(), 100, plugin, scan_file(), tmp_path / "volume.h5", "iterations=1")
    assert done.stdout.count("center") == 100
    assert_shows_the_discs(read_volume(tmp_path / "volume.h5"))


@pytest.mark.parametrize("library", ["libtomostep.so", "libtomostep.a"])
def test_the_libraries_export_the_header_and_nothing_else(library):
    table = "--dynamic" if library.endswith(".so") else "--extern-only"
    listed = call("nm", table, "--defined-only", "--just-symbols", PREFIX / "lib" / library).stdout
    symbols = {line for line in listed.split() if not line.endswith(":")}
    assert symbols == set(Header(ROOT / "include/tomostep.h").functions)


def test_the_shared_library_has_its_soname_and_needs_no_hdf5():
    section = call("readelf", "--dynamic", PREFIX / "lib/libtomostep.so").stdout
    assert "soname: [libtomostep.so.0]" in section
    assert "hdf5" not in section


def test_the_c_example_reconstructs_the_tooth_as_the_command_does(tmp_path):
    tooth = shared("data/tooth.h5")
    done = call(compiled("examples/reconstruct.c"), tooth, tmp_path / "c.h5", "iterations=2")
    assert float(re.match(r"center (\S+)", done.stdout)[1]) == pytest.approx(295.9, abs=0.7)
    expected, _ = reconstruct(tooth, tmp_path / "command.h5", iterations=2)
    assert (read_volume(tmp_path / "c.h5") == expected).all()


def test_the_scanner_example_ends_each_of_its_scans_with_its_object(tmp_path):
    outputs = [tmp_path / "first.h5", tmp_path / "second.h5"]
    done = call(compiled("examples/scanner.cpp"), *outputs)
    assert "scan 1: 120 views" in done.stdout and "scan 2: 120 views" in done.stdout
    for output, beside_the_pore in zip(outputs, [0.02, 0], strict=True):
        image = read_volume(output)[24]
        for x, y, expected in [
            (-8, 10, 0.06),
            (9, -6, 0),
            (8, 10, 0.02),
            (9, -11, beside_the_pore),
        ]:
            assert image[32 - y, 32 + x] == pytest.approx(expected, abs=0.003)
