"""Arrays that lie in temporary files, for networks larger than memory.

A step that takes its series a few rows at a time works on these as it does on numpy's. What it makes `like` its input
then lies on disk too. Nothing can load such an array whole by accident: `.values` is an error, and `.data` is the way.
"""

from __future__ import annotations

import atexit
import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeAlias, cast
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike

from homog.errors import HomogError

VALUES_AT_ONCE = 1 << 20

Large: TypeAlias = Annotated[np.ndarray, "may lie on disk"]
"""An array that grows with both stations and time. Index it before any arithmetic."""


class DiskArray:
    """An integer or a slice gives a view of the file, through which it can be changed. An array of rows gives a copy.

    The file goes when this object does. A pickled one, as on a worker, only refers to it.
    """

    __array_ufunc__ = None

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.shape, self.dtype, self.ndim, self.size = shape, np.dtype(dtype), len(shape), math.prod(shape)
        self.path = scratch_file(self)
        self._row_bytes = math.prod(shape[1:]) * self.dtype.itemsize
        _reserve(self.path, shape[0] * self._row_bytes)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        rows, *rest = key if isinstance(key, tuple) else (key,)
        if rows is Ellipsis:
            return self._mapped(range(len(self)))[key]
        if isinstance(rows, slice):
            return self._mapped(range(len(self))[rows])[:, *rest]
        if np.ndim(rows) == 0:
            return self._mapped(range(row := range(len(self))[rows], row + 1))[0, *rest]
        return self._read(np.arange(len(self))[rows])[:, *rest]

    def __setitem__(self, key: Any, values: Any) -> None:
        if not all(isinstance(part, int | np.integer | slice) for part in (key if isinstance(key, tuple) else (key,))):
            raise TypeError("Write to an array on disk by integers and slices.")
        if isinstance(key, tuple) or (isinstance(key, slice) and key.step):
            self[key][...] = values
            return
        rows = range(len(self))[key if isinstance(key, slice) else slice(key, key + 1 or None)]
        with self.path.open("r+b") as file:  # which is faster than a fault for each page
            file.seek(rows.start * self._row_bytes)
            file.write(np.ascontiguousarray(np.broadcast_to(values, (len(rows), *self.shape[1:])), self.dtype).data)

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise TypeError("An array on disk is not to be loaded whole.")

    def __array_function__(self, *_: Any) -> Any:
        return NotImplemented  # it is there so that xarray holds this array as it is

    def __deepcopy__(self, _: Any) -> np.ndarray:
        return by_rows(lambda rows: rows, cast(np.ndarray, self))

    def _mapped(self, rows: range) -> np.ndarray:
        if not rows:
            return np.empty((0, *self.shape[1:]), self.dtype)
        first, last = sorted((rows[0], rows[-1]))
        shape = (last + 1 - first, *self.shape[1:])
        return np.asarray(np.memmap(str(self.path), self.dtype, "r+", first * self._row_bytes, shape))[:: rows.step]

    def _read(self, rows: np.ndarray) -> np.ndarray:
        values = np.empty((len(rows), *self.shape[1:]), self.dtype)
        starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1).tolist()
        with self.path.open("rb") as file:
            for start, stop in zip(starts, [*starts[1:], len(rows)], strict=False):
                file.seek(int(rows[start]) * self._row_bytes)
                file.readinto(values[start:stop].data)
        return values


def is_on_disk(array: object) -> bool:
    return isinstance(array, DiskArray)


def empty(shape: tuple[int, ...], dtype: DTypeLike, on_disk: bool) -> Large:
    return cast(np.ndarray, DiskArray(shape, dtype)) if on_disk and all(shape) else np.empty(shape, dtype)


def like(model: Large, dtype: DTypeLike, fill: float | None = None, shape: tuple[int, ...] | None = None) -> Large:
    """A new array that lies where the model does."""
    array = empty(shape or model.shape, dtype, is_on_disk(model))
    for rows in runs_of_rows(array) if fill is not None else ():
        array[rows] = fill
    return array


def runs_of_rows(array: Large) -> Iterator[slice]:
    """Each small enough to load."""
    size = max(VALUES_AT_ONCE // max(math.prod(array.shape[1:]), 1), 1)
    return (slice(start, min(start + size, len(array))) for start in range(0, len(array), size))


def by_rows(function: Callable[..., np.ndarray], *arrays: Large) -> Large:
    """`function(*arrays)`, for one that treats each row by itself."""
    if not is_on_disk(arrays[0]):
        return function(*arrays)
    first = function(*(array[:1] for array in arrays))
    whole = like(arrays[0], first.dtype, shape=(len(arrays[0]), *first.shape[1:]))
    for rows in runs_of_rows(arrays[0]):
        whole[rows] = function(*(array[rows] for array in arrays))
    return whole


def taken(array: Large, rows: np.ndarray) -> Large:
    """`array[rows]`, which lies where the array does."""
    whole = like(array, array.dtype, shape=(len(rows), *array.shape[1:]))
    for run in runs_of_rows(whole):
        whole[run] = array[rows[run]]
    return whole


def scratch_file(owner: object) -> Path:
    """A name for a temporary file, which is deleted with its owner."""
    path = scratch_folder() / uuid4().hex
    weakref.finalize(owner, _delete, path, os.getpid())
    return path


def scratch_folder() -> Path:
    """This process's own, in the system's temporary folder."""
    return _claim_folder(Path(tempfile.gettempdir()), os.getpid())[0]


def require_space(size: int, what: str = "the work") -> None:
    if size > (free := shutil.disk_usage(scratch_folder()).free):
        raise out_of_space(f"{what} needs {size / 1e9:.1f} GB, and {free / 1e9:.1f} are free")


def out_of_space(cause: object) -> HomogError:
    return HomogError(
        f"{tempfile.gettempdir()}: cannot hold the series of so large a network: {cause}."
        " Set TMPDIR to a folder on a larger disk."
    )


@cache
def _claim_folder(parent: Path, process: int) -> tuple[Path, object]:
    """A lock in the folder shows that its process lives. The folders of processes that were killed are removed."""
    from filelock import FileLock

    for mark in parent.glob("homog-scratch-*/claimed"):
        with suppress(OSError):  # another user's, or in use
            with FileLock(mark.with_name("lock"), blocking=False):
                mark.unlink()
            shutil.rmtree(mark.parent)
    folder = Path(tempfile.mkdtemp(prefix="homog-scratch-", dir=parent))
    lock = FileLock(folder / "lock", thread_local=False)
    lock.acquire()
    (folder / "claimed").touch()

    @atexit.register
    def remove() -> None:
        if os.getpid() == process:
            lock.release()
            shutil.rmtree(folder, ignore_errors=True)

    return folder, lock


def _reserve(path: Path, size: int) -> None:
    """At once, since a disk that fills under a mapped file kills the process."""
    require_space(size)
    try:
        with path.open("wb") as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        raise out_of_space(error.strerror) from error


def _delete(path: Path, process: int) -> None:
    if os.getpid() == process:  # and not a fork of it
        with suppress(OSError):
            path.unlink()
