"""What the steps hand each other. Every array has the station as its first axis, and none is changed once made.

Stations stand in an order that their places and values decide, so that a run of them lies close together and their
ids do not matter. Time runs over whole decades. Where the variable is multiplicative, values are logarithms.
All that is `Large` is a dask array, unless the network is one block.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import IntFlag
from typing import NamedTuple

import numpy as np

from homog.blocks import Large, take, whole
from homog.blocks.trees import arrays_in, with_arrays
from homog.network.model import CELL, Model
from homog.options import Method
from homog.schema import Status


class Mark(IntFlag):
    """What is known beforehand about a month, and about a break in it."""

    DOCUMENTED = 1
    FORCED = 2
    FORBIDDEN = 4  # a break near here is fitted, so that it misleads no neighbour, but it is not removed
    BARRED = 8  # no break here
    DISPUTED = 16  # between a moved break's two dates, where data and analyst disagree: evidence for no station
    COPIED = 32  # from another series, so that the month is evidence for this station alone
    OUTLIER = 64  # when the passes began, so that the month is hidden from the neighbours
    EXCLUDED = 128  # by an analyst


class Stations(NamedTuple):
    row: np.ndarray  # position in the records
    point: np.ndarray  # (station, 3) on the unit sphere
    elevation: np.ndarray
    status: np.ndarray  # a `Status`; ADJUSTED stands for "to be tested"
    serves: np.ndarray  # whether it may be a neighbour
    gridded: np.ndarray  # whether it is a reanalysis at a station's place, whose trend counts for nothing
    frozen: np.ndarray  # whether it stays as an earlier Fit left it
    copying: np.ndarray  # whether any of its months is marked as copied
    fingerprint: np.ndarray  # of its values and marks
    is_fitted: np.ndarray  # whether it starts from an earlier Fit

    @property
    def tested(self) -> np.ndarray:
        return (self.status == Status.ADJUSTED) & ~self.frozen

    @property
    def trusted(self) -> np.ndarray:
        return self.status == Status.REFERENCE_ONLY


class Neighbours(NamedTuple):
    """On (station, decade, rank)."""

    position: np.ndarray  # -1 for none
    weight: np.ndarray  # w
    correlation: Large  # of first differences
    pair_variance: Large  # of the first differences between the two
    own_variance: np.ndarray  # (station, decade): the part of those that no neighbour averages away
    distance: np.ndarray  # (station,): to its neighbours, in km, averaged by their weights


class Noise(NamedTuple):
    precision: Large  # (station, time): 1 / u(t)**2, and zero where there is no comparison
    months: np.ndarray  # that have a comparison
    unit: np.ndarray  # u: the root of the mean precision's inverse
    phi: np.ndarray  # (station, lag) of the fast part
    sigma2: np.ndarray  # of its innovations, in units of u(t)**2
    cycle_change: Large  # (station, year): amplitude of the annual cycle's change around then, roughly
    outlier: Large  # (station, time): the months that were set aside


class DatedCampaigns(NamedTuple):
    """Of the documented changes in each year."""

    probability: np.ndarray  # that they share a step
    mean: np.ndarray  # of their steps, if so
    variance: np.ndarray


class Prior(NamedTuple):
    """What holds for the whole network."""

    noise: float  # the typical u, which sets the scale of all that is assumed
    slow: float  # kappa: variance of the slow noise among close neighbours, in units of each station's u**2
    rate: float  # lambda: breaks a month
    mean: float  # mu: of a step of the level
    spread: float  # tau: its standard deviation
    cycle_spread: float  # tau_c: that of a step of the annual cycle's cosine or sine
    documented: float  # chance that a documented change made a break
    campaigns: np.ndarray | None = None  # ([rate, mean], year), where some years have more breaks than others
    dated_campaigns: DatedCampaigns | None = None  # where there is a history
    fast: np.ndarray | None = None  # the stations' mean phi and sigma2, once the passes have ended


@dataclass(frozen=True)
class State:
    """One variable of a network, or of a block of its stations."""

    method: Method
    model: Model
    multiplicative: bool
    first_month: int  # since January 1970
    stations: Stations
    neighbours: Neighbours
    noise: Noise
    flag: Large  # (station, time) bits of `Flag`
    mark: Large  # (station, time) bits of `Mark`
    wetness: Large  # (station, time): what a month is worth; of no length unless multiplicative
    adjusted: Large  # (station, time): values less normals, level and cycle; what a station offers its neighbours
    level: Large  # (station, time): L, the station's error without its annual cycle
    cycle: Large  # (station, time): the annual cycle of that error
    normals: np.ndarray  # (station, calendar month)
    drift: np.ndarray  # (station,): a grid's, a month
    offset: np.ndarray  # (station, cell, term): the departure to expect of a station without error

    def of(self, rows: slice | np.ndarray) -> State:
        """These stations' part. Positions of neighbours still count in the whole."""
        return self.with_arrays(lambda array: array[rows])

    def among(self, rows: np.ndarray) -> State:
        """These stations as a network of their own. It must hold their neighbours."""
        arrays = arrays_in(self)
        series = take({number: array for number, array in enumerate(arrays) if _is_series(array, self)}, rows)
        taken = iter(
            [series[number] if number in series else whole(array[rows]) for number, array in enumerate(arrays)]
        )
        state = self.with_arrays(lambda _: next(taken))
        new_position = np.full(len(self.offset) + 1, -1, np.int32)  # the last stands for none
        new_position[rows] = np.arange(len(rows))
        return replace(state, neighbours=state.neighbours._replace(position=new_position[state.neighbours.position]))

    def with_arrays(self, change: Callable[[np.ndarray], np.ndarray]) -> State:
        return replace(self, **{field.name: with_arrays(getattr(self, field.name), change) for field in fields(self)})


