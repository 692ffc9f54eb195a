"""Say so when numba compiles, which otherwise looks like a hang."""

from __future__ import annotations

import sys

from numba.core import event


class _Notice(event.Listener):
    said = False

    def on_start(self, happening: event.Event) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("homog."):
            self.said = True
            print(
                "homog is compiling its kernels. This takes up to a minute or two, and happens once.", file=sys.stderr
            )

    def on_end(self, happening: event.Event) -> None:
        pass


_NOTICE = _Notice()


def announce_compiling() -> None:
    event.register("numba:compile", _NOTICE)
