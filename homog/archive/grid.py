"""Read a CF grid, such as a reanalysis, at the places of a network's stations.

Only the cells around the stations are read, some time steps at a time, so the file's size does not matter. What is read
becomes a small text, the *extract*, which stands for the file in the provenance, the workspace and a release.
"""

from __future__ import annotations

import json
import re
from hashlib import sha256
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from homog.annual import is_annual
from homog.errors import HomogError, shortened
from homog.netcdf_names import netcdf_file
from homog.schema import KNOWN_VARIABLES, make_records, station_positions, variables_of
from homog.sources.formats.netcdf_time import steps_in, time_of
from homog.sources.text import warn
from homog.sources.units import Unit, parse_unit

FORMAT_VERSION = 1
VALUES_AT_A_TIME = 4_000_000
GAP = 16  # unwanted rows or columns beyond which two groups of cells are read apart
LEAST_DAYS = 0.8  # share of a month
LONE_CELL_DEGREES = 2.5  # the width of a cell on an axis that has only one
_MEAN = ("tavg", "t2m", "2t", "tas", "air", "tg", "tmp", "tmean", "temp", "air_temperature")
_NAMES = {  # the likeliest first; a mean temperature dates and sizes the steps of the extremes too
    "tavg": _MEAN,
    "tmax": ("tmax", "mx2t", "tasmax", "tx", "tmx", "t2m_max", "t2mmax", *_MEAN),
    "tmin": ("tmin", "mn2t", "tasmin", "tn", "tmn", "t2m_min", "t2mmin", *_MEAN),
    "prcp": (
        *("prcp", "tp", "pr", "prate", "apcp", "precip", "rr", "pre", "mtpr", "avg_tprate", "prectot", "prectotcorr"),
        *("precipitation", "precipitation_flux", "precipitation_amount", "lwe_thickness_of_precipitation_amount"),
    ),
}
_AXES = {"latitude": r"lat|latitude|degrees?_?n(orth)?", "longitude": r"lon|longitude|degrees?_?e(ast)?"}
_VERSIONS = ("expver", "number", "member", "realization", "ensemble_member")  # dimensions that are averaged over


def read_grid(path: str | Path, network: xr.Dataset) -> xr.Dataset:
    """Monthly records of the grid at the place of each station."""
    extract = extract_grid(Path(path).expanduser(), network)
    file = {"address": str(Path(path).absolute()), "sha256": sha256(extract).hexdigest(), "bytes": len(extract)}
    return grid_records(extract, network).assign_attrs(inputs=json.dumps([file]))


def extract_grid(path: Path, network: xr.Dataset) -> bytes:
    if not path.is_file():
        raise HomogError(f"{path}: there is no such file.")
    if is_annual(network):
        raise HomogError(f"{path}: a grid serves daily and monthly records only, and these are annual.")
    stations = network.drop_dims("time").isel(station=network["reference_only"].values == 0)
    if stations["lat"].isnull().all() or stations["lon"].isnull().all():
        raise HomogError(f"{path}: a grid is read at the stations' positions. Give a station list (--stations).")
    first, last = network["time"].values[[0, -1]].astype("datetime64[M]")
    months = np.arange(first, last + 1)
    try:
        with netcdf_file(path) as file:
            fields = _fields(file, variables_of(network), str(path))
            read = {field: _Field(file, field, str(path)).at(stations, months) for field in set(fields.values())}
            series = {name: _converted(*read[field], file[field], name, months, path) for name, field in fields.items()}
    except (OSError, RuntimeError) as error:
        raise HomogError(f"{path}: cannot be read: it is damaged or is not a NetCDF file ({error}).") from None
    ids, served = stations["station_id"].values, np.isfinite([*series.values()]).any(axis=(0, 2))
    if not served.any():
        raise HomogError(f"{path}: the grid has no values at the place of any station. Check their positions.")
    if not served.all():
        warn(f"{path}: the grid has no values at the place of {shortened(list(ids[~served]), 10)}.")
    values = {name: [[f"{x:.6g}" for x in row] for row in table[served]] for name, table in series.items()}
    about = {"format_version": FORMAT_VERSION, "fields": fields, "start": str(first), "stations": list(ids[served])}
    return json.dumps({**about, "values": {name: list(map(" ".join, rows)) for name, rows in values.items()}}).encode()


