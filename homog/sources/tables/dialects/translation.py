"""Put a dialect to work: it declares the columns' roles, and supplies the options that a user would otherwise give."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from homog.errors import HomogError, suggestion
from homog.sources.parts import Block, Offer, Part, Request
from homog.sources.tables.cells import Column, Table
from homog.sources.tables.dialects.model import Dialect, Variable, matching
from homog.sources.tables.layouts.series import series_in
from homog.sources.tables.layouts.value_columns import column_named, variable_named
from homog.sources.tables.marks import beside
from homog.sources.tables.names import role_of, split_units
from homog.sources.tables.roles import roles_of
from homog.sources.text import some, warn
from homog.variables import BASIC_VARIABLES, KNOWN_VARIABLES

_TIMES = {"date", "year", "month", "day", "day_of_year"}


def with_roles(table: Table, dialect: Dialect | None, request: Request) -> Table:
    """The table with the roles that the user and the dialect declare."""
    declared: dict[str, int] = {}
    for role, headings in dialect.columns.items() if dialect else ():
        if found := matching(headings, table.header):
            declared[role] = found[0]
    for name, heading in request.roles.items():
        if not (found := matching([heading], table.header)):
            raise HomogError(f"{table.name}: there is no column {heading!r}.{suggestion(heading, table.header)}")
        declared[name] = found[0]
    if not declared:
        return table
    roles = {position: role for role, position in declared.items()}
    # A declared date puts the others out of play, and a declared year or month puts out the date.
    taken = set(declared) | (_TIMES if "date" in declared else {"date"} if _TIMES & set(declared) else set())
    columns = [
        replace(column, role=roles.get(n) or ("unused" if role_of(column.heading) in taken else None))
        for n, column in enumerate(table.columns)
    ]
    return replace(table, columns=columns)


def translated(table: Table, dialect: Dialect, request: Request, stem: str) -> Iterator[Part]:
    """The values of a table in a dialect."""
    table = replace(table, columns=[_claimed(column, dialect) for column in table.columns])
    roles, others = roles_of(table)
    in_rows = "variable" in roles
    labels = roles["variable"].texts if in_rows else table.header
    found = _labels(table, dialect, request, labels, in_rows)
    yield Offer([*found, *(label for label in labels if in_rows and label not in found.values())])
    if not found and not in_rows and not dialect.variables:  # the dialect leaves the layout to the header
        variable = request.sole_variable(table.name)
        part = _with_companions(table, Variable(), dialect, roles["value"]) if "value" in roles else table
        yield from series_in(part, _options(part, dialect, Variable(), variable, request), stem, variable)
    for variable, label in found.items():
        is_the_dialects_own = variable in dialect.variables and variable not in KNOWN_VARIABLES
        if not request.wants(variable) and (request.variables or not is_the_dialects_own):
            continue
        own = _description(dialect, variable, label)
        if in_rows:
            part = table.take(roles["variable"].where(label.__eq__))
            values = roles_of(part)[0].get("value")
        else:
            values = replace(table.columns[at := table.header.index(label)], role="value")
            columns = [replace(c, role="unused") if c is roles.get("value") else c for c in table.columns]
            part = replace(table, columns=[*columns[:at], values, *columns[at + 1 :]])
        part = _with_companions(part, own, dialect, values) if values else part
        extreme = matching(dialect.daily_only, [label]) and not request.column_for(variable)
        for piece in series_in(part, _options(part, dialect, own, variable, request, in_rows), stem, variable):
            if extreme and isinstance(piece, Block) and piece.frequency != "daily":
                warn(f"{table.name}: {label!r} was left out: in monthly files it is an extreme, and {variable} a mean.")
            elif not isinstance(piece, Offer):
                yield piece
    if not found and not in_rows and dialect.variables:
        yield Offer([column.heading for column in others])


def _claimed(column: Column, dialect: Dialect) -> Column:
    """A column of values has no other role, even if it is called `mm` or `Data`."""
    has_role = column.role is None and role_of(column.heading) not in (None, "value")
    if has_role and any(matching(variable.column, [column.heading]) for variable in dialect.variables.values()):
        return replace(column, role="unused")
    return column


def _labels(table: Table, dialect: Dialect, request: Request, labels: Sequence[str], in_rows: bool) -> dict[str, str]:
    """Each variable's heading, or its code on the rows: as the user says, or the dialect, or the label itself."""
    found, above = {}, "\n".join(table.titles)
    for variable in dict.fromkeys([*request.variables, *dialect.variables, *BASIC_VARIABLES]):
        own = dialect.variables.get(variable)
        if request.wants(variable) and not in_rows and (heading := request.columns.get(variable)):
            matches = [column_named(table, heading).heading]
        elif own and own.column:
            fitting = [] if own.when and not own.when.search(above) else matching(own.column, labels)
            matches = [labels[n] for n in fitting]
        else:
            matches = [label for label in labels if variable_named(label, request) == variable]
        if len(matches) > 1 and request.wants(variable) and "" not in request.columns:
            raise HomogError(f"{table.name}: {variable} may be any of {some(matches)}. Choose one with --column.")
        if matches:
            found[variable] = matches[0]
    if "" in request.columns and not in_rows:
        found[request.sole_variable(table.name)] = column_named(table, request.columns[""]).heading
    return found


def _description(dialect: Dialect, variable: str, label: str) -> Variable:
    """What the dialect says of a column, also where it is read as another variable."""
    own = dialect.variables.get(variable)
    if own and (not own.column or matching(own.column, [label])):
        return own
    return next((other for other in dialect.variables.values() if matching(other.column, [label])), Variable())


def _with_companions(table: Table, own: Variable, dialect: Dialect, values: Column) -> Table:
    """Declare the columns of the flags and of the days covered, where the table has them."""
    columns = list(table.columns)
    for role, pattern in (
        ("flags", own.flag_column or dialect.flag_column),
        ("days", own.days_column or dialect.days_column),
    ):
        found = matching([pattern.replace("{}", split_units(values.heading)[0])], table.header) if pattern else []
        for chosen in beside(table, values, [table.columns[n] for n in found])[:1]:
            columns = [replace(column, role=role) if column is chosen else column for column in columns]
    return replace(table, columns=columns)


def _options(
    table: Table, dialect: Dialect, own: Variable, variable: str, request: Request, in_rows: bool = False
) -> Request:
    """The user's options, filled up with the dialect's."""
    if (reason := own.units_unknown or dialect.units_unknown) and variable not in request.units:
        raise HomogError(f"{table.name}: {reason}. Set --units.")
    codes = _overruling(request.codes, own.codes, dialect.codes)
    for code in request.missing:
        if codes.get(code, "missing") != "missing":
            warn(f"{table.name}: {code} was read as missing, as asked, but in this dialect it means {codes[code]}.")
    # The dialect's flags are not for some other column that happens to look like flags.
    has_flags = request.flag_columns or any(column.role == "flags" for column in table.columns)
    return replace(
        request,
        columns=request.columns if in_rows or not dialect.variables else {},
        flags=_overruling(request.flags, own.flags, dialect.flags) if has_flags else request.flags,
        codes=codes,
        stated_units=own.units or dialect.units,
        date_order=request.date_order or dialect.date_order,
    )


def _overruling(*meanings: Mapping[str, str]) -> dict[str, str]:
    """The first to explain a code holds, and is tried first."""
    merged: dict[str, str] = {}
    for explained in meanings:
        merged |= {code: meaning for code, meaning in explained.items() if code not in merged}
    return merged
