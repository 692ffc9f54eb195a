"""Adjusted values as an observer would have read them.

A reading of 0.0 stands for anything up to half a step of the scale on either side. An adjustment of -0.02 must not turn
all such readings into frost days. So what is compared with a threshold moves by whole steps of the station's own scale.
"""

from __future__ import annotations

import numpy as np

# Each scale's step, coarsest first, and how far rounding to tenths takes a reading from it.
TEMPERATURE_SCALES = ((1.0, 0.001), (0.5, 0.001), (5 / 9, 0.051), (0.1, 0.001))  # 5/9: whole degrees Fahrenheit
RAIN_SCALES = ((1.0, 0.001), (0.5, 0.001), (0.2, 0.001), (0.254, 0.051), (0.1, 0.001))  # 0.254: hundredths of an inch
_FINEST_STEP = 0.1  # also for values on no scale
_ON_THE_SCALE, _LEAST_READINGS = 0.95, 20


def steps_of(raw: np.ndarray, years: np.ndarray, scales: tuple[tuple[float, float], ...]) -> np.ndarray:
    """The step of the scale that each station read in each year, for every day. Zeros lie on any scale."""
    _, starts, year = np.unique(years, return_index=True, return_inverse=True)
    telling = np.isfinite(raw) & (raw != 0)
    count = np.add.reduceat(telling, starts, axis=1, dtype=int)
    steps = np.full(count.shape, _FINEST_STEP)
    for step, slack in reversed(scales):
        fits = telling & (np.abs(raw - step * np.round(raw / step)) <= slack)
        fitting = np.add.reduceat(fits, starts, axis=1, dtype=int)
        steps[(fitting >= _ON_THE_SCALE * count) & (count >= _LEAST_READINGS)] = step
    return steps[:, year]


def as_read(values: np.ndarray, raw: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The reading plus its adjustment in whole steps; an estimate, which has no reading, in tenths."""
    moves = np.round((values - raw) / steps)
    return np.where(moves == 0, raw, np.round(np.where(np.isnan(raw), values, raw + moves * steps), 1))
