"""The three terms of a station's error, by month and by cell: its level, and its annual cycle's cosine and sine."""

from __future__ import annotations

import numpy as np

from homog.network.model import CELL
from homog.network.state import ratio

LEVEL, CYCLE = slice(0, 1), slice(1, 3)  # on the last axis of an array on (station, cell, term)


def harmonics(months: int) -> np.ndarray:
    """The cosine and the sine of the year."""
    angle = 2 * np.pi * np.arange(12) / 12
    return np.tile(np.array([np.cos(angle), np.sin(angle)], np.float32), months // 12)


_BASIS = np.vstack([np.ones(CELL, np.float32), harmonics(CELL)])
_PROJECTION = np.ascontiguousarray(_BASIS.T / (_BASIS**2).sum(1))


def annual_cycle(cosine: np.ndarray, sine: np.ndarray) -> np.ndarray:
    basis = harmonics(cosine.shape[-1])
    return cosine * basis[0] + sine * basis[1]


def in_months(terms: np.ndarray) -> np.ndarray:
    """From (station, cell, term) to (station, time)."""
    return (terms @ _BASIS).reshape(len(terms), -1)


def in_cells(series: np.ndarray) -> np.ndarray:
    """From (station, time) to (station, cell, term), by least squares."""
    return series.reshape(len(series), -1, CELL) @ _PROJECTION


def in_cells_with_gaps(series: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The level takes the weighted mean and the cycle the rest, as one season alone cannot tell them apart."""
    of_weight = in_cells(weight)
    terms = ratio(in_cells(weight * series), of_weight[..., LEVEL])
    terms[..., CYCLE] -= terms[..., LEVEL] * ratio(of_weight[..., CYCLE], of_weight[..., LEVEL])
    return terms


def drift_time(months: int) -> np.ndarray:
    """In months. It counts from the axis's start, which stays as the records grow."""
    return np.arange(months, dtype=np.float32)
