"""What a result's user must be told: decisions that had no effect, provisional breaks, stations left as observed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from homog.errors import shortened, suggestion
from homog.options import Decision
from homog.schema import Status, break_table, is_multiplicative, monthly_view, variables_of


def open_questions(result: xr.Dataset) -> list[str]:
    messages = []
    for name in variables_of(result):
        breaks = break_table(result, name).query("provisional == 1")
        if len(breaks):
            size = "x{:.2f}" if is_multiplicative(result, name) else "{:+.2f}"
            listed = [f"{row.station_id} {row.time:%Y-%m} ({size.format(row.size)})" for row in breaks.itertuples()]
            messages.append(
                f"Provisional breaks in {name}, too recent to adjust the past to: {shortened(listed, 8)}. The months"
                " after them are flagged and stay as observed. Look for a fault, or confirm a break with 'force'."
            )
        if not result.get(f"{name}_converged", 1):
            messages.append(
                f"The fit of {name} did not converge in {int(result[f'{name}_passes'])} passes. Its adjustments may be"
                " less sure than their intervals say. More stations, or a documented history, usually cure this."
            )
        messages += _left_as_observed(result, name)
    return messages


def _left_as_observed(result: xr.Dataset, name: str) -> list[str]:
    status = result[f"{name}_status"].values
    paired = (result[f"{name}_neighbour"].values >= 0).any(1)  # two stations alone are tested against each other
    lonely = (status == Status.TOO_FEW_NEIGHBOURS) & ~paired
    causes = (
        (lonely, "too few correlated neighbours report. Surroundings, or a larger max_distance_km, may give more"),
        (status == Status.UNSETTLED, "the fit did not settle. More neighbours, or a documented history, may settle it"),
    )
    ids = result["station_id"].values
    return [
        f"The {name} of {shortened(list(ids[which]), 20)} stays as observed, breaks and all: {cause}."
        for which, cause in causes
        if which.any()
    ]


def idle_decisions(result: xr.Dataset, decisions: Sequence[Decision]) -> list[str]:
    """A message for each decision that did nothing to any of the variables that it is meant for."""
    if not decisions:
        return []
    names, rows = variables_of(result), {station: row for row, station in enumerate(result["station_id"].values)}
    forced, messages = break_table(result).query("forced == 1"), []
    for decision in decisions:
        if decision.station not in rows:
            causes = ["there is no such station."]
        elif decision.variable and decision.variable not in names:
            causes = [f"{decision.variable!r} was not homogenized.{suggestion(decision.variable, names)}"]
        else:
            station = result.isel(station=rows[decision.station])
            causes = [_cause(station, name, decision, forced) for name in names if decision.variable in (None, name)]
        if all(causes):
            subject = decision.date or decision.neighbour or f"{decision.start} to {decision.end}"
            # A move that fails still bars the break from its old date.
            outcome = "placed no break" if decision.action == "move" else "had no effect"
            messages.append(f"The decision '{decision.action} {subject}' on {decision.station} {outcome}: {causes[0]}")
    return messages


def _cause(station: xr.Dataset, name: str, decision: Decision, forced: pd.DataFrame) -> str:
    """Why the decision did nothing to this variable; empty if it did something."""
    status = Status(int(station[f"{name}_status"]))
    if decision.action == "exclude_period":
        months = _months_with_values(station, name)
        inside = (np.datetime64(decision.start, "M") <= months) & (months <= np.datetime64(decision.end, "M"))
        return "" if inside.any() else "the station has no values in that period."
    if decision.action == "exclude_neighbour" and status in (Status.REFERENCE_ONLY, Status.TOO_FEW_NEIGHBOURS):
        return ""  # the first has neighbours too, and the second may be the decision's doing
    if status >= Status.REFERENCE_ONLY:
        return f"the station is not tested for breaks ({status.name.lower().replace('_', ' ')})."
    if decision.action in ("exclude_neighbour", "adjust_to"):
        return ""

    date, months = np.datetime64(decision.to or decision.date, "M"), _months_with_values(monthly_view(station), name)
    if not months[0] < date <= months[-1]:
        return f"a break in {date} lies outside the station's record, {months[0]} to {months[-1]}."
    theirs = forced[(forced["station_id"] == decision.station) & (forced["variable"] == name)]
    if decision.action == "forbid" or ((theirs["time_lower"] <= date) & (date <= theirs["time_upper"])).any():
        return ""
    return f"a break in {date} cannot be sized, for want of months with neighbours on both sides of it."


def _months_with_values(station: xr.Dataset, name: str) -> np.ndarray:
    return station["time"].values[np.isfinite(station[f"{name}_raw"].values)].astype("datetime64[M]")
