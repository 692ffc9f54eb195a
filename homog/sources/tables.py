"""Tables as people save them: from bytes to a header and columns of cells that know their lines.

    table = open_table("series.csv")
    values = numbers_in(table, table.columns[-1])      # homog.sources.numbers

A column holds each different text once. What it means is then worked out once too, however long the table is.
"""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from homog.errors import HomogError
from homog.sources import limits
from homog.sources.names import role_of
from homog.sources.text import as_utf8, tidy, warn

_SEPARATORS = ("\t", ";", "|", ",")
_SPACES = " "
_SAMPLE_LINES = 200
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,:/\-+eET ]*")


@dataclass(frozen=True)
class Column:
    """Row i holds `texts[codes[i]]`."""

    heading: str
    texts: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, heading: str, cells: Iterable[str]) -> Column:
        codes, texts = pd.factorize(np.array(list(cells), dtype=object))
        return cls(heading, [tidy(text) for text in texts], codes)

    def __getitem__(self, row: int | np.integer) -> str:
        return self.texts[self.codes[row]]

    def cells(self) -> np.ndarray:
        return np.array(self.texts, dtype=object)[self.codes]

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        """Which rows pass the test."""
        return np.array([bool(test(text)) for text in self.texts], bool)[self.codes]

    def take(self, rows: np.ndarray) -> Column:
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        texts = [text for text, is_used in zip(self.texts, used, strict=True) if is_used]
        return Column(self.heading, texts, (np.cumsum(used) - 1).astype(codes.dtype)[codes])


@dataclass(frozen=True)
class Table:
    """Columns of tidy text, without titles, comments and empty rows. With no header, every heading is empty."""

    name: str
    columns: list[Column]
    lines: np.ndarray
    separator: str | None = None
    decimal: str | None = None  # the decimal mark, where it is declared
    titles: Sequence[str] = ()  # the lines above the header
    sheet: str = ""

    @property
    def header(self) -> list[str]:
        return [column.heading for column in self.columns]

    def take(self, keep: np.ndarray) -> Table:
        if keep.all():
            return self
        return replace(self, columns=[column.take(keep) for column in self.columns], lines=self.lines[keep])

    def fail(self, row: int | np.integer, cause: str) -> NoReturn:
        raise HomogError(f"{self.name}, line {self.lines[row]}: {cause}")

    def refuse(self, column: Column, text: str, cause: str) -> NoReturn:
        """Fail at the first row that holds this text."""
        self.fail(column.where(text.__eq__).argmax(), cause)


