"""From columns of cells to a block of values, with its flags and units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from homog.errors import HomogError
from homog.schema import Flag, Frequency
from homog.sources.accumulations import pair_accumulations
from homog.sources.parts import Block, Request
from homog.sources.tables.cells import Column, Table
from homog.sources.tables.layouts.value_columns import column_named, declared_units
from homog.sources.tables.marks import DRY, MISSING, beside, coded_numbers, flag_bits, unexplained_flags
from homog.sources.tables.names import split_units
from homog.sources.tables.numbers import numbers_in
from homog.sources.tables.roles import Roles
from homog.sources.text import some, warn
from homog.variables import described

_OF_SEVERAL_DAYS = (Flag.ACCUMULATED | Flag.IN_ACCUMULATION).value


class Rows(NamedTuple):
    """Whose and when each row of a table is."""

    frequency: Frequency
    ids: Sequence[str]
    station: np.ndarray
    start: np.ndarray


def block_of(
    table: Table,
    roles: Roles,
    columns: list[Column],
    variable: str,
    request: Request,
    rows: Rows,
    flag_column: Column | None = None,
    offsets: np.ndarray | None = None,
) -> Block:
    """Columns as a block. They are consecutive steps, unless `offsets` are given."""
    coded = [coded_numbers(table, column, variable, request) for column in columns]
    with np.errstate(over="ignore"):
        values = np.stack([n.astype(np.float32)[c.codes] for (n, _), c in zip(coded, columns, strict=True)], axis=1)
    offsets = np.arange(len(columns)) if offsets is None else offsets
    block = Block(table.name, variable, *rows, offsets, values, lines=table.lines[:, None])
    block.units = declared_units(table, roles, columns[0], variable, request, coded[0][0])
    if flag_column or "days" in roles or any(bits.any() for _, bits in coded):
        block.flags = np.stack([bits[c.codes] for (_, bits), c in zip(coded, columns, strict=True)], axis=1)
        if flag_column:
            block.flags |= flag_bits(table, flag_column, request)[:, None]
        lengths = np.broadcast_to(numbers_in(table, roles["days"])[:, None], values.shape) if "days" in roles else None
        _act_on_flags(block, lengths, request)
    return block


def _act_on_flags(block: Block, lengths: np.ndarray | None, request: Request) -> None:
    values, flags = block.values, block.flags
    assert flags is not None
    values[(flags & DRY != 0) | ((flags & Flag.TRACE.value != 0) & ~(values > 0))] = 0
    values[flags & (MISSING | Flag.IN_ACCUMULATION.value) != 0] = np.nan
    flags &= ~(MISSING | DRY)
    is_total = described(block.variable, request.declared.get(block.variable, {})).total
    if is_total:  # with days missing, a mean is about right, but a total is too low
        flags[flags & Flag.INCOMPLETE.value != 0] |= Flag.FAILED_PROVIDER_CHECK.value
    if block.frequency != "daily":
        lengths = None
    if is_total and block.frequency == "daily":
        if lengths is not None or (flags & _OF_SEVERAL_DAYS).any():
            meanings = " ".join([*request.flags.values(), *request.codes.values()])
            pair_accumulations(block, lengths, totals_are_marked="accumulated" in meanings)
    else:  # an extreme of several days, or a total of several months, is not this step's
        several = flags & Flag.ACCUMULATED.value != 0
        flags[several if lengths is None else several | (lengths > 1)] |= Flag.FAILED_PROVIDER_CHECK.value
        flags &= ~_OF_SEVERAL_DAYS
    flags[np.isnan(values)] &= Flag.IN_ACCUMULATION.value


def flags_of(
    table: Table, roles: Roles, values: list[Column], others: list[Column], variable: str, request: Request
) -> Column | None:
    """The column of these values' flags, if it is known. Any that looks like one and is not used gets a warning."""
    if heading := request.flag_columns.get(variable) or request.flag_columns.get(""):
        heading = heading.replace("{}", split_units(values[0].heading)[0])
        if len(alike := [column for column in table.columns if column.heading == heading]) > 1:
            return next(iter(beside(table, values[0], alike)), None)
        return column_named(table, heading)
    if "flags" in roles:
        return roles["flags"]
    found = unexplained_flags(table, values, others)
    if request.flags and len(found) > 1:
        headings = some(column.heading for column in found)
        raise HomogError(f"{table.name}: the flags of {variable} may be in any of {headings}. Set --flag-column.")
    if request.flags and found:
        return found[0]
    warn_of_flags(table, found)
    return None


def warn_of_flags(table: Table, columns: list[Column]) -> None:
    if varied := [column for column in columns if len(set(column.texts)) > 1]:
        headings, codes = dict.fromkeys(c.heading for c in varied), sorted(set(varied[0].texts) - {""})
        warn(
            f"{table.name}: the flags in column {some(headings, 3)} were not used. To act on them, give --flag-column"
            f" and say what the codes {some(codes)} mean, as in --flag '{codes[-1]}=suspect'."
        )
