"""Dates as people write them, in one column or in several."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from homog.schema import Frequency
from homog.sources import limits
from homog.sources.parts import DateOrder
from homog.sources.tables.cells import Column, Table
from homog.sources.tables.names import month_of
from homog.sources.tables.numbers import is_blank, parse_number

_CLOCK = re.compile(r"(?i)(?:T|,? +)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([AP]M)? ?(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)?$")
_COMPACT = re.compile(r"([12]\d{3})M?(\d\d)(\d\d)?(?:\.0)?")
_RANGES = {"year": (limits.FIRST_YEAR, limits.LAST_YEAR), "month": (1, 12), "day": (1, 31), "day of the year": (1, 366)}
_FILLERS = {"st", "nd", "rd", "th", "of", "de", "er", "\u5e74", "\u6708", "\u65e5"}
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")


class Dates(NamedTuple):
    """A date for each row; a month or day of 0 is not given."""

    year: np.ndarray
    month: np.ndarray
    day: np.ndarray


def days_of(months: np.ndarray) -> np.ndarray:
    """The first days of months, both counted from the start of 1970."""
    low = int(months.min(initial=0))
    firsts = np.arange(low, months.max(initial=0) + 1).astype("datetime64[M]").astype("datetime64[D]")
    return firsts.astype(np.int32)[months - low]


def whole_numbers(table: Table, column: Column, what: str, *, optional: bool = False) -> np.ndarray:
    """The years, months or days in a column. With `optional`, an empty cell gives 0."""
    low, high = _RANGES[what]
    numbers = np.zeros(len(column.texts), np.int32)
    for position, text in enumerate(column.texts):
        if optional and text.upper() in ("", "NA", "0", "00", "0.0"):
            continue
        number = parse_number(text, "," if re.fullmatch(r"\d\.\d{3}", text) and what == "year" else ".")
        if np.isnan(number) and what == "month":
            number = month_of(text) or np.nan
        if not (low <= number <= high and number == int(number)):
            hint = " Write it with four digits." if what == "year" and 0 <= number < low else ""
            table.refuse(column, text, f"{text[:40]!r} is not a {what}.{hint}" if text else f"the {what} is missing.")
        numbers[position] = number
    return numbers[column.codes]


def dates_of_days(table: Table, year: np.ndarray, column: Column, blank_in: Sequence[Column] = ()) -> Dates:
    """The dates of days that are counted through each year. A 366th that is too many must be blank in these columns."""
    day = whole_numbers(table, column, "day of the year")
    january = (year - 1970) * 12
    days = days_of(january) + day - 1
    beyond = days >= days_of(january + 12)
    blank = np.all([column.where(is_blank) for column in blank_in], axis=0) if blank_in else np.False_
    if (bad := beyond & ~blank).any():
        table.fail(bad.argmax(), f"{year[bad][0]} has no day 366.")
    months = (days - beyond).astype("datetime64[D]").astype("datetime64[M]").astype(np.int32)
    return Dates(year, months % 12 + 1, days - beyond - days_of(months) + 1)


def are_years(column: Column) -> bool:
    return all(re.fullmatch(r"(1[6-9]|2[01])\d\d(\.0)?", text) for text in column.texts)


def looks_like_dates(column: Column) -> bool:
    sample = column.texts[:50]
    return 2 * sum(len(_fields(text)) in (2, 3) and not re.fullmatch(r"-?\d+[.,]\d+", text) for text in sample) > len(
        sample
    )


def _fields(text: str) -> list[str]:
    text = _WEEKDAY.sub("", _CLOCK.sub("", text))
    if found := re.fullmatch(r"([12]\d{3})-([0-3]\d\d)", text):  # ISO's day of the year
        date = str(np.datetime64(found[1], "D") + int(found[2]) - 1)
        return date.split("-") if date[:4] == found[1] else []
    if found := _COMPACT.fullmatch(text):
        return [field for field in found.groups() if field]
    fields = [field for field in re.findall(r"[0-9]+|[^\W\d_]+", text) if field.lower() not in _FILLERS]
    return fields if all(field.isdecimal() or month_of(field) for field in fields) else []


def dates_in(table: Table, column: Column, order: DateOrder | None = None, *, years: bool = False) -> Dates:
    """The dates in one column. With `years`, a year alone is a date too."""
    _refuse_shortened_octobers(table, column)
    parsed = _iso_days(column.texts)
    either_way: list[int] = []
    for position in np.flatnonzero(~parsed.all(axis=1)):
        text = column.texts[position]
        fields = _fields(text)
        at = [n for n, field in enumerate(fields) if len(field) == 4 and field.isdecimal()]
        if len(at) != 1 or not 1 + (not years) <= len(fields) <= 3 or (len(fields) == 3 and at == [1]):
            table.refuse(column, text, _not_a_date(text, fields))
        year, rest = int(fields.pop(at[0])), fields
        if len(rest) == 2 and not rest[1].isdecimal():
            rest.reverse()
        elif len(rest) == 2 and at == [2] and rest[0].isdecimal():
            either_way.append(int(position))
        if any(len(field) > 2 for field in rest if field.isdecimal()) or not all(map(str.isdecimal, rest[1:])):
            table.refuse(column, text, _not_a_date(text, []))
        numbers = [int(field) if field.isdecimal() else month_of(field) or 0 for field in rest]
        if not years and (not numbers[0] or (0 in numbers and position in either_way[-1:])):
            table.refuse(column, text, _not_a_date(text, []))
        parsed[position, : 1 + len(rest)] = year, *numbers
    if either_way and _day_comes_first(table, column, parsed, either_way, order):
        parsed[either_way] = parsed[either_way][:, [0, 2, 1]]
    year, month, day = parsed.T
    if (bad := (month > 12) | (day > 31) | (year < limits.FIRST_YEAR) | (year > limits.LAST_YEAR)).any():
        text = column.texts[bad.argmax()]
        table.refuse(column, text, f"{text!r} is not a date{f' in the order {order}' if order else ''}.")
    return Dates(year[column.codes], month[column.codes], day[column.codes])


def _refuse_shortened_octobers(table: Table, column: Column) -> None:
    """Kept as a number, 1950.10 loses its zero and would pass for January."""
    short = [text for text in column.texts if text[4:] in (".1", ",1") and text[:4].isdecimal()]
    if short and any(re.fullmatch(r"\d{4}[.,]0\d", text) for text in column.texts):
        table.refuse(column, short[0], f"{short[0]!r} may be January or October. Write months like 1950-10.")


def _iso_days(texts: list[str]) -> np.ndarray:
    """(year, month, day) of all texts like 1950-04-03 or 19500403 at once, and zeros for the others."""
    characters = np.array(texts, "U11").view(np.int32).reshape(-1, 11)
    dashed = (characters[:, 4] == ord("-")) & (characters[:, 7] == ord("-")) & (characters[:, 10] == 0)
    digits = np.where(dashed[:, None], characters[:, [0, 1, 2, 3, 5, 6, 8, 9]], characters[:, :8]) - ord("0")
    good = ((digits >= 0) & (digits <= 9)).all(axis=1) & (dashed | (characters[:, 8] == 0))
    pairs = digits[:, ::2] * 10 + digits[:, 1::2]
    return np.stack([pairs[:, 0] * 100 + pairs[:, 1], pairs[:, 2], pairs[:, 3]], axis=1) * good[:, None]


def _not_a_date(text: str, fields: list[str]) -> str:
    if not text:
        return "the date is missing."
    if len(fields) in (2, 3) and all(len(field) <= 2 for field in fields if field.isdecimal()):
        return f"{text!r} does not say its century. Write years with four digits."
    if re.fullmatch(r"\d{5}(\.\d+)?", text):
        return (
            f"{text!r} is not a date. If it is a spreadsheet's day number, format the column as dates and save again."
        )
    return f"{text[:40]!r} is not a date. Write dates like 1950-04-03, or months like 1950-04."


def _day_comes_first(table: Table, column: Column, parsed: np.ndarray, at: list[int], order: DateOrder | None) -> bool:
    if order in ("dmy", "mdy"):
        return order == "dmy"
    first, second = parsed[at, 1], parsed[at, 2]
    if (first > 12).any() and (second > 12).any():
        one, other = (column.texts[at[(field > 12).argmax()]] for field in (first, second))
        table.refuse(column, other, f"{other!r} has the month first, but {one!r} has the day first.")
    if (first > 12).any() or (second > 12).any() or (first == second).all():
        return bool((first > 12).any())
    # The firsts of all twelve months, year after year, are not the first twelve days of every January.
    for day, month, answer in ((first, second, True), (second, first, False)):
        if (day == 1).all() and len(set(month)) == 12 and len(at) >= 24:
            return answer
    text = column.texts[at[(first != second).argmax()]]
    table.refuse(column, text, f"{text!r} may have the day or the month first. Set --date-order to dmy or mdy.")


def steps_of(
    table: Table,
    dates: Dates,
    station: np.ndarray | None = None,
    *,
    blank_in: Sequence[Column] = (),
    daily: bool = False,
) -> tuple[Frequency, np.ndarray]:
    """Whether the rows are years, months or days, and their steps.

    A row may be the 30th of February only if it is blank in these columns. With `daily`, days never stand for
    their months.
    """
    if not dates.month.any():
        return "annual", dates.year - 1970
    months = (dates.year - 1970) * 12 + dates.month - 1
    if not dates.day.any():
        return "monthly", months
    if not dates.day.all():
        table.fail(dates.day.argmin(), "this row has no day, but others have.")
    days = days_of(months)
    days += dates.day
    days -= 1
    bad = dates.day > 28
    bad[bad] = days[bad] >= days_of(months[bad] + 1)
    if blank_in and bad.any():
        bad &= ~np.all([column.where(is_blank) for column in blank_in], axis=0)
    if bad.any():
        row = bad.argmax()
        table.fail(row, f"{dates.year[row]}-{dates.month[row]:02} has no day {dates.day[row]}.")
    return ("monthly", months) if not daily and stamps_months(months, days, station) else ("daily", days)


def stamps_months(months: np.ndarray, days: np.ndarray, station: np.ndarray | None = None) -> bool:
    """Whether these days stand for their months: no station has two in a month, or two in a row."""
    if months.min() == months.max():
        return bool((days == days_of(months)).all())
    station = np.zeros(len(days), np.int8) if station is None else station
    for rows in (np.flatnonzero(station == station[0]), slice(None)):  # one station mostly settles it
        apart = station[rows].astype(np.int64) << 32
        dates = np.unique(apart + days[rows])
        if len(dates) > len(np.unique(apart + months[rows])) or (np.diff(dates) == 1).any():
            return False
    return True
