"""The list of attempts: every run, update and reprocessing that was begun, and how it ended.

Each has a file of JSON lines, in which a later line's fields replace an earlier one's. It needs no lock on the
workspace, since failing to get that is one way to end. Its process holds a lock of its own as a sign of life.
"""

from __future__ import annotations

import json
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel, Field, ValidationError

from homog.archive.result.provenance import utc_now
from homog.archive.workspace.folder import Kind, Workspace

KEPT = 1000


class Attempt(BaseModel):
    path: Path | None = Field(None, exclude=True)  # None where the workspace cannot keep it
    kind: Kind
    started: str  # UTC, ISO 8601
    finished: str | None = None
    state: Literal["running", "done", "held", "failed", "interrupted"] = "running"
    stage: str = "Starting"  # the last that it reached
    cause: str = ""
    run: str | None = None

    @property
    def command(self) -> str:
        return "run" if self.kind == "full" else self.kind

    def note(self, **fields: Any) -> None:
        """A full disk must not hide the fault that is being noted, so this never fails."""
        for name, value in fields.items():
            setattr(self, name, value)
        if self.path:
            with suppress(OSError), self.path.open("a", encoding="utf-8") as file:
                file.write(f"\n{self.model_dump_json(include={'kind', 'started', *fields})}")


@contextmanager
def new_attempt(workspace: Workspace | None, kind: Kind) -> Iterator[Attempt]:
    """An attempt that counts as running for as long as this block does."""
    attempt = Attempt(kind=kind, started=utc_now())
    with ExitStack() as stack:
        with suppress(OSError):
            if workspace and workspace.exists:
                folder = workspace.folder / "attempts"
                folder.mkdir(exist_ok=True)
                for old in sorted(folder.glob("*.jsonl"))[: 1 - KEPT]:
                    old.unlink()
                for lock in folder.glob("*.lock"):
                    # One without its file may belong to a process that is about to take it.
                    if lock.with_suffix(".jsonl").exists() and not _is_locked(lock):
                        _forget_process(lock)
                path = folder / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}-{secrets.token_hex(3)}.jsonl"
                stack.callback(_forget_process, path)
                stack.enter_context(FileLock(path.with_suffix(".lock")))
                attempt.path = path
        attempt.note()
        yield attempt


def _forget_process(path: Path) -> None:
    with suppress(OSError):
        path.with_suffix(".lock").unlink()


def attempts_of(workspace: Workspace) -> list[Attempt]:
    """In the order in which they ended. One that was killed has no `finished`, and stands where it began."""
    found = filter(None, map(_read, sorted(workspace.folder.glob("attempts/*.jsonl"))))
    return sorted(found, key=lambda attempt: attempt.finished or attempt.started)


def _read(path: Path) -> Attempt | None:
    is_alive = _is_locked(path.with_suffix(".lock"))  # first, or it could end well between the two looks
    fields: dict[str, Any] = {}
    with suppress(FileNotFoundError):
        for line in path.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # a kill may tear a line
                fields |= json.loads(line)
    try:
        attempt = Attempt(**fields, path=path)
    except ValidationError:
        return None
    if attempt.state == "running" and not is_alive:
        attempt.state, attempt.cause = "interrupted", f"Its process died at the stage '{attempt.stage}'."
    return attempt


def _is_locked(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        with FileLock(path, blocking=False):
            return False
    except Timeout:
        return True
    except OSError:  # a reader who may not write cannot tell; a dead process then shows as an overdue schedule
        return True
