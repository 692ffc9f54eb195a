"""The last stage: apply the Fit to the months and the days, keep the bounds, fill the gaps, and give the trends.

Nothing that is done here flows back into the Fit.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog.annual import in_years, is_annual
from homog.blocks import is_chunked, loaded, map_blocks
from homog.blocks.stations import in_chunks, lasting
from homog.days import daily_result
from homog.days.distribution import with_shapes, with_shapes_of
from homog.days.refining import with_filled_days, with_finished_days, with_notes_on_the_days, with_wet_days
from homog.network.expected import with_filled_months
from homog.network.trends import with_trends
from homog.quality import with_checks
from homog.schema import (
    GRID,
    SURROUNDING,
    UNUSABLE,
    Flag,
    is_multiplicative,
    labelled,
    monthly_view,
    variables_of,
)
from homog.sequence.bounds import within_bounds
from homog.sequence.network import Network, Progress, Targets, no_progress
from homog.sequence.revisions import with_revisions
from homog.sequence.splice import reordered, spliced
from homog.sequence.stamp import stamped
from homog.surroundings import set_apart, with_surroundings


def adjust(network: Network, fitted: xr.Dataset, progress: Progress = no_progress) -> xr.Dataset:
    """The result, with its stations sorted by id."""
    progress("Adjustment", 0.85)
    applied = set_apart(_with_values(fitted))
    applied = _with_days(network, applied)
    applied = within_bounds(applied)
    applied = with_checks(applied, network.records)
    result = _beside_the_previous(network, applied)
    for targets in network.targets:
        result = _completed(network, result, targets)
    result = with_notes_on_the_days(result, network.method, network.previous, network.refits)
    result = _sorted_by_id(result)
    result = with_trends(result, variables_of(network.records))
    result = stamped(result, network)
    return labelled(_as_it_was_given(result, network))


def _with_values(fitted: xr.Dataset) -> xr.Dataset:
    for name in variables_of(fitted):
        series = {end: fitted[name + end].data for end in ("_raw", "_flag", "_adjustment")}
        if f"{name}_ensemble" in fitted:
            series["_ensemble"] = np.moveaxis(fitted[f"{name}_ensemble"].data, 0, 1)
        applied = map_blocks(partial(_apply, is_multiplicative(fitted, name)), series)
        fitted = fitted.assign(
            {name: (GRID, applied[""], fitted[name].attrs), f"{name}_flag": (GRID, applied["_flag"])}
        )
        if "_ensemble" in applied:
            fitted[f"{name}_ensemble"] = ("member", *GRID), np.moveaxis(applied["_ensemble"], 1, 0), fitted[name].attrs
    return fitted


def _apply(multiplicative: bool, series: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    apply = np.multiply if multiplicative else np.add
    usable = np.where(series["_flag"] & int(UNUSABLE) != 0, np.float32(np.nan), series["_raw"])
    flag = series["_flag"] & ~(np.isnan(usable) * np.int16(Flag.PROVISIONAL))
    applied = {"": apply(usable, series["_adjustment"]), "_flag": flag}
    if "_ensemble" in series:
        applied["_ensemble"] = apply(usable[:, None], series["_ensemble"])
    return applied


def _with_days(network: Network, monthly: xr.Dataset) -> xr.Dataset:
    if network.records.attrs["frequency"] != "daily":
        return monthly
    result = daily_result(network.records, monthly)
    if network.updated is not None:
        result = with_shapes_of(network.updated, result)
    elif network.method.daily_adjustment == "distribution":
        result = with_shapes(result, network.decisions, network.rows, network.previous)
    return with_finished_days(result)


def _beside_the_previous(network: Network, applied: xr.Dataset) -> xr.Dataset:
    if network.previous is None:
        return applied
    if not network.refits:
        history = {key: one.variable for key, one in network.records.data_vars.items() if "change" in one.dims}
        previous = network.previous.drop_dims("change", errors="ignore").assign(history)
        return with_revisions(previous, applied.drop_dims("change", errors="ignore"))
    result = network.previous
    for names, rows in network.targets:
        result = spliced(result, applied.isel(station=np.searchsorted(network.rows, rows)), names)
    return result


def _completed(network: Network, result: xr.Dataset, targets: Targets) -> xr.Dataset:
    """With what needs the neighbours' finished values. An update fills only days, where the result has them filled."""
    names, rows = targets
    daily, method = result.attrs["frequency"] == "daily", network.method
    if daily and network.refits and "prcp" in names:
        result = with_wet_days(result, rows)
    if method.fill_gaps and network.refits:
        for name in names:
            result = _with_filled_months(result, name, rows)
    if daily and (method.fill_gaps if network.refits else f"{names[0]}_fill_uncertainty" in result):
        result = with_filled_days(result, names, rows, method, network.decisions)
    return within_bounds(result, names, rows) if method.fill_gaps else result


def _with_filled_months(result: xr.Dataset, name: str, rows: np.ndarray) -> xr.Dataset:
    filled = with_filled_months(with_surroundings(monthly_view(result)), name, rows)
    filled = filled.isel(station=slice(result.sizes["station"])) if SURROUNDING in result.dims else filled
    stem = f"{name}_monthly" if result.attrs["frequency"] == "daily" else name
    return result.assign({stem + end: result[stem + end].copy(data=filled[name + end].data) for end in ("", "_flag")})


def _sorted_by_id(result: xr.Dataset) -> xr.Dataset:
    order = np.argsort(result["station_id"].values)
    return result if (np.diff(order) > 0).all() else reordered(result, order)


def _as_it_was_given(result: xr.Dataset, network: Network) -> xr.Dataset:
    """In years or not, and chunked or not."""
    if is_annual(result):
        result = in_years(loaded(result))
    if network.is_chunked:
        return in_chunks(lasting(result))
    return loaded(result) if is_chunked(result) else result
