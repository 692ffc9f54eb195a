"""`homog report`: a result as a static site."""

from __future__ import annotations

from pathlib import Path

import click


@click.command()
@click.argument("result", metavar="RESULT.nc", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="The folder to write to. An earlier report in it is replaced; other files are left alone.",
)
def report(result: Path, output: Path) -> None:
    """Write a site that shows what was done, for the network and each station.

    It works offline: open DIR/index.html, whose path is printed, in a browser.
    """
    from homog.archive import open_result
    from homog.cli.progress import progress_bar
    from homog.report import write_report

    with open_result(result, lazy=True) as opened, progress_bar() as progress:
        index = write_report(opened, output, progress=progress)
    click.echo(index)
