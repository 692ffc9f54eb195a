"""Daily records: their monthly values, on which breaks are found, and the way back from a monthly result to days.

Both ways work on one station at a time, so a station's days depend on nothing but its own months, and the only large
arrays are the ones returned.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from homog.options import Method
from homog.schema import GRID, SERIES_SUFFIXES, UNUSABLE, Flag, break_table, is_multiplicative, variables_of

__all__ = ["crossing_counts", "daily_result", "is_total", "monthly_records"]

MEANS_ONLY = (
    "Breaks are found and sized on monthly values. The daily series is adjusted in its mean,"
    " not in the spread of its extremes."
)
_RANGE = {"tmax", "tmin"}
_REJECTS_ITS_DAYS = int(Flag.OUTLIER | Flag.EXCLUDED_BY_ANALYST)


@dataclass(frozen=True)
class _Calendar:
    """The whole months around a run of days. Arrays by day cover these months; `given` picks the run out of them."""

    months: np.ndarray
    lengths: np.ndarray  # by month
    starts: np.ndarray  # by month: its first day
    month: np.ndarray  # by day
    share: np.ndarray  # by day: how much of its month has passed at noon
    given: slice

    @classmethod
    def around(cls, time: np.ndarray) -> _Calendar:
        days = time.astype("datetime64[D]")
        bounds = np.arange(days[0].astype("datetime64[M]"), days[-1].astype("datetime64[M]") + 2)
        edges = (bounds.astype("datetime64[D]") - bounds[0]).astype(int)
        lengths = np.diff(edges)
        month = np.repeat(np.arange(lengths.size), lengths)
        share = (np.arange(month.size) - edges[month] + 0.5) / lengths[month]
        first = int((days[0] - bounds[0]).astype(int))
        return cls(
            bounds[:-1].astype("datetime64[s]"), lengths, edges[:-1], month, share, slice(first, first + days.size)
        )

    def padded(self, series: np.ndarray, filler: float) -> np.ndarray:
        whole = np.full(self.month.size, filler, series.dtype)
        whole[self.given] = series
        return whole

    def sums(self, by_day: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_day, self.starts, dtype=float)


def is_total(variable: str) -> bool:
    """Whether a longer period's value is the sum of its parts. A mean keeps its unit whatever the variable."""
    return variable == "prcp"


def monthly_records(daily_records: xr.Dataset, method: Method) -> xr.Dataset:
    """The monthly means and totals of daily records. A day with an unusable flag counts as missing."""
    calendar = _Calendar.around(daily_records["time"].values)
    monthly = daily_records.drop_dims("time").assign_coords(time=calendar.months).assign_attrs(frequency="monthly")
    for variable in variables_of(daily_records):
        raw, raw_flags = daily_records[variable].values, daily_records[f"{variable}_flag"].values
        values = np.empty((len(raw), calendar.months.size), np.float32)
        flags = np.empty(values.shape, np.int16)
        for station in range(len(raw)):
            days, day_flags = calendar.padded(raw[station], np.nan), calendar.padded(raw_flags[station], 0)
            values[station], flags[station] = _months_of(days, day_flags, calendar, method, is_total(variable))
        monthly[variable] = (GRID, values, daily_records[variable].attrs)
        monthly[f"{variable}_flag"] = (GRID, flags)
    return monthly


