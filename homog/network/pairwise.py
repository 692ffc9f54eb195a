"""The first breaks, from pairs of stations.

A reference made of raw neighbours carries whatever bias they share, and starting from it would lock that bias in. A
pair has only its own two stations' breaks, and a break belongs to the station that has it against most neighbours.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog import stats
from homog.network import reference, tune
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel
from homog.network.noise import autoregression, prewhitened
from homog.network.prepare import adjustable
from homog.network.reference import contrast
from homog.options import Method
from homog.schema import GRID

SEASON = 3  # months in one value of a pair's series; the later passes date the breaks to the month
TOLERANCE = 2  # seasons within which two pairs' breaks are the same


def detect_in_pairs(network: xr.Dataset, method: Method, scheduler: Scheduler) -> xr.Dataset:
    """Add `starts`: the first month of each new segment."""
    step = partial(_detect, method=method, multiplicative=network.attrs["multiplicative"])
    found = scheduler.map(step, network, (), reference.NEAR, rows=adjustable(network))
    return network.assign(starts=(GRID, found["starts"]))


def _detect(block: Block, method: Method, multiplicative: bool) -> Block:
    anomaly = block["near_anomaly"]
    nearest = block["neighbour"][:, :, : tune.PAIRS].reshape(len(block["self"]), -1)
    rows, columns = np.nonzero(nearest >= 0)
    row, other = np.divmod(np.unique(rows * len(anomaly) + nearest[rows, columns]), len(anomaly))
    series, weight = _pair_series(anomaly, block["self"][row], other, multiplicative)

    noise = autoregression(series * np.sqrt(weight), method, 1)
    white, gain = prewhitened(series, np.maximum(noise.phi, 0))
    sigma = np.sqrt(noise.sigma2 / (1 - np.minimum(noise.phi[:, 0], 0)))
    penalty = tune.PAIR_PEN * np.log(np.maximum(np.count_nonzero(weight, axis=1), 2))
    found = stats.detect(
        white, detector=method.detector, penalty=penalty, min_size=2, sigma=sigma, weights=weight * gain
    )

    votes = 1 + block["near_reference_only"][other].astype(np.int64)
    first_pair = np.searchsorted(row, np.arange(len(nearest) + 1))
    return {"starts": _vote(found.fitted, weight, votes, first_pair, tune.VOTE)}


@kernel
def _pair_series(anomaly: np.ndarray, own: np.ndarray, other: np.ndarray, multiplicative: bool) -> tuple:
    seasons = anomaly.shape[1] // SEASON
    series, weight = np.full((len(own), seasons), np.nan), np.zeros((len(own), seasons))
    for pair in range(len(own)):
        x, y = anomaly[own[pair]], anomaly[other[pair]]
        for season in range(seasons):
            mine = theirs = months = 0.0
            for t in range(SEASON * season, SEASON * season + SEASON):
                if x[t] == x[t] and y[t] == y[t]:
                    mine, theirs, months = mine + x[t], theirs + y[t], months + 1
            if months:
                value, worth = contrast(mine / months, theirs / months, multiplicative)
                if worth:
                    series[pair, season], weight[pair, season] = value, worth * months
    return series, weight


@kernel
def _vote(
    fitted: np.ndarray, weight: np.ndarray, votes: np.ndarray, first_pair: np.ndarray, majority: float
) -> np.ndarray:
    seasons = fitted.shape[1]
    starts = np.zeros((len(first_pair) - 1, SEASON * seasons), np.bool_)
    for row in range(len(starts)):
        # For falls and for rises: the votes for a break in each season, and those votes weighted by nearness.
        support, nearness, voters = np.zeros((2, seasons)), np.zeros((2, seasons)), np.zeros(seasons)
        for pair in range(first_pair[row], first_pair[row + 1]):
            before, counted = -1, np.zeros(2, np.int64)
            for season in range(seasons):
                if weight[pair, season] == 0:
                    continue
                if before >= 0:
                    voters[season] += votes[pair]
                    if fitted[pair, season] != fitted[pair, before]:
                        rises = int(fitted[pair, season] > fitted[pair, before])
                        for near in range(
                            max(season - TOLERANCE, counted[rises]), min(season + TOLERANCE + 1, seasons)
                        ):
                            support[rises, near] += votes[pair]
                            nearness[rises, near] += votes[pair] / (1 + abs(near - season))
                        counted[rises] = season + TOLERANCE + 1
                before = season
        for rises in range(2):
            for season in range(seasons):
                carried = voters[season] >= 2 and support[rises, season] >= max(majority * voters[season], 2)
                for near in range(max(season - 2 * TOLERANCE, 0), min(season + 2 * TOLERANCE + 1, seasons)):
                    lead = nearness[rises, season] - nearness[rises, near]
                    carried &= lead > 0 or (lead == 0 and near >= season)
                starts[row, SEASON * season] |= carried
    return starts
