"""Send blocks to a dask.distributed cluster, a few at a time."""

from __future__ import annotations

import logging
import platform
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import Client, KilledWorker, LocalCluster, as_completed
from distributed.client import ClosedClientError

from homog._version import __version__
from homog.errors import HomogError
from homog.options import Compute

CONNECT_SECONDS = 5
WORKER_SECONDS = 600  # a batch system may take its time to start the first


@contextmanager
def connect(compute: Compute) -> Iterator[Client]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_settings()))
        local = compute.scheduler == "local"
        target = stack.enter_context(_local_cluster(compute)) if local else compute.scheduler
        try:
            client = Client(target, timeout=CONNECT_SECONDS, set_as_default=False, direct_to_workers=local or None)
            stack.enter_context(client)
        except (OSError, ValueError, TypeError) as error:  # the last: TLS without its certificates
            raise HomogError(f"Cannot reach the dask scheduler at {compute.scheduler}: {error}") from None
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise HomogError(f"No worker joined the dask scheduler at {compute.scheduler} in ten minutes.") from None
        # A function of homog's own could not be unpickled by a worker that lacks homog.
        versions = client.run(lambda: __import__("homog").__version__, on_error="return")
        for worker, version in versions.items():
            if version != __version__ and not isinstance(version, OSError):  # that one has only just died
                raise HomogError(f"The dask worker {worker} needs homog {__version__}, but has: {version}")
        try:
            yield client
        except (CancelledError, ClosedClientError, OSError) as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise HomogError(f"Lost the dask scheduler at {compute.scheduler}: {error}") from None


def _settings() -> dict[str, Any]:
    environment = dask.config.get("distributed.nanny.pre-spawn-environ")
    return {
        # Each task carries its block, so that the scheduler can hand it to another worker if one dies.
        "distributed.admin.large-graph-warning-threshold": "4GB",
        # A worker holds no results to spill, so one that paused for memory would never go on.
        "distributed.worker.memory.pause": False,
        # These logs would keep the last thousand tasks whole.
        "distributed.admin.low-level-log-length": 1,
        # dask has glibc give back every freed array at once. Fetching its pages again takes a quarter of a task's time.
        "distributed.nanny.pre-spawn-environ": environment
        | {"MALLOC_TRIM_THRESHOLD_": 1 << 27, "MALLOC_MMAP_THRESHOLD_": 1 << 25},
    }


def _local_cluster(compute: Compute) -> LocalCluster:
    try:
        limit = "auto" if compute.memory_limit == "auto" else parse_bytes(compute.memory_limit)
    except ValueError:
        raise HomogError(f"memory_limit {compute.memory_limit!r} is not a size such as '4GB'.") from None
    return LocalCluster(
        n_workers=compute.workers or CPU_COUNT,
        threads_per_worker=1,
        memory_limit=limit,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )


def all_share(client: Client, folder: Path) -> bool:
    """Whether every worker runs on this machine and sees the folder. Across a network, a mapped file may lag behind."""
    seen = client.run(lambda name: Path(name).is_dir() and platform.node(), str(folder), on_error="ignore")
    return all(host == platform.node() for host in seen.values())


def stream(client: Client, step: Callable[[Any], Any], blocks: Iterable[Any]) -> Iterator[tuple[int, Any]]:
    """Each block's number and the output of `step` on it. Just enough are under way to keep the workers busy."""
    waiting, running, finished = enumerate(blocks), {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for number, block in islice(waiting, count):
            future = client.submit(partial(step, block), key=f"homog-{uuid4().hex}")
            running[future.key] = number
            finished.add(future)

    submit(2 * sum(client.nthreads().values()) + 1)
    for future in finished:
        try:
            yield running.pop(future.key), future.result()
        except KilledWorker as error:
            raise HomogError(f"A task killed every worker that it ran on; lower chunk_size. {error}") from None
        future.release()
        submit(1)
