"""GHCN-Daily: `.dly` files, and the CSV files of `by_station` and `by_year`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from homog.schema import Flag
from homog.sources import grid
from homog.sources.accumulations import mark_accumulation
from homog.sources.files.archives import Source
from homog.sources.files.fixed import LINE_FEED, SPACE, Lines, lines_of, lookup, scaled
from homog.sources.parts import Block, Offer, Part, Request
from homog.sources.tables.dates import days_of
from homog.variables import BASIC_VARIABLES

DLY_LINE = r"[\w-]{11}\d{6}[A-Z][A-Z\d*]{3}([ \-\d]{4}\d...){2}"
CSV_LINE = r"[A-Z]{2}[\w-]{9},\d{8},[A-Z][A-Z\d*]{3},-?\d+,.?,.?,"

_MEASUREMENT = lookup({"T": Flag.TRACE, "P": Flag.ESTIMATED_BY_PROVIDER})  # P: missing, presumed zero
_QUALITY = lookup({" ,": 0}, otherwise=Flag.FAILED_PROVIDER_CHECK)
_TOTAL, _DAYS_IN_TOTAL = "mdpr", "dapr"
_IN_TENTHS = {*BASIC_VARIABLES, _TOTAL, "tobs", "awnd", "evap", "wesd", "wesf", "mnpn", "mxpn", "thic"}
_KNOWN = {  # each element's variable, and how many of its numbers make one of that variable's units
    "astp": ("ps", 10),
    "aslp": ("psl", 10),
    "rhav": ("hurs", 1),
    "tsun": ("sund", 60),
    "awnd": ("sfcWind", 10),
    "snwd": ("snd", 10),
    "snow": ("snowfall", 10),
}
_DIVISORS = dict(_KNOWN.values()) | dict.fromkeys(_IN_TENTHS, 10)
_COMMA = ord(",")


def read_dly(source: Source, request: Request) -> Iterator[Part]:
    return _read(lines_of(source, 269, request.only), 18, _months, request)


def read_csv(source: Source, request: Request) -> Iterator[Part]:
    runs = (_csv_lines(source.name, *chunk).stations(request.only) for chunk in source.chunks())
    return _read(filter(len, runs), 22, _days, request)


def _read(runs: Iterable[Lines], column: int, parse: Callable[[Lines, str], Block], request: Request) -> Iterator[Part]:
    rain: list[Block] = []
    for lines in runs:
        codes = lines.field(column, column + 3).view(np.uint32)
        for code in np.sort(pd.unique(codes)):
            element = code.tobytes().decode("latin-1").lower()
            if not re.fullmatch(r"[a-z][a-z\d*]{3}", element):
                cause = f"expected an element such as TMAX in columns {column}-{column + 3}, but found {element!r}"
                lines.fail((codes == code).argmax(), cause)
            known = _KNOWN.get(element, (element,))[0]
            yield Offer([known])
            if known != element and request.wants(known):
                yield parse(lines.where(codes == code), known)
            if element in ("prcp", _TOTAL, _DAYS_IN_TOTAL) and request.wants("prcp"):
                rain.append(parse(lines.where(codes == code), element))
            elif request.wants(element):
                yield parse(lines.where(codes == code), element)
    if any(block.variable == _TOTAL for block in rain):
        yield _with_totals(rain)
    else:
        yield from (block for block in rain if block.variable == "prcp")


def _block(lines: Lines, element: str, start: np.ndarray, numbers: np.ndarray, flags: np.ndarray) -> Block:
    return lines.block(element, "daily", start, scaled(numbers, _DIVISORS.get(element, 1)), flags)


def _months(lines: Lines, element: str) -> Block:
    months = lines.months(12, 16)
    numbers = lines.integers("a value", 22, 26, 31, 8)
    first = days_of(months)
    beyond = (np.arange(28, 31) >= (days_of(months + 1) - first)[:, None]) & (numbers[:, 28:] != -9999)
    if beyond.any():
        row, day = np.argwhere(beyond)[0]
        lines.fail(row, f"there is a value for day {day + 29}, which this month does not have")
    flags = _MEASUREMENT[lines.letters(27, 31, 8)] | _QUALITY[lines.letters(28, 31, 8)]
    return _block(lines, element, first, numbers, flags)


def _csv_lines(name: str, first_line: int, chunk: bytes) -> Lines:
    """The beginning of each line: id, date and element have fixed widths, and the value and two flags follow."""
    buffer = np.frombuffer(chunk + bytes(40), np.uint8)
    ends = np.flatnonzero(buffer == LINE_FEED)
    starts = np.r_[0, ends[:-1] + 1]
    lines = Lines(name, sliding_window_view(buffer, 40)[starts], np.arange(len(ends), dtype=np.int32) + first_line)
    good = (ends - starts > 30) & (lines.characters[:, 11] == _COMMA) & (lines.characters[:, 25] == _COMMA)
    for row in np.flatnonzero(~good):
        if not re.fullmatch(rb"(?i)[\s,]*|(id|station),.*", chunk[starts[row] : ends[row]]):
            lines.fail(row, "expected a station id, a date, an element, a value and flags")
    return lines.where(good)


def _days(lines: Lines, element: str) -> Block:
    months, day = lines.months(13, 17), lines.integers("a day", 19, 20)[:, 0]
    days = days_of(months) + day - 1
    if (bad := (day < 1) | (days >= days_of(months + 1))).any():
        lines.fail(bad.argmax(), f"this month has no day {day[bad][0]}")
    rest, rows = np.ascontiguousarray(lines.characters[:, 26:]), np.arange(len(lines))
    length = (rest[:, :7] == _COMMA).argmax(axis=1)
    padded = np.c_[np.full((len(lines), 6), SPACE, np.uint8), rest].ravel()
    # The value, moved to the right end of six columns, then what follows it.
    aligned = sliding_window_view(padded, 11)[rows * 20 + length]
    lines = Lines(lines.name, np.c_[lines.characters[:, :26], aligned], lines.numbers)
    measurement = aligned[:, 7]
    quality = np.where(measurement == _COMMA, aligned[:, 8], aligned[:, 9])
    flags = _MEASUREMENT[measurement] | _QUALITY[quality]
    return _block(lines, element, days, lines.integers("a whole number", 27, 32), flags[:, None])


def _with_totals(blocks: list[Block]) -> Block:
    """Daily precipitation with the totals over several days, which are elements of their own."""
    ids = sorted({station for block in blocks for station in block.ids})
    positions, time = {station: n for n, station in enumerate(ids)}, grid.time_axis(blocks)
    grid.check_size(blocks[0].name, len(ids), time)
    (rain, flags), (totals, total_flags), (lengths, length_flags) = (
        grid.fill([block for block in blocks if block.variable == element], positions, time)
        for element in ("prcp", _TOTAL, _DAYS_IN_TOTAL)
    )
    for station, day in np.argwhere(~np.isnan(totals)):
        failed = (total_flags[station, day] | length_flags[station, day]) & Flag.FAILED_PROVIDER_CHECK
        length = 1 if failed or np.isnan(lengths[station, day]) else int(lengths[station, day])
        # Where the days have amounts of their own, the total repeats them.
        if (rain[station, max(day - length + 1, 0) : day] > 0).any() or 0 < rain[station, day] != totals[station, day]:
            continue
        if not (failed and rain[station, day] >= 0):
            rain[station, day], flags[station, day] = totals[station, day], failed
            mark_accumulation(rain[station], flags[station], day, length)
    return replace(
        blocks[0],
        variable="prcp",
        ids=ids,
        station=np.arange(len(ids)),
        start=np.full(len(ids), time[0].astype(int)),
        offsets=np.arange(len(time)),
        values=rain,
        flags=flags,
        lines=None,
    )
