"""The first stage: join and check the records, form the months, and settle which stations are targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from homog.annual import in_months, is_annual
from homog.archive.grid import read_grid
from homog.blocks import is_chunked, loaded, take_stations
from homog.blocks.stations import in_chunks
from homog.days import gauge_changes, monthly_records
from homog.days.neighbourhood import by_place
from homog.errors import HomogError, shortened
from homog.network.intake import checked_records
from homog.network.stored import axes_of
from homog.options import Decision, Method
from homog.pairs import joined, likely_joins, rejoined
from homog.quality import check_records
from homog.schema import (
    SURROUNDING,
    Origin,
    monthly_view,
    records_of,
    station_positions,
    time_type,
    variables_of,
    with_only,
)
from homog.sequence.network import Network, Targets
from homog.sequence.splice import reordered, spliced
from homog.sequence.targets import decisions_in_force, targets_of
from homog.sequence.upgrade import with_fit
from homog.surroundings import surrounded, with_surroundings
from homog.surroundings.joining import on_months_of, renamed


def prepare_run(
    dataset: xr.Dataset,
    variable: str | Sequence[str] | None,
    method: Method,
    decisions: Sequence[Decision],
    surroundings: xr.Dataset | None = None,
    reference_grid: str | Path | xr.Dataset | None = None,
) -> Network:
    """Every station is a target."""
    records, overlaps = joined(_as_records(dataset, variable), method, decisions)
    grid = read_grid(reference_grid, records) if isinstance(reference_grid, str | Path) else reference_grid
    records = take_stations(records, by_place(records))
    records = check_records(records, method, decisions)
    gauges = gauge_changes(records, method, decisions)
    monthly, notes = surrounded(_months(records, method), surroundings, grid, method, decisions)
    notes += likely_joins(monthly)
    return Network(records, monthly, _all(records), method, decisions, overlaps, is_chunked(dataset), gauges, notes)


def prepare_reprocessing(
    dataset: xr.Dataset, previous: xr.Dataset, station_ids: Sequence[str], method: Method, decisions: Sequence[Decision]
) -> Network:
    """The named stations are targets, in the variables that have changed. All others stand as `previous` has them."""
    ids = sorted(set(station_ids))
    if not ids:
        raise HomogError("Name at least one station to reprocess.")
    chunked = is_chunked(dataset) or is_chunked(previous)
    fresh = _as_records(dataset)
    previous = _as_previous(previous, fresh, chunked)
    _require_the_same_shapes(previous, method)
    fresh, overlaps = rejoined(fresh, previous, method, decisions, ids)
    fresh, notes = _in_the_period_of(previous, loaded(fresh.isel(station=station_positions(fresh, ids))))
    decisions = decisions_in_force(previous, ids, decisions)
    targets = targets_of(previous, fresh, method, decisions)
    rows = np.unique(np.concatenate([group.rows for group in targets]))
    ids = list(previous["station_id"].values[rows])

    records = spliced(records_of(previous), fresh).assign_attrs(fresh.attrs)
    records = check_records(records, method, decisions, ids)
    records = with_only(records, [name for group in targets for name in group.names])
    gauges = gauge_changes(records, method, decisions, ids)
    records = loaded(records.isel(station=rows))
    monthly = spliced(_earlier_months(previous, variables_of(records)), _months(records, method))
    return Network(records, monthly, targets, method, decisions, overlaps, chunked, gauges, notes, previous)


def prepare_update(
    dataset: xr.Dataset,
    previous: xr.Dataset,
    method: Method,
    decisions: Sequence[Decision],
    surroundings: xr.Dataset | None = None,
    reference_grid: xr.Dataset | None = None,
) -> Network:
    """Every station of `previous` is a target, over a period that now ends with the records'."""
    chunked = is_chunked(dataset) or is_chunked(previous)
    records = _as_records(dataset)
    previous = _as_previous(previous, records, chunked)
    records, overlaps = rejoined(records, previous, method, decisions, ())
    previous = _lengthened(previous, records["time"].values[-1])
    notes = _waiting(records, previous)
    order = by_place(previous)
    records = take_stations(_on_the_axes_of(previous, records), order)
    previous = reordered(previous, order)
    records = check_records(records, method, decisions)
    monthly = _months(records, method)
    if SURROUNDING in previous.dims:
        monthly = spliced(_earlier_months(previous, variables_of(records)), loaded(monthly))
        monthly = _with_new_months(monthly, surroundings, method)
        monthly = _with_new_months(monthly, reference_grid, method.model_copy(update={"checks": False}))
    network = Network(records, monthly, _all(records), method, decisions, overlaps, chunked, (), notes, previous)
    return replace(network, refits=False)


def _all(records: xr.Dataset) -> list[Targets]:
    return [Targets(variables_of(records), np.arange(records.sizes["station"]))]


def _as_records(dataset: xr.Dataset, variable: str | Sequence[str] | None = None) -> xr.Dataset:
    records = checked_records(dataset, variable, lazy=is_chunked(dataset))
    return in_months(loaded(records)) if records.attrs["frequency"] == "annual" else records


