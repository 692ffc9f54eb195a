"""A grid's straight drift from the stations, which is taken out of it before the passes.

A straight drift and a staircase of steps look alike, and passes that fit them in turn stay with whichever they began.
A grid that is tested needs only a rough slope, as its own steps take up the rest. Beside one or two stations the grid
is taken at its word, and the slope b is its mean over all slopes and cuts. With d the departures, C their noise's
covariance and L(b) the mean level over all cuts of d - b t, the likelihood Z of b follows from

    d log Z / d b = t' C**-1 (d - b t - L(b)).
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from homog.blocks import map_blocks, whole
from homog.network.adjustment.passes import fit_each, with_more_level
from homog.network.detection.fit import fit_stations
from homog.network.detection.prior import first_prior
from homog.network.neighbourhoods import map_state
from homog.network.noise.estimate import estimate_noise
from homog.network.noise.slow import with_slow_noise
from homog.network.references.departures import compare
from homog.network.state import Block, Prior, State, ratio, slow_share, sums_over
from homog.network.terms import drift_time
from homog.schema import Status

_TRIED = 96  # slopes
_REACH = 6.0  # noise over the record, by which they go beyond both the rough slope and none


def without_drift(state: State) -> State:
    if not state.stations.gridded.any():
        return state
    level = _less_drift(state, map_state(_rough_slopes, state))
    if not (state.stations.trusted & state.stations.gridded).any():
        return level
    level, _ = estimate_noise(level)  # about the rough line, or the drift would count as slow noise
    prior = with_slow_noise(first_prior(level), level)
    history = whole(state.mark)[state.neighbours.position[..., 0].max(1)]  # of the station beside each grid series
    slopes = map_state(partial(_slopes, prior=prior), replace(state, noise=level.noise, mark=history))
    return _less_drift(state, slopes)


def with_grid_steps(state: State, prior: Prior) -> State:
    """Fit the grid before any station. Its series share their steps, and together could outvote the stations."""
    tested = (state.stations.tested & state.stations.gridded)[:, None]
    if not tested.any():
        return state
    return with_more_level(state, whole(fit_each(state, prior).level) * tested)


def _less_drift(state: State, slopes: np.ndarray) -> State:
    """The line goes through zero in the middle, and the normals take up the difference."""
    time = drift_time(state.adjusted.shape[1])
    adjusted = map_blocks(_less, state.adjusted, slopes * (time - time.mean()))["adjusted"]
    return replace(state, adjusted=adjusted, drift=slopes[:, 0], normals=state.normals - slopes * time.mean())


def _less(adjusted: np.ndarray, drift: np.ndarray) -> dict[str, np.ndarray]:
    return {"adjusted": adjusted - drift}


def _rough_slopes(block: Block) -> np.ndarray:
    """On (station, 1): the median slope between months some years apart, few of which span a step."""
    own, comparison = block.own, compare(block)
    slopes = np.zeros((len(own.adjusted), 1), np.float32)
    for row in np.flatnonzero(own.stations.gridded):
        time, departure = (
            np.flatnonzero(comparison.own_weight[row] * comparison.support[row]),
            comparison.departure[row],
        )
        if lag := min(own.model.drift_lag, len(time) // 10):
            slopes[row] = np.median((departure[time[lag:]] - departure[time[:-lag]]) / (time[lag:] - time[:-lag]))
    return slopes


def _slopes(block: Block, prior: Prior) -> np.ndarray:
    own, departure, slopes = block.own, compare(block).departure, _rough_slopes(block)
    for row in np.flatnonzero(own.stations.trusted & own.stations.gridded):
        seen, rough, slopes[row] = np.flatnonzero(own.noise.precision[row]), slopes[row, 0], 0
        if len(seen) >= own.method.min_months:
            reach = _REACH * own.noise.unit[row] / np.ptp(seen)
            tried = np.linspace(min(rough, 0) - reach, max(rough, 0) + reach, _TRIED, dtype=np.float32)
            log = _log_likelihood(own.of(slice(row, row + 1)), departure[row], tried, prior)
            log -= np.log1p((1200 * tried / (own.model.drift * own.noise.unit[row])) ** 2)
            slopes[row] = np.average(tried, weights=np.exp(log - log.max()))
    return slopes


def _log_likelihood(own: State, departure: np.ndarray, slopes: np.ndarray, prior: Prior) -> np.ndarray:
    """Of one series' evenly spaced slopes, but for a constant. C is taken on years."""
    time = np.arange(len(departure), dtype=np.float32) - np.float32(np.flatnonzero(own.noise.precision[0]).mean())
    copies = own.of(np.zeros(len(slopes), int))
    copies = replace(copies, stations=copies.stations._replace(status=np.full(len(slopes), Status.ADJUSTED)))
    series = departure - slopes[:, None] * time
    fit = fit_stations(copies, series, prior, own.model.hypotheses)

    information = sums_over(fit.information[:1], 12)[0]
    years, terms = np.flatnonzero(information), np.vstack([time, series - fit.posterior.level - fit.cycle])
    means = ratio(sums_over(fit.information[:1] * terms, 12), information)[:, years]
    memory = np.exp(-12 / own.model.slow_months * np.abs(years[:, None] - years))
    covariance = slow_share(own, prior)[0, 0] * own.noise.unit[0] ** 2 * memory + np.diag(1 / information[years])
    gradient = means[1:] @ np.linalg.solve(covariance, means[0])
    return (np.cumsum(gradient) - gradient / 2) * (slopes[1] - slopes[0])
