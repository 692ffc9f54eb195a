"""Asymptotic covariances of the estimates of phi, times the length of the series."""

from __future__ import annotations

import numpy as np

from homog.stats.autoregression import autocovariances, solve_in_place
from homog.stats.difference import fill_system
from homog.stats.rows import kernel

_LAGS = 2000  # of Bartlett's sum: enough for an inverse root of 0.998


@kernel
def difference_covariance(phi: np.ndarray) -> np.ndarray:
    """Bartlett's formula for the autocorrelations of the differences, carried to phi by the delta method."""
    order = len(phi)
    covariance, gamma = np.zeros((order, order)), np.empty(_LAGS + order + 2)
    if not autocovariances(phi, gamma):
        return np.full((order, order), np.nan)
    rho = np.ones(_LAGS + order + 1)
    for lag in range(1, len(rho)):
        rho[lag] = (2 * gamma[lag] - gamma[lag - 1] - gamma[lag + 1]) / (2 * (gamma[0] - gamma[1]))

    # The residual v - M phi is zero at rho and affine in it, so its value one unit away is its derivative.
    matrix, vector, jacobian = np.empty((order, order)), np.empty(order), np.empty((order, order))
    for lag in range(1, order + 1):
        moved, column = rho[: order + 1].copy(), jacobian[lag - 1]
        moved[lag] += 1
        fill_system(moved, matrix, column)
        for row in range(order):
            for j in range(order):
                column[row] -= matrix[row, j] * phi[j]
        fill_system(rho, matrix, vector)
        if not solve_in_place(matrix, column, order):
            return np.full((order, order), np.nan)

    for k in range(1, _LAGS):
        if k > 2 * order + 2 and abs(gamma[k - order]) + abs(gamma[k - order - 1]) + abs(gamma[k]) < 1e-9:
            break
        for row in range(order):
            vector[row] = 0.0
            for lag in range(1, order + 1):
                vector[row] += jacobian[lag - 1, row] * (rho[k + lag] + rho[abs(k - lag)] - 2 * rho[lag] * rho[k])
        for row in range(order):
            for j in range(order):
                covariance[row, j] += vector[row] * vector[j]
    return covariance


def yule_walker_covariance(phi: np.ndarray) -> np.ndarray:
    """The inverse of the autocovariance matrix; maximum likelihood has the same."""
    lags, gamma = np.arange(len(phi)), np.empty(len(phi) + 1)
    if not autocovariances(phi, gamma):
        return np.full((len(phi), len(phi)), np.nan)
    return np.linalg.pinv(gamma[abs(lags[:, None] - lags)], hermitian=True)
