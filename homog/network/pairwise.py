"""The first breaks, from the annual means of pairs of stations.

A reference made of raw neighbours carries whatever bias they share, and starting from it would lock that bias in. A
pair has only its own two stations' breaks, and a break belongs to the station that has it against most neighbours.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog import stats
from homog.network import reference
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel
from homog.network.noise import autoregression, prewhitened
from homog.network.prepare import adjustable
from homog.options import Method
from homog.schema import GRID

PAIRS = 8  # of each decade's best neighbours
PENALTY = 2.0  # times log N
MAJORITY = 0.65
TOLERANCE = 1  # years within which two pairs' breaks are the same


def detect_in_pairs(network: xr.Dataset, method: Method, scheduler: Scheduler) -> xr.Dataset:
    """Add `starts`: the first month of each new segment."""
    step = partial(_detect, method=method)
    found = scheduler.map(step, network, (), reference.NEAR, rows=adjustable(network))
    return network.assign(starts=(GRID, found["starts"]))


def _detect(block: Block, method: Method) -> Block:
    anomaly = block["near_anomaly"]
    nearest = block["neighbour"][:, :, :PAIRS].reshape(len(block["self"]), -1)
    rows, columns = np.nonzero(nearest >= 0)
    row, other = np.divmod(np.unique(rows * len(anomaly) + nearest[rows, columns]), len(anomaly))
    series, weight = _pair_series(anomaly, block["near_wetness"], block["self"][row], other)

    noise = autoregression(series * np.sqrt(weight), method, 1)
    # Two stations' breaks in a hundred values pass for persistence, so little of it is believed.
    phi = np.clip(noise.phi, 0, 0.1)
    white, gain = prewhitened(series, phi)
    sigma = np.sqrt(noise.sigma2 * (1 + phi[:, 0]) / (1 + noise.phi[:, 0]))
    penalty = PENALTY * np.log(np.maximum(np.count_nonzero(weight, axis=1), 2))
    found = stats.detect(
        white, detector=method.detector, penalty=penalty, min_size=2, sigma=sigma, weights=weight * gain
    )

    votes = 1 + block["near_reference_only"][other].astype(np.int64)
    first_pair = np.searchsorted(row, np.arange(len(nearest) + 1))
    return {"starts": _vote(found.fitted, weight, votes, first_pair)}


@kernel
def _pair_series(anomaly: np.ndarray, wetness: np.ndarray, own: np.ndarray, other: np.ndarray) -> tuple:
    years = anomaly.shape[1] // 12
    series, weight = np.empty((len(own), years)), np.empty((len(own), years))
    for pair in range(len(own)):
        i, j = own[pair], other[pair]
        for year in range(years):
            total = weights = 0.0
            for t in range(12 * year, 12 * year + 12):
                difference = anomaly[i, t] - anomaly[j, t]
                if difference == difference:
                    worth = wetness[i, t] * wetness[j, t] if wetness.size else 1.0
                    total, weights = total + worth * difference, weights + worth
            series[pair, year], weight[pair, year] = total / weights, weights
    return series, weight


@kernel
def _vote(fitted: np.ndarray, weight: np.ndarray, votes: np.ndarray, first_pair: np.ndarray) -> np.ndarray:
    years = fitted.shape[1]
    starts = np.zeros((len(first_pair) - 1, 12 * years), np.bool_)
    for row in range(len(starts)):
        # For falls and for rises: the votes for a break in each year, and those votes weighted by nearness.
        support, nearness, voters = np.zeros((2, years)), np.zeros((2, years)), np.zeros(years)
        for pair in range(first_pair[row], first_pair[row + 1]):
            before, counted = -1, np.zeros(2, np.int64)
            for year in range(years):
                if weight[pair, year] == 0:
                    continue
                if before >= 0:
                    voters[year] += votes[pair]
                    if fitted[pair, year] != fitted[pair, before]:
                        rises = int(fitted[pair, year] > fitted[pair, before])
                        for near in range(max(year - TOLERANCE, counted[rises]), min(year + TOLERANCE + 1, years)):
                            support[rises, near] += votes[pair]
                            nearness[rises, near] += votes[pair] / (1 + abs(near - year))
                        counted[rises] = year + TOLERANCE + 1
                before = year
        for rises in range(2):
            for year in range(years):
                carried = voters[year] >= 2 and support[rises, year] >= max(MAJORITY * voters[year], 2)
                for near in range(max(year - 2 * TOLERANCE, 0), min(year + 2 * TOLERANCE + 1, years)):
                    lead = nearness[rises, year] - nearness[rises, near]
                    carried &= lead > 0 or (lead == 0 and near >= year)
                starts[row, 12 * year] |= carried
    return starts
