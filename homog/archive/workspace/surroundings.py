"""A run's surroundings and grid: from their source into the workspace, and from kept files back to records."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypedDict

import xarray as xr

from homog.archive.grid import extract_grid, grid_records
from homog.archive.workspace.folder import Workspace
from homog.archive.workspace.inputs import check_kept, pull_source, read_files, read_inputs, reading_options
from homog.config import Config
from homog.errors import HomogError
from homog.schema import variables_of
from homog.sources.pull.settings import Download, Surroundings
from homog.sources.pull.store import Input, Role
from homog.surroundings.choice import distances_km, nearest_entries
from homog.surroundings.reading import read_surroundings

_ROLES: dict[Role, Role] = {"data": "surroundings", "stations": "surroundings-stations"}
_FOLDER = "surroundings/"


class Outside(TypedDict):
    """Keyword arguments of `homogenize` and `update`."""

    surroundings: xr.Dataset | None
    reference_grid: xr.Dataset | None


def pull_outside(config: Config, workspace: Workspace, inputs: Sequence[Input]) -> list[Input]:
    """The further inputs that the config asks for. The network's own `inputs` say where it lies."""
    if not config.surroundings and not config.reference_grid:
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the run reads them again
        network = read_inputs(config, inputs, workspace.input_path, "auto")
    files = _pull_surroundings(config.surroundings, config.download, workspace, network) if config.surroundings else []
    if grid := config.reference_grid:
        sha256, size = workspace.store.add([extract_grid(Path(grid), network)])
        files.append(
            Input(name=f"{Path(grid).name}.extract.json", role="grid", address=grid, sha256=sha256, bytes=size)
        )
    return files


def _pull_surroundings(
    around: Surroundings, download: Download, workspace: Workspace, network: xr.Dataset
) -> list[Input]:
    near = partial(nearest_entries, network, reach_km=around.distance_km)
    try:
        source = around.source(variables_of(network))
        files = pull_source(source, download, workspace, "surroundings-downloads.json", near=near)
    except HomogError as error:
        raise type(error)(f"[surroundings]: {error}") from None
    return [file | {"name": _FOLDER + file["name"], "role": _ROLES[file["role"]]} for file in files]


def read_outside(
    config: Config, inputs: Sequence[Input], locate: Callable[[str], Path], network: xr.Dataset
) -> Outside:
    """What a run saw beside its network, from the kept files."""
    around, grid = config.surroundings, None
    for file in (file for file in inputs if file["role"] == "grid"):
        check_kept(file, kept := locate(file["sha256"]))
        grid = grid_records(kept.read_bytes(), network)
    return Outside(
        surroundings=_read_surroundings(around, inputs, locate, network) if around else None, reference_grid=grid
    )


def _read_surroundings(
    around: Surroundings, inputs: Sequence[Input], locate: Callable[[str], Path], network: xr.Dataset
) -> xr.Dataset:
    files = [
        file | {"name": file["name"].removeprefix(_FOLDER), "role": plain}
        for plain, role in _ROLES.items()
        for file in inputs
        if file["role"] == role
    ]
    source = around.source(variables_of(network))
    options = reading_options(source, "surroundings")
    del options["variable"]
    if around.provider != "files":
        network = network.assign_attrs(variables=" ".join(source.variables))
    records = read_files(source, files, locate, partial(read_surroundings, network=network, **options))
    km = distances_km(network, records["lat"].values, records["lon"].values).min(axis=0)
    # A station without a position stays, so that it is reported and not lost in silence.
    kept = (km <= around.distance_km) | records["lat"].isnull().values | records["lon"].isnull().values
    if not kept.any():
        raise HomogError(
            f"[surroundings]: none of the {len(km):,} stations lies within distance_km = {around.distance_km:g}"
            f" of the network. The nearest is {km.min():,.0f} km away."
        )
    return records.isel(station=kept).assign_attrs(inputs="[]")  # the network's list has them all
