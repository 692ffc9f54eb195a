"""Tables with a column a station, and the evidence that the columns are stations and not elements."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from homog.sources.parts import Places, Request
from homog.sources.stations.lists import places_in
from homog.sources.tables.cells import Column, Table
from homog.sources.tables.layouts.value_columns import is_foreign_unit, is_unit_of
from homog.sources.tables.marks import looks_like_flags
from homog.sources.tables.names import is_about_weather, role_of, split_units
from homog.sources.tables.numbers import parse_number
from homog.sources.text import some, warn
from homog.variables import KNOWN_VARIABLES

_ROWS_COMPARED, _COLUMNS_COMPARED = 600, 40
_LEAST_DAILY_RANGE = 4  # degrees between a mean maximum and a mean minimum, even on a small island


def station_columns(
    table: Table, columns: list[Column], variable: str
) -> tuple[list[tuple[str, Column]], list[Column]]:
    """The ids and columns of the stations, and the columns of their flags."""
    stations, flags, left_out = [], [], []
    for before, column in zip([None, *columns], columns, strict=False):
        if not column.heading:
            table.fail(column.where(bool).argmax(), "a column of values has no station id above it.")
        heading, units = split_units(column.heading)
        if before and re.search(r"(?i)flag|qc|quality", column.heading) and looks_like_flags(column, [before.heading]):
            flags.append(column)
        elif len(columns) > 1 and re.fullmatch(r"(?i)mean|average|total", column.heading):
            left_out.append(column.heading)
        else:
            stations.append((heading if units and is_unit_of(units, variable) else column.heading, column))
    if left_out:
        warn(f"{table.name}: these columns were not taken for stations: {some(left_out)}.")
    return stations, flags


def are_stations(stations: list[tuple[str, Column]], variable: str, request: Request) -> Literal["yes", "likely", "no"]:
    """Whether the user or the table itself shows that these columns are stations. A station list may still do so.

    Headings that are numbered alike show it. Names and codes do so unless the values are of different kinds. Other
    words need values that rise and fall together, without one column always above another, as a maximum is. A few
    words are never more than likely, since they may be elements in a language that is not known here.
    """
    ids = [name for name, _ in stations]
    if request.station_columns or request.only is not None or set(request.reference_only) & set(ids):
        return "yes"
    if any(is_foreign_unit(split_units(name)[1], variable) for name in ids):
        return "no"
    if sum(map(is_about_weather, ids)) > len(ids) // 4:
        return "no"
    shapes = Counter(re.sub(r"\d+", "0", name) for name in ids)
    if all(re.fullmatch(r"[\d .-]+|[A-Za-z_-]*\d{3,}[A-Z]?", name) for name in ids) or (
        len(shapes) == 1 and len(ids) > 1
    ):
        return "yes"
    values = _sample([column for _, column in stations])
    named = all(not re.match(r"[a-z]", name) and "_" not in name for name in ids)
    abbreviated = all(name.isupper() and len(name) <= 4 for name in ids)
    least_gap = _LEAST_DAILY_RANGE if named and not abbreviated and variable != "prcp" else 0
    if not _of_one_kind(values, variable) or (len(ids) <= 4 and _always_ordered(values, least_gap)):
        return "no"
    if not named and not _vary_together(values):
        return "no"
    return "likely" if 2 <= len(ids) <= 8 and len(values) >= 12 and max(map(len, ids)) > 2 else "yes"


def _sample(columns: list[Column]) -> np.ndarray:
    """(row, column) numbers from all over the table, without anything that may be a code."""
    rows = np.unique(np.linspace(0, len(columns[0].codes) - 1, _ROWS_COMPARED).astype(int))
    chosen = columns[:: -(-len(columns) // _COLUMNS_COMPARED)]
    values = np.array([[parse_number(column[row]) for row in rows] for column in chosen]).T
    values[(values <= -99) | np.isin(values, (999, 999.9, 9999, 9999.9)) | ~(np.abs(values) < 1e5)] = np.nan
    return values


def _of_one_kind(values: np.ndarray, variable: str) -> bool:
    """Whether no column is far from the others in level or in spread. Too few values show nothing."""
    values = values[:, (~np.isnan(values)).sum(axis=0) >= 6]
    if not values.shape[1]:
        return True
    level, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    if variable in KNOWN_VARIABLES and KNOWN_VARIABLES[variable].kind == "multiplicative":
        variation = spread / np.maximum(level, 1e-9)
        if (
            variable == "prcp" and len(values) >= 24 and ((spread > 0) & (variation < 0.1)).any()
        ):  # as steady as pressure
            return False
        return bool(level.max() <= 8 * level.min() and variation.max() <= 3 * variation.min())
    return bool(spread.max() <= 3 * spread.min() and np.ptp(level) <= max(20, 4 * spread.min()))


def _vary_together(values: np.ndarray) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        correlations = pd.DataFrame(values).corr(min_periods=10).to_numpy(copy=True)
        np.fill_diagonal(correlations, np.nan)
        return bool((np.nanmedian(correlations, axis=0) > 0.4).all())


def _always_ordered(values: np.ndarray, least_gap: float) -> bool:
    whole = values[~np.isnan(values).any(axis=1)]
    order = np.argsort(whole, axis=1)
    ordered = len(whole) >= 10 and values.shape[1] > 1 and (order == order[0]).all()
    return bool(ordered and np.ptp(whole, axis=1).mean() >= least_gap)


def positions_by_column(table: Table) -> tuple[Table, Places | None]:
    """The table without the rows of positions that stand above or below its stations' ids, and those positions."""
    first, *columns = table.columns

    def role(label: str) -> str | None:
        found = role_of(label.rpartition("/")[2])  # the Climate Data Tools write DAILY/LAT
        return found if found in ("lat", "lon", "elevation", "name") else None

    below = [row for row in range(min(len(table.lines), 6)) if role(first[row])]
    facts = [(label, [column.above[n] for column in columns]) for n, label in enumerate(first.above) if role(label)]
    facts += [(first[row], [column[row] for column in columns]) for row in below]
    if not {"lat", "lon"} <= {role(label) for label, _ in facts} or not all(all(cells[:2]) for _, cells in facts):
        return table, None
    stations = [n for n, column in enumerate(columns) if role_of(column.heading) not in ("month", "day")]
    listed = [Column.of("station", [columns[n].heading for n in stations])]
    listed += [Column.of(label.rpartition("/")[2], [cells[n] for n in stations]) for label, cells in facts]
    lines = np.full(len(stations), table.lines[0])
    places = places_in(Table(table.name, listed, lines, table.separator, table.decimal))._replace(is_list=False)
    table = table.take(~np.isin(np.arange(len(table.lines)), below))
    if role_of(first.heading) != "year":
        table = replace(table, columns=[replace(table.columns[0], role="date"), *table.columns[1:]])
    return replace(table, titles=(), preamble=()), places


def split_by_station(table: Table) -> dict[str, Table]:
    """A table for each station that the row above the header names. A merged cell reaches to the next name."""
    shared: list[Column] = []
    own: dict[str, list[Column]] = {}
    station = ""
    for column in table.columns:
        station = column.above[-1] or station if column.above else station
        (own.setdefault(station, []) if station else shared).append(column)
    return {name: replace(table, columns=shared + columns, titles=(), preamble=()) for name, columns in own.items()}


def has_stations_above(table: Table) -> bool:
    """Whether the same elements come again and again, each time under another name."""
    if not table.columns[0].above or table.columns[0].above[-1]:
        return False
    headers = [tuple(part.header) for part in split_by_station(table).values()]
    return len(headers) > 1 and len(set(headers)) == 1
