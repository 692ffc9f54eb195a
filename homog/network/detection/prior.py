"""What this network's breaks are like: one step of expectation-maximization in each pass."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.network.detection.cuts import Posterior
from homog.network.detection.documented import Changes, dated_campaigns, tally_changes
from homog.network.detection.fit import StationFit
from homog.network.model import Model
from homog.network.state import Mark, Prior, State, sums_over


class Tallies(NamedTuple):
    """Expected sums for each station; the first three by year too."""

    breaks: np.ndarray
    steps: np.ndarray
    months: np.ndarray
    step_squares: np.ndarray
    cycle_step_squares: np.ndarray
    documented_breaks: np.ndarray
    changes: Changes


def first_prior(state: State) -> Prior:
    model, noise = state.model, float(np.median(state.noise.unit[state.stations.tested]))
    noise = min(noise, model.rain_noise) if state.multiplicative else noise
    return Prior(noise, 0.0, model.rate, 0.0, model.spread * noise, model.cycle_spread * noise, model.documented)


def tally(own: State, fit: StationFit, prior: Prior) -> Tallies:
    found, is_open = fit.posterior, fit.open
    if own.stations.copying.any():  # a copy repeats its source's breaks
        original = own.mark & int(Mark.COPIED) == 0
        found = Posterior._make(field * original for field in found)
        is_open = is_open & original
    changes = is_open & (own.mark & int(Mark.DOCUMENTED) != 0)
    chance, limit = np.maximum(found.probability, 0), np.float32(4 * prior.spread)  # a wild step teaches no more
    share = np.float32(prior.documented / (prior.documented + prior.rate * (1 - prior.documented)))
    return Tallies(
        breaks=sums_over(found.probability, 12),
        steps=sums_over(np.clip(found.step, -limit * chance, limit * chance), 12),
        months=sums_over(is_open.astype(np.float32), 12),
        step_squares=np.minimum(found.step_square, limit**2 * chance).sum(1),
        cycle_step_squares=np.minimum(found.cycle_step_square, np.float32(3 * prior.cycle_spread) ** 2 * chance).sum(1),
        documented_breaks=share * (chance * changes).sum(1),
        changes=tally_changes(own, prior, changes, fit.scores[0], found.step_square),
    )


def learn(prior: Prior, tallies: Tallies, model: Model) -> Prior:
    """The prior under which these breaks are likeliest. Each estimate leans on a few of the model's typical breaks."""
    sums = Tallies._make([*(field.sum(0, dtype=float) for field in tallies[:-1]), tallies.changes])
    changes = tallies.changes.number.sum(dtype=float)
    lean = model.prior_breaks
    breaks, months = max(sums.breaks.sum(), 0), sums.months.sum()
    # Networks without any break exist, so the rate leans on a tenth as much.
    rate = (max(breaks - sums.documented_breaks, 0) + lean / 10) / (months + lean / 10 / model.rate)
    mean, chance = sums.steps.sum() / (breaks + lean), prior.spread**2 / (breaks + lean)
    mean *= 1 - 3 * chance / max(mean**2, 3 * chance)  # it counts only so far as it stands out from chance
    square = (sums.step_squares + lean * (model.spread * prior.noise) ** 2) / (breaks + lean)
    cycle_square = (sums.cycle_step_squares + lean * (model.cycle_spread * prior.noise) ** 2) / (breaks + lean)
    return prior._replace(
        rate=float(rate),
        mean=float(mean),
        spread=float(np.sqrt(max(square - mean**2, (model.least_spread * prior.noise) ** 2))),
        cycle_spread=float(np.sqrt(max(cycle_square, 0))),
        documented=min(float((sums.documented_breaks + lean * model.documented) / (changes + lean)), 0.9),
        campaigns=_campaigns(sums, rate, mean, model) if model.campaign_years else None,
        dated_campaigns=dated_campaigns(tallies.changes, prior.noise, model),
    )


def _campaigns(sums: Tallies, rate: float, mean: float, model: Model) -> np.ndarray:
    """In years with far more breaks than chance gives, expect more breaks, and of the size that those have."""
    window = np.exp(-0.5 * (np.arange(-10, 11) / model.campaign_years) ** 2)
    count, total, exposure = (
        np.convolve(by_year, window)[10:-10] for by_year in (sums.breaks, sums.steps, sums.months)
    )
    usual = exposure * max(sums.breaks.sum(), 0) / max(sums.months.sum(), 1)
    surplus = np.maximum(count - usual - np.sqrt(usual) - model.prior_breaks, 0)
    theirs = total / np.maximum(count, 1)
    return np.array([rate * (1 + surplus / (usual + 1)), mean + surplus / (surplus + 2) * (theirs - mean)])
