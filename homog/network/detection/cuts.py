"""The mean over every way to cut a series into segments, with a break possible in any month.

Given the date of the last break, the model is linear and a Kalman filter solves it. So the forward sweep runs one
filter for each such hypothesis. Each month a new hypothesis starts from the merger of them all, and two of adjoining
dates are merged to make room, so that recent dates are told apart finely and old ones coarsely. The backward sweep
differentiates the forward one, which gives each month's probability of a break and the mean of the state.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from homog.network.compiled import kernel
from homog.network.detection.algebra import (
    BELIEF_ROWS,
    NOTHING,
    ZEROS,
    Belief,
    Vector,
    accumulate,
    add,
    add_diagonal,
    add_outer,
    each,
    load,
    minus,
    scaled,
    store,
    times,
)
from homog.network.detection.kalman import (
    LEAST_WEIGHT,
    Innovation,
    before_merge,
    before_update,
    decayed,
    merged,
    predicted,
    updated,
    value_score,
    with_break,
    without_break,
)
from homog.network.detection.lanes import LANES, Array, Index, Number, either, if_any, loop, traced

VAGUE = (400.0, 25.0, 25.0)  # variances of the first level, cosine and sine


class Evidence(NamedTuple):
    """Prewhitened series, each float32 on (station, time), with the state in units of the station's noise."""

    value: np.ndarray
    level: np.ndarray  # this and the next two: what each state adds to the value; zero in a gap
    cosine: np.ndarray
    sine: np.ndarray
    level_spike: np.ndarray  # this and the next two: the same for a step in this very month, not yet whitened down
    cosine_spike: np.ndarray
    sine_spike: np.ndarray
    odds: np.ndarray  # of a break
    mean: np.ndarray  # of its step of the level
    step: np.ndarray  # the variance of that step
    cycle_step: np.ndarray  # and of one of the cosine or the sine


class Dynamics(NamedTuple):
    """Each float32 on (station, 1)."""

    psi: np.ndarray  # the slow noise's monthly coefficient
    slow: np.ndarray  # its variance


class Posterior(NamedTuple):
    """Means over all cuts, on (station, time). Steps count from the prior's mean, and as zero without a break."""

    level: np.ndarray
    cosine: np.ndarray
    sine: np.ndarray
    probability: np.ndarray  # of a break; merging can leave it a little outside 0 to 1
    step: np.ndarray
    cosine_step: np.ndarray
    sine_step: np.ndarray
    step_square: np.ndarray
    cycle_step_square: np.ndarray  # the mean of the cosine's and the sine's
    log_density: np.ndarray  # of the month's value given those before; their sum is log Z, but for a constant
    score: np.ndarray  # -d log Z / d value


_SCORE = Posterior._fields.index("score")
_TOTAL = len(Posterior._fields)


class _Work(NamedTuple):
    """For one group of eight stations. As numpy arrays, and as `Array`s while the sweeps are traced."""

    rows: Any  # the group's stations
    span: Any  # its first month with evidence, and the month after its last
    mergers: Any
    evidence: Any  # (field, station, time)
    posterior: Any  # (field, station, time)
    constants: Any  # (row, lane): the dynamics, and each station's own first and last month
    months: Any  # (time, field, lane): the group's evidence
    beliefs: Any  # (time, slot, row, lane): before each month, the hypotheses, the merger of all, that of two
    derivatives: Any  # (slot, row, lane)
    out: Any  # (field, lane): a month's posterior, then the total chance of its hypotheses


