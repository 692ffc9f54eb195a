"""Going through a result a block of stations at a time, so that its size does not matter."""

from __future__ import annotations

from collections.abc import Iterator

import xarray as xr

BLOCK_BYTES = 32 * 2**20


def station_blocks(dataset: xr.Dataset, block_bytes: int | None = None) -> Iterator[tuple[slice, xr.Dataset]]:
    """Yield each block's place on `station` and its loaded values. A lazy chunk is computed once, for all variables."""
    stations = dataset.sizes["station"]
    size = max(1, (block_bytes or BLOCK_BYTES) * stations // max(1, dataset.nbytes))
    chunks = [v.chunksizes["station"] for v in dataset.variables.values() if "station" in v.chunksizes]
    start = stop = 0
    for step in min(chunks, key=len, default=[1] * stations):
        stop += step
        if stop - start >= size or stop == stations:
            yield slice(start, stop), dataset.isel(station=slice(start, stop)).compute()
            start = stop
