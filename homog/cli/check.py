"""`homog check`: the checks alone, and a list to go through."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click

from homog.cli.adjust import paths_in, skip_checks_option, take_options
from homog.cli.reading import reading_options
from homog.errors import HomogError, HomogWarning

_SHOWN = 20
_HELP = """\b
Checks: units, limits, run, copy, order; and for days also climate, spike, neighbours,
accumulation, unsupported_rain, false_zeros.

\b
Example:
  homog check ghcn-daily/ --variable tmax,tmin,prcp -o findings.csv
"""


@click.command(epilog=_HELP)
@click.argument("data", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", type=click.Path(path_type=Path, readable=False), help="Write the whole list to this CSV file."
)
@reading_options
@click.option("--decisions", type=click.Path(path_type=Path), help="An analyst's file, which may accept values.")
@skip_checks_option
@click.option("--max-distance-km", type=float, help="Farthest neighbour.")
def check(data: tuple[Path, ...], output: Path | None, decisions: Path | None, **options: Any) -> None:
    """List the values in DATA that `homog adjust` would set aside, each with its check and its likely cause.

    Nothing is changed. Correct a value in your files, or overrule the check with a decision to accept_values.
    """
    from homog.archive import provenance_of
    from homog.archive.files import check_outputs
    from homog.archive.result.tables import write_checks
    from homog.config import load_decisions
    from homog.options import Method
    from homog.quality import check_records, check_table, idle_acceptances
    from homog.quality.listing import check_counts
    from homog.schema import variables_of
    from homog.sources import read

    if output and output.suffix.lower() != ".csv":
        raise HomogError(f"{output}: the output's name must end in .csv.")
    written = [output] if output else []
    check_outputs(written, [*data, decisions, *paths_in(options.get("stations")), *paths_in(options.get("history"))])
    method, rulings = take_options(Method, options), load_decisions(decisions) if decisions else ()
    records = read(list(data), **options)
    check_outputs(written, [Path(file["address"]) for file in provenance_of(records)["inputs"]])
    checked = check_records(records, method, rulings)
    for message in idle_acceptances(checked, rulings):
        warnings.warn(message, HomogWarning, stacklevel=1)

    table = check_table(checked)
    for name in variables_of(checked):
        if f"{name}_check" not in checked:
            click.echo(f"{name}: not checked. The checks know days and months of temperature and precipitation.")
            continue
        own = table[table["variable"] == name]
        counts, accepted = check_counts(own), own["count"][own["accepted"]].sum()
        line = f"{name}: {sum(count for _, count in counts):,} of {int(checked[name].count()):,} values failed"
        click.echo(line + (f", and an analyst accepted {accepted:,} more" if accepted else ""))
        for words, count in counts:
            click.echo(f"  {count:>8,}  {words}")
    if output:
        write_checks(table, output)
        click.echo(f"Wrote {output}")
    elif len(table):
        click.echo(f"\n{table.drop(columns='neighbours').head(_SHOWN).to_string(index=False, na_rep='')}")
        click.echo(f"Write all {len(table):,}, with the neighbours' values, with -o FILE.csv.")
