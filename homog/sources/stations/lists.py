"""People's own station lists, and the checks that every list goes through."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd

from homog.errors import HomogError
from homog.sources.parts import Places
from homog.sources.stations.positions import (
    CRS_ADVICE,
    MISSING_CODES,
    metres_in,
    parts_of,
    position_in,
    with_plane_coordinates,
)
from homog.sources.tables.cells import Column, Table
from homog.sources.tables.names import plain, role_of
from homog.sources.tables.roles import roles_of, station_ids
from homog.sources.text import some, warn

COLUMNS = {"name": "", "lat": np.nan, "lon": np.nan, "elevation": np.nan, "reference_only": 0}

_YES, _NO = (
    ("1", "true", "yes", "y", "x", "t", "ja", "wahr"),
    ("", "0", "false", "no", "n", "f", "na", "nein", "falsch"),
)
_FILE_HEADINGS = ("file", "filename", "stationfile")


def is_station_list(table: Table) -> bool:
    roles, others = roles_of(table)
    dated = {"year", "month", "date", "value"} & set(roles) or sum(c.heading[:4].isdecimal() for c in others) > 11
    return {"lat", "lon"} <= set(with_plane_coordinates(roles, others)) and not dated


def places_in(table: Table, crs: str | None = None, *, whole: bool = True) -> Places:
    """A table with the columns station, lat and lon, and perhaps name, elevation, reference_only, successor and file.

    Unless it must be `whole`, the position may be lacking.
    """
    roles, others = roles_of(table)
    roles = with_plane_coordinates(roles, others)
    if "station" not in roles and others and not others[0].heading and any(table.header):
        roles["station"] = others[0]
    files = next((column for column in others if plain(column.heading) in _FILE_HEADINGS), None)
    if files:
        files = replace(files, texts=[PureWindowsPath(text).stem for text in files.texts])
        roles.setdefault("station", files)
    placed = {"lat", "lon"} <= set(roles)
    if "station" not in roles or (whole and not placed and "reference_only" not in roles):
        found = f"its columns are {some(table.header)}" if any(table.header) else "it has no header"
        raise HomogError(f"{table.name}: a station list needs a header such as station,lat,lon,elevation; {found}.")
    ids, station = station_ids(table, roles, "")
    columns = {"id": np.array(ids, dtype=object)[station], "line": table.lines}
    other_ids = [c for c in table.columns if role_of(c.heading) == "station" and c is not roles["station"]]
    columns |= {f"id {number}": column.cells() for number, column in enumerate(other_ids, 2)}
    if files:
        columns["data file"] = files.cells()
    if "name" in roles:
        columns["name"] = roles["name"].cells()
    if successors := next((column for column in others if plain(column.heading) == "successor"), None):
        columns["successor"] = successors.cells()
    if placed:
        columns |= position_in(table, roles, crs)
    if "elevation" in roles:
        columns["elevation"] = metres_in(table, roles["elevation"])
    marks = roles.get("reference_only") or next((c for c in others if plain(c.heading) == "reference"), None)
    if marks:
        for text in marks.texts:
            if text.lower() not in _YES + _NO:
                table.refuse(marks, text, f"{text!r} in column {marks.heading!r} is neither yes (1) nor no (0).")
        columns["reference_only"] = marks.where(lambda text: text.lower() in _YES).astype(np.int8)
    return Places(table.name, pd.DataFrame(columns))


def places_on_rows(table: Table, stem: str, crs: str | None) -> Places:
    """The positions that a table of values gives on its rows; each station's last holds."""
    roles, _ = roles_of(table)
    ids, station = station_ids(table, roles, stem)
    rows = np.flatnonzero(roles["lat"].where(bool))
    last = np.zeros(len(station), bool)
    last[rows[~pd.Series(station[rows]).duplicated(keep="last").to_numpy()]] = True
    columns = [Column("station", ids, station)]
    for role in COLUMNS:
        if role in roles and roles[role] is not roles.get("station"):
            parts = parts_of(table, roles[role], role) if role in ("lat", "lon") else {}
            columns += [replace(roles[role], role=role), *parts.values()]
    chosen = Table(table.name, columns, table.lines, table.separator, table.decimal)
    return places_in(chosen.take(last), crs)._replace(is_list=False)


