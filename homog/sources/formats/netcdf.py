"""CF NetCDF station files, in any calendar and any of CF's layouts for time series; homog's own results too."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from homog.errors import HomogError, suggestion
from homog.schema import Flag, Frequency
from homog.sources import limits
from homog.sources.files.archives import Source
from homog.sources.files.encodings import provider_text
from homog.sources.formats.netcdf_time import steps_in, time_of
from homog.sources.parts import Block, Change, History, Offer, Part, Places, Request
from homog.sources.tables.names import other_variable_of, role_of, variable_of
from homog.sources.text import some, tidy, warn
from homog.variables import BASIC_VARIABLES, DECLARATIONS, KNOWN_VARIABLES

MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_OF_THE_RECORD = Flag.INCOMPLETE | Flag.TRACE | Flag.ESTIMATED_BY_PROVIDER | Flag.ACCUMULATED | Flag.IN_ACCUMULATION
_ERA5 = {"t2m": "tavg", "tp": "prcp"}
_NO_STATIONS = (
    "expver",
    "number",
    "member",
    "realization",
    "level",
    "lev",
    "plev",
    "pressure_level",
    "height",
    "depth",
)
_COORDINATES = {
    "lat": ("latitude",),
    "lon": ("longitude",),
    "elevation": ("surface_altitude", "altitude", "height_above_mean_sea_level"),
    "name": ("platform_name",),
    "reference_only": (),
}
_VALUES_AT_ONCE = 1 << 22


class _Layout(NamedTuple):
    """Whose each value of a variable is, and when."""

    dimension: str | None  # of the stations, unless there is only one
    ids: list[str]
    along: str  # the dimension of time
    frequency: Frequency
    steps: np.ndarray
    exists: np.ndarray  # which of the steps do
    station: np.ndarray | None  # of each value, where the stations do not share their steps


def read_netcdf(source: Source, request: Request) -> Iterator[Part]:
    import netCDF4

    # The library reads zeros past the end of a cut file of the classic kind, but not past the end of memory.
    on_disk = source.name == str(source.origin) and source.head.startswith(MAGIC[-1]) and not source.unpacked
    on_disk = on_disk and (source.name.isascii() or sys.platform != "win32")  # where the library garbles the path
    try:
        with netCDF4.Dataset(source.origin) if on_disk else netCDF4.Dataset("-", memory=source.data) as file:
            yield from _parts(file, source, request)
    except HomogError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError, TypeError) as error:  # all from the library
        cause = getattr(error, "strerror", None) or error
        raise HomogError(f"{source.name}: the NetCDF file is cut short or damaged ({cause}).") from None


def _parts(file: Any, source: Source, request: Request) -> Iterator[Part]:
    series = {name: v for name, v in file.variables.items() if _is_series(file, v)}
    if not series:
        raise HomogError(f"{source.name}: no variable has a time coordinate with units like 'days since 1950-01-01'.")
    ours = [name for name in str(_attribute(file, "homog_variables")).split() if f"{name}_flag" in series]
    yield Offer(ours or [_meaning(name, v) or name for name, v in series.items()])
    for variable, name in _chosen(series, ours, source.name, request).items():
        data = series[name]
        if not ours and (unused := _flags_of(file, data)):
            warn(f"{source.name}: the flags of {name} in {some(unused)} were not used. Mask the rejected values first.")
        own = next((v for v in ours if name in (v, f"{v}_raw")), None)
        layout = _layout(file, data, source, bool(request.lazy))
        for part, block in _blocks(data, layout, variable, source.name):
            if variable == "prcp" and variable not in request.units and block.units == "m":
                block.units = _metres_of_rain(data, source.name)
            if own:
                kept = _OF_THE_RECORD | (Flag.FAILED_PROVIDER_CHECK if name != own else 0)
                block.flags = (np.ma.filled(file[f"{own}_flag"][part], 0) & int(kept)).astype(np.int16)
                keys = [key for key in ("kind", *DECLARATIONS) if key in file[own].ncattrs()]
                block.from_provider, block.declared = True, {key: file[own].getncattr(key) for key in keys}
            yield block
        yield _places(file, layout.dimension, layout.ids, source.name)
    if ours and "change_time" in file.variables and file["change_time"].size:
        yield _changes(file, source.name)


def _metres_of_rain(data: Any, where: str) -> str:
    """ECMWF writes "m" for the rain of an hour, of a day, or of a month's mean day."""
    if _attribute(data, "GRIB_stepType") == "avgad":
        return "m/day"
    if data.name == "tp" or _attribute(data, "GRIB_stepType"):
        raise HomogError(
            f"{where}: {data.name} is in metres, but the file does not say over what time. Set --units: m/day for"
            " ERA5's monthly means, m for daily sums, m/hour for daily means of hourly values."
        )
    return "m"


