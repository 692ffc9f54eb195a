"""Redo a few stations of a result against their neighbours as last adjusted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from homog.annual import is_annual
from homog.errors import HomogError
from homog.network.geometry import on_sphere
from homog.network.references.copies import find_copies
from homog.network.result import widened, with_breaks, without
from homog.network.trends import network_trend
from homog.schema import (
    UNUSABLE,
    Flag,
    Status,
    break_table,
    is_multiplicative,
    monthly_view,
    station_positions,
    variables_of,
)

NEAREST = 16  # stations offered beside the former neighbours, in case the record or its position has changed


def on_axis_of(previous: xr.Dataset, records: xr.Dataset, station_ids: Sequence[str]) -> tuple[xr.Dataset, list[str]]:
    """These stations' records over the period of `previous`, which the others must keep; and warnings of the rest."""
    if not station_ids:
        raise HomogError("Name at least one station to reprocess.")
    for key, ours, theirs in (
        ("frequency", records.attrs["frequency"], previous.attrs["frequency"]),
        ("variables", sorted(variables_of(records)), sorted(variables_of(previous))),
    ):
        if ours != theirs:
            raise HomogError(f"The records ({ours}) and the last result ({theirs}) differ in {key}. Run the network.")
    records, names = records.isel(station=station_positions(records, station_ids)), variables_of(records)
    unflagged = {name: 0 for name, series in records.data_vars.items() if series.dtype.kind == "i"}
    cut = records.reindex(time=previous["time"].values, fill_value=unflagged)
    lost = sum(int(records[name].count() - cut[name].count()) for name in names)
    message = f"{lost:,} values lie outside the period of the last result, and wait for the next full run."
    return cut, [message] if lost else []


def among_neighbours(fresh: xr.Dataset, previous: xr.Dataset, variable: str) -> xr.Dataset:
    """Monthly records of the fresh stations, and of those around them as references with their adjusted values."""
    rows = station_positions(previous, list(fresh["station_id"].values))
    serves = previous[f"{variable}_status"].values <= Status.REFERENCE_ONLY
    serves[rows] = False
    pool = np.flatnonzero(serves)
    points = on_sphere(previous["lat"].values[pool], previous["lon"].values[pool])
    nearest = [
        pool[np.argsort(((points - point) ** 2).sum(1), kind="stable")[:NEAREST]]
        for point in on_sphere(fresh["lat"].values, fresh["lon"].values)
    ]
    around = np.intersect1d(np.concatenate([*nearest, *previous[f"{variable}_neighbour"].values[rows]]), pool)
    names = [variable, f"{variable}_flag"]
    near = previous[names].isel(station=around).load()
    if "origin" in near.coords:
        fresh = fresh.assign_coords(origin=("station", np.zeros(len(rows), np.int8)))
    near[variable] = near[variable].where(near[names[1]] & int(Flag.FILLED) == 0)
    near[variable] = near[variable].where(~_shared_months(fresh, previous, around, variable))
    near["reference_only"] = near["reference_only"].copy(data=np.ones(len(around), np.int8))
    both = xr.concat([fresh[names], near], "station", coords="minimal", compat="override", join="exact")
    both = both.isel(station=np.argsort(both["station_id"].values))
    return both.assign(_changes(fresh)).assign_attrs(fresh.attrs, variables=variable)


def _shared_months(fresh: xr.Dataset, previous: xr.Dataset, around: np.ndarray, variable: str) -> np.ndarray:
    """Those in which a neighbour copies a fresh station or another neighbour. Its adjusted values would not show it."""
    theirs = previous[f"{variable}_raw"].isel(station=around).values
    excluded = previous[f"{variable}_flag"].isel(station=around).values & int(Flag.EXCLUDED_BY_ANALYST) != 0
    raw = np.concatenate([fresh[variable].values, np.where(excluded, np.nan, theirs)])
    repeats = 12 if is_annual(previous) else 1
    raw = raw[:, ::repeats]
    shared = np.zeros(raw.shape, bool)
    for copy in find_copies(raw.__getitem__, np.arange(len(raw)), raw.shape[1], is_multiplicative(previous, variable)):
        for start, stop in copy.spans:
            shared[copy.row, start:stop] = True
    return np.repeat(shared[fresh.sizes["station"] :], repeats, axis=1)


