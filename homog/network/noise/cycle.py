"""A rough measure of where a station's annual cycle changes, which needs no fit of its breaks."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from homog.network.state import by_calendar_month
from homog.network.terms import harmonics

_YEARS = 5  # on either side
_BY_CHANCE = 1.0  # of u**2: the square that the noise alone seldom exceeds


def cycle_change(series: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """On (station, year): the amplitude by which the cycle of the years after differs from that of the years before."""
    terms = by_calendar_month(series) @ (harmonics(12).T / 6)
    after_less_before = np.sign(np.arange(-_YEARS, _YEARS + 1)) / _YEARS
    mirrored = np.pad(terms, ((0, 0), (_YEARS, _YEARS), (0, 0)), mode="symmetric")
    square = np.square(sliding_window_view(mirrored, 2 * _YEARS + 1, axis=1) @ after_less_before).sum(2)
    return np.sqrt(np.maximum(square - _BY_CHANCE * unit[:, None] ** 2, 0), dtype=np.float32)
