"""The method's stages as the service runs them, and who follows them. The flows make each a task."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from homog.archive.workspace.cache import Cache
from homog.errors import HomogWarning
from homog.options import Decision
from homog.sources.pull.settings import Download

if TYPE_CHECKING:
    from homog.sequence.network import Network, Progress

T = TypeVar("T")


@dataclass(frozen=True)
class Prepared:
    """All that comes of the records, since an attempt that finds this in the cache does not read them."""

    network: Network | None  # None where a reprocessing finds nothing to redo
    decisions: Sequence[Decision]  # for the provenance
    stations: Sequence[str] = ()  # those reprocessed
    notes: Sequence[str] = ()  # for the summary
    heard: Sequence[Warning | str] = ()
    chunked_values: int = 0


class Stages:
    """Each hands its value on in memory."""

    def run(self, name: str, stage: Callable[..., Any], *handed: Any) -> Any:
        """Call `stage` with the values that were handed on, and give what it hands on in turn."""
        return stage(*handed)

    def open(self, handed: Any) -> Any:
        """The value itself."""
        return handed


@dataclass
class Observer:
    """Who follows the work. The flows' own makes each step a task."""

    progress: Callable[[str, float], None] = field(default=lambda stage, done: None)
    flow_run_id: str | None = None

    def step(self, name: str, work: Callable[..., T], *handed: Any) -> T:
        return work(*handed)

    def pull(self, work: Callable[[], T], download: Download) -> T:
        return self.step("pull", work)

    def open_stages(self, cache: Cache) -> Stages:
        return Stages()


def run_stages(stages: Stages, prepared: Any, progress: Progress) -> Any:
    """From what `prepare` handed on to what `adjust` does."""
    from homog.pipeline import fit_and_apply
    from homog.sequence.stamp import messages_of

    network = stages.open(prepared).network
    handed = fit_and_apply(network, progress, stages.run)
    give_warnings([HomogWarning(message) for message in messages_of(stages.open(handed), network)])
    return handed


@contextmanager
def holding_warnings() -> Iterator[list[Warning | str]]:
    """The list is filled at the end. If the block fails they are given instead, as they may tell why."""
    held: list[Warning | str] = []
    try:
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always", HomogWarning)
            yield held
    except Exception:
        give_warnings([warning.message for warning in heard])
        raise
    held += [warning.message for warning in heard]


def give_warnings(held: Sequence[Warning | str]) -> None:
    for warning in held:
        warnings.warn(warning, stacklevel=1)
