"""The whole method, in order."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from homog.annual import decisions_for, in_months, in_years, is_annual, method_for
from homog.archive.grid import read_grid
from homog.base_period import rebased
from homog.bounds import keep_within_bounds
from homog.chunks import chunked, in_memory, is_chunked
from homog.days import daily_result, gauge_changes, monthly_records, refine_days, with_gauge_changes
from homog.disk import is_on_disk
from homog.errors import HomogWarning
from homog.network import splice
from homog.network.execution.blocks import Scheduler, open_scheduler
from homog.network.expected import fill_gaps
from homog.network.intake import checked_records
from homog.network.known_prior import prior_of
from homog.network.model import ANNUAL_MODEL, MODEL
from homog.network.notices import idle_decisions, open_questions
from homog.network.prepare import prepare
from homog.network.references.departures import fit_normals
from homog.network.references.neighbours import choose_neighbours
from homog.network.result import combine, result_of, unadjusted
from homog.network.solve import solve
from homog.network.state import Prior
from homog.options import Compute, Decision, Method
from homog.pairs import joined, levelled, likely_joins, open_breaks, rejoined, unsized_joins, with_overlaps, with_pair
from homog.quality import check_records, idle_acceptances, with_checks
from homog.schema import labelled, monthly_view, station_positions, variables_of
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
    scheduler = replace(scheduler, on_disk=is_on_disk(records[variable].data))
    model, decisions = ANNUAL_MODEL if is_annual(records) else MODEL, decisions_for(records, decisions)
    state, banned = prepare(records, variable, method_for(records, method), model, decisions, scheduler)
    state = choose_neighbours(state, banned, scheduler)
    if not state.stations.tested.any():
        result = unadjusted(records, variable, state, passes=0)
    else:
        state = fit_normals(state, scheduler)
        solution = solve(state, scheduler, tell, prior)
        del state
        tell("Adjustment: dating the breaks, and their uncertainty", 0.85)
        result = result_of(records, variable, solution, scheduler)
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
    """Find and remove the breaks in annual, monthly or daily records, as `homog.read` gives them.

    Works on `variable`, or on every variable. Returns the result, with its stations sorted by id; `homog.schema` lists
    what it holds. `progress` is called with the stage's name and the share of the work that is done.
    `surroundings` are records of other stations: the nearest serve as neighbours, and are no part of the network.
    `reference_grid` is the NetCDF file of a reanalysis, which helps to find and size breaks but lends no trend.

    Chunked records give a chunked result. The work is done at once, with the series in temporary files.
    """
    method, lazy = method or Method(), is_chunked(dataset)
    records = checked_records(dataset, variable, on_disk=lazy)
    annual, daily = (records.attrs["frequency"] == frequency for frequency in ("annual", "daily"))
    records, overlaps = joined(in_months(in_memory(records)) if annual else records, method, decisions)
    names, grid = variables_of(records), reference_grid
    grid = read_grid(grid, records) if isinstance(grid, str | Path) else grid
    with open_scheduler(compute or Compute(), on_disk=lazy and not annual) as scheduler:
        if daily and progress:
            progress("Checking the days", 0.0)
        records = check_records(records, method, decisions, spread=scheduler.spread)
        monthly = monthly_records(records, method) if daily else records
        gauges = gauge_changes(records, method, decisions, spread=scheduler.spread)
        known = [*decisions, *(change.as_decision() for change in gauges)]
        monthly, known, notes = surrounded(monthly, surroundings, grid, method, known)
        level, fit = levelled(monthly, overlaps), partial(_method, method=method, scheduler=scheduler)
        parts = [fit(level, name, decisions=known, tell=_share(progress, name, names)) for name in names]
        result = with_pair(combine(monthly, parts), level, decisions, partial(fit, tell=lambda *_: None))
        result = rebased(with_gauge_changes(set_apart(with_overlaps(result, monthly, overlaps)), gauges), decisions)
        if daily and progress:
            progress("Adjustment: the days", 1 - 0.1 / len(names))
        result = _finished(daily_result(records, result) if daily else result, records, method, decisions)
    result = _stamped(result, method, decisions, [*notes, *likely_joins(monthly)])
    result = in_years(result) if annual else result
    return chunked(result) if lazy else result


def reprocess(
    records: xr.Dataset,
    previous: xr.Dataset,
    station_ids: Sequence[str],
    *,
    method: Method | None = None,
    decisions: Sequence[Decision] = (),
    progress: Progress | None = None,
) -> xr.Dataset:
    """Redo these stations against their neighbours as adjusted in `previous`. Every other stays bit for bit.

    Two stations with no third are redone together.
    """
    method, ids, previous = method or Method(), sorted(set(station_ids)), previous.drop_vars("station", errors="ignore")
    if records.attrs.get("frequency") == previous.attrs["frequency"] == "annual":
        rest: dict[str, Any] = {"method": method, "decisions": decisions, "progress": progress}
        return in_years(reprocess(in_months(records), in_months(previous), ids, **rest))
    if "pair" in previous.dims:
        station_positions(records, [*ids, *previous["station_id"].values])
        return homogenize(records, method=method, decisions=decisions, progress=progress)
    whole, overlaps = rejoined(checked_records(records, on_disk=is_chunked(records)), previous, method, decisions)
    previous = previous.compute() if is_chunked(previous) else previous
    with open_scheduler(Compute()) as scheduler:
        checked = check_records(whole, method, decisions, ids)
        fresh, left_out = splice.on_axis_of(previous, checked, ids)
        gauges = gauge_changes(checked, method, decisions, ids)
        known = [*decisions, *(change.as_decision() for change in gauges)]
        daily, names = fresh.attrs["frequency"] == "daily", variables_of(fresh)
        monthly, before = monthly_records(fresh, method) if daily else fresh, with_surroundings(monthly_view(previous))
        parts = []
        for name in names:
            few = splice.among_neighbours(levelled(monthly, overlaps), before, name)
            around = {None, *few["station_id"].values}
            theirs = [decision for decision in known if decision.station in ids and decision.neighbour in around]
            tell, prior = _share(progress, name, names), prior_of(before, name, MODEL)
            parts.append(splice.only(_method(few, name, method, theirs, scheduler, tell, prior), ids, before, name))
        redone = with_gauge_changes(with_overlaps(combine(monthly, parts), monthly, overlaps), gauges)
        redone = rebased(redone, decisions)
        result = splice.splice(previous, daily_result(fresh, redone) if daily else redone)
        result = _finished(result, fresh, method, decisions, ids)
    return _stamped(result.assign_attrs(records.attrs), method, decisions, left_out)


def _finished(
    result: xr.Dataset,
    checked: xr.Dataset,
    method: Method,
    decisions: Sequence[Decision],
    station_ids: Sequence[str] | None = None,
) -> xr.Dataset:
    """With the days refined, the values within their bounds, and the findings of the checks."""
    daily = result.attrs["frequency"] == "daily"
    result = refine_days(result, method, decisions, station_ids) if daily else result
    result = with_checks(keep_within_bounds(result, station_ids), checked)
    if daily or station_ids:  # the days have moved their months a little, or other values have taken their place
        splice.update_trends(result)
    return result


def _share(progress: Progress | None, name: str, names: Sequence[str]) -> Progress:
    """One variable's part of the whole progress."""

    def tell(stage: str, done: float) -> None:
        if progress:
            progress(f"{name}: {stage}" if len(names) > 1 else stage, (names.index(name) + done) / len(names))

    return tell


def _stamped(result: xr.Dataset, method: Method, decisions: Sequence[Decision], said: Sequence[str] = ()) -> xr.Dataset:
    """With the settings, and with the warnings, which are also given now."""
    apart = ("accept_values", "join", *["forbid"] * ("pair" in result.dims))
    on_breaks = [decision for decision in decisions_for(result, decisions) if decision.action not in apart]
    idle = [*idle_decisions(result, on_breaks), *idle_acceptances(result, decisions)]
    messages = [*said, *idle, *open_questions(result), *open_breaks(result), *unsized_joins(result)]
    for message in messages:
        warnings.warn(message, HomogWarning, stacklevel=3)
    rulings = json.dumps([decision.model_dump(exclude_none=True) for decision in decisions])
    model = json.dumps(asdict(ANNUAL_MODEL if is_annual(result) else MODEL))
    settings = {"method": method.model_dump_json(), "model": model, "decisions": rulings}
    return labelled(result).assign_attrs(settings, warnings=json.dumps(messages))
