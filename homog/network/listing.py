"""From the chance of a break on each boundary to a list of breaks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.network.compiled import inner, leaf

NEAR = 12  # months within which a date counts as right
REACH = 72  # months from its likeliest date over which one break's probability is gathered
WHOLE = 0.99


class Break(NamedTuple):
    date: int  # this and the next two are boundaries
    first: int
    last: int
    mass: float  # the probability that it exists
    near: float  # and that it lies within a year of its date


@inner
def gather_breaks(month: np.ndarray, probability: np.ndarray) -> list[Break]:
    """Every peak of probability, in order of date, with the boundaries around it that hold up to one break's worth."""
    count = len(month)
    free, height = np.ones(count, np.bool_), np.zeros(count)
    free[0] = free[-1] = False
    for b in range(1, count - 1):
        around = _near(month, probability, b, np.int64(1), count - 2)
        height[b] = min(around, 1.0) + probability[b] if around > 0.1 else 0.0
    reaches = np.zeros(count, np.int64)  # at each break's first boundary, its last
    while True:
        peak = np.int64(0)
        for b in range(count):
            if free[b] and height[b] > height[peak]:
                peak = np.int64(b)
        if peak == 0:
            break
        first, last = _grow(month, probability, free, peak)
        reaches[first] = last
        for b in range(first, last + 1):
            free[b] = False
    return [_dated(month, probability, first, reaches[first]) for first in range(count) if reaches[first]]


@leaf
def _grow(month: np.ndarray, probability: np.ndarray, free: np.ndarray, peak: int) -> tuple[int, int]:
    first, last, mass = peak, peak, probability[peak]
    while mass < WHOLE:
        # Toward the side that is richer, allowing for its distance.
        left = _pull(month, probability, free, peak, first, np.int64(-1))
        right = _pull(month, probability, free, peak, last, np.int64(1))
        if left == right == 0:
            break
        first, last = (first - 1, last) if left > right else (first, last + 1)
        mass += probability[first if left > right else last]
    return first, last


@leaf
def _pull(month: np.ndarray, probability: np.ndarray, free: np.ndarray, peak: int, edge: int, direction: int) -> float:
    pull, b = 0.0, edge + direction
    while free[b] and abs(month[b] - month[peak]) <= REACH:
        pull += probability[b] / (3 + abs(month[b] - month[peak])) ** 2
        b += direction
    return pull


@leaf
def _dated(month: np.ndarray, probability: np.ndarray, first: int, last: int) -> Break:
    """The date that is likeliest to be right within a year; of several such, the likeliest month."""
    date, best, near, mass = first, 0.0, 0.0, 0.0
    for b in range(first, last + 1):
        here = _near(month, probability, b, first, last)
        mass += probability[b]
        if here + probability[b] / 2 > best:
            date, best, near = b, here + probability[b] / 2, here
    return Break(date, first, last, mass, near)


@leaf
def _near(month: np.ndarray, probability: np.ndarray, b: int, first: int, last: int) -> float:
    """The probability within a year of a boundary. One just a year away stands half for later months."""
    mass = probability[b]
    for direction in (-1, 1):
        other = b + direction
        while first <= other <= last and abs(month[other] - month[b]) <= NEAR:
            mass += probability[other] * (0.5 if abs(month[other] - month[b]) == NEAR else 1.0)
            other += direction
    return mass
