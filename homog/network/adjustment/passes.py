"""One pass: fit every station against its neighbours, then move all levels together."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from homog.disk import Large
from homog.network.adjustment.joint import JointFit
from homog.network.adjustment.smoother import Smoother
from homog.network.detection.fit import Cells, by_month, cells_of, fit_stations
from homog.network.detection.prior import Tallies, tally
from homog.network.execution.blocks import Scheduler
from homog.network.model import CELL
from homog.network.references.departures import compare, normals_correction
from homog.network.references.sums import WeightedSum
from homog.network.state import Block, Prior, State, by_calendar_month, ratio, sums_over


class Pass(NamedTuple):
    """What the stations ask for, each against its neighbours as they stood."""

    level: Large
    cycle: Large
    step_square: Large
    normals: np.ndarray
    cells: Cells
    tallies: Tallies
    worth: Large  # this and the rest are on (station, cell)
    anomaly: Large  # adjusted as it stood, with the reference in its gaps
    old_level: Large
    change: Large  # of level and cycle together, which a station with one season alone cannot tell apart


class Moved(NamedTuple):
    state: State
    joint: JointFit
    distance: float  # root mean square of the median station's move, its mean aside


class _Series(NamedTuple):
    adjusted: Large
    level: Large
    cycle: Large


def fit_each(state: State, prior: Prior, scheduler: Scheduler) -> Pass:
    return scheduler.map(partial(_fit, prior=prior), state)


def fit_together(
    state: State, prior: Prior, asked: Pass, climate_map: WeightedSum, stride: float, scheduler: Scheduler
) -> Moved:
    """Take this share of Newton's step."""
    level, change = asked.old_level[:, :, None], asked.change[:, :, None]
    neighbours = WeightedSum(state.neighbours.position, state.neighbours.weight, scheduler)
    joint = JointFit(
        state, prior, Smoother(state, asked.cells, prior.slow), neighbours, climate_map, asked.worth[:], level
    )
    offset = joint.offset(asked.anomaly[:, :, None], level)
    change = change - joint.smoother(offset - state.offset[..., None])
    move, weight = joint.solve(change, state.model.newton), joint.smoother.information[..., None]
    offset -= joint.response(move) - joint.reference(move)
    move -= np.float32(ratio((move * weight).sum(dtype=float), weight.sum(dtype=float)))  # a move by all is no move
    own = move - ratio((move * weight).sum(1, keepdims=True), weight.sum(1, keepdims=True))
    squares, seen = ratio((own**2 * weight).sum(1), weight.sum(1)), weight.any(1)
    distance = float(np.sqrt(np.median(squares[seen]))) if seen.any() else 0.0

    beyond = (move[..., 0] - asked.change[:]) * state.stations.tested[:, None]

    def moved(rows: slice) -> _Series:
        level, cycle = state.level[rows], state.cycle[rows]
        of_level = stride * (asked.level[rows] + by_month(beyond[rows], asked.step_square[rows]) - level)
        of_cycle = stride * (asked.cycle[rows] - cycle)
        adjusted = state.adjusted[rows] - of_level - of_cycle
        by_calendar_month(adjusted)[:] -= asked.normals[rows]
        return _Series(adjusted, level + of_level, cycle + of_cycle)

    series = scheduler.over_rows(moved, state.adjusted.shape)
    offset = state.offset + stride * (offset[..., 0] - state.offset)
    return Moved(replace(state, offset=offset, **series._asdict()), joint, distance)


def _fit(block: Block, prior: Prior) -> Pass:
    own, (departure, reference, support, worth) = block.own, compare(block)
    fit = fit_stations(own, departure, prior, own.model.hypotheses)
    level, cycle, weight = fit.posterior.level, fit.cycle, own.noise.precision
    cell_worth = sums_over(worth)
    change, cell_weight = (level - own.level) + (cycle - own.cycle), sums_over(weight)
    mean_departure = ratio(sums_over(weight * departure), cell_weight) + own.offset
    return Pass(
        level=level,
        cycle=cycle,
        step_square=fit.posterior.step_square,
        normals=normals_correction(departure - change, weight),
        cells=cells_of(fit.information, fit.posterior.step_square),
        tallies=tally(own, fit, prior),
        worth=cell_worth,
        anomaly=ratio(sums_over(support * reference), sums_over(support))
        + ratio(cell_worth, cell_worth.max(1, keepdims=True)) * mean_departure,
        old_level=sums_over(own.level) / CELL,
        change=np.where(cell_weight > 0, ratio(sums_over(weight * change), cell_weight), sums_over(change) / CELL),
    )
