"""See to it that an attempt is noticed, however it ends: in the workspace's list, and by those who asked to be told."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from homog.archive.result.provenance import utc_now, without_credentials
from homog.archive.workspace import Departure, Run, Workspace
from homog.archive.workspace.attempts import Attempt, attempts_of, new_attempt
from homog.archive.workspace.folder import Kind
from homog.config import Contact, Event
from homog.errors import HomogError, first_few
from homog.routine.notify import notify

_MOST_STATIONS_IN_A_MESSAGE = 200


@dataclass
class Recorder:
    attempt: Attempt
    contact: Contact

    def reached(self, stage: str) -> None:
        if stage != self.attempt.stage:
            self.attempt.note(stage=stage)

    def ended(self, run: Run, held_by: Sequence[str]) -> None:
        cause = "\n".join(held_by)
        self.attempt.note(state="held" if held_by else "done", finished=utc_now(), run=run.id, cause=cause)
        if held_by:
            self.tell("held", f"run {run.id} is held", f"{cause}\n\nIf the change is right, repeat it with --accept.")

    def departing(self, newly_departing: Sequence[Departure]) -> None:
        if count := len(newly_departing):
            lines = first_few([departure.text() for departure in newly_departing], _MOST_STATIONS_IN_A_MESSAGE)
            subject = "1 series has" if count == 1 else f"{count} series have"
            self.tell("departure", f"{subject} begun to depart from the neighbours", "\n".join(lines))

    def failed(self, error: BaseException) -> None:
        if self.attempt.state != "running":  # a held run ends in an error too
            return
        cause = str(error) if isinstance(error, HomogError) else f"{type(error).__name__}: {error}"
        state = "failed" if isinstance(error, Exception) else "interrupted"
        cause = cause if state == "failed" else f"It was stopped at the stage '{self.attempt.stage}'."
        self.attempt.note(state=state, finished=utc_now(), cause=without_credentials(cause))
        self.tell_failure(self.attempt)

    def tell_failure(self, attempt: Attempt) -> None:
        verb = "failed" if attempt.state == "failed" else "was interrupted"
        self.tell("failure", f"{attempt.command} {verb}", f"{attempt.cause}\n\nIt began at {attempt.started}.")

    def tell(self, event: Event, subject: str, body: str) -> None:
        notify(self.contact.notify, event, f"homog {self.contact.name}: {subject}", body)


_current: ContextVar[Recorder | None] = ContextVar("recorder", default=None)


@contextmanager
def recorded(kind: Kind, contact: Contact) -> Iterator[Recorder]:
    """One attempt. A command, its flow and the service can each fail, so each enters this; the outermost counts."""
    if outer := _current.get():
        yield outer
        return
    workspace = _workspace(contact.workspace, create=kind == "full")
    with new_attempt(workspace, kind) as attempt:
        recorder = Recorder(attempt, contact)
        token = _current.set(recorder)
        try:
            if workspace:
                _tell_of_the_killed(workspace, recorder)
            yield recorder
        except BaseException as error:
            recorder.failed(error)
            raise
        finally:
            _current.reset(token)


def _workspace(folder: Path | None, create: bool) -> Workspace | None:
    """Whatever is wrong with it, the work itself will say."""
    with suppress(HomogError, OSError):
        if folder:
            workspace = Workspace(folder)
            if create and not workspace.exists:
                with workspace.lock():
                    pass
            return workspace
    return None


def _tell_of_the_killed(workspace: Workspace, recorder: Recorder) -> None:
    """They could not do so themselves."""
    for attempt in attempts_of(workspace):
        if attempt.state == "interrupted" and attempt.path and not attempt.finished:
            attempt.note(state=attempt.state, cause=attempt.cause, finished=attempt.started)
            recorder.tell_failure(attempt)
