"""The days that the indices are counted on: whole years, and a row for each version of each station."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.products.data import Period, is_result, on_steps
from homog.products.errors import variance_against
from homog.products.extremes.readings import RAIN_SCALES, TEMPERATURE_SCALES, as_read, steps_of
from homog.schema import UNUSABLE, Flag

VERSIONS = ("", "_raw", "_lower", "_upper")
MOST_MISSING_IN_A_YEAR, MOST_MISSING_IN_A_MONTH = 15, 3


class Calendar:
    """The days of whole years, with those of the base period among them."""

    def __init__(self, period: Period, base: Period) -> None:
        self.span, self.base = Period(min(period.first, base.first), max(period.last, base.last)), base
        first, stop = (np.datetime64(f"{year:04}-01") for year in (self.span.first, self.span.last + 1))
        self.days = np.arange(first, stop, dtype="datetime64[D]")
        self.months = np.arange(first, stop)
        self.month_starts = np.append(np.searchsorted(self.days, self.months), len(self.days))
        self.month = np.repeat(np.arange(len(self.months)), np.diff(self.month_starts))
        self.year = self.span.first + self.month // 12
        day = np.arange(len(self.days)) - self.month_starts[self.month // 12 * 12]
        is_leap = (np.diff(self.month_starts[::12]) == 366)[self.month // 12]
        self.day = day - (is_leap & (day >= 59))  # of 365: the 29th of February goes with the 28th
        self.in_base = (base.first <= self.year) & (self.year <= base.last)
        self.sampled = self.in_base & ~(is_leap & (day == 59))

    def limits(self, first_month: int, months: int) -> tuple[np.ndarray, np.ndarray]:
        """Where a stretch of months starts and stops in each year. January is 0."""
        first = np.arange(first_month, first_month + len(self.months), 12)
        return self.month_starts.take(first, mode="clip"), self.month_starts.take(first + months, mode="clip")

    def by_year(self, series: np.ndarray, first_month: int = 0, months: int = 12) -> np.ndarray:
        """(row, day) as (row, year, day of that stretch), padded with NaN."""
        start, stop = self.limits(first_month, months)
        places = start[:, None] + np.arange(366 if months == 12 else 31 * months)
        return np.where(places < stop[:, None], series.take(places, axis=1, mode="clip"), np.nan)

    def complete(self, series: np.ndarray, first_month: int = 0) -> np.ndarray:
        """The years that lack no more than 15 days, nor more than 3 in a month if they are calendar years."""
        by_month = np.add.reduceat(np.isnan(series), self.month_starts[:-1], axis=1, dtype=int)
        by_month = np.pad(by_month[:, first_month:], ((0, 0), (0, first_month)), constant_values=31)
        missing = by_month.reshape(len(series), -1, 12)
        return (missing.sum(2) <= MOST_MISSING_IN_A_YEAR) & (
            (missing.max(2) <= MOST_MISSING_IN_A_MONTH) | (first_month > 0)
        )


class Days(NamedTuple):
    """One variable on (version and station, day)."""

    exact: np.ndarray  # for amounts and extremes
    read: np.ndarray  # for fixed thresholds
    sample: np.ndarray  # what the percentiles are taken from
    compared: np.ndarray  # with them: an error that the base period shares does not count here


def days_of(data: xr.Dataset, variable: str, calendar: Calendar, compare: bool) -> Days:
    """The interval's versions have every adjustment moved to one end of its own interval."""

    def placed(name: str) -> np.ndarray:
        return np.round(on_steps(data[name].values, data["time"].values, calendar.days), 4)

    flags = on_steps(data[f"{variable}_flag"].values, data["time"].values, calendar.days, 0).astype(int)
    filled = flags & int(Flag.FILLED) != 0
    unfit = flags & int(UNUSABLE | Flag.ACCUMULATED) != 0  # a total of several days is no day's
    values = np.where(unfit & ~filled, np.nan, placed(variable))
    if not is_result(data):
        return Days(values, values, values, values)
    raw, is_rain = np.where(filled | np.isnan(values), np.nan, placed(f"{variable}_raw")), variable == "prcp"
    steps = steps_of(raw, calendar.year, RAIN_SCALES if is_rain else TEMPERATURE_SCALES)
    read = as_read(values, raw, steps)
    if not compare:
        return Days(values, read, read, read)

    def ends(variance: np.ndarray) -> list[np.ndarray]:
        margin = np.sqrt(np.nan_to_num(variance))[:, calendar.month]
        return [values * np.exp(sign * margin) if is_rain else values + sign * margin for sign in (-1, 1)]

    uncertainty = data[f"{variable}_monthly_adjustment_uncertainty"].values
    variance = on_steps(uncertainty, data["month"].values, calendar.months) ** 2
    in_base = np.add.reduceat(np.isfinite(values) & calendar.in_base, calendar.month_starts[:-1], axis=1, dtype=int) > 0
    own, relative = ends(variance), ends(variance_against(in_base, variance))
    return Days(
        exact=np.concatenate([values, raw, *own]),
        read=np.concatenate([read, raw, *(as_read(end, raw, steps) for end in own)]),
        sample=np.concatenate([read, raw, read, read]),
        compared=np.concatenate([read, raw, *(as_read(end, raw, steps) for end in relative)]),
    )
