"""Compare each station with its reference: the weighted mean of its neighbours' anomalies.

Every station's normals are fitted against its neighbours, not against its own period, so anomalies share one
baseline and a neighbour that starts or stops leaves no step.

Where multiplicative, a departure is the logarithm of the ratio to the reference. A month counts by the geometric mean
of the two amounts, so the wild ratios of nearly dry months count for little, and a dry month for nothing.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from homog.network.blocks import Block
from homog.network.compiled import bare, kernel, leaf
from homog.network.noise import calibrate
from homog.network.prepare import Mark
from homog.schema import Status

OWN = ("weight", "pair_variance", "own_variance", "mark", "level", "cycle", "regional", "status")
NEAR = ("anomaly", "wetness", "reference_only")


def compare(block: Block, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The departures from the reference, and their precisions, which are zero where there is no comparison."""
    departure, precision = np.zeros((2, *block["level"].shape))
    near = block["near_anomaly"], block["near_wetness"], block["near_reference_only"]
    own = block["self"], block["neighbour"], block["weight"], block["pair_variance"], block["own_variance"]
    _compare(*near, *own, edges, np.ones((6, 120), np.float32), departure, precision)
    departure -= np.repeat(block["regional"], 12, axis=1)
    calibrate(departure, precision, edges)
    _keep_forced_dates(block["mark"], departure, precision)
    return departure, precision


def _keep_forced_dates(mark: np.ndarray, departure: np.ndarray, precision: np.ndarray) -> None:
    """A segment starts in a month that is compared, so a forced month in a gap gets a token comparison."""
    for row, month in zip(*np.divmod(np.flatnonzero(mark & int(Mark.FORCED)), mark.shape[1]), strict=True):
        if precision[row, month] == 0 and precision[row, :month].any() and precision[row, month:].any():
            departure[row, month], precision[row, month] = 0, 1e-6 * precision[row].max()


def adjustable(block: Block) -> np.ndarray:
    return block["status"] == Status.ADJUSTED


@leaf
def _witnesses_needed(reference_only: int) -> int:
    """Against one neighbour, nothing tells whose break it is. A trusted series counts as two, and needs only one."""
    return 1 if reference_only else 2


@kernel
def comparable(
    series: np.ndarray, reference_only: np.ndarray, own: np.ndarray, neighbour: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """The months in which a station and enough of its neighbours report."""
    witnesses = np.zeros((len(own), series.shape[1]), np.int32)
    enough = np.zeros(witnesses.shape, np.bool_)
    for row in range(len(own)):
        for decade in range(len(edges) - 1):
            start, stop = edges[decade], edges[decade + 1]
            count = witnesses[row, start:stop]
            for j in neighbour[row, decade]:
                if j >= 0:
                    other, votes = series[j, start:stop], np.int32(1 + reference_only[j])
                    for t in range(len(other)):
                        count[t] += votes if other[t] == other[t] else np.int32(0)
        for t in range(series.shape[1]):
            value = series[own[row], t]
            enough[row, t] = value == value and witnesses[row, t] >= _witnesses_needed(reference_only[own[row]])
    return enough


@bare
def _compare(
    anomaly: np.ndarray,
    wetness: np.ndarray,
    reference_only: np.ndarray,
    own: np.ndarray,
    neighbour: np.ndarray,
    weight: np.ndarray,
    pair_variance: np.ndarray,
    own_variance: np.ndarray,
    edges: np.ndarray,
    sums: np.ndarray,
    departure: np.ndarray,
    precision: np.ndarray,
) -> None:
    total, weights, variance, witnesses, plain, ones = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    zero = np.float32(0)
    for row in range(len(own)):
        needed = _witnesses_needed(reference_only[own[row]])
        for decade in range(len(edges) - 1):
            if neighbour[row, decade, 0] < 0:
                continue
            start, stop, floor = edges[decade], edges[decade + 1], own_variance[row, decade]
            for t in range(stop - start):
                total[t] = weights[t] = variance[t] = witnesses[t] = plain[t] = zero
            for k in range(neighbour.shape[2]):
                j, w = neighbour[row, decade, k], weight[row, decade, k]
                if j < 0:
                    break
                other, votes = anomaly[j, start:stop], np.float32(1 + reference_only[j])
                excess = w * w * (pair_variance[row, decade, k] - floor)
                worth = wetness[j, start:stop] if wetness.size else ones
                for t in range(len(other)):
                    value, counts = other[t], worth[t]
                    reports = np.float32(value == value)
                    value, counts = (value, counts) if reports else (zero, zero)
                    total[t] += w * counts * value
                    weights[t] += w * counts
                    variance[t] += excess * counts * counts
                for t in range(len(other)):
                    reports = np.float32(other[t] == other[t])
                    plain[t] += w * reports
                    witnesses[t] += votes * reports
            values = anomaly[own[row], start:stop]
            worth = wetness[own[row], start:stop] if wetness.size else ones
            for t in range(len(values)):
                if values[t] == values[t] and witnesses[t] >= needed:
                    departure[row, start + t] = values[t] - total[t] / weights[t]
                    noise = floor + variance[t] / (weights[t] * weights[t])
                    precision[row, start + t] = worth[t] * weights[t] / (plain[t] * noise)


def settings(network: xr.Dataset) -> dict[str, Any]:
    """The arguments of `compare` that are the same for every block."""
    return {"edges": network.attrs["decade_edges"], "multiplicative": network.attrs["multiplicative"]}
