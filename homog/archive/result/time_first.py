"""CF NetCDF with time as the first dimension, which CDO needs: for exports and products. Results are not like this."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from homog._version import __version__
from homog.archive.files import atomic_path
from homog.archive.result.attributes import (
    SHARED,
    Attributes,
    check_variable_name,
    global_attributes,
    variable_attributes,
    with_checked_units,
)
from homog.archive.result.netcdf import PREFIX, TIME, encoded, explaining_failure
from homog.archive.result.provenance import JSON_PARTS, installed_versions, map_text, utc_now, without_credentials
from homog.archive.result.tables import exported
from homog.netcdf_names import netcdf_file

FORMAT_VERSION = 1
_STEPS = {"daily": "D", "monthly": "M", "annual": "Y"}
_INHERITED = ("license", "acknowledgement", "institution", "creator_name", "publisher_name", "result")
_FILL = np.float32(1e20)
_CHUNK = {"time": 366, "station": 128}


def derived_attributes(origin: xr.Dataset, title: str, summary: str, settings: Mapping[str, Any]) -> Attributes:
    """The global attributes of a file that was made from a result or records: theirs, and how it was made."""
    parts = {part: json.loads(origin.attrs[part]) for part in JSON_PARTS if origin.attrs.get(part)}
    parts["product"] = {**settings, "format_version": FORMAT_VERSION, "versions": installed_versions()}
    now = utc_now()
    step = f"{now} {settings['product']} by homog {__version__}"
    return {
        "title": title,
        "summary": summary,
        "date_created": now,
        "history": "\n".join(filter(None, [step, origin.attrs.get("history")])),
        **{key: without_credentials(str(origin.attrs[key])) for key in _INHERITED if key in origin.attrs},
        **{part: json.dumps(map_text(value, without_credentials)) for part, value in parts.items()},
    }


def export_netcdf(
    result: xr.Dataset,
    path: Path,
    variables: Sequence[str],
    *,
    raw: bool = False,
    decimals: int | None = None,
    flags: bool = False,
    uncertainty: bool = False,
) -> None:
    """Only the series that are asked for, since CDO would average the flags and adjustments too."""
    described, general = (
        variable_attributes(result),
        global_attributes(result.assign_attrs(variables=" ".join(variables))),
    )
    series = xr.concat(list(exported(result, variables, raw=raw, flags=flags, uncertainty=uncertainty)), "station")
    for name in variables:
        own = described[f"{name}_raw" if raw else name]
        series[name] = (
            series[name].astype(float).round(decimals).astype(np.float32) if decimals is not None else series[name]
        )
        series[name].attrs = {key: value for key, value in own.items() if key != "ancillary_variables"}
        if flags:
            series[f"{name}_flag"].attrs = described[f"{name}_flag"]
        if uncertainty:
            words = f"half the width of the 90% interval of the {own['long_name']}"
            series[f"{name}_uncertainty"].attrs = {"long_name": words, "units": result[name].attrs["units"]}
    title = general["title"].replace("Homogenized", "Raw") if raw else general["title"]
    attrs = derived_attributes(result, title, f"{title}, station by station.", {"product": "export", "raw": raw})
    write_time_first(series.drop_attrs(deep=False).assign_attrs(attrs, frequency=result.attrs["frequency"]), path)


def write_time_first(dataset: xr.Dataset, path: Path) -> Path:
    """The attribute `frequency` gives the length of a time step, where there is time."""
    dataset = dataset.drop_vars(["station", "reference_only"], errors="ignore")
    dataset = dataset.transpose("time", ..., missing_dims="ignore")
    own = (*JSON_PARTS, "product", "result")
    attrs = {PREFIX * (key in own) + key: value for key, value in dataset.attrs.items() if key != "variables"}
    attrs |= {"Conventions": "CF-1.11", "standard_name_vocabulary": "CF Standard Name Table v93"}
    if set(dataset.dims) == {"station", "time"}:
        attrs["featureType"] = "timeSeries"
    for name in dataset.data_vars:
        check_variable_name(str(name))
    with atomic_path(path) as partial, explaining_failure(partial), netcdf_file(partial, "w") as file:
        file.setncatts(attrs)
        for dimension, size in dataset.sizes.items():
            file.createDimension(str(dimension), None if dimension == "time" else size)
        for name, coordinate in dataset.coords.items():
            _write_coordinate(file, str(name), coordinate, dataset.attrs.get("frequency"))
        places = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
        beside = {"coordinates": places} if places else {}
        for name, values in dataset.data_vars.items():
            is_float = values.dtype.kind == "f"
            stored = file.createVariable(
                str(name),
                values.dtype,
                tuple(map(str, values.dims)),
                compression="zlib",
                complevel=1,
                chunksizes=[min(size, _CHUNK.get(str(dim), size)) for dim, size in values.sizes.items()],
                fill_value=_FILL if is_float else False,
            )
            stored.setncatts(with_checked_units(dict(values.attrs)) | beside)
            stored[...] = np.ma.masked_invalid(values.values) if is_float else values.values
    return path


def _write_coordinate(file: netCDF4.Dataset, name: str, coordinate: xr.DataArray, frequency: str | None) -> None:
    values, dimensions, attrs = coordinate.values, tuple(map(str, coordinate.dims)), coordinate.attrs
    attrs = attrs if "flag_meanings" in attrs else SHARED[name]
    if name == "time":
        starts = values.astype(f"datetime64[{_STEPS[str(frequency)]}]")
        file.createDimension("bounds", 2)
        file.createVariable("time_bounds", "f8", ("time", "bounds"))[:] = encoded(np.stack([starts, starts + 1], 1))
        values, attrs = encoded(values), {**attrs, **TIME, "bounds": "time_bounds"}
    elif name == "elevation":  # with `positive`, CDO would take the stations for levels
        attrs = {"long_name": attrs["long_name"], "standard_name": "surface_altitude", "units": "m"}
    elif values.dtype.kind in "OUT":  # CDO knows no strings but rows of characters
        texts = np.array([str(text).encode() for text in values], "S")
        file.createDimension(f"{name}_length", texts.itemsize)
        values, dimensions = texts.view("S1").reshape(len(texts), -1), (*dimensions, f"{name}_length")
        attrs = {**attrs, "_Encoding": "utf-8"}
    stored = file.createVariable(name, values.dtype, dimensions)
    stored[...] = values
    stored.setncatts(attrs)
