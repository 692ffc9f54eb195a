"""`homog detect`: the shifts in one series, alone or against a reference."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from homog.cli.progress import progress_bar

_OUTPUT = click.Path(path_type=Path, readable=False)
_EXAMPLES = """\b
Examples:
  homog detect annual.csv
  homog detect rain.csv --column new_bedford --reference boston --ratio
  homog detect station.csv --reference neighbours.csv --plot station.pdf --breaks breaks.csv
"""


def _number_or(number: click.ParamType, wanted: str, *words: str) -> Callable[..., Any]:
    def convert(context: click.Context, option: click.Parameter, text: str | None) -> Any:
        try:
            return text if text in words else number(text)
        except click.BadParameter:
            raise click.BadParameter(f"{text!r} is not {wanted} or {' or '.join(words)}.") from None

    return convert


_order = _number_or(click.IntRange(0, 24), "a whole number from 0 to 24", "auto")
_penalty = _number_or(click.FloatRange(0, min_open=True), "a positive number", "bic", "mbic")


@click.command(epilog=_EXAMPLES)
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--column", metavar="NAME", help="The column of values, if there are several.")
@click.option("--station", metavar="ID", help="The station, if there are several.")
@click.option("--reference", metavar="NAME|FILE", help="A column, a station or a file to compare with.")
@click.option(
    "--ratio/--difference", default=None, help="How to compare; by default a ratio if the column names precipitation."
)
@click.option("--annual", is_flag=True, help="Use the means of the complete years of monthly values.")
@click.option(
    "--order", metavar="N|auto", default="auto", show_default=True, callback=_order, help="The order of the AR noise."
)
@click.option(
    "--estimator",
    type=click.Choice(["robust", "difference", "yule_walker", "ar1seg", "rolling"]),
    default="robust",
    show_default=True,
    help="The estimator of the noise. The detector 'exact' only starts from it.",
)
@click.option("--detector", type=click.Choice(["exact", "pelt", "wbs"]), default="exact", show_default=True)
@click.option("--penalty", metavar="N|bic|mbic", callback=_penalty, help="What a break must gain to be kept.")
@click.option(
    "--false-alarm",
    type=click.FloatRange(0.001, 0.5),
    metavar="RATE",
    help="Set the penalty so that this share of series with no shift get a break; 0.05 under 240 values.",
)
@click.option("--min-size", type=click.IntRange(1), help="The shortest segment; 12 months or 3 years by default.")
@click.option("--plot", type=_OUTPUT, help="The plot, as .png, .svg or .pdf.  [default: ./NAME-breaks.png]")
@click.option("--no-plot", is_flag=True, help="Draw no plot.")
@click.option("--breaks", type=_OUTPUT, help="Write the breaks to this CSV file.")
@click.option("--missing", multiple=True, metavar="CODE", help="A further code for a missing value.")
@click.option("--encoding", help="The file's encoding, if it is not recognized.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if it is ambiguous.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="The order in dates, if it is ambiguous.")
@click.option("--sheet", help="The sheet of a workbook.")
def detect(
    file: Path,
    column: str | None,
    station: str | None,
    reference: str | None,
    ratio: bool | None,
    annual: bool,
    order: Any,
    estimator: Any,
    detector: Any,
    penalty: Any,
    false_alarm: float | None,
    min_size: int | None,
    plot: Path | None,
    no_plot: bool,
    breaks: Path | None,
    **reading: Any,
) -> None:
    """Find the shifts in one annual or monthly series, alone or against a reference, allowing for autocorrelation.

    FILE is a table with years (and months, or dates) and values. Prints the AR fit and each break, and draws a plot.
    """
    if penalty is not None and false_alarm is not None:
        raise click.UsageError("Give --penalty or --false-alarm, not both.")
    if plot and no_plot:
        raise click.UsageError("Give --plot or --no-plot, not both.")
    plot = None if no_plot else plot or Path(f"{file.stem}-breaks.png")
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.BadParameter("its name must end in .png, .svg or .pdf.", param_hint="--plot")

    from homog.archive.files import check_outputs
    from homog.cli.single.analysis import analyse, compare
    from homog.cli.single.output import draw, summary, write_breaks
    from homog.cli.single.series import read_series
    from homog.stats import FalseAlarm

    check_outputs([plot, breaks], [file, Path(reference) if reference else None])
    series, other = read_series(file, column, station, reference, **reading)
    comparison = compare(series, other, ratio, annual)
    penalty = FalseAlarm(false_alarm) if false_alarm else penalty
    with progress_bar() as progress:
        progress("Searching (the first run compiles for half a minute)", 0.0)
        analysis = analyse(
            comparison, order=order, estimator=estimator, detector=detector, penalty=penalty, min_size=min_size
        )
    click.echo(summary(analysis))
    if breaks:
        write_breaks(analysis, breaks)
    if plot:
        draw(analysis, plot)
    if plot or breaks:
        click.echo(f"Wrote {', '.join(str(path) for path in (plot, breaks) if path)}", err=True)
