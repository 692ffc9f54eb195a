"""Yule-Walker on first differences (Gallagher, Killick, Lund and Shi), and its robust form.

With rho the autocorrelations of the differences, phi solves M phi = [rho(1) + 1/2, rho(2), ..., rho(p)].
"""

from __future__ import annotations

import numpy as np

from homog.stats.autoregression import make_causal, solve_in_place
from homog.stats.rows import Status, kernel, summing_kernel

LEAST_PAIRS = 6  # of differences, at every lag
_GROSS = 4.5  # standard deviations of a difference
_SHIFT = 3.5  # standard deviations of a difference, given the two beside it
_ROUNDING = 1e-28  # a variance this far below the squared values is rounding error


@summing_kernel
def _mean_and_spread(d: np.ndarray) -> tuple[float, float]:
    """The mean, and the mean absolute deviation scaled to a normal standard deviation."""
    total = count = 0.0
    for t in range(len(d)):
        total += d[t] if d[t] == d[t] else 0.0
        count += 1.0 if d[t] == d[t] else 0.0
    mean, deviation = total / count, 0.0
    for t in range(len(d)):
        deviation += abs(d[t] - mean) if d[t] == d[t] else 0.0
    return mean, np.sqrt(np.pi / 2) * deviation / count


@summing_kernel
def _products(early: np.ndarray, late: np.ndarray) -> tuple[float, float, float]:
    cross = squares = pairs = 0.0
    for t in range(len(late)):
        product = early[t] * late[t]
        present = product == product
        cross += product if present else 0.0
        squares += early[t] * early[t] + late[t] * late[t] if present else 0.0
        pairs += 1.0 if present else 0.0
    return cross, squares / 2, pairs


@kernel
def autocorrelations(d: np.ndarray, rho: np.ndarray) -> tuple[float, float]:
    """Fill rho for a centred series; return its variance and the least number of pairs at a lag.

    Each lag is scaled by the squares of its own pairs, so that gaps add little noise. The squares at both ends are
    added back, which gives the textbook estimate when nothing is missing.
    """
    _, squares, count = _products(d, d)
    variance, least, ends = squares / count, count, 0.0
    first, last = 0, len(d) - 1
    while first < last and d[first] != d[first]:
        first += 1
    while first < last and d[last] != d[last]:
        last -= 1
    rho[0] = 1.0
    for lag in range(1, len(rho)):
        if lag > last - first:
            return variance, 0.0
        for value in (d[first + lag - 1], d[last - lag + 1]):
            ends += value * value / 2 if value == value else 0.0
        cross, squares, pairs = _products(d, d[lag:])
        rho[lag] = cross / (squares + ends) if squares > 0 else 0.0
        least = min(least, pairs)
    return variance, least


@kernel
def _centre(d: np.ndarray, drop_gross: bool) -> float:
    dropped = 1
    while dropped:
        mean, spread = _mean_and_spread(d)
        limit = _GROSS * spread if drop_gross else np.inf
        dropped = 0
        for t in range(len(d)):
            gross = abs(d[t] - mean) > limit
            dropped += gross
            d[t] = np.nan if gross else d[t]
    for t in range(len(d)):
        d[t] -= mean
    return mean


@kernel
def _surprise(d: np.ndarray, t: int, rho: np.ndarray) -> tuple[float, float]:
    """How far d[t] is from what the differences beside it predict: squared and over its share of variance; as it is."""
    before, after = d[t - 1], d[t + 1]
    if before == before and after == after:
        slope = rho[1] / (1 + rho[2])
        error, share = d[t] - slope * (before + after), 1 - 2 * slope * rho[1]
    elif before == before or after == after:
        error, share = d[t] - rho[1] * (before if before == before else after), 1 - rho[1] * rho[1]
    else:
        error, share = d[t], 1.0
    return error * error / share, error


