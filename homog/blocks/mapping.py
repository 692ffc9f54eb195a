"""Run a step on each block of some arrays, whose first axis is the station."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from homog.blocks.tasks import cut, from_chunks, run_blocks, whole
from homog.blocks.trees import Large, arrays_in, is_lazy
from homog.blocks.workers import current_workers

Output = TypeVar("Output")

VALUES_AT_ONCE = 1 << 20
_FEW_CHUNKS = 8  # that a block may take its rows from in Zarr, before they are sorted in two steps


def map_blocks(step: Callable[..., Output], *trees: Any, name: str | None = None) -> Output:
    """`step(*trees)`, for a step that treats each station by itself. Its output is an array, or arrays in a tree."""
    return run_blocks(step, (cut(trees, rows) for rows in runs_of(trees)), name)


def map_with_neighbours(
    step: Callable[..., Output], own: Any, theirs: Any, neighbours: np.ndarray, name: str | None = None
) -> Output:
    """`step(own, theirs, position, rows)` for each block.

    `neighbours` holds each station's neighbours, and -1 for none. The step gets `theirs` at the rising `position`s of
    the block's stations and their neighbours. `rows` are the block's own among these.
    """

    def arguments(rows: slice) -> tuple:
        wanted = np.zeros(len(neighbours) + 1, bool)  # the last stands for none
        wanted[neighbours[rows]] = wanted[rows] = True
        position = np.flatnonzero(wanted[:-1])
        first = int(np.searchsorted(position, rows.start))
        return cut(own, rows), cut(theirs, position), position, slice(first, first + rows.stop - rows.start)

    return run_blocks(step, map(arguments, runs_of((own, theirs))), name)


def runs_of(tree: object) -> list[slice]:
    """The rows of each block."""
    arrays = arrays_in(tree)
    sizes = next((array.chunks[0] for array in arrays if is_lazy(array)), [len(arrays[0])])
    stops = np.cumsum(sizes).tolist()
    return [slice(stop - size, stop) for size, stop in zip(sizes, stops, strict=True)]


def runs_of_rows(array: np.ndarray) -> Iterator[slice]:
    """Of an array in memory, each small enough that a few copies of it do not matter."""
    size = max(VALUES_AT_ONCE // max(math.prod(array.shape[1:]), 1), 1)
    return (slice(start, min(start + size, len(array))) for start in range(0, len(array), size))


def take(arrays: dict[Any, Large], rows: np.ndarray) -> dict[Any, Large]:
    """These rows of each array, in blocks that suit the longest series and the workers."""
    workers = current_workers()
    size = workers.block_size(len(rows), max(math.prod(array.shape[1:]) for array in arrays.values()))
    runs = [rows[start : start + size] for start in range(0, len(rows), size)]
    lazy = {key: array for key, array in arrays.items() if is_lazy(array)}
    if not lazy and len(runs) == 1 and not workers.client:
        return {key: array[rows] for key, array in arrays.items()}
    taken = {key: _in_blocks(array, runs) for key, array in arrays.items() if key not in lazy}
    for key, array in lazy.items():
        taken[key] = _shuffled(array, runs) if workers.store else _gathered(array, runs)
    return {key: taken[key] for key in arrays}


def with_rows(array: Large, rows: np.ndarray, values: Large) -> Large:
    """A copy of the array with these values in these rising rows."""
    if len(rows) == len(array):
        return values
    changed = array.copy()
    changed[rows] = values if is_lazy(array) else whole(values)
    return changed


def _in_blocks(array: np.ndarray, runs: list[np.ndarray]) -> Large:
    if not array.size:
        return array[np.concatenate(runs)]
    chunks = [array[run] for run in runs]
    return from_chunks(chunks, [chunk.shape for chunk in chunks], array.dtype, f"records-{uuid4().hex}")


def _gathered(array: Any, runs: list[np.ndarray]) -> Large:
    return run_blocks(_take, (cut((array,), run) for run in runs))["rows"]


def _take(rows: np.ndarray) -> dict[str, np.ndarray]:
    return {"rows": rows}


def _shuffled(array: Any, runs: list[np.ndarray]) -> Large:
    """If each block read from every other, the reading would grow as the square of the network. So groups of chunks
    are first sorted by where their rows go.
    """
    rows = np.concatenate(runs)
    chunk_of = np.repeat(np.arange(array.numblocks[0]), array.chunks[0])
    if np.mean([len(np.unique(chunk_of[run])) for run in runs]) <= _FEW_CHUNKS:
        return _gathered(array, runs)
    group = chunk_of[rows] // _FEW_CHUNKS
    presorted = _gathered(array, [rows[group == number] for number in np.unique(group)])
    place = np.argsort(np.argsort(group, kind="stable"))
    return _gathered(presorted, np.split(place, np.cumsum([len(run) for run in runs[:-1]], dtype=int)))
