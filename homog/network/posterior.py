"""Every way to cut one series into segments, weighed by its probability.

A series is a row of cells; a break can lie only on a boundary between two. A segment has one value for each of a few
terms (a level, and harmonics of the year). At a break each term jumps by a normal amount. With, for each term,

    information[term, b]    the sum of precision * regressor**2 over the cells before boundary b
    total[term, b]          the sum of precision * regressor * value

a segment's values integrate out in closed form. One sweep forward and one backward then give the probability of each
segment. The one approximation: what a sweep knows of the terms at a break is summed up in one normal distribution.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.network.compiled import inner, leaf

VAGUE = 400.0  # prior variance of a term at either end, in units of the noise's variance
NEGLIGIBLE = 1e-6  # a segment this improbable does not recover, and is dropped


class Cells(NamedTuple):
    """The evidence and the prior, on (term, boundary). The first and last boundaries are the series' ends."""

    information: np.ndarray
    total: np.ndarray
    log_odds: np.ndarray  # (boundary,) of a break
    jump_mean: np.ndarray
    jump_variance: np.ndarray


class Sweep(NamedTuple):
    """What the data on one side of each boundary say, if there is a break on it."""

    log_weight: np.ndarray
    mean: np.ndarray  # of each term just past the break
    variance: np.ndarray
    earliest: np.ndarray  # the first boundary at which a segment that ends here may have begun


class Posterior(NamedTuple):
    mean: np.ndarray  # (term, cell)
    variance: np.ndarray
    probability: np.ndarray  # (boundary,) of a break
    size: np.ndarray  # (term, boundary) of the jump, if there is a break
    size_variance: np.ndarray


@leaf
def _ending_at(cells: Cells, sweep: Sweep, first: int, end: int, work: np.ndarray) -> None:
    """Fill `work` for the segments from each boundary in first..end-1 to `end`.

    Its rows are the terms' means, their variances, and then two that give the weight as exp(one) * sqrt(other).
    """
    terms, count = len(cells.total), end - first
    exponent, square = work[-2], work[-1]
    before = sweep.log_weight[first:end]
    for s in range(count):
        exponent[s], square[s] = before[s], 1.0
    for term in range(terms):
        information, total = cells.information[term, first:end], cells.total[term, first:end]
        all_information, all_total = cells.information[term, end], cells.total[term, end]
        prior_mean, prior_variance = sweep.mean[term, first:end], sweep.variance[term, first:end]
        mean, variance = work[term], work[terms + term]
        for s in range(count):
            w, x, m, v = all_information - information[s], all_total - total[s], prior_mean[s], prior_variance[s]
            shrink = 1 / (1 + v * w)
            mean[s], variance[s] = (m + v * x) * shrink, v * shrink
            exponent[s] += 0.5 * shrink * (m * (2 * x - m * w) + v * x * x)
            square[s] *= shrink


@leaf
def _given_what_follows(work: np.ndarray, count: int, next_mean: np.ndarray, next_variance: np.ndarray) -> None:
    """Update `work` with a normal belief about the segments' terms that comes from later data."""
    terms = len(next_mean)
    exponent, square = work[-2], work[-1]
    for term in range(terms):
        mean, variance, m, v = work[term], work[terms + term], next_mean[term], next_variance[term]
        for s in range(count):
            precision, miss = 1 / (variance[s] + v), m - mean[s]
            exponent[s] -= 0.5 * miss * miss * precision
            square[s] *= precision
            mean[s] += miss * variance[s] * precision
            variance[s] *= v * precision


@leaf
def _normalize(work: np.ndarray, count: int) -> float:
    """Turn the last row of `work` into weights that sum to one, and return the logarithm of their former sum."""
    exponent, weight = work[-2, :count], work[-1, :count]
    top = -np.inf
    for s in range(count):
        top = max(top, exponent[s])
    whole = 0.0
    for s in range(count):
        # exp(x) as exp(x / 4096) ** 4096, which vectorizes where a call to exp does not.
        x = max(exponent[s] - top, -300.0) / 4096
        power = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120))))
        for _ in range(12):
            power *= power
        weight[s] = power * np.sqrt(weight[s])
        whole += weight[s]
    for s in range(count):
        weight[s] /= whole
    return top + np.log(whole)


