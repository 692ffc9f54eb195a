"""What a pass does station by station: the fit of each against its neighbours, and the move of its series."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from homog.blocks import Large, map_blocks
from homog.network.detection.documented import campaign_level
from homog.network.detection.fit import Cells, Likelihood, by_month, cells_of, fit_stations
from homog.network.detection.prior import Tallies, tally
from homog.network.neighbourhoods import map_state
from homog.network.references.departures import compare, normals_correction
from homog.network.state import Block, Prior, State, by_calendar_month, ratio, sums_over
from homog.network.terms import CYCLE, LEVEL, annual_cycle, in_cells, in_cells_with_gaps, in_months

_BINARY_DIGITS = 9  # below the noise's first


class Pass(NamedTuple):
    """Each station's fit against its neighbours as they stood."""

    level: Large
    cycle: Large
    step_square: Large
    cycle_step_square: Large
    normals: np.ndarray
    cells: Cells
    cycle_cells: Cells
    tallies: Tallies
    likelihood: Likelihood
    series: np.ndarray  # what was fitted; this and the rest are on (station, cell, term)
    errors: np.ndarray  # as they stood, without what documented campaigns explain
    change: np.ndarray  # of the errors
    pull: np.ndarray  # T times what the fit leaves of the departures

    def is_finite(self) -> bool:
        parts = self.likelihood.log, *self.cells, *self.cycle_cells, self.change, self.pull
        return all(np.isfinite(part).all() for part in parts)


class _Series(NamedTuple):
    adjusted: Large
    level: Large
    cycle: Large


def fit_each(state: State, prior: Prior) -> Pass:
    return map_state(partial(_fit, prior=prior), state)


def log_likelihood(state: State, prior: Prior) -> float:
    """The sum of the stations' log Z."""
    return float(map_state(partial(_log_likelihoods, prior=prior), state).sum())


def moved(state: State, fits: Pass, move: np.ndarray, offset: np.ndarray, damping: float) -> State:
    """Each station goes toward its own fit, and the rest of `move` goes to the months in which it may have stepped."""
    stride = 1 / (1 + damping)
    beyond = (move - stride * fits.change) * state.stations.tested[:, None, None]
    normals = stride * fits.normals
    now = _Series(state.adjusted, state.level, state.cycle)
    fitted = fits.level, fits.cycle, fits.step_square, fits.cycle_step_square
    series = map_blocks(partial(_move, stride), now, fitted, beyond, normals, state.stations.frozen)
    return replace(state, offset=offset, normals=state.normals + normals[:, 0], **series._asdict())


def with_more_level(state: State, level: np.ndarray) -> State:
    """`level` is on (station, time)."""
    return replace(state, **map_blocks(_add_level, _Series(state.adjusted, state.level, state.cycle), level)._asdict())


def rounded(state: State) -> State:
    """With the errors to the digits that a Fit keeps. Further ones would only fill the file."""
    digit = np.exp2(np.floor(np.log2(state.noise.unit[:, None])) - _BINARY_DIGITS, dtype=np.float32)
    now = _Series(state.adjusted, state.level, state.cycle)
    return replace(state, **map_blocks(_round, now, digit, state.stations.frozen)._asdict())


def _round(now: _Series, digit: np.ndarray, frozen: np.ndarray) -> _Series:
    level, cycle = (np.where(frozen[:, None], term, np.rint(term / digit) * digit) for term in (now.level, now.cycle))
    return _Series(now.adjusted + (now.level - level) + (now.cycle - cycle), level, cycle)


def _move(
    stride: float, now: _Series, fitted: tuple, beyond: np.ndarray, normals: np.ndarray, frozen: np.ndarray
) -> _Series:
    level, cycle, step_square, cycle_step_square = fitted
    of_level = stride * (level - now.level) + by_month(beyond[..., LEVEL], step_square)[0]
    of_cycle = stride * (cycle - now.cycle) + annual_cycle(*by_month(beyond[..., CYCLE], cycle_step_square))
    of_level[frozen] = of_cycle[frozen] = 0
    adjusted = now.adjusted - of_level - of_cycle
    by_calendar_month(adjusted)[:] -= normals
    return _Series(adjusted, now.level + of_level, now.cycle + of_cycle)


def _add_level(now: _Series, level: np.ndarray) -> _Series:
    return _Series(now.adjusted - level, now.level + level, now.cycle)


def _log_likelihoods(block: Block, prior: Prior) -> np.ndarray:
    return fit_stations(block.own, compare(block).departure, prior, block.own.model.hypotheses).likelihood.log


def _fit(block: Block, prior: Prior) -> Pass:
    own = block.own
    comparison = compare(block)
    fit = fit_stations(own, comparison.departure, prior, own.model.hypotheses)
    found = fit.posterior
    cycle = fit.cycle
    errors = own.level + own.cycle
    change = (found.level + cycle - errors) * ~own.stations.frozen[:, None]
    precision = own.noise.precision
    return Pass(
        level=found.level,
        cycle=cycle,
        step_square=found.step_square,
        cycle_step_square=found.cycle_step_square,
        normals=normals_correction(comparison.departure - change, precision),
        cells=cells_of(fit.information, found.step_square),
        cycle_cells=cells_of(fit.cycle_information, found.cycle_step_square),
        tallies=tally(own, fit, prior),
        likelihood=fit.likelihood,
        series=in_cells_with_gaps(comparison.departure + errors, precision),
        errors=in_cells(errors - campaign_level(own, prior)),
        change=_change_in_cells(change, precision),
        pull=np.stack([sums_over(score) for score in fit.scores], axis=-1),
    )


def _change_in_cells(change: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """What holds for the whole record is set apart. Seen through gaps, it would seem to vary and never to settle."""
    weight = precision + np.float32(1e-6) * precision.max(1, keepdims=True)
    of_cells = sums_over(weight)[:, None]
    steady = ratio(of_cells, of_cells.sum(2, keepdims=True)) @ in_cells(change)
    return steady + in_cells_with_gaps(change - np.tile(in_months(steady), of_cells.shape[2]), weight)
