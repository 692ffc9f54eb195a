"""The adjustment of the distribution: what a break did to hot and cold days, or heavy and light rain, beyond the mean.

Let z be a day's anomaly, or the logarithm of its amount over that of a typical wet day. In each segment

    z' = z + stretch z + bend |z| - centre,

so the upper side has the slope 1 + stretch + bend and the lower side 1 + stretch - bend. Both terms vary through the
year, and `centre` leaves the segment's mean, or its total, where the monthly result put it.

A stretch shows in the logarithm of a season's L-scale and a bend in its L-skewness. Neither needs the station's days
to be paired with the neighbours', so observing hours and the scatter of showers bias neither.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.days.calendar import harmonics
from homog.days.months import named_steps
from homog.days.neighbourhood import Neighbourhood, by_place
from homog.days.seasons import Reference, Seasons, long_run_variance
from homog.options import Decision
from homog.schema import break_table

TEMPERATURES = ("tavg", "tmax", "tmin")
SHAPED = (*TEMPERATURES, "prcp")  # the variables of which it is known what breaks do to them
# What a break typically does, as standard deviations: (stretch, bend) by (all year, cosine, sine).
TEMPERATURE_PRIOR = np.array([[0.03, 0.015, 0.015], [0.015, 0.01, 0.01]])
RAIN_PRIOR = np.array([[0.08, 0.02, 0.02], [0.02, 0.01, 0.01]])
SKEWNESS_OF_A_BEND = 0.47  # the L-skewness that z + b |z| gains for each b, where z is normal
STEEPEST = 0.3  # change of a slope; so the mapping always keeps the order of values
RESTRAINT = 0.005  # share of a segment's days at either end, beyond which the adjustment grows no more
LEAST_WET_DAYS = 5
LEAST_SEASONS = 20
SAME_BREAK_DAYS = 730
PASSES = 10
DAMPING = 0.7


class Segments(NamedTuple):
    """A station's record between its breaks."""

    starts: np.ndarray  # the first day of each but the first
    base: int  # the one that the others are adjusted to: the latest, unless an analyst chose a period


def distribution_changes(
    network: Neighbourhood, variable: str, stations: Sequence[int], decisions: Sequence[Decision]
) -> Iterator[tuple[int, np.ndarray]]:
    """For each of these stations that has breaks, what to add to its mean-adjusted days; or to multiply them by.

    All that is learnt from the days is learnt before the first is yielded, so the caller may then change them.
    """
    result, seasons = network.dataset, Seasons(network.time)
    by_ratio = network.by_ratio[variable]
    segments = _segments(result, variable, stations, decisions)
    needed = {row for station in segments for row in (station, *Reference.of(result, variable, station).stations)}
    references = {row: Reference.of(result, variable, row) for row in by_place(result) if row in needed}
    shapes = {row: shapes_of(_measured(network, variable, row, seasons)) for row in references}
    stretches, bends = (
        _steps({row: shape[term] for row, shape in shapes.items()}, segments, references, seasons, prior)
        for term, prior in enumerate(RAIN_PRIOR if by_ratio else TEMPERATURE_PRIOR)
    )
    for station in segments:
        yield station, _mapping(network, variable, station, segments[station], stretches[station], bends[station])


def _segments(
    result: xr.Dataset, variable: str, stations: Sequence[int], decisions: Sequence[Decision]
) -> dict[int, Segments]:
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
    for station in stations:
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


def _measured(network: Neighbourhood, variable: str, station: int, seasons: Seasons) -> np.ndarray:
    """Each season's z in rising order, as (season, rank), padded with NaN."""
    if network.by_ratio[variable]:
        return wettest_days(network.values(variable, station), seasons)
    return np.sort(seasons.table(network.series(variable, station).signal), axis=1)


def wettest_days(amounts: np.ndarray, seasons: Seasons) -> np.ndarray:
    """The logarithms of each season's greatest amounts in rising order, as (season, rank), padded with NaN.

    They are as many as usually reach 1 mm, so an observer who begins to note drizzle changes nothing.
    """
    table = -np.sort(-seasons.table(amounts), axis=1)
    whole = np.isfinite(table[:, 0])
    usual = np.bincount(seasons.quarter, (table >= 1).sum(axis=1), 4) / np.bincount(seasons.quarter, whole, 4).clip(1)
    count = usual.astype(int)[seasons.quarter, None]
    used = (np.arange(table.shape[1]) < count) & (table > 0)
    return np.sort(np.log(np.where(used, table, np.nan)), axis=1)


