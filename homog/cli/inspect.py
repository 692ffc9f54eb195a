"""`homog inspect`: what homog understands of some files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from homog.cli.reading import reading_options


@click.command()
@click.argument("data", nargs=-1, required=True, type=click.Path(path_type=Path))
@reading_options
@click.option("--each-station", is_flag=True, help="Add a line for each station: its period, gaps and position.")
def inspect(data: tuple[Path, ...], each_station: bool, **reading: Any) -> None:
    """Say what was understood of DATA: format, stations, period, units and gaps.

    DATA are files, folders or archives, read just as `homog adjust` reads them. Nothing is written.
    """
    from homog.sources.description import inspect_files

    click.echo(inspect_files(data, each_station=each_station, **reading))
