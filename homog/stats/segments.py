"""Sums and means over the segments of a series, for the detectors."""

from __future__ import annotations

import numpy as np

from homog.stats.rows import kernel

NO_WEIGHTS = np.empty((0, 0))
MOST_SQUARES = 1e13  # in noise variances: beyond it, the rounding of a sum rivals a penalty
_MOST_MASS = 1e15  # in lightest weights: beyond it, a weight vanishes from the sum


@kernel
def running_sums(
    rows: np.ndarray, weights: np.ndarray, i: int, sigma: float, times: np.ndarray, mass: np.ndarray, total: np.ndarray
) -> int:
    """Cumulate the weights, and the weighted values in units of sigma, over row i's observed values.

    Return their number, or 0 if rounding would decide the result.
    """
    x, weighted = rows[i], len(weights) > 0
    n = 0
    mass[0] = total[0] = origin = mass_now = total_now = squares = 0.0
    for t in range(len(x)):
        if x[t] == x[t]:
            origin = x[t]
            break
    for t in range(len(x)):
        if x[t] == x[t]:
            weight, value = weights[i, t] if weighted else 1.0, (x[t] - origin) * (1 / sigma)
            mass_now += weight
            total_now += weight * value
            squares += weight * value * value if weight * _MOST_MASS > mass_now else np.inf
            times[n] = t
            n += 1
            mass[n], total[n] = mass_now, total_now
    return n if squares < MOST_SQUARES else 0


@kernel
def segment_means(rows: np.ndarray, weights: np.ndarray, starts: np.ndarray, means: np.ndarray) -> None:
    """Give every step its segment's weighted mean. A gap belongs to the segment before it."""
    length, weighted = rows.shape[1], len(weights) > 0
    for i in range(len(rows)):
        x, marks, out = rows[i], starts[i], means[i]
        begin, mass, total = 0, 0.0, 0.0
        for t in range(length):
            if x[t] == x[t]:
                weight = weights[i, t] if weighted else 1.0
                mass += weight
                total += weight * x[t]
            if t + 1 == length or marks[t + 1]:
                segment, mean = out[begin : t + 1], total / mass
                for k in range(len(segment)):
                    segment[k] = mean
                begin, mass, total = t + 1, 0.0, 0.0
