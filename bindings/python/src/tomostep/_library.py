"""Loads the library, and turns its conventions into Python's. Each call releases the GIL."""

import ctypes
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import _raw

FilePath = str | os.PathLike[str]
Shape = tuple[int, int, int]


# The library's name in a wheel, and as the system's loader knows it.
_BUNDLED, _INSTALLED = {
    "win32": ("tomostep.dll", "tomostep.dll"),
    "darwin": ("libtomostep.dylib", "libtomostep.dylib"),
}.get(sys.platform, ("libtomostep.so", "libtomostep.so.0"))


@dataclass(frozen=True)
class Finding:
    """A warning or a refusal. `options` mend it, and can be passed on as keywords."""

    kind: str
    message: str
    options: Mapping[str, str] = field(default_factory=dict)


def finding_from(kind: str, message: str, option_lines: str) -> Finding:
    pairs = (line.partition("\t") for line in option_lines.split("\n")[:-1])
    return Finding(kind, message, {name.replace("-", "_"): value for name, _, value in pairs})


class Error(Exception):
    """A failed call. `status` is the negative code of the C interface; `finding` may mend it."""

    def __init__(self, message: str, status: int = _raw.ERROR_ARGUMENT) -> None:
        super().__init__(message)
        self.status = status
        self.finding = Finding("options", message)


class ArgumentError(Error, ValueError):
    """An argument or option is invalid."""


class FileError(Error, OSError):
    """A file could not be read or written."""


class OutOfMemoryError(Error, MemoryError):
    """The memory needed could not be had, or is past a limit."""


class DataWarning(UserWarning):
    """Something was assumed about the data, or looks wrong."""


_ERRORS: dict[int, type[Error]] = {
    _raw.ERROR_ARGUMENT: ArgumentError,
    _raw.ERROR_FILE: FileError,
    _raw.ERROR_MEMORY: OutOfMemoryError,
}


def _check(status: int, *_: object) -> int:
    if status < 0:
        parts = (
            library.tomostep_last_error_kind(),
            library.tomostep_last_error(),
            library.tomostep_last_error_options(),
        )
        finding = finding_from(*(part.decode(errors="replace") for part in parts))
        error = _ERRORS.get(status, Error)(finding.message, status)
        error.finding = finding
        raise error
    return status


def _load() -> ctypes.CDLL:
    bundled = Path(__file__).with_name(_BUNDLED)
    default = str(bundled) if bundled.exists() else _INSTALLED
    # On Windows, mode 0 lets the loader search PATH too.
    loaded = ctypes.CDLL(os.environ.get("TOMOSTEP_LIBRARY", default), winmode=0)
    for name, (result, *arguments) in _raw.FUNCTIONS.items():
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, arguments
        if result is ctypes.c_int32:
            function.errcheck = _check
    return loaded


library = _load()


def get(kind: Any, function: Callable[..., int], *arguments: object) -> Any:
    """Calls a function whose last argument is a place for its result."""
    result = kind()
    function(*arguments, ctypes.byref(result))
    return result.value


def get_shape(function: Callable[..., int], handle: object) -> Shape:
    first, second, third = sides = [ctypes.c_size_t() for _ in range(3)]
    function(handle, *map(ctypes.byref, sides))
    return first.value, second.value, third.value


def get_text(function: Callable[..., int], *arguments: object) -> str:
    """Calls a function that ends in `text, capacity, length`."""
    length = get(ctypes.c_size_t, function, *arguments, None, 0)
    if length == 0:
        return ""
    text = ctypes.create_string_buffer(length + 1)
    function(*arguments, text, len(text), None)
    return text.value.decode()


def c_text(text: FilePath) -> bytes:
    encoded = os.fsencode(text)
    if b"\0" in encoded:
        raise ArgumentError(f"{text!r} holds a null character")
    return encoded


def version() -> str:
    parts = [ctypes.c_int32() for _ in range(3)]
    library.tomostep_version(*map(ctypes.byref, parts))
    return ".".join(str(part.value) for part in parts)
