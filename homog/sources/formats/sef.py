"""The Station Exchange Format of the Copernicus Data Rescue Service: one variable of one station."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from homog.errors import HomogError
from homog.sources.accumulations import mark_accumulation
from homog.sources.files.archives import Source
from homog.sources.files.encodings import as_utf8
from homog.sources.parts import Block, Offer, Part, Request
from homog.sources.stations.lists import places_in
from homog.sources.tables.cells import Column, Table, columns_of
from homog.sources.tables.dates import Dates, days_of, steps_of, whole_numbers
from homog.sources.tables.names import variable_of
from homog.sources.tables.numbers import numbers_in
from homog.sources.text import tidy, warn
from homog.sources.units import standardize

FIRST_LINE = r"\"?SEF\"?[\t,;]"
_TEMPERATURES = {"mean": "tavg", "maximum": "tmax", "minimum": "tmin"}
_OTHERS = {"p": "ps", "mslp": "psl", "rh": "hurs", "w": "sfcWind", "sd": "snd", "fs": "snowfall", "ss": "sund"}
_TOTALS = ("prcp", "snowfall", "sund")
_OF_A_DAY = {**dict.fromkeys(_TOTALS, "sum"), "tmax": "max", "tmin": "min"}
_HEADINGS = ["year", "month", "day", "hour", "minute", "period", "value"]


def read_sef(source: Source, request: Request) -> Iterator[Part]:
    facts, table = _split(source, request)
    code, statistic = facts["vbl"].lower(), facts.get("stat", "").lower()
    variable = (_TEMPERATURES.get(statistic) if code == "ta" else variable_of(code)) or code
    if (other := _OTHERS.get(code)) and other in request.variables:
        variable = other
    yield Offer([variable])
    if code == "ta" and variable == "ta" and request.variables == ("tavg",):
        warn(f"{source.name} was left out: it holds single readings, and homog needs daily or monthly means.")
    if not (request.wants(variable) or (request.inspecting and not request.variables)):
        return
    year, month, day, _, _, period, value = table.columns
    dates = Dates(
        whole_numbers(table, year, "year"),
        whole_numbers(table, month, "month"),
        whole_numbers(table, day, "day", optional=True),
    )
    is_monthly = period.where(lambda text: "month" in text.lower()) | (dates.day == 0)
    if is_monthly.any() and not is_monthly.all():
        table.fail((is_monthly != is_monthly[0]).argmax(), "monthly and daily values are mixed.")
    steps_of(table, dates._replace(day=dates.day * ~is_monthly))  # refuses days that do not exist
    months = (dates.year - 1970) * 12 + dates.month - 1
    values = numbers_in(table, value, request.missing, traces=variable == "prcp").astype(np.float32)
    steps = months if is_monthly.all() else days_of(months) + dates.day - 1
    one = np.zeros(len(steps), np.int8)
    block = Block(source.name, variable, "monthly", [facts["id"]], one, steps, np.arange(1), values[:, None])
    block.lines, block.units = table.lines[:, None], facts.get("units") or None
    if not is_monthly.all():
        block.frequency = "daily"
        standardize(block, request)  # before readings are added up
        block = _by_day(block, table)
    yield block
    keys = {"station": "id", "name": "name", "lat": "lat", "lon": "lon", "elevation": "alt"}
    place = [Column.of(heading, [facts.get(key, "")]) for heading, key in keys.items()]
    yield places_in(
        Table(source.name, place, np.array([list(facts).index("lat") + 1 if "lat" in facts else 1]))
    )._replace(is_list=False)


def _split(source: Source, request: Request) -> tuple[dict[str, str], Table]:
    """The facts above the table, and the table."""
    text = as_utf8(source.data, source.name, request.encoding).decode()
    separator = re.findall(r"SEF\"?([\t,;])", text[:8192])[0]  # tabs, unless a spreadsheet has saved it again
    lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(f" {separator}"))
    rows = [(number, [cell.strip('"') for cell in line.split(separator)]) for number, line in lines]
    at = next((n for n, (_, cells) in enumerate(rows) if tidy(cells[0]).lower() == "year"), None)
    facts = {tidy(cells[0]).lower(): tidy("".join(cells[1:2])) for _, cells in rows[:at]}
    if at is None or [tidy(cell).lower() for cell in rows[at][1][:7]] != _HEADINGS:
        raise HomogError(f"{source.name}: there is no line of the headings {', '.join(map(str.title, _HEADINGS))}.")
    for key in ("ID", "Vbl"):
        if not facts.get(key.lower()):
            raise HomogError(f"{source.name}: the header has no {key}.")
    if not (body := rows[at + 1 :]):
        raise HomogError(f"{source.name}: there are no rows of data below the header.")
    for number, cells in body:
        if len(cells) < len(_HEADINGS):
            raise HomogError(f"{source.name}, line {number}: {len(cells)} cells, but a row has at least 7.")
    numbers = np.array([number for number, _ in body])
    return facts, Table(source.name, columns_of([cells for _, cells in body], len(_HEADINGS)), numbers, decimal=".")


def _hours(table: Table, days: np.ndarray) -> np.ndarray:
    """The length of each row's period; NaN where it is not stated."""
    period = table.columns[5]
    hours = np.full(len(days), np.nan)
    for position, text in enumerate(period.texts):
        rows = period.codes == position
        if text.lower() == "p":  # since the previous reading
            hours[rows] = 24 * np.diff(days, prepend=days[0])[rows]
        elif found := re.fullmatch(r"(?i)p?(\d+(?:\.\d+)?)? ?(d|days?|h|hours?|)", text):
            hours[rows] = float(found[1] or (1 if found[2] else "nan")) * (24 if found[2].lower()[:1] == "d" else 1)
            if hours[rows].max(initial=0) > 366 * 24:
                table.refuse(period, text, f"the period {text!r} is longer than a year.")
        elif text.upper() != "NA":
            table.refuse(period, text, f"homog reads periods of hours, days or a month, not {text!r}.")
    return hours