def grid_records(extract: bytes, network: xr.Dataset) -> xr.Dataset:
    content = json.loads(extract)
    if content["format_version"] > FORMAT_VERSION:
        raise HomogError(f"The grid's extract has format version {content['format_version']}. Upgrade homog.")
    places = network.isel(station=station_positions(network, content["stations"]))
    values = {name: np.array([row.split() for row in rows], float) for name, rows in content["values"].items()}
    return make_records(
        [f"grid at {station}" for station in content["stations"]],
        np.datetime64(content["start"]) + np.arange(next(iter(values.values())).shape[1]),
        values,
        kind="additive",  # of a variable of one's own, it is the network's kind that counts
        lat=places["lat"].values,
        lon=places["lon"].values,
    )


def _fields(file: Any, variables: list[str], where: str) -> dict[str, str]:
    """The grid's variable for each of the network's."""
    offered = [name for name, variable in file.variables.items() if time_of(file, variable) is not None]
    offered = [name for name in offered if file[name].ndim > 2 or getattr(file[name], "coordinates", "")]
    known = {getattr(file[name], "standard_name", ""): name for name in reversed(offered)}
    known |= {name.lower(): name for name in offered}
    fields = {}
    for variable in variables:
        if names := [known[name] for name in _NAMES.get(variable, [variable.lower()]) if name in known]:
            fields[variable] = names[0]
        elif len(offered) == 1 and variable in KNOWN_VARIABLES:
            unit = parse_unit(getattr(file[offered[0]], "units", ""))
            is_other = any(offered[0].lower() in names for names in _NAMES.values())
            fields |= {variable: offered[0]} if unit and unit.base == "degC" == _base(variable) and not is_other else {}
    if not fields:
        usual = shortened([name for variable in variables for name in _NAMES.get(variable, [variable])[:3]], 6)
        raise HomogError(
            f"{where}: there is no grid of {' or '.join(variables)} over time (named {usual}, or the like)."
            f" The file has {shortened(offered, 10) or 'none'}."
        )
    return fields


def _base(variable: str) -> str | None:
    return KNOWN_VARIABLES[variable].units if variable in KNOWN_VARIABLES else None


def _converted(means: np.ndarray, daily: bool, field: Any, name: str, months: np.ndarray, path: Path) -> np.ndarray:
    """In degC, or in mm a month. Rain is compared by ratios, so a unit that is mistaken does no harm."""
    written = str(getattr(field, "units", ""))
    unit = parse_unit(written)
    if _base(name) == "degC":
        if not unit or unit.base != "degC":
            raise HomogError(f"{path}: the units of {field.name} are {written!r}, and not those of a temperature.")
        return (means / unit.divisor - unit.zero) * unit.factor
    if name != "prcp":
        return means
    unit, days = unit or Unit(None), np.diff(np.append(months, months[-1] + 1).astype("datetime64[D]")).astype(int)
    return means.clip(0) / unit.divisor * unit.factor * (days if daily or unit.per_day else 1)


