"""Vectors and symmetric matrices of the filter's four states, as tuples of numbers.

A vector is (level, cosine, sine, slow noise). A belief is (weight, mean, covariance). Its derivative has the same
shape, so the two share their storage and their sums.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from homog.network.detection.lanes import Array, Number, choose

Vector = tuple[Number, Number, Number, Number]
Matrix = tuple[Vector, Vector, Vector, Vector]
Belief = tuple[Number, Vector, Matrix]
BELIEF_ROWS = 15  # the weight, the mean, and the covariance's lower triangle
ZEROS: Vector = 0, 0, 0, 0
NOTHING: Belief = 0, ZEROS, (ZEROS, ZEROS, ZEROS, ZEROS)


def dot(a: Vector, b: Vector) -> Number:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


def add(a: Vector, s: Number, b: Vector) -> Vector:
    """a + s b"""
    return a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2], a[3] + s * b[3]


def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]


def each(a: Vector, b: Vector) -> Vector:
    """The product, element by element."""
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


def scaled(s: Number, a: Vector) -> Vector:
    return each((s, s, s, s), a)


def times(m: Matrix, a: Vector) -> Vector:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a), dot(m[3], a)


def symmetric(entry: Callable[[int, int], Number]) -> Matrix:
    """From the entries of its lower triangle."""
    a, b, c, d = ([entry(i, j) for j in range(i + 1)] for i in range(4))
    return (a[0], b[0], c[0], d[0]), (b[0], b[1], c[1], d[1]), (c[0], c[1], c[2], d[2]), (d[0], d[1], d[2], d[3])


def add_outer(m: Matrix, a: Vector, b: Vector) -> Matrix:
    """m + a b', in its lower triangle"""
    return symmetric(lambda i, j: m[i][j] + a[i] * b[j])


def add_matrix(m: Matrix, s: Number, n: Matrix) -> Matrix:
    """m + s n"""
    return symmetric(lambda i, j: m[i][j] + s * n[i][j])


def add_diagonal(m: Matrix, diagonal: Vector) -> Matrix:
    return symmetric(lambda i, j: m[i][j] + (i == j) * diagonal[i])


def trace_of_product(m: Matrix, n: Matrix) -> Number:
    below = sum(m[i][j] * n[i][j] for i in range(4) for j in range(i))
    return sum(m[i][i] * n[i][i] for i in range(4)) + 2 * below


def accumulate(a: Belief, s: Number, b: Belief) -> Belief:
    """a + s b, in all three parts"""
    return a[0] + s * b[0], add(a[1], s, b[1]), add_matrix(a[2], s, b[2])


def load(rows: Array) -> Belief:
    return rows[0], (rows[1], rows[2], rows[3], rows[4]), symmetric(lambda i, j: rows[5 + i * (i + 1) // 2 + j])


def store(rows: Array, belief: Belief, mask: Any = None) -> None:
    """In the lanes of the mask, or in all."""
    weight, mean, m = belief
    for row, number in enumerate([weight, *mean, *(m[i][j] for i in range(4) for j in range(i + 1))]):
        rows[row] = number if mask is None else choose(mask, number, rows[row])
