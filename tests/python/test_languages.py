"""C, C++, Python and Octave give the same image, and their code in the manual runs."""

import shutil
import signal
import subprocess

import numpy as np
import pytest

from installed import (
    assert_shows_the_discs,
    call,
    code_of,
    compiled,
    octave,
    octave_package,
    python,
    scan_file,
)
from support import program, read_volume

# isort: split
import tomostep

INCLUDES = {
    "c": ["math.h", "stdio.h", "stdlib.h", "tomostep.h"],
    "cpp": ["cmath", "iostream", "tomostep.hpp"],
}


@pytest.fixture
def folder(tmp_path):
    shutil.copy(scan_file(), tmp_path / "scan.h5")
    return tmp_path


def test_c_cpp_python_and_octave_give_the_same_image_the_right_way_up(folder):
    volume = tomostep.reconstruct(scan_file(), threads=1)
    assert_shows_the_discs(volume)

    call(compiled("examples/reconstruct.c"), "scan.h5", "c.h5", "threads=1", cwd=folder)
    assert (read_volume(folder / "c.h5") == volume).all()

    call(compiled("tests/c/wrapper.cpp"), "scan.h5", "cpp.raw", cwd=folder)
    assert (np.fromfile(folder / "cpp.raw", np.float32) == volume.ravel()).all()

    written = "file = fopen('octave.raw', 'w'); fwrite(file, volume, 'single'); fclose(file);"
    octave(f"volume = tomostep.reconstruct('scan.h5', 'Threads', 1); {written}", cwd=folder)
    rows_columns_slices = volume.transpose(1, 2, 0).ravel(order="F")
    assert (np.fromfile(folder / "octave.raw", np.float32) == rows_columns_slices).all()


def test_the_octave_package_passes_its_own_tests(folder):
    done = octave(
        "addpath(fullfile(fileparts(which('build_tomostep')), 'test')); test_tomostep", cwd=folder
    )
    assert "all passed" in done.stdout


def test_the_octave_example_reports_its_progress(folder):
    done = octave("disp(size(reconstruct_scan('scan.h5'), 3))", cwd=folder)
    assert "iteration   2" in done.stdout and done.stdout.endswith("\n3\n")


def test_ctrl_c_in_octave_stops_between_steps_and_leaves_the_image(folder):
    code = """data = tomostep.Data(); data.open('scan.h5');
        session = tomostep.Session(tomostep.Geometry(data), data, 'Tolerance', 0);
        session.set('Iterations', 1e9);
        session.prepare();
        unwind_protect
            session.step(); disp('running'); fflush(stdout); session.run();
        unwind_protect_cleanup
            disp(size(session.image(), 3));
        end_unwind_protect"""
    command = [program("octave-cli"), "--no-history", "--path", octave_package(), "--eval", code]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0].strip() == "3"
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("page", "language"),
    [("README.md", "c"), ("docs/c.md", "c"), ("docs/c.md", "cpp"), ("docs/integration.md", "c")],
)
def test_the_manuals_c_and_cpp_run(page, language, folder):
    code = code_of(page, language)
    if "int main(" not in code:
        includes = "".join(f"#include <{name}>\n" for name in INCLUDES[language])
        code = f"{includes}int main(void) {{\n{code}}}\n"
    (folder / f"page.{language}").write_text(code)
    call(compiled(folder / f"page.{language}"), cwd=folder)
    assert_shows_the_discs(read_volume(folder / "volume.h5"))


def test_the_manuals_python_runs(folder):
    python("-c", code_of("docs/python.md", "python"), cwd=folder)
    assert_shows_the_discs(read_volume(folder / "volume.h5"))


def test_the_manuals_matlab_runs_in_octave(folder):
    octave(code_of("docs/matlab.md", "matlab"), cwd=folder)
    assert_shows_the_discs(read_volume(folder / "volume.h5"))
