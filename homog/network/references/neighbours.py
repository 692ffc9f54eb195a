"""Choose each station's neighbours: by distance, then by the correlation of first differences.

A decade at a time, so that short records near a long one cannot crowd out the few that cover its early years.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from homog.blocks import map_blocks
from homog.geometry import great_circle_km
from homog.network.compiled import kernel
from homog.network.model import DECADE
from homog.network.neighbourhoods import map_state
from homog.network.references.departures import comparable
from homog.network.references.kriging import kriging_weights
from homog.network.references.mutual import Choice, made_mutual
from homog.network.state import Block, State, by_calendar_month, offered, ratio
from homog.schema import Status


class _Changes(NamedTuple):
    """First differences on (station, time)."""

    value: np.ndarray  # zero where there is none
    seen: np.ndarray
    span: np.ndarray  # (station, 2): of those that are seen


class _Presence(NamedTuple):
    """Shares of each decade, on (station, decade)."""

    reported: np.ndarray
    offered: np.ndarray  # to the other stations


class _Chosen(NamedTuple):
    choice: Choice
    months_compared: np.ndarray
    most_neighbours: np.ndarray  # in any decade


def choose_neighbours(state: State, banned: np.ndarray) -> State:
    """Give each usable station its neighbours, and set aside those with too few. Of the frozen, neighbours stay."""
    present = map_blocks(_presence, state.adjusted, state.mark)
    # A station with too few neighbours keeps its breaks, so those who chose it must choose again.
    while (state.stations.status == Status.ADJUSTED).any():  # each turn sets at least one aside
        rows, near = _with_candidates(state, present, banned)
        choice, months, most = map_state(_choose, near)
        lonely = near.stations.tested & (months < state.method.min_months)
        # Fewer than three stations cannot show a grid's own steps, and it is taken at its word.
        lonely |= near.stations.tested & near.stations.gridded & (most < 3)
        if not lonely.any():
            candidates = near.neighbours.position
            neighbours = made_mutual(candidates, choice, near.stations.point, state.method.neighbours)
            return _without_bystanders(replace(near, neighbours=neighbours))
        state = _set_aside(state, rows[lonely])
    return _without_bystanders(state)


def _set_aside(state: State, lonely: np.ndarray) -> State:
    status, serves = state.stations.status.copy(), state.stations.serves.copy()
    serves[lonely] = state.stations.gridded[lonely]
    status[lonely] = np.where(serves[lonely], Status.REFERENCE_ONLY, Status.TOO_FEW_NEIGHBOURS)
    return replace(state, stations=state.stations._replace(status=status, serves=serves))


def _with_candidates(state: State, present: _Presence, banned: np.ndarray) -> tuple[np.ndarray, State]:
    """The stations that the choice depends on, and their state with the candidates in place of neighbours.

    A tie has two ends, so the frozen candidates of the other stations choose too.
    """
    choosing = ~state.stations.frozen
    candidates = _nearest(state, choosing, present, banned)
    if not choosing.all():
        choosing[candidates[candidates >= 0]] = True
        candidates = _nearest(state, choosing, present, banned)
    state = replace(state, neighbours=state.neighbours._replace(position=candidates))
    if choosing.all():
        return np.flatnonzero(choosing), state
    rows = np.union1d(np.flatnonzero(choosing), candidates[candidates >= 0])
    return rows, state.among(rows)


def _without_bystanders(state: State) -> State:
    """A frozen station needs no neighbours, and is needed only as one."""
    frozen = state.stations.frozen
    if frozen.all() or not frozen.any():
        return state
    position = np.where(frozen[:, None, None], -1, state.neighbours.position)
    neighbours = state.neighbours._replace(position=position, weight=state.neighbours.weight * (position >= 0))
    return replace(state, neighbours=neighbours).among(np.union1d(np.flatnonzero(~frozen), position[position >= 0]))


def _presence(adjusted: np.ndarray, mark: np.ndarray) -> _Presence:
    both = adjusted, offered(adjusted, mark)
    return _Presence(*(np.isfinite(one).reshape(len(one), -1, DECADE).mean(2) for one in both))


def _nearest(state: State, choosing: np.ndarray, present: _Presence, banned: np.ndarray) -> np.ndarray:
    """For each of these stations and each decade, the nearest others that report in a good part of it."""
    from scipy.spatial import KDTree

    points, serves, gridded = state.stations.point, state.stations.serves, state.stations.gridded
    count = state.model.candidates * state.method.neighbours + 1
    candidates = np.full((*present.reported.shape, count), -1, np.int32)
    for decade in range(candidates.shape[1]):
        share = present.offered[:, decade] * (serves & ~gridded)
        pool = np.flatnonzero((share > 0) & (share >= state.model.least_presence * share.max()))
        rows = np.flatnonzero(choosing & serves & (present.reported[:, decade] > 0))
        if len(pool):
            chord, nearest = KDTree(points[pool]).query(points[rows], count)
            nearest = np.r_[pool, -1][nearest]
            fit = (great_circle_km(chord) <= state.method.max_distance_km) & (nearest != rows[:, None])
            candidates[rows, decade] = np.where(fit, nearest, -1)
    # A grid's series share their errors, so a station gets only the nearest, and they get only stations.
    if len(cells := np.flatnonzero(serves & gridded)):
        chord, nearest = KDTree(points[cells]).query(points)
        fit = choosing & serves & ~gridded & (great_circle_km(chord) <= state.method.max_distance_km)
        candidates[fit, :, -1] = np.where(present.reported[cells[nearest]] > 0, cells[nearest, None], -1)[fit]
    for row, neighbour in banned:
        candidates[row][candidates[row] == neighbour] = -1
    return candidates


def _choose(block: Block) -> _Chosen:
    method, model = block.own.method, block.own.model
    changes, local = _changes(block), block.local(block.own.neighbours.position)
    least = method.min_months // 2  # gaps cost two first differences each, so half the months are asked for
    overlap, correlation, apart = _pairs(changes, _own_rows(block)[:, None, None], local)
    fit = (overlap >= least) & (max(method.min_correlation, 0) <= correlation) & (correlation < model.copy_correlation)
    farther_first = np.where(fit, -correlation, 1)[..., ::-1]  # of two that are as good, the farther wins
    best = local.shape[2] - 1 - np.argsort(farther_first, kind="stable")[..., : method.neighbours]
    chosen = np.take_along_axis(np.where(fit, local, -1), best, 2)

    covariance = _covariance(changes, chosen, np.take_along_axis(apart * fit, best, 2), least)
    weight, own = kriging_weights(covariance.reshape(-1, *covariance.shape[2:]), model)
    weight = weight.reshape(chosen.shape)
    variance = ((covariance @ weight[..., None])[..., 0] * weight).sum(2, keepdims=True)
    tie = np.zeros(local.shape, np.float32)
    np.put_along_axis(tie, best, ratio(weight, variance), 2)
    choice = Choice(tie, correlation * fit, apart * fit, own.reshape(chosen.shape[:2]))
    return _Chosen(choice, comparable(block, chosen).sum(1), (chosen >= 0).sum(2).max(1))


def _covariance(changes: _Changes, chosen: np.ndarray, apart: np.ndarray, least: int) -> np.ndarray:
    """Of a station's differences from each two of its neighbours, which are `apart` from it."""
    j, k = np.tril_indices(chosen.shape[2], -1)
    overlap, _, between = _pairs(changes, chosen[..., j], chosen[..., k])
    one, other = apart[..., j], apart[..., k]
    shared = (one + other - np.where(overlap >= least, between, np.maximum(one, other))) / 2
    covariance = apart[..., None] * np.eye(chosen.shape[2], dtype=np.float32)
    covariance[..., j, k] = covariance[..., k, j] = np.clip(shared, 0, 0.98 * np.sqrt(one) * np.sqrt(other))
    return covariance


