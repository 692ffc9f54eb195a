"""A run's inputs: from the source into the workspace, and from kept files back to records."""

from __future__ import annotations

import json
import shutil
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, get_type_hints

import xarray as xr
from pydantic import TypeAdapter, ValidationError

from homog.archive.files import temporary_folder
from homog.archive.workspace.folder import Workspace
from homog.config import Config
from homog.errors import HomogError, suggestion
from homog.sources.parts import Laziness
from homog.sources.pull.fetch import open_mirror, pull
from homog.sources.pull.providers import Near
from homog.sources.pull.selection import select_stations
from homog.sources.pull.settings import Download, Files, Simulated, Source, StationSource
from homog.sources.pull.store import Input, Role, Store, sha256_of

_SAVE_EVERY_SECONDS = 10


def check_source(config: Config, workspace: Workspace) -> None:
    """Raise now what would be raised before the first byte is fetched or read."""
    if not isinstance(config.source, Simulated):
        with open_mirror(config.source, config.download, workspace.store, {}):
            reading_options(config.source)
    if config.reference_grid and not Path(config.reference_grid).is_file():
        raise HomogError(f"reference_grid: there is no file {config.reference_grid}.")
    if config.surroundings:
        with open_mirror(source := config.surroundings.source(), config.download, workspace.store, {}):
            reading_options(source, "surroundings")


def pull_inputs(config: Config, workspace: Workspace, progress: Callable[[float], None]) -> list[Input]:
    """Bring the source's present files into the workspace, whose lock the caller holds."""
    if isinstance(config.source, Simulated):
        return _simulate(config.source, workspace.store)
    return pull_source(config.source, config.download, workspace, "downloads.json", progress)


def pull_source(
    source: StationSource,
    download: Download,
    workspace: Workspace,
    memory: str,
    progress: Callable[[float], None] = lambda done: None,
    near: Near | None = None,
) -> list[Input]:
    """`memory` names the workspace's file of what the server said before."""
    known = workspace.read_json(memory, {})
    saved = time.monotonic()

    def save_now_and_then(done: float) -> None:
        # A long pull that is killed need not start over.
        nonlocal saved
        progress(done)
        if known and time.monotonic() - saved > _SAVE_EVERY_SECONDS:
            workspace.write_json(memory, dict(known))
            saved = time.monotonic()

    try:
        return pull(source, download, workspace.store, known, save_now_and_then, near)
    finally:
        if known:
            workspace.write_json(memory, known)


def read_inputs(
    config: Config, inputs: Sequence[Input], locate: Callable[[str], Path], lazy: Laziness = False
) -> xr.Dataset:
    """The records that a run saw, without the network. `locate` gives the file that has a SHA-256."""
    from homog.sources import read

    own = [file for file in inputs if file["role"] in ("data", "stations", "history")]
    records = read_files(config.source, own, locate, partial(read, lazy=lazy, **reading_options(config.source)))
    if not isinstance(config.source, Simulated):
        records = select_stations(config.source, records)
    return records.assign_attrs(inputs=json.dumps(list(inputs)))


def read_files(
    source: Source, inputs: Sequence[Input], locate: Callable[[str], Path], read: Callable[..., xr.Dataset]
) -> xr.Dataset:
    """Lay one source's kept files out under their names, and `read` them."""
    with temporary_folder() as scratch:
        # The readers look for station lists beside the data and one folder up, where there must be none but these.
        folder = Path(scratch).resolve()
        files: dict[Role, list[Path]] = {"data": [], "stations": [], "history": []}
        for file in inputs:
            files[file["role"]].append(_lay_out(file, locate(file["sha256"]), folder / file["role"]))

        def at_the_source(message: object) -> str:
            text = str(message)
            for file in sorted(inputs, key=lambda file: -len(file["name"])):
                text = text.replace(str(folder / file["role"] / file["name"]), file["address"])
            return text.replace(str(folder / "data"), "source.paths")

        data = files["data"]
        if isinstance(source, Files) and {f.name for f in data} - {Path(p).name for p in source.paths}:
            data = [folder / "data"]  # what was not named one by one may have notes among it
        lists = {"stations": files["stations"] or None, "history": files["history"] or None}
        try:
            with warnings.catch_warnings(record=True) as heard:
                records = read(data, **lists)
        except HomogError as error:
            raise HomogError(at_the_source(error)) from None
        for warning in heard:
            warnings.warn(at_the_source(warning.message), warning.category, stacklevel=1)
    return records


def reading_options(source: Source, table: str = "source") -> dict[str, Any]:
    """The arguments of `read` that the config sets."""
    from homog.sources import read

    if isinstance(source, Simulated):
        return {"variable": source.variable}
    options = source.options if isinstance(source, Files) else {}
    own_keys = {"paths": "paths", "variable": "variables", "stations": "stations", "history": "history"}
    types = get_type_hints(read)
    known = [name for name in types if name not in (*own_keys, "lazy", "return")]
    for name, value in options.items():
        if name in own_keys:
            raise HomogError(f"{table}.options.{name} belongs in [{table}], as {own_keys[name]}.")
        if name not in known:
            hint = suggestion(name, known) or f" The keys here are {', '.join(known)}."
            raise HomogError(f"unknown key {table}.options.{name}.{hint}")
        try:
            TypeAdapter(types[name]).validate_python(value, strict=True)
        except ValidationError as error:
            raise HomogError(f"{table}.options.{name}: {error.errors()[0]['msg']}, but is {value!r}.") from None
    return {"variable": list(source.variables) or None, **options}


def check_kept(file: Input, kept: Path) -> None:
    if not kept.is_file() or sha256_of(kept) != file["sha256"]:
        raise HomogError(f"{kept}, the kept copy of {file['address']}, is missing or damaged.")


def _lay_out(file: Input, kept: Path, folder: Path) -> Path:
    """Give a kept file its name again, since the readers go by names too."""
    check_kept(file, kept)
    path = (folder / file["name"]).resolve()
    if not path.is_relative_to(folder) or path.exists():
        raise HomogError(f"The input's name {file['name']!r} is given twice, or leads out of its folder.")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.hardlink_to(kept)
    except OSError:
        shutil.copyfile(kept, path)
    return path


def _simulate(source: Simulated, store: Store) -> list[Input]:
    """Simulated records are kept as files too, so that a later simulator cannot change what a run was made of."""
    import pandas as pd

    from homog.simulate import Scenario, simulate_network

    scenario = Scenario(stations=source.stations, years=source.years, variable=source.variable)
    records = simulate_network(scenario, seed=source.seed).records.swap_dims(station="station_id")
    series = records[source.variable].to_series().dropna()
    months = pd.DatetimeIndex(series.index.get_level_values("time"))
    ids = series.index.get_level_values("station_id")
    values = pd.DataFrame({"station": ids, "year": months.year, "month": months.month, "value": series.to_numpy()})
    places = {name: records[name].values for name in ("lat", "lon", "elevation")}
    stations = pd.DataFrame({"station": records["station_id"].values, **places})

    def keep(name: str, role: Role, table: pd.DataFrame, digits: int) -> Input:
        text = table.to_csv(index=False, float_format=f"%.{digits}f", lineterminator="\n")
        sha256, size = store.add([text.encode()])
        return Input(name=name, role=role, address=f"simulated:{name}", sha256=sha256, bytes=size)

    return [keep("stations.csv", "stations", stations, 4), keep("values.csv", "data", values, 2)]
