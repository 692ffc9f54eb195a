"""Work on blocks of stations, as dask tasks.

A series is a dask array that is chunked by station and whole in time, or a numpy array where the network is one block.
A step is a plain function of numpy arrays. Its outputs are computed at once and kept: in memory, on the workers, or in
Zarr where memory is short. `mapping` runs steps on arrays and `stations` on Datasets; `workers` says where.
"""

from homog.blocks.mapping import map_blocks, map_with_neighbours, take, with_rows
from homog.blocks.stations import StationBlock, edit_stations, is_chunked, loaded, map_stations, take_stations
from homog.blocks.tasks import whole
from homog.blocks.trees import Large, is_lazy
from homog.blocks.workers import open_workers

__all__ = [
    "Large",
    "StationBlock",
    "edit_stations",
    "is_chunked",
    "is_lazy",
    "loaded",
    "map_blocks",
    "map_stations",
    "map_with_neighbours",
    "open_workers",
    "take",
    "take_stations",
    "whole",
    "with_rows",
]
