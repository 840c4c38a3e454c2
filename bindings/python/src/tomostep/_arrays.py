"""NumPy arrays as the library wants them, copied only if they are not so already."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _raw
from ._library import ArgumentError

_SAMPLE_TYPES = {
    np.dtype(name): getattr(_raw, name.upper())
    for name in ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")
}


def dense(values: ArrayLike, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """Contiguous, aligned and in the host's byte order, in a type that the library reads."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ArgumentError(f"an array must hold real numbers, not {array.dtype}")
    if dtype is None:
        native = array.dtype.newbyteorder("=")
        dtype = native if native in _SAMPLE_TYPES else np.float32
    return np.require(array, dtype, ["C", "A"])


def shaped(
    values: ArrayLike, shape: tuple[int, ...], name: str, dtype: DTypeLike | None = None
) -> NDArray[Any]:
    """The library checks only lengths, and would take a transpose. Sides of 1 may be left out."""
    array = dense(values, dtype)
    if array.squeeze().shape != tuple(side for side in shape if side != 1):
        raise ArgumentError(f"the {name} must have the shape {shape}, not {array.shape}")
    return array


def strided(
    values: ArrayLike, shape: tuple[int, ...], name: str
) -> tuple[tuple[object, int, int], int]:
    """A frame's `samples, length, sample_type`, and its row stride. A crop is not copied."""
    array = np.asarray(values)
    if array.shape == shape and array.dtype in _SAMPLE_TYPES and array.flags.aligned:
        stride, rest = divmod(array.strides[0], array.itemsize)
        if array.strides[1] == array.itemsize and stride > shape[1] and not rest:
            length = (shape[0] - 1) * stride + shape[1]
            return (array.ctypes, length, _SAMPLE_TYPES[array.dtype]), stride
    return samples(shaped(array, shape, name)), 0


def output(out: NDArray[Any] | None, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """A new array, or the caller's if the library can write to it."""
    if out is None:
        return np.empty(shape, dtype)
    if shaped(out, shape, "image", dtype) is not out or not out.flags.writeable:
        raise ArgumentError(f"'out' must be a writable, C-contiguous array of {np.dtype(dtype)}")
    return out


def buffer(array: NDArray[Any]) -> tuple[object, int]:
    """The arguments `pointer, length`. The first keeps the array alive."""
    return array.ctypes, array.size


def samples(array: NDArray[Any]) -> tuple[object, int, int]:
    """The arguments `samples, length, sample_type`."""
    return *buffer(array), _SAMPLE_TYPES[array.dtype]
