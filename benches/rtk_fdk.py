"""RTK's FDK, from a Data Exchange file to a volume. `cone.py` calls this in RTK's own environment.

python rtk_fdk.py JOB_AS_JSON
"""

import json
import sys
import time
from typing import Any

import h5py
import itk
import numpy as np
from itk import RTK

Image = itk.Image[itk.F, 3]
FDK, Source = RTK.FDKConeBeamReconstructionFilter[Image], RTK.ConstantImageSource[Image]


def reconstruct(job: dict[str, Any]) -> None:
    with h5py.File(job["scan"]) as file:
        dark = np.mean(file.get("exchange/data_dark", [0]), axis=0, dtype=np.float32)
        counts = file["exchange/data"][:].astype(np.float32) - dark
        flat = np.mean(file["exchange/data_white"], axis=0, dtype=np.float32) - dark
        degrees = file["exchange/theta"][:]
    _, rows, channels = counts.shape
    pitch, distances = job["channel_size"], (job["source_distance"], job["detector_distance"])
    projections = itk.image_from_array(np.log(flat / np.maximum(counts, 0.5)))
    projections.SetSpacing([pitch, pitch, 1])
    projections.SetOrigin([-job["center"] * pitch, -(rows - 1) / 2 * pitch, 0])
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    for angle in degrees:
        geometry.AddProjection(*distances, float(angle))
    # RTK's axis is y.
    size, voxel = [channels, rows, channels], pitch * distances[0] / distances[1]
    origin = [-(count - 1) / 2 * voxel for count in size]
    empty = Source.New(Size=size, Spacing=[voxel] * 3, Origin=origin)
    fdk = FDK.New(Geometry=geometry)
    fdk.SetInput(0, empty.GetOutput())
    fdk.SetInput(1, projections)
    fdk.Update()
    volume = itk.array_from_image(fdk.GetOutput()).transpose(1, 0, 2)
    # Only some views reach the corners, and tomostep leaves them at 0 too.
    axis = np.arange(channels) - (channels - 1) / 2
    with h5py.File(job["output"], "w") as file:
        file["entry/data/data"] = volume * (np.hypot(axis, axis[:, None]) <= channels / 2)


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(job["threads"])
    started = time.perf_counter()
    reconstruct(job)
    print(json.dumps({"seconds": time.perf_counter() - started}))
