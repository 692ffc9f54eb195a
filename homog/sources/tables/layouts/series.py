"""What a table's columns mean: values in rows, or a column a station, a year, a month or a day."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from homog.errors import HomogError
from homog.sources.parts import Block, MaybeStations, Offer, Part, Request
from homog.sources.tables.cells import Column, Table
from homog.sources.tables.dates import (
    Dates,
    are_years,
    dates_in,
    dates_of_days,
    days_of,
    looks_like_dates,
    steps_of,
    whole_numbers,
)
from homog.sources.tables.layouts.blocks import Rows, block_of, flags_of, warn_of_flags
from homog.sources.tables.layouts.station_columns import are_stations, station_columns
from homog.sources.tables.layouts.value_columns import BY_PRODUCT, SUMMARY, value_columns, variable_named
from homog.sources.tables.marks import looks_like_flags
from homog.sources.tables.names import month_of, split_units, variable_of
from homog.sources.tables.numbers import is_blank
from homog.sources.tables.roles import Roles, roles_of, station_ids
from homog.sources.text import some, warn


def values_in(table: Table, request: Request, stem: str) -> Iterator[Part]:
    """The values of a table in no dialect."""
    roles, _ = roles_of(table)
    if "variable" not in roles:
        yield from series_in(table, request, stem, None)
        return
    names = {text: variable_named(text, request) or text for text in roles["variable"].texts}
    yield Offer(list(names.values()))
    for text, variable in names.items():
        if request.wants(variable):
            units = split_units(text)[1]
            own = replace(request, stated_units=units) if units else request
            yield from series_in(table.take(roles["variable"].where(text.__eq__)), own, stem, variable)


def series_in(table: Table, request: Request, stem: str, variable: str | None) -> Iterator[Part]:
    """The values in whatever layout, of this variable or of those that the headings name."""
    roles, others = roles_of(table)
    dated = bool({"year", "date"} & set(roles))
    years = [] if "year" in roles else _years(roles, others)
    if not dated and not years and others and looks_like_dates(others[0]):
        roles["date"] = others.pop(0)
    if "year" not in roles and "date" not in roles and "month" in roles and not years:
        roles["date"] = roles.pop("month")
    if "value" not in roles and any(column.heading == "size" for column in others):
        raise HomogError(f"{table.name}: this is a table of breaks, not of values.")
    read: Callable[..., Iterator[Block]]
    if years:
        layout, read, columns = "a column a year", _year_a_column, years
    elif "month" not in roles and "year" in roles and (months := _numbered(table, others, 12)):
        layout, read, columns = "a column a month", _month_a_column, months
    elif (
        "day" not in roles
        and {"year", "month"} <= set(roles)
        and (days := _numbered(table, others, 31))
        and ("station" in roles or _lacks_short_months(table, roles, *_blanked(days[30:], request)))
    ):
        layout, read, columns = "a column a day", _day_a_column, days
    elif "station" in roles and not {"year", "date"} & set(roles) and _are_dates(_headings(others)):
        layout, read, columns = "a row a station", _station_a_row, others
    else:
        yield from _date_a_row(table, roles, others, variable, request, stem)
        return
    if request.flag_columns:
        raise HomogError(
            f"{table.name}: a table with {layout} cannot have one column of flags. Leave out --flag-column."
        )
    warn_of_flags(table, [column for column in table.columns if looks_like_flags(column)])
    yield Offer([], f"table with {layout}")
    yield from read(table, roles, columns, variable or request.sole_variable(table.name), request, stem)


def _years(roles: Roles, columns: list[Column]) -> list[Column]:
    """The columns of the years, where the rows are the months or the days of a year."""
    years = [c for c in columns if re.fullmatch(r"(?i)[xy]?(1[6-9]|2[01])\d\d", split_units(c.heading)[0])]
    within = roles.get("date") or roles.get("month") or roles.get("day_of_year") or roles.get("day")
    if within is None or 2 * len(years) < len(columns) or any(re.search(r"\d{4}", text) for text in within.texts[:50]):
        return []
    return years


def _lacks_short_months(table: Table, roles: Roles, column: Column) -> bool:
    """Tells the 31st day from a 31st station."""
    short = np.isin(whole_numbers(table, roles["month"], "month"), (2, 4, 6, 9, 11))
    return bool(column.where(is_blank)[short].all() and not column.where(is_blank).all())


def _blanked(columns: list[Column], request: Request) -> list[Column]:
    """Without the declared codes for a missing value, which may also stand on a day that does not exist."""
    codes = set(request.missing)
    return (
        [replace(c, texts=["" if text in codes else text for text in c.texts]) for c in columns] if codes else columns
    )


def _are_dates(headings: Column) -> bool:
    return looks_like_dates(headings) or (len(headings.texts) > 1 and are_years(headings))


def _headings(columns: list[Column]) -> Column:
    return Column.of("", [column.heading for column in columns])


def _numbered(table: Table, columns: list[Column], count: int) -> list[Column]:
    """The columns of the twelve months or the 31 days, in order, if the table has them."""
    found: dict[int, Column] = {}
    rest = []
    for column in columns:
        heading = split_units(column.heading)[0]
        digits = re.fullmatch(r"(?i)(?:[mdv]|month|day|value|val|x)?[ _]?(\d\d?)", heading)
        number = int(digits[1]) if digits else month_of(heading) if count == 12 else None
        if number in found:
            return []
        if number:
            found[number] = column
        else:
            rest.append(column.heading)
    if count == 12 and "".join(column.heading for column in columns[:12]).upper() == "JFMAMJJASOND":
        return columns[:12]
    if sorted(found) != list(range(1, count + 1)):
        if count == 12 and len(found) > 1:
            absent = sorted(set(range(1, 13)) - set(found))
            if absent and "date" not in roles_of(table)[0]:
                raise HomogError(f"{table.name}: there is a column a month, but none for month {absent[0]}.")
        return []
    order = list(found)
    if count == 12 and order[0] != 1 and order == [(order[0] + n - 1) % 12 + 1 for n in range(12)]:
        raise HomogError(
            f"{table.name}: the months begin with {found[order[0]].heading!r}, so a row spans two years."
            " Give each calendar year a row."
        )
    if unknown := [heading for heading in rest if not re.fullmatch(f"(?i){SUMMARY}|{BY_PRODUCT}", heading)]:
        warn(f"{table.name}: these columns were left out: {some(unknown)}.")
    return [found[number] for number in sorted(found)]


def _day_of_year(roles: Roles) -> Column | None:
    """Days without months are counted through the year, if they go past 31."""
    if "month" in roles or "date" in roles:
        return None
    day = roles.get("day")
    beyond = day and any(text.isdecimal() and len(text) < 4 and int(text) > 31 for text in day.texts)
    return roles.get("day_of_year") or (day if beyond else None)


def _dates(table: Table, roles: Roles, request: Request) -> Dates:
    if "year" in roles and (day_of_year := _day_of_year(roles)):
        return dates_of_days(table, whole_numbers(table, roles["year"], "year"), day_of_year)
    if "year" in roles and "day_of_year" in roles and not {"day", "date"} & set(roles):
        return dates_of_days(table, whole_numbers(table, roles["year"], "year"), roles["day_of_year"])
    if "year" in roles and "month" in roles and ("day" in roles or "date" not in roles):
        year, month = (whole_numbers(table, roles[what], what) for what in ("year", "month"))
        day = (
            whole_numbers(table, roles["day"], "day", optional=True) if "day" in roles else np.zeros(len(year), np.int8)
        )
        return Dates(year, month, day)
    if "date" in roles and not are_years(roles["date"]):
        return dates_in(table, roles["date"], request.date_order)
    if (column := roles.get("date") or roles.get("year")) and "day" not in roles:
        year = whole_numbers(table, column, "year")
        # Where a station's years repeat, the table has months under a heading that is not known.
        rows = np.c_[year, roles["station"].codes if "station" in roles else year]
        if len(np.unique(rows, axis=0)) > len(rows) / 2:
            return Dates(year, 0 * year, 0 * year)
    found = f"its columns are {some(table.header)}" if any(table.header) else "it has no header"
    raise HomogError(
        f"{table.name}: not a format that homog reads. A table needs a header with year and month, or date, as in"
        f" station,year,month,value; {found}. Name other headings as in --column date=HEADING, or give a --dialect."
    )


def _date_a_row(
    table: Table, roles: Roles, others: list[Column], variable: str | None, request: Request, stem: str
) -> Iterator[Part]:
    dates = _dates(table, roles, request)
    ids, station = station_ids(table, roles, stem)
    chosen = value_columns(table, roles, others, variable, request)
    columns = others if chosen is None else list(chosen.values())
    frequency, steps = steps_of(table, dates, station, blank_in=_blanked(columns, request))
    if frequency == "monthly" and dates.day.any() and not np.ptp(dates.month) and np.ptp(dates.year) >= 4:
        if (dates.month[0], dates.day[0]) in ((1, 1), (12, 31)):
            frequency, steps = "annual", steps // 12
        unit = "year" if frequency == "annual" else "month. For annual values, write the year alone"
        warn(f"{table.name}: there is one date a year. Each was read as its {unit}.")
    if chosen is not None:
        yield Offer([name for column in others if (name := variable_of(column.heading))], "table of values in rows")
        for name, column in chosen.items():
            flags = flags_of(table, roles, [column], others, name, request)
            yield block_of(table, roles, [column], name, request, Rows(frequency, ids, station, steps), flags)
    else:
        rows = Rows(frequency, ids, station, steps)
        yield from _station_a_column(table, roles, others, variable or request.sole_variable(table.name), request, rows)


def _station_a_column(
    table: Table, roles: Roles, columns: list[Column], variable: str, request: Request, rows: Rows
) -> Iterator[Part]:
    stations, flags = station_columns(table, columns, variable)

    def parts() -> Iterator[Part]:
        yield Offer([], "table with a column a station")
        if not request.flag_columns:
            warn_of_flags(table, [*flags, roles["flag"]] if "flag" in roles else flags)
        for name, column in stations:
            if request.only is None or name in request.only:
                own = flags_of(table, roles, [column], [], variable, request) if request.flag_columns else None
                yield block_of(table, roles, [column], variable, request, rows._replace(ids=[name]), own)

    verdict = are_stations(stations, variable, request) if stations else "yes"
    if verdict == "yes":
        yield from parts()
        return
    ids = [name for name, _ in stations]
    refusal = HomogError(
        f"{table.name}: the columns {some(ids)} may be stations, or the elements of one station. If they are stations,"
        f" give their list with --stations, or set --station-columns. If one is {variable}, name it with --column."
    )
    caution = (
        f"{table.name}: the columns {some(ids)} were taken for stations, which a list in --stations would confirm. If"
        f" they are elements, name that of {variable} with --column."
    )
    yield MaybeStations(ids, caution if verdict == "likely" else refusal, parts())


def _day_a_column(
    table: Table, roles: Roles, days: list[Column], variable: str, request: Request, stem: str
) -> Iterator[Block]:
    _, months = steps_of(table, _dates(table, roles, request))
    rows = Rows("daily", *station_ids(table, roles, stem), days_of(months))
    block = block_of(table, roles, days, variable, request, rows)
    for day in (29, 30, 31):
        beyond = block.start + day > days_of(months + 1)
        if (bad := beyond & ~days[day - 1].where(is_blank) & ~np.isnan(block.values[:, day - 1])).any():
            table.fail(bad.argmax(), f"this month has no day {day}.")
        block.values[beyond, day - 1] = np.nan
    yield block


def _month_a_column(
    table: Table, roles: Roles, months: list[Column], variable: str, request: Request, stem: str
) -> Iterator[Block]:
    year, stations = whole_numbers(table, roles["year"], "year"), station_ids(table, roles, stem)
    if "day" not in roles:
        yield block_of(table, roles, months, variable, request, Rows("monthly", *stations, (year - 1970) * 12))
        return
    day = whole_numbers(table, roles["day"], "day")
    for month, column in enumerate(months, 1):
        _, steps = steps_of(
            table, Dates(year, np.full_like(year, month), day), blank_in=_blanked([column], request), daily=True
        )
        yield block_of(table, roles, [column], variable, request, Rows("daily", *stations, steps))


def _year_a_column(
    table: Table, roles: Roles, years: list[Column], variable: str, request: Request, stem: str
) -> Iterator[Block]:
    stations, day_of_year = station_ids(table, roles, stem), _day_of_year(roles)
    if not day_of_year:
        month, day = _months_and_days(table, roles, request)
    for column in years:
        year = np.full(len(table.lines), int(split_units(column.heading)[0][-4:]))
        if day_of_year:
            dates = dates_of_days(table, year, day_of_year, _blanked([column], request))
        else:
            dates = Dates(year, month, day)
        frequency, steps = steps_of(table, dates, blank_in=_blanked([column], request), daily=True)
        yield block_of(table, roles, [column], variable, request, Rows(frequency, *stations, steps))


def _months_and_days(table: Table, roles: Roles, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """Of rows that have no year, from one column, as in '3 Jan', or from two."""
    if "month" in roles:
        day = whole_numbers(table, roles["day"], "day") if "day" in roles else 0 * table.lines
        return whole_numbers(table, roles["month"], "month"), day
    column = roles.get("date") or roles["day"]
    if not all(re.fullmatch(r"\d\d?\W+\d\d?\.?|\d*\W*[^\W\d]+\W*\d*", text) for text in column.texts):
        raise HomogError(f"{table.name}: there is a column a year, but {column.heading!r} does not give the months.")
    in_a_leap_year = replace(column, texts=[f"{text} 2000" for text in column.texts])
    return dates_in(table, in_a_leap_year, request.date_order)[1:]


def _station_a_row(
    table: Table, roles: Roles, columns: list[Column], variable: str, request: Request, stem: str
) -> Iterator[Block]:
    headings = _headings(columns)
    header = replace(table, columns=[headings], lines=np.full(len(columns), table.lines[0] - 1))
    frequency, steps = steps_of(header, dates_in(header, headings, request.date_order, years=are_years(headings)))
    rows = Rows(frequency, *station_ids(table, roles, stem), np.zeros(len(table.lines), np.int32))
    yield block_of(table, roles, columns, variable, request, rows, offsets=steps)
