"""Prewhitening of many series that share their gaps and their noise."""

from __future__ import annotations

import numpy as np

from homog.network.state import Noise


class Whitening:
    """phi(B) (series / u(t)) / sigma, whose fast noise is white and of variance one; zero in the gaps.

    This is `homog.stats.prewhiten` in float32, with the filters for the months after a gap worked out once.
    """

    def __init__(self, noise: Noise) -> None:
        self.compared = noise.precision > 0
        self._scale = np.sqrt(noise.precision / noise.sigma2[:, None].astype(np.float32))
        self._phi, (months, order) = noise.phi.astype(np.float32), (noise.precision.shape[1], noise.phi.shape[1])
        regular = self.compared & (np.arange(months) >= order)
        for lag in range(1, order + 1):
            regular[:, lag:] &= self.compared[:, :-lag]

        # Each other month is predicted from the last values before it, at their true distances.
        observed, self._at = np.flatnonzero(self.compared), np.flatnonzero(self.compared & ~regular)
        rank, row = np.searchsorted(observed, self._at)[:, None] - np.arange(order + 1), self._at[:, None] // months
        known = (rank >= 0) & (observed[rank.clip(0)] // months == row)
        self._terms = np.where(known, observed[rank.clip(0)], self._at[:, None])
        lags = np.abs(self._terms[:, :, None] - self._terms[:, None])
        gamma = _autocovariances(noise.phi, lags.max(initial=0))
        covariance = gamma[row[..., None], lags.clip(max=gamma.shape[1] - 1)]
        covariance = np.where(known[:, :, None] & known[:, None], covariance, np.eye(order + 1))
        taps = np.linalg.solve(covariance[:, 1:, 1:], covariance[:, 1:, :1])[..., 0]
        variance = covariance[:, 0, :1] - (taps * covariance[:, 0, 1:]).sum(1, keepdims=True)
        self._taps = (np.c_[np.ones(len(taps)), -taps] / np.sqrt(np.maximum(variance, 1))).astype(np.float32)
        self._after_gap = self._at[(self._terms[:, 1:2] != self._at[:, None] - 1).any(1)]

    def __call__(self, series: np.ndarray) -> np.ndarray:
        """`series` must be finite, in the gaps too."""
        return self.with_spike(series)[0]

    def with_spike(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Also what each month would hold if the series began in it: phi times the month before is not taken away."""
        spike = np.multiply(series, self._scale, dtype=np.float32, order="C")
        white = spike.copy()
        for lag in range(1, self._phi.shape[1] + 1):
            white[:, lag:] -= self._phi[:, lag - 1, None] * spike[:, :-lag]
        white *= self.compared
        white.put(self._at, (self._taps * spike.take(self._terms)).sum(1))
        spike.put(self._after_gap, white.take(self._after_gap))
        return white, spike


def _autocovariances(phi: np.ndarray, longest: int) -> np.ndarray:
    """Of each row's AR model with innovations of variance one, on (row, lag), up to the `longest` lag or to zeros."""
    rows, order = phi.shape
    lags = np.arange(order + 1)
    system = np.tile(np.eye(order + 1), (rows, 1, 1))  # the Yule-Walker equations, to be solved for the covariances
    for lag in lags[1:]:
        system[:, lags, np.abs(lags - lag)] -= phi[:, lag - 1, None]
    gamma = np.linalg.solve(system, np.eye(order + 1)[0])
    # From the lag 1 - order on. The companion matrix's nth power gives the next n lags from the first n.
    gamma = np.concatenate([gamma[:, 1:order][:, ::-1], gamma[:, :1]], axis=1)
    power, known = np.concatenate([phi[:, None], np.tile(np.eye(order)[:-1], (rows, 1, 1))], axis=1), 1
    while known <= longest and gamma[:, -order:].any():
        power[np.abs(power) < 1e-12] = 0
        later = sum(power[:, 0, back, None] * gamma[:, order - 1 - back :][:, :known] for back in range(order))
        gamma, power, known = np.hstack([gamma, later]), power @ power, 2 * known
    return gamma[:, -known:]
