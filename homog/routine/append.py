"""Bring a result up to date with its records, and leave every adjustment as it is."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from homog.annual import in_months, in_years
from homog.bounds import keep_within_bounds
from homog.days import complete_days
from homog.errors import HomogError, HomogWarning, shortened
from homog.network import network_mean
from homog.options import Decision, Method
from homog.pairs import rejoined
from homog.pipeline import homogenize
from homog.quality.codes import Check
from homog.routine.changes import blank, revised, spread_on
from homog.routine.screen import outliers_among
from homog.schema import (
    GRID,
    SURROUNDING,
    UNUSABLE,
    Flag,
    break_table,
    is_multiplicative,
    monthly_view,
    station_positions,
    variables_of,
)
from homog.surroundings import surroundings_of
from homog.surroundings.joining import on_months_of, renamed

_FROZEN = ("_adjustment", "_adjustment_uncertainty")


def update(
    records: xr.Dataset,
    previous: xr.Dataset,
    *,
    method: Method | None = None,
    decisions: Sequence[Decision] = (),
    surroundings: xr.Dataset | None = None,
    reference_grid: xr.Dataset | None = None,
) -> xr.Dataset:
    """`previous` with the values that `records` add, correct or withdraw. `method` and `decisions` are its own.

    A new value joins its station's latest segment, and a corrected one gets the adjustment of its date. Both are
    checked. New stations, and values from before the result's first date, wait for a full run. The result's
    surroundings and grid are brought up to date likewise.
    """
    method = method or Method()
    if records.attrs["frequency"] == previous.attrs["frequency"] == "annual":
        return in_years(update(in_months(records), in_months(previous), method=method, decisions=decisions))
    records, waiting = _fitted_to(previous, rejoined(records, previous, method, decisions)[0])
    observed = _as_observed(records, method, decisions)
    result = _lengthened(previous, observed, decisions)
    for outside, checks in ((surroundings, method.checks), (reference_grid, False)):
        if outside is not None and SURROUNDING in result.dims:
            _take_in_outside(monthly_view(result), outside, method.model_copy(update={"checks": checks}))
    for variable in variables_of(previous):
        _take_in(result, previous, observed, variable, method)
    if previous.attrs["frequency"] == "daily":
        # A result from before days were filled has gaps that only a full run may fill.
        fills = any(f"{variable}_fill_uncertainty" in previous for variable in variables_of(previous))
        result = complete_days(result, method.model_copy(update={"fill_gaps": fills}), decisions)
    _move_trends(keep_within_bounds(result), previous)
    # Documented changes alter no adjustment, but the analyst's review shows them.
    history = {name: values.variable for name, values in records.data_vars.items() if "change" in values.dims}
    result = result.drop_dims("change", errors="ignore").assign(history)
    for message in waiting:
        warnings.warn(message, HomogWarning, stacklevel=2)
    return result.assign_attrs(records.attrs, waiting=json.dumps(waiting))


def _fitted_to(previous: xr.Dataset, records: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The records of the result's stations from its first date on, and what there is to say of the rest."""
    names, frequency = variables_of(previous), previous.attrs["frequency"]
    if (records.attrs["frequency"], set(variables_of(records))) != (frequency, set(names)):
        raise HomogError(
            f"The source now holds {records.attrs['frequency']} {', '.join(variables_of(records))}, and the last result"
            f" {frequency} {', '.join(names)}. Use `homog run`."
        )
    ids, first = previous["station_id"].values, previous["time"].values[0]
    unit = "datetime64[D]" if frequency == "daily" else "datetime64[M]"
    last = max(records["time"].values[-1], previous["time"].values[-1]).astype(unit)
    time = np.arange(first.astype(unit), last + 1).astype("datetime64[s]")
    fitted = xr.Dataset(coords=previous[names[0]].drop_vars("time").coords).assign_coords(time=time)
    for name in (variable + suffix for variable in names for suffix in ("", "_flag")):
        fitted[name] = ("station", "time"), spread_on(records[name], ids, time), records[name].attrs
    if "change" in records.dims:
        history = records.isel(change=pd.Index(records["change_station_id"].values).isin(ids))
        fitted.update({name: values.variable for name, values in history.data_vars.items() if "change" in values.dims})

    waiting = []
    known = pd.Index(records["station_id"].values).isin(ids)
    if new := list(records["station_id"].values[~known]):
        waiting.append(f"New stations wait for the next full run: {shortened(new, 20)}.")
    early = records.isel(station=known, time=records["time"].values < first)
    if count := sum(int(early[name].count()) for name in names):
        waiting.append(f"Values from before {first.astype(unit)} wait for the next full run: {count:,}.")
    return fitted.assign_attrs(records.attrs, variables=previous.attrs["variables"]), waiting


