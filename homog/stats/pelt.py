"""The exact minimum of (weighted sum of squares) + penalty * (breaks), at any least length of a segment.

With `mass` and `total` the running sums of w and w y, the cost up to t of a last segment that starts at s and has
the mean mu is, but for terms that all segmentations share,

    best[s] + penalty + mu^2 (mass[t] - mass[s]) - 2 mu (total[t] - total[s]).

The difference between two starts does not depend on t, so a start that is best for no mu never will be. This
functional pruning (Maidstone et al. 2017) keeps the search near linear with no breaks, where PELT's own inequality
prunes nothing. A start enters `min_size` steps late, which keeps the pruning exact.
"""

from __future__ import annotations

import numpy as np

from homog.stats.rows import Status, kernel
from homog.stats.segments import running_sums


@kernel
def partition(mass: np.ndarray, total: np.ndarray, n: int, bound: float, penalty: float, min_size: int) -> np.ndarray:
    """For each t, the start of the last segment in the best segmentation of the first t values."""
    best, previous = np.empty(n + 1), np.zeros(n + 1, np.int64)
    # Pieces of the lower envelope, in the order of mu: piece k belongs to owner[k] and ends at edge[k].
    owner, next_owner = np.zeros(2 * n + 3, np.uint64), np.empty(2 * n + 3, np.uint64)
    edge, next_edge = np.empty(2 * n + 3), np.empty(2 * n + 3)
    one = np.uint64(1)  # unsigned indices spare the test for negative ones
    best[0], edge[0], pieces = 0.0, bound + 1, one
    for t in range(min_size, n + 1):
        new = np.uint64(t - min_size)
        if t >= 2 * min_size:
            kept, low, open_piece = np.uint64(0), -bound - 1, False
            for k in range(pieces):
                s, high = owner[k], edge[k]
                a, b, c = mass[new] - mass[s], total[new] - total[s], best[s] - best[new]
                left, right = low, high
                if max((a * low - 2 * b) * low, (a * high - 2 * b) * high) + c > 0:
                    root = np.sqrt(max(b * b - a * c, 0.0))
                    left, right = max(low, (b - root) / a), min(high, (b + root) / a)
                if left < right:
                    if open_piece or left > low:
                        next_owner[kept], next_edge[kept] = new, left
                        kept += one
                    next_owner[kept], next_edge[kept] = s, right
                    kept += one
                    open_piece = right < high
                else:
                    open_piece = True
                low = high
            if open_piece:
                next_owner[kept], next_edge[kept] = new, low
                kept += one
            for k in range(kept):
                owner[k], edge[k] = next_owner[k], next_edge[k]
            pieces = kept
        least, start = np.inf, new
        for k in range(pieces):
            s = owner[k]
            cost = best[s] - (total[t] - total[s]) ** 2 / (mass[t] - mass[s])
            if cost < least:
                least, start = cost, s
        best[t], previous[t] = least + penalty, start
    return previous


@kernel
def partition_with_lengths(mass: np.ndarray, total: np.ndarray, n: int, penalty: float, min_size: int) -> np.ndarray:
    """As `partition`, with the logarithm of each segment's length added to its cost (MBIC).

    That term favours later starts, so only they may prune: each start keeps the interval of mu where it beats them all.
    """
    best, previous = np.empty(n + 1), np.zeros(n + 1, np.int64)
    owner, low, high, logs = np.zeros(n + 1, np.int64), np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    for length in range(1, n + 1):
        logs[length] = np.log(length)
    best[0], low[0], high[0], alive = 0.0, -np.inf, np.inf, 1
    for t in range(min_size, n + 1):
        new = t - min_size
        if new >= min_size:
            kept = 0
            for k in range(alive):
                s = owner[k]
                a, b, c = mass[new] - mass[s], total[new] - total[s], best[s] - best[new]
                root = np.sqrt(max(b * b - a * c, 0.0))
                left, right = max(low[k], (b - root) / a), min(high[k], (b + root) / a)
                owner[kept], low[kept], high[kept] = s, left, right
                kept += left < right
            owner[kept], low[kept], high[kept], alive = new, -np.inf, np.inf, kept + 1
        least, start = np.inf, 0
        for k in range(alive):
            s = owner[k]
            cost = best[s] - (total[t] - total[s]) ** 2 / (mass[t] - mass[s]) + logs[t - s]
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
        n, bound = running_sums(rows, weights, i, sigma[i], times, mass, total)
        if n == 0:
            status[i] = Status.ILL_SCALED
            continue
        if with_lengths:
            previous = partition_with_lengths(mass, total, n, penalty[i], min_size)
        else:
            previous = partition(mass, total, n, bound, penalty[i], min_size)
        start = previous[n]
        while start:
            starts[i, times[start]] = True
            start = previous[start]
