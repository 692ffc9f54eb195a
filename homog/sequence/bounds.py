"""Keep adjusted and filled values within what their variable can be."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from homog.annual import is_annual
from homog.blocks import StationBlock, edit_stations
from homog.schema import description, monthly_view, variables_of
from homog.series import Series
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
    result, known = block.dataset, description(block.dataset, name)
    low = known.bounds[0]
    months = monthly_view(result)["time"].values.astype("datetime64[M]")
    for station in block.own:
        series = Series(result, name, station)
        by_day, by_month = _upper_bounds(result, name, result["lat"].values[station], months)
        wanted = series.months.values.astype(float)
        if result.attrs["frequency"] == "daily":
            change = _move(series, np.clip(series.values, low, by_day))
            starts = np.searchsorted(result["time"].values, months)
            sums = np.add.reduceat(np.nan_to_num(change), starts, dtype=float)
            wanted += sums if known.total else sums / np.add.reduceat(np.isfinite(change), starts, dtype=float).clip(1)
        _move(series.months, np.clip(wanted, low, by_month))
        series.months.members[:] = np.clip(series.months.members, low, by_month)


def _upper_bounds(result: xr.Dataset, name: str, lat: float, months: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each day, and of each month."""
    known = description(result, name)
    high, none = np.array(known.bounds[1]), np.array(np.inf)
    if known.total and is_annual(result):  # the bounds are those of days and months
        return high, none
    if known.standard_name == "duration_of_sunshine" and known.units == "h":
        days = np.arange(months[0], months[-1] + 1, dtype="datetime64[D]")
        hours = day_length(lat, days)
        by_month = np.add.reduceat(hours, np.searchsorted(days, months)) if known.total else np.array(24)
        return np.minimum(hours[np.searchsorted(days, result["time"].values)], high), by_month
    return high, none if known.total and result.attrs["frequency"] == "daily" else high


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


def _move(series: Series, wanted: np.ndarray) -> np.ndarray:
    """Give one station these values, and return the change."""
    wanted = wanted.astype(np.float32)
    change = wanted - series.values
    measured = (np.abs(change) > 0) & ~series.is_filled
    if series.is_multiplicative:
        measured &= (series.raw > 0) & (wanted > 0)
    series.adjustment[measured] = series.undo(wanted[measured], series.raw[measured])
    series.values[:] = wanted
    return change
