"""Name the stations whose newest months have begun to depart from their neighbours.

For each month in the watched years, the departures from it on are compared with those before it:

    score = (after - before) / sqrt(FAST * (1 / W_after + 1 / W_before) + SLOW / w)

`after` and `before` are weighted means, W their sums of weights 1 / sigma^2, and w one month's typical weight. The
month with the largest score is the date. A station is named if that score passes LIMIT.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.annual import is_annual
from homog.archive.workspace import Departure
from homog.routine.departures import WILD, Departures, Stretch
from homog.schema import is_multiplicative, monthly_view, variables_of
from homog.surroundings import with_surroundings

WATCHED_MONTHS = 36  # a break that is older has met a full run since it ceased to be provisional
LEVEL_MONTHS = 60  # before those, for the level that a station departs from
BASE_MONTHS = 240  # before those, for normals and standard deviations
SILENT_MONTHS = 12  # a station that has sent nothing for so long is not named
LEAST_BEFORE, LEAST_AFTER = 24, 2  # months; a single odd month is an outlier, and no departure
FAST = 1.3  # by which a month's likeness to the next widens the variance of a mean
SLOW = 0.1  # the share of a month's variance that does not average out over some years
LIMIT = 4.5  # standard deviations; benchmarks/routine.py gives the delay and the false alarms


def departing_stations(result: xr.Dataset) -> list[Departure]:
    """In each variable, the clearest first. Annual records have no recent months to watch."""
    if is_annual(result):
        return []
    monthly, own = with_surroundings(monthly_view(result)), set(result["station_id"].values)
    return [found for name in variables_of(monthly) for found in _departing(monthly, name) if found.station in own]


def _departing(monthly: xr.Dataset, variable: str) -> list[Departure]:
    reporting = monthly[f"{variable}_raw"].count("station").values
    end = np.flatnonzero(reporting > 1).max(initial=0) + 1
    if end < WATCHED_MONTHS + LEAST_BEFORE:
        return []
    start = max(end - WATCHED_MONTHS - BASE_MONTHS, 0)
    stretch = Stretch(monthly, variable, slice(start, end), judged=np.arange(start, end) >= end - WATCHED_MONTHS)
    watched = np.isfinite(stretch.values[:, -SILENT_MONTHS:]).sum(axis=1) > 0
    units = "%" if is_multiplicative(monthly, variable) else monthly[variable].attrs["units"]
    found: list[Departure] = []
    while True:
        score, months_back, size = _largest_steps(stretch.departures())
        score = np.where(watched, score, 0)
        # A failing station drags its neighbours' references along, so they are judged again without it.
        named = [
            row
            for row in np.flatnonzero(score > LIMIT).tolist()
            if score[row] >= score[stretch.neighbours_of(row)].max()
        ]
        if not named:
            return sorted(found, key=lambda departure: -departure.score)
        for row in named:
            watched[row], stretch.trusted[row, -months_back[row] :] = False, False
            departure = Departure(
                station=monthly["station_id"].values[row],
                variable=variable,
                since=str(stretch.time[-months_back[row]])[:7],
                size=round(100 * (max(1 + size[row], 0) ** 2 - 1) if stretch.multiplicative else size[row], 3),
                units=units,
                score=round(score[row], 1),
            )
            found.append(departure)


def _largest_steps(departures: Departures) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each station's largest score, how many months back that step lies, and its size."""
    # Newest first, so that a running sum is that of the months from a date on.
    value, sigma, gain = (part[:, : -WATCHED_MONTHS - LEVEL_MONTHS - 1 : -1] for part in departures)
    weight = np.nan_to_num((gain / sigma) ** 2)

    def split(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = np.nancumsum(terms, axis=1)
        return sums[:, :WATCHED_MONTHS], sums[:, -1:] - sums[:, :WATCHED_MONTHS]

    (months_after, months_before), (weight_after, weight_before) = split(weight > 0), split(weight)

    def steps(values: np.ndarray) -> np.ndarray:
        after, before = split(values * gain / sigma**2)
        return after / weight_after - before / weight_before

    possible = (months_after >= LEAST_AFTER) & (months_before >= LEAST_BEFORE) & (weight[:, :WATCHED_MONTHS] > 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        error = np.sqrt(FAST * (1 / weight_after + 1 / weight_before) + SLOW * months_before / weight_before)
        scores = np.where(possible, np.abs(steps(np.clip(value, -WILD * sigma, WILD * sigma))) / error, 0)
        best = np.arange(len(value)), scores.argmax(axis=1)
        return scores[best], best[1] + 1, steps(value)[best]
