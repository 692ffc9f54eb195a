"""The segments of all stations as one sparse system: whose reference rests on whom."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.network.blocks import Scheduler
from homog.network.compiled import kernel

SLACK = 0.01  # keeps the system regular
LEAST_WEIGHT = 0.025  # lighter neighbours are left out of the system, which halves it
STATIONS_AT_A_TIME = 128


class Segments(NamedTuple):
    """In order of station and date, with `overlap` in compressed rows."""

    first: np.ndarray  # (station + 1,) position of each station's first segment
    start: np.ndarray  # months
    information: np.ndarray
    change: np.ndarray
    row_start: np.ndarray
    column: np.ndarray
    overlap: np.ndarray


@kernel
def segment_table(starts: np.ndarray, information: np.ndarray, change: np.ndarray) -> np.ndarray:
    """(station, [start, stop, information, information * change], segment), padded with zeros."""
    stations, months = starts.shape
    most = 0
    for row in range(stations):
        count = 0
        for t in range(months):
            count += starts[row, t]
        most = max(most, count)
    table = np.zeros((stations, 4, most + 1))
    for row in range(stations):
        k, pending = -1, True
        for t in range(months):
            pending |= starts[row, t]
            if information[row, t] > 0:
                if pending:
                    k, pending = k + 1, False
                    table[row, 0, k] = t
                table[row, 1, k] = t + 1
                table[row, 2, k] += information[row, t]
                table[row, 3, k] += information[row, t] * change[row, t]
    return table


def link_segments(network: xr.Dataset, table: np.ndarray, scheduler: Scheduler) -> Segments:
    used, edges = table[:, 2] > 0, network.attrs["decade_edges"]
    first = np.r_[0, np.cumsum(used.sum(1))]
    start, stop, information, pull = (table[:, field][used] for field in range(4))
    spans = first, start.astype(np.int64), stop.astype(np.int64)
    neighbour, weight, parts = network["neighbour"].values, network["weight"].values, {}

    def link(stations: np.ndarray) -> None:
        parts[stations[0]] = _overlaps(stations, *spans, neighbour, weight, edges)

    scheduler.each(link, np.split(np.arange(len(table)), range(STATIONS_AT_A_TIME, len(table), STATIONS_AT_A_TIME)))
    lengths, column, overlap = map(np.concatenate, zip(*(parts[key] for key in sorted(parts)), strict=True))
    row_start = np.r_[0, np.cumsum(lengths)].astype(np.uint64)
    return Segments(first, spans[1], information, pull / information, row_start, column, overlap)


def couplings(segments: Segments, spread: float) -> np.ndarray:
    """How far each segment follows its reference, the station's segment before it, and the one after it."""
    pulls = np.full((3, len(segments.start)), spread**-2.0)
    pulls[0] = segments.information
    occupied = np.diff(segments.first) > 0
    pulls[1, segments.first[:-1][occupied]] = pulls[2, segments.first[1:][occupied] - 1] = 0
    # Among a few stations with gaps the overlaps are least exact, and an error would be amplified most.
    slack = SLACK + 0.5 / np.maximum(np.diff(segments.row_start).astype(float), 1) ** 2
    return pulls / (pulls.sum(0) + slack * segments.information)


@kernel
def _overlaps(
    stations: np.ndarray,
    first: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    neighbour: np.ndarray,
    weight: np.ndarray,
    edges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For these consecutive stations' segments: the length of each row, and the rows' columns and shares."""
    offset = first[stations[0]]
    lengths = np.zeros(first[stations[-1] + 1] - offset, np.int64)
    room = 64 * len(lengths) + 64
    column, overlap, filled = np.empty(room, np.uint32), np.empty(room, np.float32), 0
    for station in stations:
        decade = 0
        for k in range(first[station], first[station + 1]):
            row, whole = filled, 0.0
            while edges[decade] > start[k]:
                decade -= 1
            while decade < len(edges) - 1 and edges[decade] < stop[k]:
                since, until = max(start[k], edges[decade]), min(stop[k], edges[decade + 1])
                for rank in range(neighbour.shape[2] if since < until else 0):
                    j, w = neighbour[station, decade, rank], weight[station, decade, rank]
                    if j < 0 or w < LEAST_WEIGHT:
                        continue
                    other, high = first[j], first[j + 1]
                    while other < high:  # bisect for the first of j's segments that reaches `since`
                        middle = (other + high) // 2
                        other, high = (middle + 1, high) if stop[middle] <= since else (other, middle)
                    while other < first[j + 1] and start[other] < until:
                        entry = filled - 1
                        while entry >= row and column[entry] != other:
                            entry -= 1
                        if entry < row:
                            if filled == len(column):
                                column, overlap = np.concatenate((column, column)), np.concatenate((overlap, overlap))
                            entry, filled = filled, filled + 1
                            column[entry], overlap[entry] = other, 0
                        share = (min(until, stop[other]) - max(since, start[other])) * w
                        overlap[entry] += share
                        whole, other = whole + share, other + 1
                decade += 1
            for entry in range(row, filled):
                overlap[entry] /= whole
            lengths[k - offset] = filled - row
    return lengths, column[:filled], overlap[:filled]
