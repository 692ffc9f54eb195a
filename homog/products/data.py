"""What a product starts from: a result or records, and a period of years."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from homog.archive.result.netcdf import open_result
from homog.archive.result.tables import chosen_variables
from homog.errors import HomogError
from homog.netcdf_names import netcdf_file
from homog.network.intake import checked_records
from homog.schema import station_positions, variables_of
from homog.sources import read
from homog.sources.files.archives import describe_input

Data = xr.Dataset | str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
Years = str | tuple[int, int]


class Period(NamedTuple):
    """Calendar years, the last included."""

    first: int
    last: int

    def __str__(self) -> str:
        return f"{self.first}-{self.last}"

    @property
    def years(self) -> np.ndarray:
        return np.arange(self.first, self.last + 1)


def years_held(data: xr.Dataset) -> Period:
    return Period(*(int(year) + 1970 for year in data["time"].values[[0, -1]].astype("datetime64[Y]").astype(int)))


def period_of(given: Years | None, data: xr.Dataset, option: str = "period") -> Period:
    """'1991-2020' or (1991, 2020); by default all years of the data."""
    held = years_held(data)
    if given is None:
        return held
    text = "-".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
    found = re.fullmatch(r"\s*(\d{3,4})\s*[-\u2013]\s*(\d{3,4})\s*", text)
    if not found or int(found[1]) > int(found[2]):
        raise HomogError(f"--{option} takes the first and the last year, such as 1991-2020, but got {given!r}.")
    period = Period(int(found[1]), int(found[2]))
    if period.first > held.last or period.last < held.first:
        raise HomogError(f"--{option} {period} lies outside the data, which cover {held}.")
    return period


def is_result(data: xr.Dataset) -> bool:
    return "variables" in data.attrs and f"{variables_of(data)[0]}_adjustment" in data


def opened(data: Data, variable: str | Sequence[str] | None = None, **options: Any) -> xr.Dataset:
    """A result or records, narrowed to the variables asked for. `options` are those of `homog.read`."""
    names = [part.strip() for text in np.atleast_1d(variable or []) for part in str(text).split(",")] or None
    if not isinstance(data, xr.Dataset):
        paths: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
        if len(paths) != 1 or options.get("column") or not _holds_a_result(paths[0]):
            return read(paths, variable=names, **options)
        data = open_result(paths[0], lazy=True)
        data.attrs["result"] = "{address}, SHA-256 {sha256}".format(**describe_input(Path(paths[0])))
    if only := options.pop("only", None):
        data = data.isel(station=np.unique(station_positions(data, [only] if isinstance(only, str) else only)))
    for option in (key for key, value in options.items() if value and key != "provider_history"):
        raise HomogError(f"--{option.replace('_', '-')} is for reading records; these were read already.")
    if not is_result(data):
        return checked_records(data, names)
    return data.assign_attrs(variables=" ".join(chosen_variables(data, names)))


def _holds_a_result(path: Any) -> bool:
    with suppress(OSError, TypeError), Path(path).open("rb") as file:
        if file.read(4) == b"\x89HDF":
            with netcdf_file(Path(path)) as netcdf:
                return "homog_format_version" in netcdf.ncattrs()
    return False


def on_steps(series: np.ndarray, time: np.ndarray, steps: np.ndarray, fill: float = np.nan) -> np.ndarray:
    """A series on (station, time), cut or padded to other consecutive steps."""
    start = int((time[0].astype(steps.dtype) - steps[0]).astype(int))
    placed = np.full((len(series), len(steps)), fill)
    first, stop = max(start, 0), min(start + len(time), len(steps))
    if first < stop:
        placed[:, first:stop] = series[:, first - start : stop - start]
    return placed
