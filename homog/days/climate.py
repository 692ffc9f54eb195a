"""A series beside its own climate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from homog.days.calendar import calendar_months, harmonics

GROSS = 8  # standard deviations at which a signal is cut off, so that no wild value rules a fit


class BesideClimate(NamedTuple):
    """One variable at one station, by time step."""

    values: np.ndarray
    normal: np.ndarray  # the season's median; NaN where the record is too short to tell
    spread: np.ndarray  # the season's standard deviation, from the 10th and 90th percentiles
    signal: np.ndarray  # what it shows to its neighbours: the anomaly, or the square root of a multiplicative amount


class TimeAxis:
    """Consecutive days or months, and where each lies in its year."""

    def __init__(self, time: np.ndarray, daily: bool) -> None:
        self.time, self.daily = time, daily
        self.month, self.harmonics = calendar_months(time), harmonics(time)
        years = time.astype("datetime64[Y]")
        self.year = (years - years[0]).astype(int)
        self._by_month = np.full((12, np.bincount(self.month).max()), -1)
        for month, places in enumerate(self._by_month):
            steps = np.flatnonzero(self.month == month)
            places[: steps.size] = steps
        # The days of the year that occur, and which of them each time step is.
        days = (time.astype("datetime64[D]") - years).astype(int) + (0 if daily else 15)
        self._days_of_year, self._day = np.unique(days, return_inverse=True)

    def series_of(self, values: np.ndarray, by_ratio: bool) -> BesideClimate:
        low, normal, high = self.seasonal_quantiles(values, (0.1, 0.5, 0.9), self.least_values)
        spread = np.where(high > low, (high - low) / 2.563, np.float32(np.nan))
        if by_ratio:
            return BesideClimate(values, normal, spread, np.sqrt(np.where(values >= 0, values, np.float32(np.nan))))
        return BesideClimate(
            values, normal, spread, np.minimum(np.maximum(values - normal, -GROSS * spread), GROSS * spread)
        )

    @property
    def least_values(self) -> int:
        """In a calendar month, for its climate."""
        return 45 if self.daily else 5

    def seasonal_quantiles(self, values: np.ndarray, shares: Sequence[float], least: int) -> np.ndarray:
        """As (share, time): each calendar month's quantiles, joined by lines. A month needs `least` values."""
        return self.joined_by_lines(self.monthly_quantiles(values, shares, least))

    def monthly_quantiles(self, values: np.ndarray, shares: Sequence[float], least: int) -> np.ndarray:
        """As (share, calendar month)."""
        ordered = np.sort(np.append(values, np.float32(np.nan))[self._by_month], axis=1)
        count = (ordered == ordered).sum(1)
        quantiles = ordered[np.arange(12), np.rint(np.multiply.outer(shares, count - 1)).astype(int)]
        return np.where(count >= least, quantiles, np.float32(np.nan))

    def joined_by_lines(self, by_month: np.ndarray) -> np.ndarray:
        """From (row, calendar month) to (row, time). A month that is NaN stays so."""
        known = by_month[0] == by_month[0]
        months = np.flatnonzero(known)
        if not months.size:
            return np.full((len(by_month), self.time.size), np.nan, np.float32)
        middles = (30.5 * months + 15 + [[-366], [0], [366]]).ravel()
        thrice = by_month[:, np.concatenate([months] * 3)]
        table = np.array([np.interp(self._days_of_year, middles, row) for row in thrice], np.float32)
        table = table.take(self._day, axis=1)
        return table if months.size == 12 else np.where(known[self.month], table, np.float32(np.nan))
