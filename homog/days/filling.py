"""Estimates of missing days from the adjusted neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from homog.days.distribution import TEMPERATURES
from homog.days.neighbourhood import Neighbourhood
from homog.days.regression import estimate, local_level
from homog.schema import Flag

COVERAGE = 0.9
LEAST_SKILL = 0.3  # correlation of the estimate with the station, below which the neighbours know nothing of it
CLASSES = (0.5, 0.65, 0.8, 0.9, 0.96, 0.99)  # quantiles of the estimated amount that share one uncertainty


class Filling(NamedTuple):
    days: np.ndarray
    values: np.ndarray
    uncertainty: np.ndarray  # the estimate is this close on 90% of such days that were observed


def fill_days(network: Neighbourhood, variable: str, station: int) -> Filling:
    """The days that are missing between the station's first and last, where a neighbour reported.

    After a provisional break the days stay as observed, so a gap among them is filled at their level.
    """
    values, normal, _, signal = network.series(variable, station)
    flags = network.dataset.variables[f"{variable}_flag"].data[station]
    observed = network.dataset.variables[variable].data[station]
    wanted, present = np.isnan(observed), np.flatnonzero(np.isfinite(observed))
    nothing = Filling(np.empty(0, int), *np.empty((2, 0), np.float32))
    if not present.size:
        return nothing
    expected, error, skill = estimate(network, variable, station, signal, present[-1] + 1)
    expected[~(skill > LEAST_SKILL)] = np.nan
    fitted = np.isfinite(signal + expected)
    if not fitted.any():
        return nothing
    late = np.maximum.accumulate(flags & int(Flag.PROVISIONAL) > 0)
    at_new_level = late & np.isfinite(observed + expected) & (flags & int(Flag.FILLED | Flag.ACCUMULATED) == 0)
    if network.by_ratio[variable]:
        filled = _like_the_station(expected, values, fitted, network.month)
        uncertainty = _by_class(expected, np.abs(values - filled), fitted)
        if filled[at_new_level].sum() > 0:
            filled[late] *= observed[at_new_level].sum() / filled[at_new_level].sum()
        for days in _totals(observed, flags):
            total = observed[days[-1]]
            filled[days], wanted[days] = total and total * _shares(filled[days], expected[days]), True
            uncertainty[days] = np.fmin(uncertainty[days], total)
    else:
        residual = signal - expected
        if at_new_level.any():
            expected[late] += np.median((observed - normal - expected)[at_new_level])
        filled = normal + expected + local_level(np.where(at_new_level, observed - normal - expected, residual))
        uncertainty = error * np.quantile(np.abs(residual[fitted]) / error[fitted], COVERAGE)
        if variable not in TEMPERATURES:  # it may have bounds
            filled = np.clip(filled, np.nanmin(values), np.nanmax(values))
    days = np.flatnonzero(wanted & np.isfinite(filled))
    return Filling(days, filled[days], uncertainty[days])


def _like_the_station(expected: np.ndarray, amounts: np.ndarray, fitted: np.ndarray, month: np.ndarray) -> np.ndarray:
    """A regression drizzles. So it only ranks the days, and each gets the station's amount of that rank and season."""
    filled = np.full(expected.size, np.nan, np.float32)
    for middle in range(12):
        like = fitted & ((month - middle + 1) % 12 < 3)
        days = np.flatnonzero((month == middle) & np.isfinite(expected))
        if like.any():
            ranked, observed = np.sort(expected[like]), np.sort(amounts[like])
            ranks = sum(np.searchsorted(ranked, expected[days], side) for side in ("left", "right")) // 2
            filled[days] = observed[np.minimum(ranks, observed.size - 1)]
    return filled


def _by_class(expected: np.ndarray, misses: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    kind = np.searchsorted(np.quantile(expected[fitted], CLASSES), expected)
    groups = (misses[fitted & (kind == k)] for k in range(len(CLASSES) + 1))
    return np.array([np.quantile(g if g.size else misses[fitted], COVERAGE) for g in groups], np.float32)[kind]


def _totals(observed: np.ndarray, flags: np.ndarray) -> Iterator[np.ndarray]:
    """The days of each total that is yet to be shared out; the last of them holds it."""
    waiting, start = np.flatnonzero(flags & int(Flag.IN_ACCUMULATION)), 0
    for end in np.flatnonzero(flags & int(Flag.ACCUMULATED)).tolist():
        days, start = np.append(waiting[(start <= waiting) & (waiting < end)], end), end
        if days.size > 1 and np.isfinite(observed[end]) and not flags[end] & int(Flag.FILLED):
            yield days


def _shares(amounts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """By the estimated amounts; where those are all dry, all goes to the day that came nearest to rain."""
    if np.isnan(amounts).any():
        return np.full(amounts.size, np.nan)
    return amounts / amounts.sum() if amounts.any() else np.arange(amounts.size) == expected.argmax()
