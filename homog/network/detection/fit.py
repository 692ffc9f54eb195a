"""Fit each station of a block against its reference as that now stands."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.disk import Large
from homog.network.detection.cuts import Dynamics, Evidence, Posterior, weigh_cuts
from homog.network.model import CELL
from homog.network.noise.whitening import Whitening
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
    noise, months, tested = own.noise, departure.shape[1], own.stations.tested[:, None]
    whitened, unit = Whitening(noise), noise.unit[:, None].astype(np.float32)
    is_open = _open_months(whitened.compared & tested, own)
    rate, mean = _monthly_prior(prior, months)
    rate = rate * own.model.repeats * (np.arange(months) % own.model.repeats == 0)  # no break within one value
    odds = _odds(own.mark, rate, prior.documented) * is_open

    series = departure + own.level + own.cycle
    centre = ratio((series * noise.precision).sum(1, keepdims=True), noise.precision.sum(1, keepdims=True))
    regressors, spikes = zip(*(whitened.with_spike(unit * term) for term in (1, *harmonics(months))), strict=True)
    value = whitened(series - centre)
    if noise.phi.shape[1] > 1:  # the filter follows a step through the first lag; the last pass's level gives the rest
        step = np.diff(own.level, prepend=own.level[:, :1])
        value -= whitened(own.level) - (regressors[0] * (own.level - step) + spikes[0] * step) / unit
    evidence = Evidence._make([value, *regressors, *spikes, odds, mean / unit])
    steps = (prior.spread / unit) ** 2, (prior.cycle_spread / unit) ** 2
    dynamics = Dynamics(*np.broadcast_arrays(np.exp(-1 / own.model.slow_months), prior.slow, *steps))
    found = weigh_cuts(evidence, dynamics, hypotheses, own.model.oldest_hypothesis)

    size = unit * tested
    for field, factor in zip(found, (size, size, size, is_open, size, size, size, size**2, size**2), strict=True):
        field *= factor
    expected = mean * found.probability
    found.level[:] += centre * tested
    found.step_square[:] += mean * (2 * found.step + expected)
    found.step[:] += expected
    on_level, on_cosine, on_sine = (regressor * regressor for regressor in regressors)
    return Fit(found, is_open, on_level * unit**-2, (on_cosine + on_sine) * (unit**-2 / 2))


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


def by_month(levels: np.ndarray, step_square: np.ndarray) -> np.ndarray:
    """Levels of cells as levels of months: each change goes to the months that gave it its variance in `cells_of`.

    At the cells' edges it would be a step that all stations share, which no comparison could take out again.
    """
    square = (np.maximum(step_square, 0) + np.float32(1e-12)).reshape(*levels.shape, CELL)
    variance = np.einsum("sct,t->sc", square, 1 - _LATE)
    variance[:, 1:] += np.einsum("sct,t->sc", square, _LATE)[:, :-1]
    gain = (np.diff(levels, prepend=levels[:, :1]) / variance).astype(np.float32)
    early, late = (np.repeat(x, CELL, axis=1) for x in (gain, np.concatenate([gain[:, 1:], gain[:, -1:]], axis=1)))
    share = np.resize(_LATE, step_square.shape[1])
    steps = square.reshape(step_square.shape) * (early * (1 - share) + late * share)
    return levels[:, :1] + np.cumsum(steps, axis=1)


def _monthly_prior(prior: Prior, months: int) -> np.ndarray:
    """The rate and the mean of breaks."""
    by_year = np.full((months // 12, 2), [prior.rate, prior.mean]).T if prior.campaigns is None else prior.campaigns
    return np.repeat(by_year.astype(np.float32), 12, axis=1)


def _odds(mark: np.ndarray, rate: np.ndarray, documented: float) -> np.ndarray:
    odds = rate + np.float32(documented / (1 - documented)) * (mark & int(Mark.DOCUMENTED) != 0)
    odds[mark & int(Mark.BARRED) != 0] = 0
    odds[mark & int(Mark.FORCED) != 0] = CERTAIN
    return odds
