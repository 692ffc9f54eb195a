"""`read`: from files to records."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from homog.errors import HomogError, suggestion
from homog.schema import KNOWN_VARIABLES, Kind, make_records
from homog.sources import grid
from homog.sources.collect import Findings, Inputs, collect, listed, lists_beside, name_of
from homog.sources.files import describe_input
from homog.sources.parts import UNNAMED, Block, DateOrder, Places, Request
from homog.sources.stations import COLUMNS, checked, loose_id, one_row_each, places_in, respelled
from homog.sources.text import some, tidy, warn
from homog.sources.units import suits

Names = str | Iterable[str]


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
) -> xr.Dataset:
    """Read station records, in whatever format they are, into a Dataset on (station, time).

    Args:
        paths: a file, a folder, an archive or a DataFrame, or several.
        variable: tavg, tmax, tmin, prcp or a name of your own, or several. By default, all that the files name.
        stations: a station list with positions. A provider's own is found in or beside the data.
        history: documented changes: a table with station and date, NOAA's .his or DWD's Metadaten files.
        provider_history: whether to use the providers' histories that lie among the data.
        reference_only: ids of series that are used and never adjusted.
        only: ids of the stations to keep.
        units: those of the values, such as "F", "inches" or "tenths", or a mapping from variables to them.
        kind: "additive" or "multiplicative", for a variable that is not known by name.
        column: the column or NetCDF variable that holds the values, or a mapping from variables to them.
        missing: codes for a missing value, besides the usual ones.
        date_order: "dmy" or "mdy", for dates such as 03/04/1950.
        decimal: "." or ",", for numbers such as 1,234.
        encoding: of text that is neither UTF-8 nor UTF-16.
        sheet: the sheet of a workbook to read. By default, all.

    Raises:
        HomogError: naming the file, the line and the cause, for faulty or ambiguous input.
    """
    return read_with_findings(**locals())[0]


def read_stations(paths: Inputs, *, encoding: str | None = None) -> pd.DataFrame:
    """A station list of any provider, or your own, with the columns id, name, lat, lon, elevation, reference_only."""
    places = _station_lists(paths, Request(encoding=encoding)).places
    return one_row_each(checked(places), strict=True).reset_index()


def read_with_findings(
    paths: Inputs,
    *,
    stations: Inputs | None = None,
    history: Inputs | None = None,
    provider_history: bool = True,
    reference_only: Names = (),
    kind: Kind | None = None,
    **options: Any,
) -> tuple[xr.Dataset, Findings]:
    """The records, and what was found on the way to them."""
    paths = listed(paths)
    request = _request(kind, **options)
    findings = collect(paths, request)
    variables = _variables(findings, request, name_of(paths))
    ids = sorted({station for block in findings.blocks for station in block.ids})
    _note_odd_ids(ids, request)
    time = grid.time_axis(findings.blocks, len(ids))
    positions = {station: position for position, station in enumerate(ids)}
    values, flags = {}, {}
    for name in variables:
        values[name], flags[name] = grid.fill([b for b in findings.blocks if b.variable == name], positions, time)
    places = _places(findings, ids, stations, request)
    for station in _names(reference_only):
        if station not in positions:
            raise HomogError(f"There is no station {station!r} to serve as a reference.{suggestion(station, ids)}")
        places.loc[station, "reference_only"] = 1
    records = make_records(
        ids,
        time,
        values,
        frequency=grid.frequency_of(findings.blocks),
        flags=flags,
        kind=kind or ("additive" if request.inspecting else None),
        **{"station_name" if column == "name" else column: places[column].to_numpy() for column in COLUMNS},
    )
    for name in set(variables) - set(KNOWN_VARIABLES):
        records[name].attrs["units"] = _own_units([block for block in findings.blocks if block.variable == name])
    records.attrs["inputs"] = json.dumps([describe_input(file) for file in findings.files])
    return records, findings


def _names(names: Any, *, split: bool = False) -> list[str]:
    given = [] if names is None else [names] if isinstance(names, str | int | float) else list(names)
    return list(
        dict.fromkeys(tidy(part) for name in given for part in (str(name).split(",") if split else [str(name)]))
    )


def _request(
    kind: Kind | None,
    *,
    variable: Names | None = None,
    only: Names | None = None,
    units: Names | Mapping[str, str] | None = None,
    column: Names | Mapping[str, str] | None = None,
    missing: Any = (),
    **options: Any,
) -> Request:
    given = (name.lower() if name.lower() in KNOWN_VARIABLES else name for name in _names(variable, split=True))
    variables = tuple(dict.fromkeys(given))
    for option, value, allowed in (
        ("kind", kind, ("additive", "multiplicative")),
        ("date_order", options.get("date_order"), ("dmy", "mdy", "ymd")),
        ("decimal", options.get("decimal"), (".", ",")),
    ):
        if value is not None and value not in allowed:
            raise HomogError(f"{option} must be one of {some(allowed)}, not {value!r}.")
    for name in variables:
        _check_variable(name, kind, variables, inspecting=options.get("inspecting", False))
    declared = _by_variable(units, variables, "units")
    if "" in declared:  # each unit goes to the variables that can have it
        bare = [unit for unit in _names(units) if "=" not in unit] or [declared[""]]
        for unit in bare:
            takers = [v for v in variables or (*KNOWN_VARIABLES, UNNAMED) if v not in KNOWN_VARIABLES or suits(unit, v)]
            declared = (
                dict.fromkeys(takers if set(takers) - {UNNAMED} else variables or KNOWN_VARIABLES, unit) | declared
            )
    columns = _by_variable(column, variables, "column")
    if "" in columns and len(variables) > 1:
        raise HomogError(
            f"With several variables, say whose column it is, as in --column {variables[0]}={columns['']}."
        )
    wanted = None if only is None else frozenset(_names(only))
    return Request(variables, wanted, declared, columns, tuple(_names(missing)), **options)


def _check_variable(name: str, kind: Kind | None, variables: Sequence[str], *, inspecting: bool) -> None:
    if name in KNOWN_VARIABLES:
        if kind not in (None, KNOWN_VARIABLES[name].kind) and set(variables) <= set(KNOWN_VARIABLES):
            raise HomogError(f"{name} is {KNOWN_VARIABLES[name].kind}. To treat it as {kind}, give it another name.")
    elif not kind and not inspecting:
        raise HomogError(
            f"Variable {name!r} is not one of {', '.join(KNOWN_VARIABLES)}.{suggestion(name, KNOWN_VARIABLES)}"
            " For another variable, declare --kind additive or --kind multiplicative."
        )
    elif not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or name in (
        *COLUMNS,
        "time",
        "station",
        "station_id",
        "month",
    ):
        raise HomogError(f"{name!r} cannot name a variable. Choose another name, of letters, digits and underscores.")


def _by_variable(given: Names | Mapping[str, str] | None, variables: Sequence[str], option: str) -> dict[str, str]:
    """Settings such as 'tmax=F' by variable; one with no variable stands under ''."""
    pairs = dict(given) if isinstance(given, Mapping) else dict(text.rpartition("=")[::2] for text in _names(given))
    for name in set(pairs) - {"", *(variables or KNOWN_VARIABLES)}:
        raise HomogError(f"--{option} names {name!r}, which is not among the variables to read.")
    return pairs


def _variables(findings: Findings, request: Request, name: str) -> list[str]:
    found = {block.variable for block in findings.blocks}
    absent = [variable for variable in request.variables if variable not in found]
    if found and not absent:
        return list(request.variables) or sorted(found, key=[*KNOWN_VARIABLES, *sorted(found)].index)
    if request.only is not None and not found and (not findings.offered or any(map(request.wants, findings.offered))):
        raise HomogError(f"{name}: there are no values for the chosen stations ({some(sorted(request.only))}).")
    if others := sorted((findings.offered | found) - set(absent)):
        wanted = " or ".join(absent or KNOWN_VARIABLES)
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


def _own_units(blocks: Sequence[Block]) -> str:
    examples = {block.units: block.name for block in blocks if block.units}
    if len(examples) > 1:
        each = ", ".join(f"{units} in {name}" for units, name in examples.items())
        raise HomogError(f"The values of {blocks[0].variable} are in different units: {each}.")
    return next(iter(examples), "1")


def _station_lists(paths: Inputs, request: Request) -> Findings:
    paths = listed(paths)
    lists = collect(paths, Request(encoding=request.encoding, inspecting=True), places_in)
    if not lists.places:
        raise HomogError(f"{name_of(paths)}: this is not a station list.")
    return lists


def _places(findings: Findings, ids: list[str], stations: Inputs | None, request: Request) -> pd.DataFrame:
    """A row for each id. The given list overrules lists among the data, and those overrule the data files."""
    places = one_row_each(checked([p for p in findings.places if not p.is_list], ids), strict=False).reindex(ids)
    lists = [p for p in findings.places if p.is_list]
    places = _overruled(places, lists)
    more = listed(stations) if stations is not None else lists_beside(findings) if places["lat"].isna().any() else []
    if more:
        given = _station_lists(more, request)
        findings.files |= given.files
        lists = given.places
        places = _overruled(places, lists) if stations is not None else places.fillna(_overruled(places, lists))
    unplaced = places.index[places["lat"].isna() | places["lon"].isna()]
    if lists and len(unplaced):
        unused = sorted({str(station) for p in lists for station in p.table["id"]} - set(ids))
        other_side = f" It lists these, which have no data: {some(unused)}." if 0 < len(unused) <= len(ids) else ""
        hint = other_side or suggestion(unplaced[0], unused[:5000])
        warn(f"{lists[0].name} gives no position for these stations of the data: {some(unplaced, 20)}.{hint}")
    elif stations is not None and request.only is None and any(b.from_provider is False for b in findings.blocks):
        if unused := sorted(
            {str(station) for p in lists for station in p.table["id"]} - {*ids} - set(places.attrs.get("respelled", ()))
        ):
            warn(f"{lists[0].name} lists stations that have no data: {some(unused)}.")
    return places.fillna({"name": "", "reference_only": 0})


def _overruled(places: pd.DataFrame, lists: Sequence[Places]) -> pd.DataFrame:
    if not lists:
        return places
    ids = list(places.index)
    spelling = respelled([str(station) for p in lists for station in p.table["id"]], ids, lists[0].name)
    rows = checked(lists, [*ids, *spelling])
    rows["id"] = [spelling.get(station, station) for station in rows["id"]]
    given = one_row_each(rows, strict=True).reindex(ids)
    given["name"] = given["name"].mask(given["name"] == "")
    given["reference_only"] = np.fmax(given["reference_only"].astype(float), places["reference_only"].astype(float))
    merged = given.where(given.notna(), places)
    merged.attrs["respelled"] = list(spelling)
    return merged
