"""NOAA's monthly files: USHCN v2.5, GHCN-M temperature (v3 and v4) and GHCN-M v4 precipitation."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator

import numpy as np

from homog.errors import HomogError
from homog.schema import Flag
from homog.sources.files.archives import Source
from homog.sources.files.encodings import provider_text
from homog.sources.files.fixed import Lines, lines_of, lookup, scaled
from homog.sources.parts import Block, Offer, Part, Places, Request, Unparsed
from homog.sources.text import tidy
from homog.variables import BASIC_VARIABLES

USHCN_LINE = r"(?!(?i:station))\w{11}[ 1-4]\d{4}([ \-\d]{5}\d...){2}"
GHCNM_LINE = r".{11}\d{4}[A-Z]{4}[ \-\d]{4}\d"
PRECIPITATION_LINE = r"[\w-]{11},.*,\s*-?[\d.]+,\s*-?[\d.]+,\s*-?[\d.]+,\d{6},\s*-?\d+,.?,.?,.?,"

_MEASUREMENT = lookup({"abcdefghi": Flag.INCOMPLETE, "E": Flag.ESTIMATED_BY_PROVIDER})
_QUALITY = lookup({" A": 0}, otherwise=Flag.FAILED_PROVIDER_CHECK)  # A marks a method of adjustment, not a failure
_PRECIPITATION_MEASUREMENT = lookup({"ABCDE": Flag.INCOMPLETE})
_PRECIPITATION_QUALITY = lookup({" ": 0}, otherwise=Flag.FAILED_PROVIDER_CHECK)
_PRECIPITATION_WIDTHS = (11, 40, 9, 10, 8, 6, 6, 1, 1, 1, 6)
_PRECIPITATION_COMMAS = np.cumsum(np.array(_PRECIPITATION_WIDTHS[:-1]) + 1) - 1
_TRACE = -1


def read_ushcn(source: Source, request: Request) -> Iterator[Part]:
    """Only the file's name says which element it holds."""
    named = re.findall(r"(?<![a-z])(tmax|tmin|tavg|prcp)(?![a-z])", source.filename.lower())
    variable = named[-1] if named else request.sole_variable(source.name)
    yield Offer([variable])
    if named and not request.wants(variable):
        return
    for lines in lines_of(source, 124, request.only):
        yield Unparsed(lines, variable, _ushcn_years)


def _ushcn_years(lines: Lines, variable: str) -> Block:
    return _years(lines, variable, lines.months(13), first=17, last=22)


def read_ghcnm(source: Source, request: Request) -> Iterator[Part]:
    for lines in lines_of(source, 115, request.only):
        elements, which = lines.distinct(16, 19)
        for position, element in enumerate(elements):
            variable = element.lower()
            if variable not in BASIC_VARIABLES:
                cause = f"expected an element such as TAVG in columns 16-19, but found {element!r}"
                lines.fail((which == position).argmax(), cause)
            yield Offer([variable])
            if request.wants(variable):
                chosen = lines.where(which == position)
                yield _years(chosen, variable, chosen.months(12), first=20, last=24)


def _years(lines: Lines, variable: str, januaries: np.ndarray, first: int, last: int) -> Block:
    """Lines of twelve values, each followed by its three flags."""
    stride = last - first + 4
    numbers = lines.integers("a value", first, last, 12, stride)
    flags = _MEASUREMENT[lines.letters(last + 1, 12, stride)] | _QUALITY[lines.letters(last + 2, 12, stride)]
    return lines.block(variable, "monthly", januaries, scaled(numbers, 10 if variable == "prcp" else 100), flags)


def read_precipitation(source: Source, request: Request) -> Iterator[Part]:
    yield Offer(["prcp"])
    if not request.wants("prcp"):
        return
    for first_line, chunk in source.chunks():
        lines = _precipitation_lines(source.name, first_line, chunk).stations(request.only)
        if not lines:
            continue
        numbers = lines.integers("a value", 91, 96)
        flags = _PRECIPITATION_MEASUREMENT[lines.letters(98)] | _PRECIPITATION_QUALITY[lines.letters(100)]
        flags[numbers == _TRACE] |= Flag.TRACE
        numbers[numbers == _TRACE] = 0
        block = lines.block("prcp", "monthly", lines.months(84, 88), scaled(numbers, 10), flags)
        yield block
        yield _latest_places(lines, block)


def _precipitation_lines(name: str, first_line: int, chunk: bytes) -> Lines:
    """The files are both comma-separated and of fixed width. Lines that have lost their widths get them back."""
    buffer = np.frombuffer(chunk, np.uint8)
    if len(buffer) % 110 or not (buffer.reshape(-1, 110)[:, _PRECIPITATION_COMMAS] == ord(",")).all():
        rows = csv.reader(provider_text(chunk).split("\n")[:-1], skipinitialspace=True)
        chunk = b"".join(_realigned(cells, f"{name}, line {first_line + row}") for row, cells in enumerate(rows))
    return Lines.of(name, first_line, chunk, 109)


def _realigned(cells: list[str], place: str) -> bytes:
    if not any(cells):
        return b"\n"
    if len(cells) != len(_PRECIPITATION_WIDTHS):
        raise HomogError(f"{place}: expected {len(_PRECIPITATION_WIDTHS)} fields, but found {len(cells)}.")
    fields = [cell.strip().encode() for cell in cells]
    fields[1] = fields[1][:40]
    for field, width in zip(fields, _PRECIPITATION_WIDTHS, strict=True):
        if len(field) > width:
            raise HomogError(f"{place}: {field.decode()!r} is longer than its field's {width} characters.")
    return b",".join(map(bytes.rjust, fields, _PRECIPITATION_WIDTHS)) + b"\n"


def _latest_places(lines: Lines, block: Block) -> Places:
    """A station's position can change from line to line; the latest holds, as in the provider's inventory."""
    order = np.lexsort((block.start, block.station))
    latest = order[np.r_[np.diff(block.station[order]) > 0, True]]
    rows = [lines.characters[row].tobytes() for row in latest]
    table: dict[str, list[object]] = {
        "id": list(block.ids),
        "name": [tidy(provider_text(row[12:52]).strip(' "')) for row in rows],
        "line": list(lines.numbers[latest]),
    }
    for column, (first, last) in {"lat": (54, 62), "lon": (64, 73), "elevation": (75, 82)}.items():
        table[column] = []
        for row, text in zip(latest, rows, strict=True):
            try:
                table[column].append(float(text[first - 1 : last]))
            except ValueError:
                lines.fail(row, f"expected a number in columns {first}-{last}")
    return Places(lines.name, table, is_list=False)