def open_table(
    path: str | Path, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Table:
    """The table in a text file or an xlsx workbook, which may be compressed."""
    from homog.sources.files import files_under, sources_in
    from homog.sources.sheets import tables_in

    found = [
        table
        for file in files_under(Path(path))
        for source in sources_in(file)
        for table in tables_in(source, encoding=encoding, decimal=decimal, sheet=sheet)
    ]
    if len(found) != 1:
        raise HomogError(f"{path}: expected one table, but found {len(found)}.")
    return found[0]


def parse_table(data: bytes, name: str, *, encoding: str | None = None, decimal: str | None = None) -> Table:
    """Find the encoding, the separator and the header of a text table, and split it into cells."""
    data = as_utf8(data, name, encoding)
    sample = [line.decode(errors="replace") for line in data[: 1 << 23].split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    if not any(map(tidy, sample)) and not data.strip():
        raise HomogError(f"{name}: the file is empty.")
    separator = _separator(sample, decimal)
    rows = [_split(line, separator) for line in sample]
    header, first = find_header(rows)
    width = max(len(row) for row in [header, *rows[first:]])
    if width > limits.TABLE_COLUMNS:
        raise HomogError(f"{name}: {width:,} columns are more than the limit of {limits.TABLE_COLUMNS:,}.")
    columns, lines, counts = _body(data, name, separator, first, width, len(header))
    table = Table(name, columns, lines, separator, decimal, [line for line in sample[: max(first - 1, 0)] if line])
    return with_header(table, header, counts)


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == _SPACES else line
    try:
        return [tidy(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _separator(sample: list[str], decimal: str | None) -> str:
    if declared := re.fullmatch(r'(?i)"?sep=(.)"?', sample[0]):
        return declared[1]
    lines = [line for line in sample if line.strip() and not line.startswith("#")] or sample
    lines = lines[:1] + lines[-40:] if len(lines) > 60 else lines
    for separator in _SEPARATORS:
        split = [line for line in lines if separator in line and len(_split(line, separator)) > 1]
        if len(split) < len(lines) / 2:
            continue
        commas_are_decimal = separator == "," and not any(
            re.search(r"(?<!\d),|,(?!\d)|\.\d*,|,\d+[.,]", x) for x in split
        )
        if commas_are_decimal and (decimal == "," or "," not in lines[0] or " " in split[-1].strip()):
            continue
        return separator
    return _SPACES


def find_header(rows: Sequence[Sequence[str]]) -> tuple[list[str], int]:
    """The header among the first rows, empty if there is none, and the position of the row after it."""
    filled = [sum(map(bool, row)) for row in rows]
    lengths = Counter(len(row) for row, count in zip(rows, filled, strict=True) if count)
    width = lengths.most_common(1)[0][0] if lengths else 0
    least = min(2, max(filled, default=0), width)
    candidates = [n for n, row in enumerate(rows) if filled[n] >= max(least, 1)]
    known = {n: len({role_of(cell) for cell in rows[n][:40]} - {None, "note", "flag"}) for n in candidates[:60]}
    numeric = (
        n
        for n in candidates
        if len(rows[n]) >= width and not rows[n][0].startswith("#") and any(map(_NUMERIC.fullmatch, rows[n]))
    )
    first_numbers = next(numeric, len(rows))
    named = [n for n in known if known[n] and 2 * filled[n] > width and (n <= first_numbers or known[n] > 1)]
    above = [n for n in candidates if n < first_numbers and 2 * filled[n] >= width and len(rows[n]) >= width - 1]
    if named:
        position = max(named, key=lambda n: (known[n], filled[n], -n))
    elif above:
        position = above[-1] if first_numbers < len(rows) else above[0]
    elif first_numbers < len(rows) and not rows[first_numbers][0] and filled[first_numbers] == width - 1 > 0:
        position = first_numbers  # an unnamed index, then numbers as headings
    else:
        return [], min(first_numbers, *candidates[-1:], len(rows))
    header = list(rows[position])
    if header[0].startswith("#"):
        header = header[1:] if header[0] == "#" and len(header) > width else [header[0].lstrip("# "), *header[1:]]
    return header, position + 1


def _body(
    data: bytes, name: str, separator: str, first: int, width: int, headings: int
) -> tuple[list[Column], np.ndarray, np.ndarray | None]:
    """The columns, each row's line, and each row's number of cells unless all rows have the same."""
    stream = io.BytesIO(data)
    for _ in range(first):
        stream.readline()
    body = memoryview(data)[stream.tell() :]
    if columns := _regular_columns(body, separator, width):
        return columns, np.arange(first + 1, first + 1 + len(columns[0].codes), dtype=np.int32), None
    text = str(body, "utf-8")
    lines = (
        (line.replace("\t", " ").strip() for line in text.split("\n")) if separator == _SPACES else io.StringIO(text)
    )
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, numbers, line = [], [], first + 1
    try:
        for row in reader:
            if reader.line_num + first > line and any(cell.count(separator) > 1 and "\n" in cell for cell in row):
                raise csv.Error("a quotation mark is not closed")
            if row and not (row[0].startswith("#") and len(row) != headings):
                rows.append(row)
                numbers.append(line)
            line = reader.line_num + first + 1
    except csv.Error as error:
        raise HomogError(f"{name}, line {line}: {error}.") from None
    counts = np.array([len(row) for row in rows], int)
    return columns_of(rows, min(counts.max(initial=width), width + 1)), np.array(numbers, np.int32), counts


def _regular_columns(body: memoryview, separator: str, width: int) -> list[Column] | None:
    """The columns, by pandas' C parser, if each line is one row of this width."""
    # A first row of letters keeps pandas from turning the id 007 into the number 7.
    end = len(body) - len(tail := bytes(body[-4096:])) + len(tail.rstrip(b"\n"))
    data = b"".join([separator.join("x" * width).encode(), b"\n", body[:end]])
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if separator == _SPACES else separator,
            header=None,
            dtype="category",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError:
        return None
    if frame.shape != (data.count(b"\n") + 1, width):
        return None
    columns, quoted, has_quotes = [], 0, b'"' in data
    for label in frame:
        cells = frame[label].array
        texts, codes = cells.categories.tolist(), cells.codes
        if has_quotes and any(inside := [text.count(separator) for text in texts]):
            quoted += np.array(inside)[codes].sum()
        if not (codes[1:] == codes[0]).any():
            del texts[codes[0]]
            codes = codes - (codes > codes[0])
        columns.append(Column("", list(map(tidy, texts)), codes[1:]))
    if separator == _SPACES:
        return None if "" in columns[-1].texts else columns
    return columns if data.count(separator.encode()) - quoted == len(frame) * (width - 1) else None


def columns_of(rows: Sequence[Sequence[str]], width: int) -> list[Column]:
    return [Column.of("", [row[n] if n < len(row) else "" for row in rows]) for n in range(width)]


def with_header(table: Table, header: list[str], counts: np.ndarray | None = None) -> Table:
    """Name the columns, drop the rows and columns that hold no data, and refuse rows of the wrong length."""
    columns = table.columns
    if counts is not None and len(counts) and header and counts.min() == len(header) + 1 and all(columns[-1].texts):
        if columns[0].cells().tolist() == [str(row + 1) for row in range(len(counts))]:  # R's row names
            header = ["", *header]
    headings = header + [""] * (len(columns) - len(header))
    table = replace(table, columns=[replace(c, heading=h) for c, h in zip(columns, headings, strict=False)])
    keep = _data_rows(table)
    table, counts = table.take(keep), None if counts is None else counts[keep]
    if not len(table.lines):
        raise HomogError(f"{table.name}: there are no rows of data{' below the header' if header else ''}.")
    width = len(header) or (len(columns) if counts is None else int(np.bincount(counts).argmax()))
    for column in table.columns[width:]:
        if any(column.texts):
            hint = " Is a decimal comma splitting a number?" if table.separator == "," else ""
            table.fail(column.where(bool).argmax(), f"more cells than the table's {width} columns.{hint}")
    table = replace(table, columns=table.columns[:width])
    if counts is not None:
        _check_short_rows(table, counts)
    return replace(table, columns=[column for column in table.columns if column.heading or any(column.texts)])


def _data_rows(table: Table) -> np.ndarray:
    first, *others = table.columns
    keep = np.ones(len(table.lines), bool)
    if all("" in column.texts for column in others):
        alone = ~np.any([column.where(bool) for column in others], axis=0) if others else keep
        keep = ~(alone & first.where(lambda text: not text or re.match(r"#(?!N/A)|[-=_*]{3,}$", text)))
        if others:  # words alone on the last rows are a footnote
            last = np.flatnonzero(~(alone & first.where(lambda text: not text or re.search(r"[^\W\d]\S* +\S", text))))
            for row in np.flatnonzero(keep)[np.flatnonzero(keep) > last.max(initial=-1)]:
                warn(f"{table.name}, line {table.lines[row]}: {first[row][:60]!r} was taken for a note, and left out.")
                keep[row] = False
    if any(table.header) and all(column.heading in column.texts for column in table.columns):
        keep &= ~np.all([column.where(column.heading.__eq__) for column in table.columns], axis=0)
    if all(any(text.startswith("--") for text in column.texts) for column in table.columns):
        keep &= ~np.all([column.where(lambda text: text.startswith("--")) for column in table.columns], axis=0)
    return keep


def _check_short_rows(table: Table, counts: np.ndarray) -> None:
    """Some programs leave out empty cells at a row's end. In a file that does not, a short row has lost a cell."""
    width = max((n + 1 for n, column in enumerate(table.columns) if column.heading), default=len(table.columns))
    short = counts < width
    if not short.any():
        return
    last = table.columns[width - 1]
    optional = all(
        role_of(c.heading) in ("note", "flag", "reference_only") for c in table.columns[counts.min() : width]
    )
    habit = table.separator != _SPACES and short.sum() > 1 and last.where(bool)[~short].all()
    if not optional and not habit:
        table.fail(short.argmax(), f"{counts[short][0]} cells, but the table has {width} columns.")
    if not optional:
        warn(
            f"{table.name}: {short.sum()} rows end early, from line {table.lines[short][0]}. The rest is read as missing."
        )
