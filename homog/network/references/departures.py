"""Compare each station with its reference: the weighted mean of its neighbours' adjusted anomalies.

Where multiplicative, a departure is the logarithm of the ratio to the reference. A month counts by the geometric mean
of the two amounts, so the wild ratios of nearly dry months count for little, and a dry month for nothing.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from homog.blocks import Large
from homog.network.neighbourhoods import map_state
from homog.network.references.sums import WeightedSum
from homog.network.state import Block, State, by_calendar_month, ratio
from homog.network.terms import in_months


class _Baseline(NamedTuple):
    adjusted: Large
    normals: np.ndarray


class Comparison(NamedTuple):
    """On (station, time)."""

    departure: np.ndarray  # adjusted less reference less offset; zero where the station does not report
    reference: np.ndarray
    support: np.ndarray  # the reporting neighbours' weight times that of their months
    own_weight: np.ndarray  # of the station's own month; zero where it does not report


def compare(block: Block) -> Comparison:
    own = block.own
    weighted_sum = WeightedSum(block.local(own.neighbours.position), own.neighbours.weight)
    weight = month_weights(block.adjusted, block.wetness)
    support = weighted_sum(weight)
    known = _only(weight > 0, block.adjusted)
    reference = ratio(weighted_sum(weight * known if own.multiplicative else known), support)
    departure = own.adjusted - reference - in_months(own.offset)
    own_weight = month_weights(own.adjusted, own.wetness)
    return Comparison(_only(own_weight > 0, departure), reference, support, own_weight)


def _only(kept: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Zero elsewhere, for NaN too. On the bits, this takes a fraction of the time of `np.where`."""
    return (series.astype(np.float32, copy=False).view(np.int32) * kept).view(np.float32)


def comparable(block: Block, neighbour: np.ndarray) -> np.ndarray:
    """The months in which a station and enough of these rows report.

    Against one neighbour, nothing tells whose break it is. A trusted series counts as two, and needs only one.
    A grid counts as two as well.
    """
    reports = np.isfinite(block.adjusted)
    count = WeightedSum(neighbour, 1 + block.trusted[neighbour])(reports.astype(np.float32))
    return np.isfinite(block.own.adjusted) & (count >= 2 - block.own.stations.trusted[:, None])


def kriging_precision(block: Block, comparison: Comparison) -> np.ndarray:
    """The departure's precision, as far as the neighbours that report and the month's wetness decide it."""
    weight = month_weights(block.adjusted, block.wetness)
    neighbours = block.own.neighbours
    local, own = block.local(neighbours.position), neighbours.own_variance[..., None]
    excess = WeightedSum(local, neighbours.weight**2 * (neighbours.pair_variance - own))(weight**2)
    variance = (ratio(excess, comparison.support**2).reshape(*own.shape[:2], -1) + own).reshape(excess.shape)
    reporting = WeightedSum(local, neighbours.weight)(np.sign(weight))
    return comparable(block, local) * ratio(comparison.own_weight * comparison.support, reporting * variance)


def normals_correction(departure: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """What to add to a station's normals, on (station, 1, month), so that they agree with its neighbours'.

    Neighbours correct theirs at the same time, so each goes two thirds of the way: the weighted Jacobi method.
    """
    years = np.ones((1, precision.shape[1] // 12), np.float32)
    return 2 / 3 * ratio(years @ by_calendar_month(departure * precision), years @ by_calendar_month(precision))


def fit_normals(state: State) -> State:
    """Put all anomalies on one baseline, so that a neighbour that starts or stops leaves no step. Passes refine it."""
    for _ in range(3):
        state = replace(state, **map_state(_less_normals, state)._asdict())
    return state


def _less_normals(block: Block) -> _Baseline:
    own, comparison = block.own, compare(block)
    correction = normals_correction(comparison.departure, comparison.own_weight * comparison.support)
    correction[own.stations.is_fitted] = 0
    adjusted = (by_calendar_month(own.adjusted) - correction).reshape(own.adjusted.shape)
    return _Baseline(adjusted, own.normals + correction[:, 0])


def month_weights(series: np.ndarray, wetness: np.ndarray) -> np.ndarray:
    """Zero in a gap. `wetness` has no length unless the variable is multiplicative."""
    reports = np.isfinite(series)
    return np.where(reports, wetness, 0) if wetness.size else reports.astype(np.float32)
