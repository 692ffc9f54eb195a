"""From days that are adjusted in their means to the finished days, and months that agree with them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from homog import disk
from homog.days.calendar import Calendar
from homog.days.crossings import crossing_counts, has_both, order_estimates, uncross
from homog.days.distribution import SHAPED, distribution_changes
from homog.days.filling import fill_days
from homog.days.months import months_of
from homog.days.neighbourhood import Neighbourhood, by_place
from homog.days.seasons import Seasons
from homog.days.wet_days import wet_day_change
from homog.options import Decision, Method
from homog.schema import GRID, Flag, description, is_multiplicative, variables_of

DESCRIPTIONS = {
    "mean": "Breaks are found and sized on monthly values. The daily series is adjusted in its mean,"
    " not in the spread of its extremes.",
    "distribution": "Breaks are found on monthly values. At each, the daily series is adjusted in its mean and in the"
    " spread of its low and its high values.",
}
_UNCERTAINTY, _WET_DAYS = "_fill_uncertainty", ("prcp_wet_day_change", "prcp_wet_day_change_year")
_NO_EVIDENCE = int(Flag.FILLED | Flag.PROVISIONAL | Flag.ACCUMULATED)


def refine_days(
    result: xr.Dataset, method: Method, decisions: Sequence[Decision] = (), station_ids: Sequence[str] | None = None
) -> xr.Dataset:
    """Adjust the distribution, keep tmin below tmax, and fill gaps, in what `daily_result` gave.

    With `station_ids` only those stations are refined, and the others are taken as finished. The series are changed
    in place, for a second copy of a large network's days would not fit in memory.
    """
    carried = [name for name in map(str, result.data_vars) if name.endswith((_UNCERTAINTY, *_WET_DAYS))]
    result = result.copy().assign({name: result[name].compute().copy() for name in carried})
    network = _neighbourhood(result, method, decisions)
    stations, calendar = by_place(result, station_ids), Calendar.around(network.time)
    for name in variables_of(result):
        kind = method.daily_adjustment if name in SHAPED else "mean"
        result[name].attrs["comment"] = _described(result[name].attrs.get("comment") if station_ids else None, kind)
        changes = distribution_changes(network, name, stations, decisions) if kind == "distribution" else ()
        for station, change in changes:
            raw, values, adjustment = (result[name + end].data[station] for end in ("_raw", "", "_adjustment"))
            apply = np.multiply if is_multiplicative(result, name) else np.add
            adjustment[:] = apply(adjustment, change)
            values[:] = np.where(np.isnan(values), values, apply(raw, adjustment))
    for station in stations:
        if has_both(result):
            uncross(result, station)
        for name in variables_of(result):
            _follow_the_days(result, name, station, calendar)
    if "prcp" in variables_of(result):
        _note_wet_days(result, _neighbourhood(result, method, decisions), stations)
    result = complete_days(result, method, decisions, station_ids)
    kind = method.daily_adjustment if set(SHAPED) & set(variables_of(result)) else "mean"
    return result.assign_attrs(daily_adjustment=_described(station_ids and result.attrs.get("daily_adjustment"), kind))


def complete_days(
    result: xr.Dataset, method: Method, decisions: Sequence[Decision] = (), station_ids: Sequence[str] | None = None
) -> xr.Dataset:
    """Keep tmin below tmax, and fill the gaps if the method asks for it. It works in place, and what it has done
    before stays as it is, so it also serves a result that has taken in new days.
    """
    network = _neighbourhood(result, method, decisions)
    stations, calendar = by_place(result, station_ids), Calendar.around(network.time)
    for station in stations if has_both(result) else ():
        uncross(result, station)
        order_estimates(result, station)
    if method.fill_gaps:
        for name in variables_of(result):
            if name + _UNCERTAINTY not in result:
                result[name + _UNCERTAINTY] = (GRID, disk.like(result[name].data, np.float32, np.nan))
        for station in stations:
            _fill(result, network, station, calendar, method)
    return result.assign_attrs(crossing_counts(result))


def _described(earlier: object, kind: str) -> str:
    """A result from before the distribution was adjusted keeps its own words, for the stations that were not redone."""
    now = DESCRIPTIONS[kind]
    if not isinstance(earlier, str):
        return now
    return earlier if earlier.endswith(now) else f"{earlier} At stations that were reprocessed since: {now}"


def _neighbourhood(result: xr.Dataset, method: Method, decisions: Sequence[Decision]) -> Neighbourhood:
    def adjusted(name: str, station: int) -> np.ndarray:
        unfit = result.variables[f"{name}_flag"].data[station] & _NO_EVIDENCE
        return np.where(unfit, np.float32(np.nan), result.variables[name].data[station])

    return Neighbourhood(result, adjusted, method, decisions)


def _follow_the_days(result: xr.Dataset, name: str, station: int, calendar: Calendar) -> None:
    """A hot month's days are stretched more than a cool one's, so the month's own adjustment moves with them."""
    days = calendar.padded(result[name].data[station], np.nan)
    sums, counts = calendar.sums(np.nan_to_num(days)), calendar.sums(np.isfinite(days))
    values, raw, adjustment = (result[f"{name}_monthly{end}"].data[station] for end in ("", "_raw", "_adjustment"))
    of_days = sums if description(result, name).total else sums / counts.clip(1)
    measured = np.isfinite(values) & (result[f"{name}_monthly_flag"].data[station] & int(Flag.FILLED) == 0)
    months = np.flatnonzero(measured & (counts > 0) & ~np.isclose(of_days, values, rtol=1e-5, atol=1e-4))
    by_ratio = is_multiplicative(result, name)
    change = of_days[months] / values[months] if by_ratio else of_days[months] - values[months]
    apply = np.multiply if by_ratio else np.add
    adjustment[months] = apply(adjustment[months], change)
    values[months] = apply(raw[months], adjustment[months])
    if f"{name}_monthly_ensemble" in result:
        members = result[f"{name}_monthly_ensemble"].data[:, station]
        members[:, months] = apply(members[:, months], change)


