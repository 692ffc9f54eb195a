"""S: how each station's level follows its departures, in the normal model of `Cells`."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from homog.network.compiled import kernel
from homog.network.detection.fit import Cells
from homog.network.model import CELL
from homog.network.state import State

_TINY = 1e-7  # of u**2: a variance that stands for none, and whose inverse stands for a flat prior


class Smoother:
    """The level is a random walk with the cells' step variances, seen through slow and white noise.

    The precision of (level, slow noise), cell after cell and station after station, is one matrix of five diagonals.
    """

    def __init__(self, state: State, cells: Cells, slow: float) -> None:
        scale = state.noise.unit[:, None] ** 2
        self.information = cells.information.astype(float) * state.stations.tested[:, None]
        self.step_variance = cells.step_variance + _TINY * scale
        self.slow, self.psi = (slow + _TINY) * scale, np.exp(-CELL / state.model.slow_months)
        tie = 1 / self.step_variance
        tie[:, 0] = 0
        next_tie, memory = np.roll(tie, -1, axis=1), 1 / (self.slow * (1 - self.psi**2))
        bands = np.zeros((*tie.shape, 2, 3))
        bands[..., 0, 0] = self.information + tie + next_tie + _TINY / scale
        bands[..., 1, 0] = self.information + memory * (1 + self.psi**2)
        bands[:, [0, -1], 1, 0] -= memory * self.psi**2
        bands[..., 0, 1], bands[..., 0, 2], bands[:, :-1, 1, 2] = self.information, -next_tie, -memory * self.psi
        self._factor = cholesky_banded(bands.reshape(-1, 3).T, lower=True, overwrite_ab=True, check_finite=False)

    def __call__(self, departures: np.ndarray) -> np.ndarray:
        """The mean level, given departures on (station, cell, draw)."""
        return self._solve(departures, False)

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        return self._solve(weights, True)

    def variance_from(self, cell: np.ndarray) -> np.ndarray:
        """Of the level's difference from that in each station's `cell`, on (station, cell)."""
        stations, cells = self.information.shape
        # The inverse's diagonal, by Takahashi's recursion: each step needs only its 2 by 2 block after that place.
        pivot, near, far = self._factor.reshape(3, stations, 2 * cells).swapaxes(1, 2)
        variance, near, far = pivot**-2, near / pivot, far / pivot
        first = between = second = np.zeros(stations)
        for j in reversed(range(2 * cells)):
            with_first = near[j] * first + far[j] * between
            variance[j] += near[j] * with_first + far[j] * (near[j] * between + far[j] * second)
            first, between, second = variance[j], -with_first, first
        unit = np.zeros((stations, cells, 2))
        np.put_along_axis(unit[..., 0], cell, 1, 1)
        covariance = cho_solve_banded((self._factor, True), unit.ravel(), check_finite=False)[::2].reshape(-1, cells)
        return variance[::2].T - 2 * covariance + np.take_along_axis(covariance, cell, 1)

    def _solve(self, series: np.ndarray, transposed: bool) -> np.ndarray:
        solved, work = np.array(series, np.float32, order="C"), np.empty(2 * series.shape[1])
        _substitute(self._factor.T, self.information, transposed, solved, work)
        return solved


@kernel
def _substitute(
    factor: np.ndarray, information: np.ndarray, transposed: bool, series: np.ndarray, work: np.ndarray
) -> None:
    """Forward and back through Cholesky's factor, in place. On bands so narrow, LAPACK takes eight times as long."""
    stations, cells, draws = series.shape
    for row in range(stations):
        bands = factor[2 * cells * row :]
        for draw in range(draws):
            due = next_due = 0.0
            for j in range(2 * cells):
                given = series[row, j >> 1, draw] * (1.0 - (j & 1) if transposed else information[row, j >> 1])
                work[j] = x = (given - due) * (1 / bands[j, 0])
                due, next_due = next_due + bands[j, 1] * x, bands[j, 2] * x
            x = after = 0.0
            for j in range(2 * cells - 1, -1, -1):
                x, after = (work[j] - bands[j, 2] * after - bands[j, 1] * x) * (1 / bands[j, 0]), x
                # A cell's level comes last, and overwrites what its slow noise left.
                series[row, j >> 1, draw] = information[row, j >> 1] * (x + after) if transposed else x
