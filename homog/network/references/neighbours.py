"""Choose each station's neighbours: by distance, then by the correlation of first differences.

A decade at a time, so that short records near a long one cannot crowd out the few that cover its early years.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from homog.network.compiled import kernel
from homog.network.execution.blocks import Scheduler
from homog.network.geometry import great_circle_km
from homog.network.model import DECADE
from homog.network.references.departures import comparable
from homog.network.references.kriging import kriging_weights
from homog.network.state import Block, Neighbours, State, by_calendar_month, ratio
from homog.schema import Status


class _Changes(NamedTuple):
    """First differences on (station, time)."""

    value: np.ndarray  # zero where there is none
    seen: np.ndarray
    span: np.ndarray  # (station, 2): of those that are seen


class _Choice(NamedTuple):
    neighbours: Neighbours
    months_compared: np.ndarray
    most_neighbours: np.ndarray  # in any decade


def choose_neighbours(state: State, banned: np.ndarray, scheduler: Scheduler) -> State:
    """Give every usable station its neighbours, and set aside those with too few."""
    present = scheduler.over_rows(lambda rows: _presence(state.adjusted[rows]), state.adjusted.shape)
    # A station with too few neighbours keeps its breaks, so those who chose it must choose again.
    while state.stations.tested.any():
        state = replace(state, neighbours=state.neighbours._replace(candidates=_nearest(state, present, banned)))
        neighbours, months, most = scheduler.map(_choose, state, with_candidates=True)
        lonely = state.stations.tested & (months < state.method.min_months)
        # Fewer than three stations cannot show a grid's own steps, and it is taken at its word.
        lonely |= state.stations.tested & state.stations.gridded & (most < 3)
        if not lonely.any():
            return replace(state, neighbours=neighbours)
        status = np.where(lonely, np.int8(Status.TOO_FEW_NEIGHBOURS), state.stations.status)
        status[lonely & state.stations.gridded] = Status.REFERENCE_ONLY
        serves = state.stations.serves & (~lonely | state.stations.gridded)
        state = replace(state, stations=state.stations._replace(status=status, serves=serves))
    return state


def _presence(series: np.ndarray) -> np.ndarray:
    return np.isfinite(series).reshape(len(series), -1, DECADE).mean(2)


def _nearest(state: State, present: np.ndarray, banned: np.ndarray) -> np.ndarray:
    """For each station and decade, the nearest others that report in a good part of it."""
    from scipy.spatial import KDTree

    points, serves, gridded = state.stations.point, state.stations.serves, state.stations.gridded
    count = state.model.candidates * state.method.neighbours + 1
    candidates = np.full((*present.shape, count), -1, np.int32)
    for decade, share in enumerate(present.T):
        pool, rows = (
            np.flatnonzero(serves & ~gridded & (share >= state.model.least_presence)),
            np.flatnonzero(serves & (share > 0)),
        )
        if len(pool):
            chord, nearest = KDTree(points[pool]).query(points[rows], count)
            nearest = np.r_[pool, -1][nearest]
            fit = (great_circle_km(chord) <= state.method.max_distance_km) & (nearest != rows[:, None])
            candidates[rows, decade] = np.where(fit, nearest, -1)
    # A grid's series share their errors, so a station gets only the nearest, and they get only stations.
    if len(cells := np.flatnonzero(serves & gridded)):
        chord, nearest = KDTree(points[cells]).query(points)
        fit = serves & ~gridded & (great_circle_km(chord) <= state.method.max_distance_km)
        candidates[fit, :, -1] = np.where(present[cells[nearest]] > 0, cells[nearest, None], -1)[fit]
    for row, neighbour in banned:
        candidates[row][candidates[row] == neighbour] = -1
    return candidates


def _choose(block: Block) -> _Choice:
    method, model, candidates = block.own.method, block.own.model, block.own.neighbours.candidates
    changes, local = _changes(block), block.local(candidates)[..., ::-1]  # of two that are as good, the farther wins
    least = method.min_months // 2  # gaps cost two first differences each, so half the months are asked for
    overlap, correlation, apart = _pairs(changes, np.arange(block.rows.start, block.rows.stop)[:, None, None], local)
    fit = (overlap >= least) & (max(method.min_correlation, 0) <= correlation) & (correlation < model.copy_correlation)
    best = np.argsort(np.where(fit, -correlation, 1), kind="stable")[..., : method.neighbours]
    chosen = np.take_along_axis(np.where(fit, local, -1), best, 2)
    correlation, apart = (np.take_along_axis(field * fit, best, 2) for field in (correlation, apart))

    j, k = np.tril_indices(method.neighbours, -1)
    overlap, _, between = _pairs(changes, chosen[..., j], chosen[..., k])
    one, other = apart[..., j], apart[..., k]
    shared = (one + other - np.where(overlap >= least, between, np.maximum(one, other))) / 2
    covariance = apart[..., None] * np.eye(method.neighbours, dtype=np.float32)
    covariance[..., j, k] = covariance[..., k, j] = np.clip(shared, 0, 0.98 * np.sqrt(one) * np.sqrt(other))
    weight, own = kriging_weights(covariance.reshape(-1, *covariance.shape[2:]), model)
    position, shape = np.r_[block.position, -1][chosen].astype(np.int32), chosen.shape
    neighbours = Neighbours(position, weight.reshape(shape), correlation, apart, own.reshape(shape[:2]), candidates)
    return _Choice(neighbours, comparable(block, chosen).sum(1), (chosen >= 0).sum(2).max(1))


def _changes(block: Block) -> _Changes:
    series, lag = _deseasoned(block.wetness) if block.own.multiplicative else block.adjusted, block.own.model.repeats
    changes = series[:, lag:] - series[:, :-lag]
    seen = np.isfinite(changes)
    changes[~seen] = 0
    count = np.maximum(np.count_nonzero(seen, axis=1, keepdims=True), 1).astype(np.float32)
    for _ in range(2):  # twice, since a wild value inflates the first limit
        limit = 5 * np.abs(changes).sum(1, keepdims=True) / count
        np.clip(changes, -limit, limit, out=changes)
    return _Changes(changes, seen.astype(np.float32), np.c_[seen.argmax(1), seen.shape[1] - seen[:, ::-1].argmax(1)])


def _deseasoned(series: np.ndarray) -> np.ndarray:
    by_month = by_calendar_month(series)
    counts = np.isfinite(by_month).sum(1, keepdims=True, dtype=np.float32)
    return (by_month - np.nansum(by_month, axis=1, keepdims=True) / np.maximum(counts, 1)).reshape(series.shape)


def _pairs(changes: _Changes, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over two stations' overlap: its length, their changes' correlation, and the variance of their difference.

    All are zero where a row is -1. Most pairs return decade after decade, and each is measured once.
    """
    size = len(changes.value)
    keys = np.maximum(np.minimum(i, j) * size + np.maximum(i, j), -1)
    pairs = np.sort(keys, axis=None)
    pairs = np.r_[-1, pairs[np.diff(pairs, prepend=-1) > 0]]
    sums = np.zeros((len(pairs), 4))
    _sum_pairs(*changes, pairs[1:] // size, pairs[1:] % size, sums[1:])
    count, xx, yy, apart = sums.T * sums[:, 1:3].all(1)
    fields = np.array([count, ratio(xx + yy - apart, 2 * np.sqrt(xx * yy)), ratio(apart, count)], np.float32)
    count, correlation, variance = fields.take(np.searchsorted(pairs, keys), axis=1)
    return count, correlation, variance


@kernel
def _sum_pairs(
    value: np.ndarray, seen: np.ndarray, span: np.ndarray, first: np.ndarray, second: np.ndarray, sums: np.ndarray
) -> None:
    for pair in range(len(sums)):
        i, j = first[pair], second[pair]
        count = xx = yy = apart = np.float32(0)
        # Unsigned indices spare the test for negative ones, which would keep the loop from vectorizing.
        for t in range(np.uint64(max(span[i, 0], span[j, 0])), np.uint64(min(span[i, 1], span[j, 1]))):
            a, b = value[i, t] * seen[j, t], value[j, t] * seen[i, t]
            count += seen[i, t] * seen[j, t]
            xx += a * a
            yy += b * b
            apart += (a - b) * (a - b)
        sums[pair, 0], sums[pair, 1], sums[pair, 2], sums[pair, 3] = count, xx, yy, apart
