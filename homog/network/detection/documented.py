"""Documented changes that many stations make in the same years, such as to a new sensor.

Each such step is too small to stand out, and the neighbours take it too. But the dates are known, so the evidence of
all stations can be pooled. A change gives the estimate z = m + s / h of its step, with m the mean of its prior, s the
derivative of log Z by a shift from that month on, and h that shift's information. Within a window of years, the mean of
z either stands for a step that these changes share, or for none. Bayes' rule weighs the two.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from homog.network.model import Model
from homog.network.state import DatedCampaigns, Mark, Prior, State, ratio, slow_share, sums_over

_SURE = 0.95  # that a change in a campaign made a break
_UNSEEN = 0.15  # share of the steps' variance that the filter cannot tell from slow noise


class StepPrior(NamedTuple):
    """Of a break at a documented change, by year."""

    chance: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


class Changes(NamedTuple):
    """Sums over documented changes, on (station, year)."""

    number: np.ndarray
    information: np.ndarray  # h
    steps: np.ndarray  # h z
    squares: np.ndarray  # h times the step's mean square, given the data


def step_prior(prior: Prior, years: int) -> StepPrior:
    """The mixture of an ordinary break and a campaign's step, by its moments."""
    mean = np.full(years, prior.mean) if prior.campaigns is None else prior.campaigns[1]
    if (campaigns := prior.dated_campaigns) is None:
        return StepPrior(np.full(years, prior.documented), mean, np.full(years, prior.spread**2))
    chance = (1 - campaigns.probability) * prior.documented + _SURE * campaigns.probability
    share = _SURE * campaigns.probability / chance
    apart = campaigns.mean - mean
    variance = (1 - share) * prior.spread**2 + share * campaigns.variance + share * (1 - share) * apart**2
    return StepPrior(chance, mean + share * apart, variance)


def campaign_level(own: State, prior: Prior) -> np.ndarray | np.float32:
    """The part of each station's level that campaigns explain, on (station, time)."""
    if (campaigns := prior.dated_campaigns) is None:
        return np.float32(0)
    step = np.repeat(campaigns.probability * campaigns.mean, 12).astype(np.float32)
    return np.cumsum(step * (own.mark & int(Mark.DOCUMENTED) != 0), axis=1)


def tally_changes(
    own: State, prior: Prior, changes: np.ndarray, level_score: np.ndarray, step_square: np.ndarray
) -> Changes:
    """`level_score` is each month's derivative of log Z by the level."""
    stations, months = changes.shape
    if not changes.any():
        return Changes(*np.zeros((4, stations, months // 12), np.float32))
    number = sums_over(changes.astype(np.float32), 12)
    from_then_on = np.cumsum(level_score[:, ::-1], axis=1)[:, ::-1]
    score = ratio(sums_over(changes * from_then_on, 12), number)
    expected = step_prior(prior, months // 12)
    error = _step_error(own, prior)
    # A wide prior absorbs large shifts only, so it counts for no more than the error.
    variance = error + np.minimum(expected.chance * expected.variance, error)
    square = ratio(sums_over(changes * step_square, 12), number)
    return changes_of(number, expected.chance * expected.mean + score * variance, square, variance)


def changes_of(number: np.ndarray, step: np.ndarray, square: np.ndarray, variance: np.ndarray | float) -> Changes:
    information = number / variance
    sums = number, information, information * step, information * square
    return Changes(*np.array(sums, np.float32))


def dated_campaigns(changes: Changes, noise: float, model: Model) -> DatedCampaigns | None:
    number, information, steps, squares = (field.sum(0, dtype=float) for field in changes)
    if not number.any():
        return None
    years = np.arange(len(number))
    window = np.exp(-0.5 * ((years[:, None] - years) / model.change_years) ** 2)
    total = window @ information + 1e-12
    mean = window @ steps / total
    error = (window**2 @ information + 1e-24) / total**2
    usual = (model.campaign_step * noise) ** 2
    kept = usual / (usual + error)
    log_odds = np.log(model.campaign_odds) + (np.log(error / (usual + error)) + kept * mean**2 / error) / 2
    crowd = np.clip((window @ number - 2) / 3, 0, 1)  # two changes make no campaign
    scatter = window @ squares / total - mean**2
    least = (mean / 3) ** 2 + kept * error
    return DatedCampaigns(crowd * expit(log_odds), kept * mean, np.maximum(scatter, least))


def _step_error(own: State, prior: Prior) -> np.ndarray:
    """The variance of a step's estimate, on (station, 1): twice that of a steady Kalman filter of a random walk."""
    noise = own.noise
    white = noise.unit**2 * noise.sigma2 / (1 - noise.phi.sum(1)) ** 2
    of_noise = 2 * slow_share(own, prior)[:, 0] * noise.unit**2 / own.model.slow_months
    of_steps = _UNSEEN * prior.rate * prior.spread**2
    return 2 * np.sqrt(white * (of_noise + of_steps))[:, None]
