"""From days that are adjusted in their means to the finished days, and months that agree with them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import xarray as xr

from homog.blocks import StationBlock, edit_stations, map_stations
from homog.days.calendar import Calendar
from homog.days.climate import TimeAxis
from homog.days.crossings import crossing_counts, has_both, keep_in_order, order_estimates
from homog.days.distribution import SHAPED, evidence, reshape
from homog.days.filling import fill_days
from homog.days.months import months_of
from homog.days.neighbourhood import Neighbourhood, with_candidates
from homog.days.seasons import Seasons
from homog.days.wet_days import wet_day_change, wet_day_counts
from homog.options import Decision, Method
from homog.schema import GRID, Flag, description, variables_of
from homog.series import Series

DESCRIPTIONS = {
    "mean": "Breaks are found and sized on monthly values. The daily series is adjusted in its mean,"
    " not in the spread of its extremes.",
    "distribution": "Breaks are found on monthly values. At each, the daily series is adjusted in its mean and in the"
    " spread of its low and its high values.",
}
_UNCERTAINTY, _WET_DAYS = "_fill_uncertainty", ("prcp_wet_day_change", "prcp_wet_day_change_year")


def with_finished_days(result: xr.Dataset) -> xr.Dataset:
    """Adjust the distribution and keep tmin below tmax, in what `daily_result` gave. The months follow their days."""
    names = variables_of(result)
    stems = [*names, *(f"{name}_monthly" for name in names)]
    edited = [stem + end for stem in stems for end in ("", "_adjustment", "_ensemble")]
    edited += ["tmax_flag", "tmin_flag"] * has_both(result)
    return edit_stations(
        _finish_days, result, edited, reads=[stem + end for stem in stems for end in ("_raw", "_flag")]
    )


def with_wet_days(result: xr.Dataset, rows: np.ndarray) -> xr.Dataset:
    """With the changes in these gauges' counts of wet days."""
    found = map_stations(
        _wet_day_changes, result, rows, result["prcp_neighbour"].values.__getitem__, ["prcp", "prcp_flag"]
    )
    for name, values in zip(_WET_DAYS, found.T, strict=True):
        column = result[name].values.copy() if name in result else np.full(result.sizes["station"], np.nan, np.float32)
        column[rows] = values
        result = result.assign({name: ("station", column)})
    return result


def with_filled_days(
    result: xr.Dataset, names: list[str], rows: np.ndarray, method: Method, decisions: Sequence[Decision]
) -> xr.Dataset:
    """What was filled before stays as it is, so this also serves a result that has taken in new days."""
    for name in (name for name in names if name + _UNCERTAINTY not in result):
        result = result.assign({name + _UNCERTAINTY: (GRID, np.full_like(result[name].data, np.nan))})
    edited = [name + end for name in names for end in ("", "_flag", _UNCERTAINTY, "_monthly", "_monthly_flag")]
    given = with_candidates(result, method).assign_attrs(variables=" ".join(names))
    filled = edit_stations(
        partial(_fill_each, method, decisions), given, edited, rows, given["candidate"].values.__getitem__
    )
    return result.assign({key: filled[key].variable for key in edited})


def with_notes_on_the_days(result: xr.Dataset, method: Method, previous: xr.Dataset | None, refits: bool) -> xr.Dataset:
    """How they were adjusted, and how many are crossed."""
    if result.attrs["frequency"] != "daily":
        return result
    result = result.assign_attrs(crossing_counts(result))
    if not refits:
        return result
    for name in variables_of(result):
        kind = method.daily_adjustment if name in SHAPED else "mean"
        earlier = None if previous is None else previous[name].attrs.get("comment")
        result[name] = result[name].assign_attrs(comment=_described(earlier, kind))
    kind = method.daily_adjustment if set(SHAPED) & set(variables_of(result)) else "mean"
    return result.assign_attrs(daily_adjustment=_described(result.attrs.get("daily_adjustment"), kind))


def _finish_days(block: StationBlock) -> None:
    result = block.dataset
    calendar, axis = Calendar.around(result["time"].values), TimeAxis(result["time"].values, daily=True)
    for station in block.own:
        for name in variables_of(result):
            reshape(result, name, station, axis)
        if has_both(result):
            keep_in_order(result, station)
        for name in variables_of(result):
            _follow_the_days(result, name, station, calendar)


