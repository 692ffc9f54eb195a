from __future__ import annotations

from pathlib import Path

import click

from homog.cli.jobs import accept_option, checked_job, config_argument, flow_call, source_option, workspace_option


@click.command()
@config_argument
@click.argument("stations", nargs=-1, metavar="[STATION]...")
@click.option("--decided", is_flag=True, help="Redo every station whose decisions have changed, as after a review.")
@source_option
@workspace_option
@accept_option
def reprocess(
    config: Path, stations: tuple[str, ...], decided: bool, source: str | None, workspace: Path | None, accept: bool
) -> None:
    """Pull again and redo some stations, leaving all others as they are.

    Makes a new run from the latest good one, and prints its NetCDF file's path. The analyst's decisions on these
    stations, in NAME.decisions.toml beside the config, are applied. A station whose data and decisions are unchanged
    is left as it is.

    \b
      homog reprocess ushcn.toml USH00011084 USH00012813
    """
    from homog.routine.recording import recorded
    from homog.sequence.changes import newly_decided
    from homog.service import frozen_run, parent_for

    if not stations and not decided:
        raise click.UsageError("Name the stations, or give --decided.")
    job = checked_job(config, source, workspace)
    if decided:
        latest = frozen_run(job)
        if not (stations := (*stations, *newly_decided(latest.decisions, job.decisions))):
            click.echo(f"Run {latest.id} already applies every decision.", err=True)
            click.echo(latest.result_path)
            return
    parent_for(job, stations)
    with recorded("reprocess", job.contact), flow_call(job, source) as parameters:
        from homog_flows.reprocess import reprocess_flow

        path = reprocess_flow(**parameters, stations=list(stations), accept=accept)
    click.echo(path)
