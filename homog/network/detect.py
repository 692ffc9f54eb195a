"""One pass over the stations: reference, difference Yule-Walker, prewhiten, detect, and weigh what was detected."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog import stats
from homog.network import reference
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel
from homog.network.evidence import (
    FREQUENCY,
    Evidence,
    Grid,
    Odds,
    cells_of,
    clip_wild_values,
    spread_over_months,
)
from homog.network.joint import move_toward
from homog.network.listing import gather_breaks
from homog.network.noise import Autoregression, monthly_means, prewhitened, steadied_autoregression
from homog.network.posterior import sweep_forward, weigh
from homog.network.prior import Prior
from homog.network.tally import SPAN, Tallies, add_breaks, add_record
from homog.options import Method

OWN = (*reference.OWN, "memory")
PENALTY = 2.0  # times log N. It is low because the detector only proposes; the posterior decides.
CLIP, RAIN_CLIP = 3.0, 2.4  # standard deviations
SPANS_OF_TRUST = 30  # a station's own memory is measured on few spans, so the network's counts as this many
SEGMENT_CHANCE = 0.25  # a break this probable gets its own unknown in the joint fit
COARSE = Grid(step=12, around=1)


def detect_breaks(network: xr.Dataset, prior: Prior, method: Method, scheduler: Scheduler) -> Block:
    """Each station's level and cycle as its neighbours now suggest, its segments, and tallies for the prior."""
    step = partial(_pass, prior=prior, method=method, **reference.settings(network))
    return scheduler.map(step, network, OWN, reference.NEAR, rows=network["serves"].values)


def gather_evidence(
    block: Block, prior: Prior, method: Method, edges: np.ndarray, multiplicative: bool
) -> tuple[Evidence, Odds, Autoregression, np.ndarray]:
    """A block's evidence and prior, the AR fits of its standardized departures, and their memory beyond that fit."""
    departure, precision = reference.compare(block, edges)
    months = np.maximum(np.count_nonzero(precision, axis=1), 1)
    departure[precision == 0] = np.nan
    noise = steadied_autoregression(departure * np.sqrt(precision), method)
    persistence = np.maximum(noise.phi.sum(1), 0)
    deviation = np.sqrt(noise.sigma2 / (1 - persistence**2))
    memory = _memory(block["memory"], months, prior) if method.estimator != "none" else np.ones(len(months))

    series = departure + block["level"]
    white, weight = prewhitened(series, noise.phi)
    found = stats.detect(
        white,
        detector=method.detector,
        penalty=np.where(reference.adjustable(block), PENALTY * np.log(months + 1), 1e30),
        min_size=18 if multiplicative else 3,
        sigma=np.sqrt(noise.sigma2 * memory),
        weights=weight * precision,
    )
    proposed = found.fitted
    proposed[np.isnan(proposed[:, 0])] = 0  # too short to fit
    seasonal = clip_wild_values(
        series, precision, proposed, block["cycle"], (RAIN_CLIP if multiplicative else CLIP) * deviation
    )

    lags = 1 + np.arange(noise.phi.shape[1])
    gain = np.abs(1 - (noise.phi[:, None] * np.exp(-1j * np.outer(FREQUENCY, lags))).sum(-1)) ** 2
    gain /= noise.sigma2[:, None]
    gain[:, 0] /= memory
    unit = deviation * np.sqrt(months / np.maximum(precision.sum(1), 1e-300))
    evidence = Evidence(series, precision, seasonal, proposed, block["mark"], gain, persistence / noise.sigma2, unit)
    rate, mean = prior.by_month(edges[-1])
    # Rain's own tails are so heavy that a short or huge step is likelier weather than a break.
    odds = Odds(rate, mean, prior.spread, float(prior.documented), 24 if multiplicative else 6, not multiplicative)
    return evidence, odds, noise, memory


def _memory(own: np.ndarray, months: np.ndarray, prior: Prior) -> np.ndarray:
    spans = np.where(own > 0, months / SPAN, 0)
    return np.maximum((spans * own + SPANS_OF_TRUST * prior.memory) / (spans + SPANS_OF_TRUST), 0.7)


def _pass(block: Block, prior: Prior, method: Method, edges: np.ndarray, multiplicative: bool) -> Block:
    evidence, odds, _, memory = gather_evidence(block, prior, method, edges, multiplicative)
    sums = Tallies.empty(*evidence.series.shape)
    active = reference.adjustable(block) & evidence.precision.any(axis=1)
    level, cycle, starts = _weigh_stations(evidence, odds, active, COARSE, sums)
    sums.tally[:, 2] *= memory
    return {
        **move_toward(block, level, cycle, starts, evidence.precision * evidence.gain[:, :1]),
        **sums._asdict(),
        "memory": sums.tally[:, 2] / np.maximum(sums.tally[:, 3], 1),
    }


@kernel
def _weigh_stations(evidence: Evidence, odds: Odds, active: np.ndarray, grid: Grid, sums: Tallies) -> tuple:
    stations, months = evidence.series.shape
    level, cycle = np.zeros((stations, months)), np.zeros((stations, months))
    starts, residual = np.zeros((stations, months), np.bool_), np.empty(months)
    for row in range(stations):
        if active[row]:
            cells, layout = cells_of(evidence, row, odds, grid)
            posterior = weigh(cells, sweep_forward(cells))
            spread_over_months(posterior.mean, layout, evidence.unit[row], level[row], cycle[row])
            for listed in gather_breaks(layout.month, posterior.probability):
                starts[row, layout.month[listed.date]] |= listed.mass >= SEGMENT_CHANCE
            add_breaks(sums, row, posterior, layout, odds, evidence.unit[row])
            add_record(sums, row, posterior, layout, evidence)
        else:
            level[row].fill(evidence.proposed[row, 0])
        # What is left in each calendar month corrects the normals.
        for t in range(months):
            residual[t] = evidence.seasonal[row, t] + evidence.proposed[row, t] - level[row, t] - cycle[row, t]
        normals = monthly_means(residual, evidence.precision[row])
        for t in range(months):
            cycle[row, t] += normals[t % 12]
    return level, cycle, starts
