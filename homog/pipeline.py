"""The whole method, in order."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

import xarray as xr

from homog.archive.grid import read_grid
from homog.base_period import rebased
from homog.days import daily_result, gauge_changes, monthly_records, refine_days, with_gauge_changes
from homog.errors import HomogWarning
from homog.network import splice
from homog.network.adjustment.latest import adjust
from homog.network.execution.blocks import Scheduler, open_scheduler
from homog.network.expected import fill_gaps
from homog.network.intake import checked_records
from homog.network.model import MODEL
from homog.network.notices import idle_decisions, open_questions
from homog.network.prepare import banned_pairs, prepare
from homog.network.references.departures import fit_normals
from homog.network.references.neighbours import choose_neighbours
from homog.network.result import adjusted, combine, unadjusted
from homog.network.solve import solve
from homog.network.state import Prior
from homog.options import Compute, Decision, Method
from homog.quality import check_records, idle_acceptances, with_checks
from homog.schema import monthly_view, variables_of
from homog.surroundings import set_apart, surrounded, with_surroundings

__all__ = ["homogenize", "reprocess"]

Progress = Callable[[str, float], None]


def _method(
    records: xr.Dataset,
    variable: str,
    method: Method,
    decisions: Sequence[Decision],
    scheduler: Scheduler,
    tell: Progress,
    prior: Prior | None = None,
) -> xr.Dataset:
    """Homogenize one monthly variable."""
    tell("References: choosing neighbours", 0.0)
    state = prepare(records, variable, method, MODEL, decisions, scheduler)
    state = choose_neighbours(state, banned_pairs(records, variable, decisions, state), scheduler)
    if state.stations.tested.any():
        solution = solve(fit_normals(state, scheduler), scheduler, tell, prior)
        del state
        tell("Adjustment: dating the breaks, and their uncertainty", 0.85)
        result = adjusted(records, variable, solution, adjust(solution.state, solution.prior, scheduler))
    else:
        result = unadjusted(records, variable, state)
    if method.fill_gaps:
        fill_gaps(result, variable)
    return result


def homogenize(
    dataset: xr.Dataset,
    variable: str | Sequence[str] | None = None,
    *,
    method: Method | None = None,
    compute: Compute | None = None,
    decisions: Sequence[Decision] = (),
    progress: Progress | None = None,
    surroundings: xr.Dataset | None = None,
    reference_grid: str | Path | xr.Dataset | None = None,
) -> xr.Dataset:
    """Find and remove the breaks in monthly or daily records, as `homog.read` gives them.

    Works on `variable`, or on every variable. Returns the result, with its stations sorted by id; `homog.schema` lists
    what it holds. `progress` is called with the stage's name and the share of the work that is done.
    `surroundings` are records of other stations: the nearest serve as neighbours, and are no part of the network.
    `reference_grid` is the NetCDF file of a reanalysis, which helps to find and size breaks but lends no trend.
    """
    method, records = method or Method(), checked_records(dataset, variable)
    daily, names = records.attrs["frequency"] == "daily", variables_of(records)
    if daily and progress:
        progress("Checking the days", 0.0)
    records = check_records(records, method, decisions)
    monthly = monthly_records(records, method) if daily else records
    gauges = gauge_changes(records, method, decisions)
    known = [*decisions, *(change.as_decision() for change in gauges)]
    grid = read_grid(reference_grid, records) if isinstance(reference_grid, str | Path) else reference_grid
    monthly, known, notes = surrounded(monthly, surroundings, grid, method, known)
    with open_scheduler(compute or Compute()) as scheduler:
        parts = [_method(monthly, name, method, known, scheduler, _share(progress, name, names)) for name in names]
    result = rebased(with_gauge_changes(set_apart(combine(monthly, parts)), gauges), decisions)
    if daily and progress:
        progress("Adjustment: the days", 1 - 0.1 / len(names))
    result = refine_days(daily_result(records, result), method, decisions) if daily else result
    return _stamped(with_checks(result, records), method, decisions, notes)


def reprocess(
    records: xr.Dataset,
    previous: xr.Dataset,
    station_ids: Sequence[str],
    *,
    method: Method | None = None,
    decisions: Sequence[Decision] = (),
    progress: Progress | None = None,
) -> xr.Dataset:
    """Redo these stations against their neighbours as adjusted in `previous`. Every other stays bit for bit."""
    method, ids = method or Method(), sorted(set(station_ids))
    checked = check_records(checked_records(records), method, decisions, ids)
    fresh, left_out = splice.on_axis_of(previous, checked, ids)
    gauges = gauge_changes(checked, method, decisions, ids)
    known = [*decisions, *(change.as_decision() for change in gauges)]
    daily, names = fresh.attrs["frequency"] == "daily", variables_of(fresh)
    monthly, before = monthly_records(fresh, method) if daily else fresh, with_surroundings(monthly_view(previous))
    parts = []
    for name in names:
        few = splice.among_neighbours(monthly, before, name)
        around = {None, *few["station_id"].values}
        theirs = [decision for decision in known if decision.station in ids and decision.neighbour in around]
        tell, prior = _share(progress, name, names), splice.prior_of(before, name, MODEL)
        with open_scheduler(Compute()) as scheduler:
            parts.append(splice.only(_method(few, name, method, theirs, scheduler, tell, prior), ids, before, name))
    redone = rebased(with_gauge_changes(combine(monthly, parts), gauges), decisions)
    result = splice.splice(previous, daily_result(fresh, redone) if daily else redone)
    result = with_checks(refine_days(result, method, decisions, ids) if daily else result, fresh)
    return _stamped(result.assign_attrs(records.attrs), method, decisions, left_out)


def _share(progress: Progress | None, name: str, names: Sequence[str]) -> Progress:
    """One variable's part of the whole progress."""

    def tell(stage: str, done: float) -> None:
        if progress:
            progress(f"{name}: {stage}" if len(names) > 1 else stage, (names.index(name) + done) / len(names))

    return tell


def _stamped(result: xr.Dataset, method: Method, decisions: Sequence[Decision], said: Sequence[str] = ()) -> xr.Dataset:
    """With the settings, and with the warnings, which are also given now."""
    on_breaks = [decision for decision in decisions if decision.action != "accept_values"]
    idle = [*idle_decisions(result, on_breaks), *idle_acceptances(result, decisions)]
    messages = [*said, *idle, *open_questions(result)]
    for message in messages:
        warnings.warn(message, HomogWarning, stacklevel=3)
    rulings = json.dumps([decision.model_dump(exclude_none=True) for decision in decisions])
    settings = {"method": method.model_dump_json(), "model": json.dumps(asdict(MODEL)), "decisions": rulings}
    return result.assign_attrs(settings, warnings=json.dumps(messages))
