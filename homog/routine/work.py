"""The steps that a run, an update and a reprocessing share: pull, the stages, write, compare, and move the pointer."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from homog._version import __version__
from homog.archive import open_result, summary_text, write_result
from homog.archive.comparison.causes import deciding_settings
from homog.archive.comparison.difference import compare
from homog.archive.comparison.gates import failed_gates
from homog.archive.files import clear_temporary_folders
from homog.archive.result.provenance import utc_now
from homog.archive.workspace import Departure, Run, Workspace
from homog.archive.workspace.cache import Cache, clear_cache
from homog.archive.workspace.folder import Kind
from homog.archive.workspace.inputs import pull_inputs, read_inputs
from homog.archive.workspace.pruning import clear_unused_inputs
from homog.archive.workspace.surroundings import Outside, pull_outside, read_outside
from homog.blocks import open_workers, workers
from homog.blocks.stations import chunked_values, in_chunks
from homog.config import Job
from homog.errors import HomogError, shortened
from homog.fingerprint import method_fingerprint
from homog.netcdf_names import netcdf_file
from homog.options import Decision
from homog.routine.recording import Recorder, recorded
from homog.routine.stages import Observer, Prepared, Stages, give_warnings, holding_warnings, run_stages
from homog.routine.watch import departing_stations
from homog.schema import station_positions, variables_of
from homog.sequence.changes import newly_decided
from homog.sources.pull.store import Input, sha256_of


class Begun(NamedTuple):
    """An attempt whose first stage is done."""

    inputs: list[Input]
    stages: Stages
    handed: Any
    prepared: Prepared


@dataclass(frozen=True)
class Outcome:
    run: Run
    summary: str
    computed: bool
    held_by: tuple[str, ...] = ()  # the gates that kept it from becoming the latest

    def raise_if_held(self) -> None:
        if self.held_by:
            reasons = "".join(f"\n  {reason}" for reason in self.held_by)
            raise HomogError(
                f"Run {self.run.id} did not pass the gates, so it is not the latest:{reasons}\n"
                f"It is kept as {self.run.result_path}. If the change is right, repeat the command with --accept."
            )


@contextmanager
def working(job: Job, kind: Kind, accept: bool, observer: Observer | None) -> Iterator[Work]:
    """One recorded attempt, under the workspace's lock."""
    with recorded(kind, job.contact) as recorder:
        clear_temporary_folders()
        workspace = Workspace(job.workspace)
        if kind != "full":
            workspace.require_latest()  # before the lock makes a workspace of a mistyped name
        try:
            with workspace.lock():
                with ExitStack() as resources:
                    yield Work(job, workspace, kind, accept, observer or Observer(), recorder, resources)
                clear_cache(workspace)
        except OSError as error:
            place = error.filename or f"Writing to {workspace.folder}"
            raise HomogError(f"{place}: {error.strerror or error}. Earlier runs are untouched.") from None


