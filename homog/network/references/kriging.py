"""The weights of a station's neighbours in its reference."""

from __future__ import annotations

import numpy as np

from homog.network.model import Model
from homog.network.state import ratio

_SWEEPS = 25  # of Gauss and Seidel's method, which stops each weight at zero


def kriging_weights(covariance: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The weights, none negative and summing to one, that make each station's departure least variable.

    `covariance`, on (reference, neighbour, neighbour), is that of a station's differences from its neighbours, and zero
    for a neighbour that it lacks. Also returns the part `own` of the departure's variance that no neighbour averages
    away: with any of them reporting, that variance is about own + sum(weight**2 * (pair variance - own)), the weights
    scaled to sum to one again.
    """
    variance = np.diagonal(covariance, 0, 1, 2)
    used = variance > 0
    least = np.where(used, variance, variance.max(1, keepdims=True)).min(1)
    between = covariance * (1 - np.eye(used.shape[1], dtype=covariance.dtype))
    gain, best = ratio(used, variance + model.kriging_ridge * least[:, None]), np.zeros_like(variance)
    by_neighbour = np.ascontiguousarray(between.swapaxes(0, 1))
    for _ in range(_SWEEPS):
        for j, row in enumerate(by_neighbour):
            best[:, j] = np.maximum(1 - np.einsum("rk,rk->r", row, best), 0) * gain[:, j]
    plain = ratio(used * least[:, None], variance) ** 2
    weight = (1 - model.plain_weight) * _shares(best) + model.plain_weight * _shares(plain)
    shared = (np.einsum("rjk,rk->rj", between, weight) * weight).sum(1)
    own = np.clip(ratio(shared, (weight * (1 - weight)).sum(1)), 0.05 * least, 0.95 * least)
    return weight, np.where(used.sum(1) > 1, own, least / 2)


def _shares(amounts: np.ndarray) -> np.ndarray:
    return ratio(amounts, amounts.sum(1, keepdims=True))
