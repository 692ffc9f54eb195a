"""Changes of a rain gauge that show in its days, and hardly in its totals.

A new gauge, shield or site catches light rain differently from heavy rain. Monthly totals scatter too much to show
most such changes, while the spread of a season's wet days shows them well. So they are sought here, by binary
segmentation, and handed to the monthly method as known breaks, which it sizes like any other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.blocks import StationBlock
from homog.days.months import named_steps, usable_values
from homog.days.neighbourhood import Neighbourhood, map_neighbourhoods
from homog.days.seasons import LEAST_SEASONS_A_SIDE, Seasons, step_scores
from homog.days.shapes import shapes_of, wettest_days
from homog.options import Decision, Method
from homog.schema import Flag, station_positions, variables_of

SIGNIFICANCE = 3.75  # standard errors; chance reaches this at about one steady gauge in 500
LIKELY = 3  # the same, for a step that is taken out of a neighbour
LEAST_NEIGHBOURS = 3
SAME_BREAK_MONTHS = 36  # within which an analyst's ruling on a break has the last word


class GaugeChange(NamedTuple):
    """Months are the first of the new segment, and the ends of its 90% interval."""

    station: str
    month: np.datetime64
    lower: np.datetime64
    upper: np.datetime64

    def as_decision(self) -> Decision:
        return Decision(station=self.station, variable="prcp", action="force", date=str(self.month), reason="its days")


def gauge_changes(
    records: xr.Dataset,
    method: Method,
    decisions: Sequence[Decision] = (),
    station_ids: Sequence[str] | None = None,
) -> list[GaugeChange]:
    """In checked records, at these stations or at all. None unless the distribution of daily rain is adjusted."""
    if (records.attrs["frequency"], method.daily_adjustment) != ("daily", "distribution"):
        return []
    if "prcp" not in variables_of(records):
        return []
    rows = None if station_ids is None else np.unique(station_positions(records, station_ids))
    changes = map_neighbourhoods(partial(_changes, decisions), records, method, rows, ["prcp", "prcp_flag"], True)
    found = sorted(changes)
    return [_on_record(change, records) for change in found if not _is_ruled_on(change, decisions)]


def _changes(decisions: Sequence[Decision], block: StationBlock) -> np.ndarray:
    records = block.dataset
    raw, flags = records["prcp"].values, records["prcp_flag"].values
    excluded = [decision for decision in decisions if decision.action == "exclude_period"]
    ids, time = records["station_id"].values, records["time"].values

    def single_days(name: str, station: int) -> np.ndarray:
        used = usable_values(raw[station], flags[station]) & (flags[station] & int(Flag.ACCUMULATED) == 0)
        used &= ~named_steps(excluded, ids[station], name, time)
        return np.where(used, raw[station], np.float32(np.nan))

    @cache
    def anomalies(station: int) -> np.ndarray:
        """As (2, season): the logarithms of the wettest days' L-scale and of their sum, less the quarter's mean."""
        z = wettest_days(network.values("prcp", station), seasons)
        spread = shapes_of(z)[0]
        both = np.stack([spread, np.log(np.where(np.isfinite(spread), np.nansum(np.exp(z), axis=1), np.nan))])
        quarters = np.eye(4)[seasons.quarter] * np.isfinite(spread)[:, None]
        return both - (np.nan_to_num(both) @ quarters / quarters.sum(axis=0).clip(1))[:, seasons.quarter]

    def departures(station: int, of_neighbour: Callable[[int], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The seasons that can be compared, and in them the station's anomalies less its neighbours' mean."""
        own, observed = anomalies(station), np.flatnonzero(np.isfinite(network.values("prcp", station)))
        rows = network.nearest("prcp", station, observed) if observed.size else []
        theirs = np.reshape([of_neighbour(row) for row in rows], (-1, *own.shape))
        count = np.isfinite(theirs[:, 0]).sum(axis=0)
        known = np.flatnonzero(np.isfinite(own[0]) & (count >= LEAST_NEIGHBOURS))
        return known, own[:, known] - np.nansum(theirs[..., known], axis=0) / count[known]

    @cache
    def steadied(station: int) -> np.ndarray:
        """The anomalies without their likely steps, which would else be seen at the neighbours."""
        (known, departure), series = departures(station, anomalies), anomalies(station).copy()
        cuts = [places[0] for places in _steps(departure, np.arange(known.size), LIKELY)]
        for part in np.split(np.arange(known.size), cuts) if cuts else ():
            series[:, known[part]] -= (departure[:, part].mean(axis=1) - departure.mean(axis=1))[:, None]
        return series

    network = Neighbourhood(block, single_days, decisions)
    seasons, found = Seasons(network.time), []
    months = network.time[seasons.starts].astype("datetime64[M]")
    for _, station in network.own_by_place():
        known, departure = departures(station, steadied)
        for places in _steps(departure, np.arange(known.size), SIGNIFICANCE):
            found.append(GaugeChange(network.ids[station], *months[known[places]]))
    return np.fromiter(found, object, len(found))


