"""The stations that are near each one at a given time."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache, partial
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from homog.blocks import StationBlock, map_stations
from homog.days.climate import BesideClimate, TimeAxis
from homog.geometry import EARTH_RADIUS_KM, on_sphere, spatial_order
from homog.options import Decision, Method
from homog.schema import is_multiplicative, variables_of

Output = TypeVar("Output")

CANDIDATES = 60  # nearest stations among which neighbours with data are sought
NEIGHBOURS = 12
LEAST_COVERAGE = 0.3  # share of a period for which a neighbour must have values
SERIES_IN_MEMORY = 256


class Neighbourhood(TimeAxis):
    """A block of what `with_candidates` gave. `values` gives a variable at a station, with NaN for what is unusable."""

    def __init__(
        self, block: StationBlock, values: Callable[[str, int], np.ndarray], decisions: Sequence[Decision] = ()
    ) -> None:
        dataset = self.dataset = block.dataset
        super().__init__(dataset["time"].values, dataset.attrs["frequency"] == "daily")
        self.by_ratio = {name: is_multiplicative(dataset, name) for name in variables_of(dataset) if name in dataset}
        self.ids = dataset["station_id"].values
        self._own, self._nearest = block.own, block.local(dataset["candidate"].values)
        self._year_starts = np.flatnonzero(np.diff(self.year, prepend=-1))
        self._bans = [decision for decision in decisions if decision.action == "exclude_neighbour"]
        weak = weakref.proxy(self)  # with a cycle, these caches would wait for the garbage collector
        self.series = lru_cache(SERIES_IN_MEMORY)(partial(Neighbourhood._series, weak))
        self.values = lru_cache(SERIES_IN_MEMORY)(values)
        self.candidates = lru_cache(8)(partial(Neighbourhood._candidates, weak))
        self.coverage = lru_cache(8)(partial(Neighbourhood._coverage, weak))
        self._counts = cache(partial(Neighbourhood._count_by_year, weak))

    def own_by_place(self) -> list[tuple[int, int]]:
        """The number and the row of each of the block's own. Each shares most neighbours with the one before."""
        order = spatial_order(_points(self.dataset)[self._own])
        return list(zip(order.tolist(), self._own[order].tolist(), strict=True))

    def nearest(self, variable: str, station: int, *periods: np.ndarray | slice, patchy: int = 0) -> list[int]:
        """The nearest stations that cover each of these sets of time steps, and up to `patchy` nearer ones that have
        only a few values there.
        """
        rows, by_year = self.candidates(variable, station), self.coverage(variable, station)
        years = [self.year[steps] for steps in periods]
        coverage = np.min([by_year @ np.bincount(y, minlength=by_year.shape[1]) / y.size for y in years], axis=0)
        full = coverage >= LEAST_COVERAGE
        few = (coverage > 0) & ~full
        return rows[(np.cumsum(full) - full < NEIGHBOURS) & (full | few & (np.cumsum(few) <= patchy))].tolist()

    def signals(self, variable: str, rows: Sequence[int], steps: slice = slice(None)) -> np.ndarray:
        """As (station, time)."""
        shape = len(rows), self.time[steps].size
        return np.array([self.series(variable, row).signal[steps] for row in rows], np.float32).reshape(shape)

    def _series(self, variable: str, station: int) -> BesideClimate:
        return self.series_of(self.values(variable, station), self.by_ratio[variable])

    def _candidates(self, variable: str, station: int) -> np.ndarray:
        """The stations within reach, the nearest first."""
        rows = self._nearest[station][self._nearest[station] >= 0]
        banned = [
            str(d.neighbour) for d in self._bans if d.station == self.ids[station] and d.variable in (None, variable)
        ]
        return rows[~np.isin(self.ids[rows], banned)] if banned else rows

    def _coverage(self, variable: str, station: int) -> np.ndarray:
        """As (candidate, year): the share of the year's time steps that have a value."""
        counts = [self._counts(variable, row) for row in self.candidates(variable, station).tolist()]
        return np.reshape(counts, (-1, self._year_starts.size)) / np.diff(self._year_starts, append=self.year.size)

    def _count_by_year(self, variable: str, station: int) -> np.ndarray:
        return np.add.reduceat(np.isfinite(self.values(variable, station)), self._year_starts, dtype=np.int16)


def with_candidates(dataset: xr.Dataset, method: Method) -> xr.Dataset:
    """With `candidate`: the positions of the nearest stations within reach, and then -1."""
    from scipy.spatial import KDTree

    by_id = np.argsort(dataset["station_id"].values)  # so that the stations' order decides no tie
    points, reach = _points(dataset), 2 * np.sin(min(method.max_distance_km / EARTH_RADIUS_KM, np.pi) / 2)
    nearest = np.r_[by_id, -1][KDTree(points[by_id]).query(points, CANDIDATES + 1, distance_upper_bound=reach)[1]]
    nearest[nearest == np.arange(len(points))[:, None]] = -1
    return dataset.assign(candidate=(("station", "candidate_rank"), nearest.astype(np.int32)))


def map_neighbourhoods(
    step: Callable[[StationBlock], Output],
    dataset: xr.Dataset,
    method: Method,
    rows: np.ndarray | None,
    reads: Iterable[str],
    with_theirs: bool = False,
) -> Output:
    """Run a step on blocks that hold their stations' candidates, and `with_theirs` the candidates' own too."""
    dataset = with_candidates(dataset, method)
    nearest = dataset["candidate"].values

    def around(own: np.ndarray) -> np.ndarray:
        return nearest[np.union1d(own, nearest[own][nearest[own] >= 0]) if with_theirs else own]

    return map_stations(step, dataset, rows, around, reads)


def as_one_block(dataset: xr.Dataset, method: Method) -> StationBlock:
    """Nothing is loaded."""
    rows = np.arange(dataset.sizes["station"])
    return StationBlock(with_candidates(dataset, method), rows, rows)


def by_place(dataset: xr.Dataset) -> np.ndarray:
    """The stations in an order that keeps neighbours together."""
    return spatial_order(_points(dataset))


def _points(dataset: xr.Dataset) -> np.ndarray:
    """Stations without a position meet far from the globe, as each other's neighbours."""
    lat, lon = dataset["lat"].values, dataset["lon"].values
    return np.where(np.isfinite(lat + lon)[:, None], on_sphere(lat, lon), 9)


def around(series: np.ndarray) -> np.ndarray:
    """The day before, the day and the day after, on a new first axis. Time is last; its ends repeat."""
    padded = np.concatenate([series[..., :1], series, series[..., -1:]], axis=-1)
    return np.moveaxis(sliding_window_view(padded, series.shape[-1], axis=-1), -2, 0)
