"""What is said about single values: codes in place of a number, marks beside one, and columns of flags."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from homog.errors import HomogError, suggestion
from homog.schema import Flag
from homog.sources.parts import Request
from homog.sources.tables.cells import Column, Table
from homog.sources.tables.names import plain, role_of, split_units, words_of
from homog.sources.tables.numbers import MISSING_WORDS, distinct_numbers, parse_number, plain_numbers
from homog.sources.text import some, warn

# Two meanings change the value and leave no flag. They borrow bits that no reader sets.
MISSING, DRY = Flag.FILLED.value, Flag.EXCLUDED_BY_ANALYST.value
MEANINGS = {
    "good": 0,
    "missing": MISSING,
    "suspect": Flag.FAILED_PROVIDER_CHECK.value,
    "estimated": Flag.ESTIMATED_BY_PROVIDER.value,
    "incomplete": Flag.INCOMPLETE.value,
    "trace": Flag.TRACE.value,
    "dry": DRY,
    "accumulated": Flag.ACCUMULATED.value,
    "deferred": Flag.IN_ACCUMULATION.value,
}
_TRACE = re.compile(r"(?i)t|tr\.?|trace|< ?0?[.,](0\d+|[12]0*)")
_MARKED = re.compile(r"([^\d\s.,+\-\u2212]*) ?([-+\u2212]?[.,]?\d[\d.,]*) ?(\D*)")
_SYMBOLS = "*#$!^|\u2020\u2021"
_FLAG_WORDS = {"flag", "flags", "qflag", "qc", "qa", "quality", "qual", "attributes", "qualitaet", "qualitat", "ind"}
_FLAG_WORDS |= {"qualite", "calidad", "qualidade", "kvalitet", "kwaliteit", "qcflag", "status", "validity", "q", "qn"}


def checked_meanings(meanings: Mapping[str, str]) -> dict[str, str]:
    """The codes and their meanings, if homog knows each."""
    for code, meaning in meanings.items():
        for word in meaning.split() or [""]:
            if word not in MEANINGS:
                hint = suggestion(word, MEANINGS) or f" It may be {', '.join(MEANINGS)}."
                raise HomogError(f"The code {code!r} cannot mean {word!r}.{hint}")
        try:
            _pattern(code)
        except (re.error, OverflowError) as error:
            raise HomogError(f"The code {code} is not a regular expression ({error}).") from None
    return dict(meanings)


def _pattern(code: str) -> re.Pattern[str] | None:
    return re.compile(code[1:-1]) if len(code) > 2 and code[0] == code[-1] == "/" and code.strip("/") else None


def _bits(text: str, meanings: Mapping[str, str]) -> int | None:
    """What a code means; None if it is not explained. 1 and 1.0 are the same code."""
    meaning = meanings.get(text)
    if meaning is None:
        number = parse_number(text, ".")
        for code in meanings:
            pattern = _pattern(code)
            if pattern.fullmatch(text) if pattern else code.lower() == text.lower() or parse_number(code) == number:
                meaning = meanings[code]
                break
    return None if meaning is None else sum({MEANINGS[word] for word in meaning.split()})


def coded_numbers(table: Table, column: Column, variable: str, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """For each of a column's texts, its number and the bits of its code or mark."""
    texts, bits = list(column.texts), np.zeros(len(column.texts), np.int16)
    numbers = plain_numbers(texts)
    numeric_codes = [number for code in request.codes if not np.isnan(number := parse_number(code, "."))]
    missing = {code.lower() for code in request.missing}
    unexplained: dict[str, str] = {}
    for position in np.flatnonzero(np.isnan(numbers) | np.isin(numbers, numeric_codes)):
        text = texts[position]
        if not text or text.lower() in missing or str(numbers[position]).removesuffix(".0") in missing:
            continue
        meaning = _bits(text, request.codes)
        if meaning is None and variable in ("prcp", "snowfall", "snd") and _TRACE.fullmatch(text):
            meaning = Flag.TRACE.value
        if meaning is not None:
            texts[position], bits[position], numbers[position] = "", meaning, np.nan
        elif text.lower() not in MISSING_WORDS and (found := _MARKED.fullmatch(text)) and (mark := found[1] + found[3]):
            meaning = _bits(mark, request.codes)
            if meaning is None and not mark.strip(_SYMBOLS):
                meaning, unexplained[mark] = 0, text
            if meaning is not None:
                texts[position], bits[position] = found[2], meaning
    for mark, text in unexplained.items():
        warn(
            f"{table.name}, line {table.lines[column.where(text.__eq__).argmax()]}: values marked like {text!r} were"
            f" used as they are. Say what the mark means, as in --code '{mark}=estimated' (or suspect, or good)."
        )
    advice = "If it marks a missing value, name it with --missing; any other code or mark, with --code."
    return distinct_numbers(table, replace(column, texts=texts), request.missing, advice=advice, known=numbers), bits


