"""Deutscher Wetterdienst's `Metadaten_*` files: a row for each period of a position, an instrument or a method."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from homog.errors import HomogError
from homog.sources.files.archives import Source
from homog.sources.files.encodings import provider_text
from homog.sources.formats.dwd import VARIABLES, station_id
from homog.sources.parts import Change, History, Part, Places, Request
from homog.sources.text import warn

HEADER = r"(?i)Stations_id;(Stationshoehe|Stations_?name|Von_Datum|Betreibername)"
_INSTRUMENT_FILES = {
    "Lufttemperatur": "tavg",
    "Lufttemperatur_Maximum": "tmax",
    "Lufttemperatur_Minimum": "tmin",
    "Niederschlagshoehe": "prcp",
    "Luftdruck_Stationshoehe": "ps",
    "Rel_Feuchte": "hurs",
    "Sonnenscheindauer": "sund",
    "Windgeschwindigkeit": "sfcWind",
    "Schneehoehe": "snd",
}
# Smaller differences are corrections of the coordinates.
_LEAST_MOVE_METRES, _LEAST_RISE_METRES = 20, 1


class _Period(NamedTuple):
    station: str
    start: np.datetime64
    line: int
    cells: dict[str, str]


def read_metadata(source: Source, request: Request) -> Iterator[Part]:
    header = source.first_lines[0].lower()
    if "geogr.breite" in header:
        periods = _periods(source)
        places = [_position(source, period) for period in periods]
        if periods:
            table = dict(zip(("lat", "lon", "elevation"), zip(*places, strict=True), strict=True))
            names = [period.cells.get("stationsname", "") for period in periods]
            ids, lines = [period.station for period in periods], [period.line for period in periods]
            yield Places(source.name, {"id": ids, "name": names, "line": lines, **table}, is_list=False)
        changes = list(_moves(source, periods))
    elif "geraetetyp" in header:
        changes = list(_new_instruments(source))
    elif "parameterbeschreibung" in header:
        changes = list(_new_methods(source))
    else:
        return  # names, operators and lists of missing values
    yield History(source.name, changes, from_provider=True)


def _periods(source: Source) -> list[_Period]:
    first, *lines = provider_text(source.data).strip("\n").split("\n")
    header = [cell.strip().lower() for cell in first.split(";")]
    periods = []
    for number, line in enumerate(lines, 2):
        if not re.match(r" *\d+ *;", line):
            continue  # a legend, or the date of issue
        cells = dict(zip(header, (cell.strip() for cell in line.split(";")), strict=False))
        date = cells.get("von_datum", "")
        try:
            start = np.datetime64(f"{date[:4]}-{date[4:6]}-{date[6:]}", "D")
        except ValueError:
            raise HomogError(f"{source.name}, line {number}: {date!r} is not a date.") from None
        periods.append(_Period(station_id(cells["stations_id"]), start, number, cells))
    return sorted(periods, key=lambda period: period[:3])


def _successions(periods: list[_Period]) -> Iterator[tuple[_Period, _Period]]:
    for _, own in groupby(periods, key=lambda period: period.station):
        yield from pairwise(own)


def _position(source: Source, period: _Period) -> tuple[float, ...]:
    try:
        return tuple(float(period.cells[key] or "nan") for key in ("geogr.breite", "geogr.laenge", "stationshoehe"))
    except (ValueError, KeyError):
        raise HomogError(f"{source.name}, line {period.line}: expected an elevation and a position.") from None


def _moves(source: Source, periods: list[_Period]) -> Iterator[Change]:
    for before, after in _successions(periods):
        north, east, up = np.subtract(_position(source, after), _position(source, before))
        metres = 111_195 * math.hypot(north, east * math.cos(math.radians(_position(source, after)[0])))
        notes = [f"moved {metres:,.0f} m"] if metres >= _LEAST_MOVE_METRES else []
        notes += [f"elevation {up:+.0f} m"] if abs(up) >= _LEAST_RISE_METRES else []
        if notes:
            yield Change(after.station, after.start, ", ".join(notes))


def _differences(periods: list[_Period], labels: dict[str, str], variable: str) -> Iterator[Change]:
    for before, after in _successions(periods):
        for key, label in labels.items():
            old, new = (" ".join(period.cells.get(key, "").split()) for period in (before, after))
            if old and new and old != new and before.start < after.start:
                yield Change(after.station, after.start, f"{label}: {old} to {new}", frozenset([variable]))


def _new_instruments(source: Source) -> Iterator[Change]:
    named = re.search(r"Geraete_(.+)_\d+\.", source.filename)
    if not named:
        warn(f"{source.name} was left out: only its original name says what these instruments measure.")
    elif variable := _INSTRUMENT_FILES.get(named[1]):
        labels = {"geraetetyp name": "instrument", "geberhoehe ueber grund [m]": "instrument height in m"}
        yield from _differences(_periods(source), labels, variable)


def _new_methods(source: Source) -> Iterator[Change]:
    periods = _periods(source)
    for code, variable in VARIABLES.items():
        own = [period for period in periods if period.cells.get("parameter") == code]
        yield from _differences(own, {"zusatz-info": "observing times"}, variable)
