"""`homog export`: a result in the formats of other tools."""

from __future__ import annotations

from pathlib import Path

import click

from homog.errors import HomogError

_OUTPUT = click.Path(path_type=Path, readable=False)
_EXAMPLES = """\b
Examples:
  homog export tmax.nc -o tmax.csv --breaks breaks.csv --stations stations.csv
  homog export tmax.nc -o for-cdo.nc
  homog export daily.nc --format rclimdex -o for-climpact/
"""


@click.command(epilog=_EXAMPLES)
@click.argument("result_file", metavar="RESULT", type=click.Path(path_type=Path))
@click.option("-o", "--output", type=_OUTPUT, help="A .csv or .nc file of values; for another --format, a folder.")
@click.option(
    "--format",
    "layout",
    type=click.Choice(["csv", "climatol", "rclimdex", "rhtests", "ghcnm"]),
    default="csv",
    show_default=True,
    help="The layout of the values.",
)
@click.option("--breaks", type=_OUTPUT, help="Write the breaks to this CSV file.")
@click.option("--stations", type=_OUTPUT, help="Write the stations, and what became of each, to this CSV file.")
@click.option("--variable", "variables", multiple=True, metavar="NAME", help="Only this variable; all by default.")
@click.option("--raw", is_flag=True, help="Export the raw values instead of the homogenized ones.")
@click.option("--monthly", is_flag=True, help="Export the monthly values of a daily result.")
@click.option("--decimals", type=click.IntRange(0, 12), help="Round the values; by default no digit is lost.")
@click.option("--flags", is_flag=True, help="Add each value's flag, which also marks those that were filled in.")
@click.option("--uncertainty", is_flag=True, help="Add half the width of each value's 90% interval.")
def export(
    result_file: Path,
    output: Path | None,
    layout: str,
    breaks: Path | None,
    stations: Path | None,
    variables: tuple[str, ...],
    raw: bool,
    monthly: bool,
    decimals: int | None,
    flags: bool,
    uncertainty: bool,
) -> None:
    """Write the values, breaks or stations of a RESULT file as CSV, or its values for another tool.

    CSV values are station,year,month,value, with a day column if daily, and a column for each variable if there are
    several. Missing values are left out. A .nc file has time as its first dimension, as CDO needs.
    """
    if not (output or breaks or stations):
        raise click.UsageError("Name something to write: -o, --breaks or --stations.")
    is_netcdf = output is not None and layout == "csv" and output.suffix.lower() in (".nc", ".nc4")
    if output and layout == "csv" and not is_netcdf and output.suffix.lower() not in (".csv", ".txt"):
        raise HomogError(f"{output}: the name must end in .csv or .nc. For another layout, give --format.")
    if (flags or uncertainty) and layout != "csv":
        raise HomogError(f"The layout of {layout} has no place for --flags or --uncertainty. Write .csv or .nc.")
    if raw and uncertainty:
        raise HomogError("--uncertainty is that of the homogenized values, so it does not go with --raw.")

    from homog.archive import open_result
    from homog.archive.files import check_outputs
    from homog.archive.result.tables import chosen_variables, warn_of_filled, write_breaks, write_stations, write_values
    from homog.schema import monthly_view

    check_outputs([output if layout == "csv" else None, breaks, stations], [result_file])
    with open_result(result_file, lazy=True) as opened:
        result = monthly_view(opened) if monthly else opened
        chosen = chosen_variables(result, variables)
        if output and layout == "csv":
            from homog.archive.result.time_first import export_netcdf

            write = export_netcdf if is_netcdf else write_values
            write(result, output, chosen, raw=raw, decimals=decimals, flags=flags, uncertainty=uncertainty)
        elif output:
            from homog.archive.result.layouts import write_layout

            write_layout(result, output, layout, chosen, raw=raw, decimals=decimals)
        if output and not (raw or flags):
            warn_of_filled(result, chosen, output)
        if breaks:
            write_breaks(result, breaks, chosen)
        if stations:
            write_stations(result, stations, chosen)
    click.echo(f"Wrote {', '.join(str(path) for path in (output, breaks, stations) if path)}", err=True)
