"""What the lines above a header say: the station, its position, the units and the missing code."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from homog.sources.tables.cells import Column, Table, columns_of
from homog.sources.tables.names import plain, role_of, split_units
from homog.sources.units import parse_unit, units_named
from homog.variables import KNOWN_VARIABLES

_FACTS = ("station", "name", "lat", "lon", "elevation")
_DEGREES = r"[-+\u2212]?\d+(?:[.,]\d+)?(?: ?[\u00b0\u00ba](?: ?[\d.,]+ ?['\u2032](?: ?[\d.,]+ ?[\"\u2033])?)?)?"
_IN_A_SENTENCE = {
    "lat": re.compile(rf"(?i)\blat(?:itude?)?\b[.:= ]*({_DEGREES}(?: ?[NS]\b)?)"),
    "lon": re.compile(rf"(?i)\blon(?:g|gitude?)?\b[.:= ]*({_DEGREES}(?: ?[EWO]\b)?)"),
    "elevation": re.compile(
        r"(?i)(-?\d+(?:\.\d+)? ?(?:m|metres|meters|ft|feet)) (?:amsl|a\.?s\.?l|above (?:mean )?sea)"
    ),
}
_PAIR = re.compile(rf"(?<![\d.,])({_DEGREES} ?[NS])[ /,;]+({_DEGREES} ?[EWO])\b")
_MISSING = re.compile(r"(?i)\bmissing\b[^\d=:]{0,90}?(?:[=:]|\bis|\bas|\bare) *(-\d+(?:\.\d+)?|99+(?:\.9+)?)(?![\w.])")


def station_above(table: Table) -> dict[str, Column]:
    """The facts about the one station of a table, each as a column of one cell. Of several, the last holds."""
    found: dict[str, tuple[str, str]] = {}
    for line in map(html.unescape, table.titles):
        if pair := _PAIR.search(line[:500]):
            found |= {"lat": ("lat", pair[1]), "lon": ("lon", pair[2])}
        if height := re.match(r"(?i)[#\s]*(?:elevation|altitude)\b.*= *(-?[\d.]+ ?(?:m|metres|meters))$", line[:500]):
            found["elevation"] = "elevation", height[1]
        for role, pattern in _IN_A_SENTENCE.items():
            if stated := pattern.findall(line[:500]):
                found[role] = role, stated[-1]
    for key, text in _keys_and_values(table):
        role = role_of(key) or ""
        if plain(key) in ("station", "site", "estacion", "estacao") and not re.fullmatch(r"\S*\d\S*", text):
            role = "name"
        if role == "station" and ("station" in found or plain(key) in ("code", "id", "wmo", "wmoid")):
            continue  # other networks' ids follow the provider's own
        is_number = re.fullmatch(
            r"(?i)[-+\u2212]?\d[\d.,:\u00b0\u00ba'\"\u2032\u2033 ]*([NSEWO]|m|metres|meters|ft|feet)?", text
        )
        if role in ("station", "name") or (role in _FACTS and is_number and ", " not in text):
            found[role] = key, text
    return {role: Column.of(key, [text]) for role, (key, text) in found.items()}


def list_above(table: Table) -> Table | None:
    """A list of stations among the lines above the header, with its cells apart by spaces, as KNMI writes it."""
    rows = [line.lstrip("# ").split() for line in table.titles]
    for top, header in enumerate(rows):
        if {"station", "lat", "lon"} <= set(map(role_of, header[:10])):
            last = len(header) - 1
            below = takewhile(lambda row: len(row) > 2 and row[0][0].isdecimal(), rows[top + 1 :])
            if body := [[row[0].rstrip(":"), *row[1:last], " ".join(row[last:])] for row in below]:
                columns = [replace(c, heading=h) for c, h in zip(columns_of(body, len(header)), header, strict=True)]
                return Table(table.name, columns, np.arange(len(body)) + top + 2, decimal=".")
    return None


def _keys_and_values(table: Table) -> Iterator[tuple[str, str]]:
    """From lines like 'Key: value' or 'Key,value', and from small tables with a header of their own."""
    keys: list[str] = []
    for line, row in zip(table.titles, table.preamble, strict=True):
        cells = [cell for cell in row if cell]
        if sum(role_of(cell) in _FACTS for cell in cells[:40]) > 1 and not re.search(r"[:=]|^\S+ \d", line):
            keys = list(row)
        elif keys and len(row) == len(keys):
            yield from ((key, cell) for key, cell in zip(keys, row, strict=True) if cell)
        elif found := re.fullmatch(r"[#\s\"]*([^:=\"]{1,40}?)[\s\"]*[:=][\s,;\"]*(.*?)[\s,;\"]*", line[:500]):
            if found[2]:
                yield found[1], found[2]
        elif len(cells) == 2:
            yield cells[0], cells[1]


def missing_above(table: Table) -> list[str]:
    return [code for line in table.titles for code in _MISSING.findall(line[:500])]


def speaks_of_tenths(table: Table) -> bool:
    return any(re.search(r"(?i)tenths|zehntel|d.cimas|dixi.mes|tienden|\b1/10\b", line) for line in table.titles)


def units_above(table: Table, heading: str, variable: str) -> list[str]:
    """The units on the line that explains a column, or else all that the other lines give for a known variable."""
    if variable not in KNOWN_VARIABLES or not table.titles:
        return []
    own = plain(split_units(heading)[0])
    names = {plain(split_units(other)[0]) for other in table.header[:200] if role_of(other) is None} | {own}
    general = []
    for line in map(html.unescape, table.titles):
        entry = re.match(r"[#\s\"]*(?:\d+ ?- ?\d+ +)?(\w+)(?:\s*[:=]|\s{2}|\t)", line)
        explained = plain(entry[1]) if entry and plain(entry[1]) in names else None
        if explained == own and (units := units_named(line[:500], variable)):
            return units[:1]
        if explained is None and not re.search(r"(?i)elevation|altitude|height:|precision|resolution", line):
            general += units_named(line[:500], variable)
    return list({parse_unit(text): text for text in general}.values())
