"""The Julia package: its own tests, its manual, and files from end to end."""

import shutil

import numpy as np
import pytest

from installed import SCRATCH, assert_shows_the_discs, call, code_of, counts, flats, scan_file
from support import ROOT, program, read_volume

# isort: split
import tomostep

PACKAGE = ROOT / "bindings" / "julia"


@pytest.fixture
def folder(tmp_path):
    shutil.copy(scan_file(), tmp_path / "scan.h5")
    return tmp_path


def julia(*arguments, env=None, **options):
    flags = "--startup-file=no", "--optimize=0", "--threads=2", f"--project={PACKAGE}"
    # The colon keeps Julia's own compiled packages behind ours.
    env = {"JULIA_DEPOT_PATH": f"{SCRATCH / 'depot'}:"} | (env or {})
    return call(program("julia"), *flags, *arguments, env=env, **options)


def written_volume(path):
    """Julia's (row, column, slice) array of three square slices, in the library's order."""
    values = np.fromfile(path, np.float32)
    side = round((len(values) / 3) ** 0.5)
    return values.reshape(3, side, side).transpose(0, 2, 1)


def test_the_package_passes_its_own_tests():
    assert "Pass" in julia(PACKAGE / "test" / "runtests.jl").stdout
    assert f'version = "{tomostep.__version__}"' in (PACKAGE / "Project.toml").read_text()


def test_files_give_the_same_image_as_in_python_whole_in_slabs_and_followed(folder):
    code = """using Tomostep
        write("whole.raw", reconstruct("scan.h5"; threads = 1))

        data = Data("scan.h5")
        println(Tomostep.reconstruct_to(Session(Geometry(data), data; threads = 1), "slabs.h5"))

        data = Tomostep.follow!(Data(), "scan.h5")
        session = prepare!(Session(Geometry(data), data))
        println(Tomostep.poll!(data, session))
        run!(Tomostep.finish!(session))
        Tomostep.save(session, "followed.h5")
        println(Tomostep.inspect(Data(), "scan.h5"))"""
    status, polled, *inspected = julia("-e", code, cwd=folder).stdout.splitlines()
    assert (status, polled) == ("CONVERGED", f"({len(counts())}, true)")
    assert "exchange/data" in "".join(inspected)

    volume = tomostep.reconstruct(scan_file(), threads=1)
    assert (written_volume(folder / "whole.raw") == volume).all()
    assert (read_volume(folder / "slabs.h5") == volume).all()
    assert_shows_the_discs(read_volume(folder / "followed.h5"))


def test_the_example_runs(folder):
    done = julia(ROOT / "examples" / "reconstruct.jl", "scan.h5", "volume.h5", cwd=folder)
    assert "iteration 2" in done.stdout
    assert_shows_the_discs(read_volume(folder / "volume.h5"))


def test_the_manual_runs(folder):
    counts().tofile(folder / "counts.raw")
    flats().tofile(folder / "flats.raw")
    arrays = f"""counts = read!("counts.raw", Array{{UInt16}}(undef, {counts().shape[::-1]}))
        flats = read!("flats.raw", Array{{UInt16}}(undef, {flats().shape[::-1]}))
        darks = zero(flats)
        angles = (0:{len(counts()) - 1}) * pi / {len(counts())}
        """
    saved = 'write("live.raw", image(session))'
    julia("-e", arrays + code_of("docs/julia.md", "julia") + saved, cwd=folder)
    assert_shows_the_discs(written_volume(folder / "live.raw"))


def test_the_library_is_looked_for_again_at_each_load():
    code = "using Tomostep; print(Tomostep.version())"
    assert julia("-e", code).stdout == tomostep.__version__
    assert "elsewhere" in julia("-e", code, env={"TOMOSTEP_LIBRARY": "elsewhere"}, status=1).stderr
