"""The Windows packages, unpacked and run under Wine."""

import json
import re
import shutil
import zipfile

import pytest

from installed import SCRATCH, STRICT, assert_shows_the_discs, call, scan_file
from support import ROOT, lacking, program, read_volume, reconstruct, relative_error, shared

# isort: split
from c_header import Header

GCC = "x86_64-w64-mingw32-gcc-win32"
SHIPPED_BY_WINDOWS = re.compile(
    r"(advapi32|api-ms-win-.*|bcrypt(primitives)?|kernel32|msvcrt|ntdll|shlwapi|user32|userenv"
    r"|ws2_32)\.dll"
)
WALNUT = "--geometry=cone --source-distance=210.66 --detector-distance=553.74 --channel-size=0.4"


def package(pattern):
    return next((ROOT / "dist").glob(pattern), None) or lacking(
        f"dist/{pattern}, by `make windows`,"
    )


@pytest.fixture(scope="module")
def tree():
    archive = package("tomostep-*-windows-x86_64.zip")
    shutil.unpack_archive(archive, SCRATCH)
    tree = SCRATCH / archive.stem
    shim = tree / "bin/bcryptprimitives.dll"
    call(program(GCC), *STRICT, "-shared", ROOT / "tests/c/wine_random.c", "-o", shim)
    return tree


def wine(*command, **options):
    env = {"WINEPREFIX": ROOT / "build/wine", "WINEDEBUG": "-all", "LC_ALL": "C.UTF-8"}
    return call(program("wine"), *command, env=env, **options)


def on_drive_z(path):
    return "Z:" + str(path).replace("/", "\\")


def linked(tree, source, library):
    """A program beside the DLL. Its threads are MinGW's, and none of the library's business."""
    output = tree / "bin" / f"{source.stem}.exe"
    flags = [*STRICT, "-std=c99", "-static", f"-I{tree}/include"]
    call(program(GCC), *flags, source, tree / "lib" / library, "-lpthread", "-o", output)
    return output


@pytest.mark.parametrize("name", ["tomostep.exe", "tomostep.dll"])
def test_the_binaries_need_only_what_windows_ships(tree, name):
    listing = call("x86_64-w64-mingw32-objdump", "-p", tree / "bin" / name).stdout
    needed = re.findall(r"DLL Name: (\S+)", listing)
    assert needed
    assert [dll for dll in needed if not SHIPPED_BY_WINDOWS.fullmatch(dll.lower())] == []


def test_the_dll_exports_the_header_and_nothing_else(tree):
    listing = call("llvm-readobj", "--coff-exports", tree / "bin/tomostep.dll").stdout
    exported = set(re.findall(r"Name: (\S+)", listing))
    assert exported == set(Header(ROOT / "include/tomostep.h").functions)


@pytest.mark.parametrize(("scan", "flags"), [("tooth", ""), ("walnut", f"{WALNUT} --rows=100:116")])
def test_measured_scans_give_the_linux_images(tree, scan, flags, tmp_path):
    source, flags = shared(f"data/{scan}.h5"), [*flags.split(), "--threads=2"]
    expected, _ = reconstruct(source, tmp_path / "linux.h5", *flags)
    output = tmp_path / "windows.h5"
    wine(tree / "bin/tomostep.exe", "reconstruct", source, "-o", output, *flags)
    assert relative_error(read_volume(output), expected) < 1e-3


def test_drive_letters_backslashes_and_accents_work_and_an_output_is_replaced(tree, tmp_path):
    folder = tmp_path / "Prüfling 试样"
    folder.mkdir()
    scan, output = shutil.copy(scan_file(), folder / "größe.h5"), folder / "объём.h5"
    output.write_text("an earlier run")
    arguments = ["reconstruct", on_drive_z(scan), "-o", on_drive_z(output), "--json"]
    angles = f"--angles-from={on_drive_z(scan)}:/exchange/theta"
    done = wine(tree / "bin/tomostep.exe", *arguments, angles)
    assert json.loads(done.stdout)["findings"] == []
    assert_shows_the_discs(read_volume(output))
    assert sorted(path.name for path in folder.iterdir()) == ["größe.h5", "объём.h5"]


def test_a_volume_is_solved_in_slabs_and_saved_as_a_folder(tree, tmp_path):
    scan, exe = tmp_path / "scan.h5", tree / "bin/tomostep.exe"
    wine(exe, "simulate", scan, "--rows=160", "--channels=96", "--views=60")
    expected, _ = reconstruct(scan, tmp_path / "whole.h5")
    done = wine(exe, "reconstruct", scan, "-o", tmp_path / "slabs.h5", "--memory=30M", "--json")
    assert json.loads(done.stdout)["slabs"] > 1
    assert relative_error(read_volume(tmp_path / "slabs.h5"), expected) < 0.01
    for _ in range(2):
        wine(exe, "reconstruct", scan, "-o", tmp_path / "volume.zarr", "--solver=fbp")
    assert (tmp_path / "volume.zarr/0").is_dir()


def test_a_volume_larger_than_the_free_memory_is_refused(tree, tmp_path):
    huge = ["--size=32768", "--pixel-size=0.002", "--slices=4096"]
    arguments = ["reconstruct", scan_file(), "-o", tmp_path / "volume.h5", *huge]
    assert "memory" in wine(tree / "bin/tomostep.exe", *arguments, status=1).stderr


@pytest.mark.parametrize("name", ["misuse", "instrument", "lifetimes"])
def test_a_c_host_passes_the_tests_that_it_passes_on_linux(tree, name, tmp_path):
    wine(linked(tree, ROOT / f"tests/c/{name}.c", "libtomostep.dll.a"), cwd=tmp_path)


def test_the_import_library_for_visual_cpp_links_and_runs(tree, tmp_path):
    example = linked(tree, ROOT / "examples/reconstruct.c", "tomostep.lib")
    wine(example, scan_file(), tmp_path / "volume.h5")
    assert_shows_the_discs(read_volume(tmp_path / "volume.h5"))


def test_cmake_finds_the_package(tree, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(host C)\nfind_package(tomostep REQUIRED)\n"
        f"add_executable(host {ROOT}/examples/reconstruct.c)\n"
        "target_link_libraries(host tomostep::tomostep)\n"
    )
    cross = ["-DCMAKE_SYSTEM_NAME=Windows", f"-DCMAKE_C_COMPILER={GCC}"]
    call(program("cmake"), *cross, f"-DCMAKE_PREFIX_PATH={tree}", "-S.", "-Bbuild", cwd=tmp_path)
    call("cmake", "--build", "build", cwd=tmp_path)
    assert (tmp_path / "build/host.exe").exists()


def test_the_wheel_holds_the_dll_where_the_binding_looks():
    with zipfile.ZipFile(package("tomostep-*-py3-none-win_amd64.whl")) as wheel:
        assert wheel.read("tomostep/tomostep.dll").startswith(b"MZ")
