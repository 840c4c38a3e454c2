"""Draws the middle slices of some volumes on one gray scale.

python tools/side_by_side.py PICTURE.png TITLE=VOLUME.h5 ...
"""

import sys

import h5py
import numpy as np
from matplotlib.figure import Figure


def middle_slice(path: str) -> np.ndarray:
    with h5py.File(path) as file:
        volume = file["entry/data/data"]
        return volume[len(volume) // 2]


def main(picture: str, *panels: str) -> None:
    slices = {title: middle_slice(path) for title, path in (p.split("=", 1) for p in panels)}
    white = 1.1 * min(np.percentile(image, 99.9) for image in slices.values())
    figure = Figure(figsize=(4 * len(slices), 4.3), layout="constrained")
    for place, (title, image) in enumerate(slices.items(), 1):
        axes = figure.add_subplot(1, len(slices), place, title=title)
        axes.imshow(image, cmap="gray", vmin=0, vmax=white)
        axes.set_axis_off()
    figure.savefig(picture, dpi=100)
    print(f"wrote {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:])
