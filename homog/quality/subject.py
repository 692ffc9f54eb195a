"""What a check is given: one variable at one station, and what the stations around it saw."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from homog.days.neighbourhood import NEIGHBOURS, Neighbourhood, around
from homog.days.regression import Estimate, estimate
from homog.schema import Flag
from homog.stats.columns import median_of

LEAST_NEIGHBOURS = 3  # that must have reported for a value to count as contradicted
YEARS_WITH_THE_SAME_NEIGHBOURS = 10  # of daily records; monthly ones, which need them less, have three times that
PATCHY = 4  # further neighbours with few values, which may yet confirm a storm


class Subject:
    """`values` loses what fails, so each check sees what the earlier ones left. The neighbours are seen as read, so
    the outcome at one station does not depend on that at another. Whatever needs neighbours is computed on first use.
    """

    def __init__(self, network: Neighbourhood, variable: str, station: int, siblings: Mapping[str, Subject]) -> None:
        self.network, self.variable, self.station, self.siblings = network, variable, station, siblings
        self.values = network.values(variable, station).copy()
        self.flags = network.dataset.variables[f"{variable}_flag"].data[station]
        self.by_ratio = network.by_ratio[variable]
        _, self.normal, self.spread, _ = network.series(variable, station)

    @property
    def signal(self) -> np.ndarray:
        """The anomaly, or the square root of the amount."""
        return np.sqrt(np.maximum(self.values, 0)) if self.by_ratio else self.values - self.normal

    @property
    def single_days(self) -> np.ndarray:
        """The values, without totals that are marked as those of several days."""
        return np.where(self.flags & int(Flag.ACCUMULATED | Flag.IN_ACCUMULATION), np.float32(np.nan), self.values)

    @cached_property
    def as_measured(self) -> np.ndarray:
        """The signals of the nearest stations of each time, as (neighbour, time)."""
        signals = np.full((NEIGHBOURS + PATCHY, self.values.size), np.nan, np.float32)
        observed = np.flatnonzero(np.isfinite(self.values))
        years = YEARS_WITH_THE_SAME_NEIGHBOURS * (1 if self.network.daily else 3)
        period = (self.network.year[observed] - self.network.year[observed[:1]]) // years
        for steps in np.split(observed, np.flatnonzero(np.diff(period)) + 1) if observed.size else ():
            span = slice(steps[0], steps[-1] + 1)
            rows = self.network.nearest(self.variable, self.station, steps, patchy=PATCHY)
            signals[: len(rows), span] = self.network.signals(self.variable, rows, span)
        return signals

    @cached_property
    def nearby(self) -> np.ndarray:
        """The same, with amounts at this station's scale."""
        if not self.by_ratio:
            return self.as_measured
        # By a high quantile, which neither false zeros nor an observer's neglect of drizzle moves far.
        ordered = np.sort(np.vstack([self.signal, self.as_measured]), axis=1)
        ranks = np.count_nonzero(~np.isnan(ordered), axis=1) * (0.97 if self.network.daily else 0.7)
        sizes = np.take_along_axis(ordered, ranks.astype(int)[:, None], axis=1)
        ratios = np.divide(sizes[0], sizes[1:], out=np.ones_like(sizes[1:]), where=sizes[0] * sizes[1:] > 0)
        return self.as_measured * ratios

    @cached_property
    def reporting(self) -> np.ndarray:
        """How many neighbours have a value."""
        return np.count_nonzero(~np.isnan(self.nearby), axis=0)

    @cached_property
    def consensus(self) -> np.ndarray:
        """The median of the neighbours' signals."""
        return median_of(self.nearby)

    @cached_property
    def envelope(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest signal of any neighbour, on the day or, as observers read at different hours,
        on the day before or after.
        """
        low, high = (end.reduce(around(end.reduce(self.nearby))) for end in (np.fmin, np.fmax))
        return low, high

    @cached_property
    def expected(self) -> tuple[np.ndarray, np.ndarray]:
        """A temperature's rough expected value and standard error: by the neighbours, or else by the climate."""
        known = np.isfinite(self.consensus)
        misses = np.abs(self.signal - self.consensus)
        error = 1.5 * self.network.seasonal_quantiles(misses, [0.5], 5)[0]
        error = np.where(known & (error > 0), np.maximum(error, self.spread / 4), self.spread)
        return self.normal + np.where(known, self.consensus, 0), error

    @cached_property
    def regression(self) -> Estimate:
        return estimate(self.network, self.variable, self.station, self.signal)


def runs_of(mask: np.ndarray) -> np.ndarray:
    """The start and the stop of each run of True, as (run, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