def _own_rows(block: Block) -> np.ndarray:
    """In `_changes`. A station with copied months has a second row at the end, which holds those too."""
    rows, copying = np.arange(block.rows.start, block.rows.stop), block.own.stations.copying
    rows[copying] = len(block.position) + np.arange(copying.sum())
    return rows


def _changes(block: Block) -> _Changes:
    own, lag = block.own, block.own.model.repeats
    series = np.concatenate([block.adjusted, own.adjusted[own.stations.copying]])
    if own.multiplicative:
        wetness = np.concatenate([block.wetness, own.wetness[own.stations.copying]])
        series = _deseasoned(np.where(np.isfinite(series) | (wetness == 0), wetness, np.nan))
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
    place = np.zeros(size * size + 1, np.int32)  # the last stands for none
    place[keys] = 1
    pairs = np.r_[-1, np.flatnonzero(place[:-1])]
    place[pairs] = np.arange(len(pairs))
    sums = np.zeros((len(pairs), 4))
    _sum_pairs(*changes, pairs[1:] // size, pairs[1:] % size, sums[1:])
    count, xx, yy, apart = sums.T * sums[:, 1:3].all(1)
    fields = np.array([count, ratio(xx + yy - apart, 2 * np.sqrt(xx * yy)), ratio(apart, count)], np.float32)
    count, correlation, variance = fields.take(place[keys], axis=1)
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
