"""Run a step on blocks of nearby stations, on dask's threads or on a dask.distributed cluster.

A task gets its own stations and their neighbours' series, and keeps nothing. A lost worker therefore loses only the
tasks that it was running, and the scheduler runs them again elsewhere.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import dask.threaded
import numpy as np
from threadpoolctl import threadpool_limits

from homog.network.state import Block, State
from homog.options import Compute

if TYPE_CHECKING:
    from distributed import Client

Output = TypeVar("Output")  # an array, or a named tuple of outputs; those of the blocks are joined end to end

# A block's size in values: it fits the cache of a thread, or is worth sending to a worker.
THREAD_BLOCK, WORKER_BLOCK = 120_000, 1_000_000


@dataclass(frozen=True)
class Scheduler:
    compute: Compute
    client: Client | None = None

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.compute.workers or cores or 1

    def over_rows(self, work: Callable[[slice], Output], shape: tuple[int, ...]) -> Output:
        """Call `work` on runs of the rows of a (station, time) array, on this machine's threads."""
        runs = self._runs(shape, THREAD_BLOCK)
        graph = {f"block-{rows.start}": (partial(work, rows),) for rows in runs}
        return _joined(list(dask.threaded.get(graph, list(graph), num_workers=self.threads)))

    def map(self, step: Callable[[Block], Output], state: State, with_candidates: bool = False) -> Output:
        """Run `step` on every block. A block holds its stations' neighbours, or all their candidates."""
        cut = partial(_block, state, state.neighbours.candidates if with_candidates else state.neighbours.position)
        if self.client is None:
            return self.over_rows(lambda rows: step(cut(rows)), state.adjusted.shape)
        from homog.network.execution.cluster import stream

        return _joined(stream(self.client, step, map(cut, self._runs(state.adjusted.shape, WORKER_BLOCK))))

    def _runs(self, shape: tuple[int, ...], values: int) -> list[slice]:
        size = self.compute.chunk_size or 8 * max(values // shape[1] // 8, 1)  # the filter takes eight at a time
        return [slice(start, min(start + size, shape[0])) for start in range(0, shape[0], size)]


def _block(state: State, looks_at: np.ndarray, rows: slice) -> Block:
    position = np.union1d(np.arange(rows.start, rows.stop), looks_at[rows][looks_at[rows] >= 0])
    first = int(np.searchsorted(position, rows.start))
    series = (
        state.adjusted[position],
        state.wetness[position],
        (state.stations.trusted | state.stations.gridded)[position],
    )
    return Block(state.of(rows), position, slice(first, first + rows.stop - rows.start), *series)


def _joined(outputs: list[Any]) -> Any:
    """Empties the list as it goes, so that only one field is ever held twice."""
    if isinstance(outputs[0], np.ndarray):
        whole = np.concatenate(outputs)
    else:
        kind, columns = type(outputs[0]), [list(column) for column in zip(*outputs, strict=True)]
        outputs.clear()
        whole = kind(*map(_joined, columns))
    outputs.clear()
    return whole


@contextmanager
def open_scheduler(compute: Compute) -> Iterator[Scheduler]:
    import scipy.linalg  # noqa: F401  (loaded first, so that the limit below covers its BLAS too)

    with ExitStack() as stack:
        # BLAS's own threads would only spin beside ours, and their number would change the last bits of a sum.
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        client = None
        if compute.scheduler != "threads":
            from homog.network.execution.cluster import connect

            client = stack.enter_context(connect(compute))
        yield Scheduler(compute, client)