def only(part: xr.Dataset, station_ids: Sequence[str], previous: xr.Dataset, variable: str) -> xr.Dataset:
    """These stations of a small network's result, with neighbours as positions in `previous`.

    The neighbours were taken as right, so the error that they share is added from their intervals in `previous`.
    """
    places = np.r_[station_positions(previous, list(part["station_id"].values)), -1].astype(np.int32)
    part, lists = part.isel(station=station_positions(part, station_ids)), f"{variable}_neighbour"
    neighbour, name = places[part[lists].values], f"{variable}_adjustment_uncertainty"
    needed, rank = np.unique(neighbour.clip(0), return_inverse=True)
    theirs = np.nan_to_num(previous[name].isel(station=needed).values)[rank] ** 2
    share = np.nan_to_num(previous.get(f"{variable}_shared_error", np.nan), nan=0.5)  # format 1 does not record it
    shared = share * np.einsum("sn,snt->st", np.nan_to_num(part[f"{lists}_weight"].values), theirs)
    return part.assign(
        {lists: part[lists].copy(data=neighbour), name: np.hypot(part[name], np.sqrt(shared, dtype="f4"))}
    )


def splice(previous: xr.Dataset, redone: xr.Dataset) -> xr.Dataset:
    """`previous` with the stations of `redone` replaced. Its trends are yet to be updated."""
    if (ours := redone.sizes.get("member", 0)) != (theirs := previous.sizes.get("member", 0)):
        raise HomogError(f"The method's ensemble ({ours}) is not the last result's ({theirs}). Run the network.")
    if (ours := redone.sizes["lag"]) != (theirs := previous.sizes["lag"]):
        raise HomogError(f"The method's ar_order ({ours}) is not the last result's ({theirs}). Run the network.")
    ids = list(redone["station_id"].values)
    rows, width = station_positions(previous, ids), max(previous.sizes["neighbour"], redone.sizes["neighbour"])
    result, redone = widened(previous, width), widened(redone, width)
    for name, old in list(result.variables.items()):
        if "station" in old.dims and name in redone.variables:
            new = old.copy(data=np.array(old.values))
            new[{"station": rows}] = redone.variables[name]
            result[name] = new

    kept = break_table(previous)
    result = with_breaks(result, pd.concat([kept[~kept["station_id"].isin(ids)], break_table(redone)]))
    changes = [
        table.isel(change=np.isin(table["change_station_id"].values, ids) == wanted)
        for table, wanted in ((_changes(previous), False), (_changes(redone), True))
        if table
    ]
    if changes:
        result = result.drop_dims("change", errors="ignore").assign(xr.concat(changes, "change"))
    return result


def _changes(dataset: xr.Dataset) -> xr.Dataset:
    return xr.Dataset({name: values.variable for name, values in dataset.data_vars.items() if "change" in values.dims})


def update_trends(result: xr.Dataset) -> None:
    monthly = monthly_view(result)
    for name in variables_of(result):
        multiplicative = is_multiplicative(result, name)
        measured = without(monthly[name], monthly[f"{name}_flag"].data, Flag.FILLED)
        shift = network_trend(measured, multiplicative).slope - float(result[f"{name}_trend"])
        for end in ("", "_lower", "_upper"):
            result[f"{name}_trend{end}"] = result[f"{name}_trend{end}"] + shift
        usable = without(monthly[f"{name}_raw"], monthly[f"{name}_flag"].data, UNUSABLE)
        result[f"{name}_trend_raw"] = network_trend(usable, multiplicative).slope
