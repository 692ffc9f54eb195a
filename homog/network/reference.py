"""Compare each station with its reference: the weighted mean of its neighbours' anomalies.

Every station's normals are fitted against its neighbours, not against its own period, so anomalies share one
baseline and a neighbour that starts or stops leaves no step.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from homog.network.blocks import Block
from homog.network.compiled import kernel
from homog.network.prepare import Mark

OWN = ("weight", "pair_variance", "own_variance", "mark", "level", "cycle")
NEAR = ("anomaly", "reference_only")


def compare(block: Block, edges: np.ndarray, multiplicative: bool) -> tuple[np.ndarray, np.ndarray]:
    """The departures from the reference, and their precisions up to a factor; zeros where there is no comparison."""
    departure, precision = _compare(
        block["near_anomaly"],
        block["near_reference_only"],
        block["self"],
        block["neighbour"],
        block["weight"],
        block["pair_variance"],
        block["own_variance"],
        edges,
        multiplicative,
    )
    precision[block["mark"] & int(Mark.DISPUTED) != 0] = 0
    return departure, precision


@kernel
def contrast(value: float, reference: float, multiplicative: bool) -> tuple[float, float]:
    """A value against its reference, and the weight that this deserves.

    Where multiplicative, this is the ratio's logarithm to second order, but stays within 2 in a dry month. Its weighted
    mean is zero just when the two sums are equal, so a break is sized as a ratio of sums.
    """
    if not multiplicative:
        return value - reference, 1.0
    mean = (value + reference) / 2
    return ((value - reference) / mean, mean) if mean > 1e-3 else (0.0, 0.0)


@kernel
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


@kernel
def _compare(
    anomaly: np.ndarray,
    reference_only: np.ndarray,
    own: np.ndarray,
    neighbour: np.ndarray,
    weight: np.ndarray,
    pair_variance: np.ndarray,
    own_variance: np.ndarray,
    edges: np.ndarray,
    multiplicative: bool,
) -> tuple[np.ndarray, np.ndarray]:
    departure, precision = np.zeros((len(own), anomaly.shape[1])), np.zeros((len(own), anomaly.shape[1]))
    sums, zero = np.empty((4, 120), np.float32), np.float32(0)
    total, weights, variance, witnesses = sums[0], sums[1], sums[2], sums[3]
    for row in range(len(own)):
        needed = _witnesses_needed(reference_only[own[row]])
        for decade in range(len(edges) - 1):
            if neighbour[row, decade, 0] < 0:
                continue
            start, stop, floor = edges[decade], edges[decade + 1], own_variance[row, decade]
            sums.fill(0)
            for k in range(neighbour.shape[2]):
                j, w = neighbour[row, decade, k], weight[row, decade, k]
                if j < 0:
                    break
                other, votes = anomaly[j, start:stop], np.float32(1 + reference_only[j])
                excess = w * w * (pair_variance[row, decade, k] - floor)
                for t in range(len(other)):
                    reports = other[t] == other[t]
                    total[t] += w * other[t] if reports else zero
                    weights[t] += w if reports else zero
                    variance[t] += excess if reports else zero
                    witnesses[t] += votes if reports else zero
            values = anomaly[own[row], start:stop]
            for t in range(len(values)):
                if values[t] == values[t] and witnesses[t] >= needed:
                    departure[row, start + t], worth = contrast(values[t], total[t] / weights[t], multiplicative)
                    precision[row, start + t] = worth / (floor + variance[t] / (weights[t] * weights[t]))
    return departure, precision


def settings(network: xr.Dataset) -> dict[str, Any]:
    """The arguments of `compare` that are the same for every block."""
    return {"edges": network.attrs["decade_edges"], "multiplicative": network.attrs["multiplicative"]}