@leaf
def _moments(weight: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> tuple[float, float]:
    first = second = 0.0
    for s in range(len(weight)):
        first += weight[s] * mean[s]
        second += weight[s] * (mean[s] * mean[s] + variance[s])
    return first, second


@inner
def sweep_forward(cells: Cells) -> Sweep:
    terms, count = cells.total.shape
    sweep = Sweep(np.zeros(count), np.zeros((terms, count)), np.full((terms, count), VAGUE), np.zeros(count, np.int64))
    _fill_sweep(cells, sweep, np.empty((2 * terms + 2, count)))
    return sweep


@leaf
def _fill_sweep(cells: Cells, sweep: Sweep, work: np.ndarray) -> None:
    terms, count = cells.total.shape
    first = np.int64(0)
    for end in range(1, count):
        _ending_at(cells, sweep, first, end, work)
        log_weight, weight = _normalize(work, end - first), work[-1, : end - first]
        sweep.log_weight[end], sweep.earliest[end] = log_weight + cells.log_odds[end], first
        for term in range(terms):
            mean, second = _moments(weight, work[term], work[terms + term])
            sweep.mean[term, end] = mean + cells.jump_mean[term, end]
            sweep.variance[term, end] = max(second - mean * mean, 0.0) + cells.jump_variance[term, end]
        dropped = 0
        while weight[dropped] < NEGLIGIBLE:
            dropped += 1
        first += dropped


@inner
def _mirrored(cells: Cells) -> Cells:
    terms, count = cells.total.shape
    shape = (terms, count)
    mirror = Cells(np.empty(shape), np.empty(shape), np.empty(count), np.empty(shape), np.empty(shape))
    for b in range(count):
        a = count - 1 - b
        mirror.log_odds[a] = cells.log_odds[b]
        for term in range(terms):
            mirror.information[term, a], mirror.total[term, a] = -cells.information[term, b], -cells.total[term, b]
            mirror.jump_mean[term, a] = -cells.jump_mean[term, b]
            mirror.jump_variance[term, a] = cells.jump_variance[term, b]
    return mirror


@inner
def weigh(cells: Cells, ahead: Sweep) -> Posterior:
    """The terms in each cell, and the chance and size of a break on each boundary, given the whole series."""
    terms, count = cells.total.shape
    behind = sweep_forward(_mirrored(cells))
    shape = (terms, count)
    out = Posterior(np.zeros(shape), np.zeros(shape), np.zeros(count), np.zeros(shape), np.zeros(shape))
    _combine(cells, ahead, behind, out, np.empty((2 * terms + 2, count)), np.zeros(count), np.empty((2, terms)))
    return out


@leaf
def _combine(
    cells: Cells, ahead: Sweep, behind: Sweep, out: Posterior, work: np.ndarray, covered: np.ndarray, belief: np.ndarray
) -> None:
    terms, count = cells.total.shape
    next_mean, next_variance = belief[0], belief[1]
    # From the end backward: `covered[b]` gathers the probability that a segment begins at b, so that one ends there.
    covered[-1] = 1.0
    for end in range(count - 1, 0, -1):
        chance, first = covered[end], ahead.earliest[end]
        out.probability[end] = min(chance, 1.0)
        for term in range(terms):
            next_mean[term] = behind.mean[term, count - 1 - end]
            next_variance[term] = behind.variance[term, count - 1 - end]
            # Both sweeps have already made the jump, so it is in their difference twice.
            jump, variance = cells.jump_mean[term, end], cells.jump_variance[term, end]
            miss = next_mean[term] - ahead.mean[term, end] + jump
            gain = variance / (next_variance[term] + ahead.variance[term, end] - variance)
            out.size[term, end], out.size_variance[term, end] = jump + gain * miss, variance * (1 - gain)
        if chance < NEGLIGIBLE:
            continue
        _ending_at(cells, ahead, first, end, work)
        _given_what_follows(work, end - first, next_mean, next_variance)
        _normalize(work, end - first)
        weight = work[-1, : end - first]
        begins = covered[first:end]
        for s in range(end - first):
            weight[s] *= chance
            begins[s] += weight[s]
        for term in range(terms):
            mean, variance_of = work[term], work[terms + term]
            firsts, seconds = out.mean[term, first:end], out.variance[term, first:end]
            for s in range(end - first):
                firsts[s] += weight[s] * mean[s]
                seconds[s] += weight[s] * (mean[s] * mean[s] + variance_of[s])
            ending_first, ending_second = _moments(weight, mean, variance_of)
            out.mean[term, end] -= ending_first
            out.variance[term, end] -= ending_second
    out.probability[-1] = 0.0
    for term in range(terms):
        first_moment = second_moment = 0.0
        for cell in range(count):
            first_moment += out.mean[term, cell]
            second_moment += out.variance[term, cell]
            out.mean[term, cell], out.variance[term, cell] = first_moment, max(second_moment - first_moment**2, 0.0)


@inner
def draw(cells: Cells, ahead: Sweep) -> np.ndarray:
    """One random cut with its segments' terms, on (term, cell)."""
    terms, count = cells.total.shape
    drawn, work = np.zeros((terms, count)), np.empty((2 * terms + 2, count))
    next_mean, next_variance = np.zeros(terms), np.full(terms, VAGUE)
    end = count - 1
    while end > 0:
        first = ahead.earliest[end]
        _ending_at(cells, ahead, first, end, work)
        _given_what_follows(work, end - first, next_mean, next_variance)
        _normalize(work, end - first)
        weight, chosen, left = work[-1], 0, np.random.random()
        while chosen < end - first - 1 and left > weight[chosen]:
            left -= weight[chosen]
            chosen += 1
        start = first + chosen
        for term in range(terms):
            value = work[term, chosen] + np.sqrt(work[terms + term, chosen]) * np.random.standard_normal()
            drawn[term, start:end] = value
            next_mean[term], next_variance[term] = (
                value - cells.jump_mean[term, start],
                cells.jump_variance[term, start],
            )
        end = start
    return drawn