def shapes_of(ordered: np.ndarray) -> np.ndarray:
    """As (2, season): the logarithm of the L-scale, and the L-skewness in units of a bend."""
    count = np.isfinite(ordered).sum(axis=1, keepdims=True)
    n, rank, z = np.where(count >= LEAST_WET_DAYS, count, np.nan), np.arange(ordered.shape[1]), np.nan_to_num(ordered)
    first = rank / (n - 1)
    scale = (z * (2 * first - 1) / n).sum(axis=1)
    scale[~(scale > 1e-6)] = np.nan
    third = (z * (6 * first * (rank - 1) / (n - 2) - 6 * first + 1) / n).sum(axis=1)
    return np.stack([np.log(scale), third / scale / SKEWNESS_OF_A_BEND])


def _steps(
    shapes: Mapping[int, np.ndarray],
    segments: Mapping[int, Segments],
    references: Mapping[int, Reference],
    seasons: Seasons,
    prior: np.ndarray,
) -> dict[int, np.ndarray]:
    """Each station's steps in one measure of shape, before minus after, as (break, harmonic).

        shape[station, season] = weather[season] + own[station, quarter] + steps that are yet to come + noise

    The weather is the mean of the neighbours, less their own terms and steps, so all are fitted in turns. The prior
    is a ridge: a step with little evidence shrinks to nothing, and the means' adjustment is left.
    """
    waves, quarters = harmonics(seasons.middles), np.eye(4)[:, seasons.quarter]
    designs, fits = {}, {}
    for row, shape in shapes.items():
        before = seasons.share_before(segments[row].starts if row in segments else np.empty(0))
        designs[row], known = before, np.isfinite(shape)
        fits[row] = np.r_[
            quarters[:, known] @ shape[known] / quarters[:, known].sum(axis=1).clip(1), np.zeros(3 * len(before))
        ]

    def design(row: int) -> np.ndarray:
        return np.vstack([quarters, *(waves * before for before in designs[row])])

    for _ in range(PASSES):
        weather = {row: shape - fits[row] @ design(row) for row, shape in shapes.items()}
        for row, shape in shapes.items():
            departure = shape - references[row].mean(weather, shape)
            if (known := np.isfinite(departure)).sum() >= LEAST_SEASONS:
                terms, y = design(row)[:, known], departure[known]
                ridge = long_run_variance(y - fits[row] @ terms) / np.tile(prior, len(designs[row])) ** 2
                fit = np.linalg.solve(terms @ terms.T + np.diag(np.r_[[1e-6] * 4, ridge]), terms @ y)
                fits[row] += DAMPING * (fit - fits[row])
    return {row: fits[row][4:].reshape(-1, 3) for row in segments}


def _mapping(
    network: Neighbourhood, variable: str, station: int, segments: Segments, stretch: np.ndarray, bend: np.ndarray
) -> np.ndarray:
    by_ratio = network.by_ratio[variable]
    values = network.values(variable, station)
    if by_ratio:
        wet = values[values >= 1]
        z = np.log(np.where(values > 0, values, np.nan) / (np.median(wet) if wet.size else np.nan))
    else:
        z = values - network.series(variable, station).normal
    steps = np.stack([stretch - bend, stretch + bend], axis=1)
    errors = np.cumsum(np.concatenate([steps, np.zeros((1, 2, 3))])[::-1], axis=0)[::-1]
    change = np.zeros(z.size)
    for error, days in zip(errors - errors[segments.base], np.split(np.arange(z.size), segments.starts), strict=True):
        days = days[np.isfinite(z[days])]
        if not error.any() or days.size < 30:
            continue
        waves = network.harmonics[:, days].astype(float)
        lower, upper = np.clip(np.expm1(-error @ waves), -STEEPEST, STEEPEST)
        restrained = np.clip(z[days], *np.quantile(z[days], [RESTRAINT, 1 - RESTRAINT]))
        shift = np.where(restrained < 0, lower, upper) * restrained
        weights = values[days] / values[days].mean() if by_ratio else np.ones(days.size)
        products = (waves * weights) @ waves.T + np.diag([0, 10, 10])  # a short segment has no annual cycle to keep
        shift -= np.linalg.solve(products, waves @ (weights * shift)) @ waves
        change[days] = shift - np.log(np.average(np.exp(shift), weights=weights)) if by_ratio else shift
    return (np.exp(change) if by_ratio else change).astype(np.float32)
