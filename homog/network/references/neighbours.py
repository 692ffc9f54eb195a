"""Choose each station's neighbours: by distance, then by the correlation of first differences.

A decade at a time, so that short records near a long one cannot crowd out the few that cover its early years.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from homog.network.compiled import kernel, leaf
from homog.network.execution.blocks import Scheduler
from homog.network.geometry import great_circle_km
from homog.network.model import DECADE
from homog.network.references.departures import comparable
from homog.network.references.kriging import kriging_weights
from homog.network.state import Block, Neighbours, State, by_calendar_month
from homog.schema import Status


class _Rules(NamedTuple):
    keep: int
    min_overlap: int
    min_correlation: float
    copy_correlation: float
    ridge: float
    plain_weight: float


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
    series = _deseasoned(block.wetness) if block.own.multiplicative else block.adjusted
    changes = series[:, model.repeats :] - series[:, : -model.repeats]
    seen = np.isfinite(changes).astype(np.float32)
    changes[seen == 0] = 0
    for _ in range(2):  # twice, since a wild value inflates the first limit
        limit = 5 * np.abs(changes).sum(1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1)
        np.clip(changes, -limit, limit, out=changes)
    spans = np.c_[seen.argmax(1), seen.shape[1] - seen[:, ::-1].argmax(1)]
    # Gaps cost two first differences each, so half the months are asked for.
    limits = method.neighbours, method.min_months // 2, float(method.min_correlation), model.copy_correlation
    rules = _Rules(*limits, model.kriging_ridge, model.plain_weight)
    own = np.arange(block.rows.start, block.rows.stop)
    chosen, correlation, weight, pair_variance, own_variance = _rank_and_weigh(
        changes, seen, spans, own, block.local(candidates), rules
    )
    position = np.r_[block.position, -1][chosen].astype(np.int32)
    neighbours = Neighbours(position, weight, correlation, pair_variance, own_variance, candidates)
    return _Choice(neighbours, comparable(block, chosen).sum(1), (chosen >= 0).sum(2).max(1))


def _deseasoned(series: np.ndarray) -> np.ndarray:
    by_month = by_calendar_month(series)
    counts = np.isfinite(by_month).sum(1, keepdims=True, dtype=np.float32)
    return (by_month - np.nansum(by_month, axis=1, keepdims=True) / np.maximum(counts, 1)).reshape(series.shape)


@leaf
def _pair(changes: np.ndarray, seen: np.ndarray, spans: np.ndarray, i: int, j: int) -> tuple:
    """Over two stations' overlap: its length, their changes' correlation, and the variance of their difference."""
    start, stop = max(spans[i, 0], spans[j, 0]), min(spans[i, 1], spans[j, 1])
    x, y, has_x, has_y = changes[i, start:stop], changes[j, start:stop], seen[i, start:stop], seen[j, start:stop]
    count = xx = yy = apart = np.float32(0)
    for t in range(len(x)):
        a, b = x[t] * has_y[t], y[t] * has_x[t]
        count += has_x[t] * has_y[t]
        xx += a * a
        yy += b * b
        apart += (a - b) * (a - b)
    if xx == 0 or yy == 0:
        return 0.0, 0.0, 0.0
    return float(count), (xx + yy - apart) / (2 * np.sqrt(float(xx) * yy)), float(apart) / count


@kernel
def _rank_and_weigh(
    changes: np.ndarray,
    seen: np.ndarray,
    spans: np.ndarray,
    own: np.ndarray,
    candidates: np.ndarray,
    rules: _Rules,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    (stations, decades, width), keep, min_overlap = candidates.shape, rules.keep, rules.min_overlap
    shape = (stations, decades, keep)
    neighbour, own_variance = np.full(shape, -1, np.int64), np.zeros(shape[:2], np.float32)
    correlation, weight = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    pair_variance = np.zeros(shape, np.float32)
    for row in range(stations):
        # Most candidates return decade after decade, so each gets a slot, and each pair of slots is measured once.
        slot, slots = np.full(len(changes), -1), 0
        closeness, apart = np.empty(decades * width), np.empty(decades * width)
        for j in candidates[row].ravel():
            if j >= 0 and slot[j] < 0:
                overlap, r, variance = _pair(changes, seen, spans, own[row], j)
                fit = overlap >= min_overlap and rules.min_correlation <= r < rules.copy_correlation
                slot[j], closeness[slots], apart[slots] = slots, r if fit else -1.0, variance
                slots += 1
        between = np.full((slots, slots), -1.0, np.float32)
        for decade in range(decades):
            count, chosen, left = 0, neighbour[row, decade], candidates[row, decade].copy()
            while count < keep:
                best = -1
                for k in range(width):
                    if left[k] >= 0 and closeness[slot[left[k]]] >= (0 if best < 0 else closeness[slot[left[best]]]):
                        best = k
                if best < 0:
                    break
                chosen[count], left[best] = left[best], -1
                count += 1
            if count == 0:
                continue
            covariance = np.empty((count, count))
            for a in range(count):
                j = slot[chosen[a]]
                covariance[a, a] = pair_variance[row, decade, a] = apart[j]
                correlation[row, decade, a] = closeness[j]
                for b in range(a):
                    k = slot[chosen[b]]
                    if between[j, k] < 0:
                        overlap, _, variance = _pair(changes, seen, spans, chosen[a], chosen[b])
                        between[j, k] = between[k, j] = variance if overlap >= min_overlap else max(apart[j], apart[k])
                    shared = (apart[j] + apart[k] - between[j, k]) / 2
                    covariance[a, b] = covariance[b, a] = min(max(shared, 0.0), 0.98 * np.sqrt(apart[j] * apart[k]))
            own_variance[row, decade] = kriging_weights(
                covariance, weight[row, decade], rules.ridge, rules.plain_weight
            )
    return neighbour, correlation, weight, pair_variance, own_variance