def _flags_of(file: Any, data: Any) -> list[str]:
    names = [*str(_attribute(data, "ancillary_variables")).split(), f"{data.name}_flag", f"{data.name}_qc"]
    found = [name for name in dict.fromkeys(names) if name in file.variables]
    return [name for name in found if "flag_meanings" in file[name].ncattrs() or re.search("flag|qc", name)]


def _attribute(holder: Any, name: str) -> Any:
    return holder.getncattr(name) if name in holder.ncattrs() else ""


def _is_series(file: Any, variable: Any) -> bool:
    time = time_of(file, variable)
    bounds = {_attribute(other, key) for other in file.variables.values() for key in ("bounds", "climatology")}
    structural = (
        variable.name in bounds
        or "instance_dimension" in variable.ncattrs()
        or " since " in str(_attribute(variable, "units"))
    )
    return time is not None and not structural and np.dtype(variable.dtype).kind in "fiu"


def _meaning(name: str, variable: Any) -> str | None:
    """The known variable that this is, by its name or by its standard name."""
    words = {known for word in name.split("_") if len(word) > 2 and (known := variable_of(word))}
    if known := variable_of(name) or _ERA5.get(name):
        return known
    if re.search(r"(?i)flag|qc|status|count|err|anom|uncertain|adjustment|raw|ensemble", name):
        return None
    standard, methods = str(_attribute(variable, "standard_name")), str(_attribute(variable, "cell_methods"))
    if standard == "air_temperature" and not words:
        method = re.search(r"time: (maximum|minimum|mean)", methods)
        return {"maximum": "tmax", "minimum": "tmin", "mean": "tavg"}[method[1]] if method else None
    if re.fullmatch(r"(lwe_)?(thickness_of_)?(precipitation|rainfall)_(amount|flux|rate)", standard):
        return "prcp"
    return words.pop() if len(words) == 1 else None


def _chosen(series: dict[str, Any], ours: list[str], where: str, request: Request) -> dict[str, str]:
    """The file's name for each wanted variable that it has."""
    meanings = {name: _meaning(name, variable) for name, variable in series.items()}
    unnamed = [
        name for name, meaning in meanings.items() if not meaning and "flag_meanings" not in series[name].ncattrs()
    ]
    wanted = request.variables or ours or [v for v in BASIC_VARIABLES if v in meanings.values()]
    chosen = {}
    for variable in wanted or [request.sole_variable(where)]:
        name = request.column_for(variable) or variable
        if name not in series and request.column_for(variable):
            raise HomogError(f"{where}: there is no series {name!r}, only {some(series)}.{suggestion(name, series)}")
        matches = [name] if name in series else [n for n, meaning in meanings.items() if meaning == variable]
        if not matches and variable in KNOWN_VARIABLES and variable not in BASIC_VARIABLES:
            standard = KNOWN_VARIABLES[variable].standard_name
            alike = [n for n in unnamed if _attribute(series[n], "standard_name") == standard]
            matches = alike or [n for n in unnamed if other_variable_of(n) == variable]
        if not matches and len(wanted) <= 1 and not any(meanings.values()) and not ours:
            matches = unnamed
        if not matches and len(wanted) == 1 and variable in ("tmax", "tmin") and "t2m" in series:
            matches = ["t2m"]  # ERA5's daily maxima and minima go by this name too
        if len(matches) > 1:
            raise HomogError(f"{where}: {variable} may be any of {some(matches)}. Choose one with --column.")
        if matches:
            chosen[variable] = matches[0]
    return chosen


def _layout(file: Any, data: Any, source: Source, lazy: bool) -> _Layout:
    if data.size > limits.GRID_VALUES and not lazy:
        raise HomogError(f"{source.name}: {data.name} has more than the limit of {limits.GRID_VALUES:,} values.")
    time = time_of(file, data)
    along = time.dimensions[-1]
    across = [name for name in data.dimensions if name != along]
    others = [name for name in across if role_of(name) in ("lat", "lon") or name in _NO_STATIONS]
    across = [name for name in across if len(file.dimensions[name]) > 1] or [n for n in across if n not in others][:1]
    if len(across) > 1 or set(across) & set(others):
        raise HomogError(
            f"{source.name}: {data.name} has the dimensions {', '.join(data.dimensions)}. homog reads stations and"
            " time; select or stack the others first."
        )
    dimension = across[0] if across else None
    station = np.arange(len(file.dimensions[dimension]) if dimension else 1)
    for other in file.variables.values():
        if _attribute(other, "sample_dimension") == along:
            dimension, station = other.dimensions[0], np.repeat(np.arange(other.size), np.ma.filled(other[:], 0))
        elif _attribute(other, "instance_dimension") and other.dimensions == (along,):
            dimension, station = other.instance_dimension, np.ma.filled(other[:], 0)
    ragged = dimension is not None and not across
    if not data.size or (ragged and len(station) != data.size):
        raise HomogError(f"{source.name}: {data.name} has no values, or not as many as the file's counts say.")
    ids = _ids(file, dimension, source)
    if station.dtype.kind not in "iu" or not 0 <= station.min() <= station.max() < len(ids):
        raise HomogError(f"{source.name}: the index of {data.name}'s stations is not one of 0 to {len(ids) - 1}.")
    frequency, steps, exists = steps_in(file, time, source.name, station if ragged else None)
    each = station if ragged else np.repeat(station, steps.shape[-1]) if time.ndim == 2 else None
    return _Layout(dimension, ids, along, frequency, steps, exists, each)


