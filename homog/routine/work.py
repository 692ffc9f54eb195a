"""The steps that a run, an update and a reprocessing share: pull, read, write, compare, and move the pointer."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import xarray as xr

from homog._version import __version__
from homog.archive import open_result, summary_text, write_result
from homog.archive.comparison.difference import compare
from homog.archive.comparison.gates import failed_gates
from homog.archive.files import clear_temporary_folders
from homog.archive.result.provenance import utc_now
from homog.archive.workspace import Departure, Run, Workspace
from homog.archive.workspace.folder import Kind
from homog.archive.workspace.inputs import pull_inputs, read_inputs
from homog.archive.workspace.pruning import clear_unused_inputs
from homog.archive.workspace.surroundings import Outside, pull_outside, read_outside
from homog.config import Job
from homog.errors import HomogError, shortened
from homog.fingerprint import method_fingerprint
from homog.netcdf_names import netcdf_file
from homog.options import Decision
from homog.routine.recording import Recorder, recorded
from homog.routine.watch import departing_stations
from homog.schema import station_positions
from homog.sequence.changes import newly_decided
from homog.sources.pull.store import Input, sha256_of

T = TypeVar("T")


@dataclass
class Observer:
    """Who follows the work. The flows' own makes each step a task."""

    progress: Callable[[str, float], None] = field(default=lambda stage, done: None)
    flow_run_id: str | None = None

    def step(self, name: str, work: Callable[[], T]) -> T:
        return work()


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
                yield Work(job, workspace, kind, accept, observer or Observer(), recorder)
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
    notes: list[str] = field(default_factory=list)  # for the summary

    def computing(self, stage: str, done: float) -> None:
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
            inputs = self.observer.step("pull", pull)
        finally:
            # A pull that breaks off has not reached all the downloads that the next one can use.
            clear_unused_inputs(self.workspace, keep_downloads=inputs is None)
        return inputs

    def read(self, inputs: list[Input]) -> xr.Dataset:
        self._advance("Reading", 0.15)
        read = partial(read_inputs, self.job.config, inputs, self.workspace.input_path)
        records = self.observer.step("read", lambda: read("auto" if self.kind == "full" else False))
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

    def make(
        self, compute: Callable[[], xr.Dataset], inputs: list[Input], decisions: Sequence[Decision], **lineage: Any
    ) -> Outcome:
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
                decisions=tuple(decisions),
                inputs=inputs,
                **lineage,
            )
            run, contents = self._write(run, compute)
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

    def _write(self, run: Run, compute: Callable[[], xr.Dataset]) -> tuple[Run, str]:
        result = self.observer.step("append" if self.kind == "update" else "homogenize", compute)
        self.notes += json.loads(result.attrs.pop("waiting", "[]"))
        self._advance("Watching the newest months", 0.9)
        departures = self.observer.step("watch", lambda: departing_stations(result))
        self._advance("Writing", 0.91)
        identity = {"run_id": run.id, **run.model_dump(include={"flow_run_id", "kind", "parent", "stations"})}
        self.observer.step(
            "writing", lambda: write_result(result, run.result_path, config=run.config, inputs=run.inputs, run=identity)
        )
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
