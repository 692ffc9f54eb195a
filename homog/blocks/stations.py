"""Run a step on each block of a Dataset's stations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr

from homog.blocks.mapping import runs_of, take, with_rows
from homog.blocks.scratch import scratch_folder
from homog.blocks.store import Lease, StoredChunk
from homog.blocks.tasks import OWN_FILE, chunks_of, cut, from_chunks, run_blocks, whole
from homog.blocks.trees import is_lazy
from homog.blocks.workers import current_workers

Output = TypeVar("Output")
Around = Callable[[np.ndarray], np.ndarray]
"""Gives the positions of the stations that these ones look at; -1, or any past the last, stands for none."""

_TIME_AXES = ("time", "month", "fit_month")
_TABLES = {"breakpoint": "break_station_id", "change": "change_station_id"}


class StationBlock(NamedTuple):
    """Some stations and those that they look at, in memory."""

    dataset: xr.Dataset
    own: np.ndarray  # its rows that the step is to work on
    position: np.ndarray  # in the network, rising, of all its rows

    def local(self, position: np.ndarray) -> np.ndarray:
        """Positions in the network as rows of this block, or -1."""
        rows = np.searchsorted(self.position, position).clip(max=len(self.position) - 1)
        return np.where(self.position[rows] == position, rows, -1)


def map_stations(
    step: Callable[[StationBlock], Output],
    dataset: xr.Dataset,
    rows: np.ndarray | None = None,
    around: Around | None = None,
    reads: Iterable[str] | None = None,
    name: str | None = None,
) -> Output:
    """The outputs of `step` for the stations in these rising `rows`, or for all. It gets the series that it `reads`."""
    if reads is not None:
        unread = {key for key, one in dataset.variables.items() if _is_series(one)} - set(reads)
        dataset = dataset.drop_vars(unread)
    series = _series_of(dataset)
    layout = {key: (dataset.variables[key].dims, dataset.variables[key].attrs) for key in series}
    rest, stations = dataset.drop_vars(series), dataset.sizes["station"]
    rows = np.arange(stations) if rows is None else rows
    ids = pd.Index(dataset["station_id"].values)
    owners = {dim: ids.get_indexer(rest[column].values) for dim, column in _TABLES.items() if column in rest}

    def arguments(own: np.ndarray) -> tuple:
        others = around(own).ravel() if around else own
        position = np.union1d(own, others[(others >= 0) & (others < stations)])
        tables = {dim: np.flatnonzero(np.isin(owner, position)) for dim, owner in owners.items()}
        make = partial(_block, rest.isel({"station": position, **tables}), layout, position.searchsorted(own), position)
        return step, make, cut(series, slice(None) if len(position) == stations else position)

    runs = (rows[(run.start <= rows) & (rows < run.stop)] for run in runs_of(series))
    name = name or getattr(step, "func", step).__name__
    return run_blocks(_on_block, (arguments(own) for own in runs if len(own)), name)


def edit_stations(
    step: Callable[[StationBlock], None],
    dataset: xr.Dataset,
    names: Iterable[str],
    rows: np.ndarray | None = None,
    around: Around | None = None,
    reads: Iterable[str] = (),
) -> xr.Dataset:
    """The Dataset as `step` leaves it, which changes a copy of these variables in place. Absent names are skipped."""
    rows = np.arange(dataset.sizes["station"]) if rows is None else rows
    names = [name for name in names if name in dataset]
    if not len(rows) or not names:
        return dataset
    name = getattr(step, "func", step).__name__
    edited = map_stations(partial(_edited, step, names), dataset, rows, around, [*names, *reads], name)
    edited |= {key: whole(edited[key]) for key in names if not _is_series(dataset.variables[key])}
    return _with_arrays(dataset, {key: with_rows(_by_station(dataset, key), rows, edited[key]) for key in names})


def take_stations(dataset: xr.Dataset, rows: np.ndarray) -> xr.Dataset:
    """`dataset.isel(station=rows)`, with its series in blocks that suit the workers."""
    series = _series_of(dataset)
    taken = dataset.drop_vars(series).isel(station=rows)
    return taken.assign(_variables(dataset, take(series, rows)))[list(dataset.data_vars)]


def is_chunked(dataset: object) -> bool:
    return isinstance(dataset, xr.Dataset) and any(one.chunks and one.ndim > 1 for one in dataset.variables.values())


def chunked_values(dataset: object) -> int:
    """Of records: stations times time steps times variables, if they are chunked."""
    if not (isinstance(dataset, xr.Dataset) and is_chunked(dataset)):
        return 0
    return sum(one.size for one in dataset.data_vars.values() if one.dtype.kind == "f" and "time" in one.dims)


def loaded(dataset: xr.Dataset) -> xr.Dataset:
    """In this process's memory."""
    lazy = {name: array for name, array in _series_of(dataset).items() if is_lazy(array)}
    return _with_arrays(dataset, {name: whole(array) for name, array in lazy.items()}).compute()


