"""What the run and reprocess flows show in Prefect: tasks, log lines and the summary."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from prefect import get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from homog.errors import HomogWarning
from homog.service import Observer, Outcome

T = TypeVar("T")


class Terminal(NamedTuple):
    progress: Callable[[str, float], None]
    show: Callable[[str], None]


terminal: ContextVar[Terminal] = ContextVar("terminal", default=Terminal(lambda stage, done: None, lambda text: None))  # noqa: B039
"""Set by a command that calls a flow: functions cannot be a flow's parameters."""


class FlowObserver(Observer):
    def __init__(self) -> None:
        super().__init__(self._advance, flow_run.id)
        self._log, self._terminal = get_run_logger(), terminal.get()
        self._stages: set[str] = set()
        self._warnings: list[str] = []

    def _advance(self, stage: str, done: float) -> None:
        self._terminal.progress(stage, done)
        if stage not in self._stages:
            self._stages.add(stage)
            self._log.info("%s", stage)

    def step(self, name: str, work: Callable[[], T]) -> T:
        # With no arguments and no cache, Prefect neither hashes nor stores the data.
        @task(name=name, cache_policy=NO_CACHE, persist_result=False)
        def step() -> T:
            return work()

        return step()

    def follow(self, name: str, work: Callable[[], Outcome]) -> str:
        """Do a flow's work and publish its summary. Gives the result's path, or fails if the gates held the run."""
        with warnings.catch_warnings():
            usual = warnings.showwarning

            def note(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
                if issubclass(category, HomogWarning):
                    self._warnings.append(f"Warning: {message}")
                usual(message, category, *place, **more)

            warnings.showwarning = note
            outcome = work()
        self._terminal.show(outcome.summary)
        held = [f"Held back: {reason}" for reason in outcome.held_by]
        text = "\n\n".join([outcome.summary, *self._warnings, *held, f"Result: {outcome.run.result_path}"])
        self._log.info("%s", text)
        # Indented, it is a code block, in which a station's name cannot act as Markdown.
        create_markdown_artifact(
            "\n".join(f"    {line}" for line in text.splitlines()),
            key=re.sub(r"[^a-z0-9]+", "-", f"homog-{name.lower()}"),
            description=f"Run {outcome.run.id}",
        )
        outcome.raise_if_held()
        return str(outcome.run.result_path)
