"""Every format, and how a file is recognized by its content."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from homog.sources import noaa_monthly, stations
from homog.sources.files import Source
from homog.sources.layouts import values_in
from homog.sources.parts import Part, Request
from homog.sources.sheets import tables_in
from homog.sources.tables import Table


class Format(NamedTuple):
    name: str
    recognizes: Callable[[Source], bool]
    read: Callable[[Source, Request], Iterator[Part]]
    lists: tuple[str, ...] = ()  # the provider's names for its station list, sought beside the data


def _line(pattern: str) -> Callable[[Source], bool]:
    return lambda source: source.has_line(pattern)


def parts_of_table(table: Table, request: Request, stem: str) -> Iterator[Part]:
    if stations.is_station_list(table):
        yield stations.places_in(table)
    else:
        yield from values_in(table, request, stem)


def _read_tables(source: Source, request: Request) -> Iterator[Part]:
    for table in tables_in(source, encoding=request.encoding, decimal=request.decimal, sheet=request.sheet):
        yield from parts_of_table(table, request, source.stem)


TABLE = Format("table", lambda source: True, _read_tables)
FORMATS = (
    Format("USHCN v2.5", _line(noaa_monthly.USHCN_LINE), noaa_monthly.read_ushcn, ("ushcn*stations.txt",)),
    Format("GHCN-M temperature", _line(noaa_monthly.GHCNM_LINE), noaa_monthly.read_ghcnm, ("{stem}.inv", "ghcnm*.inv")),
    Format("GHCN-M precipitation", _line(noaa_monthly.PRECIPITATION_LINE), noaa_monthly.read_precipitation),
    Format("NOAA station list", _line(stations.NOAA_LINE), stations.read_noaa_list),
    Format("DWD station list", _line(stations.DWD_HEADER), stations.read_dwd_list),
    TABLE,
)


def format_of(source: Source) -> Format:
    return next(candidate for candidate in FORMATS if candidate.recognizes(source))
