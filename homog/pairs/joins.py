"""Join a closed station to its successor: one record under the successor's id, with a documented change."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from homog.blocks import loaded, with_rows
from homog.errors import HomogError
from homog.options import Decision, Method
from homog.pairs.overlap import Overlap, overlap_of, overlaps_in
from homog.schema import GRID, break_table, station_positions, variables_of

_NOTE = "joined to its predecessor "
_CHANGES = {"change_station_id": object, "change_time": "datetime64[s]", "change_note": object}


def joined(records: xr.Dataset, method: Method, decisions: Sequence[Decision]) -> tuple[xr.Dataset, list[Overlap]]:
    """The records with the joins of their station list and of the decisions made, and the steps that overlaps show."""
    links, overlaps = _links(records, decisions), overlaps_in(records)
    records = records.drop_vars("successor", errors="ignore")
    if not links:
        return records, overlaps
    rows, closed = np.unique(station_positions(records, [*links, *links.values()])), list(links)
    few = loaded(records.isel(station=rows)).copy(deep=True)
    while links:
        # The earliest station of a chain goes first.
        old = next((station for station in links if station not in links.values()), None)
        if old is None:
            raise HomogError(f"The joins of {', '.join(links)} go round in a circle.")
        new = links.pop(old)
        overlaps = [one._replace(station=new) if one.station == old else one for one in overlaps]
        few = _join(few, old, new, method, overlaps)
    series = {key: one.copy(data=with_rows(one.data, rows, few[key].values)) for key, one in _series(records).items()}
    history = {key: few[key].variable for key in _CHANGES}
    records = records.drop_dims("change", errors="ignore").assign(series | history)
    return records.isel(station=~np.isin(records["station_id"].values, closed)), overlaps


def rejoined(
    records: xr.Dataset, previous: xr.Dataset, method: Method, decisions: Sequence[Decision], station_ids: Sequence[str]
) -> tuple[xr.Dataset, list[Overlap]]:
    """The same, for work on a result that must have these very joins. Only these stations' are sized anew."""
    records, overlaps = joined(records, method, decisions)
    overlaps = [one for one in overlaps if one.station in station_ids]
    overlaps += [one for one in overlaps_in(previous) if one.station not in station_ids]
    if differing := _predecessors(records) ^ _predecessors(previous):
        raise HomogError(f"The join of {', '.join(sorted(differing))} is not as in the last result. Run the network.")
    return records, overlaps


def unsized_joins(result: xr.Dataset) -> list[str]:
    """A message for each join at a station that was neither tested nor adjusted at that date."""
    if not _predecessors(result):
        return []
    breaks, messages = break_table(result), []
    for station, time, note in zip(*(result[key].values for key in _CHANGES), strict=True):
        if note.startswith(_NOTE) and not ((breaks["station_id"] == station) & (breaks["time"] == time)).any():
            own = result.isel(station=station_positions(result, [station]))
            if any((own[f"{name}_neighbour"] < 0).all() for name in variables_of(result)):
                messages.append(
                    f"The join of {note.removeprefix(_NOTE)} to {station} could not be sized, so its step remains."
                    " That takes an overlap, or neighbours."
                )
    return messages


def _series(records: xr.Dataset) -> dict[str, xr.Variable]:
    return {str(key): one.variable for key, one in records.data_vars.items() if one.dims == GRID}


def _predecessors(dataset: xr.Dataset) -> set[str]:
    notes = dataset["change_note"].values if "change" in dataset.dims else ()
    return {note.removeprefix(_NOTE) for note in notes if note.startswith(_NOTE)}


def _links(records: xr.Dataset, decisions: Sequence[Decision]) -> dict[str, str]:
    """Each closed station's successor, where the join is still to be made."""
    links = {(str(d.predecessor), d.station) for d in decisions if d.action == "join"}
    if "successor" in records.coords:
        links |= set(zip(records["station_id"].values, records["successor"].values, strict=True))
    made = _predecessors(records) - set(records["station_id"].values)
    table = pd.DataFrame(sorted((old, new) for old, new in links if new and old not in made), columns=["old", "new"])
    for side, other in (("old", "successors"), ("new", "predecessors")):
        for station in table[side][table[side].duplicated()]:
            raise HomogError(f"Station {station!r} is given two {other}. Join stations one after another.")
    for decision in decisions:
        if decision.action != "join" and (gone := {decision.station, decision.neighbour} & set(table["old"])):
            raise HomogError(f"A decision names {gone.pop()!r}, which is joined to its successor. Name that instead.")
    return dict(zip(table["old"], table["new"], strict=True))


def _join(records: xr.Dataset, old: str, new: str, method: Method, overlaps: list[Overlap]) -> xr.Dataset:
    """Changes the successor's series in place, and adds to `overlaps`."""
    rows, time, dates = station_positions(records, [old, new]), records["time"].values, set()
    if records["reference_only"].values[rows].any():
        raise HomogError(f"{old!r} cannot be joined to {new!r}: a series that is a reference only is never adjusted.")
    for name in variables_of(records):
        before, after = np.isfinite(records[name].data[rows])
        start = int(after.argmax()) if after.any() else len(time)
        if start < len(time) and before[start:].any():  # no month is to hold the days of both
            start = int(np.searchsorted(time, (time[start] - np.timedelta64(1, "D")).astype("datetime64[M]") + 1))
        if before[:start].any() and after[start:].any():
            dates.add(time[start])
            overlaps += overlap_of(records.isel(station=rows), name, time[start], method)
        for series in (records[name].data, records[f"{name}_flag"].data) if before[:start].any() else ():
            series[rows[1], :start] = series[rows[0], :start]
    if not dates:
        raise HomogError(f"{old!r} cannot be joined to its successor {new!r}: its values do not begin before those.")

    changes = pd.DataFrame({key: records[key].values if key in records else [] for key in _CHANGES}).astype(_CHANGES)
    whose, when = changes["change_station_id"], changes["change_time"]
    changes = changes[((whose != old) | (when < max(dates))) & ((whose != new) | (when > min(dates)))]
    added = pd.DataFrame([(new, date, _NOTE + old) for date in sorted(dates)], columns=list(_CHANGES))
    changes = pd.concat([changes.replace({"change_station_id": {old: new}}), added.astype(_CHANGES)])
    changes = changes.sort_values(list(_CHANGES))
    records = records.drop_dims("change", errors="ignore")
    return records.assign({key: ("change", changes[key].to_numpy(kind)) for key, kind in _CHANGES.items()})
