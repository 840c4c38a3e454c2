"""Each way of installing, tried in an empty folder outside the checkout."""

import os
import shutil
import sys

import numpy as np
import pytest

from installed import PREFIX, STRICT, assert_shows_the_discs, call, pkg_config, scan_file
from support import ROOT, lacking, program, read_volume


def made(pattern):
    return next(ROOT.glob(pattern), None) or lacking(f"{pattern}, which `make test` makes,")


def assert_reconstructs(folder, *command):
    call(*command, folder / "volume.h5", cwd=folder)
    assert_shows_the_discs(read_volume(folder / "volume.h5"))
    (folder / "volume.h5").unlink()


def needs_the_shared_library(executable):
    return "libtomostep" in call("readelf", "--dynamic", executable).stdout


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unpacked")
    call("tar", "xf", made("dist/*.tar.gz"), "--strip-components=1", cwd=folder)
    return folder


def test_a_cmake_project_builds_against_the_tarball(unpacked, tmp_path):
    examples = unpacked / "share/tomostep/examples"
    call(program("cmake"), "-S", examples, "-B", tmp_path, f"-DCMAKE_PREFIX_PATH={unpacked}")
    call("cmake", "--build", tmp_path, "--parallel", 2)
    for name, is_shared in [("reconstruct", True), ("reconstruct-static", False)]:
        assert needs_the_shared_library(tmp_path / name) == is_shared
        assert_reconstructs(tmp_path, tmp_path / name, scan_file())


@pytest.mark.parametrize("package", ["tomostep", "tomostep-static"])
def test_a_pkg_config_project_builds_against_the_tarball(package, unpacked, tmp_path):
    source = unpacked / "share/tomostep/examples/reconstruct.c"
    call("cc", source, *pkg_config(package, unpacked), f"-Wl,-rpath,{unpacked}/lib", cwd=tmp_path)
    assert needs_the_shared_library(tmp_path / "a.out") == (package == "tomostep")
    assert_reconstructs(tmp_path, "./a.out", scan_file())


@pytest.mark.parametrize("is_ours_first", [True, False])
@pytest.mark.parametrize("package", ["tomostep", "tomostep-static"])
def test_a_host_keeps_its_own_hdf5_in_either_link_order(package, is_ours_first, tmp_path):
    if call(program("pkg-config"), "--exists", "hdf5", status=None).returncode:
        lacking("the system's HDF5")
    ours, theirs = pkg_config(package), pkg_config("hdf5")
    libraries = [*ours, *theirs] if is_ours_first else [*theirs, *ours]
    source = ROOT / "tests/c/own_hdf5.c"
    call("cc", *STRICT, source, *libraries, f"-Wl,-rpath,{PREFIX}/lib", cwd=tmp_path)
    assert call("./a.out", scan_file(), "volume.h5", cwd=tmp_path).stderr == ""


def test_the_debs_command_needs_neither_rust_nor_hdf5(tmp_path):
    program("dpkg-deb")
    package = made("dist/*.deb")
    depends = call("dpkg-deb", "--field", package, "Depends").stdout
    assert {name.split()[0] for name in depends.split(",")} <= {"libc6", "libgcc-s1", "libstdc++6"}
    call("dpkg-deb", "--extract", package, tmp_path)
    assert "HDF Group" in (tmp_path / "usr/share/doc/tomostep/THIRD-PARTY").read_text()
    assert_reconstructs(tmp_path, "usr/bin/tomostep", "reconstruct", scan_file(), "-o")


def test_make_install_honors_prefix_and_destdir(tmp_path):
    places = [f"DESTDIR={tmp_path}/a stage", "PREFIX=/opt/tomo"]
    for _ in range(2):
        call("make", "install", "--old-file=build/staged", *places, cwd=ROOT)
    prefix = tmp_path / "a stage/opt/tomo"
    assert os.readlink(prefix / "lib/libtomostep.so") == "libtomostep.so.0"
    for path in ["include/tomostep.hpp", "lib/libtomostep.so.0", "lib/libtomostep.a"]:
        assert (prefix / path).is_file()
    assert_reconstructs(tmp_path, prefix / "bin/tomostep", "reconstruct", scan_file(), "-o")


def test_the_command_that_cargo_installs_from_git_reconstructs(tmp_path):
    assert_reconstructs(
        tmp_path, made("build/installed/bin/tomostep"), "reconstruct", scan_file(), "-o"
    )


def test_the_tarballs_octave_package_builds_and_can_be_moved(unpacked, tmp_path):
    octave = [program("octave-cli"), "--no-history", "--norc", "--eval"]
    call(*octave, "build_tomostep", cwd=unpacked / "share/tomostep/matlab")
    shutil.move(unpacked / "share/tomostep/matlab/+tomostep", tmp_path)
    code = f"""data = tomostep.Data(); data.open('{scan_file()}');
        tomostep.Session(tomostep.Geometry(data), data).reconstructTo('volume.h5')"""
    call(*octave, code, cwd=tmp_path)
    assert_shows_the_discs(read_volume(tmp_path / "volume.h5"))


def assert_pip_installs(requirement, folder):
    """Into a new virtual environment, with no hint of where a library might be."""
    call(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    python, alone = folder / "venv/bin/python", ["env", "-u", "TOMOSTEP_LIBRARY"]
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"]
    call(*alone, *pip, requirement, cwd=folder, timeout=3600)
    code = f"import numpy, tomostep; numpy.save('volume', tomostep.reconstruct('{scan_file()}'))"
    call(*alone, python, "-I", "-c", code, cwd=folder)
    assert_shows_the_discs(np.load(folder / "volume.npy"))


def test_the_wheel_carries_the_library(tmp_path):
    assert_pip_installs(made("dist/*linux*.whl"), tmp_path)


@pytest.mark.slow
def test_pip_builds_from_a_git_url(tmp_path):
    assert_pip_installs(
        f"git+file://{made('build/snapshot')}#subdirectory=bindings/python", tmp_path
    )
