"""`homog.stats` on xarray objects, along the dimension `dim`. Results are lazy where the input holds dask arrays.

Each function takes the options of its namesake in `homog.stats`. A Dataset is treated as a DataArray with one more
dimension, `variable`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from homog import stats
from homog.errors import HomogError, suggestion
from homog.stats.estimate import Estimator, Order

__all__ = ["break_table", "detect", "diff_yule_walker", "find_shifts", "fit_ar", "fit_mdl", "prewhiten"]

Labelled = xr.DataArray | xr.Dataset
_ALONG_TIME = ("starts", "fitted", "size", "size_error", "prewhitened", "weights")
_ALONG_LAG = ("phi", "standard_error")


def diff_yule_walker(x: Labelled, order: Order = 1, *, dim: str = "time", **options: Any) -> xr.Dataset:
    """`phi` and `standard_error` along `lag`; `sigma2`, `order` and `status`."""
    return _apply(lambda values, **given: _noise(stats.diff_yule_walker(values, order, **given)), x, dim, options)


def fit_ar(
    x: Labelled, order: Order = 1, estimator: Estimator = "robust", *, dim: str = "time", **options: Any
) -> xr.Dataset:
    """As `diff_yule_walker`, by any estimator. `starts` may be a DataArray."""
    return _apply(lambda values, **given: _noise(stats.fit_ar(values, order, estimator, **given)), x, dim, options)


def prewhiten(x: Labelled, phi: xr.DataArray | float | list[float], *, dim: str = "time") -> Labelled:
    """`phi` is a DataArray, along `lag` unless the order is 1, or one model for all series."""
    if not isinstance(phi, xr.DataArray):
        if np.ndim(phi) > 1:
            raise HomogError("Give phi as a DataArray when the series have different models.")
        phi = xr.DataArray(np.atleast_1d(phi), dims="lag")
    elif "lag" not in phi.dims:
        phi = phi.drop_vars("lag", errors="ignore").expand_dims("lag")
    fields = _apply(lambda values, phi: {"prewhitened": stats.prewhiten(values, phi)}, x, dim, {"phi": phi})
    white = fields["prewhitened"]
    if isinstance(x, xr.Dataset):
        return white.to_dataset("variable")
    return white.transpose(..., *x.dims).rename(x.name)


def detect(x: Labelled, *, dim: str = "time", **options: Any) -> xr.Dataset:
    """`starts`, `fitted` and `size` (NaN but at a break) along time; `count`, `penalty` and `status`.

    This does not prewhiten. `penalty`, `sigma` and `weights` may be DataArrays.
    """
    return _apply(lambda values, **given: _breaks(stats.detect(values, **given)), x, dim, options)


def find_shifts(x: Labelled, order: Order = 1, *, dim: str = "time", **options: Any) -> xr.Dataset:
    """Estimate, prewhiten and detect: the variables of `detect` and of `fit_ar`, and `size_error`."""
    return _apply(lambda values, **given: _shifts(stats.find_shifts(values, order, **given)), x, dim, options)


def fit_mdl(x: Labelled, order: Order = 1, *, dim: str = "time", **options: Any) -> xr.Dataset:
    """The variables of `find_shifts`, by minimum description length."""
    return _apply(lambda values, **given: _shifts(stats.fit_mdl(values, order, **given)), x, dim, options)


def break_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each break of a detector's result: its coordinates and its size. This computes a lazy result."""
    sizes = result[[name for name in ("size", "size_error") if name in result]].compute()
    size = sizes["size"]
    at = {
        dim: xr.DataArray(i, dims="break") for dim, i in zip(size.dims, np.nonzero(size.notnull().values), strict=True)
    }
    rows = sizes.assign_coords({dim: sizes[dim] for dim in size.dims}).isel(at).reset_coords()
    return rows.to_dataframe().reset_index(drop=True)[[*dict.fromkeys([*size.dims, *sizes.coords]), *sizes.data_vars]]


def _noise(fit: stats.ARFit) -> dict[str, np.ndarray]:
    return {name: getattr(fit, name) for name in ("phi", "standard_error", "sigma2", "order", "status")}


def _at_breaks(found: stats.Breaks, values: np.ndarray) -> np.ndarray:
    spread = np.full(found.starts.shape, np.nan)
    spread[found.starts] = values
    return spread


def _breaks(found: stats.Breaks) -> dict[str, np.ndarray]:
    fields = {name: getattr(found, name) for name in ("starts", "fitted", "count", "penalty", "status")}
    return {"size": _at_breaks(found, found.sizes), **fields}


