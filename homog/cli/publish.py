"""`homog publish`: a versioned release of the latest good run."""

from __future__ import annotations

from pathlib import Path

import click

from homog.cli.jobs import config_argument, flow_call, workspace_option


@click.command()
@config_argument
@click.option(
    "--to", required=True, metavar="DIR_OR_URL", help="A folder, or an fsspec address such as s3://bucket/releases."
)
@workspace_option
@click.option("--list", "only_list", is_flag=True, help="Publish nothing; list the releases that are there.")
def publish(config: Path, to: str, workspace: Path | None, only_list: bool) -> None:
    """Make a release of CONFIG's latest good run, and print its folder.

    A release is a BagIt folder that never changes, with the values, the report, the inputs, the provenance and a
    citation. CONFIG's table [publication] gives its title, creators, publisher and licence. A run that is already
    released there gets no second release.
    """
    from homog.archive.release.target import Target
    from homog.archive.workspace import Workspace
    from homog.config import load_job
    from homog.releases import run_to_publish
    from homog.sources.pull.addresses import conceal

    job, target = load_job(config, workspace=workspace), Target(to)
    if only_list:
        for found in target.releases(job.config.name):
            record = target.record(found.folder)
            click.echo(
                f"{record.version:>4}  {record.published}  run {record.runs[-1].id}  {target.address_of(found.folder)}"
            )
        return

    run_to_publish(job)
    with Workspace(job.workspace).lock():
        target.prepare(job.config.name)  # a fault here need not wait for Prefect's start
        with flow_call(job, None) as parameters:
            from homog_flows.publish import publish_flow

            address = target.address if target.is_local else conceal(to)
            release = publish_flow(parameters["config"], address, parameters["workspace"])
    click.echo(release)
