"""What the flows show in Prefect: names, tasks, log lines and the summary."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any, NamedTuple, TypeVar

from prefect import get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from homog.archive.workspace.cache import Cache
from homog.archive.workspace.folder import Kind
from homog.config import Job, contact_of, load_job
from homog.errors import HomogWarning
from homog.routine.recording import recorded
from homog.routine.stages import Observer, Stages
from homog.routine.work import Outcome
from homog.sources.pull.mirror import UnavailableError
from homog.sources.pull.settings import Download
from homog_flows.stages import CachedStages

T = TypeVar("T")
_PULL_RETRIES = 2
_LONGEST_WAIT_SECONDS = 300


class Terminal(NamedTuple):
    progress: Callable[[str, float], None]
    show: Callable[[str], None]


terminal: ContextVar[Terminal] = ContextVar("terminal", default=Terminal(lambda stage, done: None, lambda text: None))  # noqa: B039
"""Set by a command that calls a flow: functions cannot be a flow's parameters."""


def run_name() -> str:
    """The config's name and the time, in place of Prefect's random words."""
    return f"{contact_of(flow_run.parameters['config']).name} {datetime.now(UTC):%Y-%m-%d %H:%M}"


@contextmanager
def followed_job(kind: Kind, config: str, source: str | None, workspace: str | None) -> Iterator[Job]:
    """The job, within a recorded attempt: a config that cannot be read is a failure too."""
    with recorded(kind, contact_of(config, workspace)):
        yield load_job(config, source=source, workspace=workspace)


class FlowObserver(Observer):
    def __init__(self) -> None:
        super().__init__(self._advance, flow_run.id)
        self._log, self._terminal = get_run_logger(), terminal.get()
        self._stages: set[str] = set()

    def _advance(self, stage: str, done: float) -> None:
        self._terminal.progress(stage, done)
        if stage not in self._stages:
            self._stages.add(stage)
            self._log.info("%s", stage)

    def step(self, name: str, work: Callable[..., T], *handed: Any, **options: Any) -> T:
        # With only paths for arguments and no cache, Prefect neither hashes nor stores the data.
        @task(name=name, cache_policy=NO_CACHE, persist_result=False, **options)
        def step(*paths: Any) -> T:
            return work(*paths)

        return step(*handed)

    def pull(self, work: Callable[[], T], download: Download) -> T:
        """The waits go on doubling from those between one file's tries. Whoever asks for one try gets one."""
        retries = min(_PULL_RETRIES, download.attempts - 1)
        waits = [download.backoff_seconds * 2 ** (download.attempts - 1 + retry) for retry in range(retries)]
        return self.step(
            "pull",
            work,
            retries=retries,
            retry_delay_seconds=[min(wait, _LONGEST_WAIT_SECONDS) for wait in waits],
            retry_condition_fn=lambda task, run, state: isinstance(state.data, UnavailableError),
        )

    def open_stages(self, cache: Cache) -> Stages:
        return CachedStages(cache)

    @contextmanager
    def noting_warnings(self) -> Iterator[list[str]]:
        heard: list[str] = []
        with warnings.catch_warnings():
            usual = warnings.showwarning

            def note(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
                if issubclass(category, HomogWarning):
                    heard.append(f"Warning: {message}")
                usual(message, category, *place, **more)

            warnings.showwarning = note
            yield heard

    def follow(self, name: str, work: Callable[[], Outcome]) -> str:
        """Do a flow's work and publish its summary. Gives the result's path, or fails if the gates held the run."""
        with self.noting_warnings() as heard:
            outcome = work()
        self._terminal.show(outcome.summary)
        held = [f"Held back: {reason}" for reason in outcome.held_by]
        text = "\n\n".join([outcome.summary, *heard, *held, f"Result: {outcome.run.result_path}"])
        self._log.info("%s", text)
        # Indented, it is a code block, in which a station's name cannot act as Markdown.
        create_markdown_artifact(
            "\n".join(f"    {line}" for line in text.splitlines()),
            key=re.sub(r"[^a-z0-9]+", "-", f"homog-{name.lower()}"),
            description=f"Run {outcome.run.id}",
        )
        outcome.raise_if_held()
        return str(outcome.run.result_path)
