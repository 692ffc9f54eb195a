"""Local processes for the blocks of a large network, whose days keep threads waiting for the interpreter.

A new process imports the main module again, which a user's script may not expect. So only the commands ask for them,
by the environment variable HOMOG_PROCESSES.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any

from homog.errors import HomogError
from homog.memory import keep_freed_memory


@contextmanager
def process_scheduler(count: int) -> Iterator[Callable[..., Any]]:
    """Dask's, on processes that start with the first task."""
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), initializer=_serve_the_parent)
    try:
        yield partial(_get, pool, count)
    except BrokenProcessPool:
        raise HomogError(
            "A worker process was killed, perhaps for want of memory. Lower workers or chunk_size."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _get(pool: ProcessPoolExecutor, count: int, graph: dict, keys: list) -> Any:
    import cloudpickle
    from dask.local import get_async

    return get_async(pool.submit, count, graph, keys, dumps=cloudpickle.dumps, loads=cloudpickle.loads, chunksize=1)


def _serve_the_parent() -> None:
    """It alone answers Ctrl-C, and this process ends with it."""
    from threadpoolctl import threadpool_limits

    def end_with_the_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_the_parent, daemon=True).start()
    threadpool_limits(1, user_api="blas")
    keep_freed_memory()
