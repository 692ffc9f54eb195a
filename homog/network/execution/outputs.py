"""Join the outputs of a step's blocks, which come in any order."""

from __future__ import annotations

from functools import cache
from threading import Lock
from typing import Any, get_type_hints

import numpy as np

from homog import disk


class Outputs:
    """An output is an array or a named tuple of outputs. A `Large` field goes to its place at once, so that no block's
    part of it is kept. The other arrays are joined end to end, and may be of any length.
    """

    def __init__(self, stations: int, on_disk: bool) -> None:
        self._stations, self._on_disk, self._lock = stations, on_disk, Lock()
        self._large: dict[tuple[str, ...], np.ndarray] = {}
        self._rest: dict[int, Any] = {}

    def put(self, rows: slice, output: Any) -> None:
        self._rest[rows.start] = self._without_large(rows, output, ())

    def joined(self) -> Any:
        return _joined([self._rest[start] for start in sorted(self._rest)], self._large, ())

    def _without_large(self, rows: slice, output: Any, path: tuple[str, ...]) -> Any:
        if isinstance(output, np.ndarray):
            return output if output.base is None else output.copy()  # a view would keep its whole block alive
        parts: dict[str, Any] = {}
        for name, part in output._asdict().items():
            if name in _large_fields(output.__class__):
                self._whole((*path, name), part)[rows], parts[name] = part, None
            else:
                parts[name] = self._without_large(rows, part, (*path, name))
        return output._replace(**parts)

    def _whole(self, path: tuple[str, ...], part: np.ndarray) -> np.ndarray:
        with self._lock:
            if path not in self._large:
                self._large[path] = disk.empty((self._stations, *part.shape[1:]), part.dtype, self._on_disk)
            return self._large[path]


def _joined(parts: list[Any], large: dict[tuple[str, ...], np.ndarray], path: tuple[str, ...]) -> Any:
    if path in large:
        return large[path]
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    columns = zip(parts[0]._fields, zip(*parts, strict=True), strict=True)
    return parts[0]._make(_joined(list(column), large, (*path, name)) for name, column in columns)


@cache
def _large_fields(kind: type) -> set[str]:
    return {name for name, hint in get_type_hints(kind, include_extras=True).items() if hint == disk.Large}
