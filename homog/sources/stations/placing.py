"""Give each station of the data its name and position."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from homog.errors import HomogError, suggestion
from homog.sources.collect import Findings, Inputs, collect, lists_beside
from homog.sources.parts import Places, Request
from homog.sources.stations.lists import by_best_ids, checked, loose_id, one_row_each, respelled
from homog.sources.stations.successors import successors_in
from homog.sources.tables.contents import list_in
from homog.sources.text import some, warn


def station_lists(paths: Inputs, request: Request) -> Findings:
    # A dialect that holds for every table was meant for the data.
    dialects = request.dialects and tuple(d for d in request.dialects if d.recognize.headings)
    own = Request(encoding=request.encoding, inspecting=True, dialects=dialects, crs=request.crs)
    lists = collect(paths, own, lambda table: list_in(table, own))
    if not lists.places:
        raise HomogError(f"{lists.name}: this is not a station list.")
    return lists


def identify(findings: Findings, given: Findings | None, request: Request) -> None:
    """Let the lists settle whose the values are: which columns are stations, and which station a file belongs to."""
    lists = [places for places in findings.places + (given.places if given else []) if places.is_list]
    if findings.doubts:
        keys = [(p, key) for p in lists for key in p.table if key.startswith("id") or key == "name"]
        known = {loose_id(str(name)) for places, key in keys for name in places.table[key]}
        for doubt in findings.doubts:
            if 2 * sum(loose_id(name) in known for name in doubt.ids) < len(doubt.ids):
                if isinstance(doubt.unconfirmed, Exception):
                    raise doubt.unconfirmed
                warn(doubt.unconfirmed)
            findings.add(doubt.parts, request, "table")
        findings.doubts.clear()
    for table in (places.table for places in lists if "data file" in places.table):
        owners = dict(zip(table["data file"], map(str, table["id"]), strict=True))
        owners = {stem: owners[stem] for stem in set(owners) - set(table["id"])}
        for block in findings.blocks:
            block.ids = [owners.get(station, station) for station in block.ids]


def places_of(findings: Findings, ids: list[str], given: Findings | None, request: Request) -> pd.DataFrame:
    """A row for each id. The given list overrules lists among the data, and those overrule the data files."""
    places = one_row_each(checked([p for p in findings.places if not p.is_list], ids), strict=False).reindex(ids)
    lists = [p for p in findings.places if p.is_list]
    places, unused = _overruled(places, lists)
    beside = lists_beside(findings) if not given and places["lat"].isna().any() else []
    if found := given or (station_lists(beside, request) if beside else None):
        findings.files |= found.files
        lists = found.places
        overruled, unused = _overruled(places, lists)
        places = overruled if given else places.where(places.notna() & (places != ""), overruled)
    unplaced = places.index[places["lat"].isna() | places["lon"].isna()]
    if any("lat" in p.table for p in lists) and len(unplaced):
        other_side = (
            f" It lists these, which have no data: {some(unused, 20)}." if 0 < len(unused) <= 3 * len(ids) else ""
        )
        warn(f"{lists[0].name} gives no position for these stations of the data: {some(unplaced, 20)}.{other_side}")
    elif given and unused and request.only is None and not all(block.from_provider for block in findings.blocks):
        warn(f"{lists[0].name} lists stations that have no data: {some(unused)}.")
    for station in request.reference_only:
        if station not in places.index:
            raise HomogError(f"There is no station {station!r} to serve as a reference.{suggestion(station, ids)}")
        places.loc[station, "reference_only"] = 1
    places["successor"] = successors_in(lists, ids)
    return places.astype({"name": object}).fillna({"name": "", "reference_only": 0})


def _overruled(places: pd.DataFrame, lists: Sequence[Places]) -> tuple[pd.DataFrame, list[str]]:
    """The places with what the lists say of them, and the lists' ids that match none."""
    if not lists:
        return places, []
    lists = [by_best_ids(p, list(places.index)) for p in lists]
    ids, names = list(places.index), [str(station) for p in lists for station in p.table["id"]]
    spelling = respelled(names, ids, lists[0].name)
    rows = checked(lists, [*ids, *spelling])
    rows["id"] = [spelling.get(station, station) for station in rows["id"]]
    given = one_row_each(rows, strict=True).reindex(ids)
    given["name"] = given["name"].mask(given["name"] == "")
    given["reference_only"] = np.fmax(given["reference_only"].astype(float), places["reference_only"].astype(float))
    return given.where(given.notna(), places), sorted(set(names) - {*ids, *spelling})
