"""Reference, difference Yule-Walker, prewhiten, detect: the noise model of every station."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from homog import stats
from homog.blocks import Large
from homog.network.neighbourhoods import map_state
from homog.network.noise.cycle import cycle_change
from homog.network.noise.scale import scaled_precision
from homog.network.references.departures import compare, kriging_precision
from homog.network.references.screen import outliers
from homog.network.state import Block, Mark, Noise, State, ratio
from homog.options import Method


class _Estimate(NamedTuple):
    noise: Noise
    mark: Large


def estimate_noise(state: State, usual: np.ndarray | None = None, is_last: bool = False) -> tuple[State, np.ndarray]:
    """The state with its noise and its outliers, and the stations' mean phi and sigma2, unless these are given.

    Each station's fit is averaged with that `usual` one: five years alone leave phi uncertain by 0.2.
    The last estimate leaves what neighbours see as it is, so that it can be repeated from the Fit.
    """
    noise, mark = map_state(partial(_estimate, is_last), state, "difference-yule-walker")
    months, fits = noise.months[:, None], np.c_[noise.phi, noise.sigma2]
    usual = ratio((months * fits).sum(0), months.sum()) if usual is None else usual
    pooled_months = state.model.pooled_months * state.method.ar_order
    fits = ratio(months * fits + pooled_months * usual, months + pooled_months)
    return replace(state, noise=noise._replace(phi=fits[:, :-1], sigma2=fits[:, -1]), mark=mark), usual


def _estimate(is_last: bool, block: Block) -> _Estimate:
    own, comparison = block.own, compare(block)
    series = comparison.departure + own.level  # with its steps, which differences barely feel
    precision, outlier = _screened(block, series, kriging_precision(block, comparison))
    months = np.count_nonzero(precision, axis=1)
    unit = np.where(months > 0, np.sqrt(ratio(months, precision.sum(1))), 1)
    phi, sigma2 = _fast_part(np.where(precision > 0, series * np.sqrt(precision), np.nan), own.method)
    weight = np.minimum(precision * unit[:, None] ** 2, 1, dtype=np.float32)
    noise = Noise(
        precision, months, unit, phi, sigma2, cycle_change(weight * comparison.departure + own.cycle, unit), outlier
    )
    hidden = own.mark & ~np.uint8(Mark.OUTLIER) | outlier * np.uint8(Mark.OUTLIER)
    return _Estimate(noise, np.where((own.stations.is_fitted | is_last)[:, None], own.mark, hidden))


def _screened(block: Block, series: np.ndarray, relative: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The precision, and the outliers. A tested station's are judged anew, and again without the wildest."""
    own = block.own
    outlier = (own.mark & int(Mark.OUTLIER) != 0) & ~own.stations.tested[:, None]
    precision = scaled_precision(series, relative * ~outlier, own.model)
    rows = np.flatnonzero(own.stations.tested)
    for _ in range(2):
        found = outliers(block, rows, series, precision)
        found = np.repeat(found[:, :: own.model.repeats], own.model.repeats, axis=1)
        rows = np.flatnonzero(found.any(1))
        if not len(rows):
            break
        outlier |= found
        precision[rows] = scaled_precision(series[rows], relative[rows] * ~outlier[rows], own.model)
    return precision, outlier


def _fast_part(standardized: np.ndarray, method: Method) -> tuple[np.ndarray, np.ndarray]:
    """phi and sigma2 of each row; white noise of variance one where there is no estimate."""
    if method.estimator == "none":
        return np.zeros((len(standardized), method.ar_order)), np.ones(len(standardized))
    fit = stats.fit_ar(standardized, method.ar_order, estimator=method.estimator)
    return np.nan_to_num(fit.phi), np.where(fit.sigma2 > 0, fit.sigma2, 1.0)
