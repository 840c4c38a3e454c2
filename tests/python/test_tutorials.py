"""The tutorials' commands, run as they are printed."""

import os
import re

import pytest
import SimpleITK

from installed import PREFIX, call, code_of
from support import read_volume

ENVIRONMENT = {
    "PATH": f"{PREFIX}/bin:{os.environ['PATH']}",
    "EXAMPLES": PREFIX / "share/tomostep/examples",
    "CMAKE_PREFIX_PATH": PREFIX,
    "CFLAGS": "-Wall -Wextra -Werror",
}


def follow(page, folder):
    return call("sh", "-ec", code_of(page, "sh"), env=ENVIRONMENT, cwd=folder)


def test_a_new_user_gets_from_a_folder_to_a_viewer(tmp_path):
    done = follow("docs/tutorial.md", tmp_path)
    center = re.search(r"center ([\d.]+)", done.stderr)[1]
    assert "at channels 41" in done.stderr and float(center) == pytest.approx(65.2, abs=0.1)
    assert {"planes.png", "report.html", "strip.png", "part.tif"} < set(os.listdir(tmp_path))
    image = SimpleITK.ReadImage(tmp_path / "part.nrrd")
    assert image.GetSize()[0] * image.GetSpacing()[0] == pytest.approx(21, abs=1.5)


def test_an_integrator_gets_from_an_empty_project_to_a_live_preview(tmp_path):
    page = "docs/tutorial-c.md"
    (tmp_path / "CMakeLists.txt").write_text(code_of(page, "cmake"))
    (tmp_path / "preview.c").write_text(code_of(page, "c"))
    assert "#" * 14 in follow(page, tmp_path).stdout
    middle = read_volume(tmp_path / "ball.h5")[16]
    assert (middle[19, 29], middle[30, 12]) == pytest.approx((0.05, 0), abs=0.002)
