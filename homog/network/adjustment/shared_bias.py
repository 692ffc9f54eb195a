"""The prior on an error that all stations share, which no comparison can see."""

from __future__ import annotations

import numpy as np

from homog.network.state import ratio


class SharedBias:
    """The change of the network's mean error over a record has the prior `size` times Student's t with three degrees.

    That is taken as a normal distribution around the present `errors`, and enters as a slope that is taken from every
    station's departures. `weight` is the information of each cell on a slope; a `size` of infinity stands for no prior.
    Other arrays are on (station, cell, draw).
    """

    def __init__(self, weight: np.ndarray, errors: np.ndarray, size: float) -> None:
        time = np.linspace(-1, 1, weight.shape[1], dtype=np.float32)
        time = time - ratio((weight * time).sum(1, keepdims=True), weight.sum(1, keepdims=True))
        ramp = time / np.sqrt(12 * ratio((weight * time**2).sum(), weight.sum()) + 1e-9)
        information = float((weight * ramp**2).sum()) + 1e-30
        self._estimator = (weight * ramp / information).astype(np.float32)
        variance = (3 * size**2 + float(np.square(self.of(errors)).sum())) / 4
        self.variance = variance if np.isfinite(size) else 0.0
        self._slope = (min(1 / (variance * information), 1.0) * ramp[..., None]).astype(np.float32)

    def of(self, errors: np.ndarray) -> np.ndarray:
        """The change of their mean over a record, for each draw."""
        return np.tensordot(self._estimator, errors, 2)

    def offset(self, bias: np.ndarray | float) -> np.ndarray:
        """The departures by which the prior holds back a shared bias of this size."""
        return bias * self._slope

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        """Of `offset(of(errors))`."""
        return self._estimator[..., None] * (self._slope * weights).sum((0, 1))
