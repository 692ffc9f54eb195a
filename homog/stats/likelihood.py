"""The Gaussian likelihood of segment means in AR noise, for the detectors that use it and for the sizes of shifts.

While no segment is shorter than the order, the sum of squared innovations is

    squares + sum over segments (mu^2 mass - 2 mu total) + sum over breaks (stiffness * step^2).

The last term is the spike that a shift leaves in a prewhitened series. A `form` holds, by observation, the running
mass, the running total and the stiffness. Since the means form a chain, everything on one side of a break reduces
to a `message` (a, b, c), the cost a mu^2 - 2 b mu + c of the mean on its other side.

A segmentation is a linked list: `following[s]` is the end of the segment that starts at observation s.
"""

from __future__ import annotations

import numpy as np

from homog.stats.autoregression import autocovariances, raise_order
from homog.stats.moments import burg
from homog.stats.rows import Status, kernel
from homog.stats.whiten import irregular_filter, longest_reach, observed_times

MASS, TOTAL, STIFFNESS = 0, 1, 2
Message = tuple[float, float, float]
_LARGEST_PARTIAL = 0.995


@kernel
def observations(
    rows: np.ndarray, weights: np.ndarray, i: int, scale: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Row i's times, its values less their mean and over scale, the roots of their weights, and that mean."""
    times = np.empty(rows.shape[1], np.int64)
    n = observed_times(rows[i], times)
    y, roots, mean = np.empty(n), np.ones(n), 0.0
    for k in range(n):
        mean += rows[i, times[k]] / n
    for k in range(n):
        y[k] = (rows[i, times[k]] - mean) / scale
        if len(weights):
            roots[k] = np.sqrt(weights[i, times[k]])
    return times[:n], y, roots, mean


@kernel
def link(marks: np.ndarray, times: np.ndarray, following: np.ndarray) -> None:
    """Make the list from marks on the caller's time axis."""
    end = len(times)
    for k in range(end - 1, -1, -1):
        if k == 0 or marks[times[k]]:
            following[k], end = end, k


@kernel
def fill_form(
    times: np.ndarray, y: np.ndarray, roots: np.ndarray, phi: np.ndarray, form: np.ndarray
) -> tuple[float, float]:
    """Return `squares`, and the logarithm of the determinant of the noise's covariance over sigma2."""
    n, order = len(y), len(phi)
    gamma = np.empty(longest_reach(times, n, order) + 1)
    autocovariances(phi, gamma)
    matrix, taps, row = np.empty((order, order)), np.empty(order), np.empty(order + 1)
    squares = log_determinant = 0.0
    form[MASS, 0] = form[TOTAL, 0] = form[STIFFNESS, 0] = 0.0
    for k in range(n):
        form[MASS, k + 1] = form[TOTAL, k + 1] = form[STIFFNESS, k + 1] = 0.0
        scale, known = 1.0, min(k, order)
        regular = k >= order and times[k] - times[k - order] == order
        if not regular:
            scale = irregular_filter(gamma, times, k, matrix, taps)
            log_determinant -= 2 * np.log(scale)
        level = row[0] = scale * roots[k]
        error = level * y[k]
        for a in range(known):
            row[a + 1] = -scale * (phi[a] if regular else taps[a]) * roots[k - 1 - a]
            level += row[a + 1]
            error += row[a + 1] * y[k - 1 - a]
        squares += error * error
        later = 0.0
        for a in range(known + 1):
            later += row[a]
            form[MASS, k - a + 1] += row[a] * level
            form[TOTAL, k - a + 1] += row[a] * error
            form[STIFFNESS, k - a] += later * (later - level)
    for k in range(n):
        form[MASS, k + 1] += form[MASS, k]
        form[TOTAL, k + 1] += form[TOTAL, k]
    return squares, log_determinant


@kernel
def across(a: float, b: float, c: float, stiffness: float) -> Message:
    """Carry the cost of one segment's mean across a break, to the mean of the next."""
    inverse = 1 / (a + stiffness)
    return stiffness * a * inverse, stiffness * b * inverse, c - b * b * inverse


@kernel
def backward_messages(form: np.ndarray, following: np.ndarray, n: int, messages: np.ndarray) -> float:
    """Fill messages[s], what lies after break s; return the least cost of the whole, without `squares`."""
    starts, count, s = np.empty(n, np.int64), 0, 0
    while s < n:
        starts[count], count, s = s, count + 1, following[s]
    a = b = c = messages[n, 0] = messages[n, 1] = messages[n, 2] = 0.0
    for k in range(count - 1, -1, -1):
        s, end = starts[k], following[starts[k]]
        a, b = a + form[MASS, end] - form[MASS, s], b + form[TOTAL, end] - form[TOTAL, s]
        a, b, c = across(a, b, c, form[STIFFNESS, s] if s else 0.0)
        messages[s, 0], messages[s, 1], messages[s, 2] = a, b, c
    return c


@kernel
def fill_means(form: np.ndarray, following: np.ndarray, n: int, means: np.ndarray, variances: np.ndarray) -> None:
    """Generalized least squares: each observation's mean, and at each break the variance of its step over sigma2."""
    messages = np.empty((n + 1, 3))
    backward_messages(form, following, n, messages)
    s, a, b, before = 0, 0.0, 0.0, 0.0
    while s < n:
        end = following[s]
        mass, total = form[MASS, end] - form[MASS, s], form[TOTAL, end] - form[TOTAL, s]
        after = mass + messages[end, 0]
        mean = (b + total + messages[end, 1]) / (a + after)
        for k in range(s, end):
            means[k] = mean
        variances[s] = (before + after) / (before * after + form[STIFFNESS, s] * (before + after))
        before = a + mass
        a, b, _ = across(before, b + total, 0.0, form[STIFFNESS, end])
        s = end


@kernel
def refit_noise(
    times: np.ndarray, y: np.ndarray, roots: np.ndarray, means: np.ndarray, choose: bool, phi: np.ndarray
) -> int:
    """Fill phi by Burg's method, which is causal and near maximum likelihood; return the order, by BIC if `choose`."""
    length = times[-1] - times[0] + 1
    forward, backward, partials = np.full(length, np.nan), np.full(length, np.nan), np.zeros(len(phi))
    for k in range(len(y)):
        forward[times[k] - times[0]] = backward[times[k] - times[0]] = (y[k] - means[k]) * roots[k]
    pairs = np.empty(len(phi))
    burg(forward, backward, partials, pairs, _LARGEST_PARTIAL)
    order, score, best = 1 if choose else len(phi), 0.0, 0.0
    for k in range(1, len(phi) if choose else 0):
        score -= pairs[k] * np.log(1 - partials[k] ** 2) + np.log(len(y))
        if score > best:
            order, best = k + 1, score
    for k in range(len(phi)):
        raise_order(phi, k, partials[k] if k < order else 0.0)
    return order


@kernel
def generalized_means(
    rows: np.ndarray,
    weights: np.ndarray,
    phi: np.ndarray,
    starts: np.ndarray,
    status: np.ndarray,
    fitted: np.ndarray,
    variances: np.ndarray,
) -> None:
    """`fill_means` on the caller's time axis, for each row that was searched."""
    length = rows.shape[1]
    form, following = np.empty((3, length + 1)), np.empty(length + 1, np.int64)
    means, steps = np.empty(length), np.empty(length)
    for i in range(len(rows)):
        if status[i] > Status.FALLBACK:
            continue
        times, y, roots, origin = observations(rows, weights, i, 1.0)
        link(starts[i], times, following)
        fill_form(times, y, roots, phi[i], form)
        fill_means(form, following, len(y), means, steps)
        k = 0
        for t in range(length):
            if starts[i, t]:
                k = following[k]
                variances[i, t] = steps[k]
            fitted[i, t] = origin + means[k]
