"""The map of the climate's slow change, which keeps real differences between regions out of the departures.

Where the climate changes unevenly, a station drifts from its reference. Steps would absorb that drift, station after
station, until all had one trend. So the model has a random field G = B a, with a standard normal. Each column of B is a
pattern in space times one in time. With Q the precision of the adjusted anomalies x, the map that lowers the objective
most is

    a = (I + B' Q B)**-1 B' Q x,    Q = R T (I - W).

T is each station's noise precision, W its reference, and R the factors of `_balance`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from homog.network.references.cells import CellReferences

_BALANCINGS = 30
_LOPSIDED = 8.0  # the largest factor in R, and the inverse of the least


class ClimateMap:
    """`in_space` is on (station, knot), and `in_time` on (cell, degree)."""

    def __init__(
        self,
        in_space: sparse.csr_array,
        in_time: np.ndarray,
        references: CellReferences,
        precision_times: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        stations, degree = in_space.shape[0], in_time.shape[1]
        weighted = precision_times(np.broadcast_to(in_time, (stations, *in_time.shape)))
        products = weighted[..., None] * in_time[:, None]
        ties = references.summed(products.reshape(stations, len(in_time), -1))  # for each two polynomials
        self._in_time = in_time
        self._to_stations = in_space
        self._to_knots = (in_space.T * _balance(ties[0])).tocsr()
        blocks = [self._to_knots @ (matrix @ in_space) for matrix in ties]
        normal = sparse.block_array([blocks[row * degree : (row + 1) * degree] for row in range(degree)])
        self._factors = splu((sparse.eye_array(normal.shape[0]) + normal).tocsc())

    def __call__(self, pull: np.ndarray) -> np.ndarray:
        """G, given T (I - W) x. Both are on (station, cell, draw)."""
        return self._solved(pull, self._to_knots, self._to_stations, "N")

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        return self._solved(weights, self._to_stations.T, self._to_knots.T, "T")

    def _solved(self, right: np.ndarray, gather: sparse.sparray, spread: sparse.sparray, side: str) -> np.ndarray:
        stations, _, draws = right.shape
        degree = self._in_time.shape[1]
        by_knot = gather @ (self._in_time.T @ right).reshape(stations, -1)
        by_degree = by_knot.reshape(-1, degree, draws).swapaxes(0, 1)
        amplitudes = self._factors.solve(by_degree.reshape(-1, draws), side)
        by_knot = amplitudes.reshape(degree, -1, draws).swapaxes(0, 1)
        by_station = spread @ by_knot.reshape(-1, degree * draws)
        return self._in_time @ by_station.reshape(stations, degree, draws).astype(np.float32)


def _balance(ties: sparse.csr_array) -> np.ndarray:
    """Factors on the rows of T (I - W) that make its columns sum to zero, as its rows do; by Jacobi's method.

    The ties are mutual, but the stations' noise scales them unevenly. Once balanced, the matrix's symmetric part is a
    graph's Laplacian again, so that no pattern can feed on itself. A station's own fit does not feel its factor.
    """
    factor = np.ones(ties.shape[0])
    diagonal = np.where(ties.diagonal() > 0, ties.diagonal(), np.inf)
    transposed = ties.T.tocsr()
    for _ in range(_BALANCINGS):
        factor = np.clip(factor - 0.8 * (transposed @ factor) / diagonal, 1 / _LOPSIDED, _LOPSIDED)
    return factor
