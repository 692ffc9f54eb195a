"""The method's stages as cached tasks, which hand on paths."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import task

from homog.archive.workspace.cache import Cache
from homog.blocks import open_workers
from homog.routine.stages import Prepared, Stages


class CachedStages(Stages):
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._opened: dict[Path, Any] = {}  # the newest alone

    def run(self, name: str, stage: Callable[..., Any], *handed: Path) -> Path:
        @task(
            name=name,
            cache_key_fn=lambda context, parameters: f"{name}-{self._cache.key}",
            result_storage=self._cache.folder / "prefect",
            # Prefect remembers only the path, whatever has become of its files.
            refresh_cache=None if self._cache.holds(name) else True,
        )
        def hand_on(*paths: Path) -> Path:
            value = stage(*map(self.open, paths))
            # Only by reading does an attempt learn that its network is large.
            with open_workers(chunked_values=value.chunked_values if isinstance(value, Prepared) else 0):
                return self._cache.write(name, value)

        path = hand_on(*handed)
        self._cache.rely_on(name)
        return path

    def open(self, handed: Path) -> Any:
        if handed not in self._opened:
            self._opened.clear()
            # The result is written by this process.
            self._opened[handed] = self._cache.read(handed, for_workers=handed.name != "adjust")
        return self._opened[handed]
