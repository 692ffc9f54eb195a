"""Prewhitening: the errors of predicting each value from the last p observed ones."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from homog.errors import HomogError
from homog.stats.autoregression import autocovariances, solve_in_place
from homog.stats.rows import as_floats, as_rows, broadcast_rows, kernel


def prewhiten(x: ArrayLike, phi: ArrayLike) -> np.ndarray:
    """x[t] - phi[0] x[t-1] - ... - phi[p-1] x[t-p], with the shape of x and NaN where x is NaN.

    phi is (..., lag), or (lag,) for all series, or a number. At the start and after a gap, a value is predicted from
    the last p observed values at their true distances, and the error is scaled to the variance of the others.
    The map is linear and does not centre: a mean m becomes m * prewhiten(ones), which differs after a gap.
    A series whose phi is NaN, or that holds an infinity, comes back all NaN.
    """
    rows, shape = as_rows(x)
    models = np.atleast_1d(as_floats(phi, "phi"))
    if models.ndim == 1 and len(models) > 1 and shape == models.shape:
        raise HomogError(
            f"phi of shape {models.shape} could be one AR({len(models)}) model or one AR(1) model a series."
            " Pass phi[None, :] for the first, or phi[:, None] for the second."
        )
    models = broadcast_rows(models, "phi", shape, models.shape[-1:])
    white = np.empty_like(rows)
    if (bad := whiten_rows(rows, models, white)) >= 0:
        raise HomogError(f"phi must be a causal AR model, but {models[bad].tolist()} is not.")
    return white.reshape(*shape, rows.shape[1])


@kernel
def irregular_filter(gamma: np.ndarray, times: np.ndarray, k: int, matrix: np.ndarray, taps: np.ndarray) -> float:
    """Fill taps with the weights that predict observation k from those before it; return 1 / the error's deviation."""
    known = min(k, len(taps))
    for a in range(len(taps)):
        taps[a] = gamma[times[k] - times[k - 1 - a]] / gamma[0] if a < known else 0.0
    if known > 1:
        for a in range(known):
            for b in range(known):
                matrix[a, b] = gamma[abs(times[k - 1 - a] - times[k - 1 - b])] / gamma[0]
        solve_in_place(matrix, taps, known)
    variance = gamma[0]
    for a in range(known):
        variance -= taps[a] * gamma[times[k] - times[k - 1 - a]]
    return 1 / np.sqrt(max(variance, 1.0))


@kernel
def observed_times(x: np.ndarray, times: np.ndarray) -> int:
    """Fill times with the positions of the observed values; return their number."""
    n = np.uint64(0)
    for t in range(len(x)):
        times[n] = t
        n += np.uint64(x[t] == x[t])
    return int(np.int64(n))


@kernel
def longest_reach(times: np.ndarray, n: int, order: int) -> int:
    """The longest lag between an observation and those that predict it."""
    reach = max(order, times[min(order, n - 1)] - times[0]) if n else order
    late = times[order:n]
    for k in range(len(late)):
        reach = max(reach, late[k] - times[k])
    return reach


@kernel
def whiten_rows(rows: np.ndarray, phi: np.ndarray, white: np.ndarray) -> int:
    """Return the first row whose model is not causal, or -1."""
    length, order = rows.shape[1], phi.shape[1]
    times, gamma = np.empty(length, np.int64), np.empty(length + order + 1)
    matrix, taps = np.empty((order, order)), np.empty(order)
    for i in range(len(rows)):
        x, out = rows[i], white[i]
        spoilt = 0
        for t in range(length):
            out[t] = x[t]
            spoilt += abs(x[t]) == np.inf
        for j in range(order):
            spoilt += phi[i, j] != phi[i, j]
        if spoilt:
            for t in range(length):
                out[t] = np.nan
            continue
        for j in range(order):
            late, coefficient = out[j + 1 :], phi[i, j]
            for t in range(len(late)):
                late[t] -= coefficient * x[t]
        n = observed_times(x, times)
        if not autocovariances(phi[i], gamma[: longest_reach(times, n, order) + 1]):
            return i
        for k in range(n):
            t = times[k]
            if k < order or out[t] != out[t]:
                scale = irregular_filter(gamma, times, k, matrix, taps)
                error = x[t]
                for a in range(min(k, order)):
                    error -= taps[a] * x[times[k - 1 - a]]
                out[t] = error * scale
    return -1
