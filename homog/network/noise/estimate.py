"""Reference, difference Yule-Walker, prewhiten, detect: the noise model of every station."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from homog import stats
from homog.disk import Large
from homog.network.execution.blocks import Scheduler
from homog.network.noise.scale import scaled_precision
from homog.network.noise.whitening import Whitening
from homog.network.references.departures import compare, kriging_precision
from homog.network.references.screen import outliers
from homog.network.state import Block, Noise, Prior, State, ratio
from homog.options import Method
from homog.schema import Flag
from homog.stats.slow import annual_covariance, slow_sums, slow_variance


class _Estimate(NamedTuple):
    noise: Noise
    flag: Large
    adjusted: Large


def estimate_noise(state: State, scheduler: Scheduler) -> State:
    """The state with its noise, and without its outliers."""
    noise, flag, adjusted = scheduler.map(_estimate, state)
    state = replace(state, noise=_pooled(noise, state), flag=flag, adjusted=adjusted)
    return replace(state, noise=state.noise._replace(variogram=scheduler.map(_variogram, state)))


def with_slow_noise(prior: Prior, state: State) -> Prior:
    """The network's slow variance: what the differences of annual means hold beyond the steps that went unseen.

    Those add lambda E[step**2; |step| < limit] to the level's variance each month. A lambda above the typical one does
    not count: slow noise that is taken for steps raises it, and would then be subtracted from itself.
    """
    noise, model, tested = state.noise, state.model, state.stations.tested
    spread = (prior.spread / noise.unit) ** 2
    limit = model.unseen_step**2 * noise.sigma2 / (1 - noise.phi.sum(1)) ** 2
    unseen = 12 * min(prior.rate, model.rate) * spread * gammainc(1.5, limit / spread / 2)
    return prior._replace(slow=slow_variance(noise.variogram[tested], np.exp(-12 / model.slow_months), unseen[tested]))


def _estimate(block: Block) -> _Estimate:
    own, comparison = block.own, compare(block)
    series = comparison.departure + own.level  # with its steps, which differences barely feel
    precision = scaled_precision(series, kriging_precision(block, comparison), own.model)
    outlier = outliers(block, series, precision) if own.method.screen_outliers else np.zeros(series.shape, bool)
    outlier = np.repeat(outlier[:, :: own.model.repeats], own.model.repeats, axis=1)
    precision[outlier] = 0
    months = np.count_nonzero(precision, axis=1)
    unit = np.where(months > 0, np.sqrt(ratio(months, precision.sum(1))), 1)
    phi, sigma2 = _fast_part(np.where(precision > 0, series * np.sqrt(precision), np.nan), own.method)
    noise = Noise(precision, months, unit, phi, sigma2, own.noise.variogram)
    return _Estimate(noise, own.flag | outlier * np.int16(Flag.OUTLIER), np.where(outlier, np.nan, own.adjusted))


def _pooled(noise: Noise, state: State) -> Noise:
    """Each station's fit, averaged with the network's: five years alone leave phi uncertain by 0.2."""
    months = noise.months[:, None]
    fits, lent = np.c_[noise.phi, noise.sigma2], state.model.pooled_months * state.method.ar_order
    fits = ratio(months * fits + lent * ratio((months * fits).sum(0), months.sum()), months + lent)
    return noise._replace(phi=fits[:, :-1], sigma2=fits[:, -1])


def _variogram(block: Block) -> np.ndarray:
    own, noise = block.own, block.own.noise
    series = compare(block).departure + own.level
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
    return slow_sums(series / noise.unit[:, None], noise.precision, found.starts, fast, own.model.slow_lags, firsts)


def _fast_part(standardized: np.ndarray, method: Method) -> tuple[np.ndarray, np.ndarray]:
    """phi and sigma2 of each row; white noise of variance one where there is no estimate."""
    if method.estimator == "none":
        return np.zeros((len(standardized), method.ar_order)), np.ones(len(standardized))
    fit = stats.fit_ar(standardized, method.ar_order, estimator=method.estimator)
    return np.nan_to_num(fit.phi), np.where(fit.sigma2 > 0, fit.sigma2, 1.0)