def _blocks(data: Any, layout: _Layout, variable: str, where: str) -> Iterator[tuple[slice, Block]]:
    """A regular table comes in parts along its first dimension, which is how the file holds it."""
    units, axis = str(_attribute(data, "units")) or None, data.dimensions.index(layout.along)
    size = max(_VALUES_AT_ONCE * len(data) // data.size, 1) if layout.station is None else len(data)
    for part in (slice(start, start + size) for start in range(0, len(data), size)):
        values = np.moveaxis(np.ma.filled(data[part].astype(np.float32), np.nan), axis, -1)
        values = values.reshape(-1, values.shape[-1])
        ids = layout.ids[part] if layout.station is None and data.dimensions[0] == layout.dimension else layout.ids
        steps, exists = (x[part] if layout.station is None and axis == 0 else x for x in (layout.steps, layout.exists))
        if layout.station is None:
            station = np.arange(len(values))
            cells = station, np.zeros_like(station), steps[exists], values if exists.all() else values[:, exists]
        else:
            keep = exists.ravel()
            cells = layout.station[keep], steps.ravel()[keep], np.arange(1), values.reshape(-1, 1)[keep]
        yield part, Block(where, variable, layout.frequency, ids, *cells, units=units)


def _texts(variable: Any) -> list[str]:
    variable.set_auto_mask(False)
    cells = np.asarray(variable[:])
    if cells.dtype == "S1":
        cells = np.ascontiguousarray(cells).view(f"S{cells.shape[-1]}")
    return [
        tidy(
            provider_text(cell) if isinstance(cell, bytes) else f"{cell:.15g}" if isinstance(cell, float) else str(cell)
        )
        for cell in cells.ravel().tolist()
    ]


def _per_station(file: Any, dimension: str | None) -> list[Any]:
    def own(variable: Any) -> tuple[str, ...]:
        return tuple(variable.dimensions[:-1] if variable.dtype == "S1" else variable.dimensions)

    if dimension is None or len(file.dimensions[dimension]) == 1:
        return [v for v in file.variables.values() if all(len(file.dimensions[name]) == 1 for name in own(v))]
    return [v for v in file.variables.values() if own(v) == (dimension,)]


def _ids(file: Any, dimension: str | None, source: Source) -> list[str]:
    for test in (
        lambda v: _attribute(v, "cf_role") == "timeseries_id",
        lambda v: role_of(v.name) == "station" and v.name != dimension,
        lambda v: v.name == dimension,
        lambda v: role_of(v.name) == "name",
    ):
        for variable in filter(test, _per_station(file, dimension)):
            ids = _texts(variable)
            if "" in ids or len(set(ids)) < len(ids):
                raise HomogError(
                    f"{source.name}: the station ids in {variable.name} are not all present and different."
                )
            return ids
    count = len(file.dimensions[dimension]) if dimension else 1
    return [source.stem] if count == 1 else [f"{source.stem}-{number}" for number in range(1, count + 1)]


def _places(file: Any, dimension: str | None, ids: list[str], where: str) -> Places:
    table: dict[str, Any] = {"id": ids}
    for variable in _per_station(file, dimension):
        for column, standard_names in _COORDINATES.items():
            named = role_of(variable.name) == column and variable.name != "height"  # of the instrument, in CF
            if named or _attribute(variable, "standard_name") in standard_names:
                numbers = column != "name" and np.dtype(variable.dtype).kind in "fiu"
                if numbers:
                    table[column] = np.ma.filled(np.ma.ravel(variable[:]).astype(float), np.nan)
                elif column == "name":
                    table[column] = _texts(variable)
    return Places(where, table, is_list=False)


def _changes(file: Any, where: str) -> History:
    import cftime

    time = file["change_time"]
    dates = cftime.num2date(time[:], time.units, _attribute(time, "calendar") or "standard")
    rows = zip(_texts(file["change_station_id"]), dates, _texts(file["change_note"]), strict=True)
    changes = [Change(station, np.datetime64(date.isoformat()[:10]), note) for station, date, note in rows]
    return History(where, changes, from_provider=True)
