"""S: how each station's level follows its departures, in the normal model of `Cells`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from homog.network.compiled import kernel
from homog.network.detection.fit import Cells
from homog.network.model import CELL
from homog.network.state import State

_TINY = 1e-7  # of u**2: a variance that stands for none, and whose inverse stands for a flat prior


class Smoother:
    """The level is a random walk with the cells' step variances, seen through slow and white noise.

    The precision of (level, slow noise) is block tridiagonal: A(c) for a cell, and -T(c) between it and the next, with
    T diagonal. Elimination gives G(c) = (A(c) - T(c-1) G(c-1) T(c-1))^-1, and a solution then takes two sweeps.
    """

    def __init__(self, state: State, cells: Cells, slow: np.ndarray | float) -> None:
        scale = state.noise.unit**2
        self.information = (cells.information * state.stations.tested[:, None]).astype(np.float32, copy=False)
        self._has_slow_noise = bool(np.any(slow))
        self._seen = cells.information.astype(np.float32, copy=False)
        self.step_variance = (cells.step_variance + _TINY * scale[:, None]).astype(np.float32)
        self.slow, self.psi = (slow + _TINY) * scale[:, None], np.exp(-CELL / state.model.slow_months)
        memory, last = 1 / (self.slow[:, 0] * (1 - self.psi**2)), self.information.shape[1] - 1
        self._slow_tie = memory * self.psi
        self._factor = np.empty((*self.information.shape, 4), np.float32)  # G's three values, and the level's tie
        level, both, noise = np.zeros((3, len(scale)))  # what the cells before add to A
        for cell, information in enumerate(self.information.T):
            tie = 1 / self.step_variance[:, cell + 1].astype(float) if cell < last else 0 * scale
            level, both = level + information + tie + _TINY / scale, both + information
            noise = noise + information + memory * (1 + self.psi**2 * (0 < cell < last))
            inverse = np.array([noise, -both, level]) / (level * noise - both**2)
            self._factor[:, cell, :3], self._factor[:, cell, 3] = inverse.T, tie
            level, both = tie - tie**2 * inverse[0], -tie * self._slow_tie * inverse[1]
            noise = -(self._slow_tie**2) * inverse[2]

    def __call__(self, departures: np.ndarray) -> np.ndarray:
        """The mean level, given departures on (station, cell, draw)."""
        return self._solved(self.information[..., None] * departures, 1.0, 0.0)

    @property
    def long_run_information(self) -> np.ndarray:
        """Of each cell on a slow change, such as a trend, on (station, cell)."""
        long_run = (self.slow * (1 + self.psi) / (1 - self.psi)).astype(np.float32)
        return self.information / (1 + self.information * long_run)

    def precision_times(self, series: np.ndarray) -> np.ndarray:
        """T: the inverse of the slow and white noise's covariance, times a series on (station, cell, draw)."""
        weighted = np.ascontiguousarray(self._seen[..., None] * series, np.float32)
        if self._has_slow_noise:
            _less_slow_noise(self._seen, self._slow_factor, self._slow_tie, weighted, np.empty(series.shape[1]))
        return weighted

    @cached_property
    def _slow_factor(self) -> np.ndarray:
        """The inverse pivots of the slow noise's precision given the data, which is tridiagonal."""
        factor = np.empty(self._seen.shape, np.float32)
        memory, last = self._slow_tie / self.psi, self._seen.shape[1] - 1
        inverse = np.zeros(len(factor))
        for cell, information in enumerate(self._seen.T):
            inverse = 1 / (information + memory * (1 + self.psi**2 * (0 < cell < last)) - self._slow_tie**2 * inverse)
            factor[:, cell] = inverse
        return factor

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        return self.information[..., None] * self._solved(weights, 0.0, 1.0)

    def variance_from(self, latest: np.ndarray) -> np.ndarray:
        """Of each cell's level less that of the station's cell `latest`, on (station, cell).

        A cell's covariance is G + G T C T G, with C the next one's (Takahashi, Fagan and Chen 1973).
        """
        inverse = self._factor[..., [[0, 1], [1, 2]]].astype(float)
        gain = inverse * np.stack(np.broadcast_arrays(self._factor[..., 3], self._slow_tie[:, None]), -1)[:, :, None]
        variance, covariance = np.empty(self.information.shape), np.zeros((len(latest), 2, 2))
        for cell in reversed(range(variance.shape[1])):
            covariance = inverse[:, cell] + gain[:, cell] @ covariance @ gain[:, cell].swapaxes(1, 2)
            variance[:, cell] = covariance[:, 0, 0]
        with_latest = self._solved((np.arange(variance.shape[1]) == latest)[..., None], 0.0, 0.0)[..., 0]
        return variance - 2 * with_latest + np.take_along_axis(variance, latest, 1)

    def _solved(self, right: np.ndarray, slow_in: float, slow_out: float) -> np.ndarray:
        """The level plus `slow_out` times the slow noise, whose right side is `slow_in` times the level's."""
        series = np.array(right, np.float32, order="C")
        _sweep(self._factor, self._slow_tie, series, slow_in, slow_out, np.empty((right.shape[1], 2)))
        return series


@kernel
def _sweep(
    factor: np.ndarray, slow_tie: np.ndarray, series: np.ndarray, slow_in: float, slow_out: float, held: np.ndarray
) -> None:
    stations, cells, draws = series.shape
    for row in range(stations):
        g, tie = factor[row], slow_tie[row]
        for draw in range(draws):
            level = noise = 0.0
            for c in range(cells):
                a, b = series[row, c, draw] + level, slow_in * series[row, c, draw] + noise
                held[c, 0], held[c, 1] = a, b
                level, noise = g[c, 3] * (g[c, 0] * a + g[c, 1] * b), tie * (g[c, 1] * a + g[c, 2] * b)
            level = noise = 0.0
            for c in range(cells - 1, -1, -1):
                a, b = held[c, 0] + g[c, 3] * level, held[c, 1] + tie * noise
                level, noise = g[c, 0] * a + g[c, 1] * b, g[c, 1] * a + g[c, 2] * b
                series[row, c, draw] = level + slow_out * noise


@kernel
def _less_slow_noise(
    information: np.ndarray, factor: np.ndarray, slow_tie: np.ndarray, weighted: np.ndarray, held: np.ndarray
) -> None:
    """The slow noise's mean takes two sweeps (the Thomas algorithm)."""
    stations, cells, draws = weighted.shape
    for row in range(stations):
        tie = slow_tie[row]
        for draw in range(draws):
            noise = 0.0
            for c in range(cells):
                noise = factor[row, c] * (weighted[row, c, draw] + tie * noise)
                held[c] = noise
            noise = 0.0
            for c in range(cells - 1, -1, -1):
                noise = held[c] + factor[row, c] * tie * noise
                weighted[row, c, draw] -= information[row, c] * noise
