"""A run, an update and a reprocessing, from the source to the workspace's pointer. The flows add only Prefect."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import xarray as xr

from homog.archive import open_result
from homog.archive.comparison.causes import changed_settings
from homog.archive.workspace import Run, Workspace
from homog.config import Job, parse_config
from homog.errors import HomogError, HomogWarning, shortened
from homog.fingerprint import method_fingerprint
from homog.options import Decision
from homog.routine.work import Observer, Outcome, Work, working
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

        from homog.pipeline import homogenize

        records, method, compute = work.read(inputs), job.config.method, job.config.compute
        outside = work.read_outside(inputs, records)
        return work.make(
            lambda: homogenize(
                records, method=method, compute=compute, decisions=job.decisions, progress=work.computing, **outside
            ),
            inputs,
            job.decisions,
        )


def update_network(job: Job, *, accept: bool = False, observer: Observer | None = None) -> Outcome:
    """Pull, and add the new and corrected values to the latest good run. Its adjustments stay as they are."""
    with working(job, "update", accept, observer) as work:
        parent, inputs = frozen_run(job), work.pull()
        _warn_of_waiting(parent.decisions, job)
        chain, newest = work.workspace.chain(parent), work.workspace.run(work.workspace.run_ids()[-1])
        # A reprocessing took in only its own stations, so it is the run before it that must have seen these inputs.
        whole = max(number for number, run in enumerate(chain) if run.kind != "reprocess")
        if all(_has_read(run, inputs) for run in chain[whole:]):
            return work.reuse(parent, "the inputs are unchanged")
        if (newest.kind, newest.parent) == ("update", parent.id) and _has_read(newest, inputs) and newest.is_whole():
            return work.reuse(newest, "the inputs are unchanged")

        from homog.pipeline import update

        records, previous = work.read(inputs), open_result(parent.result_path)
        outside = work.read_outside(inputs, records)
        work.computing("Appending and checking", 0)
        return work.make(
            lambda: update(records, previous, method=job.config.method, decisions=parent.decisions, **outside),
            inputs,
            parent.decisions,
            parent=parent.id,
        )


def reprocess_stations(
    job: Job, stations: Sequence[str], *, accept: bool = False, observer: Observer | None = None
) -> Outcome:
    """Pull, and redo these stations against their neighbours as the latest good run adjusted them.

    A station whose data and decisions are as they were when it was last homogenized is left as it is.
    """
    named = sorted(set(stations))
    parent_for(job, named)
    with working(job, "reprocess", accept, observer) as work:
        parent, inputs = parent_for(job, named), work.pull()
        records = work.read(inputs)
        if gone := [station for station in named if station not in records["station_id"].values]:
            raise HomogError(f"The source no longer has {', '.join(gone)}, so there is nothing to reprocess.")
        changed = {*newly_decided(parent.decisions, job.decisions), *_with_new_data(work, parent, records, named)}
        redone, unchanged = [s for s in named if s in changed], [s for s in named if s not in changed]
        # The provenance names only what was applied: at the other stations, that is what the parent applied.
        decisions = [d for d in job.decisions if d.station in redone]
        decisions += [d for d in parent.decisions if d.station not in redone]
        _warn_of_waiting(decisions, job)
        if not redone:
            return work.reuse(parent, f"the data and decisions of {shortened(unchanged, 10)} are unchanged")
        if unchanged:
            work.notes.append(f"Left as they are, with unchanged data and decisions: {shortened(unchanged, 10)}.")

        from homog.pipeline import reprocess

        previous, method = open_result(parent.result_path), job.config.method
        return work.make(
            lambda: reprocess(records, previous, redone, method=method, decisions=decisions, progress=work.computing),
            inputs,
            decisions,
            parent=parent.id,
            stations=redone,
        )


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


def _with_new_data(work: Work, parent: Run, records: xr.Dataset, stations: Sequence[str]) -> list[str]:
    """Since each was last homogenized: what an update added has not been searched for breaks."""
    chain, found = work.workspace.chain(parent), []
    homogenized_in = {station: run.id for run in chain for station in (run.stations if run.parent else stations)}
    with open_result(parent.result_path, lazy=True) as latest:
        time = latest["time"].values
    for run in chain:
        if asked := [station for station in stations if run.id in (homogenized_in[station], parent.id)]:
            with open_result(run.result_path, lazy=True) as result:
                found += [station for station in asked if has_new_data(result, records, station, time)]
    if not found and records["time"].values[-1] > time[-1]:
        work.notes.append("The source's values past the end of the result wait for `homog update`.")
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
