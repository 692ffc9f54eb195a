"""What a reprocessing makes anew: at each named station, the variables that a change can reach."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import xarray as xr

from homog.days.distribution import TEMPERATURES
from homog.options import Decision, Method
from homog.pairs.alone import pair_among
from homog.schema import station_positions, variables_of
from homog.sequence.changes import has_new_metadata, has_new_values, newly_decided, outdated_variables
from homog.sequence.network import Targets


def applied_decisions(result: xr.Dataset) -> list[Decision]:
    return [Decision(**fields) for fields in json.loads(result.attrs.get("decisions", "[]"))]


def applied_method(result: xr.Dataset) -> Method:
    return Method.model_validate_json(result.attrs.get("method") or "{}")


def decisions_in_force(previous: xr.Dataset, station_ids: Sequence[str], given: Sequence[Decision]) -> list[Decision]:
    """The given ones at these stations. At a frozen one, those that it was made with."""
    frozen = set(previous["station_id"].values) - set(station_ids)
    applied = [decision for decision in applied_decisions(previous) if decision.station in frozen]
    kept = [decision for decision in given if decision.station not in frozen or decision in applied]
    return kept + [decision for decision in applied if decision not in kept]


def targets_of(previous: xr.Dataset, fresh: xr.Dataset, method: Method, decisions: Sequence[Decision]) -> list[Targets]:
    """`fresh` are the records of the named stations. Two stations with no third are redone together."""
    ids = list(fresh["station_id"].values)
    rows: dict[str, set[int]] = defaultdict(set)
    for station, row in zip(ids, station_positions(previous, ids).tolist(), strict=True):
        for name in _reached(previous, fresh, station, method, decisions):
            pair = pair_among(previous[f"{name}_fit_status"].values).tolist()
            rows[name] |= {row, *pair} if row in pair else {row}
    names = defaultdict(list)
    for name in variables_of(previous):
        names[tuple(sorted(rows[name]))].append(name)
    return [Targets(group, np.array(theirs)) for theirs, group in names.items() if theirs]


def _reached(
    previous: xr.Dataset, fresh: xr.Dataset, station: str, method: Method, decisions: Sequence[Decision]
) -> list[str]:
    """Where nothing has changed since `previous`, those that an update has changed; or else all."""
    names, applied = variables_of(previous), applied_decisions(previous)

    def is_ruled_on(name: str) -> bool:
        both = ([one for one in each if one.variable in (None, name)] for each in (applied, decisions))
        return station in newly_decided(*both)

    is_the_same_method = applied_method(previous) == method
    if has_new_metadata(previous, fresh, station) or not is_the_same_method:
        return names
    revised = {name for name in names if has_new_values(previous, fresh, station, name, previous["time"].values)}
    changed = revised | set(filter(is_ruled_on, names)) or set(outdated_variables(previous, station))
    # The temperatures are checked against each other. Their days also share their breaks, and keep their order.
    if set(TEMPERATURES) & (changed if previous.attrs["frequency"] == "daily" else revised):
        changed |= set(TEMPERATURES)
    return [name for name in names if name in changed] or names
