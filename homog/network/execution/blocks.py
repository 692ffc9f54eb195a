"""Run a step on blocks of nearby stations, on dask's threads or on a dask.distributed cluster.

A task gets its own stations and their neighbours' series, and keeps nothing. A lost worker therefore loses only the
tasks that it was running, and the scheduler runs them again elsewhere. Only this process writes what they give.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import dask.threaded
import numpy as np
from threadpoolctl import threadpool_limits

from homog.disk import scratch_folder
from homog.network.execution.outputs import Outputs
from homog.network.state import Block, State
from homog.options import Compute

if TYPE_CHECKING:
    from distributed import Client

Output = TypeVar("Output")

# A block's size in values: it fits the cache of a thread, or is worth sending to a worker.
THREAD_BLOCK, WORKER_BLOCK = 120_000, 1_000_000
STATIONS_IN_A_RUN = 256  # of the work on days; with fewer, most of it would go to their neighbours


@dataclass(frozen=True)
class Scheduler:
    compute: Compute
    client: Client | None = None
    on_disk: bool = False  # where the `Large` outputs go

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.compute.workers or cores or 1

    def over_rows(self, work: Callable[[slice], Output], shape: tuple[int, ...]) -> Output:
        """Call `work` on runs of the rows of a (station, time) array, on this machine's threads."""
        outputs = Outputs(shape[0], self.on_disk)

        def task(rows: slice) -> None:
            outputs.put(rows, work(rows))

        graph = {f"block-{rows.start}": (partial(task, rows),) for rows in self._runs(shape, THREAD_BLOCK)}
        dask.threaded.get(graph, list(graph), num_workers=self.threads)
        return outputs.joined()

    def map(self, step: Callable[[Block], Output], state: State, with_candidates: bool = False) -> Output:
        """Run `step` on every block. A block holds its stations' neighbours, or all their candidates."""
        cut = partial(_block, state, state.neighbours.candidates if with_candidates else state.neighbours.position)
        if self.client is None:
            return self.over_rows(lambda rows: step(cut(rows)), state.adjusted.shape)
        from homog.network.execution.cluster import stream

        outputs, runs = Outputs(len(state.adjusted), self.on_disk), self._runs(state.adjusted.shape, WORKER_BLOCK)
        for number, output in stream(self.client, step, map(cut, runs)):
            outputs.put(runs[number], output)
        return outputs.joined()

    def spread(self, work: Callable[[Sequence[int]], Output], stations: Sequence[int]) -> Iterable[Output]:
        """A `homog.chunks.Spread`, for work that reads the series on disk itself. It would keep threads waiting."""
        if self.client is None or not self.on_disk:
            return [work(stations)]
        from homog.network.execution.cluster import all_see, stream

        if not all_see(self.client, scratch_folder()):
            return [work(stations)]
        size = self.compute.chunk_size or STATIONS_IN_A_RUN
        runs = (stations[start : start + size] for start in range(0, len(stations), size))
        return (output for _, output in stream(self.client, work, runs))

    def _runs(self, shape: tuple[int, ...], values: int) -> list[slice]:
        size = self.compute.chunk_size or 8 * max(values // shape[1] // 8, 1)  # the filter takes eight at a time
        return [slice(start, min(start + size, shape[0])) for start in range(0, shape[0], size)]


def _block(state: State, looks_at: np.ndarray, rows: slice) -> Block:
    wanted = np.zeros(len(looks_at) + 1, bool)  # the last stands for none
    wanted[looks_at[rows]] = wanted[rows] = True
    position = np.flatnonzero(wanted[:-1])
    first = int(np.searchsorted(position, rows.start))
    series = (
        state.adjusted[position],
        state.wetness[position],
        (state.stations.trusted | state.stations.gridded)[position],
    )
    return Block(state.of(rows), position, slice(first, first + rows.stop - rows.start), *series)


@contextmanager
def open_scheduler(compute: Compute, on_disk: bool = False) -> Iterator[Scheduler]:
    import scipy.linalg  # noqa: F401  (loaded first, so that the limit below covers its BLAS too)

    with ExitStack() as stack:
        # BLAS's own threads would only spin beside ours, and their number would change the last bits of a sum.
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        client = None
        if compute.scheduler != "threads":
            from homog.network.execution.cluster import connect

            client = stack.enter_context(connect(compute))
        yield Scheduler(compute, client, on_disk)
