"""From monthly records and an analyst's decisions to the first state of one variable."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.blocks import Large, map_blocks
from homog.errors import HomogError, shortened
from homog.geometry import great_circle_km, on_sphere, spatial_order
from homog.network.marks import (
    by_station,
    copied_spans,
    decided_spans,
    documented_spans,
    marks_of,
    months_inside,
    working_months,
)
from homog.network.model import CELL, DECADE, Model
from homog.network.references.copies import Copy, find_copies, with_likelier_sources
from homog.network.resuming import Start
from homog.network.state import Mark, State, Stations, by_calendar_month, no_neighbours, no_noise
from homog.options import Decision, Method
from homog.schema import UNUSABLE, Flag, Origin, Status, is_multiplicative, station_positions

_LEAST_YEARS = 3  # with a value in a calendar month, for its normal


class Prepared(NamedTuple):
    state: State
    banned: np.ndarray  # a row for each station and a neighbour that it may not have, by their positions


class _Usable(NamedTuple):
    values: Large  # NaN where unusable
    flag: Large
    status: np.ndarray
    months: np.ndarray  # that are usable
    fingerprint: np.ndarray


class _Anomalies(NamedTuple):
    adjusted: Large
    zeros: Large
    wetness: Large
    mark: Large
    normals: np.ndarray
    fingerprint: np.ndarray


def first_state(
    records: xr.Dataset,
    variable: str,
    method: Method,
    model: Model,
    decisions: Sequence[Decision],
    start: Start | None = None,
) -> Prepared:
    """Apply the decisions, take out the normals, and set aside the stations that cannot be worked on."""
    months, count = working_months(records), records.sizes["station"]
    multiplicative = is_multiplicative(records, variable)
    decisions = [one for one in decisions if one.variable in (None, variable)]
    spans = [*documented_spans(records, model.repeats), *decided_spans(records, decisions)]
    step = partial(_usable, variable, multiplicative, months, months_inside(records), method.min_months)
    series = records[variable].data, records[f"{variable}_flag"].data
    usable = map_blocks(step, *series, by_station(spans, count), records["station_id"].values)
    _require_positions(records, usable.status)
    stations = _stations(records, usable, model, start)

    copies = _copies(usable, stations, multiplicative, model.repeats)
    spans += copied_spans(copies, model.repeats)
    found = map_blocks(partial(_anomalies, multiplicative, model), usable.values, by_station(spans, count))
    copying = np.isin(stations.row, [copy.row for copy in copies])
    state = State(
        method=method,
        model=model,
        multiplicative=multiplicative,
        first_month=int(months[0]),
        stations=stations._replace(copying=copying, fingerprint=found.fingerprint),
        neighbours=no_neighbours(count, len(months) // DECADE),
        noise=no_noise(count, method.ar_order),
        flag=usable.flag,
        mark=found.mark,
        wetness=found.wetness,
        adjusted=found.adjusted,
        level=found.zeros,
        cycle=found.zeros,
        normals=found.normals,
        drift=np.zeros(count, np.float32),
        offset=np.zeros((count, len(months) // CELL, 3), np.float32),
    )
    return Prepared(state, _banned_pairs(records, decisions, copies))


def in_spatial_order(prepared: Prepared) -> Prepared:
    """The values break any tie between places, so that the ids do not matter."""
    stations = prepared.state.stations
    order = np.argsort(stations.fingerprint, kind="stable")
    order = order[spatial_order(stations.point[order])]
    return Prepared(prepared.state.among(order), np.argsort(order)[prepared.banned])


def _usable(
    variable: str,
    multiplicative: bool,
    months: np.ndarray,
    inside: slice,
    min_months: int,
    raw: np.ndarray,
    raw_flag: np.ndarray,
    spans: np.ndarray,
    ids: np.ndarray,
) -> _Usable:
    padding = (0, 0), (inside.start, len(months) - inside.stop)
    flag = np.pad(raw_flag, padding)
    flag[marks_of(spans, len(months)) & int(Mark.EXCLUDED) != 0] |= int(Flag.EXCLUDED_BY_ANALYST)
    values = np.pad(raw, padding, constant_values=np.nan)
    values[flag & int(UNUSABLE) != 0] = np.nan
    for row, month in np.argwhere(np.isinf(values) | ((values < 0) & multiplicative)):
        raise HomogError(
            f"Station {ids[row]!r}, {np.datetime64(int(months[month]), 'M')}:"
            f" {variable} cannot be {values[row, month]:g}. If that is a missing code, declare it."
        )
    status = _status(values, _on_the_fitted_scale(values, multiplicative), min_months)
    return _Usable(values, flag, status, np.isfinite(values).sum(1), _fingerprints(values))


def _stations(records: xr.Dataset, usable: _Usable, model: Model, start: Start | None) -> Stations:
    row = np.arange(records.sizes["station"])
    none = np.zeros(len(row), bool)
    point = on_sphere(records["lat"].values, records["lon"].values)
    gridded = records["origin"].values == Origin.GRID if "origin" in records.coords else none
    status = usable.status.copy()
    status[(status == Status.ADJUSTED) & _misplaced_twins(usable.fingerprint, point, model) & ~gridded] = (
        Status.DUPLICATE
    )
    serves = status == Status.ADJUSTED
    status[records["reference_only"].values == 1] = Status.REFERENCE_ONLY
    frozen = ~np.isin(row, start.rows) if start else none
    if start:
        status[frozen] = start.fit.status[frozen]
        was_fitted = (status == Status.UNSETTLED) & (start.fit.prior is not None)
        serves &= ~frozen | (status <= Status.REFERENCE_ONLY) | was_fitted
    return Stations(
        row=row,
        point=point,
        elevation=records["elevation"].values,
        status=status,
        serves=serves,
        gridded=gridded,
        frozen=frozen,
        copying=none,
        fingerprint=usable.fingerprint,
        is_fitted=none,
    )


def _copies(usable: _Usable, stations: Stations, multiplicative: bool, repeats: int) -> list[Copy]:
    """Where nothing else tells which of two series is the source, it is a trusted one, or else the longer."""
    sources_first = np.lexsort((usable.fingerprint, -usable.months, ~stations.trusted))
    sources_first = sources_first[((usable.status == Status.ADJUSTED) & ~stations.gridded)[sources_first]]
    sources_first = sources_first[stations.status[sources_first] != Status.DUPLICATE]
    values = usable.values[:, ::repeats] if repeats > 1 else usable.values
    copies = find_copies(values, sources_first, multiplicative)
    return with_likelier_sources(copies, values, stations.trusted) if repeats == 1 else copies


def _anomalies(multiplicative: bool, model: Model, values: np.ndarray, spans: np.ndarray) -> _Anomalies:
    mark = marks_of(spans, values.shape[1]) & ~np.uint8(Mark.EXCLUDED)
    series = _on_the_fitted_scale(values, multiplicative)
    normals = _normals(series)
    adjusted = (by_calendar_month(series) - normals[:, None]).reshape(values.shape)
    adjusted[mark & int(Mark.DISPUTED) != 0] = np.nan
    wetness = _wetness(values, model) if multiplicative else np.empty((len(values), 0), np.float32)
    return _Anomalies(adjusted, np.zeros_like(values), wetness, mark, normals, _fingerprints(values, mark))


def _fingerprints(values: np.ndarray, mark: np.ndarray | None = None) -> np.ndarray:
    digests = [blake2b(row.tobytes(), digest_size=8) for row in np.where(np.isnan(values), np.float32(-1e30), values)]
    for digest, row in zip(digests, () if mark is None else mark, strict=False):
        digest.update(row.tobytes())
    return np.frombuffer(b"".join(digest.digest() for digest in digests), "<i8")


def _misplaced_twins(fingerprint: np.ndarray, point: np.ndarray, model: Model) -> np.ndarray:
    """Equal series far apart cannot both be where they claim to be, and nothing tells which one is."""
    _, first, series = np.unique(fingerprint, return_index=True, return_inverse=True)
    km = great_circle_km(np.linalg.norm(point - point[first[series]], axis=1))
    return np.isin(series, series[km > model.twin_km])


def _banned_pairs(records: xr.Dataset, decisions: Sequence[Decision], copies: Sequence[Copy]) -> np.ndarray:
    bans = [one for one in decisions if one.action == "exclude_neighbour"]
    ruled = station_positions(records, [str(name) for one in bans for name in (one.station, one.neighbour)])
    alike = np.array([(copy.row, copy.source) for copy in copies if copy.is_much], int).reshape(-1, 2)
    return np.concatenate([np.array(ruled, int).reshape(-1, 2), alike, alike[:, ::-1]])


def _require_positions(records: xr.Dataset, status: np.ndarray) -> None:
    ids, lat, lon = (records[name].values for name in ("station_id", "lat", "lon"))
    lost = ids[(np.isnan(lat) | np.isnan(lon)) & (status != Status.NO_DATA)]
    if len(ids) > 1 and len(lost):
        names = shortened([repr(station) for station in lost], 5)
        raise HomogError(
            f"No position for station {names}. Neighbours are chosen by distance:"
            " give a station list (--stations) with the columns station,lat,lon,elevation."
        )
    for row in np.flatnonzero((np.abs(lat) > 90) | (np.abs(lon) > 360)):
        raise HomogError(f"Station {ids[row]!r} is not on Earth: latitude {lat[row]:g}, longitude {lon[row]:g}.")


def _status(values: np.ndarray, series: np.ndarray, min_months: int) -> np.ndarray:
    """`series` are the values on the scale on which they are fitted."""
    by_month = by_calendar_month(series)
    counts = np.isfinite(by_month).sum(1)
    has_normal = counts >= _LEAST_YEARS
    varies = has_normal & (np.fmax.reduce(by_month, axis=1) > np.fmin.reduce(by_month, axis=1))
    count = np.isfinite(values).sum(1)
    reasons = [
        (count == 0, Status.NO_DATA),
        (count < min_months, Status.TOO_LITTLE_DATA),
        (np.fmax.reduce(values, axis=1) == np.fmin.reduce(values, axis=1), Status.CONSTANT),
        (has_normal.any(1) & ~varies.any(1), Status.CONSTANT),
        ((counts * has_normal).sum(1) < min_months, Status.TOO_LITTLE_DATA),
    ]
    return np.select([holds for holds, _ in reasons], [why for _, why in reasons], Status.ADJUSTED).astype(np.int8)


def _on_the_fitted_scale(values: np.ndarray, multiplicative: bool) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan)) if multiplicative else values


def _normals(series: np.ndarray) -> np.ndarray:
    by_month = by_calendar_month(series)
    return np.where(np.isfinite(by_month).sum(1) >= _LEAST_YEARS, _median(by_month)[:, 0], np.nan)


def _wetness(amounts: np.ndarray, model: Model) -> np.ndarray:
    """The square root of each amount over the station's typical wet month."""
    return np.sqrt(np.minimum(amounts / _median(np.where(amounts > 0, amounts, np.nan)), model.wettest))


def _median(values: np.ndarray) -> np.ndarray:
    """Along axis 1, without the missing values; many times faster than `np.nanmedian`."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(1, keepdims=True)
    return (np.take_along_axis(ordered, (count - 1) // 2, 1) + np.take_along_axis(ordered, count // 2, 1)) / 2
