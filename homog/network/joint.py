"""Size all breaks together.

A pass fits each station against its neighbours as they stood. But the neighbours move too, and what they share would
take hundreds of passes to drain away. So each pass ends with one sparse system over the segments of all stations:

    move[k] = change[k] + sum over l of overlap[k, l] * move[l]

where change[k] is what segment k asked for, and overlap[k, l] is the share of k's reference that comes from segment l.
These are the equations of the weighted least-squares (ANOVA) fit of all segments. This step alone is global.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.network import tune
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel
from homog.network.prepare import refresh_anomalies
from homog.schema import GRID


class Segments(NamedTuple):
    """The segments of all stations in one list, and `overlap` in compressed rows."""

    first: np.ndarray  # (station + 1,) position of each station's first segment
    start: np.ndarray  # months
    stop: np.ndarray
    information: np.ndarray
    row_start: np.ndarray
    column: np.ndarray
    overlap: np.ndarray


def describe_segments(
    block: Block, level: np.ndarray, cycle: np.ndarray, starts: np.ndarray, information: np.ndarray
) -> Block:
    """A block's new level and cycle, and what the joint fit needs to know of its segments."""
    table = _segment_table(level, cycle, block["level"], block["cycle"], starts, information, tune.DAMP)
    return {"level": block["level"], "cycle": block["cycle"], "segments": table}


@kernel
def _segment_table(
    level: np.ndarray,
    cycle: np.ndarray,
    old_level: np.ndarray,
    old_cycle: np.ndarray,
    starts: np.ndarray,
    information: np.ndarray,
    damping: float,
) -> np.ndarray:
    """Move the old level and cycle toward the new. Returns (station, [start, stop, information, change], segment)."""
    stations, months = level.shape
    most = 0
    for row in range(stations):
        most = max(most, np.count_nonzero(starts[row]))
    table = np.zeros((stations, 4, most + 1))
    for row in range(stations):
        k, pending = -1, True
        for t in range(months):
            rise, turn = level[row, t] - old_level[row, t], cycle[row, t] - old_cycle[row, t]
            old_level[row, t] += damping * rise
            old_cycle[row, t] += damping * turn
            pending |= starts[row, t]
            if information[row, t] > 0:
                if pending:
                    k, pending = k + 1, False
                    table[row, 0, k] = t
                table[row, 1, k] = t + 1
                table[row, 2, k] += information[row, t]
                table[row, 3, k] += information[row, t] * (rise + turn)
    return table


def link_segments(network: xr.Dataset, table: np.ndarray) -> Segments:
    used = table[:, 2] > 0
    first = np.r_[0, np.cumsum(used.sum(1))]
    start, stop = table[:, 0][used].astype(np.int64), table[:, 1][used].astype(np.int64)
    arrays = network["neighbour"].values, network["weight"].values, network.attrs["decade_edges"]
    return Segments(first, start, stop, table[:, 2][used], *_overlaps(first, start, stop, *arrays))


def stiffness(segments: Segments, spread: float) -> np.ndarray:
    """How firmly each segment resists following its reference: the prior holds back its two breaks."""
    return tune.EPS + 2 / (spread**2 * segments.information)


def fit_together(network: xr.Dataset, found: Block, spread: float, scheduler: Scheduler) -> xr.Dataset:
    """Take over a pass's levels and cycles, with each segment moved as far as the joint fit says."""
    table = found["segments"]
    segments = link_segments(network, table)
    change = table[:, 3][table[:, 2] > 0] / segments.information
    further = tune.DAMP * _solve(segments, change, 1 / (1 + stiffness(segments, spread)))
    network = network.assign({name: (GRID, found[name]) for name in ("level", "cycle")})
    arrays = [network[name].values for name in ("base", "level", "cycle", "anomaly")]

    def move(rows: np.ndarray) -> None:
        _add_to_segments(rows, segments, further, arrays[1])
        refresh_anomalies(rows, *arrays, network.attrs["multiplicative"])

    scheduler.each(move, scheduler.blocks(network))
    return network


@kernel
def _overlaps(
    first: np.ndarray, start: np.ndarray, stop: np.ndarray, neighbour: np.ndarray, weight: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count = len(start)
    row_start, place = np.zeros(count + 1, np.int64), np.full(count, -1)
    column, overlap = np.empty(40 * count, np.int32), np.empty(40 * count, np.float32)
    filled = 0
    for station in range(len(first) - 1):
        for k in range(first[station], first[station + 1]):
            whole = 0.0
            for decade in range(len(edges) - 1):
                since, until = max(start[k], edges[decade]), min(stop[k], edges[decade + 1])
                for rank in range(neighbour.shape[2] if since < until else 0):
                    j = neighbour[station, decade, rank]
                    if j < 0:
                        break
                    for other in range(first[j], first[j + 1]):
                        if start[other] >= until:
                            break
                        if stop[other] <= since:
                            continue
                        if place[other] < row_start[k]:
                            if filled == len(column):
                                column, overlap = np.concatenate((column, column)), np.concatenate((overlap, overlap))
                            place[other], column[filled], overlap[filled] = filled, other, 0
                            filled += 1
                        share = (min(until, stop[other]) - max(since, start[other])) * weight[station, decade, rank]
                        overlap[place[other]] += share
                        whole += share
            for entry in range(row_start[k], filled):
                overlap[entry] /= whole
            row_start[k + 1] = filled
    return row_start, column[:filled], overlap[:filled]


@kernel
def _solve(segments: Segments, change: np.ndarray, follow: np.ndarray) -> np.ndarray:
    """Gauss-Seidel sweeps, started from the changes. Returns each segment's move beyond its own change."""
    move, further = change.copy(), np.zeros(len(change))
    initial = 0.0
    for _ in range(200):
        step = 0.0
        for k in range(len(change)):
            pulled = 0.0
            for entry in range(segments.row_start[k], segments.row_start[k + 1]):
                pulled += segments.overlap[entry] * move[segments.column[entry]]
            pulled *= follow[k]
            step += (pulled - further[k]) ** 2
            further[k], move[k] = pulled, change[k] + pulled
        initial = max(initial, step)
        if step <= 1e-5 * initial:
            break
    return further


@kernel
def _add_to_segments(rows: np.ndarray, segments: Segments, amount: np.ndarray, level: np.ndarray) -> None:
    for row in rows:
        first, stop = segments.first[row], segments.first[row + 1]
        for k in range(first, stop):
            since = segments.start[k] if k > first else 0
            until = segments.start[k + 1] if k + 1 < stop else level.shape[1]
            for t in range(since, until):
                level[row, t] += amount[k]
