"""The files of a release."""

from __future__ import annotations

import json
import shutil
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import xarray as xr

from homog.archive.release import metadata
from homog.archive.release.privacy import public_config, public_inputs, public_message
from homog.archive.release.record import Record, Step
from homog.archive.result.conformity import CONVENTION, cf_findings
from homog.archive.result.layouts import TEMPERATURES, write_layout
from homog.archive.result.netcdf import open_result, write_result
from homog.archive.result.provenance import map_text, provenance_of, utc_now, without_credentials
from homog.archive.result.summary import summary_text
from homog.archive.result.tables import write_breaks, write_checks, write_stations, write_values
from homog.archive.workspace import Run, Workspace
from homog.config import Config, Publication
from homog.errors import HomogError
from homog.quality import check_table
from homog.schema import monthly_view, variables_of
from homog.sources.pull.store import sha256_of
from homog.text import safe_file_names

_README = """\
{title}, version {version}

{summary}

Cite it as: {citation}

{result}
    Everything, as CF NetCDF: raw and homogenized values, adjustments, flags, breaks, neighbours.
tables/
    The homogenized and the raw values, the breaks, the values that failed a check, and the stations, as CSV. A break's
    date is the first month of the new segment; its size is after minus before, or after over before for precipitation.
{ghcnm}{products}report/index.html
    The network and each station in plots, for a web browser.
CHANGES.txt, changes.json
    What changed since the last release: in short, and with every station and break.
CITATION.txt, LICENSE.txt
    How to cite this release, and its terms.
inputs/, config.json, decisions.json, release.json
    The files that were read, the settings, the analysts' decisions, and each run that led here.
prov.json, datacite.json
    The provenance as W3C PROV-JSON, and metadata for registering a DOI.

To check every file and to recompute the values from the inputs, install homog-climate {homog} and run
`homog verify --reproduce` on the folder above this one.
"""
_PRODUCTS = "products/\n    Normals, series, trends or indices, each beside its raw figure and with a 90% interval.\n"
_GHCNM = "ghcnm/\n    Monthly temperature in the fixed-width layout of GHCN-M version 4.\n"


def describe(config: Config, chain: Sequence[Run], version: int, previous: str | None) -> Record:
    """The record of a release of the last of these runs."""
    steps = tuple(map(_step, chain))
    about = map_text(config.publication.model_dump(mode="json"), without_credentials)
    return Record(
        name=config.name,
        version=version,
        published=utc_now(),
        previous=previous,
        publication=Publication.model_validate(about),
        result=f"{safe_file_names([config.name])[0]}.nc",
        runs=steps,
        input_paths=_input_paths(steps),
    )


def write_netcdf(record: Record, run: Run, data: Path) -> Path:
    """The run's result with the release's attributes, checked against CF.

    It is written anew: a file whose attributes were only replaced would still hold the old ones' bytes.
    """
    if not run.result_path.is_file() or sha256_of(run.result_path) != run.result_sha256:
        raise HomogError(f"{run.result_path} is missing or has changed since run {run.id} wrote it. Make a new run.")
    step = record.runs[-1]
    with open_result(run.result_path, lazy=True) as result:
        attrs = metadata.acdd(record) | {"config": json.dumps(step.config), "inputs": json.dumps(step.inputs)}
        if "warnings" in result.attrs:
            messages = json.loads(result.attrs["warnings"])
            attrs["warnings"] = json.dumps([public_message(message, run.inputs) for message in messages])
        path = write_result(result.assign_attrs(attrs), data / record.result)
    if findings := cf_findings(path):
        raise HomogError("\n  ".join([f"Run {run.id} does not pass {CONVENTION}, so it was not published:", *findings]))
    return path


def write_tables(result: xr.Dataset, data: Path) -> None:
    tables, variables = data / "tables", variables_of(result)
    tables.mkdir()
    views = {"": result} | ({"_monthly": monthly_view(result)} if result.attrs["frequency"] == "daily" else {})
    for variable, stem in zip(
        variables, safe_file_names(variables, reserved=["breaks", "checks", "stations"]), strict=True
    ):
        for ending, view in views.items():
            write_values(
                view,
                tables / f"{stem}{ending}.csv",
                [variable],
                flags=provenance_of(result)["method"].get("fill_gaps", False),
            )
            write_values(view, tables / f"{stem}{ending}_raw.csv", [variable], raw=True)
    write_breaks(result, tables / "breaks.csv", variables)
    write_checks(check_table(result), tables / "checks.csv")
    write_stations(result, tables / "stations.csv", variables)
    if set(variables) & set(TEMPERATURES) and result.attrs["frequency"] != "annual":
        write_layout(result, data / "ghcnm", "ghcnm", variables)


def copy_inputs(record: Record, workspace: Workspace, data: Path) -> None:
    for sha256, name in record.input_paths.items():
        if not workspace.store.holds(sha256):
            raise HomogError(
                f"{workspace.input_path(sha256)}, the workspace's copy of {PurePosixPath(name).name}, is missing or"
                " damaged, so the release could not be reproduced. Make a new run."
            )
        (data / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(workspace.input_path(sha256), data / name)


def write_documents(record: Record, result: xr.Dataset, data: Path) -> None:
    last = record.runs[-1]
    readme = _README.format(
        title=record.publication.title,
        version=record.version,
        summary=summary_text(result),
        citation=metadata.citation(record),
        result=record.result,
        ghcnm=_GHCNM if (data / "ghcnm").exists() else "",
        products=_PRODUCTS if (data / "products").exists() else "",
        homog=last.versions["homog"],
    )
    documents: dict[str, Any] = {
        "README.txt": readme,
        "CITATION.txt": metadata.citation_file(record),
        "LICENSE.txt": metadata.licence_file(record),
        "config.json": last.config,
        "decisions.json": [decision.model_dump(exclude_none=True) for decision in last.decisions],
        "release.json": record.model_dump(mode="json"),
        "datacite.json": metadata.datacite(record, result.attrs),
        "prov.json": metadata.prov(record, sha256_of(data / record.result)),
    }
    for name, content in documents.items():
        text = content if isinstance(content, str) else json.dumps(content, indent=1, ensure_ascii=False) + "\n"
        (data / name).write_bytes(text.encode())


def _step(run: Run) -> Step:
    with open_result(run.result_path, lazy=True) as result:
        versions = provenance_of(result)["versions"]
    fields = run.model_dump(mode="json")
    decisions = map_text(fields["decisions"], without_credentials)
    public = {
        "config": public_config(run.config),
        "inputs": public_inputs(run.inputs, run.config["source"], run.config.get("surroundings") or {}),
        "decisions": decisions,
    }
    return Step.model_validate(fields | public | {"versions": versions})


def _input_paths(steps: Sequence[Step]) -> dict[str, str]:
    """Each file once, under its own name, in the folder of the first run that read it."""
    paths: dict[str, str] = {}
    taken: set[str] = set()
    for step in steps:
        for file in step.inputs:
            name = "/".join(safe_file_names([part])[0] for part in PurePosixPath(file["name"]).parts)
            path = f"inputs/{step.id}/{name}"
            if path.casefold() in taken:
                path = f"inputs/{step.id}/{file['sha256']}"
            taken.add(paths.setdefault(file["sha256"], path).casefold())
    return paths
