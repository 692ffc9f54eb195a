"""Each station's neighbours as a result lists them."""

from __future__ import annotations

import numpy as np

from homog.disk import runs_of_rows
from homog.network.geometry import great_circle_km
from homog.network.state import State


def neighbour_lists(state: State) -> dict[str, tuple]:
    """Every neighbour that a station had in any decade, the weightiest first. Stations stand as in the records."""
    runs = [_pairs(state, rows) for rows in runs_of_rows(state.neighbours.position)]
    shape, lists = (len(state.stations.row), max(rank.max(initial=0) for _, rank, _ in runs) + 1), {}
    for name in runs[0][2]:
        table = np.full(shape, np.int32(-1) if name == "neighbour" else np.float32(np.nan))
        for station, rank, columns in runs:
            table[station, rank] = columns[name]
        lists[name] = (("station", "neighbour"), table)
    return lists


def _pairs(state: State, rows: slice) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """For each of these stations and each of its neighbours: its row, the neighbour's rank, and the lists' entries."""
    neighbours, point, row = state.neighbours, state.stations.point, state.stations.row.astype(np.int32)
    used = neighbours.position[rows] >= 0
    pairs, which = np.unique(
        (np.nonzero(used)[0] + rows.start) * len(row) + neighbours.position[rows][used], return_inverse=True
    )
    weight = np.bincount(which, neighbours.weight[rows][used])
    correlation = np.bincount(which, neighbours.correlation[rows][used]) / np.bincount(which)
    order = np.lexsort((-weight, pairs // len(row)))
    (station, other), weight = np.divmod(pairs[order], len(row)), weight[order]
    columns = {
        "neighbour_weight": weight / np.bincount(station, weight)[station],
        "neighbour_correlation": correlation[order],
        "neighbour_distance": great_circle_km(np.linalg.norm(point[station] - point[other], axis=1)),
    }
    rank = (np.arange(len(station)) - np.searchsorted(station, station)).astype(np.int16)
    return row[station], rank, {"neighbour": row[other]} | {name: x.astype(np.float32) for name, x in columns.items()}
