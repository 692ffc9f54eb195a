"""The exact minimum of (weighted sum of squares) + penalty * (breaks), at any least length of a segment.

With `mass` and `total` the running sums of w and w y, and but for terms that all segmentations share,

    best[t] = penalty + min over s of  best[s] - (total[t] - total[s])^2 / (mass[t] - mass[s]).

Two rules drop a start s for good. PELT's (Killick et al. 2012): a later start is better whatever the next mean. That
drops nothing inside a long segment, so there is a functional one too: given the break before it, the cost of s is a
concave function of the point (mass[s], total[s]), so only corners of those points' convex hull can be best, and a
random walk has about 2 log n. MBIC's logarithms of the segments' lengths are concave as well. A start enters, and
prunes others, `min_size` steps late, which keeps both rules exact.
"""

from __future__ import annotations

import numpy as np

from homog.stats.rows import Status, kernel
from homog.stats.segments import running_sums

_SWEEP = 16  # steps between uses of PELT's rule


@kernel
def partition(
    mass: np.ndarray, total: np.ndarray, n: int, penalty: float, min_size: int, with_lengths: bool
) -> np.ndarray:
    """For each t, the start of the last segment in the best segmentation of the first t values."""
    one = np.uint64(1)  # unsigned indices spare the test for negative ones
    lag, lightest = np.uint64(min_size), np.inf
    if with_lengths:
        # A length is a mass over the mean weight. Counted in lightest weights, its logarithm is never negative.
        for k in range(n):
            lightest = min(lightest, mass[k + 1] - mass[k])
        penalty += np.log(lightest * n / mass[n])
    best, previous = np.zeros(n + 1), np.zeros(n + 1, np.uint64)
    # Two stacks: the starts on the hull's upper side and those on its lower. Start 0 stays at the bottom of both.
    hull, sizes, start = np.zeros((2, n + 2), np.uint64), np.ones(2, np.uint64), np.uint64(0)
    for t in range(lag, np.uint64(n + 1)):
        new, mass_now, total_now = t - lag, mass[t], total[t]
        least = best[start] - (total_now - total[start]) ** 2 / (mass_now - mass[start])
        if with_lengths:
            least += np.log((mass_now - mass[start]) / lightest)
        for side in range(2):
            size = sizes[side]
            if new >= lag:
                while size > one:
                    below, top = hull[side, size - one - one], hull[side, size - one]
                    rise = (total[top] - total[below]) * (mass[new] - mass[below])
                    chord = (total[new] - total[below]) * (mass[top] - mass[below])
                    if ((1.0 - 2 * side) * (rise - chord) > 0) | (below < previous[top] + lag):
                        break
                    size -= one
                if new % np.uint64(_SWEEP) == 0:
                    kept = one
                    for k in range(one, size):
                        s = hull[side, kept] = hull[side, k]
                        kept += np.uint64((total[new] - total[s]) ** 2 > (best[s] - best[new]) * (mass[new] - mass[s]))
                    size = kept
                hull[side, size] = new
                size = sizes[side] = size + one
            for k in range(size):
                s = hull[side, k]
                weight, excess = mass_now - mass[s], total_now - total[s]
                if excess * excess > (best[s] - least) * weight and s != start:
                    cost = best[s] - excess * excess / weight + (np.log(weight / lightest) if with_lengths else 0.0)
                    if cost < least:
                        least, start = cost, s
        best[t], previous[t] = least + penalty, start
    return previous


@kernel
def pelt_rows(
    rows: np.ndarray,
    weights: np.ndarray,
    sigma: np.ndarray,
    penalty: np.ndarray,
    min_size: int,
    with_lengths: bool,
    status: np.ndarray,
    starts: np.ndarray,
) -> None:
    length = rows.shape[1]
    times, mass, total = np.empty(length, np.int64), np.empty(length + 1), np.empty(length + 1)
    for i in range(len(rows)):
        if status[i] != Status.OK:
            continue
        n = running_sums(rows, weights, i, sigma[i], times, mass, total)
        if n == 0:
            status[i] = Status.ILL_SCALED
            continue
        previous = partition(mass, total, n, penalty[i], min_size, with_lengths)
        start = previous[n]
        while start:
            starts[i, times[start]] = True
            start = previous[start]
