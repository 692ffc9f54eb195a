"""Make the neighbours' weights mutual, so that the passes have an objective.

Kriging weights over their departure's variance, w(i, j) / v(i), are a row of the weather's precision matrix, which is
symmetric. Those estimated for one station at a time are only nearly so. Each pair therefore gets one tie k(i, j), the
mean of its two estimates, and a station's weights are its ties' shares. A tie holds one way only where the other
station may not use it, or has no room for so light a one.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from homog.blocks import Large, map_with_neighbours
from homog.geometry import great_circle_km
from homog.network.state import Neighbours, ratio


class Choice(NamedTuple):
    """What each station makes of its candidates, on (station, decade, candidate)."""

    tie: Large  # its own estimate; zero for those that it did not choose
    correlation: Large
    pair_variance: Large
    own_variance: np.ndarray  # (station, decade)


def made_mutual(candidates: np.ndarray, choice: Choice, point: np.ndarray, most: int) -> Neighbours:
    """A station's neighbours are the weightiest of those that it chose and of its candidates that chose it."""
    theirs = candidates, choice.tie, point
    return map_with_neighbours(partial(_mutual, most), choice, theirs, candidates)


def _mutual(most: int, own: Choice, theirs: tuple, position: np.ndarray, rows: slice) -> Neighbours:
    candidates, ties, point = theirs
    local = np.searchsorted(position, candidates[rows])
    tie = (own.tie + _their_estimates(candidates, ties, position, rows)) / 2 * (own.pair_variance > 0)
    best = np.lexsort((candidates[rows], -tie))[..., :most]
    used = np.take_along_axis(tie, best, 2) > 0

    def of_best(field: np.ndarray) -> np.ndarray:
        return np.take_along_axis(field, best, 2) * used

    weight = ratio(of_best(tie), of_best(tie).sum(2, keepdims=True))
    cosine = np.take_along_axis(point[rows] @ point.T, of_best(local).reshape(len(tie), -1), 1)
    km = great_circle_km(np.sqrt(np.maximum(2 - 2 * cosine, 0))).round(1).reshape(weight.shape)
    return Neighbours(
        position=of_best(candidates[rows] + 1) - 1,
        weight=weight,
        correlation=of_best(own.correlation),
        pair_variance=of_best(own.pair_variance),
        own_variance=own.own_variance,
        distance=ratio((weight * km).sum((1, 2)), weight.sum((1, 2))),
    )


def _their_estimates(candidates: np.ndarray, ties: np.ndarray, position: np.ndarray, rows: slice) -> np.ndarray:
    """Of each candidate's tie to the block's station."""
    estimates = np.zeros(candidates[rows].shape, np.float32)
    station = candidates - position[rows.start]
    for decade in range(candidates.shape[1]):
        other, rank = np.nonzero((station[:, decade] >= 0) & (station[:, decade] < len(estimates)))
        table = np.zeros((len(estimates), len(position)), np.float32)
        table[station[other, decade, rank], other] = ties[other, decade, rank]
        estimates[:, decade] = np.take_along_axis(table, np.searchsorted(position, candidates[rows, decade]), 1)
    return estimates * (candidates[rows] >= 0)