def _usable(values: np.ndarray, flags: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (flags & int(UNUSABLE) == 0)


def _months_of(
    days: np.ndarray, flags: np.ndarray, calendar: _Calendar, method: Method, total: bool
) -> tuple[np.ndarray, np.ndarray]:
    """One station's monthly values and flags."""
    usable = _usable(days, flags)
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


def _longest_gaps(usable: np.ndarray, calendar: _Calendar) -> np.ndarray:
    """The most missing days in a row inside each month."""
    day = np.arange(usable.size)
    before_gap = np.maximum.accumulate(np.where(usable, day, calendar.starts[calendar.month] - 1))
    return np.maximum.reduceat(day - before_gap, calendar.starts)


def _accounted_for(days: np.ndarray, flags: np.ndarray, usable: np.ndarray, calendar: _Calendar) -> np.ndarray:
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


def daily_result(daily_records: xr.Dataset, monthly_result: xr.Dataset) -> xr.Dataset:
    """Carry a monthly result over to the days that it was made from. Both have the same stations in the same order."""
    variables = variables_of(monthly_result)
    names = {f"{v}{suffix}": f"{v}_monthly{suffix}" for v in variables for suffix in SERIES_SUFFIXES}
    result = monthly_result.rename({old: new for old, new in names.items() if old in monthly_result})
    result = result.rename(time="month").assign_coords(time=daily_records["time"].values)
    result = result.assign_attrs(frequency="daily", daily_adjustment=MEANS_ONLY)
    for variable in variables:
        values, adjustments, flags = _adjust_days(daily_records, monthly_result, variable)
        raw = daily_records[variable].values
        for suffix, series in {"": values, "_raw": raw, "_adjustment": adjustments, "_flag": flags}.items():
            result[variable + suffix] = (GRID, series, monthly_result[variable + suffix].attrs)
        result[variable].attrs["comment"] = MEANS_ONLY
    if set(variables) >= _RANGE:
        _flag_crossings(result)
    return result.assign_attrs(crossing_counts(result))


def _adjust_days(
    daily_records: xr.Dataset, monthly_result: xr.Dataset, variable: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One variable's daily values, adjustments and flags."""
    calendar = _Calendar.around(daily_records["time"].values)
    month = calendar.month[calendar.given]
    by_ratio = is_multiplicative(monthly_result, variable)
    raw, raw_flags = daily_records[variable].values, daily_records[f"{variable}_flag"].values
    monthly_raw, monthly_flags, monthly_adjustments = (
        monthly_result[variable + suffix].values for suffix in ("_raw", "_flag", "_adjustment")
    )
    breaks = break_table(monthly_result, variable)
    break_months = np.searchsorted(calendar.months, breaks["time"].to_numpy())
    rows_of = breaks.groupby("station_id").indices

    values, adjustments = np.empty(raw.shape, np.float32), np.empty(raw.shape, np.float32)
    flags = raw_flags.copy()
    for station, station_id in enumerate(monthly_result["station_id"].values):
        has_value = np.isfinite(monthly_raw[station])
        inherited = monthly_flags[station] & _REJECTS_ITS_DAYS | np.where(has_value, 0, int(Flag.INCOMPLETE))
        flags[station] |= np.where(np.isfinite(raw[station]), inherited[month], 0)
        if by_ratio:
            adjustments[station] = monthly_adjustments[station][month]
        else:
            counted = calendar.padded(_usable(raw[station], raw_flags[station]) & has_value[month], False)
            steps = break_months[rows_of.get(station_id, [])]
            adjustments[station] = _smooth(monthly_adjustments[station], steps, counted, calendar)[calendar.given]
        adjusted = raw[station] * adjustments[station] if by_ratio else raw[station] + adjustments[station]
        values[station] = np.where(_usable(raw[station], flags[station]), adjusted, np.nan)
    return values, adjustments, flags


def _smooth(means: np.ndarray, steps: np.ndarray, counted: np.ndarray, calendar: _Calendar) -> np.ndarray:
    """A curve by day that jumps only where the months `steps` begin, and has these `means` over the `counted` days.

    Each month is a straight line between its two edges, plus an arch that is zero at both and makes the mean exact.
    """
    edges = [_edges(segment) for segment in np.split(means.astype(float), np.unique(steps)) if segment.size]
    opening, closing = np.concatenate([e[:-1] for e in edges]), np.concatenate([e[1:] for e in edges])
    line = opening[calendar.month] + (closing - opening)[calendar.month] * calendar.share
    arch = calendar.share * (1 - calendar.share)
    counted = counted | (calendar.sums(counted) == 0)[calendar.month]
    height = calendar.sums((means[calendar.month] - line) * counted) / calendar.sums(arch * counted)
    return line + height[calendar.month] * arch


def _edges(means: np.ndarray) -> np.ndarray:
    """The values at the months' edges of the smoothest curve with these monthly means: a spline of parabolas.

    Equal slopes on both sides of edge i give e[i-1] + 4 e[i] + e[i+1] = 3 (m[i-1] + m[i]); both ends are level.
    """
    from scipy.linalg import solveh_banded

    bands = np.ones((2, means.size + 1))
    bands[1] = 4
    bands[1, [0, -1]] = 2
    return solveh_banded(bands, 3 * (np.append(means, 0) + np.append(0, means)))


def _flag_crossings(result: xr.Dataset) -> None:
    """Flag the days whose minimum lies above their maximum. Which of the two is wrong is not known."""
    crossed = result["tmin"].values > result["tmax"].values
    for variable in _RANGE:
        result[f"{variable}_flag"].values[crossed] |= int(Flag.TMIN_ABOVE_TMAX)


def crossing_counts(result: xr.Dataset) -> dict[str, int]:
    """The attributes that count the days flagged TMIN_ABOVE_TMAX; none for a result that cannot have such days."""
    if result.attrs["frequency"] != "daily" or not set(variables_of(result)) >= _RANGE:
        return {}
    crossed = np.nonzero(result["tmax_flag"].values & int(Flag.TMIN_ABOVE_TMAX))
    in_raw = result["tmin_raw"].values[crossed] > result["tmax_raw"].values[crossed]
    return {"tmin_above_tmax_days": in_raw.size, "tmin_above_tmax_days_already_in_raw": int(in_raw.sum())}
