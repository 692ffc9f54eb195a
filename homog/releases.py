"""Publish the latest good run as a release, and reproduce a release from what it holds. No Prefect in here."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from homog.archive.files import temporary_folder
from homog.archive.release import contents, metadata
from homog.archive.release.bag import fingerprint, payload_path, seal
from homog.archive.release.changes import write_changes
from homog.archive.release.record import Record
from homog.archive.release.reproduced import agreement
from homog.archive.release.target import Target
from homog.archive.result.netcdf import open_result, write_result
from homog.archive.result.provenance import installed_versions
from homog.archive.workspace import Run, Workspace
from homog.archive.workspace.inputs import read_inputs
from homog.archive.workspace.surroundings import read_outside
from homog.config import Job, parse_config
from homog.errors import HomogError, HomogWarning

__all__ = ["Published", "publish", "reproduce"]

Progress = Callable[[str, float], None]
PLACEHOLDER = "the homog project"  # the creator and the publisher in the templates of `homog init`


class Published(NamedTuple):
    """Where a run's release is, and whether this call made it."""

    address: str
    record: Record
    is_new: bool


def run_to_publish(job: Job) -> Run:
    """The latest good run, if the config says all that a release needs."""
    if missing := job.config.publication.missing():
        raise HomogError(f"{job.path}: a release needs {', '.join(missing)} in the table [publication].")
    if placeholder := [c.name for c in job.config.publication.creators if c.name.casefold() == PLACEHOLDER]:
        raise HomogError(
            f"{job.path}: publication.creators still names {placeholder[0]!r}, the template's placeholder."
            " Put your own organization there."
        )
    return Workspace(job.workspace).require_latest()


def publish(job: Job, to: str | Path, progress: Progress = lambda stage, done: None) -> Published:
    """Release the workspace's latest good run in a folder or at an fsspec address, unless it is there already."""
    run_to_publish(job)
    workspace, target, name = Workspace(job.workspace), Target(to), job.config.name
    with workspace.lock():
        run = workspace.require_latest()
        for caution in _cautions(job, workspace, run):
            warnings.warn(caution, HomogWarning, stacklevel=2)
        target.prepare(name)
        # A release that cannot be read stops the publication: it might be of this very run.
        earlier = {found.folder: target.record(found.folder) for found in target.releases(name)}
        for folder, record in earlier.items():
            if record.runs[-1].result_sha256 == run.result_sha256:
                workspace.pin(run, target.address_of(folder))
                return Published(target.address_of(folder), record, is_new=False)

        previous = next(reversed(earlier), None)
        record = contents.describe(job.config, workspace.chain(run), target.next_version(name), previous)
        try:
            with workspace.draft() as bag:
                _assemble(record, run, workspace, target, bag, job, progress)
                folder = f"{record.label}-{fingerprint(bag)[:8]}"
                progress("Uploading", 0.9)
                target.upload(bag, folder, before_listing=lambda: workspace.pin(run, target.address_of(folder)))
        except OSError as error:
            raise HomogError(f"Cannot put the release together in {workspace.folder}: {error.strerror}.") from error
    return Published(target.address_of(folder), record, is_new=True)


def reproduce(folder: Path, record: Record, progress: Progress = lambda stage, done: None) -> float:
    """Recompute a checked release from its own files. Give the largest rounding difference; raise if values differ."""
    from homog.pipeline import homogenize, reprocess, update

    def locate(sha256: str) -> Path:
        return payload_path(folder, record.input_paths.get(sha256, sha256))

    with temporary_folder() as temporary:
        result = xr.Dataset()
        for number, step in enumerate(record.runs):

            def advance(stage: str, done: float, number: int = number) -> None:
                progress(f"Run {record.runs[number].id}: {stage}", (number + done) / len(record.runs))

            advance("Reading", 0.0)
            config = parse_config(step.config, f"{folder}: the config of run {step.id}")
            records = read_inputs(config, step.inputs, locate)
            outside = read_outside(config, step.inputs, locate, records)
            if step.kind == "full":
                result = homogenize(
                    records, method=config.method, decisions=step.decisions, progress=advance, **outside
                )
                continue
            # The publisher's step started from a file, too.
            parent = open_result(write_result(result, Path(temporary, "parent.nc")))
            if step.kind == "update":
                result = update(records, parent, method=config.method, decisions=step.decisions, **outside)
            else:
                result = reprocess(
                    records, parent, step.stations, method=config.method, decisions=step.decisions, progress=advance
                )
    with open_result(payload_path(folder, record.result), lazy=True) as released:
        faults, largest = agreement(released, result)
    if faults:
        heading = f"The values recomputed from {record.label} are not the released ones:"
        raise HomogError("\n  ".join([heading, *faults]) + _other_versions(record))
    return largest


def _cautions(job: Job, workspace: Workspace, run: Run) -> list[str]:
    cautions = [
        f"The newer run {held.id} is held, so the release is of run {run.id}. {' '.join(held.gate_failures)}"
        for held in workspace.held_since(run)[-1:]
    ]
    if str(job.config.publication.publisher).casefold() == PLACEHOLDER:
        cautions.append(f"{job.path}: publication.publisher is still the template's placeholder.")
    return cautions


def _assemble(
    record: Record, run: Run, workspace: Workspace, target: Target, bag: Path, job: Job, progress: Progress
) -> None:
    from homog.products.configured import check_products, write_products
    from homog.report import write_report

    data = bag / "data"
    data.mkdir()
    progress("Checking CF conformity", 0.0)
    with open_result(contents.write_netcdf(record, run, data), lazy=True) as result:
        check_products(result, job.config.products, job.path)
        progress("Writing tables", 0.2)
        contents.copy_inputs(record, workspace, data)
        contents.write_tables(result, data)
        if job.config.products.wanted:
            progress("Making the products", 0.3)
            write_products(result, job.config.products, job.path, data / "products")
        progress("Comparing with the last release", 0.4)
        with workspace.draft() as scratch:
            write_changes(record, result, target, scratch, data)
        contents.write_documents(record, result, data)
        progress("Writing the report", 0.5)
        write_report(result, data / "report")
    seal(bag, metadata.bag_info(record))


def _other_versions(record: Record) -> str:
    installed = installed_versions()
    used = {(name, version) for step in record.runs for name, version in step.versions.items()}
    other = [
        f"{name} {then} (here {installed.get(name)})" for name, then in sorted(used) if installed.get(name) != then
    ]
    return f"\nThe release was computed with {', '.join(other)}. Install those and try again." if other else ""
