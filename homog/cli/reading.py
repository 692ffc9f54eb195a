"""The options of every command that reads records."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


def _or_none(context: click.Context, option: click.Parameter, given: tuple[Any, ...]) -> tuple[Any, ...] | None:
    return given or None


def _ids(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...] | None:
    ids = tuple(part.strip() for text in given for part in text.split(",") if part.strip())
    return ids or (None if option.name == "only" else ())


def _several(*names: str, callback: Callable[..., Any] | None = _or_none, **settings: Any) -> Callable[[Any], Any]:
    return click.option(*names, multiple=True, callback=callback, **settings)


_PATH = click.Path(path_type=Path)
_OPTIONS = (
    _several(
        "--variable",
        metavar="NAME",
        help="tavg, tmax, tmin, prcp, ps, psl, hurs, sund, sfcWind, snd, snowfall or your own. Several: tmax,tmin.",
    ),
    _several(
        "--stations", type=_PATH, help="Station list (station,lat,lon,elevation). A provider's is found by itself."
    ),
    _several("--history", type=_PATH, help="Documented changes: a table (station,date,note), .his or Metadaten files."),
    click.option(
        "--provider-history/--no-provider-history",
        default=True,
        help="Use the providers' station histories that lie among the data (the default), or not.",
    ),
    _several("--reference-only", callback=_ids, metavar="ID,...", help="Series that are used and never adjusted."),
    _several("--only", callback=_ids, metavar="ID,...", help="Read only these stations."),
    _several("--units", metavar="[NAME=]UNIT", help="Units of the values, if not C or mm: F, K, inches, tenths, ..."),
    click.option(
        "--kind", type=click.Choice(["additive", "multiplicative"]), help="How a variable of your own is adjusted."
    ),
    _several("--bounds", metavar="[NAME=]LOW,HIGH", help="The least and the greatest value of a variable of your own."),
    _several("--standard-name", metavar="[NAME=]TEXT", help="Its CF standard name."),
    _several("--long-name", metavar="[NAME=]TEXT", help="What the report and the files call it."),
    click.option(
        "--total", is_flag=True, callback=_or_none, help="A month of it is the sum of the days, not the mean."
    ),
    _several(
        "--column",
        metavar="[NAME=]COLUMN",
        help="The column or NetCDF variable with the values; NAME may also be station, date, ...",
    ),
    _several(
        "--missing", callback=None, metavar="CODE", help="A code for missing values, besides NA, -99.9, -999, ..."
    ),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="What 03/04/1950 means."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark: what 1,234 means."),
    click.option("--encoding", metavar="NAME", help="Encoding of text that is not Unicode, such as cp1250."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook to read. By default, all."),
    _several(
        "--dialect", metavar="NAME|FILE", help="How the tables are written: a provider's name, a TOML file or none."
    ),
    _several("--flag-column", metavar="[NAME=]COLUMN", help="The column of quality flags."),
    _several(
        "--flag", "flags", metavar="CODE=MEANING", help="What a flag means: suspect, estimated, missing, good, ..."
    ),
    _several("--code", "codes", metavar="CODE=MEANING", help="What a code or a mark among the values means: Ip=trace."),
    click.option(
        "--station-columns", is_flag=True, callback=_or_none, help="Take each column of values for a station."
    ),
    click.option("--crs", metavar="EPSG:CODE", help="The coordinate system of projected positions."),
)


def reading_options(command: Command) -> Command:
    """Give a command every option of `homog.read`, as keyword arguments that can be passed on to it."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
