"""The doubt that comes from the references themselves.

Each station is adjusted against neighbours that were adjusted against it, so a whole region can lean one way and
still agree. The joint fit says how far: its errors are drawn here, and added to each station's own.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel, leaf
from homog.network.prior import Prior
from homog.network.segments import Segments, couplings, link_segments

CHAINS = 64
SWEEPS = 50
# The joint fit takes its breaks as known. These factors, set on simulations, allow for missed and misplaced ones.
SHARED, TREND = 3.0, 3.2
UNSTEADY = 2.0  # unsteady stations lean further together; set on parts of USHCN, against the whole


def add_shared_doubt(
    network: xr.Dataset, found: Block, prior: Prior, influence: np.ndarray, scheduler: Scheduler
) -> float:
    """Widen the adjustments' variance, the breaks' and the ensemble, in place. Returns the trend's standard error.

    `influence` is that of each station's years on the network's trend.
    """
    segments = link_segments(network, found["segments"], scheduler)
    follow = couplings(segments, prior.spread[0])
    members = found["ensemble"].shape[1]
    error, shared = _draw_errors(segments, follow, CHAINS, 0)
    # Each station's own doubt, which grows toward its past, also covers the breaks that were left in it.
    own = (influence * np.sqrt(found["variance"][:, 6::12])).sum(1)
    wider = 1 + UNSTEADY * prior.unsteadiness
    shared *= wider * SHARED
    _widen(segments, shared, found["variance"], found["breaks"])
    if members:
        _perturb(segments, wider * SHARED * _draw_errors(segments, follow, members, 1)[1], found["ensemble"])
    variance = np.mean((TREND * _trend_errors(segments, error, influence)) ** 2) + (own**2).sum()
    return wider * float(np.sqrt(variance))


@kernel
def _draw_errors(segments: Segments, follow: np.ndarray, chains: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Gibbs sampling of the joint fit's errors, on (segment, chain): each segment's, and its reference's."""
    np.random.seed(seed)
    count = follow.shape[1]
    error, shared = np.zeros((count, chains), np.float32), np.zeros((count, chains), np.float32)
    # A random window on one long row of normal numbers serves each draw, at a fraction of the cost of new ones.
    normals = np.empty(2**16 + chains, np.float32)
    for n in range(len(normals)):
        normals[n] = np.random.standard_normal()
    normals -= normals.mean()
    _sample(segments, follow, normals, error, shared)
    return error, shared


@leaf
def _sample(segments: Segments, follow: np.ndarray, normals: np.ndarray, error: np.ndarray, shared: np.ndarray) -> None:
    count, chains = error.shape
    for _ in range(SWEEPS):
        for k in range(count):
            pulled, own = shared[k], error[k]
            pulled.fill(0)
            for entry in range(segments.row_start[k], segments.row_start[k + 1]):
                other, share = error[segments.column[entry]], segments.overlap[entry]
                for chain in range(chains):
                    pulled[chain] += share * other[chain]
            fresh, size = normals[int(np.random.random() * 2**16) :], np.sqrt(follow[0, k] / segments.information[k])
            before, after = error[k - 1], error[(k + 1) % count]
            for chain in range(chains):
                own[chain] = follow[0, k] * pulled[chain] + size * fresh[chain]
                own[chain] += follow[1, k] * before[chain] + follow[2, k] * after[chain]


@kernel
def _widen(segments: Segments, shared: np.ndarray, variance: np.ndarray, breaks: np.ndarray) -> None:
    for row in range(len(variance)):
        first, last = segments.first[row], segments.first[row + 1] - 1
        for k in range(first, last):
            to_latest = to_next = 0.0
            for chain in range(shared.shape[1]):
                to_latest += (shared[k, chain] - shared[last, chain]) ** 2 / shared.shape[1]
                to_next += (shared[k, chain] - shared[k + 1, chain]) ** 2 / shared.shape[1]
            for t in range(segments.start[k] if k > first else 0, segments.start[k + 1]):
                variance[row, t] += to_latest
            for n in range(breaks.shape[2]):
                if breaks[row, 0, n] == segments.start[k + 1]:
                    breaks[row, 4, n] += to_next / SHARED**2  # a step is measured over too few years for more


@kernel
def _perturb(segments: Segments, shared: np.ndarray, ensemble: np.ndarray) -> None:
    for row in range(len(ensemble)):
        first, last = segments.first[row], segments.first[row + 1] - 1
        for k in range(first, last):
            for member in range(shared.shape[1]):
                for t in range(segments.start[k] if k > first else 0, segments.start[k + 1]):
                    ensemble[row, member, t] += shared[last, member] - shared[k, member]


@kernel
def _trend_errors(segments: Segments, error: np.ndarray, influence: np.ndarray) -> np.ndarray:
    trends = np.zeros(error.shape[1])
    for row in range(len(influence)):
        k, last = segments.first[row], segments.first[row + 1] - 1
        for year in range(influence.shape[1] if k < last else 0):
            while k < last and segments.start[k + 1] <= 12 * year + 6:
                k += 1
            for chain in range(len(trends)):
                trends[chain] += influence[row, year] * error[k, chain]
    return trends