def _as_observed(records: xr.Dataset, method: Method, decisions: Sequence[Decision]) -> xr.Dataset:
    """A full run's checks, exclusions and months, without its search for breaks: no record is long enough for that."""
    idle = {"min_months": 10**6, "ensemble": 0, "fill_gaps": False, "daily_adjustment": "mean"}
    checks_only = method.model_copy(update=idle)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HomogWarning)
        return homogenize(records, method=checks_only, decisions=decisions)


def _lengthened(previous: xr.Dataset, observed: xr.Dataset, decisions: Sequence[Decision]) -> xr.Dataset:
    """A copy with room for the new dates, which have no values yet and the adjustments of the latest segment."""
    axes = {dim: observed[dim].values for dim in ("time", "month") if dim in previous.dims}
    result = previous.drop_dims(list(axes)).assign_coords(axes)
    for name, old in previous.data_vars.items():
        if (dim := old.dims[-1] if old.dims else None) in axes:
            values = blank((*old.shape[:-1], result.sizes[dim]), old.dtype)
            values[..., : old.shape[-1]] = old.values
            result[name] = old.dims, values, old.attrs
    for name, new in observed.data_vars.items():
        if name not in result and set(new.dims) & set(axes):  # what a later homog says of each value
            result[name] = new.dims, blank(new.shape, new.dtype), new.attrs

    monthly, months = monthly_view(result), monthly_view(previous).sizes["time"]
    for variable in variables_of(result):
        _continue_latest_segment(monthly, variable, months, decisions)
        if SURROUNDING in monthly.dims:
            surroundings_of(monthly)[f"{variable}_adjustment"].values[:, months:] = is_multiplicative(monthly, variable)
        if "month" in axes:
            new_days = slice(previous.sizes["time"], None)
            by_month = monthly[f"{variable}_adjustment"].values
            result[f"{variable}_adjustment"].values[:, new_days] = by_month[:, _month_of_day(result)[new_days]]
    return result


def _continue_latest_segment(monthly: xr.Dataset, variable: str, known: int, decisions: Sequence[Decision]) -> None:
    """It is left as observed, unless an analyst chose another period: then its last year's adjustments repeat."""
    adjustment, uncertainty = (monthly[variable + suffix].values for suffix in _FROZEN)
    adjustment[:, known:] = is_multiplicative(monthly, variable)
    uncertainty[:, known:] = uncertainty[:, known - 1 : known] * 0  # NaN for a station that was not tested
    rebased = {d.station for d in decisions if d.action == "adjust_to" and d.variable in (None, variable)}
    breaks, time = break_table(monthly, variable), monthly["time"].values
    for row in np.flatnonzero(pd.Index(monthly["station_id"].values).isin(rebased)):
        dates = breaks["time"][breaks["station_id"] == monthly["station_id"].values[row]].to_numpy()
        a_year_ago = known - 12 + np.arange(len(time) - known) % 12
        like = np.where(a_year_ago >= np.searchsorted(time, dates).max(initial=0), a_year_ago, known - 1)
        adjustment[row, known:], uncertainty[row, known:] = adjustment[row, like], uncertainty[row, like]


def _month_of_day(result: xr.Dataset) -> np.ndarray:
    return np.searchsorted(result["month"].values, result["time"].values, side="right") - 1


def _take_in(result: xr.Dataset, previous: xr.Dataset, observed: xr.Dataset, variable: str, method: Method) -> None:
    monthly, daily = monthly_view(result), "month" in result.dims
    arrived = revised(result, observed, variable)
    if (check := f"{variable}_check") in observed and check in previous:
        # A late minimum can show that the maximum beside it is wrong.
        arrived |= (observed[check].values == Check.ORDER) & (result[check].values == Check.NONE)
    months = arrived
    if daily:
        month_of_day = _month_of_day(result)
        months = np.logical_or.reduceat(arrived, np.unique(month_of_day, return_index=True)[1], axis=1)
    _replace(monthly, monthly_view(observed), variable, months)
    outlier = outliers_among(monthly, variable, months) if method.screen_outliers else np.zeros_like(months)
    _set_aside(monthly, variable, outlier)
    if daily:
        # A day's checks and flags depend on the rest of its month, so its whole month is taken in.
        _replace(result, observed, variable, months[:, month_of_day])
        _set_aside(result, variable, outlier[:, month_of_day] & np.isfinite(result[f"{variable}_raw"].values))


