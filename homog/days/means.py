"""From months back to days: the adjustment of the means."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog.blocks import StationBlock, map_stations
from homog.days.calendar import Calendar
from homog.days.months import usable_values
from homog.schema import GRID, SERIES_SUFFIXES, Flag, break_table, is_multiplicative, variables_of

_PASSES_TO_ITS_DAYS = int(Flag.OUTLIER | Flag.EXCLUDED_BY_ANALYST)


def daily_result(daily_records: xr.Dataset, monthly_result: xr.Dataset) -> xr.Dataset:
    """Carry a monthly result over to the days that it was made from. Both have the same stations in the same order."""
    variables = variables_of(monthly_result)
    names = {f"{v}{suffix}": f"{v}_monthly{suffix}" for v in variables for suffix in SERIES_SUFFIXES}
    result = monthly_result.rename({old: new for old, new in names.items() if old in monthly_result})
    result = result.rename(time="month").assign_coords(time=daily_records["time"].values)
    result = result.assign_attrs(frequency="daily")
    for variable in variables:
        days = {variable + end: daily_records.variables.get(variable + end) for end in ("", "_flag", "_check")}
        given = result.assign({key: series for key, series in days.items() if series is not None})
        reads = [*days, *(f"{variable}_monthly{end}" for end in ("_raw", "_flag", "_adjustment"))]
        adjusted = map_stations(partial(_adjust_days, variable), given, reads=reads)
        for suffix, series in (adjusted | {"_raw": daily_records[variable].data}).items():
            result[variable + suffix] = (GRID, series, monthly_result[variable + suffix].attrs)
    return result


def _adjust_days(variable: str, block: StationBlock) -> dict[str, np.ndarray]:
    """One variable's daily values, adjustments and flags."""
    given = block.dataset
    calendar = Calendar.around(given["time"].values)
    month = calendar.month[calendar.given]
    by_ratio = is_multiplicative(given, variable)
    days, day_flags = given[variable].values, given[f"{variable}_flag"].values
    checks = given[f"{variable}_check"].values if f"{variable}_check" in given else None
    monthly_raw, monthly_flags, monthly_adjustments = (
        given[f"{variable}_monthly{suffix}"].values for suffix in ("_raw", "_flag", "_adjustment")
    )
    breaks = break_table(given, variable)
    break_months = np.searchsorted(calendar.months, breaks["time"].to_numpy())
    rows_of = breaks.groupby("station_id").indices

    values, adjustments, flags = (np.empty(days.shape, dtype) for dtype in (np.float32, np.float32, np.int16))
    for station, station_id in enumerate(given["station_id"].values):
        raw, raw_flags, has_value = days[station], day_flags[station], np.isfinite(monthly_raw[station])
        inherited = monthly_flags[station] & _PASSES_TO_ITS_DAYS | np.where(has_value, 0, int(Flag.INCOMPLETE))
        inherited |= np.maximum.accumulate(monthly_flags[station] & int(Flag.PROVISIONAL))  # with a value or without
        if checks is not None:
            # A value that an analyst accepted may well make its month an outlier, and must not go with it.
            accepted = (checks[station] > 0) & (raw_flags & int(Flag.FAILED_CHECK) == 0)
            inherited[month[accepted]] &= ~int(Flag.OUTLIER)
        flags[station] = bits = raw_flags | np.where(np.isfinite(raw), inherited[month], 0)
        if by_ratio:
            adjustment = monthly_adjustments[station][month]
        else:
            counted = calendar.padded(usable_values(raw, raw_flags) & has_value[month], False)
            steps = break_months[rows_of.get(station_id, [])]
            adjustment = _smooth(monthly_adjustments[station], steps, counted, calendar)[calendar.given]
        adjustments[station] = adjustment = adjustment.astype(np.float32)
        values[station] = np.where(usable_values(raw, bits), raw * adjustment if by_ratio else raw + adjustment, np.nan)
    return {"": values, "_adjustment": adjustments, "_flag": flags}


def _smooth(means: np.ndarray, steps: np.ndarray, counted: np.ndarray, calendar: Calendar) -> np.ndarray:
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
