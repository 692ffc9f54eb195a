"""`read`: from files to records."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from homog.blocks import scratch, workers
from homog.errors import HomogError, suggestion
from homog.schema import make_records
from homog.sources import grid, limits
from homog.sources.collect import Findings, Inputs, collect, histories_beside, listed, name_of
from homog.sources.declarations import check_bounds, is_the_known_one
from homog.sources.files.archives import describe_input
from homog.sources.parts import DateOrder, History, Laziness, Request
from homog.sources.request import Names, request_of
from homog.sources.stations.histories import changes_in, with_changes
from homog.sources.stations.lists import COLUMNS, checked, loose_id, one_row_each
from homog.sources.stations.placing import identify, places_of, station_lists
from homog.sources.tables.dialects.model import Given
from homog.sources.text import some, warn
from homog.sources.units import check_declaration, doubt_millimetres
from homog.variables import BASIC_VARIABLES, KNOWN_VARIABLES, Kind


def read(
    paths: Inputs,
    *,
    variable: Names | None = None,
    stations: Inputs | None = None,
    history: Inputs | None = None,
    provider_history: bool = True,
    reference_only: Names = (),
    only: Names | None = None,
    units: Names | Mapping[str, str] | None = None,
    kind: Kind | None = None,
    column: Names | Mapping[str, str] | None = None,
    missing: Names | float | Iterable[float] = (),
    date_order: DateOrder | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    dialect: Given | Sequence[Given] | None = None,
    flag_column: Names | Mapping[str, str] | None = None,
    flags: Names | Mapping[str, str] | None = None,
    codes: Names | Mapping[str, str] | None = None,
    station_columns: bool = False,
    crs: str | None = None,
    bounds: Names | Sequence[float | None] | Mapping[str, Any] | None = None,
    standard_name: Names | Mapping[str, str] | None = None,
    long_name: Names | Mapping[str, str] | None = None,
    total: bool = False,
    lazy: Laziness = False,
) -> xr.Dataset:
    """Read station records, in whatever format they are, into a Dataset on (station, time).

    Args:
        paths: a file, a folder, an archive or a DataFrame, or several.
        variable: a name of `homog.variables` or your own, or several. By default, those of tavg, tmax, tmin and
            prcp that the files name.
        stations: a station list with positions. A provider's own is found in or beside the data.
        history: documented changes: a table with station and date, NOAA's .his or DWD's Metadaten files.
        provider_history: whether to use the providers' histories that lie among the data.
        reference_only: ids of series that are used and never adjusted.
        only: ids of the stations to keep.
        units: those of the values, such as "F", "inches" or "tenths", or a mapping from variables to them.
        kind: "additive" or "multiplicative", for a variable that is not known by name.
        column: the column or NetCDF variable that holds the values, or a mapping from variables to them. The
            mapping may also name the columns of the station, the date and so on.
        missing: codes for a missing value, besides the usual ones.
        date_order: "dmy" or "mdy", for dates such as 03/04/1950.
        decimal: "." or ",", for numbers such as 1,234.
        encoding: of text that is neither UTF-8 nor UTF-16.
        sheet: the sheet of a workbook to read. By default, all.
        dialect: how the tables are written: a provider's name, a TOML file, a mapping like that file, or "none".
            By default a provider's dialect is recognized.
        flag_column: the column of the quality flags, or a mapping from variables to them.
        flags: what its codes mean, such as {"2": "suspect"}.
        codes: what codes in place of a number, or marks beside one, mean, such as {"-1": "trace", "*": "estimated"}.
        station_columns: whether each column of values is a station, where neither the table nor a list shows it.
        crs: the coordinate system of projected positions, such as "EPSG:25830".
        bounds: the least and the greatest value of a variable of your own, such as (0, 8), or a mapping to such.
        standard_name: its CF standard name, or a mapping likewise.
        long_name: what the report and the files call it, or a mapping likewise.
        total: whether a month of it is the sum of the days, not their mean.
        lazy: whether the series are dask arrays, over a temporary NetCDF file; "auto" for large networks alone,
            and then the disk must have room for homogenizing them too.

    Raises:
        HomogError: naming the file, the line and the cause, for faulty or ambiguous input.
    """
    request = request_of(
        variable=variable,
        only=only,
        reference_only=reference_only,
        units=units,
        kind=kind,
        column=column,
        missing=missing,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        provider_history=provider_history,
        dialect=dialect,
        flag_column=flag_column,
        flags=flags,
        codes=codes,
        station_columns=station_columns,
        crs=crs,
        bounds=bounds,
        standard_name=standard_name,
        long_name=long_name,
        total=total,
        lazy=lazy,
    )
    with limits.within_memory(name_of(paths := listed(paths))):
        return records_of(collect(paths, request), request, stations, history)


def read_stations(paths: Inputs, *, encoding: str | None = None, crs: str | None = None) -> pd.DataFrame:
    """A station list of any provider, or your own, with the columns id, name, lat, lon, elevation, reference_only."""
    places = station_lists(paths, request_of(encoding=encoding, crs=crs)).places
    return one_row_each(checked(places), strict=True).reset_index()


def records_of(findings: Findings, request: Request, stations: Inputs | None, history: Inputs | None) -> xr.Dataset:
    """Put together what the files hold. The findings give up their blocks, to keep memory low."""
    given = station_lists(lists, request) if stations is not None and (lists := listed(stations)) else None
    identify(findings, given, request)
    variables = _variables(findings, request)
    check_declaration(findings.blocks, request)
    ids = sorted({station for block in findings.blocks for station in block.ids})
    time = grid.time_axis(findings.blocks)
    frequency = grid.frequency_of(findings.blocks)
    grid.refuse_almost_empty(findings.name, findings.blocks, len(ids), time)
    cells = len(ids) * len(time) * len(variables)
    lazy = cells > workers.MOST_IN_MEMORY if request.lazy == "auto" else request.lazy
    if lazy and request.lazy == "auto":  # as the commands ask, which go on to homogenize
        scratch.require_space(grid.BYTES_A_VALUE_IN_A_RUN * cells, f"a run on {findings.name}")
    elif lazy:
        scratch.require_space(grid.BYTES_A_VALUE * cells, findings.name)
    else:
        grid.check_size(findings.blocks[0].name, len(ids), time, len(variables))
    _note_odd_ids(ids, request)
    grid.note_future_dates(findings.blocks, time)
    histories = _histories(findings, history, request)
    places = places_of(findings, ids, given, request)
    stored = {block.variable: block.declared for block in findings.blocks if block.declared}
    positions = {station: position for position, station in enumerate(ids)}
    values, flags, fill = {}, {}, grid.fill_lazily if lazy else grid.fill
    for name in variables:
        values[name], flags[name] = fill([b for b in findings.blocks if b.variable == name], positions, time)
        findings.blocks = [block for block in findings.blocks if block.variable != name]
    if list(findings.units.get("prcp", ())) == [""]:
        doubt_millimetres(values["prcp"], frequency, findings.name)
    records = make_records(
        ids,
        time,
        values,
        frequency=frequency,
        flags=flags,
        kind="additive",  # until `_describe` says otherwise
        **{"station_name" if column == "name" else column: places[column].to_numpy() for column in COLUMNS},
    )
    if places["successor"].any():
        records.coords["successor"] = "station", places["successor"].to_numpy(object)
    for name in set(variables) - set(BASIC_VARIABLES):
        records[name].attrs = _describe(name, values[name], frequency, findings, request, stored.get(name, {}))
    records.attrs["inputs"] = json.dumps([describe_input(file) for file in (*findings.files, *request.dialect_files)])
    return with_changes(records, histories, chosen=request.only is not None)


def _histories(findings: Findings, history: Inputs | None, request: Request) -> list[History]:
    findings.include(collect(histories_beside(findings), request))  # they give positions too
    histories = list(findings.histories) if request.provider_history else []
    if history is not None and (paths := listed(history)):
        given = collect(paths, replace(request, sheet=None), lambda table: changes_in(table, request))
        if not given.histories:
            raise HomogError(f"{name_of(paths)}: this is not a station history.")
        findings.files |= given.files
        histories += [found._replace(given=True) for found in given.histories]
    return histories


def _describe(
    name: str, values: np.ndarray, frequency: str, findings: Findings, request: Request, stored: Mapping[str, Any]
) -> dict[str, Any]:
    """The attributes of a variable that is not a basic one. `stored` are those in a result of homog's."""
    known = KNOWN_VARIABLES.get(name)
    kind = request.kind or stored.get("kind") or (known and known.kind) or (request.inspecting and "additive")
    if not kind:
        raise HomogError(f"{findings.name}: for {name}, declare --kind additive or --kind multiplicative.")
    units = known.units if known and request.converts(name) and not stored else _own_units(name, findings.units[name])
    if known and not stored and is_the_known_one(name, values, units, frequency):
        units = known.units
    attrs = {**stored, "units": units or "1", "kind": kind, **request.declared.get(name, {})}
    check_bounds(name, values, attrs, findings.name)
    return attrs