def flag_bits(table: Table, column: Column, request: Request) -> np.ndarray:
    """The bits of each row's code in a column of flags. An empty cell is good, unless it is explained."""
    explained = [_bits(text, request.flags) for text in column.texts]
    other = _bits("other", request.flags)
    unknown = [
        text
        for text, bits in zip(column.texts, explained, strict=True)
        if bits is None and text.lower() not in ("", "na", "nan", "null", "\\n")
    ]
    if unknown and other is None:
        warn(
            f"{table.name}: values with the flags {some(sorted(unknown))} in column {column.heading!r} were used as"
            f" they are. Say what each means, as in --flag '{max(unknown)}=suspect' (or good, estimated, missing, ...)."
        )
    fallback = dict.fromkeys(unknown, other or 0)
    bits = [fallback.get(text, 0) if own is None else own for text, own in zip(column.texts, explained, strict=True)]
    return np.array(bits, np.int16)[column.codes]


def beside(table: Table, values: Column, alike: list[Column]) -> list[Column]:
    """Of several columns of flags with one heading, that of these values: the next, or else the one before.

    Flags stand before their values if the first of them follows the date or the station.
    """
    if len(alike) < 2 or len({column.heading for column in alike}) > 1:
        return alike
    at = {id(column): position for position, column in enumerate(table.columns)}
    leading = table.columns[max(at[id(alike[0])] - 1, 0)]
    step = -1 if (leading.role or role_of(leading.heading)) not in (None, "value", "unused") else 1
    return [column for column in alike if at[id(column)] == at.get(id(values), -9) + step]


def looks_like_flags(column: Column, headings: Iterable[str] = ()) -> bool:
    """By its heading, such as `qc` or, beside the heading TX, `QTX`; and by holding a few short codes."""
    heading = column.heading
    named = not _FLAG_WORDS.isdisjoint(words_of(heading)[:1] + words_of(heading)[-1:]) or any(
        plain(heading) in (f"q{word}", f"{word}q", f"{word}f", f"f{word}", f"{word}flag", f"{word}qc")
        for word in (plain(split_units(other)[0]) for other in headings)
        if word
    )
    if role_of(heading) == "flag" and plain(heading) != "source":
        named = True
    return named and len(column.texts) <= 200 and not any(re.fullmatch(r"-?\d+[.,]\d*[1-9]", t) for t in column.texts)


def unexplained_flags(table: Table, values: list[Column], others: list[Column]) -> list[Column]:
    """The columns that may hold flags of these values: by their headings, or as letters right after them."""
    own = [column.heading for column in values[:40]]
    foreign = [
        split_units(c.heading)[0] for c in others[:100] if not any(c is v for v in values) and not looks_like_flags(c)
    ]
    found = []
    for before, column in zip([None, *table.columns], table.columns, strict=False):
        if column.role or len(column.texts) > 200 or any(column is value for value in values[:40]):
            continue
        follows = any(before is value for value in values[:40]) and role_of(column.heading) is None
        letters = follows and "" in column.texts and all(re.fullmatch(r"[A-Za-z*]?", text) for text in column.texts)
        words = " ".join(words_of(column.heading))
        of_another = len(words_of(column.heading)) > 1 and any(
            re.search(rf"(^| ){re.escape(' '.join(words_of(name)))}( |$)", words)
            for name in foreign
            if name and name != column.heading
        )
        if (letters or looks_like_flags(column, own)) and not of_another:
            found.append(column)
    return beside(table, values[0], found)