def _shifts(found: stats.Shifts) -> dict[str, np.ndarray]:
    return {**_noise(found.noise), **_breaks(found), "size_error": _at_breaks(found, found.size_errors)}


def _series(x: Labelled, dim: str) -> xr.DataArray:
    if not isinstance(x, xr.DataArray | xr.Dataset):
        raise HomogError(f"Expected a DataArray or a Dataset, but got {type(x).__name__}. homog.stats takes arrays.")
    if dim not in x.dims:
        names = [str(name) for name in x.dims]
        raise HomogError(f"There is no dimension {dim!r} among {names}: set dim.{suggestion(dim, names)}")
    if "lag" in x.dims:
        raise HomogError("The dimension 'lag' is needed for the AR coefficients: rename yours.")
    if dim in x.indexes and len(index := x.indexes[dim]) > 2 and _has_distances(index):
        steps = np.asarray(index[1:] - index[:-1])
        uneven = (steps <= steps[0] * 0) | (steps > 1.5 * steps.min())  # months and years vary by less
        if uneven.any():
            k = uneven.argmax() if steps.min() > steps[0] * 0 else steps.argmin()
            raise HomogError(
                f"{dim!r} must rise in even steps, but {index[k + 1]} follows {index[k]}."
                " Sort it, and reindex so that gaps hold NaN."
            )
    if isinstance(x, xr.Dataset):
        return x[[name for name in x.data_vars if dim in x[name].dims]].to_dataarray("variable")
    return x


def _has_distances(index: pd.Index) -> bool:
    return isinstance(index, xr.CFTimeIndex) or index.dtype.kind in "ifmM"


def _apply(fields_of: Callable[..., dict[str, np.ndarray]], x: Labelled, dim: str, options: dict) -> xr.Dataset:
    """Map a function of arrays over the series. Options that are DataArrays are aligned and split up with them."""
    labelled = {name: value for name, value in options.items() if isinstance(value, xr.DataArray)}
    plain = {name: value for name, value in options.items() if name not in labelled}
    if unlabelled := [name for name, value in plain.items() if np.ndim(value) > 0]:
        raise HomogError(f"{unlabelled[0]} must be one value or a DataArray, so that it can be matched to the series.")

    def core(name: str) -> list[str]:
        return [dim] if name in _ALONG_TIME else ["lag"] if name in _ALONG_LAG else []

    series = _series(x, dim)
    inputs, cores = [series], [[dim], *map(core, labelled)]
    for name, value in labelled.items():
        if extra := set(value.dims) - (set(series.dims) - {dim}) - set(core(name)):
            raise HomogError(f"{name} cannot vary along {extra.pop()!r}.")
        inputs.append(value.expand_dims({d: series.sizes[d] for d in core(name) if d not in value.dims}))
    inputs = [a.chunk(dict.fromkeys(dims, -1)) if a.chunks else a for a, dims in zip(inputs, cores, strict=True)]

    def run(values: np.ndarray, *others: np.ndarray) -> dict[str, np.ndarray]:
        return fields_of(values, **plain, **dict(zip(labelled, others, strict=True)))

    def run_in_order(*arrays: np.ndarray) -> Any:
        values = tuple(np.asarray(field) for field in run(*arrays).values())
        return values if len(values) > 1 else values[0]

    # A run on no series checks the options now rather than at compute time, and tells the shapes and types.
    empty = run(*(np.empty((0, *(a.sizes[d] for d in dims)), a.dtype) for a, dims in zip(inputs, cores, strict=True)))
    lags = {"lag": empty["phi"].shape[-1]} if "phi" in empty else {}
    outputs = xr.apply_ufunc(
        run_in_order,
        *inputs,
        input_core_dims=cores,
        output_core_dims=[core(name) for name in empty],
        dask="parallelized",
        output_dtypes=[field.dtype for field in empty.values()],
        dask_gufunc_kwargs={"output_sizes": lags},
        keep_attrs=False,
    )
    result = xr.Dataset(dict(zip(empty, outputs if len(empty) > 1 else [outputs], strict=True)))
    for name, coordinate in result.coords.items():
        if name in series.coords:
            coordinate.attrs = dict(series[name].attrs)
    if "status" in result:
        meanings = " ".join(status.name.lower() for status in stats.Status)
        result["status"].attrs = {"flag_values": np.array(list(stats.Status), np.int8), "flag_meanings": meanings}
    return result.assign_coords(lag=np.arange(1, lags["lag"] + 1)) if lags else result
