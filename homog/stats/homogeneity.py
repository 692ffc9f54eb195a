"""The classical tests for one shift in one series, with p-values by seeded simulation.

With an `order`, the series is first prewhitened by robust difference Yule-Walker, which a shift hardly biases. Each
simulated series then has the estimated noise and the same gaps, and its noise is estimated anew.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from homog.errors import HomogError
from homog.stats.estimate import fit_ar
from homog.stats.rows import as_rows, check_choice, whole_number
from homog.stats.simulation import simulate_ar
from homog.stats.whiten import prewhiten

RUNS = 1999
LEAST_VALUES = 10

# For rows without gaps: the statistic, and a score for a shift after each value but the last.
Statistic = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class ChangeTest(NamedTuple):
    """A test's `statistic`, its `p_value`, and the `position` of the first value after the likeliest shift."""

    statistic: float
    p_value: float
    position: int


def snht(x: ArrayLike, order: int = 0, *, runs: int = RUNS) -> ChangeTest:
    """The standard normal homogeneity test; of the series prewhitened as AR(`order`) if that is not 0.

    T = max over k of k mean(z[:k])^2 + (n - k) mean(z[k:])^2, for the standardized series z (Alexandersson 1986).
    """
    return _test(_snht, x, order, runs)


def pettitt(x: ArrayLike, order: int = 0, *, runs: int = RUNS) -> ChangeTest:
    """Pettitt's rank test; of the series prewhitened as AR(`order`) if that is not 0.

    K = max over k of |2 sum(rank[:k]) - k (n + 1)| (Pettitt 1979). Ties share their ranks, and make it cautious.
    """
    return _test(_pettitt, x, order, runs)


def buishand(x: ArrayLike, order: int = 0, *, runs: int = RUNS) -> ChangeTest:
    """Buishand's range test; of the series prewhitened as AR(`order`) if that is not 0.

    R / sqrt(n), with R the range of the cumulative sums of the standardized series (Buishand 1982).
    """
    return _test(_buishand, x, order, runs)


def critical_value(test: Literal["snht", "pettitt", "buishand"], n: int, level: float = 0.05) -> float:
    """What the statistic of n independent normal values exceeds with this probability, from 20,000 series."""
    statistics = {"snht": _snht, "pettitt": _pettitt, "buishand": _buishand}
    check_choice(test, "test", list(statistics))
    if not 0.001 <= level <= 0.5:
        raise HomogError(f"level must be between 0.001 and 0.5; got {level!r}.")
    random, shape = np.random.default_rng(0), (1000, whole_number(n, "n", LEAST_VALUES))
    return float(np.quantile([statistics[test](random.standard_normal(shape))[0] for _ in range(20)], 1 - level))


def one_series(x: ArrayLike) -> np.ndarray:
    (rows, shape) = as_rows(x)
    if shape:
        raise HomogError(f"x must be one series, but its shape is {(*shape, rows.shape[1])}.")
    observed = rows[~np.isnan(rows)]
    if len(observed) < LEAST_VALUES or not np.isfinite(observed).all() or not np.ptp(observed):
        raise HomogError(f"x must have at least {LEAST_VALUES} values, finite and not all alike.")
    return rows[0]


def with_simulated(series: np.ndarray, order: int, runs: int) -> np.ndarray:
    """The series, and below it others with no shift: with its gaps and its noise, and centred."""
    phi = np.nan_to_num(fit_ar(series, order).phi) if order else np.zeros(1)
    rows = np.vstack([series, simulate_ar(np.tile(phi, (whole_number(runs, "runs", 19), 1)), len(series))])
    rows[:, np.isnan(series)] = np.nan
    return rows - np.nanmean(rows, axis=1, keepdims=True)


def p_value(statistics: np.ndarray) -> float:
    """Of the first among all; a simulated series without a statistic counts against it."""
    return float(np.mean(~(statistics < statistics[0]))) if np.isfinite(statistics[0]) else np.nan


def _test(statistic: Statistic, x: ArrayLike, order: int, runs: int) -> ChangeTest:
    series = one_series(x)
    rows, observed = with_simulated(series, whole_number(order, "order", 0), runs), np.flatnonzero(~np.isnan(series))
    if order:
        rows = prewhiten(rows, fit_ar(rows, order).phi)
    if np.isnan(rows[0]).all():  # too few consecutive values to estimate the noise
        return ChangeTest(np.nan, np.nan, 0)
    values, scores = statistic(rows[:, observed])
    return ChangeTest(float(values[0]), p_value(values), int(observed[scores[0].argmax() + 1]))


def _sums(rows: np.ndarray, ddof: int) -> np.ndarray:
    centred = rows - rows.mean(axis=1, keepdims=True)
    return np.cumsum(centred, axis=1)[:, :-1] / rows.std(axis=1, ddof=ddof, keepdims=True)


def _snht(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n, k = rows.shape[1], np.arange(1, rows.shape[1])
    scores = _sums(rows, 1) ** 2 * n / (k * (n - k))
    return scores.max(axis=1), scores


def _pettitt(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.stats import rankdata

    scores = np.abs(np.cumsum(2 * rankdata(rows, axis=1) - (rows.shape[1] + 1), axis=1))[:, :-1]
    return scores.max(axis=1), scores


def _buishand(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sums = _sums(rows, 0)
    return (sums.max(axis=1, initial=0) - sums.min(axis=1, initial=0)) / np.sqrt(rows.shape[1]), np.abs(sums)
