"""Which column of a table is the station, the year, the latitude and so on."""

from __future__ import annotations

import re

import numpy as np

from homog.errors import HomogError
from homog.sources.tables.cells import Column, Table
from homog.sources.tables.names import month_of, plain, role_of
from homog.sources.text import warn
from homog.variables import KNOWN_VARIABLES

Roles = dict[str, Column]
_MEASURED = ("value", "lat", "lon", "elevation", "position")
_DEBRIS = re.compile(r"[\x00-\x1f]|</?[A-Za-z][^<>]{0,200}>|&(?:nbsp|#160);")
_MAY_REPEAT = ("note", "flag", "name", "position", "elevation")


def roles_of(table: Table) -> tuple[Roles, list[Column]]:
    """The columns with a known role, and the others."""
    roles: Roles = {column.role: column for column in table.columns if column.role}
    others = []
    for position, column in enumerate(table.columns):
        role = role_of(column.heading)
        if column.role or (role in roles and roles[role].role):
            continue
        if position == 0 and _numbers_the_rows(table, column):
            continue
        if role == "date" and all(re.fullmatch(r"\d\d?:\d\d(:\d\d)?|", text) for text in column.texts[:50]):
            continue  # the time of day
        if position == 0 and not column.heading and any(map(month_of, table.header[1:2])) and _holds_years(column):
            role = "year"
        if role not in (None, *_MEASURED) and {"year", "date"} & set(roles) and _holds_measurements(column):
            role = None  # a station called ID, Mon or Source
        if role is None:
            others.append(column)
        elif role not in roles:
            roles[role] = column
        elif role not in _MAY_REPEAT:
            others += _settle(table, roles, role, column)
    if (
        "elevation" in roles
        and not {"station", "name", "lat", "value"} & set(roles)
        and not roles["elevation"].role
        and _holds_measurements(roles["elevation"])
    ):
        others.append(roles.pop("elevation"))
    if "variable" not in roles and (naming := next(filter(_names_variables, others), None)):
        roles["variable"], others = naming, [column for column in others if column is not naming]
    if "station" not in roles and (numbering := next(filter(_names_stations, others), None)):
        roles["station"], others = numbering, [column for column in others if column is not numbering]
    if "station" not in roles and "name" in roles:
        roles["station"] = roles["name"]
    return roles, others


def _numbers_the_rows(table: Table, column: Column) -> bool:
    """An index as pandas and R write it."""
    unnamed = plain(column.heading) in ("", "unnamed0", "index") and any(table.header)
    return unnamed and all(text.isdecimal() for text in column.texts) and min(map(int, column.texts)) < 1000


def _holds_measurements(column: Column) -> bool:
    """Most cells have decimals, as no month, name or flag has."""
    sample = column.texts[:50]
    return 2 * sum(bool(re.fullmatch(r"-?\d+[.,](\d?[1-9]|\d{4,})", text)) for text in sample) > len(sample)


def _names_variables(column: Column) -> bool:
    """Whatever its heading. Short forms do not count: TX and TN are states, too."""
    sample = column.texts[:50]
    return all(map(str.isidentifier, sample)) and any(
        text in KNOWN_VARIABLES or text.lower() in KNOWN_VARIABLES for text in sample
    )


def _names_stations(column: Column) -> bool:
    """Under a longer heading, such as 'Bureau of Meteorology station number'."""
    return bool(re.search(r"(?i)\bstation[ _]?(id|number|no|code)\.?$", column.heading))


def _holds_years(column: Column) -> bool:
    return all(re.fullmatch(r"[12]\d{3}", text) for text in column.texts[:50])


def _settle(table: Table, roles: Roles, role: str, column: Column) -> list[Column]:
    """Of two columns with one role, keep the one that has it. Returns the other, if it may hold values."""
    first = roles[role]
    words = plain(first.heading), plain(column.heading)
    if role in ("lat", "lon") and words[0] != words[1]:
        return []  # the same position in another notation
    if role == "station" and words[0] != words[1]:
        if not {"year", "date", "value"} & set(map(role_of, table.header)) and words[0] != "station":
            return []  # a list's other ids
        one_to_one = len(set(first.texts)) == len(set(column.texts))
        if words[0] == "id" and not one_to_one and len(first.texts) == len(table.lines):
            roles[role] = column  # the id numbers the rows
            return []
        if words[0] == "station" and one_to_one and words[1] in ("id", "stationid", "code", "stationcode"):
            roles[role], roles["name"] = column, roles.get("name", first)
            return []
        if one_to_one or words[1] in ("id", "wmo", "wmoid"):
            return []
    annual = role == "year" and len(table.columns) > 13
    if annual or (words[0] != words[1] and (role in ("year", "month", "day") or words[1] == "data")):
        return [column]  # a year's mean, millimetres, a station called DD
    raise HomogError(
        f"{table.name}: both {first.heading!r} and {column.heading!r} may be the {role}."
        f" Choose one, as in --column {role}={first.heading!r}."
    )


def station_ids(table: Table, roles: Roles, stem: str) -> tuple[list[str], np.ndarray]:
    """The stations of a table, and which of them each row has."""
    if "station" not in roles:
        return [stem], np.zeros(len(table.lines), np.int8)
    column = roles["station"]
    if "" in column.texts:
        table.refuse(column, "", "the station id is missing.")
    for text in column.texts:
        if re.fullmatch(r"\d[.,]\d+E\+\d\d", text):
            table.refuse(
                column, text, f"a spreadsheet has rounded the station id to {text!r}. Format the column as text."
            )
    return _without_debris(table, column), column.codes


def _without_debris(table: Table, column: Column) -> list[str]:
    """A tab, a line break or a tag that was pasted into one cell does not make another station."""
    if not re.search(r"[\x00-\x1f<]|&#?\w+;", "".join(column.texts)):
        return column.texts
    clean = {"".join(text.split()): text for text in column.texts if not _DEBRIS.search(text)}
    ids = list(column.texts)
    for position, text in enumerate(ids):
        if not _DEBRIS.search(text):
            continue
        rows = column.codes == position
        pieces = [_DEBRIS.sub("", text), *_DEBRIS.split(text)]
        meant = {clean[key] for piece in pieces if (key := "".join(piece.split())) in clean}
        if len(meant) == 1:
            ids[position] = meant.pop()
            warn(
                f"{table.name}, line {table.lines[rows.argmax()]}: the id {text[:40]!r} was read as {ids[position]!r}."
            )
        elif rows.sum() == 1 and len(rows) >= 3 * len(ids):
            table.fail(rows.argmax(), f"the station id {text[:40]!r} has a tab, a line break or a tag in it.")
    return ids
