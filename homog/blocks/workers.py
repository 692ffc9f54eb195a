"""Where the blocks run, how large they are, and where their outputs are kept."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from homog.blocks.scratch import scratch_folder
from homog.errors import HomogError
from homog.options import Compute

if TYPE_CHECKING:
    from distributed import Client

MOST_IN_MEMORY = 16_000_000  # values; chunked records with more are worked on in Zarr
_LEAST_STATIONS = 96  # in a smaller block, most of the work would go to its neighbours
_CACHED_VALUES = 120_000  # a block that fits a core's cache
_SENT_VALUES = 1_000_000  # one that is worth storing or sending


@dataclass(frozen=True)
class Workers:
    compute: Compute = field(default_factory=Compute)
    client: Client | None = None
    is_own_client: bool = False  # so that what its workers hold is lost at the end
    spills: bool = False  # whether the network is too large for this process's memory
    processes: Callable[..., Any] | None = None  # a local scheduler for the blocks that lie in Zarr

    @property
    def see_own_files(self) -> bool:
        return self.client is None or self.compute.scheduler == "local"

    @property
    def store(self) -> Path | None:
        if self.compute.store:
            try:
                return scratch_folder(Path(self.compute.store).expanduser().absolute())
            except OSError as error:
                raise HomogError(f"{self.compute.store}: cannot serve as the store: {error.strerror}.") from None
        return scratch_folder() if self.spills and self.see_own_files else None

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.compute.workers or cores or 1

    def local_scheduler(self, on_stored_blocks: bool = False) -> Callable[..., Any]:
        import dask.threaded

        configured = None if self.client else _configured_scheduler(self.compute)
        return (
            configured or (on_stored_blocks and self.processes) or partial(dask.threaded.get, num_workers=self.threads)
        )

    def block_size(self, stations: int, steps: int) -> int:
        """For series of so many time steps. It is a multiple of eight, as the filter takes eight stations at a time."""
        if self.compute.chunk_size:
            return self.compute.chunk_size
        values = _SENT_VALUES if self.client or self.spills else _CACHED_VALUES
        size = max(min(values // steps, stations // (2 * self.threads)), _LEAST_STATIONS)
        return 8 * math.ceil(stations / math.ceil(stations / size) / 8)


_current: ContextVar[Workers | None] = ContextVar("workers", default=None)


def current_workers() -> Workers:
    return _current.get() or Workers(client=_current_client(Compute()))


@contextmanager
def working_on(workers: Workers) -> Iterator[None]:
    token = _current.set(workers)
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def open_workers(compute: Compute | None = None, chunked_values: int = 0) -> Iterator[None]:
    """For records with so many values in dask arrays. Inside another such context, its workers serve."""
    import scipy.linalg  # noqa: F401  (loaded first, so that the limit below covers its BLAS too)

    with ExitStack() as stack:
        # BLAS's own threads would only spin beside ours, and their number would change the last bits of a sum.
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        workers = _current.get() or _started(compute or Compute(), stack)
        with working_on(replace(workers, spills=workers.spills or chunked_values > MOST_IN_MEMORY)):
            yield


def _started(compute: Compute, stack: ExitStack) -> Workers:
    workers = Workers(compute, _current_client(compute))
    if compute.scheduler != "threads":
        from homog.blocks.cluster import connect

        workers = Workers(compute, stack.enter_context(connect(compute)), is_own_client=True)
    if workers.client:
        from homog.blocks.cluster import using

        stack.enter_context(using(workers.client))
    elif os.environ.get("HOMOG_PROCESSES") == "1" and workers.threads > 1:
        from homog.blocks.processes import process_scheduler

        workers = replace(workers, processes=stack.enter_context(process_scheduler(workers.threads)))
    return workers


def _configured_scheduler(compute: Compute) -> Callable[..., Any] | None:
    """The one that the caller has told dask to use, as a `distributed.Client` does, unless `compute` names one."""
    import dask

    if "scheduler" in compute.model_fields_set or dask.config.get("scheduler", None) is None:
        return None
    return dask.base.get_scheduler()


def _current_client(compute: Compute) -> Client | None:
    return getattr(_configured_scheduler(compute), "__self__", None)