def _is_series(array: np.ndarray, state: State) -> bool:
    return array.shape == state.adjusted.shape


def no_neighbours(stations: int, decades: int) -> Neighbours:
    nothing = np.zeros((stations, decades, 1), np.float32)
    return Neighbours(
        np.full(nothing.shape, -1, np.int32), nothing, nothing, nothing, nothing[..., 0], np.zeros(stations)
    )


def no_noise(stations: int, order: int) -> Noise:
    nothing = np.zeros((stations, 1), np.float32)
    ones = np.ones(stations)
    return Noise(nothing, np.zeros(stations, int), ones, np.zeros((stations, order)), ones, nothing, nothing > 0)


class Block(NamedTuple):
    """A run of stations, with the series of those that they look at."""

    own: State
    position: np.ndarray  # in the network, ascending, of the stations in the arrays below; the block's own too
    rows: slice  # the block's own among them
    adjusted: np.ndarray  # as each offers it to the others: without its copies and outliers
    wetness: np.ndarray
    trusted: np.ndarray  # or gridded

    def local(self, position: np.ndarray) -> np.ndarray:
        """Positions in the network as rows of this block's arrays."""
        rows = np.full(self.position[-1] + 2, -1, np.int32)  # the last stands for none
        rows[self.position] = np.arange(len(self.position))
        return rows[position]


def offered(adjusted: np.ndarray, mark: np.ndarray) -> np.ndarray:
    """These series as their neighbours see them."""
    series = adjusted.copy()
    series[mark & int(Mark.COPIED | Mark.OUTLIER) != 0] = np.nan
    return series


def slow_share(state: State, prior: Prior) -> np.ndarray:
    """Each station's slow variance in units of its u**2, on (station, 1)."""
    return prior.slow * remoteness(state)[:, None]


def remoteness(state: State) -> np.ndarray:
    """Far apart, the weather differs little more from month to month, but the climate of decades goes on diverging."""
    return 1 + (state.neighbours.distance / state.model.slow_km) ** 2


def sums_over(series: np.ndarray, months: int = CELL) -> np.ndarray:
    """Of each run of so many months."""
    return np.einsum("sct->sc", series.reshape(len(series), -1, months))


def by_calendar_month(series: np.ndarray) -> np.ndarray:
    """As (station, year, month)."""
    return series.reshape(len(series), -1, 12)


def spanned(present: np.ndarray) -> np.ndarray:
    """The months from each station's first that is present to its last."""
    return np.logical_or.accumulate(present, axis=1) & np.logical_or.accumulate(present[:, ::-1], axis=1)[:, ::-1]


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """A weighted sum over its weight; zero where there is no weight."""
    return above / np.maximum(below, 1e-30)
