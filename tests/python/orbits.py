"""Small scans on every orbit, made by ../shared/reference/cone.py. A voxel is one unit."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from support import reference

cone, phantoms = reference("cone"), reference("phantoms")

SIZE, HEIGHT, DOSE = 64, 40, 5000
MIDDLE = (SIZE - 1) / 2
CONE = cone.benchmark_geometry(SIZE)


@functools.cache
def balls(body):
    """Porous bodies, a little off the axis."""
    shapes = {
        "spheroid": lambda: cone.filled_spheroid(SIZE, HEIGHT, 2),
        "plate": lambda: cone.filled_spheroid(SIZE, HEIGHT // 2, 2),
        "long": lambda: phantoms.filled_cylinder(SIZE, HEIGHT, 2),
        "wide": lambda: phantoms.filled_cylinder(SIZE * 3 // 2, HEIGHT, 2),
    }[body]()
    return [(x + 1.2, y - 0.7, *rest) for x, y, *rest in shapes]


@dataclass
class Orbit:
    """`layout` holds arguments of `cone.vectors`, which are named as the options are."""

    layout: dict = field(default_factory=dict)
    arc: float = 360
    views: int = 96
    rows: int = HEIGHT
    channels: int = SIZE
    body: str = "spheroid"

    def but(self, **layout):
        return replace(self, layout=self.layout | layout)

    @property
    def angles(self):
        return np.radians(np.arange(self.views) * self.arc / self.views)

    @property
    def is_parallel(self):
        return "source_distance" not in self.layout

    def options(self, without=()):
        given = {name: value for name, value in self.layout.items() if name not in without}
        return given | {"geometry": "parallel" if self.is_parallel else "cone"}

    def vectors(self, shifts=None):
        """`shifts` are the channels and rows by which each view's shadow is moved."""
        vectors = cone.vectors(self.angles, self.rows, self.channels, **self.layout)
        if shifts is not None:
            vectors[:, 1] -= np.einsum("vs,vsx->vx", shifts, vectors[:, 2:])
        return vectors

    def lines(self, shifts=None):
        shape = self.rows, self.channels
        return cone.project(balls(self.body), self.vectors(shifts), *shape, self.is_parallel)

    def write(self, path, shifts=None, angles=None):
        angles = self.angles if angles is None else angles
        phantoms.write_scan(path, self.lines(shifts), angles, DOSE, 1)
        return path

    def truth(self, shape):
        return cone.draw(balls(self.body), shape[1], shape[0])


ORBITS = {
    "circle": Orbit(CONE | {"center": MIDDLE + 1.3}),
    "backward": Orbit(CONE | {"center": MIDDLE - 0.6}, arc=-360),
    "rolled": Orbit(CONE | {"center": MIDDLE - 1.7, "roll": 1.0}),
    "short": Orbit(CONE | {"center": MIDDLE + 0.8}, arc=205),
    "offset": Orbit(CONE | {"center": 9.3}, channels=42, views=192),
    "helix": Orbit(CONE | {"center": MIDDLE - 1.2, "feed": 16.0}, arc=1080, views=240, rows=16),
    "long": Orbit(CONE | {"center": MIDDLE + 0.4}, body="long"),
    "laminography": Orbit({"center": MIDDLE + 1.4, "inclination": 30.0}, rows=48, body="plate"),
    "cone laminography": Orbit(
        CONE | {"center": MIDDLE - 0.9, "inclination": 35.0}, rows=56, body="plate"
    ),
    "rolled parallel": Orbit({"center": MIDDLE + 1.1, "roll": -1.5}, arc=180),
}
