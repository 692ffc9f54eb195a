"""The estimators that the paper compares itself with: ordinary Yule-Walker, rolling windows and AR1seg."""

from __future__ import annotations

import numpy as np

from homog.stats.autoregression import make_causal, solve_in_place
from homog.stats.moments import LEAST_PAIRS, sample_autocorrelations
from homog.stats.rows import Status, kernel

NORMAL_MAD = 0.6744897501960817


@kernel
def _yule_walker(x: np.ndarray, centred: np.ndarray, rho: np.ndarray, matrix: np.ndarray, phi: np.ndarray) -> tuple:
    """Fill phi; return the status, the variance of x and the effective length."""
    order, mean = len(phi), np.nanmean(x)
    for t in range(len(x)):
        centred[t] = x[t] - mean
    variance, pairs = sample_autocorrelations(centred, rho)
    if pairs < LEAST_PAIRS + order:
        return Status.TOO_SHORT, variance, pairs
    if not variance > 1e-28 * mean * mean:
        return Status.CONSTANT, variance, pairs
    for row in range(order):
        phi[row] = rho[row + 1]
        for column in range(order):
            matrix[row, column] = rho[abs(row - column)]
    if solve_in_place(matrix, phi, order):
        return Status.OK, variance, pairs
    for row in range(order):
        phi[row] = 0.0
    return Status.FALLBACK, variance, pairs


@kernel
def window_fits(x: np.ndarray, window: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Yule-Walker in every window: rows of (phi..., sigma2, effective length), NaN if there is none; and statuses."""
    fits = np.full((len(x) - window + 1, order + 2), np.nan)
    statuses = np.empty(len(fits), np.int8)
    centred, rho, matrix = np.empty(window), np.empty(order + 1), np.empty((order, order))
    phi, partial = np.empty(order), np.empty(order)
    for start in range(len(fits)):
        status, variance, pairs = _yule_walker(x[start : start + window], centred, rho, matrix, phi)
        statuses[start] = status
        if statuses[start] <= Status.FALLBACK:
            if make_causal(phi, partial):
                statuses[start] = Status.FALLBACK
            for j in range(order):
                fits[start, j] = phi[j]
                variance *= 1 - partial[j] * partial[j]
            fits[start, order], fits[start, order + 1] = variance, pairs
    return fits, statuses


def rolling_rows(
    rows: np.ndarray, window: int | None, phi: np.ndarray, sigma2: np.ndarray, status: np.ndarray, count: np.ndarray
) -> None:
    """Medians of Yule-Walker over all windows that are at least half as full as the fullest.

    One window as long as the rows is ordinary Yule-Walker. The default is a twentieth of the observed values.
    """
    order = phi.shape[1]
    for i in np.flatnonzero(status == Status.OK):
        observed = np.flatnonzero(~np.isnan(rows[i]))
        x = rows[i, observed[0] : observed[-1] + 1]
        length = window or max(len(observed) // 20, 4 * (LEAST_PAIRS + order))
        fits, statuses = window_fits(x, min(length, len(x)), order)
        status[i] = statuses.min()
        if status[i] > Status.FALLBACK:
            continue
        middle = np.median(fits[fits[:, -1] >= np.nanmax(fits[:, -1]) / 2], axis=0)
        phi[i], sigma2[i], count[i] = middle[:order], middle[order], middle[-1]
        if make_causal(phi[i], np.empty(order)):
            status[i] = Status.FALLBACK


def ar1seg_rows(rows: np.ndarray, phi: np.ndarray, sigma2: np.ndarray, status: np.ndarray, count: np.ndarray) -> None:
    """Chakar et al. (2017): phi = (median |x[t+2] - x[t]| / median |x[t+1] - x[t]|)^2 - 1."""
    for i in np.flatnonzero(status == Status.OK):
        one, two = (step[~np.isnan(step)] for step in (abs(rows[i, lag:] - rows[i, :-lag]) for lag in (1, 2)))
        count[i] = min(len(one), len(two))
        if count[i] <= LEAST_PAIRS:
            status[i] = Status.TOO_SHORT
        elif (typical := np.median(one)) ** 2 == 0:
            status[i] = Status.CONSTANT
        else:
            phi[i] = (np.median(two) / typical) ** 2 - 1
            if make_causal(phi[i], np.empty(1)):
                status[i] = Status.FALLBACK
            sigma2[i] = (typical / NORMAL_MAD) ** 2 * (1 + phi[i, 0]) / 2
