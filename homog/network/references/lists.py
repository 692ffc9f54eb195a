"""Each station's neighbours as a result lists them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.blocks import Large, map_blocks
from homog.geometry import great_circle_km
from homog.network.state import State


class _Pairs(NamedTuple):
    """A row for each station and each of its neighbours."""

    station: np.ndarray
    other: np.ndarray
    rank: np.ndarray
    weight: np.ndarray
    correlation: np.ndarray


def neighbour_lists(state: State) -> dict[str, tuple]:
    """Every neighbour that a station had in any decade, the weightiest first, by its position in the records."""
    neighbours, point = state.neighbours, state.stations.point
    pairs = map_blocks(_pairs, np.arange(len(point)), neighbours.position, neighbours.weight, neighbours.correlation)
    columns = {
        "neighbour": state.stations.row[pairs.other].astype(np.int32),
        "neighbour_weight": pairs.weight,
        "neighbour_correlation": pairs.correlation,
        "neighbour_distance": great_circle_km(np.linalg.norm(point[pairs.station] - point[pairs.other], axis=1)),
    }
    lists = {}
    for name, column in columns.items():
        blank = np.int32(-1) if name == "neighbour" else np.float32(np.nan)
        table = np.full((len(point), pairs.rank.max(initial=0) + 1), blank)
        table[pairs.station, pairs.rank] = column
        lists[name] = (("station", "neighbour"), table)
    return lists


def _pairs(stations: np.ndarray, position: np.ndarray, weight: np.ndarray, correlation: Large) -> _Pairs:
    used, size = position >= 0, position.max() + 2
    pairs, which = np.unique(np.nonzero(used)[0] * size + position[used], return_inverse=True)
    weights = np.bincount(which, weight[used])
    correlations = np.bincount(which, correlation[used]) / np.bincount(which)
    order = np.lexsort((-weights, pairs // size))
    row, other = np.divmod(pairs[order], size)
    share = weights[order] / np.bincount(row, weights[order])[row]
    return _Pairs(stations[row], other, np.arange(len(row)) - np.searchsorted(row, row), share, correlations[order])
