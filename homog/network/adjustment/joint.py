"""The joint fit: how all stations' errors depend on each other. This step alone is global.

A pass fits each station against its neighbours as they stood. But the neighbours move too, and what they share would
take hundreds of passes to drain away. So each pass ends with a step of Newton's method on the objective,

    ((1 + damping) I - S M) move = change,

where `change` is what each station's own fit gave, M turns moves of all stations into moves of the departures, and S
those into moves of each station. The level has one such system, and the cosine and the sine share another.
Arrays are on (station, cell, draw).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab

from homog.network.adjustment.shared_bias import SharedBias
from homog.network.adjustment.smoother import Smoother
from homog.network.model import Limit
from homog.network.references.cells import CellReferences
from homog.network.references.climate import ClimateMap


class JointFit:
    """`slack` keeps the equations regular."""

    def __init__(
        self,
        smoother: Smoother,
        references: CellReferences,
        climate_map: ClimateMap | None,
        bias: SharedBias,
        slack: float,
    ) -> None:
        self.smoother = smoother
        self.reference = references
        self.bias = bias
        self._kept = 1 - slack
        self._map = climate_map

    def climate(self, pull: np.ndarray) -> np.ndarray:
        """How far the climate itself puts each station from its reference, given the ties times the departures."""
        if self._map is None:
            return np.zeros_like(pull)
        mapped = self._map(pull)
        return mapped - self.reference(mapped)

    def comparison(self, series: np.ndarray) -> np.ndarray:
        """What a change in all stations' values does to each one's reference and climate."""
        reference = self.reference(series)
        return reference + self.climate(self.smoother.precision_times(series - reference))

    def response(self, move: np.ndarray) -> np.ndarray:
        """M: of the departures, to a move of the stations' errors."""
        response = self.comparison(move)
        if self.bias.variance:
            response -= self.bias.offset(self.bias.of(move))
        return response

    def comparison_transposed(self, weights: np.ndarray) -> np.ndarray:
        back = self.reference.transposed
        if self._map is None:
            return back(weights)
        mapped = self.smoother.precision_times(self._map.transposed(weights - back(weights)))
        return mapped + back(weights - mapped)

    def solve(self, change: np.ndarray, limit: Limit, damping: float = 0.0) -> np.ndarray:
        """`change` has been divided by 1 + damping."""
        kept = min(self._kept, 1 / (1 + damping))
        return _solved(lambda move: kept * self.smoother(self.response(move)), change, limit)

    def solve_transposed(self, influence: np.ndarray, limit: Limit) -> np.ndarray:
        """The weights on `change` that give the sum of this influence times the move."""

        def feedback(weights: np.ndarray) -> np.ndarray:
            weights = self.smoother.transposed(self._kept * weights)
            return self.comparison_transposed(weights) - self.bias.transposed(weights)

        return _solved(feedback, influence, limit)


def _solved(feedback: Callable[[np.ndarray], np.ndarray], right: np.ndarray, limit: Limit) -> np.ndarray:
    """x = right + feedback(x)"""
    scale = np.abs(right).max() or 1  # the solver's tests for a breakdown are absolute
    system = LinearOperator((right.size,) * 2, lambda x: x - feedback(x.reshape(right.shape)).ravel(), dtype=np.float32)
    solution, _ = bicgstab(system, right.ravel() / scale, rtol=limit.tolerance, maxiter=limit.steps)
    return scale * solution.reshape(right.shape)
