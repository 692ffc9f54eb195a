"""AR noise with known coefficients, for calibration and for studies."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from homog.errors import HomogError
from homog.stats.autoregression import partial_correlations, raise_order
from homog.stats.rows import as_floats, as_rows, kernel, whole_number


def simulate_ar(phi: ArrayLike, length: int, seed: int | np.random.Generator = 0) -> np.ndarray:
    """Stationary Gaussian AR series with innovations of variance 1: (..., length) for phi of shape (..., lag)."""
    models, shape = as_rows(np.atleast_1d(as_floats(phi, "phi")))
    rows = np.random.default_rng(seed).standard_normal((len(models), whole_number(length, "length", 1)))
    if (bad := _colour(rows, models)) >= 0:
        raise HomogError(f"phi must be a causal AR model, but {models[bad].tolist()} is not.")
    return rows.reshape(*shape, length)


@kernel
def _colour(rows: np.ndarray, phi: np.ndarray) -> int:
    order = phi.shape[1]
    partial, lower = np.empty(order), np.empty(order)
    for i in range(len(rows)):
        if not partial_correlations(phi[i], 1.0, partial):
            return i
        for t in range(rows.shape[1]):
            # The first values follow the models of lower order, with their larger errors: no burn-in is needed.
            if 0 < t <= order:
                raise_order(lower, t - 1, partial[t - 1])
            for k in range(t, order):
                rows[i, t] /= np.sqrt(1 - partial[k] * partial[k])
            for j in range(min(t, order)):
                rows[i, t] += lower[j] * rows[i, t - 1 - j]
    return -1
