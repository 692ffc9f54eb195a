"""Chunks in Zarr, for networks larger than memory."""

from __future__ import annotations

import shutil
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from homog.blocks.scratch import out_of_space

_BYTES_AT_ONCE = 1 << 21  # in one of Zarr's own chunks: a neighbour's block is seldom wanted whole


class StoredChunk:
    """A block of one array. It is small to send to a worker that sees the same folder."""

    def __init__(self, values: np.ndarray, folder: Path) -> None:
        import zarr

        rows = min(max(_BYTES_AT_ONCE // values[0].nbytes, 1), len(values))
        try:
            self._array = zarr.create_array(
                str(folder),
                data=values,
                chunks=(rows, *values.shape[1:]),
                compressors=None,
                overwrite=True,
                config={"write_empty_chunks": True},  # looking for them takes longer than writing them
            )
        except OSError as error:
            raise out_of_space(error.strerror or error, folder.parents[2]) from error
        self.lease: Lease | None = None

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        if isinstance(rows, slice):
            return np.asarray(self._array[rows])
        return self[rows.min() : rows.max() + 1][rows - rows.min()]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"lease": None}


class Lease:
    """The folder is deleted when the last chunk that holds this is."""

    def __init__(self, folder: Path) -> None:
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
