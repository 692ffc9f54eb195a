"""Check a caller's Dataset, and bring it into the form of records."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from homog.blocks import is_lazy, take
from homog.errors import HomogError, suggestion
from homog.schema import GRID, make_records, variables_of
from homog.variables import BASIC_VARIABLES, DECLARATIONS

_STATION_COORDS = ("station_name", "lat", "lon", "elevation", "reference_only", "successor")


def checked_records(dataset: xr.Dataset, variable: str | Sequence[str] | None = None, lazy: bool = False) -> xr.Dataset:
    """The chosen variables, in memory unless `lazy`, with stations sorted by id so that their order cannot matter."""
    if not isinstance(dataset, xr.Dataset):
        raise HomogError(
            f"Expected records from homog.read, but got a {type(dataset).__name__}. Pass it to homog.read."
        )
    label = "station_id" if "station_id" in dataset.variables else "station"
    if label not in dataset.variables or not all(dataset.sizes.get(dim) for dim in GRID):
        raise HomogError(f"Expected records on (station, time) with a station_id, but got {dict(dataset.sizes)}.")
    names = _chosen(dataset, variable)
    ids = np.array([str(station) for station in dataset[label].values], dtype=object)
    if len(twice := ids[pd.Index(ids).duplicated()]):
        raise HomogError(f"Station {twice[0]!r} occurs twice in the records.")
    order = np.argsort(ids) if (ids[1:] < ids[:-1]).any() else slice(None)
    ids, (frequency, time) = ids[order], _time_axis(dataset)

    def on_grid(name: str, dtype: type) -> np.ndarray:
        series = dataset[name].transpose(*GRID)
        if not lazy:
            return series.values[order]
        array = (series.data if is_lazy(series.data) else series.chunk({"station": "auto"}).data).astype(dtype)
        return array if isinstance(order, slice) else take({name: array}, order)[name]

    stations: dict[str, Any] = {
        key: np.broadcast_to(dataset[key], ids.shape)[order] for key in _STATION_COORDS if key in dataset.variables
    }
    records = make_records(ids, time, {}, frequency=frequency, **stations)
    for name in names:
        flags = {name: on_grid(f"{name}_flag", np.int16)} if f"{name}_flag" in dataset else None
        declared = {key: dataset[name].attrs[key] for key in ("kind", "units") if key in dataset[name].attrs}
        records.update(
            make_records(ids, time, {name: on_grid(name, np.float32)}, flags=flags, **declared).reset_coords(drop=True)
        )
        records[name].attrs |= {key: value for key, value in dataset[name].attrs.items() if key in DECLARATIONS}
    records.update({name: values.variable for name, values in dataset.data_vars.items() if values.dims == ("change",)})
    return records.assign_attrs(dataset.attrs, variables=" ".join(names), frequency=frequency)


def _chosen(dataset: xr.Dataset, variable: str | Sequence[str] | None) -> list[str]:
    known = variables_of(dataset) if "variables" in dataset.attrs else list(BASIC_VARIABLES)
    names = [name for name in known if name in dataset] if variable is None else variable
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    offered = [str(name) for name, values in dataset.data_vars.items() if set(values.dims) == set(GRID)]
    for name in names:
        if name not in offered:
            raise HomogError(f"The records have no variable {name!r} on (station, time).{suggestion(name, offered)}")
    if not names:
        raise HomogError(f"Name the variable to homogenize; the records hold {', '.join(offered) or 'none'}.")
    return names


def _time_axis(dataset: xr.Dataset) -> tuple:
    time = dataset["time"].values
    if time.dtype.kind == "M":
        for frequency, unit in (("monthly", "M"), ("daily", "D"), ("annual", "Y")):
            steps = time.astype(f"datetime64[{unit}]")
            if (np.diff(steps).astype(np.int64) == 1).all() and (
                len(time) > 2 or dataset.attrs.get("frequency", frequency) == frequency
            ):
                return frequency, steps
    raise HomogError("The records' time axis must hold consecutive years, months or days, with gaps as NaN.")
