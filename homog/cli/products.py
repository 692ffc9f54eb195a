"""What the commands of the products share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from homog.cli.reading import Command, reading_options


def product_options(command: Command) -> Command:
    """DATA and the output; after the command's own options come those of reading."""
    output = click.option(
        "-o",
        "--output",
        "outputs",
        multiple=True,
        required=True,
        type=click.Path(path_type=Path, readable=False),
        help="A .csv or .nc file. Repeat it for both.",
    )
    return click.argument("data", nargs=-1, required=True, type=click.Path(path_type=Path))(output(command))


def compare_option(default: bool) -> Callable[[Command], Command]:
    words = "With a result, add the raw figure and the interval that the adjustments give."
    option = click.option("--compare/--no-compare", default=default, show_default=True, help=words)
    return lambda command: option(reading_options(command))


def make(product: str, data: tuple[Path, ...], outputs: tuple[Path, ...], **options: Any) -> None:
    from homog import products
    from homog.archive import provenance_of
    from homog.archive.files import check_outputs
    from homog.products.output import check_name

    for path in outputs:
        check_name(path)
    check_outputs(outputs, [*data, *(options["stations"] or ())])
    found = getattr(products, product)(list(data), **options)
    check_outputs(outputs, [Path(file["address"]) for file in provenance_of(found)["inputs"]])
    for path in outputs:
        products.write_product(found, path)
    click.echo(f"Wrote {', '.join(map(str, outputs))}", err=True)
