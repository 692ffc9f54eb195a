"""The references in the joint fit's time steps. Arrays are on (station, cell, draw)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from homog.blocks.mapping import runs_of_rows
from homog.network.compiled import kernel
from homog.network.references.sums import WeightedSum
from homog.network.state import Neighbours, ratio


class CellReferences:
    """W: the weighted mean of each station's neighbours. A pair's tie in a cell is k(i, j) b(i) b(j).

    `cover` is b: the share of the cell that a station reports, in which a month of rain counts by its wetness.
    """

    def __init__(self, neighbours: Neighbours, cover: np.ndarray) -> None:
        self._sum = WeightedSum(neighbours.position, neighbours.weight)
        self._cover = cover[..., None]
        self.is_offered = cover > 0
        support = self._sum(self._cover)
        self._per_support = ratio(support > 0, support).astype(np.float32)
        self._repeated = {1: (self._cover, self._per_support)}

    def __call__(self, series: np.ndarray) -> np.ndarray:
        cover, per_support = self._by_draw(series.shape[2])
        return self._sum(cover * series) * per_support

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        return self._cover * self._sum.transposed(weights * self._per_support)

    def _by_draw(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """numpy is slow to broadcast along a short last axis, such as that of the cosine and the sine."""
        if draws not in self._repeated:
            self._repeated[draws] = self._cover.repeat(draws, 2), self._per_support.repeat(draws, 2)
        return self._repeated[draws]

    def summed(self, weights: np.ndarray) -> list[sparse.csr_array]:
        """For each draw, the sum over cells of its weights times I - W, on (station, station)."""
        stations, _, draws = weights.shape
        scaled = np.ascontiguousarray(weights * self._per_support, np.float32)
        runs = [self._pairs(rows, scaled[rows]) for rows in runs_of_rows(self._sum.position)]
        counts, others, entries = (np.concatenate(column) for column in zip(*runs, strict=True))
        starts = np.r_[0, counts.cumsum()]
        return [sparse.csr_array((entries[:, draw], others, starts), (stations, stations)) for draw in range(draws)]

    def _pairs(self, rows: slice, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        position, weight = self._sum.position[rows], self._sum.weight[rows]
        counts = np.zeros(len(position), np.int64)
        others = np.empty(position.size + len(position), np.int32)
        entries = np.zeros((len(others), scaled.shape[2]))
        place = np.full(len(self._cover), -1)
        _sum_pairs(rows.start, position, weight, self._cover[..., 0], scaled, place, counts, others, entries)
        return counts, others[: counts.sum()].copy(), entries[: counts.sum()].copy()


@kernel
def _sum_pairs(
    first_row: int,
    position: np.ndarray,
    weight: np.ndarray,
    cover: np.ndarray,
    scaled: np.ndarray,
    place: np.ndarray,
    counts: np.ndarray,
    others: np.ndarray,
    entries: np.ndarray,
) -> None:
    """A row of a sparse matrix for each station, its diagonal first. `place` is each neighbour's last entry."""
    stations, decades, ranks = position.shape
    cells = cover.shape[1] // decades
    end = 0
    for row in range(stations):
        diagonal = end
        others[diagonal] = first_row + row
        end += 1
        for decade in range(decades):
            for rank in range(ranks):
                other = position[row, decade, rank]
                if other < 0:
                    continue
                if place[other] < diagonal:
                    place[other] = end
                    others[end] = other
                    end += 1
                for draw in range(scaled.shape[2]):
                    overlap = 0.0
                    for cell in range(decade * cells, (decade + 1) * cells):
                        overlap += scaled[row, cell, draw] * cover[other, cell]
                    entries[place[other], draw] -= weight[row, decade, rank] * overlap
                    entries[diagonal, draw] += weight[row, decade, rank] * overlap
        counts[row] = end - diagonal