@dataclass
class Work:
    job: Job
    workspace: Workspace
    kind: Kind
    accept: bool
    observer: Observer
    recorder: Recorder
    resources: ExitStack  # the workers and the parent's file, which the stages need
    parent: Run | None = None  # of an update or a reprocessing
    notes: list[str] = field(default_factory=list)  # for the summary

    def _computing(self, stage: str, done: float) -> None:
        self._advance(stage, 0.2 + 0.7 * done)

    def pull(self) -> list[Input]:
        def advance(done: float) -> None:
            self._advance("Pulling", 0.15 * done)

        def pull() -> list[Input]:
            own = pull_inputs(self.job.config, self.workspace, advance)
            return own + pull_outside(self.job.config, self.workspace, own)

        advance(0)
        inputs = None
        try:
            inputs = self.observer.pull(pull, self.job.config.download)
        finally:
            # A pull that breaks off has not reached all the downloads that the next one can use.
            clear_unused_inputs(self.workspace, keep_downloads=inputs is None)
        return inputs

    def begin(
        self,
        prepare: Callable[[xr.Dataset], Prepared],
        inputs: list[Input],
        decisions: Sequence[Decision],
        stations: Sequence[str] = (),
    ) -> Begun:
        """Start the workers, read the records and `prepare` them. The other arguments are all else that it goes by."""
        self.resources.enter_context(open_workers(self.job.config.compute))
        cache = Cache(self.workspace, self._hash_causes(inputs, decisions, stations), self._list_inherited)
        stages = self.observer.open_stages(cache)
        handed = stages.run("prepare", partial(self._read_and_prepare, prepare, inputs))
        prepared = stages.open(handed)
        self.resources.enter_context(open_workers(chunked_values=prepared.chunked_values))
        self.notes += prepared.notes
        give_warnings(prepared.heard)
        return Begun(inputs, stages, handed, prepared)

    @cached_property
    def previous(self) -> xr.Dataset:
        """The parent's result, or an empty Dataset. The series of a large one stay in its file."""
        if not self.parent:
            return xr.Dataset()
        result = self.resources.enter_context(open_result(self.parent.result_path, lazy=True))
        if sum(result[name].size for name in variables_of(result)) > workers.MOST_IN_MEMORY:
            result = in_chunks(result)
        for variable in result.variables.values():
            if not variable.chunks:
                variable.load()
        return result

    def _list_inherited(self) -> dict[str, Any]:
        return {str(name): variable.data for name, variable in self.previous.variables.items() if variable.ndim > 1}

    def _hash_causes(self, inputs: list[Input], decisions: Sequence[Decision], stations: Sequence[str]) -> str:
        causes = {
            "kind": self.kind,
            "inputs": [(file["name"], file["role"], file["sha256"]) for file in inputs],
            "parent": self.parent and self.parent.result_sha256,
            "decisions": [decision.model_dump(mode="json") for decision in decisions],
            "stations": list(stations),
            "settings": deciding_settings(self.job.config.resolved()),
            "method": method_fingerprint(),
        }
        return sha256(json.dumps(causes, sort_keys=True).encode()).hexdigest()

    def _read_and_prepare(self, prepare: Callable[[xr.Dataset], Prepared], inputs: list[Input]) -> Prepared:
        with holding_warnings() as heard:
            records = self._read(inputs)
            values = max(chunked_values(records), chunked_values(self.previous))
            self._computing("Preparing", 0)
            with open_workers(chunked_values=values):
                prepared = prepare(records)
        return replace(prepared, heard=heard, chunked_values=values)

    def _read(self, inputs: list[Input]) -> xr.Dataset:
        self._advance("Reading", 0.15)
        records = read_inputs(self.job.config, inputs, self.workspace.input_path, "auto")
        if self.job.config.products.wanted:
            from homog.products.configured import check_products

            check_products(records, self.job.config.products, self.job.path, has_all_years=self.kind == "full")
        # An update applies no new decision, so a slip in one must not stop it.
        decisions = self.job.decisions if self.kind != "update" else ()
        named = [d.station for d in decisions]
        named += [d.neighbour for d in decisions if d.neighbour and not self.job.config.surroundings]
        try:
            station_positions(records, named)
        except HomogError as error:
            raise HomogError(f"{self.job.decisions_path}: {error}") from None
        return records

    def read_outside(self, inputs: list[Input], records: xr.Dataset) -> Outside:
        return read_outside(self.job.config, inputs, self.workspace.input_path, records)

    def make(self, begun: Begun) -> Outcome:
        workspace, config = self.workspace, self.job.config
        with workspace.draft() as folder:
            run = Run(
                folder=folder,
                id=workspace.next_run_id(),
                kind=self.kind,
                created=utc_now(),
                version=__version__,
                method_fingerprint=method_fingerprint(),
                flow_run_id=self.observer.flow_run_id,
                config=config.resolved(),
                decisions=tuple(begun.prepared.decisions),
                inputs=begun.inputs,
                parent=self.parent.id if self.parent else None,
                stations=tuple(begun.prepared.stations),
            )
            run, contents = self._write(run, begun)
            self.resources.close()
            changes, failures = self.observer.step("compare", lambda: self._judge(run))
            parts = [f"Run {run.id} of {config.name}: {run.what}\n{contents}", "\n".join(self.notes), changes]
            summary = "\n\n".join(filter(None, [*parts, self._departures_text(run)]))
            finished = {"result_sha256": sha256_of(run.result_path), "gate_failures": failures}
            run = workspace.add(run.model_copy(update=finished), summary)
        return self._settle(run, summary, failures, computed=True)

    def reuse(self, run: Run, why: str) -> Outcome:
        """The run may not be the latest: it was held back, its process was killed, or others came after it."""
        summary = "\n".join([f"Nothing to compute: {why} since run {run.id}.", *self.notes])
        failures: tuple[str, ...] = ()
        if self.workspace.latest_id() != run.id:
            changes, failures = self.observer.step("compare", lambda: self._judge(run))
            summary = "\n\n".join(filter(None, [summary, changes, self._departures_text(run)]))
        return self._settle(run, summary, failures, computed=False)

    def _advance(self, stage: str, done: float) -> None:
        self.recorder.reached(stage)
        self.observer.progress(stage, done)

    def _write(self, run: Run, begun: Begun) -> tuple[Run, str]:
        handed = run_stages(begun.stages, begun.handed, self._computing)
        result = begun.stages.open(handed)
        self.notes += json.loads(result.attrs.pop("waiting", "[]"))
        self._advance("Watching the newest months", 0.9)
        departures = self.observer.step("watch", lambda: departing_stations(result))
        self._advance("Writing", 0.91)
        identity = {"run_id": run.id, **run.model_dump(include={"flow_run_id", "kind", "parent", "stations"})}

        def write(handed: Any) -> Path:
            result = begun.stages.open(handed)
            return write_result(result, run.result_path, config=run.config, inputs=run.inputs, run=identity)

        self.observer.step("write", write, handed)
        return run.model_copy(update={"departures": tuple(departures)}), summary_text(result)

    def _latest(self) -> Run | None:
        """None too if it is lost: a new run is how that is mended."""
        return self.workspace.latest() if self.workspace.latest_id() in self.workspace.run_ids() else None

    def _judge(self, run: Run) -> tuple[str, tuple[str, ...]]:
        """What changed since the latest good run, and the gates that this fails."""
        if not (latest_id := self.workspace.latest_id()):
            return "There is no earlier good run to compare with.", ()
        latest = self._latest()
        if not latest or not latest.is_whole():
            damage = f"The result of run {latest_id} is missing or damaged, so there is nothing to compare with."
            return damage, (damage,)
        self._advance("Comparing", 0.95)
        with open_result(latest.result_path, lazy=True) as old, open_result(run.result_path, lazy=True) as new:
            difference = compare(old, new)
        meant_to_move = {*run.stations, *newly_decided(latest.decisions, run.decisions)}
        failures = list(failed_gates(difference, self.job.config.gates, meant_to_move))
        text = f"Since run {latest.id}\n{difference.text()}"
        if run.kind == "full" and latest.parent:
            text = f"{self._what_it_replaces(run, latest)}\n\n{text}"
        return text, tuple(failures)

    def _what_it_replaces(self, run: Run, latest: Run) -> str:
        steps, step = [], latest
        while step.parent:
            steps.append(f"{step.id} ({'update' if step.kind == 'update' else step.what.rpartition(' from ')[0]})")
            if step.parent not in self.workspace.run_ids():
                break
            step = self.workspace.run(step.parent)
        if run.id < latest.id:
            return f"Going back to run {run.id} undoes {shortened(steps, 5)}."
        return f"This run makes every adjustment anew, with the present decisions, and replaces {shortened(steps, 5)}."

    def _newly_departing(self, run: Run) -> list[Departure]:
        known = {(d.station, d.variable) for d in latest.departures} if (latest := self._latest()) else set()
        return [departure for departure in run.departures if (departure.station, departure.variable) not in known]

    def _departures_text(self, run: Run) -> str:
        if not run.departures:
            if run.kind != "update":
                return ""
            with netcdf_file(run.result_path) as file:
                watched = file.homog_frequency != "annual"
            return "No station departs from its neighbours." if watched else "Years are not watched for departures."
        new = self._newly_departing(run)
        lines = [f"{d.text()} (new)" for d in new] + [d.text() for d in run.departures if d not in new]
        return "\n  ".join([f"Departing from their neighbours, and not adjusted for it: {len(lines):,}", *lines])

    def _settle(self, run: Run, summary: str, failures: tuple[str, ...], computed: bool) -> Outcome:
        """The pointer moves last, so that the latest run has all that the config asks for."""
        held_by = () if self.accept else failures
        becomes_latest = not held_by and self.workspace.latest_id() != run.id
        if becomes_latest:
            summary += "".join(f"\nAccepted although: {failure}" for failure in failures)
        if self.job.config.report:
            if not self.workspace.report_folder(run).exists():
                self.observer.step("report", lambda: self._report(run))
            summary += f"\n\nReport: {self.workspace.report_folder(run) / 'index.html'}"
        if self.job.config.products.wanted:
            self.observer.step("products", lambda: self._products(run))
            summary += f"\n\nProducts: {self.workspace.products_folder(run)}"
        if becomes_latest:
            news = self._newly_departing(run)
            self.workspace.point_at(run, overruled=failures)
            self.recorder.departing(news)
        self.recorder.ended(run, held_by)
        return Outcome(run, summary, computed, held_by)

    def _products(self, run: Run) -> None:
        """They are made again for an earlier run only if other ones are asked for."""
        from homog.products.configured import write_products

        wanted, target = self.job.config.products, self.workspace.products_folder(run)
        if (target / "products.json").is_file() and (target / "products.json").read_text() == wanted.model_dump_json():
            return
        self._advance("Making the products", 0.98)
        with self.workspace.draft() as folder, open_result(run.result_path, lazy=True) as result:
            write_products(result, wanted, self.job.path, folder)
            (folder / "products.json").write_text(wanted.model_dump_json())
            target.parent.mkdir(exist_ok=True)
            if target.exists():
                target.rename(folder.with_name("replaced"))  # at once: half of it could pass for the whole
            folder.rename(target)

    def _report(self, run: Run) -> None:
        from homog.report import write_report

        self._advance("Writing the report", 0.97)
        target = self.workspace.report_folder(run)
        with self.workspace.draft() as folder, open_result(run.result_path, lazy=True) as result:
            write_report(result, folder)
            target.parent.mkdir(exist_ok=True)
            folder.rename(target)
