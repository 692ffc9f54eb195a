"""The adjustment of the distribution: what a break did to hot and cold days, or heavy and light rain, beyond the mean.

Let z be a day's anomaly, or the logarithm of its amount over that of a typical wet day. In each segment

    z' = z + stretch z + bend |z| - centre,

so the upper side has the slope 1 + stretch + bend and the lower side 1 + stretch - bend. Both terms vary through the
year, and `centre` leaves the segment's mean, or its total, where the monthly result put it.

A stretch shows in the logarithm of a season's L-scale and a bend in its L-skewness. Neither needs the station's days
to be paired with the neighbours', so observing hours and the scatter of showers bias neither.

The Fit keeps V_fit_weather(station, fit_shape, fit_season), the shapes without the station's steps;
V_fit_typical_day(station, fit_calendar_month), from which z counts; and V_fit_mapping(station, fit_segment,
fit_parameter), whose parameters `_Mapping` names.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from homog.blocks import StationBlock, map_stations
from homog.days.climate import TimeAxis
from homog.days.months import named_steps
from homog.days.seasons import Seasons
from homog.days.shapes import fit_steps, less_quarters, shapes_of, wettest_days
from homog.options import Decision, Method
from homog.schema import Flag, break_table, is_multiplicative, variables_of, with_variables
from homog.series import Series

TEMPERATURES = ("tavg", "tmax", "tmin")
SHAPED = (*TEMPERATURES, "prcp")  # the variables of which it is known what breaks do to them
# What a break typically does, as standard deviations: (stretch, bend) by (all year, cosine, sine).
TEMPERATURE_PRIOR = np.array([[0.03, 0.015, 0.015], [0.015, 0.01, 0.01]])
RAIN_PRIOR = np.array([[0.08, 0.02, 0.02], [0.02, 0.01, 0.01]])
STEEPEST = 0.3  # change of a slope; so the mapping always keeps the order of values
RESTRAINT = 0.005  # share of a segment's days at either end, beyond which the adjustment grows no more
SAME_BREAK_DAYS = 730
_NO_EVIDENCE = int(Flag.FILLED | Flag.PROVISIONAL | Flag.ACCUMULATED)
_WEATHER = ("station", "fit_shape", "fit_season")


class Segments(NamedTuple):
    """A station's record between its breaks."""

    starts: np.ndarray  # the first day of each but the first
    base: int  # the one that the others are adjusted to: the latest, unless an analyst chose a period


class _Mapping(NamedTuple):
    """Of one segment. A result stores these thirteen numbers in this order."""

    start: np.ndarray  # its first day, counted from the result's; NaN after the last segment
    error: np.ndarray  # (side, harmonic): the logarithms of the lower and the upper slope
    restraint: np.ndarray  # the least and the greatest z that count
    centre: np.ndarray  # (harmonic,)
    scale: np.ndarray  # what is taken off besides, so that a total stays

    @classmethod
    def of(cls, numbers: np.ndarray) -> _Mapping:
        """As views."""
        return cls(numbers[:1], numbers[1:7].reshape(2, 3), numbers[7:9], numbers[9:12], numbers[12:])

    def shift(self, z: np.ndarray, waves: np.ndarray) -> np.ndarray:
        lower, upper = np.clip(np.expm1(-self.error @ waves), -STEEPEST, STEEPEST)
        restrained = np.clip(z, *self.restraint)
        return np.where(restrained < 0, lower, upper) * restrained - self.centre @ waves - self.scale


def with_shapes(
    result: xr.Dataset, decisions: Sequence[Decision], rows: np.ndarray, previous: xr.Dataset | None
) -> xr.Dataset:
    """With the Fit of its days, which are adjusted in their means. Its stations are these `rows` of any `previous`."""
    seasons = Seasons(result["time"].values)
    for name in (name for name in variables_of(result) if name in SHAPED):
        shapes, typical = map_stations(partial(_shapes, name), result, reads=[name, f"{name}_flag"])
        weather = _weather(previous, name, len(rows), seasons)
        segments = _segments(result, name, decisions)
        starts = [segments[row].starts if row in segments else np.empty(0) for row in range(len(rows))]
        weights, steps = _weights(result, name, len(weather)), []
        for term, prior in enumerate(RAIN_PRIOR if is_multiplicative(result, name) else TEMPERATURE_PRIOR):
            found, weather[rows, term] = fit_steps(
                shapes[:, term], starts, rows, weights, weather[:, term], seasons, prior
            )
            steps.append(found)
        result = result.assign({f"{name}_fit_weather": (_WEATHER, weather[rows])})
        result[f"{name}_fit_typical_day"] = ("station", "fit_calendar_month"), typical
        result = _with_mappings(result, name, _slopes(segments, *steps))
    return result


