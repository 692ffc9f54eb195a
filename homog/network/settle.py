"""Fit the normals, and the levels of segments that are given, against the neighbours."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog.network import reference
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel
from homog.network.joint import describe_segments, fit_together
from homog.network.noise import calibrate, monthly_means
from homog.network.prior import first_guess
from homog.schema import GRID

LIMIT = 6.0  # standard deviations from its segment's mean at which a value is clipped


def settle(network: xr.Dataset, passes: int, scheduler: Scheduler) -> xr.Dataset:
    """Fit the segments of `starts`, or one a station. Adds `noise`: the typical size of a station's departures."""
    if "starts" not in network:
        network = network.assign(starts=(GRID, np.broadcast_to(False, network["base"].shape)))
    step = partial(_fit, **reference.settings(network))
    for _ in range(passes):
        found = scheduler.map(step, network, (*reference.OWN, "starts"), reference.NEAR, rows=network["serves"].values)
        network = fit_together(network, found, first_guess(found["noise"]).spread[0], scheduler)
        network["noise"] = ("station", found["noise"])
    return network.drop_vars("starts")


def _fit(block: Block, edges: np.ndarray, multiplicative: bool) -> Block:
    departure, precision = reference.compare(block, edges, multiplicative)
    calibrate(departure, precision, edges)
    starts = np.ascontiguousarray(block["starts"])
    level, cycle = _segment_means(departure, precision, block["level"], block["cycle"], starts)
    noise = np.sqrt(np.count_nonzero(precision, axis=1) / np.maximum(precision.sum(1), 1e-300))
    return {**describe_segments(block, level, cycle, starts, precision), "noise": noise}


@kernel
def _segment_means(
    departure: np.ndarray, precision: np.ndarray, old_level: np.ndarray, old_cycle: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    stations, months = departure.shape
    level, cycle, residual = np.empty((stations, months)), np.empty((stations, months)), np.zeros(months)
    for row in range(stations):
        x, p = departure[row], precision[row]
        start, total, information = 0, 0.0, 1e-300
        for t in range(months):
            total += p[t] * (x[t] + old_level[row, t])
            information += p[t]
            if t + 1 == months or (starts[row, t + 1] and information > 1e-300):
                level[row, start : t + 1] = total / information
                start, total, information = t + 1, 0.0, 1e-300
        for t in range(months):
            limit = LIMIT / np.sqrt(p[t] + 1e-300)
            residual[t] = min(max(x[t] + old_level[row, t] - level[row, t], -limit), limit)
        normals = monthly_means(residual, p)
        for t in range(months):
            cycle[row, t] = old_cycle[row, t] + normals[t % 12]
    return level, cycle
