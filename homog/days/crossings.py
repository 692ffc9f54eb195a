"""Days on which the minimum lies above the maximum."""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.blocks import map_blocks
from homog.schema import Flag, variables_of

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
    high, low = (result.variables[name].data[station] for name in PAIR)
    raw_high, raw_low = (result.variables[f"{name}_raw"].data[station] for name in PAIR)
    crossed = (low > high) & ~np.any(_filled(result, station), axis=0)
    flags, mark = [result.variables[f"{name}_flag"].data[station] for name in PAIR], np.int16(Flag.TMIN_ABOVE_TMAX)
    days = np.flatnonzero(crossed & (raw_low <= raw_high) & (flags[0] & flags[1] & mark == 0))
    room = raw_high[days] - raw_low[days]
    share = room / (room + (low[days] - high[days]))
    meeting = raw_high[days] + share * (high[days] - raw_high[days])
    high[days] = low[days] = np.where(low[days] == raw_low[days], low[days], meeting)
    for name, values, raw, flag in zip(PAIR, (high, low), (raw_high, raw_low), flags, strict=True):
        result.variables[f"{name}_adjustment"].data[station][days] = values[days] - raw[days]
        flag[:] = flag & ~mark | mark * (crossed & (low > high))


def order_estimates(result: xr.Dataset, station: int) -> None:
    """A filled value gives way to an observed one, and two filled ones meet halfway."""
    high, low = (result.variables[name].data[station] for name in PAIR)
    high_filled, low_filled = _filled(result, station)
    days = (low > high) & (high_filled | low_filled)
    high[days] = low[days] = np.select([~high_filled, ~low_filled], [high, low], (high + low) / 2)[days]


def _filled(result: xr.Dataset, station: int) -> list[np.ndarray]:
    return [result.variables[f"{name}_flag"].data[station] & int(Flag.FILLED) > 0 for name in PAIR]


def crossing_counts(result: xr.Dataset) -> dict[str, int]:
    """The attributes that count the days flagged TMIN_ABOVE_TMAX; none for a result that cannot have such days."""
    if not has_both(result):
        return {}
    days, in_raw = map_blocks(_crossings, *(result[name].data for name in ("tmax_flag", "tmax_raw", "tmin_raw")))
    return {"tmin_above_tmax_days": int(days.sum()), "tmin_above_tmax_days_already_in_raw": int(in_raw.sum())}


def _crossings(flags: np.ndarray, high: np.ndarray, low: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    crossed = flags & int(Flag.TMIN_ABOVE_TMAX) != 0
    return crossed.sum(1), (crossed & (low > high)).sum(1)
