"""Autocorrelations of a centred series with gaps: the textbook ones, and Burg's."""

from __future__ import annotations

import numpy as np

from homog.stats.autoregression import raise_order
from homog.stats.rows import kernel, summing_kernel

LEAST_PAIRS = 6  # at every lag, and one more for each coefficient


@summing_kernel
def products(early: np.ndarray, late: np.ndarray) -> tuple[float, float, float]:
    """Over the pairs with both values: the sum of products, half the sum of squares, and their number."""
    cross = squares = pairs = 0.0
    for t in range(len(late)):
        product = early[t] * late[t]
        present = product == product
        cross += product if present else 0.0
        squares += early[t] * early[t] + late[t] * late[t] if present else 0.0
        pairs += 1.0 if present else 0.0
    return cross, squares / 2, pairs


@kernel
def sample_autocorrelations(d: np.ndarray, rho: np.ndarray) -> tuple[float, float]:
    """Fill rho; return the variance and the least number of pairs at a lag.

    Each lag is scaled by the squares of its own pairs, so that gaps add little noise. The squares at both ends are
    added back, which gives the textbook estimate when nothing is missing.
    """
    _, squares, count = products(d, d)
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
        cross, squares, pairs = products(d, d[lag:])
        rho[lag] = cross / (squares + ends) if squares > 0 else 0.0
        least = min(least, pairs)
    return variance, least


@kernel
def burg(forward: np.ndarray, backward: np.ndarray, partials: np.ndarray, pairs: np.ndarray, limit: float) -> float:
    """Fill the partial correlations, each within +-limit, and the number of complete windows behind each.

    Both arrays hold the series. From position len(partials) on, `forward` becomes its prediction errors, whose
    variance is returned.
    """
    variance = 0.0
    for k in range(len(partials)):
        late = forward[k + 1 :]
        cross, squares, pairs[k] = products(backward, late)
        partials[k] = partial = min(max(cross / squares, -limit), limit) if pairs[k] > 3 and squares > 0 else 0.0
        for t in range(len(late)):
            late[t], backward[t] = late[t] - partial * backward[t], backward[t] - partial * late[t]
        variance = (1 - partial * partial) * squares / pairs[k]
    return variance


@kernel
def implied_autocorrelations(partials: np.ndarray, model: np.ndarray, rho: np.ndarray) -> None:
    """Fill `model` and rho with the AR model of these partial correlations, and its autocorrelations."""
    rho[0] = 1.0
    for k in range(len(partials)):
        raise_order(model, k, partials[k])
        if k + 1 < len(rho):
            rho[k + 1] = 0.0
            for j in range(k + 1):
                rho[k + 1] += model[j] * rho[k - j]
