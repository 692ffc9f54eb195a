"""Which columns of a table hold the wanted values, and in which units."""

from __future__ import annotations

import re

import numpy as np

from homog.errors import HomogError, suggestion
from homog.sources.parts import Request
from homog.sources.tables.cells import Column, Table
from homog.sources.tables.marks import looks_like_flags
from homog.sources.tables.names import (
    element_of,
    is_about_weather,
    other_variable_of,
    plain,
    split_units,
    variable_of,
    words_of,
)
from homog.sources.tables.preamble import speaks_of_tenths, units_above
from homog.sources.tables.roles import Roles
from homog.sources.text import some, warn
from homog.sources.units import is_unit, parse_unit, suits, units_named
from homog.variables import BASIC_VARIABLES, KNOWN_VARIABLES

SUMMARY = r"ann(ual|uel|o)?|year(ly)?|jahr|total|sum(me)?|mean|average|avg|mittel|djf|mam|jja|son|win|spr|aut"
BY_PRODUCT = r"(.*[_. ])?(raw|adjustment|uncertainty|flags?|attributes|qc)"
_EXTREMES = {"max": "tmax", "maximum": "tmax", "min": "tmin", "minimum": "tmin", "mean": "tavg", "avg": "tavg"}
_FOREIGN_UNITS = r"(?i)%|[hk]?pa|mb(ar)?|m/s|km/h|kno?ts?|mph|w/m.*|m?j/.*|hours?|h|days?|oktas?"


def variable_named(heading: str, request: Request) -> str | None:
    asked = {plain(variable): variable for variable in request.variables}
    named = asked.get(plain(split_units(heading)[0])) or variable_of(heading)
    if not named and set(request.variables) - set(BASIC_VARIABLES):
        return other if (other := other_variable_of(heading)) in request.variables else None
    return named


def value_columns(
    table: Table, roles: Roles, others: list[Column], variable: str | None, request: Request
) -> dict[str, Column] | None:
    """Each wanted variable's column, or None where each column is a station."""
    if not others and "value" not in roles:
        raise HomogError(f"{table.name}: there is no column of values among {some(table.header)}.")
    if "value" in roles and roles["value"].role and variable and not request.column_for(variable):
        return {variable: roles["value"]}
    chosen = _asked_for(table, variable, request)
    named = _named(others, request, may_be_stations="station" not in roles)
    for name, column in named:
        if request.wants(name) and not request.column_for(name) and variable in (None, name):
            if name in chosen:
                both = some([chosen[name].heading, column.heading])
                raise HomogError(f"{table.name}: two columns hold {name}: {both}. Choose one with --column.")
            chosen[name] = column
    temperatures = [column for column in others if element_of(column.heading) == "temperature"]
    if request.station_columns and not chosen and not {"station", "value"} & set(roles):
        return None
    if named and len(temperatures) == 1 and request.wants("tavg") and not variable:
        chosen.setdefault("tavg", temperatures[0])
    if chosen or (named and "value" not in roles):
        return chosen
    variable = variable or request.sole_variable(table.name)
    if "value" in roles:
        if "station" not in roles and (
            unused := [c.heading for c in others if not re.fullmatch(BY_PRODUCT, c.heading.lower())]
        ):
            warn(f"{table.name}: column {roles['value'].heading!r} was read, and {some(unused)} left out.")
        return {variable: roles["value"]}
    if temperatures and variable == "prcp":
        raise HomogError(f"{table.name}: no column is named for prcp among {some(table.header)}. Set --column.")
    elements = any(element_of(c.heading) or plain(split_units(c.heading)[0]) in ("min", "max") for c in others)
    if "station" not in roles and not temperatures and not (elements and len(others) <= 8):
        return None
    return {variable: _only_candidate(table, others, temperatures, variable)}


def _named(others: list[Column], request: Request, *, may_be_stations: bool) -> list[tuple[str, Column]]:
    """The columns whose headings name a variable."""
    named = [(name, column) for column in others if (name := variable_named(column.heading, request))]
    extremes = {_EXTREMES.get(plain(split_units(column.heading)[0])): column for column in others}
    if not named and {"tmax", "tmin"} <= set(extremes):
        named = [(name, column) for name, column in extremes.items() if name]
    if may_be_stations and (request.station_columns or _are_lookalikes(others, [column for _, column in named])):
        named = []
    if exact := {plain(split_units(column.heading)[0]) for _, column in named}:  # `tmax` goes before `Max Temp`
        named = [(n, c) for n, c in named if n not in exact or not _is_spelled_out(c.heading, n)]
    if any(name == "prcp" and "precip" in column.heading.lower() for name, column in named):  # rain is part of it
        named = [(name, column) for name, column in named if "rain" not in words_of(column.heading)]
    return named


