"""Draws docs/figures/geometry.svg: `python tools/draw_geometry.py [OUT]`."""

import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Arc, Circle, Polygon
from numpy.typing import ArrayLike

INK, OPTION, BEAM, GRID = "#222222", "#0b5cad", "#f6d98a", "#c4c4c4"
SOURCE_DISTANCE, DETECTOR_DISTANCE = 3.4, 5.6


def turned(degrees: float) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors to the right and upward, turned counterclockwise."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([cos, sin]), np.array([-sin, cos])


class Sketch:
    def __init__(self, axes: Axes, title: str, middle: tuple[float, float]) -> None:
        self.axes = axes
        axes.set(xlim=(middle[0] - 4.2, middle[0] + 4.2), ylim=(middle[1] - 3.5, middle[1] + 3.5))
        axes.set_aspect("equal")
        axes.set_axis_off()
        axes.set_title(title, loc="left", fontweight="bold")

    def line(self, *points: ArrayLike, color: str = INK, lw: float = 0.8, **style: Any) -> None:
        self.axes.plot(*np.transpose(np.array(points)), color=color, lw=lw, **style)

    def note(self, at: ArrayLike, text: str, **style: Any) -> None:
        x, y = np.asarray(at)
        style = {"ha": "center", "va": "center", "color": INK} | style
        self.axes.text(x, y, text, **style)

    def option(self, at: ArrayLike, name: str, **style: Any) -> None:
        self.note(at, name, color=OPTION, family="monospace", **style)

    def arrow(self, start: Any, end: Any, heads: str = "->", color: str = INK) -> None:
        style = {"arrowstyle": heads, "color": color, "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
        self.axes.annotate("", end, start, arrowprops=style, annotation_clip=False)

    def length(self, start: ArrayLike, end: ArrayLike, name: str, side: float = 0.2) -> None:
        """A dimension line, with the option's name along it."""
        way = np.subtract(end, start)
        degrees = (np.degrees(np.arctan2(way[1], way[0])) + 89) % 180 - 89
        self.arrow(start, end, "<->", OPTION)
        self.option(np.add(start, end) / 2 + side * turned(degrees)[1], name, rotation=degrees)

    def angle(self, at: tuple[float, float], radius: float, start: float, end: float) -> None:
        self.axes.add_patch(Arc(at, 2 * radius, 2 * radius, theta1=start, theta2=end, color=OPTION))

    def grid(self, corner: np.ndarray, steps: np.ndarray, counts: tuple[int, int]) -> None:
        for along, across in (0, 1), (1, 0):
            for index in range(counts[across] + 1):
                start = corner + index * steps[across]
                self.line(start, start + counts[along] * steps[along], color=GRID, lw=0.5)

    def beam(self, along: np.ndarray, across: np.ndarray, edges: tuple[float, float]) -> np.ndarray:
        """Draws the source, the rays and the panel; returns where the central ray meets that."""
        source, foot = -SOURCE_DISTANCE * along, (DETECTOR_DISTANCE - SOURCE_DISTANCE) * along
        ends = [foot + edge * across for edge in edges]
        self.axes.add_patch(Polygon([source, *ends], color=BEAM, alpha=0.5, lw=0))
        self.line(*ends, lw=3)
        self.line(source, foot, ls="--", marker="o", markersize=4)
        self.note(source - 0.25 * along, "source", ha="right" if along[0] > 0.5 else "left")
        return foot


def from_above(axes: Axes) -> None:
    sketch, (across, along) = Sketch(axes, "From above", (0.6, -0.1)), turned(25)
    foot, source = sketch.beam(along, across, (-1.9, 1.6)), -SOURCE_DISTANCE * along
    sketch.grid(np.array([-1, -1]), np.eye(2) / 4, (8, 8))
    axes.add_patch(Circle((0, 0), 1, fill=False, color=INK, lw=0.6))
    sketch.line((0, 0), (0, -2.6), ls=":")
    sketch.angle((0, 0), 2.2, -90, -65)
    sketch.note((0.45, -1.9), "a")
    for name, end in ("x", (1.5, 0)), ("y", (0, 1.5)):
        sketch.arrow((0, 0), end)
        sketch.note(1.1 * np.array(end), name)
    sketch.length(source + 2.3 * across, 2.3 * across, "source-distance", -0.2)
    sketch.length(source + 2.8 * across, foot + 2.8 * across, "detector-distance")
    for point, reach in (source, 2.9), (0 * foot, 2.4), (foot, 2.9):
        sketch.line(point, point + reach * across, color=GRID, lw=0.5, zorder=1)
    sketch.length(foot - 1.9 * across + 0.25 * along, foot + 0.25 * along, "center")
    sketch.arrow(foot + 0.4 * across + 0.25 * along, foot + 1.6 * across + 0.25 * along)
    sketch.note(foot + across + 0.45 * along, "channels", rotation=25)
    sketch.length((-1, -1.2), (1, -1.2), "size", -0.2)
    sketch.length((-1.2, -1), (-1.2, 1), "height")
    sketch.option((-2.5, -1.7), "pixel-size")
    sketch.arrow((-1.8, -1.6), (-0.87, -0.87), color=OPTION)
    sketch.option((-1.5, -2.3), "support")
    sketch.arrow((-1.3, -2.1), (-0.5, -0.87), color=OPTION)


def from_the_side(axes: Axes) -> None:
    sketch, (along, upward) = Sketch(axes, "From the side, at a = 0", (-0.4, 0)), turned(20)
    foot, source = sketch.beam(along, upward, (-1.5, 1.8)), -SOURCE_DISTANCE * along
    sketch.grid(np.array([-1, -0.6]), np.diag([2, 0.3]), (1, 6))
    sketch.arrow((0, -2), (0, 2.6))
    sketch.note((0, 2.85), "z, the axis")
    sketch.line(source, source + np.array([1.9, 0]), ls=":")
    sketch.angle(tuple(source), 1.5, 0, 20)
    sketch.option(source + np.array([1.2, -0.4]), "inclination")
    sketch.length(foot - 1.5 * upward + 0.25 * along, foot + 0.25 * along, "center-row")
    sketch.arrow(foot + 0.5 * upward + 0.25 * along, foot + 1.8 * upward + 0.25 * along)
    sketch.note(foot + 1.15 * upward + 0.45 * along, "rows", rotation=-70)
    sketch.length((-1.2, -0.6), (-1.2, 1.2), "slices")
    sketch.line((-1, 0.3), (1, 0.3), color=OPTION)
    sketch.option((-1.5, 1.9), "z-center")
    sketch.arrow((-1.1, 1.7), (-0.5, 0.3), color=OPTION)
    sketch.option((1.1, -1.6), "slice-size")
    sketch.arrow((0.9, -1.4), (0.7, -0.45), color=OPTION)
    sketch.note((-0.25, -0.25), "0")


def on_the_panel(axes: Axes) -> None:
    sketch, (across, upward) = Sketch(axes, "The panel, seen from the source", (0, 0)), turned(10)
    steps = np.array([0.5 * across, 0.6 * upward])
    corner = -np.array([6.2, 3.2]) @ steps

    def pixel(channel: float, row: float) -> np.ndarray:
        return corner + np.array([channel + 0.5, row + 0.5]) @ steps

    sketch.grid(corner, steps, (11, 7))
    sketch.line((0, -2.7), (0, 3.0), ls="--")
    sketch.note((0.1, 3.2), "the axis's shadow", ha="left")
    sketch.line((0, 0), 3.0 * upward, ls=":", marker="o", markevery=[0], markersize=4)
    sketch.angle((0, 0), 2.8, 90, 100)
    sketch.option((-0.45, 3.1), "roll")
    sketch.length(pixel(0, 2.7), (0, 0), "center")
    sketch.length(pixel(5.7, 0), (0, 0), "center-row")
    sketch.length(pixel(8, -0.9), pixel(9, -0.9), "channel-size", -0.25)
    sketch.length(pixel(11, 4), pixel(11, 5), "row-size", 0.25)
    sketch.line(pixel(0, 0), marker="s", markersize=4)
    sketch.note(pixel(0.8, -1.1), "row 0, channel 0", rotation=10)


def helix(axes: Axes) -> None:
    sketch, turns = Sketch(axes, "A helix", (0, 0)), np.linspace(-1.25, 1.25, 200)
    path = np.stack([2.2 * np.sin(2 * np.pi * turns), 1.9 * turns], 1)
    path[:, 1] -= 0.6 * np.cos(2 * np.pi * turns)
    sketch.line(*path, lw=1.2)
    sketch.arrow((0, -2.9), (0, 2.9))
    sketch.note((0, 3.15), "z")
    for end, text, side in (path[0], "least angle", -1), (path[-1], "greatest angle", 1):
        sketch.line(end, marker="o", markersize=4)
        sketch.note(end + np.array([0, 0.35 * side]), text)
    sketch.line((-2.9, 0), (0, 0), ls=":")
    sketch.note((-3.0, 0), "z = 0", ha="right")
    sketch.length((2.6, 1.9 * 0.25), (2.6, 1.9 * 1.25), "feed", -0.2)


if __name__ == "__main__":
    plt.rcParams.update({"font.size": 9.5, "svg.fonttype": "none", "svg.hashsalt": "geometry"})
    figure, all_axes = plt.subplots(2, 2, figsize=(10, 8.6), layout="constrained")
    for draw, axes in zip((from_above, from_the_side, on_the_panel, helix), all_axes.flat):
        draw(axes)
    default = Path(__file__).resolve().parents[1] / "docs" / "figures" / "geometry.svg"
    figure.savefig(sys.argv[1] if sys.argv[1:] else default, metadata={"Date": None})
