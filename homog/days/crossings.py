"""Days on which the minimum lies above the maximum."""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.blocks import map_blocks
from homog.schema import Flag, variables_of
from homog.series import Series

PAIR = ("tmax", "tmin")


def has_both(result: xr.Dataset) -> bool:
    return result.attrs["frequency"] == "daily" and set(variables_of(result)) >= set(PAIR)


def keep_in_order(result: xr.Dataset, station: int) -> None:
    """In place."""
    _uncross(result, station)
    order_estimates(result, station)


def _uncross(result: xr.Dataset, station: int) -> None:
    """Where the adjustments put the minimum above the maximum, take back the same share of both until the two meet.

    So a value without an adjustment stays. A day that was crossed as observed, and that no check set aside, is flagged.
    A day that has the flag from an earlier result is left as it was published.
    """
    high, low = (Series(result, name, station) for name in PAIR)
    mark = np.int16(Flag.TMIN_ABOVE_TMAX)
    crossed = (low.values > high.values) & ~high.is_filled & ~low.is_filled
    days = np.flatnonzero(crossed & (low.raw <= high.raw) & (high.flag & low.flag & mark == 0))
    room = high.raw[days] - low.raw[days]
    share = room / (room + (low.values[days] - high.values[days]))
    meeting = high.raw[days] + share * (high.values[days] - high.raw[days])
    high.values[days] = low.values[days] = np.where(low.values[days] == low.raw[days], low.values[days], meeting)
    for series in (high, low):
        series.adjustment[days] = series.values[days] - series.raw[days]
        series.flag[:] = series.flag & ~mark | mark * (crossed & (low.values > high.values))


def order_estimates(result: xr.Dataset, station: int) -> None:
    """A filled value gives way to an observed one, and two filled ones meet halfway."""
    high, low = (Series(result, name, station) for name in PAIR)
    days = (low.values > high.values) & (high.is_filled | low.is_filled)
    meeting = np.select([~high.is_filled, ~low.is_filled], [high.values, low.values], (high.values + low.values) / 2)
    high.values[days] = low.values[days] = meeting[days]


def crossing_counts(result: xr.Dataset) -> dict[str, int]:
    """The attributes that count the days flagged TMIN_ABOVE_TMAX; none for a result that cannot have such days."""
    if not has_both(result):
        return {}
    days, in_raw = map_blocks(_crossings, *(result[name].data for name in ("tmax_flag", "tmax_raw", "tmin_raw")))
    return {"tmin_above_tmax_days": int(days.sum()), "tmin_above_tmax_days_already_in_raw": int(in_raw.sum())}


def _crossings(flags: np.ndarray, high: np.ndarray, low: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    crossed = flags & int(Flag.TMIN_ABOVE_TMAX) != 0
    return crossed.sum(1), (crossed & (low > high)).sum(1)
