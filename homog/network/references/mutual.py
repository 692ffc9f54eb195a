"""Make the neighbours' weights mutual, so that the passes have an objective.

Kriging weights over their departure's variance, w(i, j) / v(i), are a row of the weather's precision matrix, which is
symmetric. Those estimated for one station at a time are only nearly so. Each pair therefore gets one tie k(i, j), the
mean of its two estimates, and a station's weights are its ties' shares. A tie holds one way only where the other
station may not use it, or has no room for so light a one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog import disk
from homog.network.state import Neighbours, ratio


class _Ties(NamedTuple):
    """A row for each pair of one decade."""

    ends: np.ndarray  # (2, pair): the positions of its stations
    strength: np.ndarray  # k
    correlation: np.ndarray
    pair_variance: np.ndarray


def made_mutual(chosen: Neighbours) -> Neighbours:
    """A station's neighbours are then the weightiest of those that it chose and of its candidates that chose it."""
    mutual = chosen._replace(
        position=disk.like(chosen.position, np.int32, -1),
        weight=disk.like(chosen.position, np.float32, 0),
        correlation=disk.like(chosen.position, np.float32, 0),
        pair_variance=disk.like(chosen.position, np.float32, 0),
    )
    for decade in range(chosen.position.shape[1]):
        _enter(mutual, decade, _ties(chosen, decade))
    return mutual


def _ties(chosen: Neighbours, decade: int) -> _Ties:
    position = np.array(chosen.position[:, decade])
    used = position >= 0
    station = np.nonzero(used)[0]
    ends = np.sort([station, position[used]], axis=0)
    _, first, pair = np.unique(ends[0] * len(position) + ends[1], return_index=True, return_inverse=True)
    estimates = chosen.weight[:, decade][used] * chosen.strength[station, decade]
    return _Ties(
        ends=ends[:, first],
        strength=np.bincount(pair, estimates) / 2,
        correlation=chosen.correlation[:, decade][used][first],
        pair_variance=chosen.pair_variance[:, decade][used][first],
    )


def _enter(neighbours: Neighbours, decade: int, ties: _Ties) -> None:
    station, other = ties.ends.ravel(), ties.ends[::-1].ravel()
    pair = np.tile(np.arange(len(ties.strength)), 2)
    candidates = np.array(neighbours.candidates[:, decade])
    allowed = np.flatnonzero((candidates[station] == other[:, None]).any(1))
    order = allowed[np.lexsort((-ties.strength[pair[allowed]], station[allowed]))]
    rank = np.arange(len(order)) - np.searchsorted(station[order], station[order])
    has_room = rank < neighbours.position.shape[2]
    station, other, pair = (column[order[has_room]] for column in (station, other, pair))
    place = station, rank[has_room]
    sums = np.bincount(station, ties.strength[pair])
    neighbours.position[:, decade][place] = other
    neighbours.weight[:, decade][place] = ratio(ties.strength[pair], sums[station])
    neighbours.correlation[:, decade][place] = ties.correlation[pair]
    neighbours.pair_variance[:, decade][place] = ties.pair_variance[pair]
