"""Fit each station of a block against its reference as that now stands."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.disk import Large
from homog.network.detection.cuts import Dynamics, Evidence, Posterior, weigh_cuts
from homog.network.model import CELL
from homog.network.noise.estimate import prewhitened
from homog.network.state import Mark, Prior, State, ratio, sums_over

CERTAIN = 1e12  # the odds of a break that an analyst has forced
_LATE = np.arange(CELL, dtype=np.float32) / CELL  # how much of its cell has passed before a month


class Fit(NamedTuple):
    """On (station, time), in the variable's units."""

    posterior: Posterior  # with the prior's mean put back into `step` and `step_square`
    open: np.ndarray  # the months in which a break may lie
    information: np.ndarray  # each month's on the level, under the fast noise
    cycle_information: np.ndarray  # and on the cosine or the sine

    @property
    def cycle(self) -> np.ndarray:
        return annual_cycle(self.posterior.cosine, self.posterior.sine)


class Cells(NamedTuple):
    """A normal model of each station with the posterior's mean square steps, on (station, cell)."""

    information: Large
    step_variance: Large  # q: of the level's change from the cell before


def harmonics(months: int) -> np.ndarray:
    """The cosine and the sine of the year."""
    angle = 2 * np.pi * np.arange(12) / 12
    return np.tile(np.array([np.cos(angle), np.sin(angle)], np.float32), months // 12)


def annual_cycle(cosine: np.ndarray, sine: np.ndarray) -> np.ndarray:
    basis = harmonics(cosine.shape[-1])
    return cosine * basis[0] + sine * basis[1]


def fit_stations(own: State, departure: np.ndarray, prior: Prior, hypotheses: int) -> Fit:
    noise, months = own.noise, departure.shape[1]
    compared, unit = (noise.precision > 0) & own.stations.tested[:, None], noise.unit[:, None].astype(np.float32)
    before = np.cumsum(compared, axis=1, dtype=np.int16) - compared
    started = before >= np.where(own.mark & int(Mark.FORCED), 1, own.model.first_segment)
    is_open = started & np.logical_or.accumulate(compared[:, ::-1], axis=1)[:, ::-1]
    rate, mean = _monthly_prior(prior, months)
    rate = rate * own.model.repeats * (np.arange(months) % own.model.repeats == 0)  # no break within one value
    odds = _odds(own.mark, rate, prior.documented) * is_open

    series = departure + own.level + own.cycle
    centre = ratio((series * noise.precision).sum(1, keepdims=True), noise.precision.sum(1, keepdims=True))
    basis = [unit * np.ones(months, np.float32), *(unit * harmonic for harmonic in harmonics(months))]
    regressors = [prewhitened(term, noise) for term in basis]
    # Prewhitening takes away phi times the month before, which a step in this month has not touched.
    follows, scale = np.roll(compared, 1, axis=1), np.sqrt(noise.precision / noise.sigma2[:, None], dtype=np.float32)
    spikes = [np.where(follows, term * scale, white) for term, white in zip(basis, regressors, strict=True)]
    value = prewhitened(series - centre, noise)
    if noise.phi.shape[1] > 1:  # the filter follows a step through the first lag; the last pass's level gives the rest
        step = np.diff(own.level, prepend=own.level[:, :1])
        value -= prewhitened(own.level, noise) - (regressors[0] * (own.level - step) + spikes[0] * step) / unit
    evidence = Evidence._make([value, *regressors, *spikes, odds, mean / unit])
    steps = (prior.spread / unit) ** 2, (prior.cycle_spread / unit) ** 2
    dynamics = Dynamics(*np.broadcast_arrays(np.exp(-1 / own.model.slow_months), prior.slow, *steps))
    found = weigh_cuts(evidence, dynamics, hypotheses, own.model.oldest_hypothesis)

    size, chance = unit * own.stations.tested[:, None], found.probability * is_open
    step = found.step * size
    posterior = Posterior(
        level=found.level * size + centre * own.stations.tested[:, None],
        cosine=found.cosine * size,
        sine=found.sine * size,
        probability=chance,
        step=step + mean * chance,
        cosine_step=found.cosine_step * size,
        sine_step=found.sine_step * size,
        step_square=found.step_square * size**2 + mean * (2 * step + mean * chance),
        cycle_step_square=found.cycle_step_square * size**2,
    )
    on_level, on_cosine, on_sine = ((regressor / unit) ** 2 for regressor in regressors)
    return Fit(posterior, is_open, on_level, (on_cosine + on_sine) / 2)


def cells_of(information: np.ndarray, step_square: np.ndarray) -> Cells:
    """A step within a cell moves that cell's mean in part, and the next one's by the rest."""
    late = np.resize(_LATE, step_square.shape[1])
    square = np.maximum(step_square, 0)
    return Cells(sums_over(information), sums_over(square * (1 - late)) + np.roll(sums_over(square * late), 1, axis=1))


def by_month(levels: np.ndarray, step_square: np.ndarray) -> np.ndarray:
    """Levels of cells as levels of months: each change goes to the months that gave it its variance in `cells_of`.

    At the cells' edges it would be a step that all stations share, which no comparison could take out again.
    """
    square = (np.maximum(step_square, 0) + np.float32(1e-12)).reshape(*levels.shape, CELL)
    late = square * _LATE
    early = square - late
    variance = early.sum(2)
    variance[:, 1:] += late.sum(2)[:, :-1]
    gain = (np.diff(levels, prepend=levels[:, :1]) / variance)[..., None]
    steps = early * gain + late * np.concatenate([gain[:, 1:], gain[:, -1:]], axis=1)
    return levels[:, :1] + np.cumsum(steps.reshape(step_square.shape), axis=1)


def _monthly_prior(prior: Prior, months: int) -> np.ndarray:
    """The rate and the mean of breaks."""
    by_year = np.full((months // 12, 2), [prior.rate, prior.mean]).T if prior.campaigns is None else prior.campaigns
    return np.repeat(by_year.astype(np.float32), 12, axis=1)


def _odds(mark: np.ndarray, rate: np.ndarray, documented: float) -> np.ndarray:
    odds = rate + np.float32(documented / (1 - documented)) * (mark & int(Mark.DOCUMENTED) != 0)
    odds[mark & int(Mark.BARRED) != 0] = 0
    odds[mark & int(Mark.FORCED) != 0] = CERTAIN
    return odds
