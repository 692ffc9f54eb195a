"""Wild binary segmentation (Fryzlewicz 2014): split where the CUSUM of any random interval is largest."""

from __future__ import annotations

from functools import cache

import numpy as np

from homog.stats.rows import Status, kernel
from homog.stats.segments import running_sums

INTERVALS = 5000


@cache
def random_intervals() -> np.ndarray:
    """Their ends, as shares of a series. All series share them, so a result does not depend on the batch."""
    return np.sort(np.random.default_rng(0).random((INTERVALS, 2)))


@kernel
def _best_split(mass: np.ndarray, total: np.ndarray, begin: int, end: int, min_size: int) -> tuple[float, int]:
    """The largest squared CUSUM, which is the fall in the sum of squares, and where it is."""
    if end - begin < 2 * min_size:
        return 0.0, 0
    whole = mass[end] - mass[begin]
    mean = (total[end] - total[begin]) / whole
    masses, totals = mass[begin + min_size : end - min_size + 1], total[begin + min_size :]
    best, at = 0.0, 0
    for k in range(len(masses)):
        left = masses[k] - mass[begin]
        excess, spread = totals[k] - total[begin] - mean * left, left * (whole - left)
        if excess * excess > best * spread and spread > 0:
            best, at = excess * excess / spread, k
    return best * whole, begin + min_size + at


@kernel
def wbs_rows(
    rows: np.ndarray,
    weights: np.ndarray,
    sigma: np.ndarray,
    threshold: np.ndarray,
    min_size: int,
    intervals: np.ndarray,
    status: np.ndarray,
    starts: np.ndarray,
) -> None:
    length = rows.shape[1]
    times, mass, total = np.empty(length, np.int64), np.empty(length + 1), np.empty(length + 1)
    found, gains = np.empty((len(intervals), 3), np.int64), np.empty(len(intervals))
    ends = np.empty(length + 1, np.int64)
    for i in range(len(rows)):
        if status[i] != Status.OK:
            continue
        n = running_sums(rows, weights, i, sigma[i], times, mass, total)
        if n == 0:
            status[i] = Status.ILL_SCALED
            continue
        strong = 0
        for k in range(len(intervals)):
            begin, end = int(intervals[k, 0] * n), int(intervals[k, 1] * n) + 1
            gains[strong], split = _best_split(mass, total, begin, end, min_size)
            found[strong, 0], found[strong, 1], found[strong, 2] = begin, end, split
            strong += gains[strong] > threshold[i]
        begin, ends[0], pending = 0, n, 1
        while pending:
            end = ends[pending - 1]
            gain, split = _best_split(mass, total, begin, end, min_size)
            for k in range(strong):
                if gains[k] > gain and begin <= found[k, 0] and found[k, 1] <= end:
                    gain, split = gains[k], found[k, 2]
            if gain > threshold[i]:
                starts[i, times[split]] = True
                ends[pending] = split
                pending += 1
            else:
                begin, pending = end, pending - 1
