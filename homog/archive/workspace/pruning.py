"""Free a workspace's space, and keep all that a release or the pointer needs."""

from __future__ import annotations

import shutil
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from homog.archive.workspace.cache import clear_cache, list_cache
from homog.archive.workspace.folder import Workspace
from homog.errors import HomogError


class Pruned(NamedTuple):
    runs: list[str]
    inputs: int
    bytes: int
    cache_bytes: int = 0  # among those


def prune(workspace: Workspace, keep: int, *, dry_run: bool = False) -> Pruned:
    """Keep the `keep` newest runs, the latest good one and the released ones, each with its parents and inputs."""
    with workspace.lock():
        runs, latest, pins = workspace.runs(), workspace.latest(), workspace.pins()
        wanted = runs[max(0, len(runs) - keep) :] + [run for run in runs if run.id in pins or run == latest]
        kept = {ancestor.id: ancestor for run in wanted for ancestor in workspace.chain(run)}
        needed = {file["sha256"] for run in kept.values() for file in run.inputs}
        needed |= _list_downloads(workspace)

        # Children go before their parents and runs before their inputs, so that a kill leaves every chain whole.
        old_runs = [run.folder for run in reversed(runs) if run.id not in kept]
        reports = [
            f for kind in ("reports", "products") for f in workspace.folder.glob(f"{kind}/*") if f.name not in kept
        ]
        inputs = [file for file in workspace.store.folder.iterdir() if file.name not in needed]
        cached = sum(map(size_of, list_cache(workspace)))
        freed = cached + sum(map(size_of, old_runs + reports + inputs))
        if not dry_run:
            clear_cache(workspace)
        for path in () if dry_run else old_runs + reports + inputs:
            if path.is_dir():
                shutil.rmtree(path.rename(workspace.scratch / "pruned"))
            else:
                path.unlink()
    return Pruned(sorted(folder.name for folder in old_runs), len(inputs), freed, cached)


def clear_unused_inputs(workspace: Workspace, *, keep_downloads: bool) -> None:
    """Remove what earlier attempts pulled, unless a run read it or this attempt has pulled it again."""
    with suppress(HomogError, OSError):  # a damaged run.json may refer to any of them
        unused = {file.name for file in workspace.store.folder.iterdir()} - workspace.store.pulled
        if keep_downloads:
            unused -= _list_downloads(workspace)
        for run_id in workspace.run_ids() if unused else ():
            unused -= {file["sha256"] for file in workspace.run(run_id).inputs}
        for sha256 in unused:
            workspace.input_path(sha256).unlink()


def _list_downloads(workspace: Workspace) -> set[str]:
    memories = (workspace.read_json(path.name, {}) for path in workspace.folder.glob("*downloads.json"))
    return {file["sha256"] for memory in memories for file in memory.values()}


def size_of(path: Path) -> int:
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())
