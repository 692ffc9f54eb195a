"""One pass over the stations: reference, difference Yule-Walker, prewhiten, detect, and weigh what was detected."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog import stats
from homog.network import reference, tune
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel
from homog.network.evidence import (
    DOCUMENTED,
    FREQUENCY,
    Evidence,
    Layout,
    Odds,
    cells_of,
    clip_wild_values,
    spread_over_months,
)
from homog.network.joint import describe_segments
from homog.network.listing import gather_breaks
from homog.network.noise import Autoregression, autoregression, calibrate, monthly_means, prewhitened
from homog.network.posterior import Posterior, sweep_forward, weigh
from homog.network.prepare import adjustable
from homog.network.prior import TERMS, Prior
from homog.options import Method

OWN = (*reference.OWN, "memory", "adjustable")


def detect_breaks(network: xr.Dataset, prior: Prior, method: Method, scheduler: Scheduler) -> Block:
    """Each station's level and cycle as its neighbours now suggest, its segments, and tallies for the prior."""
    step = partial(_pass, prior=prior, method=method, **reference.settings(network))
    network = network.assign(adjustable=("station", adjustable(network)))
    return scheduler.map(step, network, OWN, reference.NEAR, rows=network["serves"].values)


def gather_evidence(
    block: Block, prior: Prior, method: Method, edges: np.ndarray, multiplicative: bool
) -> tuple[Evidence, Autoregression, np.ndarray]:
    """A block's evidence, the AR fits of its standardized departures, and their memory beyond that fit."""
    departure, precision = reference.compare(block, edges, multiplicative)
    calibrate(departure, precision, edges)
    departure[precision == 0] = np.nan
    noise = autoregression(departure * np.sqrt(precision), method, method.ar_order)
    months = np.count_nonzero(precision, axis=1)

    # A station's own memory is measured on few spans of years, so it leans on the network's.
    spans = np.where(block["memory"] > 0, months / tune.KBLOCK, 0)
    memory = (spans * block["memory"] + tune.KPRIOR * prior.memory) / (spans + tune.KPRIOR)
    memory = np.maximum(memory, 0.7) if method.estimator != "none" else np.ones(len(months))

    series = departure + block["level"]
    white, weight = prewhitened(series, noise.phi)
    penalty = np.where(block["adjustable"], tune.PEN * np.log(np.maximum(months, 2)), 1e30)
    sigma = np.sqrt(noise.sigma2 * memory)
    found = stats.detect(
        white, detector=method.detector, penalty=penalty, min_size=3, sigma=sigma, weights=weight * precision
    )
    proposed = np.nan_to_num(found.fitted, copy=False)

    spectrum = 1 - (noise.phi[:, None] * np.exp(-1j * np.outer(FREQUENCY, 1 + np.arange(method.ar_order)))).sum(-1)
    gain = np.abs(spectrum) ** 2 / noise.sigma2[:, None]
    gain[:, 0] /= memory
    persistence = np.maximum(noise.phi.sum(1), 0)
    deviation = np.sqrt(noise.sigma2 / (1 - persistence**2))
    seasonal = clip_wild_values(series, precision, proposed, block["cycle"], tune.CLIP * deviation)
    unit = deviation * np.sqrt(np.maximum(months, 1) / np.maximum(precision.sum(1), 1e-300))
    mark = block["mark"]
    return Evidence(series, precision, seasonal, proposed, mark, gain, persistence / noise.sigma2, unit), noise, memory


def odds_of(prior: Prior, months: int) -> Odds:
    return Odds(np.full(months, prior.rate), np.full(months, prior.mean), prior.spread, prior.documented)


def _pass(block: Block, prior: Prior, method: Method, edges: np.ndarray, multiplicative: bool) -> Block:
    evidence, _, memory = gather_evidence(block, prior, method, edges, multiplicative)
    level, cycle, starts, tally, jumps = _weigh_stations(
        evidence, odds_of(prior, edges[-1]), block["adjustable"], tune.STEP, tune.KBLOCK, tune.SEG
    )
    tally[:, 4] *= memory
    information = evidence.precision * evidence.gain[:, :1]
    return {
        **describe_segments(block, level, cycle, starts, information),
        "memory": tally[:, 4] / np.maximum(tally[:, 5], 1),
        "tally": tally,
        "jumps": jumps,
    }


