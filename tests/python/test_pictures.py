"""The preview, the strip of a sweep, and the report in a real browser."""

import json
import shutil

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import sync_playwright

from installed import call, scan_file
from support import TOMOSTEP, cases, program, read_volume, run

HOSTILE_NAME = "<img src=x onerror=alert(1)>&amp;.h5"


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    bench = cases("field").Bench(folder, rows=12)
    scan = shutil.move(bench.exchange(*bench.frames(flat=2)), folder / HOSTILE_NAME)
    run("reconstruct", scan, "-o", folder / "volume.h5", "--report", folder / "report.html")
    return folder


@pytest.fixture(scope="module")
def page(reported):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program("chromium"))
        page, requests = browser.new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((reported / "report.html").as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        yield page
        browser.close()


def test_the_report_shows_its_pictures_and_its_chart(page):
    widths = page.eval_on_selector_all("img", "images => images.map(it => it.naturalWidth)")
    assert len(widths) == 3 and min(widths) >= 128
    assert page.locator("svg").first.bounding_box()["height"] > 100


def test_the_report_gives_each_finding_with_its_remedy_and_names_stay_text(page):
    assert "--air scan" in page.locator("li", has_text="air").first.inner_text()
    assert page.locator("h1").inner_text().endswith(HOSTILE_NAME)
    assert page.locator("h1 *").count() == 0


def test_the_report_s_command_repeats_the_run(page, reported):
    first = read_volume(reported / "volume.h5")
    (reported / "volume.h5").unlink()
    call("/bin/sh", "-ec", page.locator("pre").first.inner_text(), env={"PATH": TOMOSTEP.parent})
    assert (read_volume(reported / "volume.h5") == first).all()


def test_the_preview_of_a_volume_is_wider_than_that_of_one_slice(tmp_path):
    run("simulate", scan := tmp_path / "scan.h5", "--channels=64", "--rows=48", "--views=40")
    widths = []
    for rows in "0:48", "24:25":
        picture = tmp_path / "preview.png"
        run("reconstruct", scan, "-o", tmp_path / "v.h5", "--rows", rows, "--preview", picture)
        widths.append(imread(picture).shape[1])
    assert widths[0] > 2 * widths[1]


def test_a_sweep_draws_each_value_and_the_true_center_fits_best(tmp_path):
    done = run(
        "sweep", scan_file(), "--vary=center=21.5:25.5:5", "-o", tmp_path / "s.png", "--json"
    )
    assert np.argmin([result["misfit"] for result in json.loads(done.stdout)["runs"]]) == 2
    height, width = imread(tmp_path / "s.png").shape[:2]
    assert width > 3 * height
