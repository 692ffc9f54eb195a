"""The folder in which a service keeps its runs.

    workspace.json            the format version
    latest.json               the latest good run, and those that were before it
    runs/ID/                  result.nc, run.json and summary.txt; never changed once there
    reports/ID/               a run's HTML report
    products/ID/              its normals, series and so on
    inputs/SHA256             every file that a kept run read
    attempts/                 each attempt at a run, and how it ended
    review.json               the breaks as they were at the end of the last review
    pins.json                 the runs that releases were made of
    downloads.json            what the servers said of their files, to ask whether they changed
    surroundings-downloads.json     the same for the surroundings
    cache/KEY/                what the stages of an unfinished attempt have handed on
    scratch/                  work in progress; whoever takes the lock empties it

Everything is made in scratch/ and renamed into place, so a killed process leaves nothing half-written elsewhere.
"""

from __future__ import annotations

import json
import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from homog.archive.files import remove_quietly
from homog.archive.result.provenance import utc_now
from homog.errors import HomogError, shortened, suggestion
from homog.options import Decision
from homog.sources.pull.store import Store, sha256_of

FORMAT_VERSION = 2  # version 1 had no updates and no attempts; all that it holds means the same

Kind = Literal["full", "update", "reprocess"]


class Departure(BaseModel):
    """A station whose newest months have left its neighbours."""

    model_config = ConfigDict(frozen=True)

    station: str
    variable: str
    since: str  # the first month
    size: float
    units: str  # % where multiplicative
    score: float  # in standard deviations

    def text(self) -> str:
        size = f"{self.size:+.0f}%" if self.units == "%" else f"{self.size:+.2f} {self.units}".removesuffix(" 1")
        return f"{self.station} {self.variable}: {size} since {self.since}"


class Run(BaseModel):
    """What run.json says of one run."""

    model_config = ConfigDict(frozen=True)

    folder: Path = Field(exclude=True)
    id: str
    kind: Kind
    created: str  # UTC, ISO 8601
    version: str  # of homog
    method_fingerprint: str | None = None  # None in earlier runs; an earlier homog passes over the key
    flow_run_id: str | None = None
    parent: str | None = None  # the run that an update or a reprocessing started from
    stations: tuple[str, ...] = ()  # those reprocessed
    config: dict[str, Any]  # `Config.resolved()`
    decisions: tuple[Decision, ...] = ()
    inputs: list[Any]  # of `Input`
    result_sha256: str = ""
    gate_failures: tuple[str, ...] = ()
    departures: tuple[Departure, ...] = ()

    @property
    def what(self) -> str:
        if self.kind == "update":
            return f"update of run {self.parent}"
        return f"{shortened(self.stations, 10)} reprocessed from run {self.parent}" if self.parent else "whole network"

    @property
    def result_path(self) -> Path:
        return self.folder / "result.nc"

    def is_whole(self) -> bool:
        return self.result_path.is_file() and sha256_of(self.result_path) == self.result_sha256


