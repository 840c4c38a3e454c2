"""The figures and the picture of docs/quality.md.

    python benches/quality.py [SECTION ...]     default: objects measured

It needs the package of bindings/python, and scikit-image.
"""

import json
import sys
import warnings
from typing import Any

import h5py
import numpy as np
import skimage.data
from PIL import Image

import tomostep
from race import ROOT, SHARED, WALNUT, WORK, distance, peer_python, reference, timed

SETTINGS = [(60, 30_000), (180, 3_000)]
PHOTOGRAPHS = ("brick", "grass", "camera", "moon")
PICTURED = (180, 3_000)
SHARPNESS = (-2, -1, 0, 1, 2)
CUTOFFS = (0.2, 0.3, 0.45, 0.7, 1)

MEASURED: dict[str, dict[str, Any]] = {
    "tooth.h5": {},
    "ecat-thorax.h5": {},
    "pin.h5": {"size": 400, "center": 85.9},
    "walnut.h5": {"geometry": "cone", **WALNUT},
}


def svmbir_images(scan: str) -> np.ndarray:
    """At its default sharpness, and then at others."""
    output, job = WORK / "peer.npy", WORK / "job.json"
    paths = {"scan": scan, "output": str(output), "cache": str(WORK / "matrices")}
    job.write_text(json.dumps({"peer": "svmbir", "sharpness": [0, 1, 2]} | paths))
    command = [str(peer_python("svmbir")), str(ROOT / "benches" / "peers.py"), str(job)]
    return timed(command, lambda: np.load(output)).image()


def objects() -> None:
    textured, phantoms = reference("textured"), reference("phantoms")
    scan, pictures = str(WORK / "textured.h5"), []
    print("object, views, photons | default | best sharpness | svmbir | its best | best FBP")
    for name in PHOTOGRAPHS:
        for views, dose in SETTINGS:
            truth, lines, angles = textured.scan(0.1 + getattr(skimage.data, name)() / 255, views)
            phantoms.write_scan(scan, lines, angles, dose, 7)
            peers = svmbir_images(scan)[:, None]
            families = [
                [tomostep.reconstruct(scan)],
                [tomostep.reconstruct(scan, sharpness=it) for it in SHARPNESS],
                list(peers[:1]),
                list(peers),
                [tomostep.reconstruct(scan, solver="fbp", cutoff=it) for it in CUTOFFS],
            ]
            best = [it[np.argmin([distance(image, truth) for image in it])] for it in families]
            print(f"{name}, {views}, {dose}", *(f"| {distance(it, truth):.1%}" for it in best))
            if (views, dose) == PICTURED:
                shown = np.vstack([it[0, 48:176, 48:208] for it in (truth, *best[::2])])
                pictures.append(shown / truth.max() / 1.1)
    gray = (255 * np.hstack(pictures).clip(0, 1)).astype(np.uint8)
    Image.fromarray(gray).save(ROOT / "docs" / "figures" / "quality.png", optimize=True)


def measured() -> None:
    """Views from 3 on, in steps of 8, are left out. The trial leaves out others, of the rest."""
    print("scan | default | sharpness -2 | sharpness 2 | best FBP")
    for name, scanner in MEASURED.items():
        path = SHARED / "data" / name
        data = tomostep.Data(path)
        judge = tomostep.Session(data.geometry(**scanner), data, solver="fbp")
        judge.prepare()
        lines = held_out_lines(name)
        options: dict[str, Any] = scanner | {"center": judge.get("center")}
        options |= {"skip_views": f"3:{len(lines) * 8}:8", "size": judge.shape[2]}

        tried: list[dict[str, Any]] = [{}, {"sharpness": -2}, {"sharpness": 2}]
        tried += [{"solver": "fbp", "cutoff": it} for it in CUTOFFS[1::2]]
        images = (tomostep.reconstruct(path, **options, **it) for it in tried)
        errors = [distance(judge.project(image)[3::8][: len(lines)], lines) for image in images]
        print(name, *(f"| {it:.2%}" for it in (*errors[:3], min(errors[3:]))))


def held_out_lines(name: str) -> np.ndarray:
    with h5py.File(SHARED / "data" / name) as file:
        counts, flats = (file[f"exchange/{it}"][:].astype(float) for it in ("data", "data_white"))
        dark = file["exchange/data_dark"][:].mean(0) if "data_dark" in file["exchange"] else 0
    blank = (flats if len(flats) == len(counts) else flats.mean(0)) - dark
    least = 1e-4 * blank.mean()
    lines = np.log(np.maximum(blank, least) / np.maximum(counts - dark, max(least, 0.5)))
    return lines[3::8][: len(counts) // 8]


SECTIONS = {"objects": objects, "measured": measured}

if __name__ == "__main__":
    warnings.simplefilter("ignore", tomostep.DataWarning)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
