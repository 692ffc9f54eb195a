"""Chunked Datasets. A caller gives and gets dask arrays; between the two, the series lie on disk as in `homog.disk`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
import xarray as xr

from homog import disk
from homog.disk import Large

Output = TypeVar("Output")


class Spread(Protocol):
    """Calls `work` on runs of these stations, each perhaps on another machine, and gives the outputs in any order."""

    def __call__(self, work: Callable[[Sequence[int]], Output], stations: Sequence[int]) -> Iterable[Output]: ...


def in_one_run(work: Callable[[Sequence[int]], Output], stations: Sequence[int]) -> Iterable[Output]:
    return [work(stations)]


def is_chunked(dataset: object) -> bool:
    return isinstance(dataset, xr.Dataset) and any(
        variable.chunks and variable.ndim > 1 for variable in dataset.variables.values()
    )


def stored(lazy: Any) -> Large:
    """A dask array on disk, computed one chunk after another."""
    from dask.array.core import slices_from_chunks

    array = disk.empty(lazy.shape, lazy.dtype, on_disk=True)
    for place, chunk in zip(slices_from_chunks(lazy.chunks), lazy.to_delayed().ravel(), strict=True):
        array[place] = chunk.compute()
    return array


def chunked(dataset: xr.Dataset) -> xr.Dataset:
    """With its series as dask arrays, whole in time and with the same stations in the chunks of all."""
    largest = max(variable.size for variable in dataset.data_vars.values() if _is_series(variable))
    size = max(disk.VALUES_AT_ONCE * dataset.sizes["station"] // largest, 1)
    return _with_series(
        dataset, lambda series: lazily(series.data, [size if dim == "station" else -1 for dim in series.dims])
    )


def lazily(array: Any, chunks: Sequence[int]) -> Any:
    """As a dask array, which keeps the array and its file alive."""
    import dask.array

    return dask.array.from_array(
        _Copying(array), tuple(chunks), name=False, fancy=False, meta=np.empty((0,) * array.ndim, array.dtype)
    )


def in_memory(dataset: xr.Dataset) -> xr.Dataset:
    """For a Dataset that is known to be small."""
    return _with_series(
        dataset, lambda series: np.array(series.data[:]) if disk.is_on_disk(series.data) else series.data
    )


def with_stations(dataset: xr.Dataset, rows: np.ndarray) -> xr.Dataset:
    """`dataset.isel(station=rows)` for records, whose series stay where they lie."""
    series = {
        name: (v.dims, disk.taken(v.data, rows), v.attrs) for name, v in dataset.data_vars.items() if _is_series(v)
    }
    return dataset.drop_vars(series).isel(station=rows).assign(series)


def _with_series(dataset: xr.Dataset, change: Callable[[xr.DataArray], Any]) -> xr.Dataset:
    return dataset.assign(
        {name: (v.dims, change(v), v.attrs) for name, v in dataset.data_vars.items() if _is_series(v)}
    )


def _is_series(variable: xr.DataArray) -> bool:
    return "station" in variable.dims and variable.dims[-1] in ("time", "month")


class _Copying:
    """So that what a caller does to a chunk does not reach the file."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, array.ndim

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(self.array[key])
