"""Fit each station of a block against its reference as that now stands."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.blocks import Large
from homog.network.detection.cuts import Dynamics, Evidence, Posterior, weigh_cuts
from homog.network.detection.documented import step_prior
from homog.network.model import CELL
from homog.network.noise.whitening import Whitening
from homog.network.state import Mark, Prior, State, ratio, slow_share, sums_over
from homog.network.terms import annual_cycle, harmonics

CERTAIN = 1e12  # the odds of a break that an analyst has forced
_LATE = np.arange(CELL, dtype=np.float32) / CELL  # how much of its cell has passed before a month

_RUNNING_SUMS = np.triu(np.ones((CELL, CELL), np.float32))


class Likelihood(NamedTuple):
    """Z: of each station's series, summed over all cuts."""

    log: np.ndarray  # but for a constant
    white: Large  # the prewhitened series
    score: Large  # -d log Z / d white


class StationFit(NamedTuple):
    """On (station, time), in the variable's units."""

    posterior: Posterior  # with the prior's mean put back into `step` and `step_square`
    open: np.ndarray  # the months in which a break may lie
    information: np.ndarray  # each month's on the level, under the fast noise
    cycle_information: np.ndarray  # and on the cosine or the sine
    likelihood: Likelihood
    scores: np.ndarray  # (term, station, time): d log Z / d the term in that month

    @property
    def cycle(self) -> np.ndarray:
        return annual_cycle(self.posterior.cosine, self.posterior.sine)


class Cells(NamedTuple):
    """A normal model of each station with the posterior's mean square steps, on (station, cell)."""

    information: np.ndarray
    step_variance: np.ndarray  # q: of the level's change from the cell before


def fit_stations(own: State, departure: np.ndarray, prior: Prior, hypotheses: int) -> StationFit:
    noise, months, tested = own.noise, departure.shape[1], own.stations.tested[:, None]
    whitened, unit = Whitening(noise), noise.unit[:, None].astype(np.float32)
    is_open = _open_months(whitened.compared & tested, own)
    odds, mean, spread = _monthly_prior(own, prior)
    odds *= is_open

    series = departure + own.level + own.cycle
    centre = ratio((series * noise.precision).sum(1, keepdims=True), noise.precision.sum(1, keepdims=True))
    regressors, spikes = zip(*(whitened.with_spike(unit * term) for term in (1, *harmonics(months))), strict=True)
    value = whitened(series - centre)
    if noise.phi.shape[1] > 1:  # the filter follows a step through the first lag; the last pass's level gives the rest
        step = np.diff(own.level, prepend=own.level[:, :1])
        value -= whitened(own.level) - (regressors[0] * (own.level - step) + spikes[0] * step) / unit
    variances = (spread / unit) ** 2, _cycle_step_variance(own, prior) / unit**2
    evidence = Evidence._make([value, *regressors, *spikes, odds, mean / unit, *variances])
    psi = np.exp(-1 / own.model.slow_months)
    dynamics = Dynamics(*np.broadcast_arrays(psi, slow_share(own, prior)))
    found = weigh_cuts(evidence, dynamics, hypotheses, own.model.oldest_hypothesis)

    size = unit * tested
    for field, factor in zip(found, (size, size, size, is_open, size, size, size, size**2, size**2), strict=False):
        field *= factor
    expected = mean * found.probability
    found.level[:] += centre * tested
    found.step_square[:] += mean * (2 * found.step + expected)
    found.step[:] += expected
    on_level, on_cosine, on_sine = (regressor * regressor for regressor in regressors)
    likelihood = Likelihood(found.log_density.sum(1, dtype=float) * tested[:, 0], value, found.score * tested)
    scores = np.array(regressors)
    scores *= found.score / unit
    return StationFit(found, is_open, on_level * unit**-2, (on_cosine + on_sine) * (unit**-2 / 2), likelihood, scores)


def _open_months(compared: np.ndarray, own: State) -> np.ndarray:
    """From the end of the shortest first segment, which is one month if an analyst says so, to the record's end."""
    axis, rest, rows = np.arange(compared.shape[1], dtype=np.int32), compared.copy(), np.arange(len(compared))
    firsts = np.empty((own.model.first_segment, len(compared), 1), np.int32)
    for first in firsts:
        first[:, 0] = np.where(rest.any(1), rest.argmax(1), len(axis))
        rest[rows, first[:, 0] % len(axis)] = False
    started = (axis > firsts[-1]) | (axis > firsts[0]) & (own.mark & int(Mark.FORCED) != 0)
    return started & (axis <= axis[-1 - compared[:, ::-1].argmax(1), None])


def cells_of(information: np.ndarray, step_square: np.ndarray) -> Cells:
    """A step within a cell moves that cell's mean in part, and the next one's by the rest."""
    late = np.resize(_LATE, step_square.shape[1])
    square = np.maximum(step_square, 0)
    return Cells(sums_over(information), sums_over(square * (1 - late)) + np.roll(sums_over(square * late), 1, axis=1))


def by_month(terms: np.ndarray, step_square: np.ndarray) -> np.ndarray:
    """From (station, cell, term) to (term, station, time): a change goes to the months that gave it its variance.

    At the cells' edges it would be a step that all stations share, which no comparison could take out again.
    """
    square = np.maximum(step_square, 0) + np.float32(1e-12)
    square = square.reshape(len(terms), -1, CELL)
    variance = square @ (1 - _LATE)
    variance[:, 1:] += (square @ _LATE)[:, :-1]
    terms = np.moveaxis(terms, 2, 0)
    gain = np.diff(terms, prepend=terms[..., :1]) / variance
    next_gain = np.concatenate([gain[..., 1:], gain[..., -1:]], axis=2)
    steps = square * (np.stack([gain, next_gain], axis=-1) @ np.array([1 - _LATE, _LATE]))
    within = steps @ _RUNNING_SUMS  # many times faster than `cumsum`
    within += (terms[..., :1] + np.cumsum(within[..., -1], axis=2) - within[..., -1])[..., None]
    return within.reshape(len(terms), *step_square.shape)


def _cycle_step_variance(own: State, prior: Prior) -> np.ndarray:
    """The prior widens for a wild change of the cycle, which would otherwise take several breaks."""
    to_hold_it = own.noise.cycle_change - np.float32(own.model.wild_cycle * prior.cycle_spread)
    return np.repeat(np.maximum(to_hold_it, np.float32(prior.cycle_spread)) ** 2, 12, axis=1)


def _monthly_prior(own: State, prior: Prior) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The odds of a break, and the mean and the standard deviation of its step, on (station, time) or (time,)."""
    months = own.mark.shape[1]
    by_year = np.full((months // 12, 2), [prior.rate, prior.mean]).T if prior.campaigns is None else prior.campaigns
    rate, mean = np.repeat(by_year.astype(np.float32), 12, axis=1)
    rate = rate * own.model.repeats * (np.arange(months) % own.model.repeats == 0)  # no break within one value
    odds = np.tile(rate, (len(own.mark), 1))
    spread = np.full(months, prior.spread, np.float32)
    if (documented := own.mark & int(Mark.DOCUMENTED) != 0).any():
        chance, their_mean, variance = np.repeat(np.array(step_prior(prior, months // 12), np.float32), 12, axis=1)
        odds += chance / (1 - chance) * documented
        mean = np.where(documented, their_mean, mean)
        spread = np.where(documented, np.sqrt(variance), spread)
    odds[own.mark & int(Mark.BARRED) != 0] = 0
    odds[own.mark & int(Mark.FORCED) != 0] = CERTAIN
    return odds, mean, spread
