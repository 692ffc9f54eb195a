"""Reading more than fits in memory: parsed blocks wait on a shelf, and then fill a temporary NetCDF file."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from xarray.backends.locks import HDF5_LOCK

from homog.blocks import scratch
from homog.blocks.mapping import VALUES_AT_ONCE
from homog.blocks.tasks import OWN_FILE
from homog.netcdf_names import netcdf_file
from homog.sources.parts import Block

_ARRAYS = ("station", "start", "values", "flags", "lines", "files")


class Shelf:
    """A file that takes the blocks' arrays. Only those of the block that was last used are in memory."""

    def __init__(self) -> None:
        self._path = scratch.scratch_file(self)
        self._last: tuple[int, dict[str, Any]] = -1, {}

    def put(self, block: Block) -> Block:
        with _explaining_failure(), self._path.open("ab") as file:
            place = file.tell()
            pickle.dump({name: getattr(block, name) for name in _ARRAYS}, file, pickle.HIGHEST_PROTOCOL)
        return _Shelved(block, self, place)

    def arrays_at(self, place: int) -> dict[str, Any]:
        if self._last[0] != place:
            with self._path.open("rb") as file:
                file.seek(place)
                self._last = place, pickle.load(file)
        return self._last[1]


class _Shelved(Block):
    def __init__(self, block: Block, shelf: Shelf, place: int) -> None:
        vars(self).update({name: field for name, field in vars(block).items() if name not in _ARRAYS})
        self._shelf, self._place = shelf, place

    def __getattribute__(self, name: str) -> Any:
        return self._shelf.arrays_at(self._place)[name] if name in _ARRAYS else super().__getattribute__(name)


class Store:
    """One variable's values and flags, on (station, time). The file lasts as long as its lazy arrays do."""

    def __init__(self, stations: int, steps: int) -> None:
        self.shape, self.path = (stations, steps), scratch.scratch_file(self)

    @contextmanager
    def filling(self) -> Iterator[tuple[Any, Any]]:
        with _explaining_failure(), HDF5_LOCK, netcdf_file(self.path, "w") as file:
            axes = [file.createDimension(*axis).name for axis in zip(("station", "time"), self.shape, strict=True)]
            values = file.createVariable("values", "f4", axes, fill_value=np.nan, contiguous=True)
            flags = file.createVariable("flags", "i2", axes, fill_value=0, contiguous=True)
            file.set_auto_mask(False)
            yield values, flags

    def lazy_arrays(self) -> tuple[Any, Any]:
        return self._lazy_array("values", "f4"), self._lazy_array("flags", "i2")

    def _lazy_array(self, name: str, dtype: str) -> Any:
        import dask.array

        chunks = max(VALUES_AT_ONCE // self.shape[1], 1), -1
        key, meta = f"{OWN_FILE}-{name}-{self.path.name}", np.empty((0, 0), dtype)
        return dask.array.from_array(_Stored(self, name, dtype), chunks, name=key, fancy=False, meta=meta)


class _Stored:
    ndim = 2

    def __init__(self, store: Store, name: str, dtype: str) -> None:
        self.store, self.name, self.shape, self.dtype = store, name, store.shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        with HDF5_LOCK, netcdf_file(self.store.path) as file:
            file.set_auto_mask(False)
            return file[self.name][key]


@contextmanager
def _explaining_failure() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # the second is the NetCDF library's
        raise scratch.out_of_space(getattr(error, "strerror", None) or error) from error
