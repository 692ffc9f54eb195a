"""Two stations with no third. Their difference shows the breaks, but not whose they are.

The first is fitted against the second as if that were trusted, with the histories and forced breaks of both. A break
is a station's if an analyst forces it there, or if it lies on a documented change and the other station has none
near. Its step in the annual mean is then removed. Every other break is listed as the pair's, and stays.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from homog.annual import decisions_for, is_annual
from homog.options import Decision
from homog.pairs.steps import ADJUSTMENTS, shifted, with_break
from homog.schema import PAIR_COLUMNS, Status, break_table, is_multiplicative, pair_table, station_positions

_NEAR = pd.Timedelta(days=366)


def pair_among(status: np.ndarray) -> np.ndarray:
    """The rows of two stations that lack only a second neighbour, where no station could be tested; or none."""
    rows = np.flatnonzero(status == Status.TOO_FEW_NEIGHBOURS)
    return rows if len(rows) == 2 and not (status < Status.REFERENCE_ONLY).any() else rows[:0]


def with_pair(
    fitted: xr.Dataset,
    pair: xr.Dataset,
    name: str,
    positions: np.ndarray,
    decisions: Sequence[Decision],
    fit: Callable[[xr.Dataset, Sequence[Decision]], xr.Dataset],
) -> xr.Dataset:
    """One variable's adjustments, with those of the two stations whose records and `positions` are given."""
    order = np.argsort(pair["station_id"].values)
    pair, positions = pair.isel(station=order), positions[order]
    ids = list(pair["station_id"].values)
    theirs = [d for d in decisions_for(pair, decisions) if d.station in ids and d.variable in (None, name)]
    first = fit(_as_one_station(pair), _as_the_first_ones(theirs, ids))
    if first[f"{name}_status"].values[0] >= Status.REFERENCE_ONLY:
        return fitted
    rows = station_positions(fitted, ids)
    for end in ("_distance", "_correlation", "_weight"):
        fitted[f"{name}_neighbour{end}"].values[rows, 0] = first[f"{name}_neighbour{end}"].values[0, 0]
    fitted[f"{name}_neighbour"].values[rows, 0] = positions[::-1]
    unowned: list[dict[str, Any]] = []
    for found in ({str(key): cell for key, cell in row.items()} for row in break_table(first).to_dict("records")):
        if not found["forced"] and _ruled(theirs, "forbid", found["time"] - _NEAR, found["time"] + _NEAR):
            continue
        owners = _owners(found, pair, theirs) & set(ids)
        if len(owners) == 1:
            fitted = _removed(fitted, min(owners), found if ids[0] in owners else _turned(fitted, found))
        else:
            unowned.append(found | {"other_id": ids[1]})
    table = pd.DataFrame(unowned, columns=list(PAIR_COLUMNS)).astype(PAIR_COLUMNS)
    return fitted.assign({f"pair_{key}": ("pair", table[key].to_numpy(kind)) for key, kind in PAIR_COLUMNS.items()})


def open_breaks(result: xr.Dataset) -> list[str]:
    """A message for each variable whose pair has breaks that belong to neither station."""
    messages = []
    for (name, first, second), breaks in pair_table(result).groupby(["variable", "station_id", "other_id"]):
        size = "x{:.2f}" if is_multiplicative(result, str(name)) else "{:+.2f}"
        dates = breaks["time"].dt.strftime("%Y" if is_annual(result) else "%Y-%m")
        listed = ", ".join(f"{date} ({size.format(step)})" for date, step in zip(dates, breaks["size"], strict=True))
        messages.append(
            f"The {name} of {first} against that of {second} breaks in {listed}. Two stations cannot show whose a break"
            " is, so neither was adjusted for these. A station history, a third station, a trusted series or a"
            " decision 'force' would settle it."
        )
    return messages


def _as_one_station(pair: xr.Dataset) -> xr.Dataset:
    pair = pair.assign_coords(reference_only=("station", np.array([0, 1], np.int8)))
    if "change" not in pair.dims:
        return pair
    ids, whose = pair["station_id"].values, pair["change_station_id"].values
    return pair.assign(change_station_id=("change", np.where(whose == ids[1], ids[0], whose)))


def _as_the_first_ones(decisions: Sequence[Decision], ids: Sequence[str]) -> list[Decision]:
    forced = [d.model_copy(update={"station": ids[0]}) for d in decisions if d.action in ("force", "move")]
    banned = [d for d in decisions if d.neighbour in ids]
    banned = [d.model_copy(update={"station": ids[0], "neighbour": ids[1]}) for d in banned]
    return [*forced, *banned, *(d for d in decisions if d.action == "exclude_period")]


def _ruled(decisions: Sequence[Decision], action: str, start: pd.Timestamp, end: pd.Timestamp) -> set[str]:
    """The stations with such a decision on a date in this span."""
    return {d.station for d in decisions if d.action == action and start <= pd.Timestamp(str(d.to or d.date)) <= end}


def _owners(found: dict[str, Any], records: xr.Dataset, decisions: Sequence[Decision]) -> set[str]:
    if found["forced"]:
        return {one for action in ("force", "move") for one in _ruled(decisions, action, found["time"], found["time"])}
    if not found["documented"]:
        return set()
    near = records["change_time"].to_series().between(found["time_lower"] - _NEAR, found["time_upper"] + _NEAR)
    return set(records["change_station_id"].values[near])


def _turned(result: xr.Dataset, found: dict[str, Any]) -> dict[str, Any]:
    """The break as the second station has it."""
    opposite = np.reciprocal if is_multiplicative(result, found["variable"]) else np.negative
    ends = {"size": "size", "size_lower": "size_upper", "size_upper": "size_lower"}
    return found | {end: opposite(found[other]) for end, other in ends.items()}


def _removed(fitted: xr.Dataset, station: str, found: dict[str, Any]) -> xr.Dataset:
    name = found["variable"]
    size = np.log(found["size"]) if is_multiplicative(fitted, name) else found["size"]
    fitted = shifted(fitted, name, {station: size * (fitted["time"].values < found["time"])}, ADJUSTMENTS)
    return with_break(fitted, found | {"station_id": station})
