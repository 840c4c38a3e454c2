"""What a session is made from: a geometry and data."""

from __future__ import annotations

import ctypes
import operator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _raw
from ._arrays import buffer, dense, samples, shaped
from ._library import (
    ArgumentError,
    FilePath,
    Finding,
    Shape,
    c_text,
    get,
    get_shape,
    get_text,
    library,
)
from ._options import Handle, Value

if TYPE_CHECKING:
    from ._session import Session

ROLES = ("counts", "flats", "darks", "background", "line_integrals", "weights", "bad_pixels")


def _sides(detector: tuple[int, int]) -> tuple[int, int]:
    rows, channels = map(operator.index, detector)
    if min(rows, channels) < 0:
        raise ArgumentError(f"a detector cannot have the shape {detector}")
    return rows, channels


class Geometry(Handle):
    """A scanner with one view at each angle, in radians, and a detector of `(rows, channels)`."""

    _kind = "geometry"

    def __init__(self, angles: ArrayLike, detector: tuple[int, int], **options: Value) -> None:
        angles = shaped(angles, (np.size(angles),), "angles", np.float64)
        create = library.tomostep_geometry_create
        self._own(get(ctypes.c_void_p, create, *buffer(angles), *_sides(detector)), options)

    @classmethod
    def from_vectors(
        cls, vectors: ArrayLike, detector: tuple[int, int], **options: Value
    ) -> Geometry:
        """A cone or parallel beam on any path, from a (views, 12) array.

        A row is the source (parallel: the rays' direction), the panel's middle, and the steps to
        its next channel and next row, each as x, y and z.
        """
        vectors = shaped(vectors, (np.size(vectors) // 12, 12), "vectors", np.float64)
        create = library.tomostep_geometry_create_from_vectors
        return cls._made(get(ctypes.c_void_p, create, *buffer(vectors), *_sides(detector)), options)

    @classmethod
    def optical(cls, sources: ArrayLike, detectors: ArrayLike, **options: Value) -> Geometry:
        """An optical instrument, from arrays with a row of (x, y) for each optode."""
        sources = shaped(sources, (np.size(sources) // 2, 2), "sources", np.float64)
        detectors = shaped(detectors, (np.size(detectors) // 2, 2), "detectors", np.float64)
        create = library.tomostep_geometry_create_optical
        return cls._made(
            get(ctypes.c_void_p, create, *buffer(sources), *buffer(detectors)), options
        )

    @classmethod
    def _made(cls, handle: int, options: dict[str, Value]) -> Geometry:
        geometry = cls.__new__(cls)
        geometry._own(handle, options)
        return geometry

    @property
    def shape(self) -> Shape:
        """(views, rows, channels), or (sources, detectors, 2) for an optical instrument."""
        return get_shape(library.tomostep_geometry_get_shape, self._handle)

    def set_shifts(self, shifts: ArrayLike) -> None:
        """Moves the object's shadow in each view, by a (views, 2) array of channels and rows."""
        shifts = shaped(shifts, (self.shape[0], 2), "shifts", np.float64)
        library.tomostep_geometry_set_shifts(self._handle, *buffer(shifts))


class Data(Handle):
    """Measurements, from a file or from arrays. Left empty, it makes a live session."""

    _kind = "data"

    def __init__(self, path: FilePath | None = None, **options: Value) -> None:
        self._lent: dict[str, NDArray[Any]] = {}
        self._own(get(ctypes.c_void_p, library.tomostep_data_create), options, kept=self._lent)
        if path is not None:
            self.open(path)

    def open(self, path: FilePath) -> None:
        """Finds a scan in a file, as the options direct."""
        library.tomostep_data_open(self._handle, c_text(path))
        self._warn()

    def inspect(self, path: FilePath) -> list[tuple[str, str]]:
        """What a file holds and what is missing, as pairs of label and text."""
        lines = get_text(library.tomostep_data_inspect, self._handle, c_text(path)).splitlines()
        return [line.partition("\t")[::2] for line in lines]

    def findings(self) -> list[Finding]:
        """Every warning so far, with its kind and its remedy."""
        return self._findings()

    def geometry(self, **options: Value) -> Geometry:
        """The geometry that the opened or followed file describes."""
        handle = get(ctypes.c_void_p, library.tomostep_geometry_create_from_data, self._handle)
        geometry = Geometry._made(handle, options)
        self._warn()
        return geometry

    def set_frames(self, role: str, frames: ArrayLike) -> None:
        """Lends a (frames, rows, channels) array. Leave it unchanged until sessions are prepared.

        `role` is "counts", "flats", "darks", "background", "line_integrals", "weights" or
        "bad_pixels": one frame, which is not 0 at the pixels that are to get no weight.
        """
        if role not in ROLES:
            raise ArgumentError(f"the role must be one of {', '.join(ROLES)}, not '{role}'")
        array = dense(frames)
        if array.ndim != 3:
            raise ArgumentError(f"{role} must be (frames, rows, channels), not {array.shape}")
        code = getattr(_raw, f"ROLE_{role.upper()}")
        library.tomostep_data_set_frames(self._handle, code, *samples(array), *array.shape)
        self._lent[role] = array

    def set_optical(self, amplitude: ArrayLike, phase: ArrayLike) -> None:
        """Copies two (sources, detectors) arrays, in which NaN marks a missing pair."""
        self._set_pairs(library.tomostep_data_set_optical, amplitude, phase)

    def set_optical_reference(self, amplitude: ArrayLike, phase: ArrayLike) -> None:
        """Copies the same pairs, measured on a uniform medium, to remove unknown couplings."""
        self._set_pairs(library.tomostep_data_set_optical_reference, amplitude, phase)

    def _set_pairs(self, function: Any, amplitude: ArrayLike, phase: ArrayLike) -> None:
        amplitude = dense(amplitude, np.float64)
        phase = shaped(phase, amplitude.shape, "phase", np.float64)
        function(self._handle, amplitude.ctypes, *buffer(phase))

    def follow(self, path: FilePath) -> None:
        """Follows an HDF5 file that is still being written."""
        library.tomostep_data_follow(self._handle, c_text(path))
        self._warn()

    def poll(self, session: Session) -> tuple[int, bool]:
        """Pushes what is new in the file. Returns the views pushed, and whether all are in."""
        views = ctypes.c_size_t()
        status = library.tomostep_data_poll(self._handle, session._handle, ctypes.byref(views))
        self._warn()
        return views.value, status == _raw.COMPLETE

    def close(self) -> None:
        super().close()
        self._lent.clear()
