"""From days to months."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from homog.blocks import map_blocks
from homog.days.calendar import Calendar
from homog.options import Decision, Method
from homog.schema import GRID, UNUSABLE, Flag, description, variables_of


def monthly_records(daily_records: xr.Dataset, method: Method) -> xr.Dataset:
    """The monthly means and totals of daily records. A day with an unusable flag counts as missing."""
    calendar, names = Calendar.around(daily_records["time"].values), variables_of(daily_records)
    monthly = daily_records.drop_dims("time").assign_coords(time=calendar.months).assign_attrs(frequency="monthly")
    for name in names:
        step = partial(_months, calendar, method, description(daily_records, name).total)
        months = map_blocks(step, daily_records[name].data, daily_records[f"{name}_flag"].data)
        monthly[name] = (GRID, months["values"], daily_records[name].attrs)
        monthly[f"{name}_flag"] = (GRID, months["flags"])
    return monthly


def _months(calendar: Calendar, method: Method, total: bool, days: np.ndarray, flags: np.ndarray) -> dict:
    shape = len(days), calendar.months.size
    values, month_flags = np.empty(shape, np.float32), np.empty(shape, np.int16)
    for station in range(len(days)):
        padded = calendar.padded(days[station], np.nan), calendar.padded(flags[station], 0)
        values[station], month_flags[station] = months_of(*padded, calendar, method, total)
    return {"values": values, "flags": month_flags}


def usable_values(values: np.ndarray, flags: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (flags & int(UNUSABLE) == 0)


def named_steps(decisions: Sequence[Decision], station_id: str, variable: str, time: np.ndarray) -> np.ndarray:
    """Which of these days or months lie in the period of one of the decisions, at least in part."""
    named = np.zeros(time.size, bool)
    for decision in decisions:
        if decision.station == station_id and decision.variable in (None, variable):
            start, end = np.datetime64(str(decision.start)), np.datetime64(str(decision.end))
            monthly = time.size < 2 or time[1] - time[0] > np.timedelta64(1, "D")
            named |= (time >= (start.astype("datetime64[M]") if monthly else start)) & (time < end + 1)
    return named


def months_of(
    days: np.ndarray, flags: np.ndarray, calendar: Calendar, method: Method, total: bool
) -> tuple[np.ndarray, np.ndarray]:
    """One station's monthly values and flags."""
    usable = usable_values(days, flags)
    count, sums = calendar.sums(usable), calendar.sums(np.where(usable, days, 0))
    inherited = np.bitwise_or.reduceat(np.where(usable, flags, 0), calendar.starts)
    month_flags = inherited & int(Flag.ESTIMATED_BY_PROVIDER)
    if total:
        missing = calendar.lengths - calendar.sums(_accounted_for(days, flags, usable, calendar))
        values = np.where(missing == 0, sums, np.nan)
        month_flags |= np.where(values == 0, inherited & int(Flag.TRACE), 0)
    else:
        missing = calendar.lengths - count
        enough = (missing <= method.max_missing_days) & (
            _longest_gaps(usable, calendar) <= method.max_missing_days_in_a_row
        )
        values = np.where(enough, sums / np.maximum(count, 1), np.nan)
    return values, month_flags | np.where((missing > 0) & (count > 0), int(Flag.INCOMPLETE), 0)


def _longest_gaps(usable: np.ndarray, calendar: Calendar) -> np.ndarray:
    """The most missing days in a row inside each month."""
    day = np.arange(usable.size)
    before_gap = np.maximum.accumulate(np.where(usable, day, calendar.starts[calendar.month] - 1))
    return np.maximum.reduceat(day - before_gap, calendar.starts)


def _accounted_for(days: np.ndarray, flags: np.ndarray, usable: np.ndarray, calendar: Calendar) -> np.ndarray:
    """The days whose amount is known to be in their own month's sum."""
    waiting = flags & int(Flag.IN_ACCUMULATION) != 0
    ends = np.flatnonzero(flags & int(Flag.ACCUMULATED))
    day = np.flatnonzero(waiting[: ends[-1] if ends.size else 0])
    end = ends[np.searchsorted(ends, day)]
    # Nobody knows how rain collected across the turn of a month divides between the two, unless there was none.
    straddles = (calendar.month[day] != calendar.month[end]) & (days[end] != 0)
    known = usable.copy()
    known[day] = usable[end] & ~straddles
    known[end[straddles]] = False
    return known
