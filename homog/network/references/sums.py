"""Weighted sums over each station's neighbours, who differ from decade to decade."""

from __future__ import annotations

import numpy as np

from homog.network.compiled import kernel


class WeightedSum:
    """`position` and `weight` are on (station, decade, rank), and a series is on (station, month or cell, ...)."""

    def __init__(self, position: np.ndarray, weight: np.ndarray) -> None:
        self.position = np.require(position, np.int32, ["C", "W"])
        self.weight = np.require(weight, np.float32, ["C", "W"])

    def __call__(self, series: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self.position), *series.shape[1:]), np.float32)
        self._add(sums, np.ascontiguousarray(series, np.float32), False)
        return sums

    def transposed(self, series: np.ndarray) -> np.ndarray:
        """For a whole network, whose stations are all their own neighbours."""
        sums = np.zeros(series.shape, np.float32)
        self._add(np.ascontiguousarray(series, np.float32), sums, True)
        return sums

    def _add(self, own: np.ndarray, theirs: np.ndarray, backward: bool) -> None:
        own, theirs = (series.reshape(len(series), self.position.shape[1], -1) for series in (own, theirs))
        if own.shape[2] in (5, 10) and not backward:
            _add_fives(self.position, self.weight, own, theirs)
        else:
            _add(self.position, self.weight, own, theirs, backward)


@kernel
def _add(position: np.ndarray, weight: np.ndarray, own: np.ndarray, theirs: np.ndarray, backward: bool) -> None:
    stations, decades, ranks = position.shape
    for row in range(stations):
        for decade in range(decades):
            for rank in range(ranks):
                other, share = position[row, decade, rank], weight[row, decade, rank]
                if other >= 0:
                    sums, terms = own[row, decade], theirs[other, decade]
                    if backward:
                        sums, terms = terms, sums
                    for t in range(len(sums)):
                        sums[t] += share * terms[t]


@kernel
def _add_fives(position: np.ndarray, weight: np.ndarray, own: np.ndarray, theirs: np.ndarray) -> None:
    """A decade's five cells are too few for a vector loop. With their sums in registers this is three times as fast."""
    stations, decades, ranks = position.shape
    for row in range(stations):
        for decade in range(decades):
            for five in range(own.shape[2] // 5):
                at = np.uint64(5 * five)
                a = b = c = d = e = np.float32(0)
                for rank in range(ranks):
                    other, share = position[row, decade, rank], weight[row, decade, rank]
                    if other >= 0:
                        x = theirs[other, decade, at:]
                        a, b, c = a + share * x[0], b + share * x[1], c + share * x[2]
                        d, e = d + share * x[3], e + share * x[4]
                sums = own[row, decade, at:]
                sums[0], sums[1], sums[2], sums[3], sums[4] = a, b, c, d, e
