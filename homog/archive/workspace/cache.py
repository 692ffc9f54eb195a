"""What the stages of an unfinished attempt have handed on, so that the next attempt can go on from there.

    cache/KEY/STAGE/value.pickle
    cache/KEY/STAGE/ARRAY/BLOCK/      Zarr, for the dask arrays of a large network
    cache/KEY/STAGE/sha256            of all the other files

A hand-off may refer to the arrays of those before it, and to those of the result that the attempt starts from.
"""

from __future__ import annotations

import pickle
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from homog.archive.files import remove_quietly
from homog.archive.workspace.folder import Workspace
from homog.blocks import map_blocks
from homog.blocks.store import StoredChunk
from homog.blocks.tasks import OWN_FILE, chunks_of, from_chunks
from homog.blocks.workers import current_workers
from homog.sources.pull.store import sha256_of


def list_cache(workspace: Workspace) -> list[Path]:
    """Only what has a key for its name: beside an earlier version's workspace, `cache` may be somebody's own."""
    return list(workspace.folder.glob(f"cache/{'[0-9a-f]' * 64}"))


def clear_cache(workspace: Workspace, keep: Path | None = None) -> None:
    for folder in list_cache(workspace):
        if folder != keep:
            remove_quietly(folder)
    with suppress(OSError):
        (workspace.folder / "cache").rmdir()


class _Array(NamedTuple):
    """A dask array in a pickle. Its blocks have the stations first."""

    token: str
    station_axis: int
    dtype: np.dtype
    shapes: list[tuple[int, ...]]
    blocks: list[Any]  # numpy arrays, or the names of Zarr's folders


class _CachedChunk(StoredChunk):
    def __init__(self, folder: Path) -> None:
        import zarr

        self._array = zarr.open_array(str(folder), mode="r")


class Cache:
    """The hand-offs under one key, by their paths in the workspace. `inherited` gives the arrays that need no copy."""

    def __init__(self, workspace: Workspace, key: str, inherited: Callable[[], Mapping[str, Any]]) -> None:
        self.workspace = workspace
        self.key = key
        self.folder = workspace.folder / "cache" / key
        self._inherited = cache(inherited)
        self._finished: set[str] = set()
        self._in_zarr: dict[str | int, _Array] = {}  # by the name that dask knows it by

    def holds(self, stage: str) -> bool:
        """Whether its hand-off is here and undamaged."""
        try:
            return (self.folder / stage / "sha256").read_bytes() == _hash_files(self.folder / stage)
        except OSError:
            return False

    def rely_on(self, stage: str) -> None:
        """Its hand-off serves this attempt, so it stays when later ones are written."""
        self._finished.add(stage)

    def write(self, stage: str, value: object) -> Path:
        """In Zarr if the current workers spill. Those of later stages go, as they may refer to an older one."""
        import dask.array

        clear_cache(self.workspace, keep=self.folder)
        for mark in list(self.folder.glob("*/sha256")):
            if mark.parent.name not in self._finished:
                shutil.rmtree(mark.parent)

        def identify(thing: object) -> str | int:
            return thing.name if isinstance(thing, dask.array.Array) else id(thing)

        known = self._in_zarr | {identify(array): name for name, array in self._inherited().items()}
        with self.workspace.draft() as draft:

            class Pickler(pickle.Pickler):
                def persistent_id(self, thing: object) -> _Array | str | None:
                    if isinstance(thing, dask.array.Array) and thing.name not in known:
                        known[thing.name] = _write_array(thing, draft, stage)
                    return known.get(identify(thing))

            with (draft / "value.pickle").open("wb") as file:
                Pickler(file, protocol=5).dump(value)
            (draft / "sha256").write_bytes(_hash_files(draft))
            self.folder.mkdir(parents=True, exist_ok=True)
            remove_quietly(self.folder / stage)
            return draft.rename(self.folder / stage).relative_to(self.workspace.folder)

    def read(self, path: Path, *, for_workers: bool) -> Any:
        """Arrays in Zarr are read lazily, but are sent at once to remote workers that are to work on them."""
        load = partial(self._load_array, {}, for_workers)

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, stored: _Array | str) -> Any:
                return load(stored)

        with (self.workspace.folder / path / "value.pickle").open("rb") as file:
            return Unpickler(file).load()

    def _load_array(self, loaded: dict[str, Any], for_workers: bool, stored: _Array | str) -> Any:
        if isinstance(stored, str):
            return self._inherited()[stored]
        if stored.token not in loaded:
            loaded[stored.token] = self._read_array(stored, for_workers)
        return loaded[stored.token]

    def _read_array(self, stored: _Array, for_workers: bool) -> Any:
        in_zarr = isinstance(stored.blocks[0], str)
        chunks = [_CachedChunk(self.folder / name) for name in stored.blocks] if in_zarr else stored.blocks
        name = f"{OWN_FILE if in_zarr else 'handed'}-{uuid4().hex}"
        array = from_chunks(chunks, stored.shapes, stored.dtype, name)
        if in_zarr and for_workers and not current_workers().see_own_files:
            array = _send(array, stored.shapes)
        if stored.station_axis:
            array = np.moveaxis(array, 0, stored.station_axis)
        if in_zarr:
            self._in_zarr[array.name] = stored
        return array


def _write_array(array: Any, draft: Path, stage: str) -> _Array:
    token = uuid4().hex
    axis = int(np.argmax(array.numblocks))  # an ensemble has its members first
    array = np.moveaxis(array, axis, 0) if axis else array
    shapes = [(size, *array.shape[1:]) for size in array.chunks[0]]
    if not current_workers().spills or array.ndim < 2 or not array.size:
        return _Array(token, axis, array.dtype, shapes, chunks_of(array))

    names = [f"{token}/{number}" for number in range(len(shapes))]
    for number, name in enumerate(names):
        StoredChunk(chunks_of(array, [number])[0], draft / name)
    return _Array(token, axis, array.dtype, shapes, [f"{stage}/{name}" for name in names])


def _send(array: Any, shapes: list[tuple[int, ...]]) -> Any:
    """To remote workers, a block at a time. Else every step on the array would stay on this machine."""
    workers = current_workers()
    if workers.store or not workers.client:
        return map_blocks(_copy, array)["values"]
    blocks = (chunks_of(array, [number])[0] for number in range(len(shapes)))
    chunks = [(np.asarray, workers.client.scatter(block, hash=False)) for block in blocks]
    return from_chunks(chunks, shapes, array.dtype, f"sent-{uuid4().hex}")


def _copy(values: np.ndarray) -> dict[str, np.ndarray]:
    return {"values": values}


def _hash_files(folder: Path) -> bytes:
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.name != "sha256")
    lines = [f"{path.relative_to(folder).as_posix()} {sha256_of(path)}" for path in files]
    return sha256("\n".join(lines).encode()).hexdigest().encode()
