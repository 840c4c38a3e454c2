"""Makes a denoiser the prior, by plug-and-play ADMM (Venkatakrishnan, Bouman and Wohlberg, 2013).

python plug_and_play.py SCAN.h5 VOLUME.h5
"""

import sys

import numpy as np
from scipy import ndimage

import tomostep

ROUNDS = 20
STEPS_IN_A_ROUND = 2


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
    session.set(proximal_weight=data_curvature(session), iterations=ROUNDS * STEPS_IN_A_ROUND)

    image = session.image()
    denoised, dual = denoise(image), np.zeros_like(image)
    for _ in range(ROUNDS):
        session.set_proximal_image(denoised - dual)
        for _ in range(STEPS_IN_A_ROUND):
            session.step()
        session.image(out=image)
        denoised = denoise(image + dual)
        dual += image - denoised
        gap = np.linalg.norm(image - denoised) / np.linalg.norm(image)
        print(f"the two images differ by {gap:.2%}")

    session.set_image(denoised)
    session.save(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
