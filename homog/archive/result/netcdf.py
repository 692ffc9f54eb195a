"""The result file: compressed CF NetCDF, written whole or not at all, and read back bit for bit."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from homog._version import __version__
from homog.archive.files import atomic_path
from homog.archive.result.attributes import Attributes, global_attributes, variable_attributes
from homog.archive.result.blocks import station_blocks
from homog.archive.result.provenance import FORMAT_VERSION, JSON_PARTS, stamped
from homog.errors import HomogError
from homog.netcdf_names import garbled_by_netcdf, netcdf_file
from homog.schema import TIME_UNITS, labelled, variables_of

# In the file these attributes carry a prefix, which keeps them apart from the conventions' and from netCDF4's own.
PREFIX = "homog_"
_OWN_ATTRIBUTES = ("format_version", "variables", "frequency", "coordinates", "overlaps", "fitted_axes", *JSON_PARTS)
_STATION_COORDINATES = "lat lon elevation station_id station_name"
TIME = {
    "units": "days since 1970-01-01 00:00:00",
    "calendar": "proleptic_gregorian",
    "units_metadata": "leap_seconds: none",
}
_EPOCH, _DAY = np.datetime64("1970-01-01", "s"), np.timedelta64(86400, "s")
_CHUNK_BYTES = 2**18


def write_result(
    result: xr.Dataset,
    path: str | Path,
    *,
    config: Mapping[str, Any] | None = None,
    inputs: Sequence[Mapping[str, Any]] | None = None,
    run: Mapping[str, Any] | None = None,
) -> Path:
    """Write a result as CF NetCDF, with its provenance. An earlier file of that name stays until this one is whole.

    `config` is the resolved config, `inputs` replaces the list of files that `read` recorded, and `run` identifies the
    run (`flow_run_id`, `run_id`, `parent`). Lazy variables are computed a block of stations at a time.
    """
    if "variables" not in result.attrs or any(f"{name}_adjustment" not in result for name in variables_of(result)):
        raise HomogError(f"{path}: this Dataset is not a result of homog.homogenize, so it was not written.")
    result = stamped(result.drop_vars("station", errors="ignore"), config, inputs, run)
    attributes = variable_attributes(result)
    series = result.reset_coords()[[name for name in attributes if _is_series(result[name].variable)]]
    with atomic_path(path) as partial:
        with explaining_failure(partial):
            file = netcdf_file(partial, "w")
        try:
            with explaining_failure(partial):
                _define(file, result, attributes)
            for stations, block in station_blocks(series):
                with explaining_failure(partial):
                    for name, values in block.data_vars.items():
                        place = tuple(stations if dim == "station" else slice(None) for dim in values.dims)
                        file[str(name)][place] = encoded(values.values)
        finally:
            with explaining_failure(partial):
                file.close()
    return Path(path)


def open_result(path: str | Path, *, lazy: bool = False) -> xr.Dataset:
    """Read a result file. With `lazy`, the series stay on disk until they are used, and the file stays open."""
    path = Path(path)
    if not path.is_file():
        raise HomogError(f"{path}: {'this is a folder, not a result file' if path.is_dir() else 'no such file'}.")
    with _explaining_damage(path):
        source = xr.backends.NetCDF4DataStore(netcdf_file(path)) if garbled_by_netcdf(path) else path
        stored = xr.open_dataset(source, engine="netcdf4" if source is path else "store", decode_cf=False, cache=False)
        try:
            _check_version(stored.attrs, path)
            result = _migrated(_decoded(stored, path))
            if not lazy:
                result.load()
        except BaseException:
            stored.close()
            raise
    if lazy:
        result.set_close(stored.close)
    else:
        stored.close()
    return result


def _is_series(variable: xr.Variable) -> bool:
    return "station" in variable.dims and variable.ndim > 1 and variable.dtype.kind in "fiu"


def _define(file: netCDF4.Dataset, result: xr.Dataset, attributes: Mapping[str, Attributes]) -> None:
    """Lay out the file, and write all but the series."""
    file.setncatts(_file_attributes(result))
    for dimension, size in result.sizes.items():
        file.createDimension(str(dimension), size)
    for name, attrs in attributes.items():
        variable = result[name].variable
        stored = _create(file, name, variable)
        if variable.dtype.kind == "M":
            attrs = {**attrs, **TIME}
        if variable.dtype.kind == "b":
            attrs = {**attrs, "dtype": "bool"}
        if "station" in variable.dims and name not in result.coords:
            attrs = {**attrs, "coordinates": _STATION_COORDINATES}
        stored.setncatts(attrs)
        if variable.size and not _is_series(variable):
            stored[...] = encoded(variable.values)
    file.createDimension("bounds", 2)
    for name, step in {"time": TIME_UNITS[result.attrs["frequency"]], "month": "M"}.items():
        if name in result.dims:
            starts = result[name].values.astype(f"datetime64[{step}]")
            file[name].bounds = f"{name}_bounds"
            bounds = file.createVariable(f"{name}_bounds", "f8", (name, "bounds"), compression="zlib")
            bounds[:] = encoded(np.stack([starts, starts + 1], axis=1))


def _file_attributes(result: xr.Dataset) -> Attributes:
    described = global_attributes(result)
    # What describes the extent is computed anew, since the caller may have taken a part of a result.
    given = {key: value for key, value in result.attrs.items() if not key.startswith(("geospatial_", "time_coverage_"))}
    given["coordinates"] = " ".join(str(name) for name in result.coords if name not in result.dims)
    return described | {PREFIX * (key in _OWN_ATTRIBUTES) + key: value for key, value in given.items()}


def _create(file: netCDF4.Dataset, name: str, variable: xr.Variable) -> netCDF4.Variable:
    dimensions = tuple(map(str, variable.dims))
    if variable.dtype.kind in "OUT":
        return file.createVariable(name, str, dimensions)
    dtype = encoded(np.empty(0, variable.dtype)).dtype
    options: dict[str, Any] = {"fill_value": np.nan if dtype.kind == "f" and name not in variable.dims else False}
    if variable.size > 1000:
        options |= {"compression": "zlib", "complevel": 1, "shuffle": True}
    if variable.size > 1000 and _is_series(variable):
        # A chunk holds whole series, as they are written and mostly read.
        stations = min(variable.sizes["station"], max(1, _CHUNK_BYTES // (variable.shape[-1] * dtype.itemsize)))
        chunk = [stations if dim == "station" else 1 for dim in variable.dims[:-1]]
        options |= {"chunksizes": (*chunk, variable.shape[-1]), "chunk_cache": 8 * _CHUNK_BYTES}
    stored = file.createVariable(name, dtype, dimensions, **options)
    stored.set_auto_maskandscale(False)
    return stored


def encoded(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "M":
        return (values.astype("datetime64[s]") - _EPOCH) / _DAY
    if values.dtype.kind == "b":
        return values.astype(np.int8)
    return values.astype(object) if values.dtype.kind in "UT" else values


def _decoded(stored: xr.Dataset, path: Path) -> xr.Dataset:
    variables = {}
    for name, variable in stored.drop_dims("bounds").variables.items():
        attrs = {key: v for key, v in variable.attrs.items() if key not in ("_FillValue", "coordinates", "bounds")}
        if "declared_units" in attrs:
            attrs["units"] = attrs.pop("declared_units")
        if attrs.get("units") == TIME["units"]:
            seconds = np.round(variable.values * 86400).astype("timedelta64[s]")
            variable = xr.Variable(variable.dims, _EPOCH + seconds)
            attrs = {key: value for key, value in attrs.items() if key not in TIME}
        elif variable.dtype.kind in "OUT":
            variable = xr.Variable(variable.dims, variable.values.astype(object))
        elif attrs.pop("dtype", None) == "bool":
            variable = variable.astype(bool)
        elif _is_series(variable):
            variable = xr.Variable(variable.dims, indexing.LazilyIndexedArray(_OnDisk(variable, path)))
        else:
            variable = variable.compute()
        variable.attrs, variable.encoding = attrs, {}
        variables[name] = variable
    own = {PREFIX + key: key for key in _OWN_ATTRIBUTES}
    attrs = {own.get(key, key): value for key, value in stored.attrs.items()}
    coordinates = attrs.pop("coordinates").split()
    return xr.Dataset(variables, attrs=attrs).set_coords(coordinates).pipe(labelled)


def _migrated(result: xr.Dataset) -> xr.Dataset:
    """Format 1 knew no provisional breaks, and did not record the change in the annual cycle.

    Formats 1 and 2 have no Fit. `homog.sequence.upgrade` makes one when it is first needed.
    """
    if result.attrs["format_version"] > 1:
        return result
    count = result.sizes["breakpoint"]
    columns = {f"break_cycle_size{end}": np.full(count, np.nan) for end in ("", "_lower", "_upper")}
    columns |= {f"break_{name}": np.zeros(count, np.int8) for name in ("provisional", "in_days")}
    return result.assign({name: ("breakpoint", values) for name, values in columns.items()})


class _OnDisk(BackendArray):
    """A series that names its file if it proves damaged, however late it is read."""

    def __init__(self, variable: xr.Variable, path: Path) -> None:
        self.variable, self.path, self.shape, self.dtype = variable, path, variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        with _explaining_damage(self.path):
            support = indexing.IndexingSupport.OUTER
            return indexing.explicit_indexing_adapter(key, self.shape, support, lambda part: self.variable[part].values)


def _check_version(attrs: Mapping[Any, Any], path: Path) -> None:
    version = attrs.get(f"{PREFIX}format_version")
    if not isinstance(version, int | np.integer):
        raise HomogError(f"{path}: this NetCDF file is not a result of homog. `homog adjust` makes one from records.")
    if version > FORMAT_VERSION:
        raise HomogError(
            f"{path}: this result has format version {version}, and homog {__version__} reads up to version"
            f" {FORMAT_VERSION}. Upgrade homog to open it."
        )


@contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    """The NetCDF library says only "HDF error", or even "Permission denied", when a disk is full."""
    try:
        yield
    except (RuntimeError, OSError) as error:
        full = shutil.disk_usage(path.parent).free < 2**20
        cause = "No space left on device" if full else f"{error}; the disk may be full, or a quota reached"
        raise OSError(cause) from error


@contextmanager
def _explaining_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise HomogError(f"{path}: cannot be read: {error.strerror}.") from error
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise HomogError(f"{path}: cannot be read: it is damaged or is not a NetCDF file ({cause}).") from error