def lasting(dataset: xr.Dataset) -> xr.Dataset:
    """With chunks that outlast a cluster which homog has itself started or connected to."""
    workers = current_workers()
    if not workers.is_own_client:
        return dataset
    series = {name: array for name, array in _series_of(dataset).items() if is_lazy(array) and _is_remote(array)}
    return _with_arrays(dataset, {name: _fetched(array, workers.spills) for name, array in series.items()})


def in_chunks(dataset: xr.Dataset) -> xr.Dataset:
    """With each series as a dask array. Those of a file that was opened lazily are read only where they are needed."""
    workers = replace(current_workers(), spills=True)
    size = workers.block_size(dataset.sizes["station"], dataset.sizes["time"])
    plain = [name for name, one in dataset.data_vars.items() if _is_series(one.variable) and not one.chunks]
    chunked = dataset[plain].chunk(station=size, name_prefix=f"{OWN_FILE}-", token=uuid4().hex) if plain else dataset
    return dataset.assign({name: chunked.variables[name] for name in plain})


def _is_series(variable: xr.Variable) -> bool:
    return "station" in variable.dims and variable.dims[-1] in _TIME_AXES


def _by_station(dataset: xr.Dataset, name: str) -> Any:
    variable = dataset.variables[name]
    return (
        np.moveaxis(variable.data, variable.get_axis_num("station"), 0)
        if variable.dims[0] != "station"
        else variable.data
    )


def _series_of(dataset: xr.Dataset) -> dict[str, Any]:
    return {str(name): _by_station(dataset, str(name)) for name, one in dataset.variables.items() if _is_series(one)}


def _variable(dims: Sequence[Any], attrs: dict, by_station: Any) -> xr.Variable:
    axis = list(dims).index("station")
    return xr.Variable(dims, np.moveaxis(by_station, 0, axis) if axis else by_station, attrs)


def _variables(like: xr.Dataset, arrays: dict[str, Any]) -> dict[str, xr.Variable]:
    return {key: _variable(like.variables[key].dims, like.variables[key].attrs, one) for key, one in arrays.items()}


def _with_arrays(dataset: xr.Dataset, arrays: dict[str, Any]) -> xr.Dataset:
    return dataset.assign(_variables(dataset, arrays))


def _block(rest: xr.Dataset, layout: dict, own: np.ndarray, position: np.ndarray, series: dict) -> StationBlock:
    variables = {key: _variable(dims, attrs, series[key]) for key, (dims, attrs) in layout.items()}
    return StationBlock(rest.assign(variables), own, position)


def _on_block(step: Callable[[StationBlock], Output], make: Callable[[dict], StationBlock], series: dict) -> Output:
    return step(make(series))


def _edited(step: Callable[[StationBlock], None], names: list[str], block: StationBlock) -> dict[str, np.ndarray]:
    dataset = block.dataset.assign({name: block.dataset.variables[name].copy() for name in names})
    step(block._replace(dataset=dataset))
    own = slice(None) if len(block.own) == len(block.position) else block.own
    return {name: _by_station(dataset, name)[own] for name in names}


def _is_remote(array: Any) -> bool:
    from distributed import futures_of

    return bool(futures_of(array))


def _fetched(array: Any, to_disk: bool) -> Any:
    folder = scratch_folder() / uuid4().hex
    lease, chunks = Lease(folder), []
    for number in range(array.numblocks[0]):
        chunk: Any = chunks_of(array, [number])[0]
        if to_disk:
            chunk = StoredChunk(chunk, folder / str(number))
            chunk.lease = lease
        chunks.append(chunk)
    shapes = [(size, *array.shape[1:]) for size in array.chunks[0]]
    return from_chunks(chunks, shapes, array.dtype, f"{OWN_FILE if to_disk else 'result'}-{folder.name}")
