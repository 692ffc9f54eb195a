"""Series as the kernels take them (contiguous float64 rows), and what can be wrong with one."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from homog.compiling import cached_compiler
from homog.errors import HomogError, suggestion
from homog.stats.labelled import time_last

kernel: Any = cached_compiler()
# Sums may be reordered, which lets them vectorize. NaN keeps its meaning.
summing_kernel: Any = cached_compiler(fastmath={"reassoc", "nsz"})

_LARGEST = 1e140  # squares of anything larger may overflow when summed


class Status(IntEnum):
    """What became of one series. From TOO_SHORT on, nothing was estimated or searched."""

    OK = 0
    FALLBACK = 1  # the estimate was not causal, or did not exist, and a stated substitute stands in
    TOO_SHORT = 2
    CONSTANT = 3
    NO_DATA = 4
    NOT_FINITE = 5
    ILL_SCALED = 6  # some values are so far beyond the noise that rounding would decide the result


def as_floats(values: ArrayLike, name: str) -> np.ndarray:
    """A float64 array, with NaN for masked values."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        return np.asarray(np.ma.filled(array.astype(float), np.nan) if np.ma.isMA(array) else array, dtype=float)
    except (TypeError, ValueError) as error:
        raise HomogError(f"{name} must be an array of real numbers, with NaN for gaps: {error}") from None


def as_rows(x: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
    """The series as rows, and their leading shape."""
    values = as_floats(time_last(x, "x"), "x")
    if values.ndim == 0:
        raise HomogError("x must have time on its last axis, but it is a single number.")
    shape = values.shape[:-1]
    return _for_kernels(values.reshape(int(np.prod(shape)), values.shape[-1])), shape


def broadcast_rows(values: ArrayLike, name: str, shape: tuple[int, ...], last: tuple[int, ...] = ()) -> np.ndarray:
    """An argument with one entry (of shape `last`) for each series."""
    array = as_floats(time_last(values, name) if name in ("weights", "starts") else values, name)
    try:
        spread = array if array.shape == shape + last else np.broadcast_to(array, shape + last)
    except ValueError:
        raise HomogError(f"{name} must have the shape {shape + last}, or broadcast to it; got {array.shape}.") from None
    return _for_kernels(spread.reshape(int(np.prod(shape)), *last))


def _for_kernels(array: np.ndarray) -> np.ndarray:
    # Any other layout, read-only included, would compile each kernel once more.
    return np.require(array, float, ["C", "W", "A"])


def whole_number(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise HomogError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_choice(value: object, name: str, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise HomogError(f"{name} must be one of {', '.join(choices)}; got {value!r}.{suggestion(str(value), choices)}")


@kernel
def screen(rows: np.ndarray, least: int, status: np.ndarray, count: np.ndarray) -> None:
    for i in range(len(rows)):
        row = rows[i]
        first = np.nan
        for t in range(len(row)):
            first = row[t]
            if first == first:
                break
        observed = huge = same = 0
        for t in range(len(row)):
            observed += row[t] == row[t]
            huge += abs(row[t]) > _LARGEST
            same += row[t] == first
        count[i] = observed
        if observed == 0:
            status[i] = Status.NO_DATA
        elif huge:
            status[i] = Status.NOT_FINITE
        elif observed < least:
            status[i] = Status.TOO_SHORT
        elif same == observed:
            status[i] = Status.CONSTANT


def screened(rows: np.ndarray, least: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's status, and its number of observed values."""
    status, count = np.zeros(len(rows), np.int8), np.zeros(len(rows), np.int64)
    screen(rows, least, status, count)
    return status, count
