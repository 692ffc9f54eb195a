"""Size all breaks together.

A pass fits each station against its neighbours as they stood. But the neighbours move too, and what they share would
take hundreds of passes to drain away. So each pass ends with one sparse system over the segments of all stations:

    move[k] = change[k] + sum over l of overlap[k, l] * move[l]

where change[k] is what segment k asked for, and overlap[k, l] is the share of k's reference that comes from segment l.
These are the equations of the weighted least-squares (ANOVA) fit of all segments, with the prior on a break's size
tying each segment to the station's adjoining ones. This step alone is global.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel, leaf
from homog.network.segments import Segments, couplings, link_segments, segment_table
from homog.schema import GRID

DAMPING = 0.9  # two stations that lean on each other would otherwise trade a change back and forth
SWEEPS = 30  # the next pass corrects what is left


def move_toward(
    block: Block, level: np.ndarray, cycle: np.ndarray, starts: np.ndarray, information: np.ndarray
) -> Block:
    """A block's level and cycle, moved toward new ones, and what the joint fit needs to know of its segments."""
    moved = {"level": block["level"].copy(), "cycle": block["cycle"].copy()}
    change = _move(level, cycle, moved["level"], moved["cycle"])
    return {**moved, "segments": segment_table(starts, information, change)}


def fit_together(
    network: xr.Dataset, found: Block, spread: float, scheduler: Scheduler, momentum: float = 0.0
) -> xr.Dataset:
    """Take over a pass's levels and cycles, with each segment moved as far as the joint fit says.

    The more breaks a network has, the less holds its common trend, and the slower that settles. So `momentum` repeats
    that share of the last joint move, where this one goes the same way. The attribute `moved` is this move's size.
    """
    segments = link_segments(network, found["segments"], scheduler)
    further = DAMPING * _solve(segments, couplings(segments, spread))
    further -= np.average(further, weights=segments.information)  # a move by all is no move
    np.clip(further, -spread, spread, out=further)  # the overlaps are only approximate
    moved = np.sqrt(np.average((segments.change + further) ** 2, weights=segments.information))
    network = network.assign({name: (GRID, found.pop(name)) for name in ("level", "cycle")}).assign_attrs(moved=moved)
    arrays = [network[name].values for name in ("base", "level", "cycle", "anomaly", "velocity")]
    scheduler.each(lambda rows: _apply(rows, segments, further, momentum, *arrays), scheduler.blocks(network))
    return network


@kernel
def _move(level: np.ndarray, cycle: np.ndarray, old_level: np.ndarray, old_cycle: np.ndarray) -> np.ndarray:
    change = np.empty(level.shape)
    for row in range(len(level)):
        for t in range(level.shape[1]):
            rise, turn = level[row, t] - old_level[row, t], cycle[row, t] - old_cycle[row, t]
            old_level[row, t] += DAMPING * rise
            old_cycle[row, t] += DAMPING * turn
            change[row, t] = rise + turn
    return change


@kernel
def _solve(segments: Segments, follow: np.ndarray) -> np.ndarray:
    """Gauss-Seidel sweeps, started from the changes. Returns each segment's move beyond its own change."""
    move, further = segments.change.astype(np.float32), np.zeros(len(segments.change))
    for _ in range(SWEEPS):
        _sweep(segments, follow, move, further)
    return further


@leaf
def _sweep(segments: Segments, follow: np.ndarray, move: np.ndarray, further: np.ndarray) -> None:
    for k in range(len(move)):
        pulled = np.float32(0)
        for entry in range(segments.row_start[k], segments.row_start[k + 1]):
            pulled += segments.overlap[entry] * move[segments.column[entry]]
        after = further[min(k + 1, len(move) - 1)]
        further[k] = follow[0, k] * pulled + follow[1, k] * further[k - 1] + follow[2, k] * after
        move[k] = segments.change[k] + further[k]


@kernel
def _apply(
    rows: np.ndarray,
    segments: Segments,
    further: np.ndarray,
    momentum: float,
    base: np.ndarray,
    level: np.ndarray,
    cycle: np.ndarray,
    anomaly: np.ndarray,
    velocity: np.ndarray,
) -> None:
    for row in rows:
        k, last = segments.first[row], segments.first[row + 1] - 1
        for year in range(velocity.shape[1] if k <= last else 0):
            carried = momentum * velocity[row, year] if velocity[row, year] * further[k] > 0 else 0.0
            for t in range(12 * year, 12 * year + 12):
                k += k < last and t >= segments.start[k + 1]
                level[row, t] += further[k] + carried
            velocity[row, year] = further[k] + carried if momentum else 0.0
        for t in range(base.shape[1]):
            anomaly[row, t] = base[row, t] - level[row, t] - cycle[row, t]
