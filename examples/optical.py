"""Finds an absorbing spot in a scattering medium, from light measured around its edge.

python optical.py IMAGE.h5
"""

import sys

import numpy as np

import tomostep

SIDE = 8.0
BACKGROUND = 0.02
SPOT = (-1.5, 1.0)


def around_the_edge(shift: float) -> np.ndarray:
    """Three optodes along each side of the square, just under its surface."""
    along = SIDE * ((np.arange(3) + shift) / 3 - 0.5)
    side = along + 1j * (SIDE / 2 - 0.1)
    points = np.concatenate([side * 1j**turn for turn in range(4)])
    return np.column_stack([points.real, points.imag])


def session(size: int, light: np.ndarray | None = None) -> tomostep.Session:
    """A prepared session. Without the complex light of each pair, it can only simulate."""
    geometry = tomostep.Geometry.optical(around_the_edge(0.25), around_the_edge(0.75))
    geometry.set(side=SIDE, size=size, length_unit="cm", scattering=10, background=BACKGROUND)
    data = tomostep.Data(frequency=200e6)
    if light is not None:
        data.set_optical(np.abs(light), np.angle(light))
    made = tomostep.Session(geometry, data)
    made.prepare()
    return made


def simulate() -> np.ndarray:
    """On a finer grid than the reconstruction's, and with 1% of noise."""
    across = np.linspace(-SIDE / 2, SIDE / 2, 129)
    x, y = np.meshgrid(across, across[::-1])
    absorption = BACKGROUND + 0.05 * (np.hypot(x - SPOT[0], y - SPOT[1]) < 1)
    parts = session(len(across)).project(absorption)
    parts *= 1 + 0.01 * np.random.default_rng(0).standard_normal(parts.shape)
    return parts[..., 0] + 1j * parts[..., 1]


def main(output: str) -> None:
    inversion = session(65, simulate())
    for report in inversion:
        print(f"cycle {report.iterations}: change {report.change:.1e}")
    inversion.save(output)

    image = inversion.image()[0]
    row, column = np.unravel_index(image.argmax(), image.shape)
    x, y = SIDE * (column / 64 - 0.5), SIDE * (0.5 - row / 64)
    print(f"the spot at {SPOT} is found at ({x:.1f}, {y:.1f}), absorbing {image.max():.3f} per cm")


if __name__ == "__main__":
    main(*sys.argv[1:])
