"""`homog normals`: climate normals."""

from __future__ import annotations

from typing import Any

import click

from homog.cli.products import compare_option, make, product_options


@click.command(epilog="Example: homog normals result.nc --period 1991-2020 -o normals.csv")
@product_options
@click.option("--period", default="1991-2020", show_default=True, metavar="FIRST-LAST", help="The years.")
@compare_option(True)
def normals(**options: Any) -> None:
    """Write monthly, seasonal and annual normals of DATA: a result, or any files that homog reads.

    By the WMO's rules, a month's normal needs 80% of the years, and a season's or the year's needs all of its months.
    """
    make("normals", **options)
