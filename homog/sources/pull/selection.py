"""Which stations a config asks for: by the provider's lists before the download, and by the records after it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from homog.errors import HomogError
from homog.sources.pull.settings import GhcnSource, StationSource

if TYPE_CHECKING:
    import xarray as xr

# Named groups, so that one loop reads them all.
_POSITION = r"(?P<lat>-?\d+\.\d*) +(?P<lon>-?\d+\.\d*)"
GHCND_STATIONS = rf"(?P<id>\w{{2}}[\w-]{{9}}) +{_POSITION}.*"
GHCND_INVENTORY = rf"(?P<id>\w{{2}}[\w-]{{9}}) +{_POSITION} +(?P<element>\S{{4}}) (?P<first>\d{{4}}) (?P<last>\d{{4}})"
GHCNM_PRCP_INVENTORY = rf"(?P<id>\w{{2}}[\w-]{{9}}) +{_POSITION}.*?( (?P<first>\d{{4}}) (?P<last>\d{{4}}))?"
DWD_STATIONS = rf" *(?P<id>\d+) +(?P<first>\d{{4}})\d{{4}} +(?P<last>\d{{4}})\d{{4}} +-?\d+ +{_POSITION}.*"
_HEADING = re.compile(r"Stations_id|-----")


class Entry(NamedTuple):
    """What is known of a station; None for what is not."""

    id: str
    lat: float | None = None
    lon: float | None = None
    years: int | None = None
    element: str | None = None
    first: int | None = None  # year
    last: int | None = None


def read_catalogue(path: Path, address: str, layout: str) -> Iterator[Entry]:
    pattern = re.compile(layout)
    with path.open(encoding="latin-1") as file:
        for number, line in enumerate(file, 1):
            if match := pattern.fullmatch(line.rstrip()):
                row = match.groupdict()
                span = (int(row["first"]), int(row["last"])) if row.get("first") else ()
                years = span[1] - span[0] + 1 if span else None
                yield Entry(row["id"].zfill(5), float(row["lat"]), float(row["lon"]), years, row.get("element"), *span)
            elif line.strip("\x1a \r\n") and not _HEADING.match(line):
                raise HomogError(f"{address}, line {number}: not a line of the station list: {line.strip()[:60]!r}.")


def is_chosen(source: StationSource, station: Entry) -> bool:
    """What is not known counts in the station's favour."""
    if source.station_ids and station.id not in source.station_ids:
        return False
    if isinstance(source, GhcnSource) and source.countries and not station.id.startswith(source.countries):
        return False
    if station.years is not None and station.years < source.min_years:
        return False
    box = source.box
    if not box or station.lat is None or station.lon is None:
        return True
    width = box.east - box.west if box.east >= box.west else box.east - box.west + 360
    return box.south <= station.lat <= box.north and (station.lon - box.west) % 360 <= width


def select_stations(source: StationSource, records: xr.Dataset) -> xr.Dataset:
    """The chosen stations of records that may hold more, as a provider's archive does."""
    import numpy as np

    from homog.schema import station_positions, variables_of

    if not _criteria(source):
        return records
    station_positions(records, source.station_ids)
    ids = records["station_id"].values
    present = records[variables_of(records)].notnull().to_dataarray().any("variable").data  # which may be lazy
    first, last = np.asarray(present.argmax(axis=1)), -1 - np.asarray(present[:, ::-1].argmax(axis=1))
    year, reports = records["time"].dt.year.values, np.asarray(present.any(axis=1))
    spans = (year[last] - year[first] + 1) * reports
    # A station without a position stays, so that it is reported and not lost in silence.
    lats, lons = ([None if np.isnan(x) else x for x in records[name].values] for name in ("lat", "lon"))
    chosen = np.array([is_chosen(source, Entry(*row)) for row in zip(ids, lats, lons, spans, strict=True)], dtype=bool)
    if not chosen.any():
        raise HomogError(f"None of the source's {len(ids)} stations meets the config's {criteria(source)}.")
    if chosen.all():
        return records
    records = records.isel(station=chosen)
    if "change" in records.dims:
        records = records.isel(change=np.isin(records["change_station_id"].values, ids[chosen]))
    used = chosen & reports
    return records.isel(time=slice(first[used].min(), len(year) + last[used].max() + 1)) if used.any() else records


def _criteria(source: StationSource) -> list[str]:
    return [key for key in ("countries", "box", "station_ids", "min_years") if getattr(source, key, None)]


def criteria(source: StationSource) -> str:
    """The keys by which this config chooses, for a message."""
    return " and ".join(f"source.{key}" for key in _criteria(source)) or "[source]"
