"""`homog adjust`: the whole method on local files, with no config and no Prefect."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from homog.cli.progress import progress_bar
from homog.cli.reading import reading_options
from homog.errors import HomogError

if TYPE_CHECKING:
    from homog.options import Options

_Model = TypeVar("_Model", bound="Options")
_OUTPUT = click.Path(path_type=Path, readable=False)
_NETCDF = (".nc", ".nc4")
_EXAMPLES = """\b
Examples:
  homog adjust values.csv --stations stations.csv --variable tmax -o tmax.nc
  homog adjust ghcn-daily/ --variable prcp -o prcp.nc -o prcp.csv --breaks breaks.csv
"""


def _names(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name.strip() for text in given for name in text.split(",") if name.strip())


skip_checks_option = click.option(
    "--skip-checks", multiple=True, callback=_names, metavar="NAME,...", help="Checks to leave out, such as run,copy."
)


@click.command(epilog=_EXAMPLES)
@click.argument("data", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    "outputs",
    type=_OUTPUT,
    multiple=True,
    required=True,
    help="A .nc file for the whole result, or a .csv file for the homogenized values. Repeat it for both.",
)
@click.option("--breaks", type=_OUTPUT, help="Also write the breaks to this CSV file.")
@reading_options
@click.option(
    "--surroundings",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Records of other stations. The nearest serve as neighbours, and are left out of the values and the trend.",
)
@click.option("--surroundings-stations", type=click.Path(path_type=Path), multiple=True, help="Their station list.")
@click.option("--surroundings-units", multiple=True, metavar="[NAME=]UNIT", help="Their units, if not C or mm.")
@click.option(
    "--reference-grid",
    type=click.Path(path_type=Path),
    help="A reanalysis as CF NetCDF, which helps to find and size breaks, even at a lone station.",
)
@click.option(
    "--decisions",
    type=click.Path(path_type=Path),
    help="An analyst's file that forces, forbids or moves breaks, excludes periods or neighbours, and accepts values.",
)
@click.option("--neighbours", type=int, help="Most neighbours in a station's reference at one time.")
@click.option("--max-distance-km", type=float, help="Farthest neighbour.")
@click.option("--min-correlation", type=float, help="Least correlation of first differences with a neighbour.")
@click.option("--min-months", type=int, help="Least length of a record, and of its overlap with a neighbour.")
@click.option(
    "--estimator", metavar="NAME", help="Estimator of the noise's autocorrelation; 'none' for no prewhitening."
)
@click.option("--ar-order", type=int, help="Order of that autoregression.")
@click.option(
    "--detector",
    metavar="NAME",
    help="Detector of the segments within which the slow noise is measured: pelt, wbs or exact.",
)
@click.option("--checks/--no-checks", default=None, help="Check the records first, and set aside what fails.")
@skip_checks_option
@click.option(
    "--daily-adjustment",
    type=click.Choice(["distribution", "mean"]),
    help="Adjust hot and cold days, and light and heavy rain, each (the default); or the means alone.",
)
@click.option("--screen-outliers/--keep-outliers", default=None, help="Set aside values that no neighbour supports.")
@click.option("--fill-gaps", is_flag=True, default=None, help="Estimate missing months and days; flag them.")
@click.option("--ensemble", type=int, help="Add this many equally likely adjusted series to the .nc file.")
@click.option("--max-missing-days", type=int, help="Most missing days in a monthly mean of daily values.")
@click.option("--max-missing-days-in-a-row", type=int, help="Most consecutive ones.")
@click.option("--scheduler", help="'threads', 'local' (a dask cluster on this machine) or a tcp:// address.")
@click.option("--workers", type=int, help="Threads, or local workers; one a core by default.")
@click.option("--chunk-size", type=int, help="Stations in one task.")
@click.option("--memory-limit", metavar="SIZE", help="Memory of each local worker, such as 4GB.")
@click.option("--store", metavar="DIR", help="A folder that all workers see, to hold the series while they work.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress and no summary.")
def adjust(
    data: tuple[Path, ...],
    outputs: tuple[Path, ...],
    breaks: Path | None,
    decisions: Path | None,
    surroundings: tuple[Path, ...],
    surroundings_stations: tuple[Path, ...],
    surroundings_units: tuple[str, ...],
    reference_grid: Path | None,
    quiet: bool,
    **options: Any,
) -> None:
    """Homogenize the station records in DATA: files, folders or archives, in any format that homog knows.

    Each station is compared with its neighbours, and adjusted to its latest segment. The method's defaults adapt to
    the data and are meant to be left alone.
    """
    from homog.archive.files import check_outputs, clear_temporary_folders

    for path in outputs:
        if path.suffix.lower() not in (*_NETCDF, ".csv"):
            raise HomogError(f"{path}: the output's name must end in .nc or .csv.")
    if (surroundings_stations or surroundings_units) and not surroundings:
        raise HomogError("--surroundings-stations and --surroundings-units need --surroundings.")
    clear_temporary_folders()
    written = [*outputs, *([breaks] if breaks else [])]
    check_outputs(
        written,
        [*data, decisions, reference_grid, *paths_in(options.get("stations")), *paths_in(options.get("history"))],
    )

    from homog.archive import provenance_of, summary_text, write_result
    from homog.archive.result.attributes import check_variable_name
    from homog.archive.result.tables import write_breaks, write_values
    from homog.options import Compute, Method
    from homog.pipeline import homogenize
    from homog.schema import variables_of
    from homog.sources import read
    from homog.surroundings.reading import read_surroundings

    method, compute = take_options(Method, options), take_options(Compute, options)
    has_netcdf = any(path.suffix.lower() in _NETCDF for path in outputs)
    if method.ensemble and not has_netcdf:
        raise HomogError("--ensemble needs an output whose name ends in .nc: a CSV file holds one series a station.")
    rulings = []
    if decisions:
        from homog.config import load_decisions

        rulings = list(load_decisions(decisions))

    with progress_bar() as bar:
        advance = (lambda stage, done: None) if quiet else bar
        advance("Reading", 0.0)
        records = read(list(data), lazy="auto", **options)
        about = {"stations": surroundings_stations or None, "units": surroundings_units or None}
        around = read_surroundings(list(surroundings), records, **about) if surroundings else None
        for each in (records, around) if around else (records,):
            check_outputs(written, [Path(file["address"]) for file in provenance_of(each)["inputs"]])
        variables = variables_of(records)
        for name in variables if has_netcdf else ():
            check_variable_name(name)
        result = homogenize(
            records,
            method=method,
            compute=compute,
            decisions=rulings,
            progress=lambda stage, done: advance(stage, 0.1 + 0.8 * done),
            surroundings=around,
            reference_grid=reference_grid,
        )
        advance("Writing", 0.9)
        config = {"read": options, "method": method.model_dump(), "compute": compute.model_dump()}
        config |= {"surroundings": {"units": surroundings_units}} if surroundings_units else {}
        for path in outputs:
            if path.suffix.lower() in _NETCDF:
                write_result(result, path, config=config)
            else:
                write_values(result, path, variables)
        if breaks:
            write_breaks(result, breaks, variables)
    if not quiet:
        click.echo(f"{summary_text(result)}\nWrote {', '.join(map(str, written))}")


def paths_in(given: Any) -> list[Path]:
    return [Path(path) for path in (given if isinstance(given, list | tuple) else [given]) if path]


def take_options(model: type[_Model], options: dict[str, Any]) -> _Model:
    """Move this model's fields out of the options."""
    from pydantic import ValidationError

    given = {name: value for name in model.model_fields if (value := options.pop(name, None)) is not None}
    try:
        return model(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        option = f"--{str(fault['loc'][0]).replace('_', '-')}" if fault["loc"] else None
        raise click.BadParameter(f"{fault['input']}: {fault['msg']}.", param_hint=option) from None
