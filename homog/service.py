"""A run, an update and a reprocessing, from the source to the workspace's pointer. The flows add only Prefect."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import partial

import xarray as xr

from homog.archive import open_result
from homog.archive.comparison.causes import changed_settings
from homog.archive.workspace import Run, Workspace
from homog.archive.workspace.cache import clear_cache
from homog.config import Job, parse_config
from homog.errors import HomogError, HomogWarning, shortened
from homog.fingerprint import method_fingerprint
from homog.options import Decision
from homog.routine.stages import Observer, Prepared
from homog.routine.work import Outcome, Work, working
from homog.schema import station_positions
from homog.sequence.changes import has_new_data, newly_decided
from homog.sources.pull.store import Input

__all__ = ["Outcome", "reprocess_stations", "run_network", "update_network"]


def run_network(job: Job, *, accept: bool = False, force: bool = False, observer: Observer | None = None) -> Outcome:
    """Pull, and homogenize the whole network unless nothing has changed. `accept` overrules the gates."""
    with working(job, "full", accept, observer) as work:
        inputs = work.pull()
        full_runs = (run for run in map(work.workspace.run, work.workspace.run_ids()[::-1]) if run.kind == "full")
        last = next(full_runs, None)
        if last and not force and _would_be_the_same(last, job, inputs):
            return work.reuse(last, "inputs, config, decisions and code are unchanged")
        if last and last.method_fingerprint != method_fingerprint():
            work.notes.append(f"homog's code or its numerical libraries have changed since run {last.id}.")
        if force:
            clear_cache(work.workspace)

        def prepare(records: xr.Dataset) -> Prepared:
            from homog.sequence.prepare import prepare_run

            outside = work.read_outside(inputs, records)
            return Prepared(prepare_run(records, None, job.config.method, job.decisions, **outside), job.decisions)

        begun = work.begin(prepare, inputs, job.decisions)
        return work.make(begun)


def update_network(job: Job, *, accept: bool = False, observer: Observer | None = None) -> Outcome:
    """Pull, and add the new and corrected values to the latest good run. Its adjustments stay as they are."""
    with working(job, "update", accept, observer) as work:
        parent = work.parent = frozen_run(job)
        inputs = work.pull()
        _warn_of_waiting(parent.decisions, job)
        chain, newest = work.workspace.chain(parent), work.workspace.run(work.workspace.run_ids()[-1])
        # A reprocessing took in only its own stations, so it is the run before it that must have seen these inputs.
        whole = max(number for number, run in enumerate(chain) if run.kind != "reprocess")
        if all(_has_read(run, inputs) for run in chain[whole:]):
            return work.reuse(parent, "the inputs are unchanged")
        if (newest.kind, newest.parent) == ("update", parent.id) and _has_read(newest, inputs) and newest.is_whole():
            return work.reuse(newest, "the inputs are unchanged")

        def prepare(records: xr.Dataset) -> Prepared:
            from homog.sequence.prepare import prepare_update

            outside = work.read_outside(inputs, records)
            network = prepare_update(records, work.previous, job.config.method, parent.decisions, **outside)
            return Prepared(network, parent.decisions)

        begun = work.begin(prepare, inputs, parent.decisions)
        return work.make(begun)


def reprocess_stations(
    job: Job, stations: Sequence[str], *, accept: bool = False, observer: Observer | None = None
) -> Outcome:
    """Pull, and redo these stations against their neighbours as the latest good run adjusted them.

    A station whose data and decisions are as they were when it was last homogenized is left as it is.
    """
    named = sorted(set(stations))
    parent_for(job, named)
    with working(job, "reprocess", accept, observer) as work:
        parent = work.parent = parent_for(job, named)
        inputs = work.pull()
        begun = work.begin(partial(_prepare_stations, work, parent, named), inputs, job.decisions, named)
        _warn_of_waiting(begun.prepared.decisions, job)
        unchanged = shortened([station for station in named if station not in begun.prepared.stations], 10)
        if not begun.prepared.stations:
            return work.reuse(parent, f"the data and decisions of {unchanged} are unchanged")
        if unchanged:
            work.notes.append(f"Left as they are, with unchanged data and decisions: {unchanged}.")
        return work.make(begun)


def frozen_run(job: Job) -> Run:
    """The run that an update, a reprocessing or a review starts from, or the reason why there is none."""
    parent = Workspace(job.workspace).require_latest()
    if not parent.is_whole():
        raise HomogError(f"{parent.result_path} is missing or damaged. `homog run --accept` makes a new result.")
    with_new_defaults = parse_config(parent.config, str(parent.folder / "run.json")).resolved()
    if changes := changed_settings(with_new_defaults, job.config.resolved()):
        raise HomogError(
            f"{job.path} has changed since run {parent.id} ({'; '.join(changes)}), and a result has one config."
            " Use `homog run`."
        )
    return parent


def parent_for(job: Job, stations: Sequence[str]) -> Run:
    """The run that a reprocessing of these stations starts from."""
    if not stations:
        raise HomogError("Name at least one station to reprocess.")
    parent = frozen_run(job)
    with open_result(parent.result_path, lazy=True) as result:
        station_positions(result, stations)
    return parent


def _prepare_stations(work: Work, parent: Run, named: Sequence[str], records: xr.Dataset) -> Prepared:
    job = work.job
    if gone := [station for station in named if station not in records["station_id"].values]:
        raise HomogError(f"The source no longer has {', '.join(gone)}, so there is nothing to reprocess.")
    with_new_data = _with_new_data(work, parent, records, named)
    waits = not with_new_data and records["time"].values[-1] > work.previous["time"].values[-1]
    notes = ["The source's values past the end of the result wait for `homog update`."] if waits else []
    changed = {*newly_decided(parent.decisions, job.decisions), *with_new_data}
    redone = [station for station in named if station in changed]
    # The provenance names only what was applied: at the other stations, that is what the parent applied.
    decisions = [d for d in job.decisions if d.station in redone]
    decisions += [d for d in parent.decisions if d.station not in redone]
    if not redone:
        return Prepared(None, decisions, notes=notes)

    from homog.sequence.prepare import prepare_reprocessing

    network = prepare_reprocessing(records, work.previous, redone, job.config.method, decisions)
    return Prepared(network, decisions, redone, notes)


def _with_new_data(work: Work, parent: Run, records: xr.Dataset, stations: Sequence[str]) -> list[str]:
    """Since each was last homogenized: what an update added has not been searched for breaks."""
    chain = work.workspace.chain(parent)
    homogenized_in = {station: run.id for run in chain for station in (run.stations if run.parent else stations)}
    time = work.previous["time"].values
    found = [station for station in stations if has_new_data(work.previous, records, station, time)]
    for run in chain[:-1]:
        if asked := [station for station in stations if run.id == homogenized_in[station]]:
            with open_result(run.result_path, lazy=True) as result:
                found += [station for station in asked if has_new_data(result, records, station, time)]
    return found


def _warn_of_waiting(applied: Sequence[Decision], job: Job) -> None:
    if waiting := newly_decided(applied, job.decisions):
        message = f"The changed decisions on {shortened(waiting, 20)} wait for their reprocessing, or for the next run."
        warnings.warn(message, HomogWarning, stacklevel=1)


def _has_read(run: Run, inputs: list[Input]) -> bool:
    """The same content from another mirror is the same input."""
    before, now = ({(file["name"], file["role"], file["sha256"]) for file in files} for files in (run.inputs, inputs))
    return before == now


def _would_be_the_same(run: Run, job: Job, inputs: list[Input]) -> bool:
    return (
        _has_read(run, inputs)
        and run.method_fingerprint == method_fingerprint()
        and run.decisions == job.decisions
        and not changed_settings(run.config, job.config.resolved())
        and run.is_whole()
    )