def with_gauge_changes(result: xr.Dataset, changes: Sequence[GaugeChange]) -> xr.Dataset:
    """The monthly method took these breaks for an analyst's, with certain dates. Say what they are."""
    station, variable, time = (result[f"break_{name}"].values for name in ("station_id", "variable", "time"))
    columns = {
        name: result[f"break_{name}"].values.copy() for name in ("forced", "in_days", "time_lower", "time_upper")
    }
    for change in changes:
        row = (station == change.station) & (variable == "prcp") & (time == change.month)
        for values, value in zip(columns.values(), (0, 1, change.lower, change.upper), strict=True):
            values[row] = value
    return result.assign({f"break_{name}": ("breakpoint", values) for name, values in columns.items()})


def _steps(departures: np.ndarray, places: np.ndarray, significance: float) -> Iterator[np.ndarray]:
    """The steps among these places, each with its interval. The spread shows a step, and the sum helps to date it."""
    if places.size < 2 * LEAST_SEASONS_A_SIDE:
        return
    (cuts, spread), (_, total) = (step_scores(row[places]) for row in departures)
    spread, total = spread / _noise(departures[0]), total / _noise(departures[1])
    if spread.max() < significance**2:
        return
    # A step in the sum alone is the monthly method's to find, so it may not draw this one away.
    evidence = np.where(spread > spread.max() - 8, spread + total, -np.inf) / 2
    chance = np.cumsum(np.exp(evidence - evidence.max()))
    best, (lower, upper) = evidence.argmax(), np.searchsorted(chance / chance[-1], [0.05, 0.95])
    yield from _steps(departures, places[: cuts[best]], significance)
    yield places[cuts[[best, min(lower, best), max(upper, best)]]]
    yield from _steps(departures, places[cuts[best] :], significance)


def _noise(series: np.ndarray) -> float:
    """What one season counts for in a long mean. From differences, of seasons and of years, in which steps are rare."""
    years = series[: series.size // 4 * 4].reshape(-1, 4).mean(axis=1)
    return max(float(np.mean(np.diff(series) ** 2)) / 2, 2 * float(np.mean(np.diff(years) ** 2)), 1e-12)


def _is_ruled_on(change: GaugeChange, decisions: Sequence[Decision]) -> bool:
    own = [d for d in decisions if d.station == change.station and d.variable in (None, "prcp")]
    dates = np.array([date for d in own for date in (d.date, d.to) if date], "datetime64[M]")
    return bool((np.abs((dates - change.month).astype(int)) <= SAME_BREAK_MONTHS).any())


def _on_record(change: GaugeChange, records: xr.Dataset) -> GaugeChange:
    """Moved to the nearest documented change within its interval, if there is one."""
    if "change_time" not in records:
        return change
    dates = records["change_time"].values[records["change_station_id"].values == change.station].astype("datetime64[M]")
    dates = dates[(change.lower <= dates) & (dates <= change.upper)]
    return change._replace(month=dates[np.abs(dates - change.month).argmin()]) if dates.size else change
