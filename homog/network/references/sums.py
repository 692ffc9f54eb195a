"""Weighted sums over each station's neighbours, who differ from decade to decade."""

from __future__ import annotations

import numpy as np

from homog.disk import Large, is_on_disk, runs_of_rows
from homog.network.compiled import kernel
from homog.network.execution.blocks import Scheduler


class WeightedSum:
    """`position` and `weight` are on (station, decade, rank), and a series is on (station, month or cell, ...).

    A sum over a whole network takes a `scheduler`, for its threads.
    """

    def __init__(self, position: Large, weight: Large, scheduler: Scheduler | None = None) -> None:
        self.position, self.weight, self._scheduler = position, weight, scheduler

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

        def add(rows: slice) -> None:
            position = np.require(self.position[rows], np.int32, ["C", "W"])
            weight = np.require(self.weight[rows], np.float32, ["C", "W"])
            if own.shape[2] in (5, 10) and not backward:
                _add_fives(position, weight, own[rows], theirs)
            else:
                _add(position, weight, own[rows], theirs, backward)

        if self._scheduler and is_on_disk(self.position) and not backward:  # backward, all runs add to the same sums
            self._scheduler.on_threads(add, runs_of_rows(self.position))
        else:
            for rows in runs_of_rows(self.position):
                add(rows)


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
