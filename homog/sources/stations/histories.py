"""Documented changes: people's own tables of them, and their place in the records."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from homog.errors import HomogError
from homog.schema import time_type, variables_of
from homog.sources.parts import Change, History, Request
from homog.sources.stations.lists import respelled
from homog.sources.tables.cells import Table
from homog.sources.tables.dates import Dates, dates_in, steps_of, whole_numbers
from homog.sources.tables.names import variable_of
from homog.sources.tables.roles import roles_of, station_ids
from homog.sources.text import some, warn


def is_history(table: Table) -> bool:
    roles, others = roles_of(table)
    return "note" in roles and "value" not in roles and bool({"date", "year"} & set(roles)) and not others


def changes_in(table: Table, request: Request) -> History:
    """A table with the columns station and date (or year, month, day), and perhaps note and variable."""
    roles, others = roles_of(table)
    if "year" in roles and "month" in roles:
        parts = [
            whole_numbers(table, roles[what], what, optional=what != "year") if what in roles else 0 * table.lines
            for what in Dates._fields
        ]
        dates = Dates(*parts)
    elif "date" in roles:
        dates = dates_in(table, roles["date"], request.date_order, years=True)
    else:
        found = f"its columns are {some(table.header)}" if any(table.header) else "it has no header"
        raise HomogError(f"{table.name}: a history needs a header such as station,date,note; {found}.")
    steps_of(table, Dates(dates.year, dates.month.clip(1), dates.day.clip(1)))  # refuses days that do not exist
    ids, station = station_ids(table, roles, "")
    notes = roles.get("note") or next(iter(others), None)
    changes: list[Change] = []
    by_year: list[tuple[int, Change]] = []
    for row in range(len(table.lines)):
        time = np.datetime64(f"{dates.year[row]:04}-{max(dates.month[row], 1):02}-{max(dates.day[row], 1):02}")
        named = roles["variable"][row].replace(",", " ").split() if "variable" in roles else []
        for name in named:
            if not variable_of(name) and name not in request.variables and name.lower() != "all":
                warn(f"{table.name}: a change for {name!r}, which is not being read, was left out.")
        variables = None if "all" in named else frozenset(variable_of(name) or name for name in named) or None
        change = Change(ids[station[row]], time, notes[row] if notes else "", variables)
        if dates.month[row]:
            changes.append(change)
        else:
            by_year.append((table.lines[row], change))
    return History(table.name, changes, by_year=by_year)


def with_changes(records: xr.Dataset, histories: Sequence[History], *, chosen: bool) -> xr.Dataset:
    """Add the changes that can show in these records, one row for a station and a day.

    Where the stations are `chosen` ones, it is no surprise that a history has others.
    """
    ids, variables = list(records["station_id"].values), set(variables_of(records))
    # NOAA's histories name a station by the six digits that its id ends with.
    by_number = {station[5:]: station for station in ids if len(station) == 11 and station[3:5] == "00"}
    own = set(ids)
    time = records["time"].values
    end = time[-1].astype(time_type(records)) + 1
    notes: dict[tuple[str, np.datetime64], dict[str, None]] = {}
    for history in histories:
        if records.attrs["frequency"] == "annual":
            history = history._replace(changes=[*history.changes, *(change for _, change in history.by_year)])
        elif history.by_year:  # a documented date fixes a break's month, so a guess would do harm
            line, count = history.by_year[0][0], len(history.by_year)
            warn(f"{history.name}, line {line}: changes without a month were left out ({count}).")
        names = sorted({change.station for change in history.changes})
        others = by_number if history.from_provider else respelled(names, ids, history.name)
        spelling = {name: name if name in own else others[name] for name in names if name in own or name in others}
        if names == [""]:
            if len(ids) - int(records["reference_only"].sum()) != 1:
                raise HomogError(f"{history.name}: there is no column `station` to say whose changes these are.")
            spelling = {"": ids[int(records["reference_only"].values.argmin())]}
        if (
            (unknown := [name for name in names if name not in spelling])
            and not chosen
            and (history.given or not history.from_provider)
        ):
            warn(f"{history.name} names stations that have no data: {some(unknown)}.")
        for change in history.changes:
            matters = change.variables is None or change.variables & variables
            if change.station in spelling and matters and time[0] < change.time < end:
                notes.setdefault((spelling[change.station], change.time), {})[change.note] = None
    if not notes:
        return records
    keys = sorted(notes)
    return records.assign(
        change_station_id=("change", np.array([station for station, _ in keys], dtype=object)),
        change_time=("change", np.array([date for _, date in keys], dtype="datetime64[s]")),
        change_note=("change", np.array(["; ".join(filter(None, notes[key])) for key in keys], dtype=object)),
    )
