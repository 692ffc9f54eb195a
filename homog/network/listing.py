"""From the chance of a break on each boundary to a list of breaks."""

from __future__ import annotations

import numpy as np

from homog.network.compiled import kernel

NEAR = 12  # months within which a date counts as right
REACH = 72  # months from its likeliest date over which one break's probability is gathered


@kernel
def gather_breaks(month: np.ndarray, probability: np.ndarray, dated: float, sure: float) -> np.ndarray:
    """Rows of boundaries (date, first, last) in order of date: one for each break that is listed.

    A break gathers the boundaries around a peak until they hold one break's worth. It is listed if it lies within a
    year of its date with probability `dated`, or exists at all with probability `sure`.
    """
    count = len(month)
    free, around = np.ones(count, np.bool_), np.zeros(count)
    free[0] = free[-1] = False
    found = np.zeros((count, 3), np.int64)
    for b in range(1, count - 1):
        around[b] = _near(month, probability, b, 1, count - 2)
    while True:
        peak, height = 0, 0.0
        for b in range(count):
            if free[b] and around[b] > 0.1 and min(around[b], 1.0) + probability[b] > height:
                peak, height = b, min(around[b], 1.0) + probability[b]
        if peak == 0:
            break
        first, last, mass = peak, peak, probability[peak]
        while mass < 0.99:
            left = free[first - 1] and month[peak] - month[first - 1] <= REACH
            right = free[last + 1] and month[last + 1] - month[peak] <= REACH
            if left and right:
                # The side that is richer, allowing for its distance.
                left = _pull(month, probability, free, peak, first, -1) > _pull(month, probability, free, peak, last, 1)
            elif not (left or right):
                break
            first, last = first - left, last + (not left)
            mass += probability[first if left else last]
        free[first : last + 1] = False
        date, best, near = peak, 0.0, 0.0
        for b in range(first, last + 1):
            here = _near(month, probability, b, first, last)
            if here + probability[b] / 2 > best:
                date, best, near = b, here + probability[b] / 2, here
        if near >= dated or mass >= sure:
            found[date, 0], found[date, 1], found[date, 2] = date, first, last
    listed = 0
    for b in range(count):
        if found[b, 0]:
            found[listed, 0], found[listed, 1], found[listed, 2] = found[b, 0], found[b, 1], found[b, 2]
            listed += 1
    return found[:listed]


@kernel
def _near(month: np.ndarray, probability: np.ndarray, b: int, first: int, last: int) -> float:
    """The probability within a year of a boundary. One just a year away stands half for later months."""
    mass = probability[b]
    for direction in (-1, 1):
        other = b + direction
        while first <= other <= last and abs(month[other] - month[b]) <= NEAR:
            mass += probability[other] * (0.5 if abs(month[other] - month[b]) == NEAR else 1.0)
            other += direction
    return mass


@kernel
def _pull(month: np.ndarray, probability: np.ndarray, free: np.ndarray, peak: int, edge: int, direction: int) -> float:
    pull, b = 0.0, edge + direction
    while free[b] and abs(month[b] - month[peak]) <= REACH:
        pull += probability[b] / (3 + abs(month[b] - month[peak])) ** 2
        b += direction
    return pull
