"""Run a step on blocks of nearby stations, on dask's threads or on a dask.distributed cluster.

A task gets its own stations and their neighbours' series, and keeps nothing. A lost worker therefore loses only the
tasks that it was running, and the scheduler runs them again elsewhere. Workers on this machine read what lies on disk
themselves. Only this process writes what they give.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import dask.threaded
import numpy as np
from threadpoolctl import threadpool_limits

from homog.disk import Large, is_on_disk, scratch_folder
from homog.network.execution.outputs import Outputs
from homog.network.state import Block, State, offered
from homog.options import Compute

if TYPE_CHECKING:
    from distributed import Client

Output = TypeVar("Output")

# A block's size in values: it fits the cache of a thread, or is worth sending to a worker.
THREAD_BLOCK, WORKER_BLOCK = 120_000, 1_000_000
# Of a run of the checks: in a shorter one, most of the work would go to the neighbours and to finding them.
LEAST_STATIONS_IN_A_RUN, MOST_RUNS = 256, 64


@dataclass(frozen=True)
class Scheduler:
    compute: Compute
    client: Client | None = None
    on_disk: bool = False  # where the `Large` outputs go
    shares_disk: bool = False  # whether the workers can read them there

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.compute.workers or cores or 1

    def over_rows(self, work: Callable[[slice], Output], shape: tuple[int, ...]) -> Output:
        """Call `work` on runs of the rows of a (station, time) array, on this machine's threads."""
        outputs = Outputs(shape[0], self.on_disk)
        self.on_threads(lambda rows: outputs.put(rows, work(rows)), self._runs(shape, THREAD_BLOCK))
        return outputs.joined()

    def on_threads(self, task: Callable[[slice], None], runs: Iterable[slice]) -> None:
        graph = {f"block-{rows.start}": (partial(task, rows),) for rows in runs}
        dask.threaded.get(graph, list(graph), num_workers=self.threads)

    def map(self, step: Callable[[Block], Output], state: State, with_candidates: bool = False) -> Output:
        """Run `step` on every block. A block holds its stations' neighbours, or all their candidates."""
        order = partial(_Order.of, state, with_candidates)
        if self.client is None:
            return self.over_rows(lambda rows: step(order(rows).block()), state.adjusted.shape)
        from homog.network.execution.cluster import stream

        outputs, runs = Outputs(len(state.adjusted), self.on_disk), self._runs(state.adjusted.shape, WORKER_BLOCK)
        if self.shares_disk and is_on_disk(state.adjusted):
            finished = stream(self.client, partial(_on_its_block, step), map(order, runs))
        else:
            finished = stream(self.client, step, (order(rows).block() for rows in runs))
        for number, output in finished:
            outputs.put(runs[number], output)
        return outputs.joined()

    def spread(self, work: Callable[[Sequence[int]], Output], stations: Sequence[int]) -> Iterable[Output]:
        """A `homog.chunks.Spread`, for work that reads the series on disk itself. It would keep threads waiting."""
        if self.client is None or not self.shares_disk:
            return [work(stations)]
        from homog.network.execution.cluster import stream

        size = self.compute.chunk_size or max(len(stations) // MOST_RUNS, LEAST_STATIONS_IN_A_RUN)
        runs = (stations[start : start + size] for start in range(0, len(stations), size))
        return (output for _, output in stream(self.client, work, runs))

    def _runs(self, shape: tuple[int, ...], values: int) -> list[slice]:
        size = self.compute.chunk_size or 8 * max(values // shape[1] // 8, 1)  # the filter takes eight at a time
        return [slice(start, min(start + size, shape[0])) for start in range(0, shape[0], size)]


class _Order(NamedTuple):
    """All that it takes to cut a block. What lies on disk is not read before then, so an order is small to send."""

    own: State  # the arrays in memory are cut already
    rows: slice
    with_candidates: bool
    adjusted: Large
    wetness: Large
    trusted: np.ndarray
    mark: Large
    copying: np.ndarray

    @classmethod
    def of(cls, state: State, with_candidates: bool, rows: slice) -> _Order:
        own = state.with_arrays(lambda array: array if is_on_disk(array) else array[rows])
        trusted = state.stations.trusted | state.stations.gridded
        return cls(
            own, rows, with_candidates, state.adjusted, state.wetness, trusted, state.mark, state.stations.copying
        )

    def block(self) -> Block:
        rows, own = self.rows, self.own.with_arrays(lambda array: array[self.rows] if is_on_disk(array) else array)
        wanted = np.zeros(len(self.trusted) + 1, bool)  # the last stands for none
        wanted[own.neighbours.candidates if self.with_candidates else own.neighbours.position] = wanted[rows] = True
        position = np.flatnonzero(wanted[:-1])
        first = int(np.searchsorted(position, rows.start))
        adjusted = self.adjusted[position]
        if (copying := self.copying[position]).any():
            adjusted[copying] = offered(adjusted[copying], self.mark[position[copying]])
        own_rows = slice(first, first + rows.stop - rows.start)
        return Block(own, position, own_rows, adjusted, self.wetness[position], self.trusted[position])


def _on_its_block(step: Callable[[Block], Output], order: _Order) -> Output:
    return step(order.block())


@contextmanager
def open_scheduler(compute: Compute, on_disk: bool = False) -> Iterator[Scheduler]:
    import scipy.linalg  # noqa: F401  (loaded first, so that the limit below covers its BLAS too)

    with ExitStack() as stack:
        # BLAS's own threads would only spin beside ours, and their number would change the last bits of a sum.
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        if compute.scheduler == "threads":
            yield Scheduler(compute, None, on_disk)
        else:
            from homog.network.execution.cluster import all_share, connect

            client = stack.enter_context(connect(compute))
            yield Scheduler(compute, client, on_disk, on_disk and all_share(client, scratch_folder()))
