"""From a step and each block's arguments to a dask graph, and from its outputs to dask arrays.

A block's task depends on the chunks that hold its rows and its neighbours'. It changes none of them and keeps nothing,
so the scheduler can run it again on another worker.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import getitem
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from homog.blocks.store import Lease, StoredChunk
from homog.blocks.trees import Large, Placeholder, Tree, arrays_in, is_lazy, with_arrays, with_large, zipped
from homog.blocks.workers import Workers, current_workers

Output = TypeVar("Output")
Rows = slice | np.ndarray

OWN_FILE = "homog-file"  # begins the name of an array whose file only this machine is known to see
_ALL = slice(None)
_WORTH_STORING = 1 << 23  # bytes of a whole array


@dataclass
class _Part(Placeholder):
    """Some rows of a dask array."""

    array: Any
    rows: Rows


@dataclass
class _Pieces(Placeholder):
    """The same as a task finds them: each of its inputs that holds some, and which."""

    pieces: list[tuple[int, Rows]]
    order: Rows

    def joined(self, inputs: Sequence[Any]) -> np.ndarray:
        parts = [inputs[number][rows] for number, rows in self.pieces]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts))[self.order]


@dataclass
class _Kept(Placeholder):
    """A large output of a block."""

    number: int
    shape: tuple[int, ...]
    dtype: np.dtype


def cut(tree: Tree, rows: Rows) -> Tree:
    """These rows of each array, as an argument for `run_blocks`."""
    return with_arrays(tree, lambda array: _Part(array, rows) if is_lazy(array) else array[rows])


def run_blocks(step: Callable[..., Output], blocks: Iterable[tuple], name: str | None = None) -> Output:
    """Call `step` with each block's arguments, and join the outputs end to end. The `Large` ones are dask arrays."""
    workers, blocks = current_workers(), list(blocks)
    arrays = {part.array.name: part.array for part in arrays_in(blocks[0]) if isinstance(part, _Part)}
    if len(blocks) == 1 and not arrays:
        return step(*blocks[0])

    token = uuid4().hex
    name = (name or _name_of(step)).strip("_")
    keys = [(f"{name}-{token}", number) for number in range(len(blocks))]
    folder = workers.store and workers.store / token
    is_remote = _can_send(arrays.values(), workers)
    graph = _graph_of(arrays.values())
    least_stored = 0 if workers.client or workers.compute.store else _WORTH_STORING // len(blocks)
    is_stored = False
    for key, arguments in zip(keys, blocks, strict=True):
        arguments, inputs = _with_pieces(arguments, graph, is_remote)
        is_stored |= len(blocks) > 1 and any(isinstance(chunk, StoredChunk) for chunk in inputs)
        graph[key] = Task(key, partial(_run, step, arguments, folder, key[1], least_stored), *inputs)

    if is_remote and not folder:
        return _left_on_the_workers(graph, keys, workers)
    outputs, chunks = zip(*_computed(graph, keys, workers, is_remote, is_stored), strict=True)
    prefix = OWN_FILE if folder and not workers.compute.store else name
    return zipped(list(outputs), partial(_joined, chunks=chunks, name=f"{prefix}-{token}", folder=folder))


def whole(array: Large) -> np.ndarray:
    """In this process's memory."""
    return np.concatenate(chunks_of(array)) if is_lazy(array) else array


def chunks_of(array: Any, numbers: Iterable[int] | None = None) -> list[np.ndarray]:
    workers, array = current_workers(), _whole_in_time(array)
    graph = _graph_of([array])
    keys = [_key(array, number) for number in (range(array.numblocks[0]) if numbers is None else numbers)]
    held = [_held(graph[key], is_remote=False) for key in keys]
    if all(chunk is not None for chunk in held):
        return [chunk[_ALL] for chunk in held]
    return _computed(graph, keys, workers, _can_send([array], workers))


def from_chunks(chunks: Sequence[Any], shapes: Sequence[tuple[int, ...]], dtype: np.dtype, name: str) -> Any:
    """A dask array. Each chunk is a numpy array, a `StoredChunk`, or a task's function and arguments."""
    import dask.array

    graph: dict[Hashable, Any] = {}
    for number, chunk in enumerate(chunks):
        key = (name, number, *[0] * (len(shapes[0]) - 1))
        if isinstance(chunk, tuple):
            graph[key] = Task(key, *chunk)
            graph |= {future.key: future for future in chunk if isinstance(future, TaskRef)}
        else:
            graph[key] = Task(key, _read, chunk) if isinstance(chunk, StoredChunk) else DataNode(key, chunk)
    sizes = tuple(shape[0] for shape in shapes), *((size,) for size in shapes[0][1:])
    return dask.array.Array(graph, name, sizes, meta=np.empty((0,) * len(sizes), dtype))


def _name_of(step: Callable[..., Any]) -> str:
    return _name_of(step.func) if isinstance(step, partial) else step.__name__


def _can_send(arrays: Iterable[Any], workers: Workers) -> bool:
    if workers.client is None:
        return False
    layers = (layer for array in arrays for layer in array.dask.layers)
    return workers.see_own_files or not any(str(layer).startswith(OWN_FILE) for layer in layers)


def _whole_in_time(array: Any) -> Any:
    return array if array.npartitions == array.numblocks[0] else array.rechunk(dict.fromkeys(range(1, array.ndim), -1))


def _key(array: Any, number: int) -> tuple:
    return array.name, number, *[0] * (array.ndim - 1)


