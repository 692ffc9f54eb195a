"""Reference, difference Yule-Walker, prewhiten, detect: the noise model of every station."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from homog import stats
from homog.disk import Large
from homog.network.execution.blocks import Scheduler
from homog.network.noise.cycle import cycle_change
from homog.network.noise.scale import scaled_precision
from homog.network.references.departures import compare, kriging_precision
from homog.network.references.screen import outliers
from homog.network.state import Block, Noise, State, ratio
from homog.options import Method
from homog.schema import Flag


class _Estimate(NamedTuple):
    noise: Noise
    flag: Large
    adjusted: Large


def estimate_noise(state: State, scheduler: Scheduler) -> State:
    """The state with its noise, and without its outliers."""
    noise, flag, adjusted = scheduler.map(_estimate, state)
    return replace(state, noise=_pooled(noise, state), flag=flag, adjusted=adjusted)


def _estimate(block: Block) -> _Estimate:
    own, comparison = block.own, compare(block)
    series = comparison.departure + own.level  # with its steps, which differences barely feel
    precision = scaled_precision(series, kriging_precision(block, comparison), own.model)
    outlier = outliers(block, series, precision)
    outlier = np.repeat(outlier[:, :: own.model.repeats], own.model.repeats, axis=1)
    precision[outlier] = 0
    months = np.count_nonzero(precision, axis=1)
    unit = np.where(months > 0, np.sqrt(ratio(months, precision.sum(1))), 1)
    phi, sigma2 = _fast_part(np.where(precision > 0, series * np.sqrt(precision), np.nan), own.method)
    weight = np.minimum(precision * unit[:, None] ** 2, 1, dtype=np.float32)
    noise = Noise(precision, months, unit, phi, sigma2, cycle_change(weight * comparison.departure + own.cycle, unit))
    # Unscreened, a gross value stays in the result. It still leaves the fit, where it would drag its neighbours along.
    flag = own.flag | outlier * np.int16(Flag.OUTLIER) if own.method.screen_outliers else own.flag
    return _Estimate(noise, flag, np.where(outlier, np.nan, own.adjusted))


def _pooled(noise: Noise, state: State) -> Noise:
    """Each station's fit, averaged with the network's: five years alone leave phi uncertain by 0.2."""
    months = noise.months[:, None]
    fits, lent = np.c_[noise.phi, noise.sigma2], state.model.pooled_months * state.method.ar_order
    fits = ratio(months * fits + lent * ratio((months * fits).sum(0), months.sum()), months + lent)
    return noise._replace(phi=fits[:, :-1], sigma2=fits[:, -1])


def _fast_part(standardized: np.ndarray, method: Method) -> tuple[np.ndarray, np.ndarray]:
    """phi and sigma2 of each row; white noise of variance one where there is no estimate."""
    if method.estimator == "none":
        return np.zeros((len(standardized), method.ar_order)), np.ones(len(standardized))
    fit = stats.fit_ar(standardized, method.ar_order, estimator=method.estimator)
    return np.nan_to_num(fit.phi), np.where(fit.sigma2 > 0, fit.sigma2, 1.0)
