"""Start a dask.distributed cluster, or connect to one."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import Client, KilledWorker, LocalCluster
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
        yield client


@contextmanager
def using(client: Client) -> Iterator[None]:
    """Wait for a worker with this version of homog, and put the cluster's faults into words."""
    address = client.scheduler.address
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise HomogError(f"No worker joined the dask scheduler at {address} in ten minutes.") from None
    # A function of homog's own could not be unpickled by a worker that lacks homog.
    versions = client.run(lambda: __import__("homog").__version__, on_error="return")
    for worker, version in versions.items():
        if version != __version__ and not isinstance(version, OSError):  # that one has only just died
            raise HomogError(f"The dask worker {worker} needs homog {__version__}, but has: {version}")
    try:
        # A graph carries its records, so that the scheduler can hand them to another worker if one dies.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            yield
    except KilledWorker as error:
        raise HomogError(f"A task killed every worker that it ran on; lower chunk_size. {error}") from None
    except (CancelledError, ClosedClientError, OSError) as error:
        if client.status == "running" and not isinstance(error, CancelledError):
            raise
        raise HomogError(f"Lost the dask scheduler at {address}: {error}") from None


def _settings() -> dict[str, Any]:
    environment = dask.config.get("distributed.nanny.pre-spawn-environ")
    return {
        # With the series in Zarr a worker has nothing to spill, so one that paused for memory would never go on.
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
