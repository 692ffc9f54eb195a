"""How a result keeps its surroundings: on a dimension of their own, so that nothing mistakes them for its stations."""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.blocks import loaded
from homog.schema import SURROUNDING, Origin, break_table, with_breaks

PREFIX = f"{SURROUNDING}_"


def set_apart(whole: xr.Dataset) -> xr.Dataset:
    """The network's monthly result, from that of all series. A neighbour's position stays what it was."""
    if "origin" not in whole.coords:
        return whole
    own = whole["origin"].values == Origin.NETWORK
    if own.all():
        return whole.drop_vars("origin")
    whole = loaded(whole)  # a network that needs surroundings is small
    ids, breaks = whole["station_id"].values[own], break_table(whole)
    result = with_breaks(whole.isel(station=own).drop_vars("origin"), breaks[breaks["station_id"].isin(ids)])
    if "change" in result.dims:
        result = result.isel(change=np.isin(result["change_station_id"].values, ids))
        result = result if result.sizes["change"] else result.drop_dims("change")
    outside = {
        f"{PREFIX}{name}": ((SURROUNDING, *variable.dims[1:]), variable.values[~own], _plain(whole[name]))
        for name, variable in whole.variables.items()
        if variable.dims[:1] == ("station",)
    }
    return result.assign(outside)


def surroundings_of(monthly: xr.Dataset) -> xr.Dataset:
    """The surroundings alone, under the names of a result. They share their arrays with it."""
    variables = {
        str(name).removeprefix(PREFIX): (("station", *variable.dims[1:]), variable.values, variable.attrs)
        for name, variable in monthly.variables.items()
        if SURROUNDING in variable.dims
    }
    coords = [name for name in variables if name in monthly.coords or name == "origin"]
    return xr.Dataset(variables, {"time": monthly["time"].values}, monthly.attrs).set_coords(coords)


def with_surroundings(monthly: xr.Dataset) -> xr.Dataset:
    """A monthly result with its surroundings after its stations, where the positions of neighbours expect them."""
    if SURROUNDING not in monthly.dims:
        return monthly
    outside = surroundings_of(monthly)
    own = monthly.assign_coords(origin=("station", np.zeros(monthly.sizes["station"], np.int8)))
    joined = {
        name: xr.Variable.concat([own.variables[name], variable], "station")
        for name, variable in outside.variables.items()
        if "station" in variable.dims and name in own.variables
    }
    return own.drop_dims(["station", SURROUNDING]).assign(joined).set_coords(list(outside.coords))


def _plain(series: xr.DataArray) -> dict[str, object]:
    """Its attributes, without those by which a file would take it for the stations' own."""
    return {key: series.attrs[key] for key in ("units", "kind") if key in series.attrs and series.ndim > 1}