def _graph_of(arrays: Iterable[Any]) -> dict[Hashable, Any]:
    layers = {name: layer for array in arrays for name, layer in _whole_in_time(array).dask.layers.items()}
    return {key: task for layer in layers.values() for key, task in layer.items()}


def _held(task: object, is_remote: bool) -> Any:
    """The chunk, if a block can take it without a task between. A stored one is then read in part, and not kept."""
    if isinstance(task, Task) and task.func is _read:
        return task.args[0]
    return task.value if isinstance(task, DataNode) and not is_remote else None


def _with_pieces(arguments: tuple, graph: dict[Hashable, Any], is_remote: bool) -> tuple[tuple, list[Any]]:
    inputs: list[Any] = []
    plans: dict[tuple, _Pieces] = {}  # most of the arrays are cut alike

    def as_pieces(part: Any) -> Any:
        if not isinstance(part, _Part):
            return part
        array = _whole_in_time(part.array)
        if (plan := plans.get((array.chunks[0], id(part.rows)))) is None:
            plan = plans[array.chunks[0], id(part.rows)] = _plan(array.chunks[0], part.rows)
        pieces = [(len(inputs) + place, rows) for place, (_, rows) in enumerate(plan.pieces)]
        for key in (_key(array, number) for number, _ in plan.pieces):
            held = _held(graph[key], is_remote)
            inputs.append(TaskRef(key) if held is None else held)
        return _Pieces(pieces, plan.order)

    return with_arrays(arguments, as_pieces), inputs


def _plan(sizes: tuple[int, ...], wanted: Rows) -> _Pieces:
    """The chunks of these sizes that hold these rows."""
    starts = np.cumsum([0, *sizes])
    rows = np.arange(*wanted.indices(starts[-1])) if isinstance(wanted, slice) else wanted
    chunk = np.searchsorted(starts, rows, side="right") - 1
    pieces: list[tuple[int, Rows]] = []
    for number in np.unique(chunk).tolist():
        inside = rows[chunk == number] - starts[number]
        is_a_run = (np.diff(inside) == 1).all()
        pieces.append((number, slice(inside[0], inside[-1] + 1) if is_a_run else inside))
    is_in_order = (np.diff(chunk) >= 0).all()
    return _Pieces(pieces, _ALL if is_in_order else np.argsort(np.argsort(chunk, kind="stable")))


def _run(
    step: Callable[..., Any], arguments: tuple, folder: Path | None, block: int, least_stored: int, *inputs: Any
) -> tuple[Any, list]:
    """The step's output with its large arrays apart."""
    chunks: list[Any] = []

    def keep(array: np.ndarray) -> _Kept:
        place = folder and array.nbytes >= least_stored and folder.with_suffix(f".{len(chunks)}") / str(block)
        chunks.append(StoredChunk(array, place) if place else array)
        return _Kept(len(chunks) - 1, array.shape, array.dtype)

    arguments = with_arrays(arguments, lambda array: array.joined(inputs) if isinstance(array, _Pieces) else array)
    return with_large(step(*arguments), keep), chunks


def _read(chunk: StoredChunk) -> np.ndarray:
    return chunk[_ALL]


def _computed(
    graph: dict[Hashable, Any], keys: list, workers: Workers, is_remote: bool, is_stored: bool = False
) -> list[Any]:
    graph = _culled(graph, keys)
    if workers.client and is_remote:
        return list(workers.client.get(graph, keys))
    if workers.client:  # what the workers hold must come to the files that they cannot see
        held = workers.client.gather({key: future for key, future in graph.items() if isinstance(future, TaskRef)})
        graph |= {key: DataNode(key, output) for key, output in held.items()}
    return list(workers.local_scheduler(is_stored)(graph, keys))


def _culled(graph: dict[Hashable, Any], keys: list) -> dict[Hashable, Any]:
    from dask.optimization import cull

    return cull(graph, keys)[0]


def _left_on_the_workers(graph: dict[Hashable, Any], keys: list, workers: Workers) -> Any:
    """Only the small outputs come back."""
    client: Any = workers.client
    small = [(f"small-{name}", number) for name, number in keys]
    graph |= {key: Task(key, getitem, TaskRef(block), 0) for key, block in zip(small, keys, strict=True)}
    futures, outputs = client.get(_culled(graph, small), [keys, small], sync=False)

    def joined(parts: list[Any]) -> Any:
        if not isinstance(parts[0], _Kept):
            return np.concatenate(parts)
        chunks = [(_chunk, future, parts[0].number) for future in futures]
        return from_chunks(chunks, [part.shape for part in parts], parts[0].dtype, f"{keys[0][0]}{parts[0].number}")

    return zipped(list(client.gather(list(outputs))), joined)


def _chunk(output: tuple[Any, list], number: int) -> np.ndarray:
    return output[1][number]


def _joined(parts: list[Any], chunks: Sequence[list], name: str, folder: Path | None) -> Any:
    if not isinstance(parts[0], _Kept):
        return np.concatenate(parts)
    number = parts[0].number
    own = [of_block[number] for of_block in chunks]
    if folder and (stored := [chunk for chunk in own if isinstance(chunk, StoredChunk)]):
        lease = Lease(folder.with_suffix(f".{number}"))
        for chunk in stored:
            chunk.lease = lease
    return from_chunks(own, [part.shape for part in parts], parts[0].dtype, f"{name}{number}")
