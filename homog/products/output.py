"""A product as a Dataset, as a table, and as a file with its provenance."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from homog.annual import is_annual
from homog.archive.files import atomic_path
from homog.archive.result.provenance import JSON_PARTS
from homog.archive.result.tables import write_table
from homog.archive.result.time_first import derived_attributes, write_time_first
from homog.errors import HomogError
from homog.products.data import is_result
from homog.variables import Variable

NETCDF, CSV = (".nc", ".nc4"), ".csv"
_STATIONS = ("station_id", "station_name", "lat", "lon", "elevation")
_DECIMALS = 4
_IN_ITS_UNITS = {
    "": "{}",
    "_raw": "{}, before homogenization",
    "_lower": "lower end of the 90% interval of the {}",
    "_upper": "upper end of the 90% interval of the {}",
    "_weather_margin": "half the 90% interval that the weather alone gives the {}",
    "_adjustment_margin": "half the 90% interval that the adjustments alone give the {}",
}
_NUMBERS = {
    "_years": "number of years in the {}",
    "_first_year": "first year in the {}",
    "_last_year": "last year in the {}",
    "_stations": "number of stations in the {}",
    "_filled": "share of estimated values in the {}",
}


class Figures(NamedTuple):
    """One variable or index: its arrays by the endings of their names, and the attributes of the first."""

    parts: Mapping[str, np.ndarray]
    attrs: Mapping[str, Any]


def about(known: Variable, long_name: str, *, change: bool = False) -> dict[str, Any]:
    """The attributes of a figure that is a value of this variable, or a `change` in it."""
    if change:
        return {"long_name": long_name, "units": "percent" if known.kind == "multiplicative" else known.units}
    standard = {"standard_name": known.standard_name} if known.standard_name else {}
    return {"long_name": long_name, "units": known.units, "units_metadata": "temperature: on_scale", **standard}


def product(
    data: xr.Dataset,
    figures: Mapping[str, Figures],
    axes: Mapping[str, ArrayLike],
    title: str,
    settings: Mapping[str, Any],
    *,
    network: bool = False,
) -> xr.Dataset:
    """The arrays are on the stations and then `axes`; the network's have one station, which is dropped."""
    found = xr.Dataset(coords=dict(axes))
    for name, (parts, attrs) in figures.items():
        for end, values in parts.items():
            own = {"units": "1"} if end in _NUMBERS else {k: v for k, v in attrs.items() if not end or "units" in k}
            own["long_name"] = (_IN_ITS_UNITS | _NUMBERS)[end].format(attrs["long_name"])
            found[name + end] = ("station", *axes), values.astype(np.float32), own
    if is_annual(data):  # years say nothing of their months and seasons
        found = found.sel({dim: ["annual"] for dim in ("season", "month") if dim in axes})
    stations = {name: ("station", data[name].values) for name in _STATIONS}
    found = found.isel(station=0) if network else found.assign_coords(stations | {"station": stations["station_id"]})
    origin = "homogenized station records" if is_result(data) else "station records as they were read"
    attrs = derived_attributes(data, title, f"{title}, from {origin}.", {**settings, "network": network})
    return found.assign_attrs(attrs, variables=" ".join(figures))


def to_table(found: xr.Dataset) -> pd.DataFrame:
    """A product as it stands in a CSV file. Years before a series begins, and after it ends, are left out."""
    names, kind = found.attrs["variables"].split(), json.loads(found.attrs["product"])["product"]
    keys = [str(dim) for dim in found[names[0]].dims]
    if kind == "indices":
        ends = "", "_raw", "_lower", "_upper"
        table = _rows(found, {name + end: name + end for end in ends for name in names if name + end in found}, keys)
    else:
        tables = []
        for name in names:
            own = [str(key) for key in found.data_vars if str(key).removeprefix(name) in _NUMBERS | _IN_ITS_UNITS]
            columns = {key.removeprefix(name)[1:] or ("trend" if kind == "trends" else "value"): key for key in own}
            tables.append(_rows(found, columns, keys))
            tables[-1].insert(int("station" in keys), "variable", name)
        table = pd.concat(tables, ignore_index=True)
    return table.sort_values("station", kind="stable", ignore_index=True) if "station" in keys else table


