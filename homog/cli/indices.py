"""`homog indices`: indices of daily extremes."""

from __future__ import annotations

from typing import Any

import click

from homog.cli.products import compare_option, make, product_options


@click.command(epilog="Example: homog indices daily.nc --base 1961-1990 -o indices.csv")
@product_options
@click.option("--base", default="1961-1990", show_default=True, metavar="FIRST-LAST", help="The percentiles' years.")
@click.option("--period", metavar="FIRST-LAST", help="The years; all by default.")
@click.option("--index", multiple=True, metavar="NAME,...", help="Such as fd,txx, or all,r25mm; all by default.")
@compare_option(False)
def indices(**options: Any) -> None:
    """Write the ETCCDI's indices of daily extremes for DATA: a result, or any files that homog reads.

    They follow climdex.pcic, which Climpact uses. A year may lack 15 days, and a month of it 3.
    """
    make("indices", **options)