def _take_in_outside(monthly: xr.Dataset, records: xr.Dataset, method: Method) -> None:
    """The new months of the surroundings, against which the network's are checked. One that is gone keeps its own."""
    outside, stations = surroundings_of(monthly), monthly.sizes["station"]
    ids = outside["station_id"].values
    records = records.assign_coords(station_id=("station", renamed(records["station_id"].values, monthly)))
    known = np.isin(records["station_id"].values, ids)
    if not known.any():
        return
    records = on_months_of(monthly, records.isel(station=known), method)
    for name in variables_of(records):
        raw, flag = (spread_on(records[name + end], ids, monthly["time"].values) for end in ("", "_flag"))
        series = {name: np.where(flag & int(UNUSABLE), np.nan, raw), f"{name}_raw": raw, f"{name}_flag": flag}
        observed = xr.Dataset({key: (GRID, values) for key, values in series.items()}, attrs={"variables": name})
        arrived = revised(outside, observed, name) & np.isin(ids, records["station_id"].values)[:, None]
        _replace(outside, observed, name, arrived)
        if method.screen_outliers:
            _set_aside(
                outside, name, outliers_among(monthly, name, np.pad(arrived, ((stations, 0), (0, 0))))[stations:]
            )


def _replace(result: xr.Dataset, observed: xr.Dataset, variable: str, where: np.ndarray) -> None:
    """Put the observed values in these places, each with the adjustment that is there, and all that is said of them."""
    values, raw, adjustment, flag = (result[variable + end].values for end in ("", "_raw", "_adjustment", "_flag"))
    apply, undo = (np.multiply, np.divide) if is_multiplicative(result, variable) else (np.add, np.subtract)
    new_raw, new = observed[f"{variable}_raw"].values, observed[variable].values
    filled = flag & int(Flag.FILLED) != 0
    # An estimate stays until a usable value comes, and so does a day's share of a total.
    estimated = filled & (np.isnan(new) | (flag & int(Flag.ACCUMULATED) != 0))
    where = where & ~(estimated & ~revised(result, observed, variable))
    # A day whose month was taken in keeps its value to the last bit, if it has not changed itself.
    to_adjust = where & ~((raw == new_raw) & ~filled & np.isfinite(values) & np.isfinite(new))
    if f"{variable}_ensemble" in result:
        measured = np.where(filled, np.nan, values)
        for member in result[f"{variable}_ensemble"].values:
            with np.errstate(invalid="ignore", divide="ignore"):
                offset = pd.DataFrame(undo(member, measured)).bfill(axis=1).fillna(apply.identity).to_numpy()
            member[to_adjust] = apply(apply(new, adjustment), offset)[to_adjust]
    values[to_adjust] = apply(new[to_adjust], adjustment[to_adjust])
    flag[where] = observed[f"{variable}_flag"].values[where]
    _flag_provisional(result, variable, where & np.isfinite(new_raw))
    for name in _said_of_each_value(observed, variable):
        result[name].values[where] = observed[name].values[where]


def _flag_provisional(result: xr.Dataset, variable: str, where: np.ndarray) -> None:
    """What follows a provisional break stays provisional until its station is redone."""
    if "breakpoint" not in result.dims:  # the surroundings keep no list of breaks
        return
    breaks = break_table(result, variable)
    if "provisional" in breaks:
        breaks = breaks[breaks["provisional"] == 1]
        for row, date in zip(station_positions(result, list(breaks["station_id"])), breaks["time"], strict=True):
            result[f"{variable}_flag"].values[row, where[row] & (result["time"].values >= date)] |= int(
                Flag.PROVISIONAL
            )


def _said_of_each_value(observed: xr.Dataset, variable: str) -> list[str]:
    """The raw values, and whatever else the checks add."""
    done = [variable + suffix for suffix in ("", "_flag", *_FROZEN)]
    longest_first = sorted(variables_of(observed), key=len, reverse=True)
    return [
        name
        for name in map(str, observed.data_vars)
        if observed[name].dims == observed[variable].dims
        and name not in (*done, *longest_first)
        and next((owner for owner in longest_first if name.startswith(f"{owner}_")), None) == variable
    ]


def _set_aside(result: xr.Dataset, variable: str, outlier: np.ndarray) -> None:
    result[f"{variable}_flag"].values[outlier] |= int(Flag.OUTLIER)
    for name in {variable, f"{variable}_ensemble"} & set(result.data_vars):
        result[name].values[..., outlier] = np.nan


def _move_trends(result: xr.Dataset, previous: xr.Dataset) -> None:
    """The network's trend over the longer period. Its interval keeps its width."""
    monthly = monthly_view(result)
    for variable in variables_of(result):
        measured = monthly[f"{variable}_flag"].values & int(UNUSABLE | Flag.FILLED) == 0
        slopes = []
        for name in (variable, f"{variable}_raw"):
            series = monthly[name].copy(data=np.where(measured, monthly[name].values, np.nan))
            mean = network_mean(series, is_multiplicative(result, variable)).dropna("year")
            slopes.append(100 * np.polyfit(mean["year"], mean, 1)[0] if mean.size > 1 else np.nan)
        shift = slopes[0] - float(previous[f"{variable}_trend"])
        for end in ("", "_lower", "_upper"):
            result[f"{variable}_trend{end}"] = previous[f"{variable}_trend{end}"] + shift
        result[f"{variable}_trend_raw"] = np.nan if np.isnan(shift) else slopes[1]