def write_product(found: xr.Dataset, path: str | Path) -> Path:
    """Write CF NetCDF, or CSV with the provenance beside it in NAME.csv-metadata.json, as the name's ending says."""
    path = Path(path)
    check_name(path)
    if path.suffix.lower() in NETCDF:
        return write_time_first(_for_netcdf(found), path)
    table = to_table(found)
    for name, column in table.select_dtypes(float).items():
        table[name] = _written(column.to_numpy(float))
    write_table(table, path)
    described = {"@context": "http://www.w3.org/ns/csvw", "url": quote(path.name), "dc:title": found.attrs["title"]}
    note = {key: json.loads(text) if key in (*JSON_PARTS, "product") else text for key, text in found.attrs.items()}
    note["units"] = {name: found[name].attrs["units"] for name in note.pop("variables").split()}
    with atomic_path(metadata_path(path)) as partial:
        partial.write_text(json.dumps(described | {"notes": [note]}, indent=1) + "\n", encoding="utf-8")
    return path


def metadata_path(path: Path) -> Path:
    return path.with_name(f"{path.name}-metadata.json")


def check_name(path: Path) -> None:
    if path.suffix.lower() not in (*NETCDF, CSV):
        raise HomogError(f"{path}: the output's name must end in .csv or .nc.")


def _rows(found: xr.Dataset, columns: Mapping[str, str], keys: list[str]) -> pd.DataFrame:
    values = {column: found[name].transpose(*keys).values for column, name in columns.items()}
    if "year" in keys:
        known = np.any([np.isfinite(x) for column, x in values.items() if column != "stations"], axis=0)
        kept = (known.cumsum(-1) > 0) & (known[..., ::-1].cumsum(-1) > 0)[..., ::-1]
    else:
        kept = values["years"] > 0
    labels = {key: found[key].values[place] for key, place in zip(keys, np.nonzero(kept), strict=True)}
    return pd.DataFrame(labels | {column: x[kept].astype(float) for column, x in values.items()})


def _written(values: np.ndarray) -> list[str]:
    """Four decimals, or six digits if that is more; no more than six, which is what a float32 holds."""
    return [
        "" if x != x else np.format_float_positional(x + 0.0, 6, fractional=False, trim="-")
        for x in (values.round(_DECIMALS) if np.nanmax(np.abs(values), initial=0) > 0.01 else values).tolist()
    ]


def _for_netcdf(found: xr.Dataset) -> xr.Dataset:
    """CF wants dates for the years, and numbers for the seasons. CDO wants a series for each season."""
    if {"season", "year"} <= set(found.dims):
        by_season = {
            f"{name}_{season}".removesuffix("_annual"): values.sel(season=season, drop=True).assign_attrs(season=season)
            for name, values in found.data_vars.items()
            for season in map(str, found["season"].values)
        }
        found = found.drop_dims("season").assign(by_season)
    for dim in {"season", "month"} & set(map(str, found.dims)):
        numbers = np.arange(1, found.sizes[dim] + 1, dtype=np.int8)
        meanings = " ".join(f"month_{label}" if label.isdigit() else label for label in found[dim].values)
        attrs = {"long_name": "part of the year", "flag_values": numbers, "flag_meanings": meanings}
        found = found.assign_coords({dim: (dim, numbers, attrs)})
    if "year" not in found.dims:
        return found
    years = (found["year"].values - 1970).astype("datetime64[Y]")
    found = found.rename(year="time").assign_coords(time=years.astype("datetime64[s]"))
    return found.assign_attrs(frequency="annual")
