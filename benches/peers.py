"""Runs one other reconstruction program. The benchmarks call this in the peers' own environment.

    python peers.py JOB.json

Only the solver's own call is timed: reading, writing and start-up are free.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import h5py
import numpy as np

Job = dict[str, Any]


def svmbir_image(job: Job, lines: np.ndarray, counts: np.ndarray, angles: np.ndarray) -> np.ndarray:
    import svmbir

    options = job["options"]
    geometry = {}
    if "source-distance" in options:
        geometry = {
            "geometry": options["geometry"],
            "dist_source_detector": options["detector-distance"],
            "magnification": options["detector-distance"] / options["source-distance"],
            "delta_channel": options["channel-size"],
        }
        # In a fan, svmbir counts channels from the other end.
        lines, counts = lines[:, :, ::-1].copy(), counts[:, :, ::-1].copy()
    # With one slice, svmbir would pull toward zeros above and below it.
    between = 1.0 if lines.shape[1] > 1 else 1e-9
    start = np.load(job["start"])[:, ::-1].transpose(0, 2, 1)[:, :, ::-1]
    image = svmbir.recon(
        lines,
        angles,
        weights=counts,
        init_image=np.ascontiguousarray(start),
        num_rows=start.shape[1],
        num_cols=start.shape[2],
        b_interslice=between,
        sigma_y=((4 + 2 * 2**0.5 + 2 * between) * options["beta"]) ** 0.5,
        sigma_x=options["scale"],
        p=options["exponent"],
        max_resolutions=0,
        stop_threshold=0.0,
        max_iterations=job["passes"],
        num_threads=job["threads"],
        svmbir_lib_path=job["cache"],
        verbose=0,
        **geometry,
    )
    return image[:, :, ::-1].transpose(0, 2, 1)[:, ::-1]


def svmbir_untuned(
    job: Job, lines: np.ndarray, counts: np.ndarray, angles: np.ndarray
) -> np.ndarray:
    """With svmbir's own choice of prior, at each sharpness of the job."""
    import svmbir

    fixed = {
        "weight_type": "transmission",
        "svmbir_lib_path": job["cache"],
        "verbose": 0,
        "num_threads": 1,
    }
    images = [
        svmbir.recon(lines, angles, sharpness=it, b_interslice=1e-9, **fixed)
        for it in job["sharpness"]
    ]
    return np.concatenate(images)[:, :, ::-1].transpose(0, 2, 1)[:, ::-1]


def mbirjax_image(
    job: Job, lines: np.ndarray, counts: np.ndarray, angles: np.ndarray
) -> np.ndarray:
    import mbirjax

    model = mbirjax.ParallelBeamModel(lines.shape, angles)
    model.set_params(verbose=0)
    image, _ = model.recon(
        lines,
        weights=counts / counts.max(),
        max_iterations=job["passes"],
        stop_threshold_change_pct=0,
    )
    return np.asarray(image)


def astra_image(job: Job, lines: np.ndarray, counts: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """CGLS, which has neither weights nor a prior, with the same strip integrals."""
    import astra

    grid = astra.create_vol_geom(lines.shape[2], lines.shape[2])
    rays = astra.create_proj_geom("parallel", 1.0, lines.shape[2], angles)
    matrix = astra.OpTomo(astra.create_projector("strip", rays, grid))
    rows = lines.transpose(1, 0, 2)
    return np.stack([matrix.reconstruct("CGLS", row.copy(), job["passes"]) for row in rows])


def main(job: Job) -> None:
    with h5py.File(job["scan"]) as file:
        counts = file["exchange/data"][:].astype(np.float32).clip(0.5)
        lines = np.log(file["exchange/data_white"][:] / counts)
        angles = np.radians(file["exchange/theta"][:])
    __import__(job["peer"])
    solve = {"svmbir": svmbir_image, "mbirjax": mbirjax_image, "astra": astra_image}[job["peer"]]
    if "sharpness" in job:
        solve = svmbir_untuned
    started = time.perf_counter()
    image = solve(job, lines, counts, angles)
    seconds = time.perf_counter() - started
    np.save(job["output"], image)
    print(json.dumps({"seconds": seconds}))


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text()))
