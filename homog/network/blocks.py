"""Run a step on blocks of nearby stations, on dask's threads or on a dask.distributed cluster.

A task gets its own stations and their neighbours' series, and keeps nothing. A lost worker therefore loses only the
tasks that it was running, and the scheduler runs them again elsewhere.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import TYPE_CHECKING, Any

import dask.threaded
import numpy as np
import xarray as xr

from homog.options import Compute

if TYPE_CHECKING:
    from distributed import Client

Block = dict[str, np.ndarray]
Step = Callable[[Block], Mapping[str, np.ndarray]]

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

    def blocks(self, network: xr.Dataset, rows: np.ndarray | None = None) -> list[np.ndarray]:
        """These stations, or all, in groups that lie close together."""
        order = network["spatial_order"].values
        if rows is not None:
            order = order[rows[order]]
        size = self.compute.chunk_size or max(
            (WORKER_BLOCK if self.client else THREAD_BLOCK) // network.sizes["time"], 8
        )
        return [order[start : start + size] for start in range(0, len(order), size)]

    def each(self, work: Callable[[np.ndarray], None], blocks: Sequence[np.ndarray]) -> None:
        """Call `work` on every block, on this machine's threads."""
        graph = {f"block-{number}": (partial(work, rows),) for number, rows in enumerate(blocks)}
        dask.threaded.get(graph, list(graph), num_workers=self.threads)

    def map(
        self,
        step: Step,
        network: xr.Dataset,
        own: Sequence[str],
        near: Sequence[str] = (),
        through: str = "neighbour",
        rows: np.ndarray | None = None,
    ) -> Block:
        """Run `step` on every block and put its arrays together by station.

        A block holds the variables `own` for its stations. It holds each of `near` as "near_<name>", for the
        stations that the variable `through` points at, with "self" and `through` as positions in those.
        With `rows`, other stations are skipped, and get zeros. The last axis of an output may differ between blocks.
        """
        arrays = {name: network[name].values for name in {*own, *near, *([through] if near else [])}}
        joined = _Joined(network.sizes["station"])

        def cut(block: np.ndarray) -> Block:
            piece = {name: arrays[name][block] for name in own}
            if near:
                pointers = arrays[through][block]
                wanted = np.zeros(len(arrays[through]) + 1, bool)  # -1 points at the last, which is no station
                wanted[block] = wanted[pointers] = True
                halo = np.flatnonzero(wanted[:-1])
                place = np.full(len(wanted), -1, np.int32)
                place[halo] = np.arange(len(halo))
                piece |= {f"near_{name}": arrays[name][halo] for name in near}
                piece["self"], piece[through] = place[block], place[pointers]
            return piece

        blocks = self.blocks(network, rows)
        if self.client is None:
            self.each(lambda block: joined.store(block, step(cut(block))), blocks)
        else:
            from homog.network.cluster import stream

            stream(self.client, step, blocks, cut, joined.store)
        return joined.arrays


class _Joined:
    """The blocks' outputs, by station."""

    def __init__(self, stations: int) -> None:
        self.stations, self.arrays, self.lock = stations, Block(), Lock()

    def store(self, rows: np.ndarray, outputs: Mapping[str, Any]) -> None:
        with self.lock:
            for name, piece in outputs.items():
                if name not in self.arrays:
                    self.arrays[name] = np.zeros((self.stations, *piece.shape[1:]), piece.dtype)
                whole = self.arrays[name]
                if piece.ndim > 1 and piece.shape[-1] > whole.shape[-1]:
                    wider = [(0, 0)] * (whole.ndim - 1) + [(0, piece.shape[-1] - whole.shape[-1])]
                    whole = self.arrays[name] = np.pad(whole, wider)
                if piece.shape[1:] == whole.shape[1:]:
                    whole[rows] = piece
                else:
                    whole[rows, ..., : piece.shape[-1]] = piece


@contextmanager
def open_scheduler(compute: Compute) -> Iterator[Scheduler]:
    with ExitStack() as stack:
        client = None
        if compute.scheduler != "threads":
            from homog.network.cluster import connect

            client = stack.enter_context(connect(compute))
        yield Scheduler(compute, client)
