"""Compile kernels once, keep them on disk, and say so meanwhile, since compiling otherwise looks like a hang."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_NOTICE = "homog is compiling its kernels. Each is compiled once, on first use; this can take half a minute."
_NOTICE_WITHOUT_CACHE = (
    "homog is compiling its kernels, which can take half a minute. It has nowhere to keep them, and so will do this"
    " on every run. To keep them, set NUMBA_CACHE_DIR to a folder that you can write to."
)
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def cached_compiler(**options: Any) -> Callable[[Any], Any]:
    """A decorator like `numba.njit(cache=True, **options)` whose cache cannot go stale.

    numba renews a kernel on disk when its own file changes, but not when a function or constant that it takes from
    another does. After an upgrade it would run old code. So the name on disk carries a hash of the kernel's package.
    """

    def compiled(function: Any) -> Any:
        function.__qualname__ += "_" + _package_hash(Path(function.__code__.co_filename).parent)
        try:
            return numba.njit(cache=True, **_OPTIONS, **options)(function)
        except RuntimeError:  # numba has found no folder that it may write to
            _Announcer.notice = _NOTICE_WITHOUT_CACHE
            return numba.njit(**_OPTIONS, **options)(function)

    return compiled


@cache
def _package_hash(folder: Path) -> str:
    return sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).hexdigest()[:10]


class _Announcer(event.Listener):
    said = False
    notice = _NOTICE

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("homog."):
            self.said = True
            print(self.notice, file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
