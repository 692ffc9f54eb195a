"""From records and an analyst's decisions to the first state of one variable."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from homog import disk
from homog.disk import Large
from homog.errors import HomogError, shortened
from homog.network.execution.blocks import Scheduler
from homog.network.geometry import great_circle_km, on_sphere, spatial_order
from homog.network.model import CELL, DECADE, Model
from homog.network.references.copies import Copy, find_copies, with_likelier_sources
from homog.network.state import Mark, Neighbours, Noise, State, Stations, by_calendar_month
from homog.options import Decision, Method
from homog.schema import UNUSABLE, Flag, Origin, Status, is_multiplicative, station_positions


class Prepared(NamedTuple):
    state: State
    banned: np.ndarray  # a row for each station and a neighbour that it may not have, by their positions


class _Anomalies(NamedTuple):
    anomaly: Large
    wetness: Large
    status: np.ndarray
    values: np.ndarray  # how many are usable
    fingerprint: np.ndarray


def month_numbers(time: np.ndarray | Sequence[str | None]) -> np.ndarray:
    """Months since January 1970."""
    return np.asarray(time, dtype="datetime64[M]").astype(np.int64)


def working_months(records: xr.Dataset) -> np.ndarray:
    """The whole decades that hold the records."""
    first, last = month_numbers(records["time"].values[[0, -1]])
    return np.arange(first // DECADE * DECADE, (last // DECADE + 1) * DECADE)


def prepare(
    records: xr.Dataset,
    variable: str,
    method: Method,
    model: Model,
    decisions: Sequence[Decision],
    scheduler: Scheduler,
) -> Prepared:
    """Apply the decisions, take out the normals, and set aside the stations that cannot be worked on."""
    given = month_numbers(records["time"].values)
    months = working_months(records)
    shape, inside = (records.sizes["station"], len(months)), slice(given[0] - months[0], given[-1] - months[0] + 1)
    raw, multiplicative = records[variable].data, is_multiplicative(records, variable)
    padding = (0, 0), (inside.start, len(months) - inside.stop)
    flag = disk.by_rows(lambda bits: np.pad(bits, padding), records[f"{variable}_flag"].data)
    mark = disk.like(flag, np.int8, 0)
    _mark_documented(records, months, model.repeats, mark)
    decisions = [one for one in decisions if one.variable in (None, variable)]
    _apply_decisions(records, decisions, months, flag, mark)

    def anomalies(rows: slice) -> _Anomalies:
        values = np.full(flag[rows].shape, np.nan, np.float32)
        values[:, inside] = raw[rows]
        values[flag[rows] & int(UNUSABLE) != 0] = np.nan
        for row, month in np.argwhere(np.isinf(values) | ((values < 0) & multiplicative)):
            raise HomogError(
                f"Station {records['station_id'].values[rows][row]!r}, {np.datetime64(int(months[month]), 'M')}:"
                f" {variable} cannot be {values[row, month]:g}. If that is a missing code, declare it."
            )
        prints = [blake2b(np.nan_to_num(row, nan=-1e30).tobytes(), digest_size=16).digest() for row in values]
        anomaly = _less_normals(np.log(np.where(values > 0, values, np.nan)) if multiplicative else values)
        status = _status(values, anomaly, method.min_months)
        anomaly[mark[rows] & int(Mark.DISPUTED) != 0] = np.nan
        wetness = _wetness(values, model) if multiplicative else np.empty((len(values), 0), np.float32)
        return _Anomalies(anomaly, wetness, status, np.isfinite(values).sum(1), np.array(prints, "S16"))

    anomaly, wetness, status, count, fingerprint = scheduler.over_rows(anomalies, shape)
    _require_positions(records, status)
    gridded = records["origin"].values == Origin.GRID if "origin" in records.coords else np.zeros(shape[0], bool)
    point = on_sphere(records["lat"].values, records["lon"].values)
    status[(status == Status.ADJUSTED) & _misplaced_twins(fingerprint, point, model) & ~gridded] = Status.DUPLICATE
    serves = status == Status.ADJUSTED
    status[records["reference_only"].values == 1] = Status.REFERENCE_ONLY

    # Where nothing else tells which of two series copied the other, the source is a trusted one, or else the longer.
    trusted = status == Status.REFERENCE_ONLY
    sources_first = np.lexsort((fingerprint, -count, ~trusted))
    sources_first = sources_first[(serves & ~gridded)[sources_first]]
    read = partial(_usable_values, raw, flag, inside, model.repeats)
    copies = find_copies(read, sources_first, len(given) // model.repeats, multiplicative)
    copies = with_likelier_sources(copies, read, trusted) if model.repeats == 1 else copies
    copying = np.isin(np.arange(shape[0]), [copy.row for copy in copies])
    for copy in copies:
        for start, stop in copy.spans * model.repeats + inside.start:
            mark[copy.row][start:stop] |= int(Mark.COPIED)

    row = np.argsort(fingerprint, kind="stable")
    row = row[spatial_order(point[row])]
    nothing, decades = np.broadcast_to(np.float32(0), shape), (shape[0], shape[1] // DECADE)
    nobody, no_weight = np.full((*decades, 1), -1, np.int32), np.zeros((*decades, 1), np.float32)
    zeros = disk.like(flag, np.float32, 0) if disk.is_on_disk(flag) else nothing  # a cluster would be sent them in full
    ones = np.ones(shape[0])
    state = State(
        method=method,
        model=model,
        multiplicative=multiplicative,
        first_month=int(months[0]),
        stations=Stations(
            row, point[row], records["elevation"].values[row], status[row], serves[row], gridded[row], copying[row]
        ),
        neighbours=Neighbours(
            nobody, no_weight, no_weight, no_weight, no_weight[..., 0], no_weight[..., 0], 0 * ones, nobody
        ),
        noise=Noise(
            zeros, np.zeros(shape[0], int), ones, np.zeros((shape[0], method.ar_order)), ones, nothing[:, ::12]
        ),
        flag=disk.taken(flag, row),
        mark=disk.taken(mark, row),
        wetness=disk.taken(wetness, row),
        adjusted=disk.taken(anomaly, row),
        level=zeros,
        cycle=zeros,
        offset=np.zeros((shape[0], shape[1] // CELL, 3), np.float32),
    )
    return Prepared(state, np.argsort(row)[_banned_pairs(records, decisions, copies)])


def _misplaced_twins(fingerprint: np.ndarray, point: np.ndarray, model: Model) -> np.ndarray:
    """Equal series far apart cannot both be where they claim to be, and nothing tells which one is."""
    _, first, series = np.unique(fingerprint, return_index=True, return_inverse=True)
    km = great_circle_km(np.linalg.norm(point - point[first[series]], axis=1))
    return np.isin(series, series[km > model.twin_km])


def _usable_values(raw: Large, flag: Large, inside: slice, repeats: int, rows: np.ndarray) -> np.ndarray:
    return np.where(flag[rows][:, inside] & int(UNUSABLE), np.float32(np.nan), raw[rows])[:, ::repeats]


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


def _status(values: np.ndarray, anomalies: np.ndarray, min_months: int) -> np.ndarray:
    def flat(series: np.ndarray) -> np.ndarray:
        return np.fmax.reduce(series, axis=1) == np.fmin.reduce(series, axis=1)

    count = np.isfinite(values).sum(1)
    reasons = [
        (count == 0, Status.NO_DATA),
        (count < min_months, Status.TOO_LITTLE_DATA),
        (flat(values) | flat(anomalies), Status.CONSTANT),
        (np.isfinite(anomalies).sum(1) < min_months, Status.TOO_LITTLE_DATA),
    ]
    return np.select([holds for holds, _ in reasons], [why for _, why in reasons], Status.ADJUSTED).astype(np.int8)


def _less_normals(values: np.ndarray) -> np.ndarray:
    by_month = by_calendar_month(values)
    enough = np.isfinite(by_month).sum(1, keepdims=True) >= 3
    return (by_month - np.where(enough, _median(by_month), np.nan)).reshape(values.shape)


def _wetness(amounts: np.ndarray, model: Model) -> np.ndarray:
    """The square root of each amount over the station's typical wet month."""
    return np.sqrt(np.minimum(amounts / _median(np.where(amounts > 0, amounts, np.nan)), model.wettest))


