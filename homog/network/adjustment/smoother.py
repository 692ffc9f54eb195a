"""S: how each station's level follows its departures, in the normal model of `Cells`."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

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
        pull = self.information[..., None] * departures
        return self._solve(pull, pull)[0].astype(np.float32, order="C")

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        return (self.information[..., None] * self._solve(weights, 0.0).sum(0)).astype(np.float32, order="C")

    def covariance(self) -> np.ndarray:
        """Of the level, on (station, cell, cell)."""
        stations, cells = self.information.shape
        return self._solve(np.broadcast_to(np.eye(cells), (stations, cells, cells)), 0.0)[0]

    def _solve(self, on_level: np.ndarray, on_slow: np.ndarray | float) -> np.ndarray:
        """On ([level, slow noise], station, cell, draw)."""
        stations, cells, draws = on_level.shape
        right = np.empty((draws, stations, cells, 2))
        right[..., 0], right[..., 1] = np.moveaxis(on_level, 2, 0), np.moveaxis(np.atleast_3d(on_slow), 2, 0)
        solved = cho_solve_banded(
            (self._factor, True), right.reshape(draws, -1).T, overwrite_b=True, check_finite=False
        )
        return solved.T.reshape(right.shape).swapaxes(0, 3)
