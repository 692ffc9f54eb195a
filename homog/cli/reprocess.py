from __future__ import annotations

from pathlib import Path

import click

from homog.cli.jobs import accept_option, checked_job, config_argument, flow_call, source_option, workspace_option


@click.command()
@config_argument
@click.argument("stations", nargs=-1, required=True, metavar="STATION...")
@source_option
@workspace_option
@accept_option
def reprocess(
    config: Path, stations: tuple[str, ...], source: str | None, workspace: Path | None, accept: bool
) -> None:
    """Pull again and redo some stations, leaving all others as they are.

    Makes a new run from the latest good one, and prints its NetCDF file's path. The analyst's decisions on these
    stations, in NAME.decisions.toml beside the config, are applied.

    \b
      homog reprocess ushcn.toml USH00011084 USH00012813
    """
    from homog.service import parent_for

    job = checked_job(config, source, workspace)
    parent_for(job, stations)
    with flow_call(job, source) as parameters:
        from homog_flows.reprocess import reprocess_flow

        path = reprocess_flow(**parameters, stations=list(stations), accept=accept)
    click.echo(path)