def with_shapes_of(previous: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    keys = (f"{name}_fit_{part}" for name in variables_of(result) for part in ("mapping", "typical_day"))
    return result.assign({key: previous[key].variable for key in keys if key in previous})


def with_shapes_as_they_are(result: xr.Dataset, method: Method) -> xr.Dataset:
    """For a finished result that lacks a Fit: its days' weather, for the stations that are redone beside them."""
    if (result.attrs["frequency"], method.daily_adjustment) != ("daily", "distribution"):
        return result
    for name in (name for name in variables_of(result) if name in SHAPED):
        shapes, _ = map_stations(partial(_shapes, name), result, reads=[name, f"{name}_flag"])
        weather = less_quarters(shapes, Seasons(result["time"].values)).astype(np.float32)
        result = result.assign({f"{name}_fit_weather": (_WEATHER, weather)})
    return result


def reshape(result: xr.Dataset, name: str, station: int, axis: TimeAxis) -> None:
    """Apply the station's mappings to its days, in place."""
    if f"{name}_fit_mapping" not in result.variables:
        return
    change = np.zeros(axis.time.size, np.float32)
    for mapping, days, z in _by_segment(result, name, station, axis):
        change[days] = mapping.shift(z, axis.harmonics[:, days].astype(float))
    series = Series(result, name, station)
    series.adjustment[:] = series.apply(series.adjustment, np.exp(change) if series.is_multiplicative else change)
    series.values[:] = np.where(np.isnan(series.values), np.nan, series.apply(series.raw, series.adjustment))


def evidence(result: xr.Dataset, name: str, station: int) -> np.ndarray:
    """The station's days that say something of the weather at its usual level."""
    series = Series(result, name, station)
    return np.where(series.flagged(_NO_EVIDENCE), np.float32(np.nan), series.values)


def _shapes(name: str, block: StationBlock) -> tuple[np.ndarray, np.ndarray]:
    """Of each station: (2, season), and its typical day by calendar month."""
    time, by_ratio = block.dataset["time"].values, is_multiplicative(block.dataset, name)
    seasons, axis = Seasons(time), TimeAxis(time, daily=True)
    shapes, typical = [], []
    for station in block.own:
        values = evidence(block.dataset, name, station)
        if by_ratio:
            wet = values[values >= 1]
            shapes.append(shapes_of(wettest_days(values, seasons)))
            typical.append(np.full(12, np.median(wet) if wet.size else np.nan))
        else:
            shapes.append(shapes_of(np.sort(seasons.table(axis.series_of(values, False).signal), axis=1)))
            typical.append(axis.monthly_quantiles(values, [0.5], axis.least_values)[0])
    return np.array(shapes), np.array(typical, np.float32)


def _weather(previous: xr.Dataset | None, name: str, stations: int, seasons: Seasons) -> np.ndarray:
    """The whole network's, as far as it is known."""
    stations = stations if previous is None else previous.sizes["station"]
    weather = np.full((stations, 2, seasons.starts.size), np.nan, np.float32)
    if previous is not None and f"{name}_fit_weather" in previous:
        weather[..., : previous.sizes["fit_season"]] = previous[f"{name}_fit_weather"].values
    return weather


def _weights(result: xr.Dataset, name: str, stations: int) -> sparse.csr_array:
    neighbour, weight = (result[f"{name}_neighbour{end}"].values for end in ("", "_weight"))
    used = (neighbour >= 0) & (neighbour < stations) & (weight > 0)  # surroundings have no days
    starts = np.r_[0, used.sum(1).cumsum()]
    return sparse.csr_array((weight[used].astype(float), neighbour[used], starts), (len(neighbour), stations))


def _slopes(segments: Mapping[int, Segments], stretch: list[np.ndarray], bend: list[np.ndarray]) -> np.ndarray:
    """The mappings, with their starts and errors."""
    mappings = np.zeros((len(stretch), max(map(len, stretch)) + 1, 13))
    mappings[..., 0] = np.nan
    for station, (starts, base) in segments.items():
        steps = np.stack([stretch[station] - bend[station], stretch[station] + bend[station]], axis=1)
        errors = np.cumsum(np.concatenate([steps, np.zeros((1, 2, 3))])[::-1], axis=0)[::-1]
        for numbers, start, error in zip(mappings[station], [0, *starts], errors - errors[base], strict=False):
            _Mapping.of(numbers).start[:] = start
            _Mapping.of(numbers).error[:] = error
    return mappings


def _with_mappings(result: xr.Dataset, name: str, mappings: np.ndarray) -> xr.Dataset:
    key, dims = f"{name}_fit_mapping", ("station", "fit_segment", "fit_parameter")
    given = result.drop_dims("fit_segment", errors="ignore").assign({key: (dims, mappings)})
    centred = map_stations(partial(_centred, name), given, reads=[name, f"{name}_flag"])
    return with_variables(result, xr.Dataset({key: (dims, centred)}))


def _centred(name: str, block: StationBlock) -> np.ndarray:
    """The mappings with the terms that leave each segment's mean, or its total, where it is."""
    key, by_ratio = f"{name}_fit_mapping", is_multiplicative(block.dataset, name)
    result = block.dataset.assign({key: block.dataset[key].copy()})
    axis = TimeAxis(result["time"].values, daily=True)
    for station in block.own:
        for mapping, days, z in _by_segment(result, name, station, axis):
            if days.size < 30:
                mapping.error[:] = 0
                continue
            waves, values = axis.harmonics[:, days].astype(float), Series(result, name, station).values[days]
            weights = values / values.mean() if by_ratio else np.ones(days.size)
            mapping.restraint[:] = np.quantile(z, [RESTRAINT, 1 - RESTRAINT])
            shift = mapping.shift(z, waves)
            products = (waves * weights) @ waves.T + np.diag([0, 10, 10])  # a short segment has no annual cycle to keep
            mapping.centre[:] = np.linalg.solve(products, waves @ (weights * shift))
            if by_ratio:
                mapping.scale[:] = np.log(np.average(np.exp(shift - mapping.centre @ waves), weights=weights))
    return result[key].values


def _by_segment(
    result: xr.Dataset, name: str, station: int, axis: TimeAxis
) -> list[tuple[_Mapping, np.ndarray, np.ndarray]]:
    """Each segment that is to change, with its days that have a z, and that z."""
    numbers = result.variables[f"{name}_fit_mapping"].values[station]
    mappings = [_Mapping.of(row) for row in numbers[: np.isfinite(numbers[:, 0]).sum()]]
    if not mappings:
        return []
    values, typical = evidence(result, name, station), result.variables[f"{name}_fit_typical_day"].values[station]
    if Series(result, name).is_multiplicative:
        z = np.log(np.where(values > 0, values, np.nan) / typical[0])
    else:
        z = values - axis.joined_by_lines(typical[None])[0]
    days = np.flatnonzero(np.isfinite(z))
    parts = np.split(days, np.searchsorted(days, [mapping.start[0] for mapping in mappings[1:]]))
    return [(mapping, part, z[part]) for mapping, part in zip(mappings, parts, strict=True) if mapping.error.any()]


def _segments(result: xr.Dataset, variable: str, decisions: Sequence[Decision]) -> dict[int, Segments]:
    """Of the stations that have breaks.

    A move that shifts one temperature may stretch another whose mean it leaves alone, so the other temperatures'
    breaks count too, except in the segment that stays as it is.
    """
    ids, time, breaks = result["station_id"].values, result["time"].values, break_table(result)
    periods = [decision for decision in decisions if decision.action == "adjust_to"]
    breaks = breaks[breaks["provisional"] == 0]
    breaks = breaks[breaks["variable"].isin(TEMPERATURES if variable in TEMPERATURES else [variable])]
    days, own = np.searchsorted(time, breaks["time"].to_numpy()), breaks["variable"].to_numpy() == variable
    rows_of, found = breaks.groupby("station_id").indices, {}
    for station in range(len(ids)):
        rows = rows_of.get(ids[station], [])
        if not (starts := np.unique(days[rows][own[rows]])).size:
            continue
        chosen = np.flatnonzero(named_steps(periods, ids[station], variable, time))
        base = np.searchsorted(starts, chosen[chosen.size // 2], side="right") if chosen.size else starts.size
        first, stop = np.r_[0, starts, time.size][base : base + 2]
        for day in np.sort(days[rows]):
            if not first <= day < stop and np.abs(starts - day).min() > SAME_BREAK_DAYS:
                starts = np.sort(np.append(starts, day))
        found[station] = Segments(starts, int(np.searchsorted(starts, first, side="right")))
    return found