def _by_day(block: Block, table: Table) -> Block:
    """One value a day, from several readings a day or one reading in several days."""
    hour, minute = (column.cells() for column in table.columns[3:5])
    readings = pd.DataFrame({"day": block.start, "hour": hour, "minute": minute, "value": block.values[:, 0]})
    readings = readings.assign(hours=_hours(table, block.start)).drop_duplicates(["day", "hour", "minute", "value"])
    if (again := readings.duplicated(["day", "hour", "minute"])).any():
        table.fail(again.idxmax(), "a second, different value for the same time.")
    if (again := readings.duplicated("day")).any():
        if block.variable not in _OF_A_DAY:
            table.fail(again.idxmax(), "a second reading on one day. homog needs daily or monthly values.")
        how = _OF_A_DAY[block.variable]
        warn(f"{table.name}: {readings['day'][again].nunique():,} days have several readings; their {how} was taken.")
    days = readings.groupby("day")
    value = days["value"].agg(_OF_A_DAY.get(block.variable, "first"))
    stated = readings["hours"].where((readings["hours"] > 0) & (table.columns[5].cells()[readings.index] != "p"))
    partial = stated.groupby(readings["day"]).sum(min_count=1) < 24
    if block.variable in _TOTALS:
        value = value.mask(partial | (days["value"].count() < days.size()))
    length = np.round(days["hours"].max().fillna(24) / 24).astype(int)
    first = int((value.index - length.clip(lower=1) + 1).min())
    values = np.full(value.index[-1] - first + 1, np.nan, np.float32)
    flags = np.zeros(len(values), np.int16)
    values[value.index - first] = value
    if block.flags is not None:
        np.bitwise_or.at(flags, block.start - first, block.flags[:, 0])
    several = length[(length > 1) & value.notna()]
    if block.variable == "prcp":
        for day, count in several.items():
            mark_accumulation(values, flags, day - first, count)
    elif len(several):
        values[several.index - first] = np.nan
        warn(f"{table.name}: {len(several):,} values that cover several days were left out.")
    block.station, block.start, block.offsets = block.station[:1], np.array([first]), np.arange(len(values))
    block.values, block.flags, block.lines = values[None], flags[None], None
    return block