@kernel
def _remove_shifts(d: np.ndarray, rho: np.ndarray, variance: float) -> int:
    """Replace each difference that holds a shift by its prediction; d begins and ends with two NaN.

    Neighbouring differences share their noise but not a shift, so a shift stands out far more against them than
    against zero.
    """
    slope = rho[1] / (1 + rho[2])
    share = 1 - 2 * slope * rho[1]
    if not 1e-3 < share <= 1:
        return 0
    limit = _SHIFT * _SHIFT * variance
    removed = 0
    before, here, after = d[1:-3], d[2:-2], d[3:-1]
    for k in range(len(here)):
        error = here[k] - slope * (before[k] + after[k])
        if error * error < limit * share or here[k] != here[k]:
            continue
        score, error = _surprise(d, k + 2, rho)
        if score > limit and not _surprise(d, k + 3, rho)[0] > score:
            here[k] -= error
            removed += 1
    return removed


@kernel
def fill_system(rho: np.ndarray, matrix: np.ndarray, vector: np.ndarray) -> None:
    """The paper's M and its right-hand side."""
    order = len(vector)
    running = 0.5
    for column in range(order):
        matrix[0, column] = -running if column else 0.5
        running += rho[column] if column else 0.0
        for row in range(1, order):
            matrix[row, column] = rho[abs(row - column)]
        vector[column] = rho[column + 1] + (0.0 if column else 0.5)


@kernel
def _differences(x: np.ndarray, d: np.ndarray) -> float:
    """Fill d between its margins; return the level of the series, as the smaller of its first two values."""
    late, inner = x[1:], d[2:]
    for t in range(len(late)):
        inner[t] = late[t] - x[t]
    for t in range(len(late)):
        if inner[t] == inner[t]:
            return min(abs(x[t]), abs(late[t]))
    return 0.0


@kernel
def difference_rows(
    rows: np.ndarray, robust: bool, phi: np.ndarray, sigma2: np.ndarray, status: np.ndarray, count: np.ndarray
) -> None:
    """Fit every row whose status is OK. `count` becomes the effective length, for standard errors."""
    order = phi.shape[1]
    d = np.empty(rows.shape[1] + 3)
    d[0] = d[1] = d[-2] = d[-1] = np.nan
    rho, matrix = np.empty(max(order, 2) + 1), np.empty((order, order))
    solution, partial = np.empty(order), np.empty(order)
    for i in range(len(rows)):
        if status[i] != Status.OK:
            continue
        for drop_gross in (robust, False):
            level = _differences(rows[i], d)
            slope = _centre(d, drop_gross)
            floor = _ROUNDING * (abs(level) + abs(slope) * len(d)) ** 2
            variance, pairs = autocorrelations(d, rho)
            if variance > floor or not drop_gross:
                break
            status[i] = Status.FALLBACK  # nothing but the outliers varies
        if pairs < LEAST_PAIRS + order:
            status[i] = Status.TOO_SHORT
            continue
        if not variance > floor:
            status[i] = Status.CONSTANT
            continue
        for _ in range(3 if robust and status[i] == Status.OK else 0):
            removed = _remove_shifts(d, rho, variance)
            if removed:
                variance, pairs = autocorrelations(d, rho)
            if removed < 2:
                break
        fill_system(rho, matrix, solution)
        if status[i] == Status.FALLBACK or not solve_in_place(matrix, solution, order):
            status[i] = Status.FALLBACK
            for j in range(order):
                solution[j] = 0.0
        if make_causal(solution, partial):
            status[i] = Status.FALLBACK
        # The variance of the innovations that gives the differences their observed variance. For a causal solution
        # this equals sum(phi[j] gamma(j)) - gamma(1), and it stays positive after a fallback.
        innovation = variance / (2 * (1 - partial[0])) if order else variance / 2
        for j in range(order):
            phi[i, j] = solution[j]
            innovation *= 1 - partial[j] * partial[j]
        sigma2[i], count[i] = innovation, pairs