def _own_units(variable: str, examples: dict[str, str]) -> str | None:
    stated = {units: name for units, name in examples.items() if units}
    if len(stated) > 1:
        each = ", ".join(f"{units} in {name}" for units, name in stated.items())
        raise HomogError(f"The values of {variable} are in different units: {each}.")
    return next(iter(stated), None)


def _variables(findings: Findings, request: Request) -> list[str]:
    name = findings.name
    found = {block.variable for block in findings.blocks}
    absent = [variable for variable in request.variables if variable not in found]
    if found and not absent:
        return list(request.variables) or sorted(found, key=[*KNOWN_VARIABLES, *sorted(found)].index)
    if request.only is not None and not found and (not findings.offered or any(map(request.wants, findings.offered))):
        raise HomogError(f"{name}: there are no values for the chosen stations ({some(sorted(request.only))}).")
    if others := sorted((findings.offered | found) - set(absent)):
        wanted = " or ".join(absent or BASIC_VARIABLES)
        raise HomogError(
            f"{name}: there are no values of {wanted}, only of {some(others, 12)}. Set --variable or --column."
        )
    what = "a station list" if findings.places else "a station history" if findings.histories else None
    raise HomogError(f"{name}: there are no values{f', only {what}' if what else ''}.")


def _note_odd_ids(ids: Sequence[str], request: Request) -> None:
    if request.only is not None and (absent := sorted(request.only - set(ids))):
        warn(f"There are no values for these chosen stations: {some(absent)}.{suggestion(absent[0], ids[:5000])}")
    keys = pd.Series([loose_id(station) for station in ids], index=ids)
    if len(alike := keys[keys.duplicated(keep=False)].sort_values(kind="stable")):
        warn(f"These ids are spelled almost alike, and were read as different stations: {some(alike.index)}.")
