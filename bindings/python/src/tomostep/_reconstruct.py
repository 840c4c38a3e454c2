"""A whole reconstruction in one call."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import dense
from ._data import Data, Geometry
from ._library import ArgumentError, FilePath
from ._options import find
from ._session import Report, Session


def reconstruct(
    scan: FilePath | ArrayLike,
    angles: ArrayLike | None = None,
    *,
    line_integrals: bool = False,
    progress: Callable[[Report], object] | None = None,
    **options: Any,
) -> NDArray[np.float32]:
    """Returns the (slice, row, column) volume of a scan in a file or in an array.

    An array is (view, row, channel), or (view, channel) for one slice, with `angles` in radians. It
    holds counts, unless `line_integrals` is true. With it, the keywords `flats`, `darks`,
    `background`, `weights` and `bad_pixels` each take a stack of frames, one frame or a constant.
    `angles` may also be (views, 12) vectors, as for `Geometry.from_vectors`.

    `progress` hears a report after each iteration. Other keywords are from `tomostep.OPTIONS`.
    """
    if isinstance(scan, str | os.PathLike):
        if angles is not None or line_integrals:
            raise ArgumentError("for a file, use the options angles_from and line_integrals_from")
        # Vectors stand in for the file's angles, and are read with it.
        vectors = {name: options[name] for name in options.keys() & {"vectors_from"}}
        data = Data(scan, **_taken_by("data", options), **vectors)
        geometry = data.geometry(**_taken_by("geometry", options))
    else:
        if angles is None:
            raise ArgumentError("an array needs its angles, in radians")
        views = dense(scan)
        if views.ndim not in (2, 3):
            raise ArgumentError(f"a scan must be (views, rows, channels), not {views.shape}")
        stacks = {"line_integrals" if line_integrals else "counts": views}
        for role in ("flats", "darks", "background", "weights", "bad_pixels"):
            if role in options and not isinstance(options[role], str):
                stacks[role] = options.pop(role)

        detector = (views.shape[1] if views.ndim == 3 else 1, views.shape[-1])
        make = Geometry.from_vectors if np.shape(angles) == (len(views), 12) else Geometry
        geometry = make(angles, detector, **_taken_by("geometry", options))
        data = Data(**_taken_by("data", options))
        for role, frames in stacks.items():
            if frames is not None:
                data.set_frames(role, _stack(role, frames, views.shape[1:]))

    with data, geometry, Session(geometry, data, **_taken_by("session", options)) as session:
        session.prepare()
        for report in session:
            if progress:
                progress(report)
        return session.image()


def _taken_by(scope: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if find(name).scope == scope}


def _stack(role: str, frames: ArrayLike, frame: tuple[int, ...]) -> NDArray[Any]:
    """A constant, a frame or a stack, as (frames, rows, channels)."""
    array = dense(np.full(frame, frames) if np.ndim(frames) == 0 else frames)
    if frame not in (array.shape, array.shape[1:]):
        raise ArgumentError(f"{role} must be frames of the shape {frame}, not {array.shape}")
    if array.shape == frame:
        array = array[np.newaxis]
    return array if array.ndim == 3 else array[:, np.newaxis]
