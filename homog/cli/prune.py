from __future__ import annotations

from pathlib import Path

import click

from homog.cli.jobs import existing_workspace, workspace_option


@click.command()
@click.argument("target", required=False, type=click.Path(path_type=Path), metavar="[CONFIG_OR_WORKSPACE]")
@workspace_option
@click.option("--keep", type=click.IntRange(0), default=3, show_default=True, help="Newest runs to keep as well.")
@click.option("--dry-run", is_flag=True, help="Say what would go, and remove nothing.")
def prune(target: Path | None, workspace: Path | None, keep: int, dry_run: bool) -> None:
    """Free space in a workspace.

    The latest good run and every released run stay, with the runs that they were reprocessed from and their inputs.
    The cache that an unfinished run has left goes.
    """
    from homog.archive.workspace import pruning

    pruned = pruning.prune(existing_workspace(target, workspace), keep, dry_run=dry_run)
    verb = "Would remove" if dry_run else "Removed"
    for run in pruned.runs:
        click.echo(f"{verb} run {run}")
    if pruned.cache_bytes:
        click.echo(f"{verb} the cache of an unfinished run")
    click.echo(f"{verb} {len(pruned.runs)} run(s) and {pruned.inputs} input file(s): {pruned.bytes / 1e6:.1f} MB.")
