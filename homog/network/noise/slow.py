"""The network's share of slow noise, from differences of annual means."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import gammainc

from homog import stats
from homog.network.neighbourhoods import map_state
from homog.network.noise.whitening import Whitening
from homog.network.references.departures import compare
from homog.network.state import Block, Mark, Prior, State, remoteness
from homog.stats.slow import annual_covariance, slow_sums, slow_variance

_ERRORS = np.linspace(0, 12, 241)  # the shares that are weighed, in standard errors from the least


def with_slow_noise(prior: Prior, state: State) -> Prior:
    """The slow variance is what the differences of annual means hold beyond the steps that went unseen.

    Those add lambda E[step**2; |step| < limit] to the level's variance each month. A lambda above the typical one does
    not count: slow noise that is taken for steps raises it, and would then be subtracted from itself.
    """
    noise, model, tested = state.noise, state.model, state.stations.tested
    long_run = (noise.sigma2 / (1 - noise.phi.sum(1)) ** 2)[tested]
    spread = (prior.spread / noise.unit[tested]) ** 2
    unseen = 12 * min(prior.rate, model.rate) * spread * gammainc(1.5, model.unseen_step**2 * long_run / spread / 2)
    every = max(round(noise.months[tested].sum() / model.slow_sample), 1)
    sums = map_state(partial(_variogram, every=every), state)[tested]
    estimate = slow_variance(sums, np.exp(-12 / model.slow_months), unseen)
    # The standard error, as simulations give it.
    error = np.sqrt(np.median(long_run) / (sums[:, 1, 0].sum() + 1)) * (1 + 2 * max(estimate, 0))
    share = _mean_share(estimate, error, model.little_slow)
    return prior._replace(slow=share / float(np.average(remoteness(state)[tested], weights=sums[:, 1, 0] + 1)))


def _mean_share(estimate: float, error: float, little: float) -> float:
    """The posterior mean, under the prior 1 / (share + little) on shares that are not negative.

    A few stations often give an estimate below zero. Taken as none at all, it would turn every wander into a step.
    """
    shares = max(estimate - 6 * error, 0) + error * _ERRORS
    log = -0.5 * ((shares - estimate) / error) ** 2
    return float(np.average(shares, weights=np.exp(log - log.max()) / (shares + little)))


def _variogram(block: Block, every: int) -> np.ndarray:
    """Of every so many stations, and zero for the others."""
    sums = np.zeros((len(block.own.adjusted), 2, block.own.model.slow_lags - 1))
    rows = np.flatnonzero(block.position[block.rows] % every == 0)
    if len(rows):
        sums[rows] = _sums_within_segments(block.own.of(rows), compare(block).departure[rows])
    return sums


def _sums_within_segments(own: State, departure: np.ndarray) -> np.ndarray:
    noise, series = own.noise, departure + own.level
    whitened = Whitening(noise)
    gain = whitened(np.ones_like(series))
    found = stats.detect(
        whitened(series) / np.where(gain != 0, gain, np.nan),
        detector=own.method.detector,
        penalty=own.model.penalty * np.log(np.count_nonzero(gain, axis=1) + 2),
        min_size=3,
        sigma=1.0,
        weights=gain**2,
    )
    fast = annual_covariance(noise.phi, noise.sigma2)
    firsts = (0, 6) if own.model.repeats == 1 else (0,)
    weights = noise.precision * (own.mark & int(Mark.COPIED) == 0)
    return slow_sums(series / noise.unit[:, None], weights, found.starts, fast, own.model.slow_lags, firsts)