def weigh_cuts(evidence: Evidence, dynamics: Dynamics, hypotheses: int, oldest: int) -> Posterior:
    """The sweeps leave out the months before and after each record, which keep the state at its ends."""
    fields, seen = np.array(evidence, np.float32), evidence.level != 0
    stations, months = seen.shape
    first, last = seen.argmax(1), months - 1 - seen[:, ::-1].argmax(1)
    constants = np.array([*np.array(dynamics)[..., 0], first, last], np.float32)
    posterior = np.empty((len(Posterior._fields), stations, months), np.float32)
    posterior[:, ~seen.any(1)] = 0
    shapes = (months, len(evidence)), (months + 1, hypotheses + 2, BELIEF_ROWS), (hypotheses, BELIEF_ROWS)
    room = [_aligned((*shape, LANES)) for shape in (*shapes, (_TOTAL + 1,))]
    mergers, rows = _mergers(months, hypotheses, oldest), np.flatnonzero(seen.any(1))
    order = rows[np.argsort(first[rows])]  # records that start together share a group
    for start in range(0, len(order), LANES):
        rows = np.resize(order[start : start + LANES], LANES)
        span = np.array([first[rows].min(), last[rows].max() + 1])
        _weigh((rows, span, mergers, fields, posterior, constants.take(rows, axis=1), *room))
    for fields, start, end in zip(posterior.swapaxes(0, 1), first, last, strict=True):
        fields[:3, :start], fields[:3, end + 1 :] = fields[:3, start, None], fields[:3, end, None]
        fields[3:, :start] = fields[3:, end + 1 :] = 0
    found = Posterior(*posterior)
    # The sweep leaves the density itself, and weighs a break by its odds instead of its probability.
    inside = found.log_density > 0
    np.log(found.log_density / (1 + evidence.odds), out=found.log_density, where=inside)
    return found


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty float32 array in which no vector straddles two lines of the cache."""
    size = math.prod(shape)
    room = np.empty(size + LANES, np.float32)
    return room[-room.ctypes.data // 4 % LANES :][:size].reshape(shape)


@lru_cache(maxsize=8)
def _mergers(months: int, hypotheses: int, oldest: int) -> np.ndarray:
    """For each month, the slot that takes in another and the slot so freed: the pair narrowest for its age."""
    slots, first_date, pairs = list(range(hypotheses)), [0] * hypotheses, np.empty((months, 2), np.int64)
    for month in range(months):
        edges = [*first_date, month]
        widths = [(end - start) / (month - end + 2) for start, end in zip(edges, edges[2:], strict=False)]
        older = 0 if month - edges[2] > oldest else widths.index(min(widths))
        pairs[month] = slots[older : older + 2]
        slots.append(slots.pop(older + 1))
        first_date = [*first_date[: older + 1], *first_date[older + 2 :], month]
    return pairs


@traced
def _sweeps(*arrays: Array) -> None:
    work = _Work(*arrays)
    rows = [work.rows[lane] for lane in range(LANES)]
    _forward(work, rows)
    _backward(work, rows)


@kernel
def _weigh(work: tuple[np.ndarray, ...]) -> None:
    _sweeps(work)


def _month(fields: Array) -> tuple[Number, Vector, Vector, Number, Number, Vector]:
    """The value, the regressors of the state and of a step, a break's odds, and its step's mean and variances."""
    value, level, cosine, sine, *spike, odds, mean, step, cycle = (fields[n] for n in range(len(Evidence._fields)))
    return value, (level, cosine, sine, level), (spike[0], spike[1], spike[2], 0), odds, mean, (step, cycle, cycle, 0)


def _forward(work: _Work, rows: list[Index]) -> None:
    """A station starts afresh in its own first month, so that it does not matter when its group does."""
    psi, slow, first = (work.constants[row] for row in range(3))
    count, vague = work.derivatives.shape[0], add_diagonal(NOTHING[2], (*VAGUE, slow))
    for slot in loop(0, count + 1):  # for the stations that start later
        store(work.beliefs[work.span[0]][slot], (1, ZEROS, vague))
    for t in loop(work.span[0], work.span[1]):
        now, then = work.beliefs[t], work.beliefs[t + 1]
        with if_any(starting := t.among(first)):
            for slot in loop(1, count):
                store(now[slot], (LEAST_WEIGHT, ZEROS, vague), starting)
            store(now[0], (1, ZEROS, vague), starting)
            store(now[count], (1, ZEROS, vague), starting)
        for field in loop(0, work.evidence.shape[0]):
            work.months[t][field] = work.evidence[field].gather(rows, t)
        value, z, spike, odds, step_mean, step = _month(work.months[t])
        kept, freed = work.mergers[t][0], work.mergers[t][1]
        store(now[count + 1], merged(load(now[kept]), load(now[freed])))

        weight, centre, covariance = whole = predicted(load(now[count]), psi, slow)
        innovation, variance = with_break(whole, value, z, spike, step_mean, step)
        stepped = updated((odds, add(centre, step_mean, (1, 0, 0, 0)), add_diagonal(covariance, variance)), innovation)
        store(then[freed], stepped)
        store(then[count], _with_moments(NOTHING, stepped, centre))
        scale = 1 / weight
        for spare in (0, count, count + 1):
            work.beliefs[t + 2][spare].prefetch(BELIEF_ROWS)
        for rank in loop(1, count):
            work.beliefs[t + 2][rank].prefetch(BELIEF_ROWS)
            slot = rank.replaced(freed, 0)  # every slot but the freed one
            weight, mean, covariance = predicted(load(now[slot.replaced(kept, count + 1)]), psi, slow)
            belief = weight * scale, mean, covariance
            belief = updated(belief, without_break(belief, value, z))
            store(then[slot], belief)
            store(then[count], _with_moments(load(then[count]), belief, centre))
        sums = load(then[count])
        _, apart, square = accumulate(NOTHING, 1 / sums[0], sums)
        store(then[count], (sums[0], add(centre, 1, apart), add_outer(square, scaled(-1, apart), apart)))


def _with_moments(sums: Belief, belief: Belief, centre: Vector) -> Belief:
    """They are taken about last month's mean, for the sake of float32."""
    apart = minus(belief[1], centre)
    return accumulate(sums, belief[0], (1, apart, add_outer(belief[2], apart, apart)))