def _median(values: np.ndarray) -> np.ndarray:
    """Along axis 1, without the missing values; many times faster than `np.nanmedian`."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(1, keepdims=True)
    return (np.take_along_axis(ordered, (count - 1) // 2, 1) + np.take_along_axis(ordered, count // 2, 1)) / 2


def _mark_documented(records: xr.Dataset, months: np.ndarray, repeats: int, mark: Large) -> None:
    if "change" in records.dims:
        rows = pd.Index(records["station_id"].values).get_indexer(records["change_station_id"].values)
        # A change late in a month shows from the next one.
        at = month_numbers(records["change_time"].values + np.timedelta64(14, "D")) - months[0]
        at = (at + (repeats - 1) // 2) // repeats * repeats
        inside = (rows >= 0) & (at > 0) & (at < len(months))
        for row, month in zip(rows[inside], at[inside], strict=True):
            mark[row][month] = int(Mark.DOCUMENTED)


def _apply_decisions(
    records: xr.Dataset, decisions: Sequence[Decision], months: np.ndarray, flag: Large, mark: Large
) -> None:
    for decision, row in zip(decisions, station_positions(records, [one.station for one in decisions]), strict=True):
        date, to, start, end = month_numbers([decision.date, decision.to, decision.start, decision.end])
        if decision.action == "exclude_period":
            flag[row][(start <= months) & (months <= end)] |= int(Flag.EXCLUDED_BY_ANALYST)
        elif decision.action == "move":
            early, late = sorted((date, to))
            # For a year on either side, no other break may take the place of the moved one.
            mark[row][(early - 12 <= months) & (months <= late + 12)] |= int(Mark.BARRED)
            mark[row][(early <= months) & (months < late)] |= int(Mark.DISPUTED)
            mark[row][months == to] |= int(Mark.FORCED)
        elif decision.action in ("force", "forbid"):
            mark[row][months == date] |= int(Mark.FORCED if decision.action == "force" else Mark.FORBIDDEN)
