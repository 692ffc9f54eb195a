"""What the histories, the analyst and the copies say of each month, before any station is compared."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from homog.network.model import DECADE
from homog.network.references.copies import Copy
from homog.network.state import Mark
from homog.options import Decision
from homog.schema import station_positions


class Span(NamedTuple):
    """Months count along the working axis."""

    row: int
    start: int
    stop: int
    mark: Mark


def month_numbers(time: np.ndarray | Sequence[str | None]) -> np.ndarray:
    """Months since January 1970."""
    return np.asarray(time, dtype="datetime64[M]").astype(np.int64)


def working_months(records: xr.Dataset) -> np.ndarray:
    """The whole decades that hold the records."""
    first, last = month_numbers(records["time"].values[[0, -1]])
    return np.arange(first // DECADE * DECADE, (last // DECADE + 1) * DECADE)


def months_inside(records: xr.Dataset) -> slice:
    """Where the records lie on the working axis."""
    start = int(month_numbers(records["time"].values[:1])[0]) % DECADE
    return slice(start, start + records.sizes["time"])


def documented_spans(records: xr.Dataset, repeats: int) -> Iterator[Span]:
    if "change" not in records.dims:
        return
    rows = pd.Index(records["station_id"].values).get_indexer(records["change_station_id"].values)
    # A change late in a month shows from the next one.
    months = month_numbers(records["change_time"].values + np.timedelta64(14, "D")) - working_months(records)[0]
    months = (months + (repeats - 1) // 2) // repeats * repeats
    for row, month in zip(rows.tolist(), months.tolist(), strict=True):
        if row >= 0 and month > 0:
            yield Span(row, month, month + 1, Mark.DOCUMENTED)


def decided_spans(records: xr.Dataset, decisions: Sequence[Decision]) -> Iterator[Span]:
    first = int(working_months(records)[0])
    for decision, row in zip(decisions, station_positions(records, [one.station for one in decisions]), strict=True):
        months = month_numbers([decision.date, decision.to, decision.start, decision.end]).tolist()
        date, to, start, end = (month - first for month in months)
        if decision.action == "exclude_period":
            yield Span(row, start, end + 1, Mark.EXCLUDED)
        elif decision.action == "move":
            early, late = sorted((date, to))
            # For a year on either side, no other break may take the place of the moved one.
            yield Span(row, early - 12, late + 13, Mark.BARRED)
            yield Span(row, early, late, Mark.DISPUTED)
            yield Span(row, to, to + 1, Mark.FORCED)
        elif decision.action in ("force", "forbid"):
            yield Span(row, date, date + 1, Mark.FORCED if decision.action == "force" else Mark.FORBIDDEN)


def copied_spans(copies: Sequence[Copy], repeats: int) -> Iterator[Span]:
    for copy in copies:
        for start, stop in copy.spans * repeats:
            yield Span(copy.row, start, stop, Mark.COPIED)


def by_station(spans: Sequence[Span], stations: int) -> np.ndarray:
    """A list of spans for each station, in an array that a block can take its rows from."""
    lists = np.fromiter(([] for _ in range(stations)), object, stations)
    for span in spans:
        lists[span.row].append(span)
    return lists


def marks_of(spans: np.ndarray, months: int) -> np.ndarray:
    """The bits of `Mark` on (station, time), from what `by_station` gave."""
    mark = np.zeros((len(spans), months), np.uint8)
    for row, of_station in enumerate(spans):
        for span in of_station:
            mark[row, max(span.start, 0) : max(span.stop, 0)] |= int(span.mark)
    return mark