@kernel
def _weigh_stations(evidence: Evidence, odds: Odds, adjustable: np.ndarray, step: int, span: int, seg: float) -> tuple:
    stations, months = evidence.series.shape
    level, cycle = np.zeros((stations, months)), np.zeros((stations, months))
    starts = np.zeros((stations, months), np.bool_)
    tally, jumps = np.zeros((stations, 6)), np.zeros((stations, 3, TERMS))
    residual = np.empty(months)
    for row in range(stations):
        precision, series, unit = evidence.precision[row], evidence.series[row], evidence.unit[row]
        if adjustable[row] and precision.any():
            cells, layout = cells_of(evidence, row, odds, step)
            posterior = weigh(cells, sweep_forward(cells))
            spread_over_months(posterior.mean, layout, unit, level[row], cycle[row])
            for listed in gather_breaks(layout.month, posterior.probability, seg, seg):
                starts[row, layout.month[listed[0]]] = True
            _tally_breaks(posterior, layout, odds, unit, tally[row], jumps[row])
            observed = np.flatnonzero(precision)
            tally[row, 1] = observed[-1] - observed[0]
            for t in range(observed[0], observed[-1]):
                tally[row, 3] += evidence.mark[row, t] & DOCUMENTED != 0
            tally[row, 4], tally[row, 5] = _misfit_over_years(evidence, row, posterior, layout, span)
        else:
            level[row].fill(np.sum(precision * series) / max(np.sum(precision), 1e-300))
        # What is left in each calendar month corrects the normals.
        for t in range(months):
            residual[t] = evidence.seasonal[row, t] + evidence.proposed[row, t] - level[row, t] - cycle[row, t]
        normals = monthly_means(residual, precision)
        for t in range(months):
            cycle[row, t] += normals[t % 12]
    return level, cycle, starts, tally, jumps


@kernel
def _tally_breaks(
    posterior: Posterior, layout: Layout, odds: Odds, unit: float, tally: np.ndarray, jumps: np.ndarray
) -> None:
    for b in range(1, len(layout.month) - 1):
        chance = posterior.probability[b]
        tally[0] += chance
        tally[2] += chance * layout.documented_share[b]
        for term in range(TERMS):
            spread = odds.spread[term]
            miss = posterior.size[term, b] * unit - (layout.usual_mean[b] if term == 0 else 0.0)
            miss = min(max(miss, -4 * spread), 4 * spread)
            jumps[0, term] += chance * max(1 - posterior.size_variance[term, b] * (unit / spread) ** 2, 0.0)
            jumps[1, term] += chance * miss
            jumps[2, term] += chance * miss * miss


@kernel
def _misfit_over_years(
    evidence: Evidence, row: int, posterior: Posterior, layout: Layout, span: int
) -> tuple[float, float]:
    """The expected squares of the noise's means over spans of years, in units of their supposed variance; their count.

    Adding the level's own variance gives back what the fit has absorbed.
    """
    unit, squares, spans = evidence.unit[row], 0.0, 0.0
    information = residual = doubt = 0.0
    for cell in range(len(layout.month) - 1):
        level, variance = posterior.mean[0, cell] * unit, posterior.variance[0, cell] * unit**2
        for t in range(layout.month[cell], layout.month[cell + 1]):
            weight = evidence.precision[row, t] * evidence.gain[row, 0]
            information += weight
            residual += weight * (evidence.series[row, t] - level)
            doubt += weight * variance
            if (t + 1) % span == 0 and information > 0:
                squares += min(residual * residual / information, 12.0) + min(doubt, 1.0)
                spans += 1
                information = residual = doubt = 0.0
    return squares, spans
