"""Which station went on where another closed, as a station list says."""

from __future__ import annotations

from collections.abc import Sequence

from homog.errors import suggestion
from homog.sources.parts import Places
from homog.sources.stations.lists import by_best_ids, loose_id
from homog.sources.text import warn


def successors_in(lists: Sequence[Places], ids: Sequence[str]) -> list[str]:
    """For each id, the one that the lists' column `successor` names, or an empty text."""
    found = dict.fromkeys(ids, "")
    for places in (by_best_ids(places, ids) for places in lists if "successor" in places.table):
        spelled = {loose_id(station): station for station in ids}
        for pair in zip(map(str, places.table["id"]), map(str, places.table["successor"]), strict=True):
            old, new = (name if name in found else spelled.get(loose_id(name), name) for name in pair)
            if old in found and new in found:
                found[old] = new
            elif old in found and new:
                warn(f"{places.name}: {old!r} was not joined: {new!r} has no data.{suggestion(new, ids)}")
    return list(found.values())
