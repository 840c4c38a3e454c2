"""One reconstruction, step by step."""

import ctypes
import enum
import operator
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _raw
from ._arrays import buffer, dense, samples, shaped
from ._data import Data, Geometry
from ._library import ArgumentError, FilePath, Shape, c_text, get, get_shape, library
from ._options import Handle, Value

# Python sees Ctrl-C only between calls, so a long iteration is taken in pieces.
_SECONDS_BETWEEN_SIGNALS = 0.25


class Status(enum.IntEnum):
    """Why a step returned."""

    RUNNING = _raw.OK
    CONVERGED = _raw.CONVERGED
    ITERATION_LIMIT = _raw.ITERATION_LIMIT
    CANCELLED = _raw.CANCELLED
    TIME_UP = _raw.TIME_UP
    WAITING = _raw.WAITING


@dataclass(frozen=True)
class Report:
    """The state of a run after its latest step; the fields of the C `tomostep_report`."""

    iterations: int
    cost: float
    change: float
    work: float
    step_seconds: float
    total_seconds: float
    views: int
    zero_rays: int
    unusable_rays: int


class Session(Handle):
    """A geometry, its data, a cost and a solver. Without data it is live: push views to it."""

    _kind = "session"

    def __init__(self, geometry: Geometry, data: Data | None = None, **options: Value) -> None:
        data = data or Data()
        self._frame = geometry.shape[1:]
        handle = get(
            ctypes.c_void_p, library.tomostep_session_create, geometry._handle, data._handle
        )
        # While the data lives, the library has no need to copy the arrays that it was lent.
        self._own(handle, options, kept=data)

    @property
    def memory(self) -> int:
        """The bytes that `prepare` will take."""
        return int(get(ctypes.c_uint64, library.tomostep_session_get_memory, self._handle))

    @property
    def shape(self) -> Shape:
        """The image's (slices, rows, columns)."""
        return get_shape(library.tomostep_session_get_shape, self._handle)

    @property
    def report(self) -> Report:
        report = _raw.Report(size=ctypes.sizeof(_raw.Report))
        library.tomostep_session_get_report(self._handle, ctypes.byref(report))
        return Report(*(getattr(report, field.name) for field in fields(Report)))

    def prepare(self) -> None:
        """Starts the threads, takes all the memory, reads the data and makes the first image."""
        library.tomostep_session_prepare(self._handle)
        self._warn()

    def step(self, seconds: float = 0) -> Status:
        """Runs one iteration, or as much as fits in `seconds`. Other threads run meanwhile."""
        status = Status(library.tomostep_session_step(self._handle, seconds))
        self._warn()
        return status

    def __iter__(self) -> Iterator[Report]:
        """Yields a report after each iteration, until the run ends, is cancelled or waits."""
        status = Status.RUNNING
        while status is Status.RUNNING:
            before = self.report.iterations
            status = self._iterate()
            if (report := self.report).iterations > before:
                yield report

    def run(self) -> Status:
        """Steps until there is a reason to stop, and returns it. Ctrl-C leaves a valid image."""
        while (status := self._iterate()) is Status.RUNNING:
            pass
        return status

    def _iterate(self) -> Status:
        while (status := self.step(_SECONDS_BETWEEN_SIGNALS)) is Status.TIME_UP:
            pass
        return status

    def cancel(self) -> None:
        """From any thread, stops the step in progress, or else the next one."""
        library.tomostep_session_cancel(self._handle)

    def reset(self, keep_image: bool = False) -> None:
        """Starts a new run in the same memory."""
        library.tomostep_session_reset(self._handle, bool(keep_image))

    def image(self, out: NDArray[np.float32] | None = None) -> NDArray[np.float32]:
        """The present image, in a new array or in `out`."""
        if out is None:
            out = np.empty(self.shape, np.float32)
        elif self._as_image(out) is not out or not out.flags.writeable:
            raise ArgumentError("'out' must be a writable, C-contiguous array of float32")
        library.tomostep_session_get_image(self._handle, *buffer(out))
        return out

    def labels(self) -> NDArray[np.uint32]:
        """Each voxel's segment (solver `sbo`), or the index of its density (`segment`)."""
        labels = np.empty(self.shape, np.uint32)
        library.tomostep_session_get_labels(self._handle, *buffer(labels))
        return labels

    def set_image(self, image: ArrayLike) -> None:
        """Replaces the image, and starts the run again from it."""
        library.tomostep_session_set_image(self._handle, *buffer(self._as_image(image)))

    def set_proximal_image(self, image: ArrayLike) -> None:
        """Sets the image toward which the option `proximal_weight` pulls."""
        library.tomostep_session_set_proximal_image(self._handle, *buffer(self._as_image(image)))

    def project(self, image: ArrayLike) -> NDArray[np.float32]:
        """An image's line integrals. Optical: (sources, detectors, real and imaginary part)."""
        out = np.empty(self._projection_shape(), np.float32)
        library.tomostep_session_project(self._handle, *buffer(self._as_image(image)), *buffer(out))
        return out

    def back_project(self, projections: ArrayLike) -> NDArray[np.float32]:
        """The exact adjoint of `project`."""
        given = shaped(projections, self._projection_shape(), "projections", np.float32)
        out = np.empty(self.shape, np.float32)
        library.tomostep_session_back_project(self._handle, *buffer(given), *buffer(out))
        return out

    def _as_image(self, image: ArrayLike) -> NDArray[np.float32]:
        return shaped(image, self.shape, "image", np.float32)

    def _projection_shape(self) -> Shape:
        return get_shape(library.tomostep_session_get_projection_shape, self._handle)

    def push_view(self, view: int, angle: float, frame: ArrayLike) -> None:
        """Copies in one (rows, channels) frame. Another thread may be stepping."""
        self.push_views([operator.index(view)], [angle], frame)

    def push_views(self, views: ArrayLike, angles: ArrayLike, frames: ArrayLike) -> None:
        """Copies in a (views, rows, channels) stack, with an index and an angle for each frame."""
        views = dense(views, np.asarray(views).dtype).ravel()
        if views.dtype.kind not in "iu" or (views < 0).any():
            raise ArgumentError(f"views must be indices from 0, not {views}")
        angles = shaped(angles, views.shape, "angles", np.float64)
        frames = shaped(frames, (views.size, *self._frame), "frames")
        indices = dense(views, np.uintp).ctypes
        library.tomostep_session_push_views(
            self._handle, indices, *buffer(angles), *samples(frames)
        )

    def push_flat(self, frame: ArrayLike) -> None:
        """Copies in one frame taken with the beam on and no object."""
        frame = shaped(frame, self._frame, "flat")
        library.tomostep_session_push_flat(self._handle, *samples(frame))

    def push_dark(self, frame: ArrayLike) -> None:
        """Copies in one frame taken with the beam off."""
        frame = shaped(frame, self._frame, "dark")
        library.tomostep_session_push_dark(self._handle, *samples(frame))

    def finish(self) -> None:
        """Says that no more views will come, so that the run can converge."""
        library.tomostep_session_finish(self._handle)

    def save(self, path: FilePath) -> None:
        """Writes the image and every option that made it, as NeXus or, by its name, TIFF."""
        library.tomostep_session_save(self._handle, c_text(path))

    def reconstruct_to(
        self, path: FilePath, progress: Callable[[float], object] | None = None
    ) -> Status:
        """In place of `prepare`: solves a scan of any size, in slabs if need be, into a file.

        `progress` hears the fraction done. No file is written if the result is `CANCELLED`.
        """
        raised: list[BaseException] = []

        def hear(fraction: float, _: object) -> bool:
            if progress and not raised:
                try:
                    progress(fraction)
                except BaseException as error:
                    raised.append(error)
            return bool(raised)

        callback = _raw.ProgressCallback(hear)
        status = self._interruptibly(
            lambda: library.tomostep_session_reconstruct_to(
                self._handle, c_text(path), callback, None
            )
        )
        self._warn()
        if raised:
            raise raised[0]
        return Status(status)

    def _interruptibly(self, call: Callable[[], int]) -> int:
        """Makes a long call on another thread, so that this one can turn Ctrl-C into a cancel."""
        with ThreadPoolExecutor(1) as pool:
            outcome = pool.submit(call)
            try:
                return outcome.result()
            finally:
                if not outcome.done():
                    self.cancel()

    def save_checkpoint(self, path: FilePath) -> None:
        """Writes what the session needs to go on later from where it is."""
        library.tomostep_session_save_checkpoint(self._handle, c_text(path))

    def restore_checkpoint(self, path: FilePath) -> None:
        """Goes on from a checkpoint of a session with the same geometry and data."""
        library.tomostep_session_restore_checkpoint(self._handle, c_text(path))
