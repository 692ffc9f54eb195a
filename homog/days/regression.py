"""A station's days as its neighbours suggest them: what the checks compare with, and what gaps are filled with."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from homog.days.neighbourhood import Neighbourhood, around
from homog.schema import variables_of
from homog.stats.columns import median_of, sorted_columns

ERA_DAYS = 20_000  # the longest time that shares one set of neighbours and one fit
LEAST_FITTED = 5000  # days; an era with fewer borrows the nearest in time
LEAST_DAYS = 300
FEW = 4  # neighbours in a year; an era is split if others could add to them
LOCAL_DAYS = 1461
LOCAL_RIDGE = 2000  # days' worth of evidence that the era's fit needs no local correction
STRAY = 8  # typical departures from the other neighbours, beyond which a neighbour's value is not believed
COMPANIONS = {"tmax": "tmin", "tmin": "tmax"}  # together they tell clear days from cloudy ones


class Estimate(NamedTuple):
    """Of the station's signal, by day; NaN where no neighbour has a value."""

    expected: np.ndarray
    error: np.ndarray  # the mean absolute error on such a day
    skill: np.ndarray  # the correlation with the station in that era


def estimate(network: Neighbourhood, variable: str, station: int, signal: np.ndarray, stop: int = 0) -> Estimate:
    """Regress the station's signal y on those of its neighbours j, from its first value to its last, or to `stop`:

        y[t] = sum over j and k = -1, 0, 1 of b[j, k] x[j, t + k] + terms for the season and the weather + e[t]

    The days before and after allow for observers who read at other hours. Since hours and sites change, the main
    coefficients may depart from b every four years, under a ridge. The size of e is regressed in turn on the season,
    on how much the neighbours disagree, and on how fast the weather changes.
    """
    found = Estimate(*np.full((3, signal.size), np.nan, np.float32))
    observed = np.flatnonzero(np.isfinite(signal))
    eras = [slice(observed[0], max(observed[-1] + 1, stop))] if observed.size >= LEAST_DAYS else []
    while eras:
        era = eras.pop()
        length, middle = era.stop - era.start, (era.start + era.stop) // 2
        distance = np.abs(observed - middle)
        fitted = observed[distance <= max(length // 2, np.sort(distance)[:LEAST_FITTED][-1])]
        rows = network.nearest(variable, station, era, fitted)
        if length > ERA_DAYS or (length > 2 * LOCAL_DAYS and _misses_years(network, variable, station, rows, era)):
            eras += [slice(era.start, middle), slice(middle, era.stop)]
        elif rows:
            span = slice(max(min(era.start, fitted[0]) - 1, 0), max(era.stop, fitted[-1] + 1) + 1)
            for whole, part in zip(found, _fit(network, variable, rows, signal[span], span), strict=True):
                whole[era] = part[era.start - span.start : era.stop - span.start]
    return found


def local_level(residuals: np.ndarray) -> np.ndarray:
    """What the residuals of the days around each day say of its own, which is left out. Nearer days count more."""
    distance = np.abs(np.arange(-60, 61))
    weights = np.where(distance, np.exp(-distance / 1.5) + 0.15 * np.exp(-distance / 20), 0)
    known = np.isfinite(residuals)
    total, weight = (np.convolve(part, weights)[60:-60] for part in (np.where(known, residuals, 0), known))
    return (total / (weight + 1)).astype(np.float32)


def _misses_years(network: Neighbourhood, variable: str, station: int, rows: list[int], era: slice) -> bool:
    """Whether these neighbours are too few in some year in which other stations have more to offer."""
    years = slice(network.year[era.start], network.year[era.stop - 1] + 1)
    coverage = network.coverage(variable, station)[:, years]
    chosen = coverage[np.isin(network.candidates(variable, station), rows)].sum(axis=0)
    return bool(((chosen < FEW) & (coverage.sum(axis=0) > chosen + 1)).any())


def _fit(network: Neighbourhood, variable: str, rows: list[int], signal: np.ndarray, span: slice) -> np.ndarray:
    """The fields of an `Estimate` over the span."""
    signals = network.signals(variable, rows, span)
    count = np.isfinite(signals).sum(axis=0, dtype=np.float32)
    known = np.isfinite(signal) & (count > 0)
    days = np.flatnonzero(known)
    y, nothing = signal[days], np.full((3, signal.size), np.nan, np.float32)
    if days.size < LEAST_DAYS or not np.ptp(y):
        return nothing
    signals, middle = _completed(signals, believe=network.by_ratio[variable])
    predictors = np.vstack([*_terms(signals, middle, network.harmonics[:, span]), *_sky(network, variable, rows, span)])
    expected = _ridge(predictors, signal, known)
    if not np.ptp(expected[days]):
        return nothing

    change = around(expected)[::2] - expected
    local = np.vstack([network.harmonics[:1, span], change, signals - middle])
    penalty = LOCAL_RIDGE * np.mean(local**2, axis=1)
    for start in range(0, signal.size, LOCAL_DAYS):
        block = slice(start, start + LOCAL_DAYS)
        expected[block] += _ridge(local[:, block], signal[block] - expected[block], known[block], penalty)

    misses = np.abs(signal - expected)
    typical = max(misses[days].mean(), 1e-6 * np.ptp(y))
    disagreement = np.abs(signals - middle).sum(axis=0) / np.maximum(count - 1, 1)
    causes = np.vstack([network.harmonics[:, span], disagreement, 1 / count.clip(1), np.abs(change), np.abs(expected)])
    error = np.maximum(_ridge(causes, np.minimum(misses, 8 * typical), known), typical / 2)
    return np.where(count > 0, np.broadcast_arrays(expected, error, np.corrcoef(y, expected[days])[0, 1]), nothing)


def _terms(signals: np.ndarray, middle: np.ndarray, season: np.ndarray) -> Iterator[np.ndarray]:
    """The predictors that the variable itself gives, in groups, as (term, day)."""
    three_days = around(middle)
    yield from (season, season[1:] * season[1], *around(signals), three_days * season[1], three_days * season[2])
    departures, changes = signals - middle, three_days[::2] - middle
    # A front parts early from late readers, whoever they are this month: so the neighbours by rank, too.
    yield from around(sorted_columns(signals)[[len(signals) // 6, -1 - len(signals) // 6]])
    front = np.tanh(changes[0] / (middle.std() or 1))
    yield from (np.abs(changes), departures * front, departures * np.abs(front))
    for change in changes:
        # What each neighbour's lag behind the others, in the month around, does to its value.
        size = _monthly_mean(change**2)
        yield _monthly_mean(departures * change) * (change / (size + 0.05 * size.mean() + 1e-12))


def _sky(network: Neighbourhood, variable: str, rows: list[int], span: slice) -> Iterator[np.ndarray]:
    if COMPANIONS.get(variable) in variables_of(network.dataset):
        others, middle = _completed(network.signals(COMPANIONS[variable], rows[:8], span), believe=False)
        yield from (others, around(middle), middle * network.harmonics[1:, span])


def _monthly_mean(series: np.ndarray) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(series, 31)


def _completed(signals: np.ndarray, believe: bool) -> tuple[np.ndarray, np.ndarray]:
    """The signals with the day's median in place of missing and stray values, and that median."""
    middle = median_of(signals)
    middle = np.where(np.isnan(middle), np.float32(0), middle)
    size = np.abs(signals - middle)
    kept = ~np.isnan(size)
    if not believe:
        typical = np.fmax(size, 0).sum(axis=1) / np.maximum(kept.sum(axis=1, dtype=np.float32), 1)
        three_days = around(middle)
        low, high = three_days.min(axis=0), three_days.max(axis=0)
        kept = np.maximum(low - signals, signals - high) <= STRAY * typical[:, None]
    return np.where(kept, signals, middle), middle


def _ridge(predictors: np.ndarray, y: np.ndarray, known: np.ndarray, penalty: np.ndarray | float = 0) -> np.ndarray:
    """The fit on every day, from the `known` ones.

    Predictors may repeat each other, so each has a slight penalty in its own scale, besides the given one.
    """
    unknown = np.flatnonzero(~known)
    held = predictors[:, unknown]
    predictors[:, unknown] = 0  # for a moment, as a copy of all the others would take as long as their products
    products = (predictors @ predictors.T).astype(float)
    predictors[:, unknown] = held
    products += np.diag(2e-4 * products.diagonal() + penalty + 1e-12)
    return np.linalg.solve(products, predictors @ np.where(known, y, np.float32(0))).astype(np.float32) @ predictors
