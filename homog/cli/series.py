"""`homog series`: annual and seasonal values."""

from __future__ import annotations

from typing import Any

import click

from homog.cli.products import compare_option, make, product_options


@click.command(epilog="Example: homog series result.nc --network --base 1961-1990 -o mean.csv")
@product_options
@click.option("--period", metavar="FIRST-LAST", help="The years; all by default.")
@click.option("--anomalies", is_flag=True, help="Departures from normal, or percentages of it.")
@click.option(
    "--base", metavar="FIRST-LAST", help="Anomalies from the normals of these years, not of the whole period."
)
@click.option("--network", is_flag=True, help="Of the network's mean, not of each station.")
@compare_option(True)
def series(**options: Any) -> None:
    """Write annual and seasonal values of DATA: a result, or any files that homog reads.

    A winter (DJF) has the year of its January. The network's mean is always one of anomalies.
    """
    make("series", **options)
