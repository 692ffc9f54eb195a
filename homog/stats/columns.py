"""Order statistics down the columns of a few long rows, some of whose values are missing."""

from __future__ import annotations

import numpy as np

from homog.compiling import cached_compiler

_LONG = 4000  # columns, from which the kernel is worth compiling
_TILE = 512  # columns that stay in the cache while they are sorted


def median_of(rows: np.ndarray) -> np.ndarray:
    """Of the values that are there; NaN, and no warning, where there are none."""
    if not len(rows):
        return np.full(rows.shape[1:], np.nan, rows.dtype)
    ordered, count = sorted_columns(rows), (rows == rows).sum(0, dtype=np.int16)[None]
    return (np.take_along_axis(ordered, (count - 1) // 2, 0) + np.take_along_axis(ordered, count // 2, 0))[0] / 2


def sorted_columns(rows: np.ndarray) -> np.ndarray:
    """`np.sort(rows, axis=0)`, which is slow for so many short columns."""
    if rows.dtype != np.float32 or rows.ndim != 2 or rows.shape[1] < _LONG or len(rows) > 24:
        return np.sort(rows, axis=0)
    ordered = np.array(rows, order="C")
    _sort_by_exchanges(ordered)
    return ordered


@cached_compiler()
def _sort_by_exchanges(rows: np.ndarray) -> None:
    """Odd-even transposition, which has no branch and so sorts many columns at once. NaN goes last."""
    for start in range(0, rows.shape[1], _TILE):
        for turn in range(len(rows)):
            for row in range(turn % 2, len(rows) - 1, 2):
                upper, lower = rows[row, start : start + _TILE], rows[row + 1, start : start + _TILE]
                for column in range(len(upper)):
                    a, b = upper[column], lower[column]
                    exchange = (a > b) | (a != a)
                    upper[column] = b if exchange else a
                    lower[column] = a if exchange else b
