"""How the errors of a station's adjustments add up in a figure.

A result gives each month's variance v, and no covariances. An adjustment is a sum of the steps that come after it, so
two months share the errors of all steps after both, and the less certain month has some more of its own:

    cov(s, t) = min(v_s, v_t)

Here v is the square of half a 90% interval, so the square root of any variance below is again half such an interval.
"""

from __future__ import annotations

import numpy as np


def covariance_with(weights: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Of each error with the weighted sum of all, along the last axis. It takes a sort, not a matrix."""
    variance = np.where(np.isnan(variance) & (weights == 0), 0, variance)
    order = np.argsort(variance, axis=-1)
    weight, own = (np.take_along_axis(np.broadcast_to(x, order.shape), order, -1) for x in (weights, variance))
    above = weight.sum(-1, keepdims=True) - weight.cumsum(-1)
    covariance = np.empty(order.shape)
    np.put_along_axis(covariance, order, (weight * own).cumsum(-1) + own * above, -1)
    return covariance


def variance_of(weights: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Of the weighted sum of the errors."""
    return np.maximum((weights * covariance_with(weights, variance)).sum(-1), 0)


def variance_against(base: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Of each error less the mean error of the steps that `base` marks."""
    known = base & np.isfinite(variance)
    weights = known / np.maximum(known.sum(-1, keepdims=True), 1)
    covariance = covariance_with(weights, variance)
    return np.maximum(variance - 2 * covariance + (weights * covariance).sum(-1, keepdims=True), 0)


def interval(value: np.ndarray, variance: np.ndarray, by_ratio: bool) -> dict[str, np.ndarray]:
    """The variance is that of the value's logarithm if `by_ratio`."""
    margin = np.sqrt(variance)
    ends = (value * np.exp(-margin), value * np.exp(margin)) if by_ratio else (value - margin, value + margin)
    return dict(zip(("_lower", "_upper"), ends, strict=True))
