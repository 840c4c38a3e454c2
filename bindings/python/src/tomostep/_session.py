"""One reconstruction, step by step."""

import ctypes
import enum
import math
import operator
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _raw
from ._arrays import buffer, dense, output, samples, shaped, strided
from ._data import Data, Geometry
from ._library import ArgumentError, FilePath, Finding, Shape, c_text, get, get_shape, library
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
    misfit: float = math.nan


class Session(Handle):
    """A geometry, its data, a cost and a solver. Without data it is live: push views to it."""

    _kind = "session"

    def __init__(self, geometry: Geometry, data: Data | None = None, **options: Value) -> None:
        data = data or Data()
        self._frame = geometry.shape[1:]
        handle = get(
            ctypes.c_void_p, library.tomostep_session_create, geometry._handle, data._handle
        )
        # Until prepare, living data spare the library a copy of the arrays that it was lent.
        self._unread = [data]
        self._own(handle, options, kept=self._unread)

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

    def findings(self) -> list[Finding]:
        """Every warning so far, the data's first, with its kind and its remedy."""
        return self._findings()

    def prepare(self, progress: Callable[[float], object] | None = None) -> Status:
        """Starts the threads, takes all the memory, reads the data and makes the first image.

        `progress` hears the fraction done. After Ctrl-C, or if the result is `CANCELLED`, the
        session is still unprepared.
        """
        if progress:
            status = self._watched(library.tomostep_session_prepare_with_progress, progress)
        else:
            status = Status(
                self._interruptibly(lambda: library.tomostep_session_prepare(self._handle))
            )
            self._warn()
        if status is not Status.CANCELLED:
            self._unread.clear()
        return status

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

    def replace_scan(self, geometry: Geometry, data: Data, keep_image: bool = False) -> None:
        """Reads another scan of the same shape into a prepared session, and resets it."""
        handles = self._handle, geometry._handle, data._handle
        library.tomostep_session_replace_scan(*handles, bool(keep_image))
        self._warn()

    def image(self, out: NDArray[np.float32] | None = None) -> NDArray[np.float32]:
        """The present image, in a new array or in `out`."""
        out = output(out, self.shape, np.float32)
        library.tomostep_session_get_image(self._handle, *buffer(out))
        return out

    def image_uint16(
        self, window: tuple[float, float], out: NDArray[np.uint16] | None = None
    ) -> NDArray[np.uint16]:
        """The same from any thread, with the window's two values as 0 and 65535."""
        out = output(out, self.shape, np.uint16)
        library.tomostep_session_get_image_uint16(self._handle, *window, *buffer(out))
        return out

    def plane(
        self,
        axis: int,
        index: int,
        window: tuple[float, float] | None = None,
        out: NDArray[Any] | None = None,
    ) -> NDArray[Any]:
        """`image().take(index, axis)` from any thread, even during a step; uint16 in a window."""
        if axis not in (0, 1, 2) or operator.index(index) < 0:
            raise ArgumentError(f"there is no plane {index} along axis {axis}")
        sides = self.shape[:axis] + self.shape[axis + 1 :]
        out = output(out, sides, np.float32 if window is None else np.uint16)
        if window is None:
            library.tomostep_session_get_plane(self._handle, axis, index, *buffer(out))
        else:
            library.tomostep_session_get_plane_uint16(
                self._handle, axis, index, *window, *buffer(out)
            )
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

    def push_view(
        self, view: int, angle: ArrayLike, frame: ArrayLike, exposure: float | None = None
    ) -> None:
        """Copies in one (rows, channels) frame. Another thread may be stepping.

        In a geometry made from vectors, `angle` may be the view's twelve numbers. `exposure` is a
        time or a monitor count, in one unit for views and flats.
        """
        about = _raw.Frame(role=_raw.ROLE_COUNTS, view=_view_index(view))
        position = dense(angle, np.float64)
        if position.size == 1:
            about.angle = position.item()
        else:
            about.vectors, about.vectors_length = position.ctypes.data, position.size
        self._push(about, frame, "frames", exposure)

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

    def push_flat(self, frame: ArrayLike, exposure: float | None = None) -> None:
        """Copies in one frame taken with the beam on and no object."""
        self._push(_raw.Frame(role=_raw.ROLE_FLATS), frame, "flat", exposure)

    def push_dark(self, frame: ArrayLike) -> None:
        """Copies in one frame taken with the beam off."""
        self._push(_raw.Frame(role=_raw.ROLE_DARKS), frame, "dark", None)

    def _push(self, about: _raw.Frame, frame: ArrayLike, name: str, exposure: float | None) -> None:
        if exposure == 0:
            raise ArgumentError("an exposure must be above 0")
        given, about.row_stride = strided(frame, self._frame, name)
        about.size, about.exposure = ctypes.sizeof(about), exposure or 0
        library.tomostep_session_push_frame(self._handle, ctypes.byref(about), *given)

    def withdraw_view(self, view: int) -> None:
        """Takes a view back, as if it had never been pushed."""
        library.tomostep_session_withdraw_view(self._handle, _view_index(view))

    @property
    def pending_views(self) -> int:
        """The views that have been pushed and that the image does not show yet."""
        return int(get(ctypes.c_size_t, library.tomostep_session_count_pending_views, self._handle))

    def wait(self, seconds: float) -> bool:
        """Sleeps until a step would have something to do. False if the time runs out first."""
        end = time.monotonic() + seconds
        while library.tomostep_session_wait(self._handle, min(seconds, _SECONDS_BETWEEN_SIGNALS)):
            if (seconds := end - time.monotonic()) <= 0:
                return False
        return True

    def finish(self) -> None:
        """Says that no more views will come, so that the run can converge."""
        library.tomostep_session_finish(self._handle)

    def set_metadata(self, name: str, text: str) -> None:
        """Has every saved volume carry a text under a name. Empty text removes the name."""
        library.tomostep_session_set_metadata(self._handle, c_text(name), c_text(text))

    def save(self, path: FilePath) -> None:
        """Writes the image and every option that made it, as NeXus or, by its name, TIFF."""
        library.tomostep_session_save(self._handle, c_text(path))

    def reconstruct_to(
        self, path: FilePath, progress: Callable[[float], object] | None = None
    ) -> Status:
        """In place of `prepare`: solves a scan of any size, in slabs if need be, into a file.

        `progress` hears the fraction done. No file is written if the result is `CANCELLED`.
        """
        return self._watched(library.tomostep_session_reconstruct_to, progress, c_text(path))

    def _watched(
        self, function: Any, progress: Callable[[float], object] | None, *arguments: object
    ) -> Status:
        """Calls a function that ends in `progress, context`. An exception in `progress` cancels."""
        raised: list[BaseException] = []

        def hear(fraction: float, _: object) -> bool:
            if progress and not raised:
                try:
                    progress(fraction)
                except BaseException as error:
                    raised.append(error)
            return bool(raised)

        callback = _raw.ProgressCallback(hear)
        status = self._interruptibly(lambda: function(self._handle, *arguments, callback, None))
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
        self._unread.clear()


def _view_index(view: int) -> int:
    if not 0 <= operator.index(view) < 2**63:
        raise ArgumentError(f"views must be indices from 0, not {view}")
    return operator.index(view)
