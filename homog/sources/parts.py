"""What a reader is asked for, and the parts that it finds in a file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from homog.errors import HomogError
from homog.schema import TIME_UNITS, Frequency
from homog.variables import BASIC_VARIABLES, KNOWN_VARIABLES, Kind

if TYPE_CHECKING:
    from homog.sources.tables.dialects.model import Dialect

DateOrder = Literal["dmy", "mdy", "ymd"]
Laziness = bool | Literal["auto"]
UNNAMED = "value"
"""Stands for the variable of a file that names none, where the file is only inspected."""


@dataclass(frozen=True)
class Request:
    """The options of `read` that the readers need."""

    variables: tuple[str, ...] = ()
    only: frozenset[str] | None = None
    units: Mapping[str, str] = field(default_factory=dict)  # by variable; "" stands for all
    columns: Mapping[str, str] = field(default_factory=dict)  # likewise
    missing: tuple[str, ...] = ()
    reference_only: tuple[str, ...] = ()
    kind: Kind | None = None
    provider_history: bool = True
    date_order: DateOrder | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    inspecting: bool = False
    lazy: Laziness = False
    dialects: tuple[Dialect, ...] | None = None  # those to choose among; None for the providers'
    dialect_files: tuple[Path, ...] = ()
    roles: Mapping[str, str] = field(default_factory=dict)  # the headings of the station's column, the date's, ...
    flag_columns: Mapping[str, str] = field(default_factory=dict)  # by variable, like `columns`
    flags: Mapping[str, str] = field(default_factory=dict)  # what each code in such a column means
    codes: Mapping[str, str] = field(default_factory=dict)  # and each that stands for a number, or beside one
    stated_units: str | None = None  # by a dialect
    station_columns: bool = False
    crs: str | None = None
    declared: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by variable: attributes for its series

    def converts(self, variable: str) -> bool:
        """Whether it is brought into the table's units. With a kind, any name but the basic ones is the user's own."""
        return variable in (KNOWN_VARIABLES if self.kind is None else BASIC_VARIABLES)

    def wants(self, variable: str) -> bool:
        return variable in (self.variables or BASIC_VARIABLES)

    def column_for(self, variable: str) -> str | None:
        return self.columns.get(variable) or self.columns.get("")

    def sole_variable(self, name: str) -> str:
        """The variable of a file that does not say what it holds: the only one asked for, or the one in its name."""
        if len(self.variables) == 1:
            return self.variables[0]
        words = re.findall(r"[a-z]+", re.split(r"[/\\]|, sheet ", name)[-1].lower())
        if len(named := set(words) & set(self.variables or BASIC_VARIABLES)) == 1:
            return named.pop()
        if self.variables:
            raise HomogError(
                f"{name}: the file does not say which of {', '.join(self.variables)} it holds."
                " Name it, or its column of values, after the variable, or read one variable at a time."
            )
        if self.inspecting:
            return UNNAMED
        raise HomogError(f"{name}: the file does not say what it holds. Set --variable: {', '.join(BASIC_VARIABLES)}.")


@dataclass
class Block:
    """Values of one variable: `values[i, j]` is that of station `ids[station[i]]` at step `start[i] + offsets[j]`.

    Steps count years, months or days from the start of 1970. Rows may come in any order, and may repeat.
    """

    name: str  # of the file
    variable: str
    frequency: Frequency
    ids: Sequence[str]
    station: np.ndarray
    start: np.ndarray
    offsets: np.ndarray
    values: np.ndarray
    flags: np.ndarray | None = None
    lines: np.ndarray | None = None  # broadcasts to `values`
    units: str | None = None  # as the file declares them
    from_provider: bool = False  # already in degC or mm, and checked by the provider
    provisional: bool = False  # gives way to blocks that begin earlier
    files: np.ndarray | None = None  # each row's, where they come from several
    standardized: bool = False
    declared: Mapping[str, Any] | None = None  # the kind, bounds and so on, where the file says them

    def place(self, row: int, column: int) -> str:
        name = self.name if self.files is None else self.files[row]
        return (
            name
            if self.lines is None
            else f"{name}, line {np.broadcast_to(self.lines, self.values.shape)[row, column]}"
        )

    def label(self, row: int, column: int) -> str:
        """The station and the date of a value."""
        step = int(self.start[row] + self.offsets[column])
        date = np.array(step).astype(f"datetime64[{TIME_UNITS[self.frequency]}]")
        return f"station {self.ids[self.station[row]]!r} in {date}"


class Places(NamedTuple):
    """Stations' names and positions: a column `id` and any of name, lat, lon, elevation, reference_only and line.

    A list may also name each station's `data file`, and give other ids under `id 2`, `id 3` and so on.
    """

    name: str  # of the file
    table: pd.DataFrame | Mapping[str, Sequence[object]]
    is_list: bool = True  # rather than a by-product of a data file


class Change(NamedTuple):
    """A documented change at a station."""

    station: str
    time: np.datetime64
    note: str
    variables: frozenset[str] | None = None  # those that it can affect; None for all


class History(NamedTuple):
    name: str  # of the file
    changes: list[Change]
    from_provider: bool = False
    given: bool = False  # asked for, rather than found among the data
    by_year: Sequence[tuple[int, Change]] = ()  # those that name no month, each with its line


class Offer(NamedTuple):
    """The variables that a file has, for the message when the wanted one is not among them."""

    variables: Sequence[str]
    layout: str | None = None  # says more than the format's name
    station_list: str | None = None  # the provider's name for it


class NeedsList(NamedTuple):
    """Values whose stations are named in another file."""

    name: str
    list_name: str
    with_ids: Callable[[Places], Block]


class MaybeStations(NamedTuple):
    """Columns that are read as stations only if a station list has their headings."""

    ids: Sequence[str]
    unconfirmed: HomogError | str  # the refusal, or the warning, if no list has these ids
    parts: Iterable[Part]


class Unparsed(NamedTuple):
    """The lines of a small file. Parsing those of many files at once takes a fraction of the time."""

    lines: Any  # fixed.Lines
    variable: str
    parse: Callable[[Any, str], Block]


Part = Block | Places | History | Offer | NeedsList | MaybeStations | Unparsed