def by_best_ids(places: Places, ids: Collection[str]) -> Places:
    """The list under that one of its columns of ids which names most of the data's stations."""
    keys = [key for key in places.table if key.startswith("id")]
    if len(keys) == 1:
        return places
    known, table = set(map(loose_id, ids)), pd.DataFrame(places.table)
    best = max(keys, key=lambda key: len(known.intersection(map(loose_id, table[key]))))
    return places._replace(table=table.assign(id=table[best])[table[best] != ""])


def checked(places: Sequence[Places], ids: Sequence[str] | None = None) -> pd.DataFrame:
    """One row a station, indexed by id, from the last of these that has it. With `ids`, only theirs are checked."""
    parts: dict[str, list[object]] = {column: [] for column in ("id", "line", "file", *COLUMNS)}
    for name, table, _ in places:
        count = len(table["id"])
        for column, default in {"id": "", "line": 0, "file": name, **COLUMNS}.items():
            parts[column] += list(table[column]) if column in table else [default] * count
    frame = pd.DataFrame(parts).astype({"id": object, "lat": float, "lon": float, "elevation": float})
    if ids is not None:
        frame = frame[frame["id"].isin(ids)]
    for column in ("lat", "lon", "elevation"):
        frame[column] = frame[column].mask(frame[column].isin(MISSING_CODES))
    for column, word, low, high in (("lat", "latitude", -90, 90), ("lon", "longitude", -180, 360)):
        for row in frame[(frame[column] < low) | (frame[column] > high)].to_dict("records"):
            raise HomogError(
                f"{_place(row)}: station {row['id']!r} has a {word} of {row[column]:.10g}, outside {low} to {high}."
                + (f" {CRS_ADVICE}" if abs(row[column]) > 1000 else "")
            )
    frame["lon"] = frame["lon"].mask(frame["lon"] > 180, frame["lon"] - 360)
    return frame


def _place(row: dict) -> str:
    return f"{row['file']}, line {row['line']}" if row["line"] else str(row["file"])


def one_row_each(frame: pd.DataFrame, *, strict: bool) -> pd.DataFrame:
    """Index checked rows by id. With `strict`, one list may not give a station two positions."""
    distinct = frame.dropna(subset=["lat", "lon"]).drop_duplicates(["file", "id", "lat", "lon"])
    if strict and (again := distinct.duplicated(["file", "id"])).any():
        row = distinct[again].to_dict("records")[0]
        first = distinct[(distinct["id"] == row["id"]) & (distinct["file"] == row["file"])]["line"].iloc[0]
        raise HomogError(f"{_place(row)}: station {row['id']!r} already has another position, on line {first}.")
    return frame.drop_duplicates("id", keep="last").set_index("id")[list(COLUMNS)]


def loose_id(station: str) -> str:
    """An id without what spreadsheets and typists change: leading zeros, case, accents, spaces."""
    return plain(station.removesuffix(".0")).lstrip("0") or station


def respelled(names: Sequence[str], ids: Sequence[str], where: str) -> dict[str, str]:
    """The data's ids for those `names` that are spelled a little differently, where no doubt is left."""
    known, given = set(ids), set(names)
    if known <= given or given <= known:
        return {}
    by_key: dict[str, tuple[list[str], list[str]]] = {}
    for side, members in enumerate((given, known)):
        for member in sorted(members):
            by_key.setdefault(loose_id(member), ([], []))[side].append(member)
    pairs = {a[0]: b[0] for a, b in by_key.values() if len(a) == len(b) == 1 and a != b}
    if pairs:
        warn(f"{where}: its ids {some(pairs)} were taken for the data's {some(pairs.values())}.")
    return pairs
