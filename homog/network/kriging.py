"""The weights of a station's neighbours in its reference."""

from __future__ import annotations

import numpy as np

from homog.network.compiled import inner

RIDGE = 0.15  # neighbours keep errors that first differences do not show, so the weight is spread a little
FLOOR = 0.06  # share of the weight that goes by closeness alone, for the months in which the best are missing


@inner
def kriging_weights(covariance: np.ndarray, weight: np.ndarray) -> float:
    """Set the weights, none negative and summing to one, that make the station's departure least variable.

    `covariance` is that of the station's differences from its neighbours. Returns the part `own` of the departure's
    variance that no neighbour averages away: with any of them reporting, that variance is about
    own + sum(weight**2 * (pair variance - own)), the weights scaled to sum to one again.
    """
    count = len(covariance)
    least = np.inf
    for j in range(count):
        least = min(least, covariance[j, j])
    best, whole, plain = np.zeros(count), 0.0, 0.0
    for _ in range(25):
        for j in range(count):
            pull = 1 - RIDGE * least * best[j]
            for k in range(count):
                pull -= covariance[j, k] * best[k]
            best[j] = max(best[j] + pull / (covariance[j, j] + RIDGE * least), 0.0)
    for j in range(count):
        whole += best[j]
        plain += covariance[j, j] ** -2
    for j in range(count):
        weight[j] = (1 - FLOOR) * best[j] / whole + FLOOR * covariance[j, j] ** -2 / plain
    shared = pairs = 0.0
    for j in range(count):
        for k in range(j):
            shared += weight[j] * weight[k] * covariance[j, k]
            pairs += weight[j] * weight[k]
    return min(max(shared / pairs, 0.05 * least), 0.95 * least) if count > 1 else least / 2
