"""Breaks and AR noise together, by the penalized exact likelihood.

From each of a few proposed segmentations, the search alternates between refitting the noise and improving the breaks.
It keeps the best end point. The likelihood is exact; the search is local. With order p and m breaks it minimizes

    n log(squared innovations / (n - p - 1 - 2 m)) + log determinant + penalty m + p log n,

where a known sigma turns the first term into the squared innovations over sigma^2.
"""

from __future__ import annotations

import numpy as np

from homog.stats.likelihood import (
    MASS,
    STIFFNESS,
    TOTAL,
    across,
    backward_messages,
    fill_form,
    fill_means,
    link,
    observations,
    refit_noise,
)
from homog.stats.rows import Status, kernel

_ROUNDS = 20
_NOISELESS = 1e-12  # a share of the sum of squares that is rounding error


@kernel
def _improve(form: np.ndarray, following: np.ndarray, n: int, penalty: float, min_size: int) -> bool:
    """One pass that replaces each run of up to two breaks by the best one or none; True if anything changed."""
    messages = np.empty((n + 1, 3))
    backward_messages(form, following, n, messages)
    begin, a, b, changed = 0, 0.0, 0.0, False
    while begin < n:
        # `cost` is that of the present breaks from `begin` to `end`, given all the others.
        end, near_a, near_b, near_c, near = begin, a, b, 0.0, begin
        gain, new_split, new_end = 1e-6 * penalty + 1e-9, -1, 0
        for removed in range(3):
            if end == n:
                break
            near, end = end, following[end]
            far_a, far_b = messages[end, 0], messages[end, 1]
            near_a += form[MASS, end] - form[MASS, near]
            near_b += form[TOTAL, end] - form[TOTAL, near]
            cost = near_c - (near_b + far_b) ** 2 / (near_a + far_a) + removed * penalty
            near_a, near_b, near_c = across(near_a, near_b, near_c, form[STIFFNESS, end])

            whole_a = a + form[MASS, end] - form[MASS, begin] + far_a
            whole_b = b + form[TOTAL, end] - form[TOTAL, begin] + far_b
            unsplit = cost + whole_b * whole_b / whole_a
            if unsplit > gain:
                gain, new_split, new_end = unsplit, 0, end
            for split in range(begin + min_size, end - min_size + 1):
                left = a + form[MASS, split] - form[MASS, begin]
                excess = b + form[TOTAL, split] - form[TOTAL, begin] - left * (whole_b / whole_a)
                information = left * (whole_a - left) * (1 / whole_a) + form[STIFFNESS, split]
                if excess * excess > (gain - unsplit + penalty) * information and information > 0:
                    gain, new_split, new_end = unsplit - penalty + excess * excess / information, split, end
        changed |= new_split >= 0
        if new_split > 0:
            following[begin], following[new_split] = new_split, new_end
        elif new_split == 0:
            following[begin] = new_end
        end = following[begin]
        a, b = a + form[MASS, end] - form[MASS, begin], b + form[TOTAL, end] - form[TOTAL, begin]
        a, b, _ = across(a, b, 0.0, form[STIFFNESS, end])
        begin = end
    return changed


@kernel
def _count(following: np.ndarray, n: int) -> int:
    breaks, s = 0, following[0]
    while s < n:
        breaks, s = breaks + 1, following[s]
    return breaks


@kernel
def exact_rows(
    rows: np.ndarray,
    weights: np.ndarray,
    proposals: np.ndarray,
    penalty: np.ndarray,
    min_size: int,
    choose_order: bool,
    sigma_is_known: bool,
    status: np.ndarray,
    starts: np.ndarray,
    phi: np.ndarray,
    sigma: np.ndarray,
    orders: np.ndarray,
) -> None:
    """`phi` and `sigma` hold first estimates, and receive the final ones. `proposals` is (proposal, row, time)."""
    length = rows.shape[1]
    form, following = np.empty((3, length + 1)), np.empty(length + 1, np.int64)
    means, variances, messages = np.empty(length), np.empty(length), np.empty((length + 1, 3))
    for i in range(len(rows)):
        if status[i] != Status.OK:
            continue
        first, scale, best = phi[i].copy(), sigma[i], np.inf
        times, y, roots, _ = observations(rows, weights, i, scale)
        n = len(y)
        for proposal in range(len(proposals)):
            model, order = first.copy(), len(first)
            link(proposals[proposal, i], times, following)
            fill_form(times, y, roots, model, form)
            for _ in range(_ROUNDS):
                fill_means(form, following, n, means, variances)
                order = refit_noise(times, y, roots, means, choose_order, model)
                squares, log_determinant = fill_form(times, y, roots, model[:order], form)
                residual = max(squares + backward_messages(form, following, n, messages), _NOISELESS * squares)
                breaks = _count(following, n)
                # Each break uses up two degrees of freedom. Without this, a short series would be cut to pieces.
                variance = 1.0 if sigma_is_known else residual / max(n - order - 1 - 2 * breaks, 1e-3)
                cost = residual if sigma_is_known else n * np.log(variance)
                cost += log_determinant + penalty[i] * breaks + order * np.log(n)
                if cost < best:
                    best, sigma[i], orders[i] = cost, scale * np.sqrt(variance), order
                    for j in range(len(model)):
                        phi[i, j] = model[j]
                    mark(following, times, starts[i])
                price = penalty[i] if sigma_is_known else penalty[i] * residual / n + 2 * variance  # of one more break
                if not _improve(form, following, n, price, min_size):
                    break


@kernel
def mark(following: np.ndarray, times: np.ndarray, marks: np.ndarray) -> None:
    for t in range(len(marks)):
        marks[t] = False
    s = following[0]
    while s < len(times):
        marks[times[s]] = True
        s = following[s]