def _wet_day_changes(block: StationBlock) -> np.ndarray:
    result = block.dataset
    seasons = Seasons(result["time"].values)
    counts = cache(lambda station: wet_day_counts(evidence(result, "prcp", station), seasons))
    neighbours, weights = block.local(result["prcp_neighbour"].values), result["prcp_neighbour_weight"].values
    found = []
    for station in block.own.tolist():
        used = neighbours[station] >= 0  # surroundings have no days
        theirs = np.reshape([counts(row) for row in neighbours[station, used].tolist()], (-1, seasons.starts.size))
        found.append(wet_day_change(counts(station), theirs, weights[station, used].astype(float), seasons))
    return np.array(found, np.float32)


def _fill_each(method: Method, decisions: Sequence[Decision], block: StationBlock) -> None:
    network = Neighbourhood(block, partial(evidence, block.dataset), decisions)
    calendar = Calendar.around(network.time)
    for _, station in network.own_by_place():
        _fill(block.dataset, network, station, calendar, method)


def _described(earlier: object, kind: str) -> str:
    """A result from before the distribution was adjusted keeps its own words, for the stations that were not redone."""
    now = DESCRIPTIONS[kind]
    if not isinstance(earlier, str):
        return now
    return earlier if earlier.endswith(now) else f"{earlier} At stations that were reprocessed since: {now}"


def _follow_the_days(result: xr.Dataset, name: str, station: int, calendar: Calendar) -> None:
    """A hot month's days are stretched more than a cool one's, so the month's own adjustment moves with them."""
    daily = Series(result, name, station)
    monthly = daily.months
    days = calendar.padded(daily.values, np.nan)
    sums = calendar.sums(np.nan_to_num(days))
    counts = calendar.sums(np.isfinite(days))
    of_days = sums if description(result, name).total else sums / counts.clip(1)
    measured = np.isfinite(monthly.values) & ~monthly.is_filled
    months = np.flatnonzero(measured & (counts > 0) & ~np.isclose(of_days, monthly.values, rtol=1e-5, atol=1e-4))
    change = daily.undo(of_days[months], monthly.values[months])
    monthly.adjustment[months] = daily.apply(monthly.adjustment[months], change)
    monthly.values[months] = daily.apply(monthly.raw[months], monthly.adjustment[months])
    for member in monthly.members:
        member[months] = daily.apply(member[months], change)


def _fill(result: xr.Dataset, network: Neighbourhood, station: int, calendar: Calendar, method: Method) -> None:
    for name in variables_of(result):
        days, values, uncertainty = fill_days(network, name, station)
        series = Series(result, name, station)
        series.fill_uncertainty[~series.is_filled] = np.nan  # a value may have taken an estimate's place
        series.fill_uncertainty[days] = uncertainty
        series.values[days] = values
        series.flag[days] |= np.maximum.accumulate(series.flag & int(Flag.PROVISIONAL))[days] | int(Flag.FILLED)
    if has_both(result):
        order_estimates(result, station)
    for name in variables_of(result):
        _fill_months(result, name, station, calendar, method)


def _fill_months(result: xr.Dataset, name: str, station: int, calendar: Calendar, method: Method) -> None:
    """A month without a value of its own is its observed days plus its filled ones, by the usual rules of completeness.

    Only a month without any day keeps the estimate that the neighbours' months gave.
    """
    daily = Series(result, name, station)
    monthly = daily.months
    days = calendar.padded(daily.values, np.nan)
    flags = calendar.padded(daily.flag, 0)
    as_observed = np.where(flags & int(Flag.FILLED), 0, flags)
    of_days, _ = months_of(days, as_observed, calendar, method, description(result, name).total)
    months = (np.isnan(monthly.values) | monthly.is_filled) & (calendar.sums(np.isfinite(days)) > 0)
    monthly.values[months] = of_days[months]
    monthly.flag[months] &= ~int(Flag.FILLED)
    monthly.flag[months & np.isfinite(of_days)] |= int(Flag.FILLED)
    monthly.flag[months] |= np.bitwise_or.reduceat(flags & int(Flag.PROVISIONAL), calendar.starts)[months]
