"""Keep adjusted and filled values within what their variable can be."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from homog.annual import is_annual
from homog.blocks import StationBlock, edit_stations
from homog.schema import Flag, description, is_multiplicative, monthly_view, variables_of
from homog.variables import BASIC_VARIABLES

_HORIZON = np.radians(-0.833)  # the sun's centre when its upper edge is seen to rise


def has_bounds(dataset: xr.Dataset, name: str) -> bool:
    """Temperatures have none, and no factor takes rain below zero."""
    return name not in BASIC_VARIABLES and bool(np.isfinite(description(dataset, name).bounds).any())


def within_bounds(result: xr.Dataset, names: Sequence[str] | None = None, rows: np.ndarray | None = None) -> xr.Dataset:
    """With these variables cut at their bounds. The adjustments follow, and a month follows its days."""
    for name in variables_of(result) if names is None else names:
        if has_bounds(result, name):
            stems = name, f"{name}_monthly"
            edited = [stem + end for stem in stems for end in ("", "_adjustment", "_ensemble")]
            reads = [stem + end for stem in stems for end in ("_raw", "_flag")]
            result = edit_stations(partial(_cut, name), result, edited, rows, reads=reads)
    return result


def _cut(name: str, block: StationBlock) -> None:
    result = block.dataset
    monthly, daily = monthly_view(result), result.attrs["frequency"] == "daily"
    known, lat = description(result, name), result["lat"].values
    months = monthly["time"].values.astype("datetime64[M]")
    days = np.arange(months[0], months[-1] + 1, dtype="datetime64[D]")
    given = np.searchsorted(days, result["time"].values)
    for station in block.own:
        low, high = known.bounds
        by_day = by_month = np.array(high)
        if known.total and is_annual(result):  # the bounds are those of days and months
            by_month = np.array(np.inf)
        elif known.standard_name == "duration_of_sunshine" and known.units == "h":
            hours = day_length(lat[station], days)
            by_day = np.minimum(hours[given], high)
            by_month = np.add.reduceat(hours, np.searchsorted(days, months)) if known.total else np.array(24)
        elif known.total and daily:  # the bounds are a day's
            by_month = np.array(np.inf)
        values = monthly[name].data[station]
        wanted = values.astype(float)
        if daily:
            change = _move(result, name, station, np.clip(result[name].data[station], low, by_day))
            starts = np.searchsorted(result["time"].values, months)
            sums, counts = (
                np.add.reduceat(x, starts, dtype=float) for x in (np.nan_to_num(change), np.isfinite(change))
            )
            wanted += sums if known.total else sums / np.maximum(counts, 1)
        _move(monthly, name, station, np.clip(wanted, low, by_month))
        if f"{name}_ensemble" in monthly:
            members = monthly[f"{name}_ensemble"].data[:, station]
            members[:] = np.clip(members, low, by_month)


def day_length(lat: float, days: np.ndarray) -> np.ndarray:
    """Hours from sunrise to sunset, 24 where the latitude is unknown.

    The sun's declination is from its mean longitude and anomaly, as in the Astronomical Almanac's short formula.
    """
    if np.isnan(lat):
        return np.full(len(days), 24.0)
    since_2000 = (days - np.datetime64("2000-01-01")).astype(float)
    anomaly = np.radians(357.528 + 0.9856003 * since_2000)
    longitude = np.radians(280.460 + 0.9856474 * since_2000 + 1.915 * np.sin(anomaly))
    declination, place = np.arcsin(np.sin(np.radians(23.44)) * np.sin(longitude)), np.radians(lat)
    cosine = (np.sin(_HORIZON) - np.sin(place) * np.sin(declination)) / (np.cos(place) * np.cos(declination))
    return 24 / np.pi * np.arccos(np.clip(cosine, -1, 1))


def _move(result: xr.Dataset, name: str, station: int, wanted: np.ndarray) -> np.ndarray:
    """Give one station these values, and return the change."""
    values, raw, adjustment = (result.variables[name + end].data[station] for end in ("", "_raw", "_adjustment"))
    wanted = wanted.astype(np.float32)
    change = wanted - values
    measured = (np.abs(change) > 0) & (result.variables[f"{name}_flag"].data[station] & int(Flag.FILLED) == 0)
    if is_multiplicative(result, name):
        measured &= (raw > 0) & (wanted > 0)
        adjustment[measured] = wanted[measured] / raw[measured]
    else:
        adjustment[measured] = wanted[measured] - raw[measured]
    values[:] = wanted
    return change
