"""Yule-Walker on first differences (Gallagher, Killick, Lund and Shi), and its robust form.

With rho the autocorrelations of the differences, phi solves M phi = [rho(1) + 1/2, rho(2), ..., rho(p)].

M is ill-conditioned when the spectrum has a sharp peak. It then magnifies the error of order 1/N that the series' ends
and gaps leave in sample autocorrelations, far beyond the standard error. Burg's autocorrelations have the same limit
and no such error, so they are the default.
"""

from __future__ import annotations

import numpy as np

from homog.stats.autoregression import make_causal, solve_in_place
from homog.stats.moments import LEAST_PAIRS, burg, implied_autocorrelations, products, sample_autocorrelations
from homog.stats.rows import Status, kernel, summing_kernel

_GROSS = 4.5  # standard deviations of a difference
_SHIFT = 3.5  # standard deviations of a difference, given those around it
_ROUNDING = 1e-28  # a variance this far below the squared values is rounding error
_PASSES = 4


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


@kernel
def _centred_differences(x: np.ndarray, drop_gross: bool, d: np.ndarray) -> float:
    """Fill d; return the variance below which it is only rounding error."""
    late, level = x[1:], 0.0
    for t in range(len(d)):
        d[t] = late[t] - x[t]
    for t in range(len(d)):
        if d[t] == d[t]:
            level = min(abs(x[t]), abs(late[t]))
            break
    dropped = 1
    while dropped:
        mean, spread = _mean_and_spread(d)
        dropped = 0
        for t in range(len(d) if drop_gross else 0):
            gross = abs(d[t] - mean) > _GROSS * spread
            dropped += gross
            d[t] = np.nan if gross else d[t]
    for t in range(len(d)):
        d[t] -= mean
    return _ROUNDING * (level + abs(mean) * len(d)) ** 2


@kernel
def _excess(errors: np.ndarray, model: np.ndarray, t: int) -> tuple[float, float]:
    """The least-squares size of a lone excess in d[t], and the sum of squared errors that it explains."""
    cross = squares = 0.0
    for j in range(min(len(model) + 1, len(errors) - t)):
        if errors[t + j] == errors[t + j]:
            weight = -model[j - 1] if j else 1.0
            cross, squares = cross + weight * errors[t + j], squares + weight * weight
    # Beside a gap, the errors that remain may say too little about d[t] to correct it.
    return (cross / squares, cross * cross / squares) if squares >= 1 else (0.0, 0.0)


@kernel
def _remove_shifts(d: np.ndarray, errors: np.ndarray, model: np.ndarray, variance: float, energy: np.ndarray) -> int:
    """Take from d each excess that stands out, given the errors of an AR model of d; return their number.

    Neighbouring differences share their noise but not a shift, so a shift stands out far more against them than
    against zero.
    """
    order, limit, removed = len(model), _SHIFT * _SHIFT * variance, 0
    # An excess cannot explain more than the squared errors that it touches, which rules out nearly every step at once.
    for t in range(len(d)):
        energy[t] = 0.0
    for j in range(order + 1):
        late = errors[j:]
        for t in range(len(late)):
            energy[t] += late[t] * late[t] if late[t] == late[t] else 0.0
    for t in range(len(d)):
        if energy[t] > limit and _excess(errors, model, t)[1] > limit:
            at, size, most = t, 0.0, 0.0
            for near in range(t, min(t + order + 1, len(d))):
                excess, explained = _excess(errors, model, near)
                if explained > most:
                    at, size, most = near, excess, explained
            d[at] -= size
            for j in range(min(order + 1, len(d) - at)):
                errors[at + j] -= size * (-model[j - 1] if j else 1.0)
            removed += 1
    return removed


@kernel
def _cleaned_autocorrelations(d: np.ndarray, robust: bool, work: np.ndarray, rho: np.ndarray) -> float:
    """Fill rho by Burg's method, first taking shifts out of d if robust; return the number of complete windows."""
    order = len(rho) - 1
    depth = order + 1 if robust else max(order, 1)  # one more lag shows a shift more clearly
    errors, partials, pairs, model = work[0], np.empty(depth), np.empty(depth), np.empty(depth)
    for attempt in range(_PASSES):
        for t in range(len(d)):
            errors[t] = work[1, t] = d[t]
        variance = burg(errors, work[1], partials, pairs, 1.0)
        implied_autocorrelations(partials, model, rho)
        if attempt == _PASSES - 1 or pairs[-1] < LEAST_PAIRS + depth or not variance > 0:
            break
        gain = 1.0
        for j in range(depth):
            errors[j] = np.nan
            gain -= model[j]
        # Across gaps the plain mean is a poor estimate of the trend. What it missed shows in the errors.
        offset = _mean_and_spread(errors)[0]
        if offset * offset * pairs[-1] > 4 * variance and gain > 0.1:
            for t in range(len(d)):
                d[t] -= offset / gain
        elif not (robust and _remove_shifts(d, errors, model, variance, work[1])):
            break
    return pairs[max(order, 1) - 1]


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
def difference_rows(
    rows: np.ndarray,
    robust: bool,
    textbook: bool,
    phi: np.ndarray,
    sigma2: np.ndarray,
    status: np.ndarray,
    count: np.ndarray,
) -> None:
    """Fit every row whose status is OK. `count` becomes the effective length, for standard errors."""
    order, length = phi.shape[1], max(rows.shape[1] - 1, 0)
    d, work = np.empty(length), np.empty((2, length))
    rho, matrix, solution, partial = np.empty(order + 1), np.empty((order, order)), np.empty(order), np.empty(order)
    for i in range(len(rows)):
        if status[i] != Status.OK:
            continue
        for drop_gross in (robust, False):
            floor = _centred_differences(rows[i], drop_gross, d)
            pairs = _cleaned_autocorrelations(d, drop_gross, work, rho)
            _, squares, present = products(d, d)
            variance = squares / present
            if variance > floor or not drop_gross:
                break
            status[i] = Status.FALLBACK  # nothing but the outliers varies
        if textbook:
            _, pairs = sample_autocorrelations(d, rho)
        if pairs < LEAST_PAIRS + order:
            status[i] = Status.TOO_SHORT
            continue
        if not variance > floor:
            status[i] = Status.CONSTANT
            continue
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
