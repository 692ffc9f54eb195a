"""CF time coordinates as years, months or days of the ordinary calendar. Dates of any calendar keep their labels."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from homog.errors import HomogError
from homog.schema import Frequency
from homog.sources import limits
from homog.sources.tables.dates import days_of, stamps_months
from homog.sources.text import warn


def time_of(file: Any, variable: Any) -> Any:
    """The time coordinate of a variable, or None."""
    times = [
        other
        for other in file.variables.values()
        if " since " in str(getattr(other, "units", ""))
        and other.dimensions
        and set(other.dimensions) <= set(variable.dimensions)
        and (other.dimensions == (other.name,) or "time" in (other.name.lower(), getattr(other, "standard_name", "")))
    ]
    return max(times, key=lambda time: time.name == "time", default=None)


def steps_in(file: Any, time: Any, where: str, station: np.ndarray | None) -> tuple[Frequency, np.ndarray, np.ndarray]:
    """The frequency, each time's step, and whether it has one: a 30th of February has none."""
    numbers = np.ma.filled(time[:].astype(float), np.nan)
    bounds = file.variables.get(getattr(time, "bounds", ""))
    if bounds is not None and bounds.shape == (*time.shape, 2):  # some programs stamp a period with its end
        middle = np.ma.filled(bounds[:].astype(float), np.nan).mean(axis=-1)
        numbers = np.where(np.isnan(middle), numbers, middle - 1e-4)
    exists = ~np.isnan(numbers)
    if not exists.any():
        raise HomogError(f"{where}: {time.name} holds no times.")
    distinct, which = np.unique(np.where(exists, numbers, np.nanmin(numbers)), return_inverse=True)
    year, month, day = _labels(distinct, time, where)
    if year.min() < limits.FIRST_YEAR or year.max() > limits.LAST_YEAR:
        raise HomogError(f"{where}: {time.name} runs from the year {year.min()} to {year.max()}, which cannot be.")
    months = (year - 1970) * 12 + month - 1
    days, ends = days_of(months) + day - 1, days_of(months + 1)
    which = which.reshape(numbers.shape)
    owner = (
        np.indices(numbers.shape)[0] if time.ndim == 2 else np.zeros(len(numbers), int) if station is None else station
    )
    real = which[exists]
    # The 28th of February and the 1st of March are neighbours in some calendars.
    near = time.ndim == 1 and station is None and len(days) > 1 and np.diff(months * 30 + day).min() < 5
    if bounds is not None and bounds.shape == (*time.shape, 2) and len(set(year)) == len(year) > 1:
        first, last = (_labels(np.ma.filled(bounds[:].astype(float))[exists][:1, end], time, where) for end in (0, 1))
        if (last - first)[:, 0] @ [360, 30, 1] >= 359:  # only bounds tell a year from one of its months
            return "annual", year[which] - 1970, exists
    if not near and stamps_months(months[real], np.minimum(days, ends - 1)[real], owner[exists]):
        return "monthly", months[which], exists
    if time.ndim == 1 and station is None and len(set(months * 32 + day)) < len(days):
        raise HomogError(f"{where}: there are several times a day. homog needs daily or monthly values.")
    if (beyond := days >= ends).any():
        warn(f"{where}: {beyond.sum():,} dates of its {time.calendar} calendar do not exist, and were left out.")
    return "daily", days[which], exists & ~beyond[which]


def _labels(numbers: np.ndarray, time: Any, where: str) -> np.ndarray:
    """(year, month, day) of each time."""
    import cftime

    if found := re.match(r"\s*months? since (\d+)-(\d+)", time.units):
        months = int(found[1]) * 12 + int(found[2]) - 1 + np.floor(numbers + 1e-3).astype(int)
        return np.array([months // 12, months % 12 + 1, np.ones_like(months)])
    try:
        dates = cftime.num2date(numbers, time.units, str(getattr(time, "calendar", "standard")).lower())
    except (ValueError, OverflowError) as error:
        raise HomogError(f"{where}: the units or the calendar of {time.name} cannot be used ({error}).") from None
    return np.array([(date.year, date.month, date.day) for date in dates]).T
