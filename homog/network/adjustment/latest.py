"""The last pass: each station's breaks, and its adjustment to its latest segment."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from homog.blocks import Large
from homog.network.detection.fit import Cells, cells_of, fit_stations
from homog.network.detection.listing import Breaks, list_breaks
from homog.network.model import CELL
from homog.network.neighbourhoods import map_state
from homog.network.references.departures import compare
from homog.network.state import Block, Prior, State, ratio, slow_share
from homog.network.terms import annual_cycle
from homog.network.uncertainty.own import own_variance


class Adjustments(NamedTuple):
    adjustment: Large  # (station, time); a logarithm where multiplicative
    variance: Large  # (station, time): of its error, with the reference taken as right
    provisional_from: np.ndarray  # the month of the station's first provisional break, or the axis's length
    latest: np.ndarray  # (station, 1): the cell of the last month before that
    cycle_cells: Cells
    breaks: Breaks


def adjust(state: State, prior: Prior) -> Adjustments:
    return map_state(partial(_adjust, prior=prior), state)


def _adjust(block: Block, prior: Prior) -> Adjustments:
    own = block.own
    fit = fit_stations(own, compare(block).departure, prior, own.model.last_hypotheses)
    found, (breaks, spared, date_variance) = fit.posterior, list_breaks(own, fit)
    stations, months = spared.shape
    start, stop, axis = np.zeros(stations, int), np.full(stations, months), np.arange(months)
    np.maximum.at(start, breaks.station, breaks.month * ~breaks.provisional)
    # A confirmed break settles the provisional ones before it.
    breaks = breaks._replace(provisional=breaks.provisional & (breaks.month > start[breaks.station]))
    np.minimum.at(stop, breaks.station[breaks.provisional], breaks.month[breaks.provisional])

    weight = (own.noise.precision + np.float32(1e-9) * own.noise.precision.max(1, keepdims=True)) * (
        (start[:, None] <= axis) & (axis < stop[:, None])
    )
    share = ratio(weight, weight.sum(1, keepdims=True))

    def to_latest(term: np.ndarray) -> np.ndarray:
        error = term - np.cumsum(np.diff(term, prepend=term[:, :1]) * spared, axis=1)
        return (error * share).sum(1, keepdims=True) - error

    likeliest = to_latest(found.level) + annual_cycle(to_latest(found.cosine), to_latest(found.sine))
    adjustment = np.where(axis < start[:, None], likeliest, 0)

    # The error counts from the station's state in its last settled month, which a break may have changed unlisted.
    last = np.where((own.noise.precision > 0) & (axis < stop[:, None]), axis, 0).max(1, keepdims=True)
    cells = cells_of(fit.information, found.step_square)
    cycle_cells = cells_of(fit.cycle_information, found.cycle_step_square)
    variance = np.repeat(own_variance(own, cells, cycle_cells, slow_share(own, prior), last // CELL), CELL, axis=1)
    variance += date_variance + (likeliest - adjustment - np.take_along_axis(likeliest, last, 1)) ** 2
    breaks = breaks._replace(station=block.position[block.rows][breaks.station])
    return Adjustments(adjustment, variance, stop, last // CELL, cycle_cells, breaks)
