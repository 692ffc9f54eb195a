"""Check the options of `read`, and bring them into one form."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Number
from pathlib import Path
from typing import Any, get_args

from homog.errors import HomogError, suggestion
from homog.sources.declarations import bounds_of, standard_name_of
from homog.sources.parts import UNNAMED, Request
from homog.sources.stations.lists import COLUMNS
from homog.sources.stations.positions import checked_crs
from homog.sources.tables.dialects.model import Given, Role, dialects_of, is_file
from homog.sources.tables.marks import checked_meanings
from homog.sources.text import some, tidy
from homog.sources.units import suits
from homog.variables import BASIC_VARIABLES, KNOWN_VARIABLES, Kind

Names = str | Iterable[str]


def request_of(
    *,
    kind: Kind | None = None,
    reference_only: Names = (),
    variable: Names | None = None,
    only: Names | None = None,
    units: Names | Mapping[str, str] | None = None,
    column: Names | Mapping[str, str] | None = None,
    missing: Any = (),
    dialect: Given | Sequence[Given] | None = None,
    flag_column: Names | Mapping[str, str] | None = None,
    flags: Names | Mapping[Any, str] | None = None,
    codes: Names | Mapping[Any, str] | None = None,
    bounds: Any = None,
    standard_name: Names | Mapping[str, str] | None = None,
    long_name: Names | Mapping[str, str] | None = None,
    total: bool | None = None,
    **options: Any,
) -> Request:
    spelling = {name.lower(): name for name in (BASIC_VARIABLES if kind else KNOWN_VARIABLES)}
    given = (spelling.get(name.lower(), name) for name in _names(variable, split=True))
    variables = tuple(dict.fromkeys(given))
    for option, value, allowed in (
        ("kind", kind, ("additive", "multiplicative")),
        ("date_order", options.get("date_order"), ("dmy", "mdy", "ymd")),
        ("decimal", options.get("decimal"), (".", ",")),
        ("lazy", options.get("lazy"), (True, False, "auto")),
    ):
        if value is not None and value not in allowed:
            raise HomogError(f"{option} must be one of {some(allowed)}, not {value!r}.")
    for name in variables:
        _check_variable(name, kind, variables, inspecting=options.get("inspecting", False))
    declared = _by_variable(units, variables, "units")
    if "" in declared:  # each unit goes to the variables that can have it
        bare = [unit for unit in _names(units) if "=" not in unit] or [declared[""]]
        for unit in bare:
            takers = [v for v in variables or (*BASIC_VARIABLES, UNNAMED) if v not in KNOWN_VARIABLES or suits(unit, v)]
            declared = (
                dict.fromkeys(takers if set(takers) - {UNNAMED} else variables or BASIC_VARIABLES, unit) | declared
            )
    columns = _by_variable(column, variables, "column", get_args(Role))
    roles = {role: columns.pop(role) for role in get_args(Role) if role in columns and role not in variables}
    if options.get("crs"):
        checked_crs(options["crs"])
    dialects: list[Any] = [dialect] if isinstance(dialect, str | os.PathLike | Mapping) else list(dialect or ())
    options |= {
        "dialects": dialects_of(dialects) if dialects else None,
        "dialect_files": tuple(Path(item).expanduser() for item in dialects if is_file(item)),
        "roles": roles,
        "declared": _declared(variables, bounds, standard_name, long_name, bool(total)),
        "flag_columns": _by_variable(flag_column, variables, "flag-column"),
        "flags": _meanings(flags, "flag"),
        "codes": _meanings(codes, "code"),
    }
    if "" in columns and len(variables) > 1:
        raise HomogError(
            f"With several variables, say whose column it is, as in --column {variables[0]}={columns['']}."
        )
    wanted = None if only is None else frozenset(_names(only))
    return Request(
        variables, wanted, declared, columns, tuple(_names(missing)), tuple(_names(reference_only)), kind, **options
    )


def _declared(
    variables: Sequence[str], bounds: Any, standard_name: Any, long_name: Any, total: bool
) -> dict[str, dict[str, Any]]:
    """A declaration that names no variable holds for those that are not known by name, or else for all."""
    if isinstance(bounds, list | tuple) and not any(isinstance(end, str) for end in bounds):
        bounds = {"": bounds}
    own = [name for name in variables if name not in KNOWN_VARIABLES] or variables or BASIC_VARIABLES
    declared: dict[str, dict[str, Any]] = {name: {} for name in variables}
    options: tuple[tuple[str, Any, Callable[[Any], Mapping[str, Any]]], ...] = (
        ("bounds", bounds, bounds_of),
        ("standard-name", standard_name, standard_name_of),
        ("long-name", long_name, lambda text: {"declared_long_name": str(text)}),
        ("total", {"": True} if total else None, lambda _: {"is_total": 1}),
    )
    for option, given, attributes in options:
        for key, setting in sorted(_by_variable(given, variables, option).items()):
            for name in [key] if key else own:
                if name in BASIC_VARIABLES:
                    raise HomogError(f"--{option} is for a variable of your own, and {name} is known by name.")
                declared.setdefault(name, {}).update(attributes(setting))
    return declared


def _names(names: Any, *, split: bool = False) -> list[str]:
    given = [] if names is None else [names] if isinstance(names, str | Number) else list(names)
    return list(
        dict.fromkeys(tidy(part) for name in given for part in (str(name).split(",") if split else [str(name)]))
    )


def _meanings(given: Names | Mapping[Any, str] | None, option: str) -> dict[str, str]:
    if isinstance(given, Mapping):
        return checked_meanings({str(code): str(meaning) for code, meaning in given.items()})
    for text in _names(given):
        if "=" not in text:
            raise HomogError(f"--{option} takes a code and its meaning, as in '{text}=suspect'.")
    return checked_meanings(dict(text.rpartition("=")[::2] for text in _names(given)))


def _check_variable(name: str, kind: Kind | None, variables: Sequence[str], *, inspecting: bool) -> None:
    if name in KNOWN_VARIABLES:
        if kind not in (None, KNOWN_VARIABLES[name].kind) and set(variables) <= set(BASIC_VARIABLES):
            raise HomogError(f"{name} is {KNOWN_VARIABLES[name].kind}. To treat it as {kind}, give it another name.")
    elif not kind and not inspecting:
        raise HomogError(
            f"Variable {name!r} is not one of {', '.join(KNOWN_VARIABLES)}.{suggestion(name, KNOWN_VARIABLES)}"
            " For another variable, declare --kind additive or --kind multiplicative."
        )
    elif not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or name in (
        *COLUMNS,
        "time",
        "station",
        "station_id",
        "month",
    ):
        raise HomogError(f"{name!r} cannot name a variable. Choose another name, of letters, digits and underscores.")


def _by_variable(
    given: Names | Mapping[str, str] | None, variables: Sequence[str], option: str, also: Sequence[str] = ()
) -> dict[str, str]:
    """Settings such as 'tmax=F' by variable; one with no variable stands under ''."""
    pairs = dict(given) if isinstance(given, Mapping) else dict(text.rpartition("=")[::2] for text in _names(given))
    for name in set(pairs) - {"", *also, *(variables or KNOWN_VARIABLES)}:
        raise HomogError(f"--{option} names {name!r}, which is not among the variables to read.")
    return pairs
