"""Plug-and-play: makes a denoiser the prior.

Each round denoises the image, and then fits the data while pulling toward what the denoiser gave.

python plug_and_play.py SCAN.h5 VOLUME.h5
"""

import sys

import numpy as np
from scipy import ndimage

import tomostep

ROUNDS = 20
# How much more the denoiser is trusted than the data, voxel by voxel.
STRENGTH = 10


def denoise(volume: np.ndarray) -> np.ndarray:
    """Any function from a volume to a cleaner one will do: BM3D, or a neural network."""
    return ndimage.median_filter(volume, size=(1, 3, 3))


def data_curvature(session: tomostep.Session) -> float:
    """How fast the data term grows when one voxel moves: the scale for the proximal weight."""
    image = session.image()
    step = np.zeros_like(image)
    step[tuple(side // 2 for side in image.shape)] = image.max()
    costs = []
    for moves in (2, 1, 0):
        session.set_image(image + moves * step)
        costs.append(session.report.cost)
    return (costs[0] - 2 * costs[1] + costs[2]) / float(image.max()) ** 2


def main(scan: str, output: str) -> None:
    data = tomostep.Data(scan)
    # A proximal weight above 0 makes prepare set aside room for the proximal image.
    session = tomostep.Session(data.geometry(), data, prior="none", proximal_weight=1, tolerance=0)
    session.prepare()
    session.set(proximal_weight=STRENGTH * data_curvature(session))

    image = session.image()
    for _ in range(ROUNDS):
        session.set_proximal_image(denoise(image))
        session.step()
        session.image(out=image)
        print(f"the image changed by {session.report.change:.2%}")

    session.save(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