def _backward(work: _Work, rows: list[Index]) -> None:
    psi, slow, _, last = (work.constants[row] for row in range(4))
    derivatives, count, out = work.derivatives, work.derivatives.shape[0], work.out
    for slot in loop(0, count):  # for the stations that end earlier
        store(derivatives[slot], NOTHING)
    for t in loop(work.span[0], work.span[1], backward=True):
        now, then = work.beliefs[t], work.beliefs[t + 1]
        with if_any(ending := t.among(last)):
            for slot in loop(0, count):
                store(derivatives[slot], (then[slot][0] / then[count][0], *NOTHING[1:]), ending)
        value, z, spike, _, step_mean, step = _month(work.months[t])
        kept, freed = work.mergers[t][0], work.mergers[t][1]
        work.months[t - 2].prefetch(len(Evidence._fields))
        whole, pair = load(now[count]), load(now[count + 1])
        innovation, variance = with_break(predicted(whole, psi, slow), value, z, spike, step_mean, step)
        chance, first, second = before_update(load(derivatives[freed]), innovation, spike)
        square = variance[0] * (chance + variance[0] * second[0][0])
        cycle_square = variance[1] * (chance + 0.5 * variance[1] * (second[1][1] + second[2][2]))
        steps = each(variance, first)[:3]
        for field, number in enumerate([0, 0, 0, chance, *steps, square, cycle_square, then[count][0], 0, 0]):
            out[field] = number

        of_whole = _month_back(load(derivatives[freed]), innovation, z, psi, out)
        innovation = without_break(predicted(pair, psi, slow), value, z)
        of_pair = _month_back(load(derivatives[kept]), innovation, z, psi, out)
        for spare in (count, count + 1):
            work.beliefs[t - 2][spare].prefetch(BELIEF_ROWS)
        for slot in loop(0, count):
            work.beliefs[t - 2][slot].prefetch(BELIEF_ROWS)
            (chance, first, _), (_, mean, covariance) = load(derivatives[slot]), load(then[slot])
            for field, number in enumerate(add(times(covariance, first), chance, mean)[:3]):
                out[field] += number
            out[_TOTAL] += chance
            with either(slot.replaced(freed, kept).is_(kept)) as (if_merged, if_alone):
                with if_merged:
                    belief = load(now[slot])
                    own = accumulate(NOTHING, belief[0] / pair[0], before_merge(of_pair, belief, pair))
                    store(derivatives[slot], own)
                with if_alone:
                    innovation = without_break(predicted(load(now[slot]), psi, slow), value, z)
                    store(derivatives[slot], _month_back(load(derivatives[slot]), innovation, z, psi, out))
            belief = load(now[slot])
            share = before_merge(of_whole, belief, whole)
            store(derivatives[slot], accumulate(load(derivatives[slot]), belief[0] * (1 / whole[0]), share))
        for field in range(3):
            out[field] /= out[_TOTAL]
        for part in loop(0, work.posterior.shape[0]):
            work.posterior[part].scatter(rows, t, out[part])


def _month_back(derivative: Belief, innovation: Innovation, z: Vector, psi: Number, out: Array) -> Belief:
    """The derivative by a hypothesis as it entered the month. Its part of the score is added to `out`."""
    out[_SCORE] += value_score(derivative, innovation)
    return decayed(before_update(derivative, innovation, z), psi)
