"""Make the neighbours' weights mutual, so that the passes have an objective.

Kriging weights over their departure's variance, w(i, j) / v(i), are a row of the weather's precision matrix, which is
symmetric. Those estimated for one station at a time are only nearly so. Each pair therefore gets one tie k(i, j), the
mean of its two estimates, and all ties are scaled until those of a station sum to 1 / v(i) again (Sinkhorn 1964).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog import disk
from homog.network.model import Model
from homog.network.state import Neighbours, ratio

_SCALINGS = 4


class _Ties(NamedTuple):
    """A row for each pair of one decade."""

    ends: np.ndarray  # (2, pair): the positions of its stations
    strength: np.ndarray  # k
    correlation: np.ndarray
    pair_variance: np.ndarray


def made_mutual(chosen: Neighbours, model: Model) -> Neighbours:
    """Each station's neighbours are then those that it chose and those that chose it."""
    stations, decades, ranks = chosen.position.shape
    shape = (stations, decades, ranks + model.more_neighbours)
    mutual = chosen._replace(
        position=disk.like(chosen.position, np.int32, -1, shape),
        weight=disk.like(chosen.position, np.float32, 0, shape),
        correlation=disk.like(chosen.position, np.float32, 0, shape),
        pair_variance=disk.like(chosen.position, np.float32, 0, shape),
        strength=np.zeros_like(chosen.strength),
    )
    for decade in range(decades):
        wanted = chosen.strength[:, decade]
        ties = _weightiest(_ties(chosen, decade), wanted, shape[2], model.least_weight)
        _enter(mutual, decade, _scaled(ties, wanted))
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


def _weightiest(ties: _Ties, wanted: np.ndarray, most: int, least_weight: float) -> _Ties:
    """A pair counts by its weight at the end that needs it more, so that an outpost keeps its ties to a clump."""
    weight = ratio(ties.strength, _sums(ties, len(wanted))[ties.ends].min(0))
    rank = _ranks(ties.ends, weight)
    kept = (rank.max(0) < most) & ((weight >= least_weight) | (rank.min(0) < most // 4))
    return _Ties(*(column[..., kept] for column in ties))


def _scaled(ties: _Ties, wanted: np.ndarray) -> _Ties:
    for _ in range(_SCALINGS):
        factor = np.where(wanted > 0, ratio(wanted, _sums(ties, len(wanted))), 1)
        ties = ties._replace(strength=ties.strength * np.sqrt(factor[ties.ends].prod(0)))
    return ties


def _enter(neighbours: Neighbours, decade: int, ties: _Ties) -> None:
    sums = _sums(ties, len(neighbours.strength))
    place = ties.ends, _ranks(ties.ends, ties.strength)
    neighbours.position[:, decade][place] = ties.ends[::-1]
    neighbours.weight[:, decade][place] = ratio(ties.strength, sums[ties.ends])
    neighbours.correlation[:, decade][place] = ties.correlation
    neighbours.pair_variance[:, decade][place] = ties.pair_variance
    neighbours.strength[:, decade] = sums


def _sums(ties: _Ties, stations: int) -> np.ndarray:
    return np.bincount(ties.ends.ravel(), np.tile(ties.strength, 2), stations)


def _ranks(ends: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Of each pair among those of either of its stations, on (2, pair). The weightiest has rank 0."""
    heaviest_first = np.argsort(-weight, kind="stable")
    station = ends.T[heaviest_first].ravel()
    order = np.argsort(station, kind="stable")
    counts = np.bincount(station)
    rank = np.empty(len(station), int)
    rank[order] = np.arange(len(station)) - np.repeat(counts.cumsum() - counts, counts)
    ranks = np.empty_like(ends)
    ranks[:, heaviest_first] = rank.reshape(-1, 2).T
    return ranks
