"""One month of one hypothesis: the Kalman filter's steps, and their derivatives.

A belief (w, m, P) is a hypothesis's weight and a normal distribution of the state. With Z the likelihood of the whole
series, its derivative is (p, R, M) = (d log Z / d log w, d log Z / d m, 2 d log Z / d P). So p is the hypothesis's
probability given all the data, and p m + P R its share of the state's mean.
"""

from __future__ import annotations

from typing import NamedTuple

from homog.network.detection.algebra import (
    Belief,
    Vector,
    add,
    add_diagonal,
    add_outer,
    dot,
    each,
    minus,
    scaled,
    symmetric,
    times,
    trace_of_product,
)
from homog.network.detection.lanes import Number, larger, sqrt

FREEDOM = 15  # degrees of the innovations' t distribution, for which its density is three squarings
LEAST_WEIGHT = 1e-20
WILD_STEP = 3.0  # standard deviations beyond which a step's prior widens to hold it


class Innovation(NamedTuple):
    error: Number
    covariance: Vector  # of the state with it
    precision: Number
    likelihood: Number


def decayed(belief: Belief, psi: Number) -> Belief:
    """With the slow noise a month older. The derivative goes back by the same map."""
    (weight, mean, m), keep = belief, (1, 1, 1, psi)
    return weight, each(mean, keep), symmetric(lambda i, j: m[i][j] * (keep[i] * keep[j]))


def predicted(belief: Belief, psi: Number, slow: Number) -> Belief:
    weight, mean, covariance = decayed(belief, psi)
    return weight, mean, add_diagonal(covariance, (0, 0, 0, slow * (1 - psi * psi)))


def _student(error: Number, covariance: Vector, variance: Number) -> Innovation:
    """A wild value counts as a noisy one. `variance` is the part that the state gives the innovation."""
    plain = 1 / (variance + 1)
    stretch = 1 + error * error * plain * (1 / FREEDOM)
    density: Number = larger(1 / stretch, 0.03)  # the floor keeps its eighth power within float32
    density = density * density
    density = density * density
    precision = 1 / (variance + stretch * (FREEDOM / (FREEDOM + 1)))
    return Innovation(error, covariance, precision, density * density * sqrt(plain))


def without_break(belief: Belief, value: Number, z: Vector) -> Innovation:
    covariance = times(belief[2], z)
    return _student(value - dot(z, belief[1]), covariance, dot(z, covariance))


def with_break(
    belief: Belief, value: Number, z: Vector, spike: Vector, mean: Number, variance: Vector
) -> tuple[Innovation, Vector]:
    """The innovation if the state has just stepped, and the step's variance, widened for a wild one."""
    covariance, error = times(belief[2], z), value - dot(z, belief[1]) - spike[0] * mean
    usual = dot(z, covariance) + dot(spike, each(variance, spike))
    wide = larger(error * error * WILD_STEP**-2 - 1, usual)
    variance = variance[0] + (wide - usual) / larger(spike[0] * spike[0], 1e-6), variance[1], variance[2], variance[3]
    _, covariance, precision, likelihood = _student(error, add(covariance, 1, each(variance, spike)), wide)
    return Innovation(error, covariance, precision, likelihood * (usual + 1) / (wide + 1)), variance


def updated(belief: Belief, innovation: Innovation) -> Belief:
    gain = scaled(-innovation.precision, innovation.covariance)
    weight = larger(belief[0] * innovation.likelihood, LEAST_WEIGHT)
    return weight, add(belief[1], -innovation.error, gain), add_outer(belief[2], gain, innovation.covariance)


def value_score(derivative: Belief, innovation: Innovation) -> Number:
    """This hypothesis's part of -d log Z / d value, from the derivative by the updated belief."""
    gain = scaled(innovation.precision, innovation.covariance)
    return innovation.error * innovation.precision * derivative[0] - dot(gain, derivative[1])


def before_update(derivative: Belief, innovation: Innovation, z: Vector) -> Belief:
    """The derivative by a belief that entered the month's value through z, from that by the updated one."""
    (chance, first, second), score = derivative, innovation.error * innovation.precision
    gain = scaled(innovation.precision, innovation.covariance)
    pulled, explained = times(second, gain), dot(gain, first)
    square = dot(gain, pulled) - 2 * score * explained + chance * (score * score - innovation.precision)
    cross = add(minus(scaled(score, first), pulled), 0.5 * square, z)
    first = add(first, value_score(derivative, innovation), z)
    return chance, first, add_outer(add_outer(second, z, cross), cross, z)


def merged(a: Belief, b: Belief) -> Belief:
    """One belief with the weight, mean and covariance of the two."""
    weight, apart = a[0] + b[0], minus(b[1], a[1])
    share = b[0] / weight
    covariance = symmetric(lambda i, j: a[2][i][j] + share * (b[2][i][j] - a[2][i][j]))
    return weight, add(a[1], share, apart), add_outer(covariance, scaled(share * (a[0] / weight), apart), apart)


def before_merge(derivative: Belief, part: Belief, whole: Belief) -> Belief:
    """The derivative by one part of a merged belief, for each unit of that part's share of the weight."""
    (chance, first, second), apart = derivative, minus(part[1], whole[1])
    pulled = times(second, apart)
    spread = trace_of_product(second, part[2]) - trace_of_product(second, whole[2]) + dot(apart, pulled)
    return chance + dot(first, apart) + 0.5 * spread, add(first, 1, pulled), second
