"""The weights of a station's neighbours in its reference."""

from __future__ import annotations

import numpy as np

from homog.network.model import Model
from homog.network.state import ratio

_SWEEPS = 25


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
    gain = ratio(used, variance + model.kriging_ridge * least[:, None])
    best = _gauss_seidel(np.ascontiguousarray(between.T), np.ascontiguousarray(gain.T))
    plain = ratio(used * least[:, None], variance) ** 2
    weight = (1 - model.plain_weight) * _shares(best) + model.plain_weight * _shares(plain)
    shared = (np.einsum("rjk,rk->rj", between, weight) * weight).sum(1)
    own = np.clip(ratio(shared, (weight * (1 - weight)).sum(1)), 0.05 * least, 0.95 * least)
    return weight, np.where(used.sum(1) > 1, own, least / 2)


def _gauss_seidel(between: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Each weight in turn is made the best beside the others, but not negative. The reference is the last axis."""
    best, pull = np.zeros_like(gain), np.ones_like(gain)
    for _ in range(_SWEEPS):
        for j in range(len(best)):
            weight = np.maximum(pull[j], 0) * gain[j]
            pull -= between[j] * (weight - best[j])
            best[j] = weight
    return np.ascontiguousarray(best.T)


def _shares(amounts: np.ndarray) -> np.ndarray:
    return ratio(amounts, amounts.sum(1, keepdims=True))
