"""Each station's series beside its own climate, and the stations that are near it at a given time."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from homog.days.calendar import calendar_months, harmonics
from homog.options import Decision, Method
from homog.schema import is_multiplicative, station_positions, variables_of

if TYPE_CHECKING:
    from scipy.spatial import KDTree

EARTH_RADIUS_KM = 6371
CANDIDATES = 60  # nearest stations among which neighbours with data are sought
NEIGHBOURS = 12
LEAST_COVERAGE = 0.3  # share of a period for which a neighbour must have values
SERIES_IN_MEMORY = 256
GROSS = 8  # standard deviations at which a signal is cut off, so that no wild value rules a fit


class Series(NamedTuple):
    """One variable at one station, by time step."""

    values: np.ndarray
    normal: np.ndarray  # the season's median; NaN where the record is too short to tell
    spread: np.ndarray  # the season's standard deviation, from the 10th and 90th percentiles
    signal: np.ndarray  # what it shows to its neighbours: the anomaly, or the square root of a multiplicative amount


class Neighbourhood:
    """The stations of records or of a result. `values` gives a variable at a station, with NaN for what is unusable.

    Only a block of stations is in memory at a time, so go through them `by_place`.
    """

    def __init__(
        self,
        dataset: xr.Dataset,
        values: Callable[[str, int], np.ndarray],
        method: Method,
        decisions: Sequence[Decision] = (),
    ) -> None:
        self.dataset, self.time = dataset, dataset["time"].values
        self.by_ratio = {name: is_multiplicative(dataset, name) for name in variables_of(dataset)}
        self.daily = dataset.attrs["frequency"] == "daily"
        self.month, self.harmonics = calendar_months(self.time), harmonics(self.time)
        years = self.time.astype("datetime64[Y]")
        self.year = (years - years[0]).astype(int)
        self._year_starts = np.flatnonzero(np.diff(self.year, prepend=-1))
        self._by_month = np.full((12, np.bincount(self.month).max()), -1)
        for month, places in enumerate(self._by_month):
            steps = np.flatnonzero(self.month == month)
            places[: steps.size] = steps
        # The days of the year that occur, and which of them each time step is.
        days = (self.time.astype("datetime64[D]") - years).astype(int) + (0 if self.daily else 15)
        self._days_of_year, self._day = np.unique(days, return_inverse=True)

        self._tree = _tree_of(dataset)
        self._reach = 2 * np.sin(min(method.max_distance_km / EARTH_RADIUS_KM, np.pi) / 2)
        self.ids = dataset["station_id"].values
        self._bans = [decision for decision in decisions if decision.action == "exclude_neighbour"]
        weak = weakref.proxy(self)  # with a cycle, these caches would wait for the garbage collector
        self.series = lru_cache(SERIES_IN_MEMORY)(partial(Neighbourhood._series, weak))
        self.values = lru_cache(SERIES_IN_MEMORY)(values)
        self.candidates = lru_cache(8)(partial(Neighbourhood._candidates, weak))
        self.coverage = lru_cache(8)(partial(Neighbourhood._coverage, weak))
        self._counts = cache(partial(Neighbourhood._count_by_year, weak))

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

    def seasonal_quantiles(self, values: np.ndarray, shares: Sequence[float], least: int) -> np.ndarray:
        """As (share, time): each calendar month's quantiles, joined by lines. A month needs `least` values."""
        ordered = np.sort(np.append(values, np.float32(np.nan))[self._by_month], axis=1)
        count = np.count_nonzero(~np.isnan(ordered), axis=1)
        months = np.flatnonzero(count >= least)
        if not months.size:
            return np.full((len(shares), values.size), np.nan, np.float32)
        quantiles = ordered[months, np.rint(np.outer(shares, count[months] - 1)).astype(int)]
        middles = (30.5 * months + 15 + [[-366], [0], [366]]).ravel()
        table = np.array([np.interp(self._days_of_year, middles, q) for q in np.tile(quantiles, 3)], np.float32)
        table = table.take(self._day, axis=1)
        return table if months.size == 12 else np.where((count >= least)[self.month], table, np.float32(np.nan))

    def _series(self, variable: str, station: int) -> Series:
        values = self.values(variable, station)
        low, normal, high = self.seasonal_quantiles(values, (0.1, 0.5, 0.9), 45 if self.daily else 5)
        spread = np.where(high > low, (high - low) / 2.563, np.float32(np.nan))
        if self.by_ratio[variable]:
            return Series(values, normal, spread, np.sqrt(np.where(values >= 0, values, np.float32(np.nan))))
        return Series(values, normal, spread, np.clip(values - normal, -GROSS * spread, GROSS * spread))

    def _candidates(self, variable: str, station: int) -> np.ndarray:
        """The stations within reach, the nearest first."""
        _, rows = self._tree.query(self._tree.data[station], CANDIDATES + 1, distance_upper_bound=self._reach)
        rows = rows[(rows < self._tree.n) & (rows != station)]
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


def by_place(dataset: xr.Dataset, station_ids: Sequence[str] | None = None) -> list[int]:
    """The positions of these stations, or of all, such that each shares most neighbours with the one before."""
    order = _tree_of(dataset).indices
    if station_ids is not None:
        order = order[np.isin(order, station_positions(dataset, station_ids))]
    return order.tolist()


def _tree_of(dataset: xr.Dataset) -> KDTree:
    from scipy.spatial import KDTree

    lat, lon = (np.radians(np.nan_to_num(dataset[name].values, nan=np.nan)) for name in ("lat", "lon"))
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    # Stations without a position meet far from the globe, as each other's neighbours.
    return KDTree(np.where(np.isfinite(lat + lon)[:, None], points, 9))


def median_of(rows: np.ndarray) -> np.ndarray:
    """Down the first axis, of the values that are there; NaN, and no warning, where there are none."""
    if not len(rows):
        return np.full(rows.shape[1:], np.nan, rows.dtype)
    ordered, count = np.sort(rows, axis=0), np.count_nonzero(~np.isnan(rows), axis=0)[None]
    return (np.take_along_axis(ordered, (count - 1) // 2, 0) + np.take_along_axis(ordered, count // 2, 0))[0] / 2


def around(series: np.ndarray) -> np.ndarray:
    """The day before, the day and the day after, on a new first axis. Time is last; its ends repeat."""
    padded = np.concatenate([series[..., :1], series, series[..., -1:]], axis=-1)
    return np.stack([padded[..., :-2], series, padded[..., 2:]])
