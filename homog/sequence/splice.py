"""Put stations and variables into a Dataset, and reorder it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from homog.blocks import is_lazy, take_stations, with_rows
from homog.schema import break_table, owner_of, padded, station_positions, variables_of, with_breaks, with_variables


def combined(records: xr.Dataset, parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """One result from those of several variables, with the records' documented changes and attributes."""
    result = records.drop_vars([name for name in records.data_vars if "change" not in records[name].dims])
    for part in parts:
        result = with_variables(result, part.drop_dims(["breakpoint", "pair"], errors="ignore"))
    if pairs := [_table(part, "pair") for part in parts if "pair" in part.dims]:
        result = result.assign(xr.concat(pairs, "pair"))
    return with_breaks(result, pd.concat([break_table(part) for part in parts]))


def spliced(whole: xr.Dataset, part: xr.Dataset, names: Sequence[str] | None = None) -> xr.Dataset:
    """`whole` with the stations of `part` in place of its own: in these variables, or in all that the part has."""
    ids = list(part["station_id"].values)
    rows = station_positions(whole, ids)
    part = part if (np.diff(rows) > 0).all() else part.isel(station=np.argsort(rows))
    rows = np.sort(rows)
    whole, part = padded(whole, part), padded(part, whole)
    names = variables_of(part) if names is None else names
    for key, new in part.variables.items():
        if "station" in new.dims and owner_of(str(key), variables_of(whole)) in (None, *names):
            whole[key] = _with_rows(whole.variables.get(key), rows, new, whole.sizes["station"])
    if "breakpoint" in whole.dims:
        whole = _with_table(whole, part, "breakpoint", "break", names)
        whole = _with_table(with_breaks(whole, break_table(whole)), part, "pair", "pair", names)
    return _with_table(whole, part, "change", "change", names)


def reordered(result: xr.Dataset, order: np.ndarray) -> xr.Dataset:
    """With its stations in this order, and their neighbours' positions to match."""
    position = np.r_[np.argsort(order), -1].astype(np.int32)  # the last stands for none
    result = take_stations(result, order)
    for key in map(str, result.data_vars):
        if key.endswith("_neighbour") and "neighbour" in result[key].dims:
            old = result[key].values
            result[key] = result[key].copy(data=np.where(old < len(order), position[old.clip(max=len(order))], old))
    return result


def _with_rows(old: xr.Variable | None, rows: np.ndarray, new: xr.Variable, stations: int) -> xr.Variable:
    """A variable that is new, as in a result of an earlier version, is blank at the other stations."""
    new = new.transpose("station", ...)
    if old is None:
        blank = np.full((stations, *new.shape[1:]), np.nan if new.dtype.kind == "f" else 0, new.dtype)
        old = xr.Variable(new.dims, blank, new.attrs)
    by_station = old.transpose("station", ...)
    values = with_rows(by_station.data, rows, new.data if is_lazy(new.data) else new.values)
    return by_station.copy(deep=False, data=values).transpose(*old.dims)


def _table(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    return xr.Dataset({key: one.variable for key, one in dataset.data_vars.items() if dim in one.dims})


def _with_table(whole: xr.Dataset, part: xr.Dataset, dim: str, prefix: str, names: Sequence[str]) -> xr.Dataset:
    tables = []
    for table, is_part in ((_table(whole, dim), False), (_table(part, dim), True)):
        if table:
            renewed = pd.Index(table[f"{prefix}_station_id"].values).isin(part["station_id"].values)
            if f"{prefix}_variable" in table:
                renewed &= np.isin(table[f"{prefix}_variable"].values, names)
            tables.append(table.isel({dim: renewed == is_part}))
    if not tables:
        return whole
    table = xr.concat(tables, dim)
    if dim == "change":
        table = table.isel(change=np.argsort(table["change_station_id"].values, kind="stable"))
    return whole.drop_dims(dim, errors="ignore").assign(table)
