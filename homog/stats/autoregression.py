"""The algebra of one AR(p) model, x[t] = phi[0] x[t-1] + ... + phi[p-1] x[t-p] + z[t], for other kernels."""

from __future__ import annotations

import numpy as np

from homog.stats.rows import kernel

FALLBACK_RADIUS = 0.99


@kernel
def solve_in_place(matrix: np.ndarray, vector: np.ndarray, size: int) -> bool:
    """Overwrite vector[:size] with the solution; False if singular. LAPACK would cost an import of scipy."""
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[pivot, column]):
                pivot = row
        if not abs(matrix[pivot, column]) > 1e-13:
            return False
        for k in range(size):
            matrix[column, k], matrix[pivot, k] = matrix[pivot, k], matrix[column, k]
        vector[column], vector[pivot] = vector[pivot], vector[column]
        for row in range(size):
            if row != column:
                factor = matrix[row, column] / matrix[column, column]
                for k in range(column, size):
                    matrix[row, k] -= factor * matrix[column, k]
                vector[row] -= factor * vector[column]
    for row in range(size):
        vector[row] /= matrix[row, row]
    return True


@kernel
def partial_correlations(phi: np.ndarray, radius: float, partial: np.ndarray) -> bool:
    """Levinson's recursion backwards on phi[j] / radius^(j+1); True if all inverse roots lie inside that radius."""
    scale = 1.0
    for j in range(len(phi)):
        scale *= radius
        partial[j] = phi[j] / scale
    for k in range(len(phi) - 1, -1, -1):
        last = partial[k]
        if not abs(last) < 1:
            return False
        for j in range((k + 1) // 2):
            near, far = partial[j], partial[k - 1 - j]
            partial[j] = (near + last * far) / (1 - last * last)
            partial[k - 1 - j] = (far + last * near) / (1 - last * last)
    return True


@kernel
def raise_order(phi: np.ndarray, k: int, partial: float) -> None:
    """Levinson's step from the model phi[:k] to phi[:k+1]."""
    for j in range((k + 1) // 2):
        near, far = phi[j], phi[k - 1 - j]
        phi[j], phi[k - 1 - j] = near - partial * far, far - partial * near
    phi[k] = partial


@kernel
def make_causal(phi: np.ndarray, partial: np.ndarray) -> bool:
    """If the model is not causal, scale all inverse roots so that the largest is FALLBACK_RADIUS, and say so.

    Leaves the partial correlations of the final model in `partial`.
    """
    if partial_correlations(phi, 1 - 1e-9, partial):
        return False
    low, high = 0.5, 2.0
    for j in range(len(phi)):
        high += abs(phi[j])  # Cauchy's bound on the roots
    for _ in range(60):
        middle = (low + high) / 2
        if partial_correlations(phi, middle, partial):
            high = middle
        else:
            low = middle
    scale = 1.0
    for j in range(len(phi)):
        scale *= FALLBACK_RADIUS / high
        phi[j] *= scale
    partial_correlations(phi, 1.0, partial)
    return True


@kernel
def autocovariances(phi: np.ndarray, gamma: np.ndarray) -> bool:
    """Fill gamma, longer than phi, for innovations of variance 1; False if the model is not causal."""
    order = len(phi)
    partial, lower = np.empty(order), np.empty(order)
    if not partial_correlations(phi, 1.0, partial):
        return False
    gamma[0] = 1.0
    for k in range(order):
        gamma[0] /= 1 - partial[k] * partial[k]
    for lag in range(1, len(gamma)):
        if lag <= order:
            raise_order(lower, lag - 1, partial[lag - 1])
        total = 0.0
        for j in range(min(lag, order)):
            total += lower[j] * gamma[lag - 1 - j]
        gamma[lag] = total if abs(total) > 1e-100 else 0.0  # subnormal numbers are slow
    return True