def _months(records: xr.Dataset, method: Method) -> xr.Dataset:
    return monthly_records(records, method) if records.attrs["frequency"] == "daily" else records


def _earlier_months(previous: xr.Dataset, names: list[str]) -> xr.Dataset:
    return with_only(records_of(with_surroundings(monthly_view(previous))), names)


def _as_previous(previous: xr.Dataset, records: xr.Dataset, chunked: bool) -> xr.Dataset:
    """In the form of the records, and with a Fit."""
    ours, theirs = (f"{_frequency(one)} {', '.join(sorted(variables_of(one)))}" for one in (records, previous))
    if ours != theirs:
        raise HomogError(f"The source now holds {ours}, and the last result {theirs}. Use `homog run`.")
    if (fitted := previous.attrs.get("fitted_axes", axes_of(previous))) != axes_of(previous):
        raise HomogError(f"The last result was fitted on {fitted}, but has {axes_of(previous)}. Give it whole.")
    previous = previous.drop_vars("station", errors="ignore")
    if previous.attrs["frequency"] == "annual":
        return with_fit(in_months(loaded(previous)))
    return with_fit(in_chunks(previous) if chunked else previous.compute())


def _frequency(dataset: xr.Dataset) -> str:
    return "annual" if is_annual(dataset) else dataset.attrs["frequency"]


def _require_the_same_shapes(previous: xr.Dataset, method: Method) -> None:
    for key, dim in (("ensemble", "member"), ("ar_order", "lag")):
        if (ours := getattr(method, key)) != (theirs := previous.sizes.get(dim, 0)):
            raise HomogError(f"The method's {key} ({ours}) is not the last result's ({theirs}). Run the network.")


def _reindexed(dataset: xr.Dataset, **axes: np.ndarray) -> xr.Dataset:
    unflagged = {name: 0 for name, series in dataset.data_vars.items() if series.dtype.kind == "i"}
    return dataset.reindex(axes, fill_value=unflagged, copy=False)


def _in_the_period_of(previous: xr.Dataset, fresh: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The frozen stations must keep their period, so values beyond it wait."""
    cut = _reindexed(fresh, time=previous["time"].values)
    lost = sum(int(fresh[name].count() - cut[name].count()) for name in variables_of(fresh))
    message = f"{lost:,} values lie outside the period of the last result, and wait for the next full run."
    return cut, [message] if lost else []


def _lengthened(previous: xr.Dataset, last: np.datetime64) -> xr.Dataset:
    """With room for the new dates."""
    last = max(last, previous["time"].values[-1])
    steps = {"time": "D", "month": "M"} if previous.attrs["frequency"] == "daily" else {"time": "M"}
    axes = {}
    for dim, unit in steps.items():
        first = previous[dim].values[0].astype(f"datetime64[{unit}]")
        axes[dim] = np.arange(first, last.astype(first.dtype) + 1).astype("datetime64[s]")
    return _reindexed(previous, **axes)


def _waiting(records: xr.Dataset, previous: xr.Dataset) -> list[str]:
    messages, first = [], previous["time"].values[0]
    known = pd.Index(records["station_id"].values).isin(previous["station_id"].values)
    if new := list(records["station_id"].values[~known]):
        messages.append(f"New stations wait for the next full run: {shortened(new, 20)}.")
    if (early := records["time"].values < first).any():
        counts = (records[name].isel(time=early).count("time").values[known] for name in variables_of(records))
        if count := int(sum(map(np.sum, counts))):
            messages.append(
                f"Values from before {first.astype(time_type(records))} wait for the next full run: {count:,}."
            )
    return messages


def _on_the_axes_of(previous: xr.Dataset, records: xr.Dataset) -> xr.Dataset:
    """With the places that were fitted, and with the history as it is now: the analyst's review shows it."""
    ids, like = previous["station_id"].values, previous[variables_of(previous)[0]]
    series = records.assign_coords(station=records["station_id"].values).reset_coords(drop=True)
    series = _reindexed(series, station=ids, time=previous["time"].values).drop_vars("station")
    if "change" in records.dims:
        series = series.isel(change=pd.Index(records["change_station_id"].values).isin(ids))
    return series.assign_coords(like.coords).assign_attrs(variables=previous.attrs["variables"])


def _with_new_months(monthly: xr.Dataset, outside: xr.Dataset | None, method: Method) -> xr.Dataset:
    """Of the surroundings or the grid. A series that is gone keeps the months that it had."""
    if outside is None:
        return monthly
    own = monthly.isel(station=monthly["origin"].values == Origin.NETWORK)
    outside = outside.assign_coords(station_id=("station", renamed(outside["station_id"].values, own)))
    known = np.isin(outside["station_id"].values, monthly["station_id"].values)
    if not known.any():
        return monthly
    outside = on_months_of(own, outside.isel(station=known), method).drop_dims("change", errors="ignore")
    series = [name + end for name in variables_of(outside) for end in ("", "_flag")]
    places = [name for name in outside.coords if name not in ("time", "station_id")]
    return spliced(monthly, outside[series].drop_vars(places))