class _Field:
    """One variable of the file."""

    def __init__(self, file: Any, name: str, where: str) -> None:
        self.variable, self.where, self.time = file[name], where, time_of(file, file[name])
        self.frequency, self.steps, self.exists = steps_in(file, self.time, where, None)
        self.axes = [self._axis(file, kind) for kind in _AXES]
        self.order = [*self.time.dimensions, *(dim for axis in self.axes for dim in axis.dimensions)]
        if len(set(self.order)) < len(self.order):
            raise HomogError(f"{where}: {name} holds stations, not a grid. Pass those as surroundings.")
        for dim, size in zip(self.variable.dimensions, self.variable.shape, strict=True):
            if size > 1 and dim not in (*self.order, *_VERSIONS):
                raise HomogError(f"{where}: {name} has {size} values of {dim}. Keep the one nearest the ground.")

    def _axis(self, file: Any, kind: str) -> Any:
        for axis in file.variables.values():
            words = (axis.name, getattr(axis, "standard_name", ""), getattr(axis, "units", ""))
            fits = axis.ndim <= 1 and set(axis.dimensions) <= set(self.variable.dimensions)
            if fits and any(re.fullmatch(_AXES[kind], str(word).lower()) for word in words):
                return axis
        raise HomogError(
            f"{self.where}: {self.variable.name} has no axis of {kind}. Bring a projected or rotated grid onto"
            " latitudes and longitudes first, as `cdo remapbil` does."
        )

    def at(self, stations: xr.Dataset, months: np.ndarray) -> tuple[np.ndarray, bool]:
        """The monthly means on (station, month), bilinear among the cells that have values; and whether of days."""
        daily = self.frequency == "daily"
        month = self.steps.astype("datetime64[D]" if daily else "datetime64[M]").astype("datetime64[M]")
        wanted = np.flatnonzero(self.exists & (months[0] <= month) & (month <= months[-1]))
        if not wanted.size:
            raise HomogError(
                f"{self.where}: the grid runs from {month.min()} to {month.max()}, and the stations from {months[0]}"
                f" to {months[-1]}."
            )
        (rows, north), (columns, east) = (
            _between(np.array(axis[:], float, ndmin=1), stations[name].values)
            for axis, name in zip(self.axes, ("lat", "lon"), strict=True)
        )
        weight = (north[:, :, None] * east[:, None]).reshape(-1, 4)
        station, corner = np.nonzero(weight)
        rows, columns = rows[station, corner // 2], columns[station, corner % 2]
        values = self._cells(rows, columns, slice(wanted[0], wanted[-1] + 1))[wanted - wanted[0]]
        values, month = _by_step(values), (month[wanted] - months[0]).astype(int)

        sums, counts = np.zeros((2, len(months), len(station)))
        np.add.at(sums, month, np.nan_to_num(values))
        np.add.at(counts, month, np.isfinite(values))
        share = weight[station, corner] * (counts >= (LEAST_DAYS * 30 if daily else 1))
        total, shares = np.zeros((2, len(weight), len(months)))
        np.add.at(total, station, (share * sums / counts.clip(1)).T)
        np.add.at(shares, station, share.T)
        return np.divide(total, shares, out=np.full_like(total, np.nan), where=shares > 0), daily

    def _cells(self, rows: np.ndarray, columns: np.ndarray, steps: slice) -> np.ndarray:
        """On (step, cell). Cells that lie together are read as one box, since files are compressed in maps."""
        values = np.empty((steps.stop - steps.start, len(rows)), np.float32)
        for in_rows, in_columns in product(_groups(rows), _groups(columns)):
            if (cells := in_rows & in_columns).any():
                box = [slice(index[cells].min(), index[cells].max() + 1) for index in (rows, columns)]
                size = max(VALUES_AT_A_TIME // int(np.prod([side.stop - side.start for side in box])), 1)
                for start in range(steps.start, steps.stop, size):
                    block = self._box(slice(start, min(start + size, steps.stop)), *box)
                    picked = block[:, rows[cells] - box[0].start, columns[cells] - box[1].start]
                    values[start - steps.start : start - steps.start + size, cells] = picked
        return values

    def _box(self, *sides: slice) -> np.ndarray:
        """On (step, row, column)."""
        dims = self.variable.dimensions
        cut = {axis.dimensions[0]: side for axis, side in zip([self.time, *self.axes], sides, strict=True) if axis.ndim}
        block = np.ma.masked_invalid(self.variable[tuple(cut.get(dim, slice(None)) for dim in dims)])
        block = np.moveaxis(block, [dims.index(dim) for dim in self.order], range(len(self.order)))
        return np.ma.filled(block.reshape(*(side.stop - side.start for side in sides), -1).mean(axis=-1), np.nan)


def _between(axis: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each place, the positions of the cells on either side, and their weights; none beyond the grid's edge."""
    ahead = (axis - places[:, None]) % 360
    position = np.stack([ahead.argmax(axis=1), ahead.argmin(axis=1)], axis=1)
    away = np.abs((axis[position] - places[:, None] + 180) % 360 - 180)
    width = np.median(np.abs((np.diff(axis) + 180) % 360 - 180)) if len(axis) > 1 else LONE_CELL_DEGREES
    return position, np.where(away <= 1.01 * width, (1 - away / width).clip(1e-6), 0)


def _groups(index: np.ndarray) -> list[np.ndarray]:
    used = np.unique(index)
    return [np.isin(index, run) for run in np.split(used, np.flatnonzero(np.diff(used) > GAP) + 1)]


def _by_step(values: np.ndarray) -> np.ndarray:
    """Some models give rain as the total since their start, which no other weather resembles: it never falls."""
    rises = np.diff(values, axis=0, prepend=np.float32(np.nan))
    return rises if (rises > 0).sum() > 24 and (rises < 0).sum() < 0.01 * (rises > 0).sum() else values
