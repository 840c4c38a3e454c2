"""Draws the middle slices of some volumes on one gray scale, in a file and in the terminal.

python tools/side_by_side.py PICTURE.png TITLE=VOLUME.h5 ...
"""

import shutil
import sys

import h5py
import numpy as np
from matplotlib.figure import Figure


def middle_slice(path: str) -> np.ndarray:
    with h5py.File(path) as file:
        volume = file["entry/data/data"]
        return volume[len(volume) // 2]


def in_half_blocks(images: list[np.ndarray], white: float, width: int) -> str:
    """Each character shows two pixels, in the 24 grays that terminals have."""
    step = -(-len(images[0]) // width)
    gap = np.zeros((len(images[0]), step))
    row = np.hstack([part for image in images for part in (image, gap)])[::step, ::step]
    grays = 232 + np.rint(23 * np.clip(row / white, 0, 1)).astype(int)
    return "\n".join(
        "".join(f"\x1b[38;5;{a};48;5;{b}m\u2580" for a, b in zip(upper, lower)) + "\x1b[0m"
        for upper, lower in zip(grays[::2], grays[1::2])
    )


def main(picture: str, *panels: str) -> None:
    slices = {title: middle_slice(path) for title, path in (p.split("=", 1) for p in panels)}
    white = 1.1 * min(np.percentile(image, 99.9) for image in slices.values())
    figure = Figure(figsize=(4 * len(slices), 4.3), layout="constrained")
    for place, (title, image) in enumerate(slices.items(), 1):
        axes = figure.add_subplot(1, len(slices), place, title=title)
        axes.imshow(image, cmap="gray", vmin=0, vmax=white)
        axes.set_axis_off()
    figure.savefig(picture, dpi=100)
    if sys.stdout.isatty() and sys.stdout.encoding == "utf-8":
        width = max(8, min(64, shutil.get_terminal_size().columns // len(slices) - 2))
        print(in_half_blocks(list(slices.values()), white, width))
        print(" beside ".join(slices))
    print(f"wrote {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:])
