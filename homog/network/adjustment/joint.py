"""The joint fit: how all stations' levels depend on each other. This step alone is global.

A pass fits each station against its neighbours as they stood. But the neighbours move too, and what they share would
take hundreds of passes to drain away. So each pass ends with a step of Newton's method,

    (I - S M) move = change,

where `change` is what each station asked for, M turns moves of all levels into moves of the departures, and S those
into moves of each station's own level. Arrays are on (station, cell, draw).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab

from homog.network.adjustment.smoother import Smoother
from homog.network.model import Limit
from homog.network.references.sums import WeightedSum
from homog.network.state import Prior, State, ratio


class JointFit:
    def __init__(
        self,
        state: State,
        prior: Prior,
        smoother: Smoother,
        neighbours: WeightedSum,
        climate_map: WeightedSum,
        worth: np.ndarray,
        level: np.ndarray,
    ) -> None:
        self.smoother, self._map, self._kept = smoother, climate_map, 1 - state.model.slack
        self._neighbours = neighbours
        self._worth, self._support = worth[..., None], self._neighbours(worth[..., None])
        self._own_share = ratio(self._worth, self._worth.max(1, keepdims=True))

        seen, time = smoother.information > 0, np.linspace(-1, 1, worth.shape[1], dtype=np.float32)
        self._basis = np.polynomial.legendre.legvander(time, state.model.map_degree).astype(np.float32)
        products = (self._basis[:, :, None] * self._basis[:, None]).reshape(len(time), -1)
        normal = (seen @ products).reshape(len(seen), *self._basis.shape[1:] * 2) + 0.1 * np.eye(self._basis.shape[1])
        self._coefficients = np.linalg.inv(normal).astype(np.float32) @ (seen[:, None] * self._basis.T)

        # The prior on the mean error's trend enters as a slope that is taken from every station's departures.
        long_run = (smoother.slow * (1 + smoother.psi) / (1 - smoother.psi)).astype(np.float32)
        weight = smoother.information / (1 + smoother.information * long_run)
        time = time - ratio((weight * time).sum(1, keepdims=True), weight.sum(1, keepdims=True))
        self._ramp = (time / np.sqrt(12 * ratio((weight * time**2).sum(), weight.sum()) + 1e-9))[..., None]
        information = float((weight[..., None] * self._ramp**2).sum()) + 1e-30
        self._bias_of = (weight[..., None] * self._ramp / information).astype(np.float32)
        # Student's t with three degrees of freedom, as a normal distribution around the present estimate.
        self.bias_variance = (3 * (state.model.shared_bias * prior.noise) ** 2 + self._bias(level).item() ** 2) / 4
        held = (state.stations.trusted & state.stations.serves).any()  # by a trusted series, which needs no prior
        self._pull = 0.0 if held else min(1 / (self.bias_variance * information), 1.0)

    def reference(self, series: np.ndarray) -> np.ndarray:
        """W"""
        return ratio(self._neighbours(self._worth * series), self._support)

    def climate(self, anomalies: np.ndarray) -> np.ndarray:
        """g: how far the climate itself puts each station from its reference, given anomalies without gaps."""
        mapped = self._map(anomalies)
        return self._basis @ (self._coefficients @ (mapped - self.reference(mapped)))

    def comparison(self, series: np.ndarray) -> np.ndarray:
        """What a change in all stations' values does to each one's reference and climate."""
        reference = self.reference(series)
        return reference + self.climate(reference + self._own_share * (series - reference))

    def bias_prior(self, bias: np.ndarray | float) -> np.ndarray:
        """The departures by which the prior holds back a shared bias of this size."""
        return np.float32(self._pull) * bias * self._ramp

    def offset(self, anomalies: np.ndarray, level: np.ndarray) -> np.ndarray:
        return self.climate(anomalies) + self.bias_prior(self._bias(level))

    def response(self, move: np.ndarray) -> np.ndarray:
        """M: of the departures, to a move of the levels."""
        return self.comparison(move) - self.bias_prior(self._bias(move))

    def comparison_transposed(self, weights: np.ndarray) -> np.ndarray:
        def back(series: np.ndarray) -> np.ndarray:
            return self._worth * self._neighbours.transposed(ratio(series, self._support))

        smooth = self._coefficients.swapaxes(1, 2) @ (self._basis.T @ weights)
        mapped = self._map.transposed(smooth - back(smooth))
        return back(weights + (1 - self._own_share) * mapped) + self._own_share * mapped

    def solve(self, change: np.ndarray, limit: Limit) -> np.ndarray:
        return _solved(lambda move: self._kept * self.smoother(self.response(move)), change, limit)

    def solve_transposed(self, influence: np.ndarray, limit: Limit) -> np.ndarray:
        """The weights on `change` that give the sum of this influence times the move."""

        def feedback(weights: np.ndarray) -> np.ndarray:
            weights = self.smoother.transposed(self._kept * weights)
            return self.comparison_transposed(weights) - self._bias_of * (self.bias_prior(1.0) * weights).sum((0, 1))

        return _solved(feedback, influence, limit)

    def _bias(self, level: np.ndarray) -> np.ndarray:
        """The change of the network's mean error over a record."""
        return (self._bias_of * level).sum((0, 1))


def _solved(feedback: Callable[[np.ndarray], np.ndarray], right: np.ndarray, limit: Limit) -> np.ndarray:
    """x = right + feedback(x)"""
    scale = np.abs(right).max() or 1  # the solver's tests for a breakdown are absolute
    system = LinearOperator((right.size,) * 2, lambda x: x - feedback(x.reshape(right.shape)).ravel(), dtype=np.float32)
    solution, _ = bicgstab(system, right.ravel() / scale, rtol=limit.tolerance, maxiter=limit.steps)
    return scale * solution.reshape(right.shape)
