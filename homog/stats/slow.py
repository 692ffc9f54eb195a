"""Difference Yule-Walker one scale up: the slow part of monthly noise, from differences of annual means.

Half the mean square of the differences at a lag of h years is the variogram V(h). White noise adds the same to every
V(h), so V(h) - V(1) holds only what the noise remembers from year to year. For h = 2 this is the paper's equation,
V(2) - V(1) = gamma(0) (1/2 + rho(1)) in the autocovariances of the first differences. A slow AR(1) part of variance
s2 and annual coefficient psi gives V(h) - V(1) = s2 (psi - psi**h).

A century has only a hundred annual means, in which steps count for more than in months. So no difference is taken
across a known step, and the sums of many series are pooled.
"""

from __future__ import annotations

import numpy as np

LEAST_MONTHS = 9  # in an annual mean


def slow_sums(
    x: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    fast: np.ndarray,
    lags: int,
    firsts: tuple[int, ...] = (0, 6),
) -> np.ndarray:
    """For each row of monthly values, (row, [sum, count], lag from 2): estimates of V(h) - V(1), and their number.

    `starts` is True where a new segment begins. `fast` is the covariance that each row's fast noise alone gives two
    successive annual means, which lowers V(1). Years begin in the months `firsts`: January and July.
    """
    sums = np.zeros((len(x), 2, lags - 1))
    segment = np.cumsum(starts, axis=1)
    for first in firsts:
        years = (x.shape[1] - first) // 12
        value, weight, part = (
            a[:, first : first + 12 * years].reshape(len(x), years, 12) for a in (x, weights, segment)
        )
        whole = ((weight > 0).sum(2) >= LEAST_MONTHS) & (part[..., 0] == part[..., -1])
        means, part = (value * weight).sum(2) / np.where(whole, weight.sum(2), np.nan), part[..., 0]
        halves = np.diff(means) ** 2 / 2
        for lag in range(2, lags + 1):
            # The differences at lag 1 share their ends with the longer one, so that changes of scale cancel.
            rise = (means[:, lag:] - means[:, :-lag]) ** 2 / 2 - (halves[:, lag - 1 :] + halves[:, : 1 - lag]) / 2
            used = np.isfinite(rise) & (part[:, lag:] == part[:, :-lag])
            sums[:, 0, lag - 2] += np.where(used, rise - fast[:, None], 0).sum(1)
            sums[:, 1, lag - 2] += used.sum(1)
    return sums


def slow_variance(sums: np.ndarray, psi: float, walk: np.ndarray) -> float:
    """The least-squares s2 from the `slow_sums` of many series. By chance it can be negative.

    `walk` is the variance that each series gains in a year from steps that are not in `starts`.
    """
    total, count, lag = sums[:, 0], sums[:, 1], np.arange(2, sums.shape[2] + 2)
    excess, growth = total - count * np.outer(walk, lag - 1) / 2, psi - psi**lag
    return float((growth * excess).sum() / max((growth**2 * count).sum(), 1e-30))


def annual_covariance(phi: np.ndarray, sigma2: np.ndarray) -> np.ndarray:
    """Between the means of two successive years of each row's AR noise, from its spectrum."""
    frequency = np.pi * (np.arange(240) + 0.5) / 240
    response = 1 - (phi[:, None] * np.exp(-1j * np.outer(frequency, 1 + np.arange(phi.shape[1])))).sum(2)
    window = (np.sin(6 * frequency) / (12 * np.sin(frequency / 2))) ** 2
    return sigma2 * (window * np.cos(12 * frequency) / np.abs(response) ** 2).mean(1)
