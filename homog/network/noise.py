"""The noise of a station's departures: how it varies with the season and the decades, and how long it remembers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog import stats
from homog.network.compiled import inner, kernel
from homog.options import Method

MAX_PHI = 0.92  # beyond this a step cannot be told from the noise, and prewhitening divides by almost nothing
USUAL_PHI, MONTHS_OF_TRUST = 0.25, 120


class Autoregression(NamedTuple):
    phi: np.ndarray  # (series, lag)
    sigma2: np.ndarray


def autoregression(series: np.ndarray, method: Method, order: int) -> Autoregression:
    """The AR fit of each row by the chosen estimator; white noise of unit variance where there is none."""
    if method.estimator == "none":
        fit = stats.diff_yule_walker(series, 1, robust=True)
        phi = np.zeros((len(series), order))
        sigma2 = fit.sigma2 / (1 - np.clip(fit.phi[:, 0], -MAX_PHI, MAX_PHI) ** 2)
    else:
        fit = stats.fit_ar(series, order, estimator=method.estimator)
        phi, sigma2 = np.nan_to_num(fit.phi), fit.sigma2
        phi *= MAX_PHI / np.maximum(np.abs(phi.sum(1, keepdims=True)), MAX_PHI)
    return Autoregression(phi, np.where(sigma2 > 0, sigma2, 1.0))


def steadied_autoregression(series: np.ndarray, method: Method) -> Autoregression:
    """The AR fit of monthly rows. One that by chance has too little persistence makes noise pass for breaks.

    So the shorter a row, the more a low first-order fit leans to the usual one, and a higher order to the first.
    """
    if method.estimator == "none":
        return autoregression(series, method, method.ar_order)
    first, months = autoregression(series, method, 1), np.isfinite(series).sum(1)
    doubt = 1 / (1 + (months[:, None] / MONTHS_OF_TRUST) ** 2)
    phi = first.phi + doubt * np.maximum(USUAL_PHI - first.phi, 0)
    sigma2 = first.sigma2 * (1 + phi[:, 0]) / (1 + first.phi[:, 0])  # the same variance of first differences
    if method.ar_order == 1:
        return Autoregression(phi, sigma2)
    full, share = autoregression(series, method, method.ar_order), months / (months + 20 * method.ar_order**2)
    phi = np.pad(phi, ((0, 0), (0, method.ar_order - 1)))
    return Autoregression(phi + share[:, None] * (full.phi - phi), sigma2 + share * (full.sigma2 - sigma2))


def prewhitened(series: np.ndarray, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The series with independent noise, scaled so that its levels stay as they are; and each value's weight."""
    white, gain = stats.prewhiten(series, phi), stats.prewhiten(series - series + 1, phi)
    white /= gain
    return white, np.square(gain, out=gain)


@kernel
def calibrate(departure: np.ndarray, precision: np.ndarray, edges: np.ndarray) -> None:
    """Scale the precisions by calendar month and by decade, in place, so that a departure's noise is about one.

    The scales come from first differences, which the steps barely disturb.
    """
    months, decades = departure.shape[1], len(edges) - 1
    squares = np.empty(months)
    for row in range(len(departure)):
        x, p = departure[row], precision[row]
        total = count = 0.0
        squares[0] = -1
        for t in range(1, months):
            both = p[t] * p[t - 1]
            squares[t] = (x[t] - x[t - 1]) ** 2 * both / (p[t] + p[t - 1]) if both > 0 else -1.0
            total += max(squares[t], 0.0)
            count += both > 0
        if total == 0:
            continue
        typical = total / count
        for _ in range(2):
            total = 0.0
            for t in range(months):
                squares[t] = min(squares[t], 12 * typical)
                total += max(squares[t], 0.0)
            typical = total / count

        sums, counts, season = np.full(12, 2 * typical), np.full(12, 2.0), np.zeros(12)
        for year in range(0, months, 12):
            for month in range(12):
                sums[month] += max(squares[year + month], 0.0)
                counts[month] += squares[year + month] >= 0
        for month in range(12):
            # A difference belongs to this month and the one before.
            for shift, share in ((-1, 0.15), (0, 0.35), (1, 0.35), (2, 0.15)):
                season[month] += share * sums[(month + shift) % 12] / counts[(month + shift) % 12]

        sums, counts = np.zeros(decades + 2), np.zeros(decades + 2)
        for decade in range(decades):
            for year in range(edges[decade], edges[decade + 1], 12):
                for month in range(12):
                    sums[decade + 1] += max(squares[year + month], 0.0) / season[month]
                    counts[decade + 1] += squares[year + month] >= 0
        for decade in range(decades):
            # With half of each adjoining decade, and five years' worth of the station's mean.
            era = (sums[decade + 1] + (sums[decade] + sums[decade + 2]) / 2 + 60) / (
                counts[decade + 1] + (counts[decade] + counts[decade + 2]) / 2 + 60
            )
            for year in range(edges[decade], edges[decade + 1], 12):
                for month in range(12):
                    p[year + month] /= era * season[month]


@inner
def monthly_means(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """One series' weighted mean in each calendar month."""
    sums, weights = np.zeros(12), np.full(12, 1e-300)
    for year in range(0, len(values), 12):
        for month in range(12):
            sums[month] += weight[year + month] * values[year + month]
            weights[month] += weight[year + month]
    for month in range(12):
        sums[month] /= weights[month]
    return sums


@inner
def observed_months(precision: np.ndarray) -> np.ndarray:
    months, count = np.empty(len(precision), np.int64), 0
    for t in range(len(precision)):
        months[count] = t
        count += precision[t] > 0
    return months[:count]
