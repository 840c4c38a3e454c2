"""The library's own option table, and what the three objects share: a handle and its options."""

import ctypes
import os
import sys
import warnings
import weakref
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from types import MappingProxyType
from typing import Any, ClassVar, TypeVar

import numpy as np

from . import _raw
from ._library import (
    ArgumentError,
    DataWarning,
    Error,
    FilePath,
    Finding,
    c_text,
    finding_from,
    get,
    get_text,
    library,
)

Value = float | FilePath | range | slice | Iterable[float] | None
_SCOPES = {_raw.SCOPE_GEOMETRY: "geometry", _raw.SCOPE_DATA: "data", _raw.SCOPE_SESSION: "session"}


@dataclass(frozen=True)
class Option:
    """One row of the option table."""

    key: int
    scope: str
    is_number: bool
    default: str
    accepts: str
    description: str


def _row(index: int) -> tuple[str, Option]:
    key = get(ctypes.c_int32, library.tomostep_option_at, index)
    info = _raw.OptionInfo(size=ctypes.sizeof(_raw.OptionInfo))
    library.tomostep_option_get_info(key, ctypes.byref(info))
    fields = _raw.FIELD_NAME, _raw.FIELD_DEFAULT, _raw.FIELD_ACCEPTS, _raw.FIELD_DESCRIPTION
    name, *texts = (get_text(library.tomostep_option_get_text, key, field) for field in fields)
    return name.replace("-", "_"), Option(key, _SCOPES[info.scope], bool(info.is_number), *texts)


OPTIONS: Mapping[str, Option] = MappingProxyType(
    dict(map(_row, range(get(ctypes.c_size_t, library.tomostep_option_count))))
)


def find(name: str) -> Option:
    if option := OPTIONS.get(name.replace("-", "_")):
        return option
    raise ArgumentError(f"there is no option named '{name}'; tomostep.OPTIONS lists them")


def _spell(value: Any) -> FilePath:
    """A value as the command line would have it."""
    if value is None:
        return "auto"
    if isinstance(value, str | os.PathLike):
        return value
    if isinstance(value, range | slice):
        if value.step not in (None, 1):
            raise ArgumentError(f"a range must have a step of 1, not {value.step}")
        return f"{value.start or 0}:{'' if value.stop is None else value.stop}"
    return ",".join(map(str, np.ravel(value).tolist()))


_Self = TypeVar("_Self", bound="Handle")


class Handle:
    """Owns a handle until it is closed, leaves a `with` block or is collected."""

    _kind: ClassVar[str]

    def _own(self, handle: int, options: Mapping[str, Value], kept: object = None) -> None:
        """`kept` stays alive until the handle is destroyed."""
        self._handle = handle
        self._finalizer = weakref.finalize(self, _destroy, self._function("destroy"), handle, kept)
        # At exit a daemon thread may still be stepping, and the system frees all anyway.
        self._finalizer.atexit = False
        self.set(**options)

    def _function(self, name: str) -> Any:
        return getattr(library, f"tomostep_{self._kind}_{name}")

    def _warn(self) -> None:
        while message := get_text(self._function("take_warning"), self._handle):
            warnings.warn(message, DataWarning, stacklevel=_depth_of_package())

    def _findings(self) -> list[Finding]:
        count = get(ctypes.c_size_t, self._function("count_findings"), self._handle)
        read = self._function("get_finding")
        parts = _raw.FINDING_KIND, _raw.FINDING_MESSAGE, _raw.FINDING_OPTIONS
        return [
            finding_from(*(get_text(read, self._handle, index, part) for part in parts))
            for index in range(count)
        ]

    def set(self, **options: Value) -> None:
        """Sets options, named with underscores. `None` restores a default."""
        for name, value in options.items():
            option = find(name)
            if option.is_number and isinstance(value, Real | np.bool_):
                self._function("set_number")(self._handle, option.key, float(value))
            else:
                self._function("set_text")(self._handle, option.key, c_text(_spell(value)))

    def get(self, name: str) -> bool | float | str | None:
        """An option's value, or `None` if it is automatic and nothing has been chosen."""
        option = find(name)
        text = get_text(self._function("get_text"), self._handle, option.key)
        if text == "auto":
            return None
        if not option.is_number:
            return text
        if text in ("on", "off"):
            return text == "on"
        return float(get(ctypes.c_double, self._function("get_number"), self._handle, option.key))

    def close(self) -> None:
        """Destroys the handle now. Closing twice is harmless."""
        if self._finalizer.alive:
            self._function("destroy")(self._handle)
            self._finalizer.detach()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> str:
        raise TypeError(f"a {self._kind} handle cannot be copied or pickled")


# Arrays that the library could not give back, for want of memory for a copy.
_stranded: list[object] = []


def _destroy(destroy: Any, handle: int, kept: object) -> None:
    try:
        destroy(handle)
    except Error:
        _stranded.append(kept)
        raise


def _depth_of_package() -> int:
    """The `stacklevel` that blames a warning on the caller's own line."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, depth = frame.f_back, depth + 1
    return depth
