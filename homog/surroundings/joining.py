"""Put the surroundings beside a network's monthly records."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.annual import is_annual
from homog.blocks import loaded
from homog.days import monthly_records
from homog.errors import HomogError, shortened
from homog.network.intake import checked_records
from homog.options import Decision, Method
from homog.quality import check_records
from homog.schema import GRID, Origin, station_positions, variables_of
from homog.surroundings.choice import distances_km, nearest_stations
from homog.surroundings.copies import copies_among

RENAMED = " (surroundings)"  # after an id that the network uses for another station


class Surrounded(NamedTuple):
    records: xr.Dataset  # the network's stations first; the coordinate `origin` tells them from the others
    notes: list[str]


def surrounded(
    network: xr.Dataset,
    surroundings: xr.Dataset | None,
    grid: xr.Dataset | None,
    method: Method,
    decisions: Sequence[Decision],
) -> Surrounded:
    """The network's monthly records with the nearest useful ones of `surroundings`, and with a grid's series."""
    named = [one.station for one in decisions] + [one.neighbour for one in decisions if one.neighbour]
    if surroundings is None and grid is None:
        station_positions(network, named)
        return Surrounded(network, [])
    network = loaded(network)  # one that needs surroundings is small
    station_positions(network, [decision.station for decision in decisions])
    outside: dict[Origin, xr.Dataset] = {}
    notes: list[str] = []
    if surroundings is not None:
        outside[Origin.SURROUNDINGS], notes = _useful(network, surroundings, method)
        offered = set(surroundings["station_id"].values)
        named = [station for station in named if station not in offered]  # one that was not chosen may be barred too
    if grid is not None:
        if "station_id" not in grid.coords:
            raise HomogError("reference_grid takes the path of the grid's file, of which only a few cells are read.")
        outside[Origin.GRID] = _cut_to(network, grid)
        notes += [f"The grid has no {name}." for name in variables_of(network) if name not in grid]
    records = _joined(network, outside)
    station_positions(records, named)
    return Surrounded(records, notes)


def on_months_of(network: xr.Dataset, others: xr.Dataset, method: Method) -> xr.Dataset:
    """Checked monthly records of the variables that the network has too, over its period."""
    others = check_records(checked_records(others, _shared_variables(network, others)), method)
    return _cut_to(network, monthly_records(others, method) if others.attrs["frequency"] == "daily" else others)


def renamed(ids: np.ndarray, network: xr.Dataset) -> np.ndarray:
    taken = set(network["station_id"].values)
    return np.array([station + RENAMED * (station in taken) for station in ids], object)


def _useful(network: xr.Dataset, surroundings: xr.Dataset, method: Method) -> tuple[xr.Dataset, list[str]]:
    others = checked_records(surroundings, _shared_variables(network, surroundings))
    names, ids, lat, lon = variables_of(others), *(others[name].values for name in ("station_id", "lat", "lon"))
    if np.isnan(lat + lon).all():
        raise HomogError("The surroundings have no positions. Give their station list (--surroundings-stations).")
    notes = [f"The surroundings have no {name}." for name in variables_of(network) if name not in names]
    if len(lost := ids[np.isnan(lat + lon)]):
        notes.append(f"Left out of the surroundings, for want of a position: {shortened(list(lost), 5)}.")

    # The checks cost too much for a whole archive, so the choice comes first.
    near = distances_km(network, lat, lon).min(axis=0) <= method.max_distance_km
    others = others.isel(station=near)
    if near.any():
        months = monthly_records(others, method) if others.attrs["frequency"] == "daily" else others
        others = others.isel(station=nearest_stations(network, _cut_to(network, months), method.max_distance_km))
    if not others.sizes["station"]:
        raise HomogError(
            f"None of the surroundings' {len(ids):,} stations lies within {method.max_distance_km:g} km of a station"
            " of the network and reports in its period. Check the positions of both."
        )
    others = on_months_of(network, others, method)
    copies, ids = copies_among(others, network), others["station_id"].values
    if copies:
        pairs = shortened([f"{ids[row]} (of {original})" for row, original in sorted(copies.items())], 30)
        notes.append(f"Left out of the surroundings, as copies of the network's own stations: {pairs}.")
    return others.drop_isel(station=list(copies)), notes


def _shared_variables(network: xr.Dataset, others: xr.Dataset) -> list[str]:
    if not isinstance(others, xr.Dataset):
        raise HomogError(f"The surroundings must be records from homog.read, but are a {type(others).__name__}.")
    if is_annual(network) or is_annual(others):
        raise HomogError("Annual records neither take surroundings nor serve as such. Add the stations to the network.")
    names = [name for name in variables_of(network) if name in others]
    if not names:
        raise HomogError(f"The surroundings have no {' or '.join(variables_of(network))}.")
    for name in names:
        ours, theirs = network[name].attrs["units"], others[name].attrs.get("units", "1")
        if "1" not in (ours, theirs) and ours != theirs:
            raise HomogError(f"The network's {name} is in {ours}, and that of the surroundings in {theirs}.")
    return names


def _cut_to(network: xr.Dataset, monthly: xr.Dataset) -> xr.Dataset:
    unflagged = {name: 0 for name, series in monthly.data_vars.items() if series.dtype.kind == "i"}
    return monthly.reindex(time=network["time"].values, fill_value=unflagged)


def _joined(network: xr.Dataset, outside: dict[Origin, xr.Dataset]) -> xr.Dataset:
    parts = {Origin.NETWORK: network} | {origin: part for origin, part in outside.items() if part.sizes["station"]}
    if len(parts) == 1:
        return network
    for origin in list(parts)[1:]:
        ids = [name for name in ("station_id", "change_station_id") if name in parts[origin].variables]
        new = {name: (parts[origin][name].dims, renamed(parts[origin][name].values, network)) for name in ids}
        parts[origin] = parts[origin].assign(new)

    def stacked(name: str, blank: np.generic | None = None) -> np.ndarray:
        sizes = {origin: (part.sizes["station"], part.sizes["time"]) for origin, part in parts.items()}
        return np.concatenate([p[name].values if name in p else np.full(sizes[o], blank) for o, p in parts.items()])

    coords = {name: ("station", stacked(str(name))) for name in network.coords if network[name].dims == ("station",)}
    origins = np.repeat(np.array(list(parts), np.int8), [part.sizes["station"] for part in parts.values()])
    records = xr.Dataset(coords={"time": network["time"].values, **coords, "origin": ("station", origins)})
    for name in variables_of(network):
        records[name] = GRID, stacked(name, np.float32(np.nan)), network[name].attrs
        records[f"{name}_flag"] = GRID, stacked(f"{name}_flag", np.int16(0))
    histories = [part for part in parts.values() if "change" in part.dims]
    for name in ("change_station_id", "change_time", "change_note") if histories else ():
        records[name] = "change", np.concatenate([part[name].values for part in histories])
    inputs = [
        file | ({"role": origin.name.lower()} if origin else {})
        for origin, part in ({Origin.NETWORK: network} | outside).items()
        for file in json.loads(part.attrs.get("inputs", "[]"))
    ]
    return records.assign_attrs(network.attrs, inputs=json.dumps(inputs))