class Workspace:
    """Reading needs no lock. Whatever writes must do so inside `with workspace.lock():`, which also creates it."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).resolve()
        self.scratch = self.folder / "scratch"
        self.store = Store(self.folder / "inputs", self.scratch)
        self._check_format()

    def _check_format(self) -> None:
        version = self.read_json("workspace.json", {}).get("format_version", FORMAT_VERSION)
        if not isinstance(version, int) or version > FORMAT_VERSION:
            raise HomogError(
                f"{self.folder} is a workspace of format version {version}; this homog reads up to {FORMAT_VERSION}."
                " Upgrade it."
            )

    @property
    def exists(self) -> bool:
        return (self.folder / "workspace.json").exists()

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Keep other processes out. It is re-entrant, and the operating system frees it when its holder dies."""
        self._refuse_foreign_folders()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.folder / "lock", is_singleton=True)
            lock.acquire(blocking=False)
        except Timeout:
            holder = self.read_json("scratch/holder.json", {}).get("holder", "another process")
            raise HomogError(f"{self.folder} is in use by {holder}. Try again when that has finished.") from None
        except OSError as error:
            raise HomogError(f"Cannot write to the workspace {self.folder}: {error.strerror}.") from None
        outermost = lock.lock_counter == 1
        try:
            if outermost:
                self._prepare()
            yield
        finally:
            if outermost:
                self._empty_scratch()
            lock.release()

    def _empty_scratch(self) -> None:
        """The folder itself stays: on a full disk, `prune` could not make it again."""
        for path in self.scratch.glob("*"):
            remove_quietly(path)

    def _refuse_foreign_folders(self) -> None:
        """The lock and `prune` delete in these folders, so they must not be somebody's own."""
        for name in ("scratch", "inputs", "runs", "reports", "attempts"):
            if (self.folder / name).exists() and not self.exists:
                raise HomogError(f"{self.folder} is not a homog workspace, and already has a {name!r}. Name another.")

    def _prepare(self) -> None:
        if not self.exists:
            self._mark_format()
        self._empty_scratch()
        for folder in (self.scratch, self.store.folder, self.folder / "runs"):
            folder.mkdir(exist_ok=True)
        # Only a courtesy to whoever waits; on a full disk, `prune` must still get in.
        with suppress(OSError):
            holder = f"process {os.getpid()} on {socket.gethostname()} since {utc_now()}"
            self.write_json("scratch/holder.json", {"holder": holder})

    def _mark_format(self) -> None:
        marker = self.folder / "workspace.json.part"
        _write_durably(marker, json.dumps({"format_version": FORMAT_VERSION}) + "\n")
        marker.replace(self.folder / "workspace.json")

    def read_json(self, name: str, default: Any) -> Any:
        try:
            content = json.loads((self.folder / name).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return default
        except ValueError as error:
            raise HomogError(f"{self.folder / name} is damaged: {error}.") from None
        if not isinstance(content, dict):
            raise HomogError(f"{self.folder / name} is damaged: it is not a JSON object.")
        return content

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        part = self.scratch / f"{Path(name).name}.part"
        _write_durably(part, json.dumps(content, indent=1) + "\n")
        part.replace(self.folder / name)

    def run_ids(self) -> list[str]:
        """Oldest first."""
        return sorted(path.parent.name for path in self.folder.glob("runs/*/run.json"))

    def runs(self) -> list[Run]:
        """Oldest first, those that the gates held back included."""
        return [self._load(run_id) for run_id in self.run_ids()]

    def run(self, run_id: str) -> Run:
        """A run by its id, or by the number that the id begins with."""
        known = self.run_ids()
        for candidate in known:
            if run_id == candidate or run_id.zfill(5) == candidate.partition("-")[0]:
                return self._load(candidate)
        raise HomogError(f"{self.folder} has no run {run_id!r}.{suggestion(run_id, known)}")

    def _load(self, run_id: str) -> Run:
        name = f"runs/{run_id}/run.json"
        try:
            return Run(**self.read_json(name, {}), folder=self.folder / "runs" / run_id)
        except ValidationError as error:
            fault = error.errors()[0]
            raise HomogError(f"{self.folder / name} is damaged: {fault['loc']}: {fault['msg']}.") from None

    def history(self) -> list[dict[str, Any]]:
        """Each move of the pointer, oldest first: the run, the time, and any gates that were overruled."""
        return list(self.read_json("latest.json", {}).get("history", []))

    def held_since(self, run: Run) -> list[Run]:
        """The runs after this one that the gates keep from becoming the latest."""
        accepted = {move["run"] for move in self.history()}
        newer = (self._load(run_id) for run_id in self.run_ids() if run_id > run.id and run_id not in accepted)
        return [other for other in newer if other.gate_failures]

    def latest_id(self) -> str | None:
        return self.read_json("latest.json", {}).get("run")

    def latest(self) -> Run | None:
        """The latest good run."""
        run_id = self.latest_id()
        if run_id and run_id not in self.run_ids():
            raise HomogError(f"{self.folder} has lost its latest run, {run_id}. `homog run --accept` makes a new one.")
        return self.run(run_id) if run_id else None

    def require_latest(self) -> Run:
        if latest := self.latest():
            return latest
        raise HomogError(f"{self.folder} holds no good run yet. Make one with `homog run`, or name another workspace.")

    def chain(self, run: Run) -> list[Run]:
        """The full run that this one descends from, then each update and reprocessing up to this one."""
        chain = [run]
        while parent := chain[0].parent:
            chain.insert(0, self.run(parent))
        return chain

    def input_path(self, sha256: str) -> Path:
        return self.store.path(sha256)

    def products_folder(self, run: Run) -> Path:
        return self.folder / "products" / run.id

    def report_folder(self, run: Run) -> Path:
        return self.folder / "reports" / run.id

    def next_run_id(self) -> str:
        used = self.run_ids() + [move["run"] for move in self.history()]
        number = max((int(run_id.partition("-")[0]) for run_id in used), default=0) + 1
        return f"{number:05d}-{utc_now().replace('-', '').replace(':', '')}"

    @contextmanager
    def draft(self) -> Iterator[Path]:
        """A folder to fill and then rename into place; it is removed if that does not happen."""
        with tempfile.TemporaryDirectory(dir=self.scratch) as private:
            folder = Path(private, "draft")
            folder.mkdir()
            yield folder

    def add(self, draft: Run, summary: str) -> Run:
        """Move a run from its draft folder, which holds its result, into runs/."""
        if self.read_json("workspace.json", {}).get("format_version") != FORMAT_VERSION:
            self._mark_format()
        _write_durably(draft.folder / "run.json", draft.model_dump_json(indent=1) + "\n")
        _write_durably(draft.folder / "summary.txt", summary + "\n")
        with draft.result_path.open("rb+") as file:
            os.fsync(file.fileno())
        draft.folder.rename(self.folder / "runs" / draft.id)
        return self._load(draft.id)

    def point_at(self, run: Run, overruled: tuple[str, ...] = ()) -> None:
        """Make this the latest good run."""
        move = {"run": run.id, "time": utc_now(), "overruled_gates": list(overruled)}
        self.write_json("latest.json", {"run": run.id, "history": [*self.history(), move]})

    def pins(self) -> dict[str, list[str]]:
        """The releases of each run that has any."""
        return dict(self.read_json("pins.json", {}))

    def pin(self, run: Run, release: str) -> None:
        """Keep this run, its parents and their inputs for good. `release` is an address without credentials."""
        pins = self.pins()
        if release not in pins.setdefault(run.id, []):
            pins[run.id].append(release)
            self.write_json("pins.json", pins)


def _write_durably(path: Path, text: str) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
