"""Fit the normals, and the plain means of segments, against the neighbours. This gives the later passes their start."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog.network import reference
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel
from homog.network.joint import fit_together, move_toward
from homog.network.noise import monthly_means
from homog.network.prior import first_guess
from homog.schema import GRID

LIMIT = 6.0  # standard deviations from its segment's mean at which a value is clipped
WINDOW = 36  # months on either side of a sharp step
SHARPNESS = 2.8  # standard errors as for independent noise, so about two true ones
CROWD = 12  # with fewer neighbours, so many tentative breaks leave nothing that holds the network's mean


def fit_normals(network: xr.Dataset, scheduler: Scheduler) -> xr.Dataset:
    """Put all stations' anomalies on one baseline."""
    unbroken = network.assign(starts=(GRID, np.broadcast_to(False, network["base"].shape)))
    return _settle(unbroken, 2, np.inf, scheduler)


def size_first_breaks(network: xr.Dataset, scheduler: Scheduler) -> xr.Dataset:
    """Size the breaks in `starts` together with every sharp step, again and again as the references improve.

    When most stations change within a few years, the reference ramps with them. Over decades each of them then seems
    to have hardly moved, and the few unchanged ones seem to have. Only over a few years does the truth show: a station
    that changed steps at once, where the ramp takes its time.
    """
    return _settle(network, 6, SHARPNESS, scheduler)


def _settle(network: xr.Dataset, passes: int, sharpness: float, scheduler: Scheduler) -> xr.Dataset:
    """Also adds `noise`: the typical size of a station's departures."""
    step = partial(_fit, sharpness=sharpness, edges=network.attrs["decade_edges"])
    for _ in range(passes):
        found = scheduler.map(step, network, (*reference.OWN, "starts"), reference.NEAR, rows=network["serves"].values)
        spread = first_guess(found["noise"], network.attrs["multiplicative"]).spread[0]
        network = fit_together(network, found, spread, scheduler)
    return network.drop_vars("starts").assign(noise=("station", found["noise"]))


def _fit(block: Block, sharpness: float, edges: np.ndarray) -> Block:
    departure, precision = reference.compare(block, edges)
    series, starts = departure + block["level"], block["starts"].copy(order="C")
    if np.isfinite(sharpness):
        crowded = ((block["neighbour"] >= 0).sum(2) >= CROWD) & reference.adjustable(block)[:, None]
        _add_sharp_steps(series, precision, np.repeat(crowded, np.diff(edges), axis=1), sharpness, starts)
    level, cycle = _segment_means(series, precision, block["cycle"], starts)
    noise = np.sqrt(np.count_nonzero(precision, axis=1) / np.maximum(precision.sum(1), 1e-300))
    return {**move_toward(block, level, cycle, starts, precision), "noise": noise}


@kernel
def _segment_means(
    series: np.ndarray, precision: np.ndarray, old_cycle: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    stations, months = series.shape
    level, cycle, residual = np.empty((stations, months)), np.empty((stations, months)), np.zeros(months)
    for row in range(stations):
        x, p = series[row], precision[row]
        start, total, information = 0, 0.0, 1e-300
        last = months - 1
        while last > 0 and p[last] == 0:
            last -= 1
        for t in range(months):
            total += p[t] * x[t]
            information += p[t]
            if t + 1 == months or (t < last and starts[row, t + 1] and information > 1e-300):
                level[row, start : t + 1] = total / information
                start, total, information = t + 1, 0.0, 1e-300
        for t in range(months):
            limit = LIMIT / np.sqrt(p[t] + 1e-300)
            residual[t] = min(max(x[t] - level[row, t], -limit), limit)
        normals = monthly_means(residual, p)
        for t in range(months):
            cycle[row, t] = old_cycle[row, t] + normals[t % 12]
    return level, cycle


@kernel
def _add_sharp_steps(
    series: np.ndarray, precision: np.ndarray, allowed: np.ndarray, sharpness: float, starts: np.ndarray
) -> None:
    """Start a segment wherever the next years differ from the last years more than they do anywhere near."""
    months = series.shape[1]
    total, information, score = np.zeros(months + 1), np.zeros(months + 1), np.zeros(months)
    for row in range(len(series)):
        p = precision[row]
        for t in range(months):
            total[t + 1], information[t + 1] = total[t] + p[t] * series[row, t], information[t] + p[t]
        for t in range(months):
            early, late = max(t - WINDOW, 0), min(t + WINDOW, months)
            before, after = information[t] - information[early], information[late] - information[t]
            rise = (total[late] - total[t]) * before - (total[t] - total[early]) * after
            score[t] = rise * rise / (before * after * (before + after)) if p[t] > 0 and before > 0 else 0.0
        for t in range(months):
            highest, apart = allowed[row, t] and score[t] > sharpness**2, 1
            while highest and apart <= WINDOW:
                highest = score[t] >= score[max(t - apart, 0)] and score[t] >= score[min(t + apart, months - 1)]
                apart += 1
            starts[row, t] |= highest
