"""Deutscher Wetterdienst: the daily and monthly `produkt_*` files of its climate and precipitation stations."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from homog.errors import HomogError
from homog.schema import Flag, Frequency
from homog.sources.files.archives import Source
from homog.sources.parts import Block, Offer, Part, Request
from homog.sources.tables.dates import dates_in, days_of, steps_of
from homog.sources.tables.delimited import parse_table
from homog.sources.tables.numbers import numbers_in
from homog.variables import BASIC_VARIABLES, KNOWN_VARIABLES

PRODUCT_HEADER = r"(?i)\s*\"?STATIONS_ID\"? *[;,\t] *\"?MESS_DATUM"
VARIABLES = {
    **dict.fromkeys(["TMK", "MO_TT"], "tavg"),
    **dict.fromkeys(["TXK", "MO_TX"], "tmax"),
    **dict.fromkeys(["TNK", "MO_TN"], "tmin"),
    **dict.fromkeys(["RSK", "RS", "MO_RR"], "prcp"),
    "PM": "ps",
    "UPM": "hurs",
    **dict.fromkeys(["SDK", "MO_SD_S"], "sund"),
    "FM": "sfcWind",
    **dict.fromkeys(["SHK_TAG", "SH_TAG"], "snd"),
    **dict.fromkeys(["NSH_TAG", "MO_NSH"], "snowfall"),
}
_FORMS_OF_PRECIPITATION = (1, 4, 6, 7, 8)


def station_id(text: str) -> str:
    """Five digits, as in the provider's station list and file names."""
    return text.strip().zfill(5)


def read_product(source: Source, request: Request) -> Iterator[Part]:
    headings = re.findall(r"\w+", next(line for line in source.first_lines if re.match(PRODUCT_HEADER, line)).upper())
    chosen = {VARIABLES.get(heading, heading.lower()): heading for heading in headings[2:]}
    yield Offer([name for name in chosen if not name.startswith(("qn", "eor", "mess_datum"))])
    chosen |= {heading.lower(): heading for heading in headings[2:] if heading.lower() in request.variables}
    chosen |= {name: heading.upper() for name in request.variables if (heading := request.column_for(name))}
    chosen = {variable: heading for variable, heading in chosen.items() if request.wants(variable)}
    needed = ("STATIONS_ID", "MESS_DATUM", *chosen.values())
    data = source.data.rstrip(b"\x1a")
    table = parse_table(
        data, source.name, encoding=request.encoding, needed=lambda name: name.upper().startswith(needed)
    )
    columns = {column.heading.upper(): column for column in table.columns}
    if "STATIONS_ID" not in columns:
        raise HomogError(f"{source.name}: the first line is not DWD's header, which begins with STATIONS_ID.")
    stations = columns["STATIONS_ID"]
    for text in stations.texts:
        if not text.isdecimal():
            table.refuse(stations, text, f"{text!r} is not a station id.")
    ids = [station_id(text) for text in stations.texts]
    if request.only is not None and request.only.isdisjoint(ids):
        return

    dates = dates_in(table, table.columns[1], request.date_order)
    steps_of(table, dates)  # refuses days that do not exist
    months = (dates.year - 1970) * 12 + dates.month - 1
    frequency: Frequency = "monthly" if "MESS_DATUM_ENDE" in columns else "daily"
    if frequency == "monthly":
        ends = dates_in(table, columns["MESS_DATUM_ENDE"], request.date_order)
        if (longer := (ends.year != dates.year) | (ends.month != dates.month)).any():
            table.fail(longer.argmax(), "the period is not one month. homog reads daily and monthly products.")
    steps = months if frequency == "monthly" else days_of(months) + dates.day - 1

    for variable, heading in chosen.items():
        if heading not in columns:
            raise HomogError(f"{source.name}: there is no column {heading!r}.")
        values = numbers_in(table, columns[heading], ["-999"]).astype(np.float32)[:, None]
        flags = None
        if variable == "prcp" and f"{heading}F" in columns:  # something fell, but too little to measure
            fell = np.isin(numbers_in(table, columns[f"{heading}F"]), _FORMS_OF_PRECIPITATION)
            flags = np.where(fell[:, None] & (values == 0), Flag.TRACE, 0).astype(np.int16)
        block = Block(source.name, variable, frequency, ids, stations.codes, steps, np.arange(1), values, flags)
        # The "recent" files overlap the "historical" ones, whose values have been checked further.
        block.lines, block.from_provider, block.provisional = table.lines[:, None], True, True
        if variable not in BASIC_VARIABLES and VARIABLES.get(heading) != variable:  # in units that only the user knows
            block.from_provider = variable not in KNOWN_VARIABLES
        yield block
