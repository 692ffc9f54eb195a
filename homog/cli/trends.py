"""`homog trends`: linear trends with their intervals."""

from __future__ import annotations

from typing import Any

import click

from homog.cli.products import compare_option, make, product_options


@click.command(epilog="Example: homog trends result.nc --period 1951-2020 -o trends.csv")
@product_options
@click.option("--period", metavar="FIRST-LAST", help="The years; all by default.")
@click.option("--network", is_flag=True, help="Of the network's mean, not of each station.")
@compare_option(True)
def trends(**options: Any) -> None:
    """Write the annual and seasonal trends, a century, of DATA: a result, or any files that homog reads.

    The 90% interval allows for the weather, with its persistence from year to year, and for the adjustments.
    """
    make("trends", **options)