def _note_wet_days(result: xr.Dataset, network: Neighbourhood, stations: Sequence[int]) -> None:
    seasons = Seasons(network.time)
    for name in _WET_DAYS:
        if name not in result:
            result[name] = ("station", np.full(result.sizes["station"], np.nan, np.float32))
    for station in stations:
        for name, value in zip(_WET_DAYS, wet_day_change(network, "prcp", station, seasons), strict=True):
            result[name].values[station] = value


def _fill(result: xr.Dataset, network: Neighbourhood, station: int, calendar: Calendar, method: Method) -> None:
    for name in variables_of(result):
        days, values, uncertainty = fill_days(network, name, station)
        series, flags, errors = (result[name + end].data[station] for end in ("", "_flag", _UNCERTAINTY))
        errors[flags & int(Flag.FILLED) == 0] = np.nan  # a value may have taken an estimate's place
        series[days], errors[days] = values, uncertainty
        flags[days] |= np.maximum.accumulate(flags & int(Flag.PROVISIONAL))[days] | int(Flag.FILLED)
    if has_both(result):
        order_estimates(result, station)
    for name in variables_of(result):
        _fill_months(result, name, station, calendar, method)


def _fill_months(result: xr.Dataset, name: str, station: int, calendar: Calendar, method: Method) -> None:
    """A month without a value of its own is its observed days plus its filled ones, by the usual rules of completeness.

    Only a month without any day keeps the estimate that the neighbours' months gave.
    """
    values, flags = (result[f"{name}_monthly{end}"].data[station] for end in ("", "_flag"))
    days = calendar.padded(result[name].data[station], np.nan)
    day_flags = calendar.padded(result[f"{name}_flag"].data[station], 0)
    of_days, _ = months_of(
        days, np.where(day_flags & int(Flag.FILLED), 0, day_flags), calendar, method, description(result, name).total
    )
    months = (np.isnan(values) | (flags & int(Flag.FILLED) > 0)) & (calendar.sums(np.isfinite(days)) > 0)
    values[months] = of_days[months]
    flags[months] = flags[months] & ~int(Flag.FILLED) | np.isfinite(of_days[months]) * int(Flag.FILLED)
    flags[months] |= np.bitwise_or.reduceat(day_flags & int(Flag.PROVISIONAL), calendar.starts)[months]
