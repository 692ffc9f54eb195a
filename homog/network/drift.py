"""A first estimate of a grid's drift from a lone station. Without it, the passes settle on a staircase of breaks.

The slope is the mean difference of the departures some years apart, less the few differences that span a step.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from homog.network.execution.blocks import Scheduler
from homog.network.references.departures import compare
from homog.network.state import Block, State, sums_over


def with_first_drift(state: State, scheduler: Scheduler) -> State:
    if not (state.stations.trusted & state.stations.gridded).any():
        return state
    return replace(state, offset=scheduler.map(_drift, state))


def _drift(block: Block) -> np.ndarray:
    comparison, model = compare(block), block.own.model
    weight, offset = comparison.worth * comparison.support, np.zeros(block.own.offset.shape, np.float32)
    for row, (sums, weights) in enumerate(
        zip(sums_over(weight * comparison.departure), sums_over(weight), strict=True)
    ):
        seen, lag = np.flatnonzero(weights > 0), model.drift_lag
        if len(seen) > 3 * lag:
            means = sums[seen] / weights[seen]
            slopes = (means[lag:] - means[:-lag]) / (seen[lag:] - seen[:-lag])
            apart = np.abs(slopes - np.median(slopes))
            slope = slopes[apart <= model.drift_step * np.median(apart)].mean()
            offset[row] = slope * (np.arange(len(sums)) - seen.mean())
    return offset