def _only_candidate(table: Table, others: list[Column], temperatures: list[Column], variable: str) -> Column:
    """The one column of numbers, where none is named for the variable."""
    candidates = [c for c in others if not re.fullmatch(BY_PRODUCT, c.heading.lower()) and not looks_like_flags(c)]
    candidates = candidates or others
    candidates = [
        c for c in candidates if any(re.match(r"[-+\u2212]?[.,]?\d", text) for text in c.texts[:50])
    ] or candidates
    if len(temperatures) == 1 and variable == "tavg":
        candidates = temperatures
    if len(candidates) > 1:
        headings = some(column.heading for column in candidates)
        raise HomogError(f"{table.name}: the values may be in any of {headings}. Choose one with --column.")
    heading = candidates[0].heading
    is_other = element_of(heading) == "other" if variable in BASIC_VARIABLES else other_variable_of(heading)
    if variable in KNOWN_VARIABLES and (is_other or is_foreign_unit(split_units(heading)[1], variable)):
        raise HomogError(f"{table.name}: {heading!r} does not seem to be {variable}. If it is, name it with --column.")
    return candidates[0]


def _is_spelled_out(heading: str, variable: str) -> bool:
    name = split_units(heading)[0]
    return plain(name) != variable and len(words_of(name)) > 1


def _asked_for(table: Table, variable: str | None, request: Request) -> dict[str, Column]:
    if not request.columns:
        return {}
    chosen = {}
    named = [name for name in request.columns if name]
    for name in [variable] if variable else request.variables or named or [request.sole_variable(table.name)]:
        if heading := request.column_for(name):
            chosen[name] = column_named(table, heading)
    return chosen


def column_named(table: Table, heading: str) -> Column:
    """The column that an option names, with or without its units."""
    matches = [column for column in table.columns if column.heading == heading] or [
        column
        for column in table.columns
        if heading.casefold() in (column.heading.casefold(), split_units(column.heading)[0].casefold())
    ]
    if len(matches) != 1:
        problem = "are several columns" if matches else "is no column"
        raise HomogError(f"{table.name}: there {problem} {heading!r}.{suggestion(heading, table.header)}")
    return matches[0]


def _are_lookalikes(columns: list[Column], named: list[Column]) -> bool:
    """Among many stations, one or two may be called TX or Rain."""
    lookalikes = all(plain(column.heading) not in BASIC_VARIABLES for column in named)
    few = len(columns) > 8 and len(named) <= min(3, len(columns) // 4)
    return (
        lookalikes
        and few
        and all(c.heading.isalpha() and (len(c.heading) < 3 or c.heading[0].isupper()) for c in named)
    )


def is_unit_of(text: str, variable: str) -> bool:
    return suits(text, variable) if variable in KNOWN_VARIABLES else is_unit(text)


def is_foreign_unit(text: str | None, variable: str) -> bool:
    """Whether this is surely a unit, and not one of this known variable. A single letter may be part of a name."""
    if text is None or variable not in KNOWN_VARIABLES or suits(text, variable):
        return False
    return bool(re.fullmatch(_FOREIGN_UNITS, text)) or (is_unit(text) and len(text) > 1)


def declared_units(
    table: Table, roles: Roles, column: Column, variable: str, request: Request, numbers: np.ndarray
) -> str | None:
    """The units in a column of their own, in the heading, in the dialect, or above the header."""
    if "units" in roles and (units := sorted(set(filter(None, roles["units"].texts)))):
        if len(units) > 1:
            table.refuse(roles["units"], units[1], f"the values of {variable} are in several units: {some(units)}.")
        return units[0]
    bracketed = split_units(column.heading)[1]
    names_values = is_about_weather(column.heading) or column is roles.get("value") or "station" in roles
    in_heading = units_named(column.heading, variable) if names_values else []
    if _scales(request.stated_units, bracketed or next(iter(in_heading), None)):
        bracketed, in_heading = None, []
    if bracketed and (
        is_unit_of(bracketed, variable) or (names_values and (is_unit(bracketed) or variable not in BASIC_VARIABLES))
    ):
        return bracketed
    if len(in_heading) == 1:
        return in_heading[0]
    stated = [request.stated_units] if request.stated_units else units_above(table, column.heading, variable)
    if variable in request.units:
        return stated[0] if len(stated) == 1 else None
    if bracketed and names_values and not stated:
        warn(
            f"{table.name}: {bracketed!r} in {column.heading!r} is no unit that homog knows. Set --units if it is one."
        )
    if len(stated) > 1:
        warn(f"{table.name}: the lines above the header name the units {some(stated)}. None was used; set --units.")
        return None
    unit = parse_unit(stated[0]) if stated else None
    scaled = unit is not None and unit.divisor > 1
    if not scaled and not speaks_of_tenths(table):
        return stated[0] if stated else None
    whole = not (numbers[np.isfinite(numbers) & (numbers > -99)] % 1).any()
    if whole and not scaled:
        warn(
            f"{table.name}: the lines above the header speak of tenths. If {column.heading!r} is in them, set --units."
        )
    if scaled and not whole:
        raise HomogError(
            f"{table.name}: {column.heading!r} should be in {stated[0]}, but its values have decimals. If they were"
            " converted already, set --units."
        )
    return stated[0] if stated else None


def _scales(stated: str | None, headed: str | None) -> bool:
    """Whether a dialect's unit is the heading's with a scale, as 0.1 mm is of mm."""
    own, other = parse_unit(stated or ""), parse_unit(headed or "")
    return own is not None and other is not None and own.divisor > 1 and own[1:3] == other[1:3]
