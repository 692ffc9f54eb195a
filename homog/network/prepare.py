"""From records to the working Dataset of one variable, called `network` throughout this package.

Its time axis runs from a January to a December. On (station, time) it holds:

    base        the usable values less their monthly normals; logarithms where multiplicative, NaN if dry
    wetness     where multiplicative, what each month is worth
    level       the station's error as now estimated, without its annual cycle
    cycle       the annual cycle of that error, with whatever the first normals got wrong
    anomaly     `base` with both taken out: what the station offers to its neighbours
    flag        bits of `Flag`
    mark        bits of `Mark`: what is known beforehand about a break in that month

and on (station, year) `regional` (see that module) and `velocity` (see `joint`).
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntFlag
from hashlib import blake2b

import numpy as np
import pandas as pd
import xarray as xr

from homog.errors import HomogError
from homog.network.blocks import Scheduler
from homog.network.geometry import spatial_order
from homog.options import Decision, Method
from homog.schema import GRID, UNUSABLE, Flag, Status, is_multiplicative, station_positions

MOVE_CLEARANCE = 12  # months on either side of a moved break in which no other may take its place


class Mark(IntFlag):
    DOCUMENTED = 1
    FORCED = 2
    FORBIDDEN = 4  # a break near here is fitted, so that it misleads no neighbour, but it is not removed
    BARRED = 8  # no break here
    DISPUTED = 16  # between a moved break's two dates, where data and analyst disagree: evidence for no station


def month_numbers(time: np.ndarray | Sequence[str | None]) -> np.ndarray:
    """Months since January 1970."""
    return np.asarray(time, dtype="datetime64[M]").astype(np.int64)


def prepare(
    records: xr.Dataset, variable: str, method: Method, decisions: Sequence[Decision], scheduler: Scheduler
) -> xr.Dataset:
    """Apply the decisions, take out the normals, and set aside the stations that cannot be worked on."""
    months = month_numbers(records["time"].values)
    first, stop = months[0] // 12 * 12, months[-1] // 12 * 12 + 12
    shape, inside = (records.sizes["station"], stop - first), slice(months[0] - first, months[-1] - first + 1)
    multiplicative = is_multiplicative(records, variable)
    types = dict.fromkeys(("base", "level", "cycle"), np.float32) | {"flag": np.int16, "mark": np.int8}
    network = xr.Dataset(
        {name: (GRID, np.zeros(shape, dtype)) for name, dtype in types.items()},
        coords={name: records[name] for name in ("station_id", "lat", "lon", "reference_only")},
        attrs={"variable": variable, "multiplicative": multiplicative, "first_month": first, "inside": inside},
    )
    base, flag, mark = (network[name].values for name in ("base", "flag", "mark"))
    raw = records[variable].values
    flag[:, inside] = records[f"{variable}_flag"].values
    _mark_history(network, records)
    _apply_decisions(network, [decision for decision in decisions if decision.variable in (None, variable)])
    network["spatial_order"] = ("station", spatial_order(network["lat"].values, network["lon"].values))

    wetness = np.zeros((shape[0], shape[1] * multiplicative), np.float32)
    network["wetness"] = (("station", "time" if multiplicative else "nothing"), wetness)
    status, fingerprints = np.zeros(shape[0], np.int8), np.zeros(shape[0], "S16")

    def take_out_normals(rows: np.ndarray) -> None:
        values = np.full((len(rows), shape[1]), np.nan, np.float32)
        values[:, inside] = raw[rows]
        values[flag[rows] & int(UNUSABLE) != 0] = np.nan
        _refuse_impossible(values, network, rows)
        fingerprints[rows] = [
            blake2b(np.nan_to_num(row, nan=-1e30).tobytes(), digest_size=16).digest() for row in values
        ]
        if multiplicative:
            wetness[rows] = _wetness(values)
        anomalies = _less_normals(np.log(np.where(values > 0, values, np.nan)) if multiplicative else values)
        base[rows] = np.where(mark[rows] & int(Mark.DISPUTED), np.float32(np.nan), anomalies)
        status[rows] = _status(values, anomalies, method.min_months)

    scheduler.each(take_out_normals, scheduler.blocks(network))
    # Twins cannot both be where they claim to be, and nothing tells which one is.
    status[(status == Status.ADJUSTED) & pd.Series(fingerprints).duplicated(keep=False).to_numpy()] = Status.DUPLICATE
    network["serves"] = ("station", status == Status.ADJUSTED)
    status[network["reference_only"].values == 1] = Status.REFERENCE_ONLY
    network["status"] = ("station", status)
    network["anomaly"] = network["base"].copy()
    network["velocity"] = (("station", "year"), np.zeros((shape[0], shape[1] // 12), np.float32))
    network["regional"] = network["velocity"].copy()
    network["memory"] = ("station", np.zeros(shape[0]))
    return network


def adjustable(network: xr.Dataset) -> np.ndarray:
    """The stations in which breaks are sought."""
    return network["status"].values == Status.ADJUSTED


def _refuse_impossible(values: np.ndarray, network: xr.Dataset, rows: np.ndarray) -> None:
    impossible = np.isinf(values) | ((values < 0) & network.attrs["multiplicative"])
    if impossible.any():
        row, month = np.argwhere(impossible)[0]
        raise HomogError(
            f"Station {network['station_id'].values[rows[row]]!r},"
            f" {np.datetime64(int(network.attrs['first_month'] + month), 'M')}:"
            f" {network.attrs['variable']} cannot be {values[row, month]:g}. If that is a missing code, declare it."
        )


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
    return np.select([holds for holds, _ in reasons], [status for _, status in reasons], default=Status.ADJUSTED)


def _less_normals(values: np.ndarray) -> np.ndarray:
    by_month = values.reshape(len(values), -1, 12)
    normal = _sorted_median(np.sort(by_month, axis=1))
    enough = np.isfinite(by_month).sum(1, keepdims=True) >= 3
    return (by_month - np.where(enough, normal, np.nan)).reshape(values.shape)


def _wetness(amounts: np.ndarray) -> np.ndarray:
    """The square root of each amount over the station's typical wet month, capped so that no deluge rules a fit."""
    typical = _sorted_median(np.sort(np.where(amounts > 0, amounts, np.nan), axis=1))
    return np.sqrt(np.minimum(amounts / typical, 10))


def _sorted_median(ordered: np.ndarray) -> np.ndarray:
    """Along axis 1, where missing values were sorted to the end."""
    count = np.isfinite(ordered).sum(1, keepdims=True)
    return (np.take_along_axis(ordered, (count - 1) // 2, 1) + np.take_along_axis(ordered, count // 2, 1)) / 2


def _mark_history(network: xr.Dataset, records: xr.Dataset) -> None:
    if "change" not in records.dims:
        return
    rows = pd.Index(network["station_id"].values).get_indexer(records["change_station_id"].values)
    # A change late in a month shows from the next one.
    months = month_numbers(records["change_time"].values + np.timedelta64(14, "D")) - network.attrs["first_month"]
    inside = (rows >= 0) & (months > 0) & (months < network.sizes["time"])
    network["mark"].values[rows[inside], months[inside]] |= int(Mark.DOCUMENTED)


def _apply_decisions(network: xr.Dataset, decisions: Sequence[Decision]) -> None:
    banned = []
    months = np.arange(network.sizes["time"]) + network.attrs["first_month"]
    for decision, row in zip(decisions, station_positions(network, [d.station for d in decisions]), strict=True):
        mark = network["mark"].values[row]
        date, to, start, end = month_numbers([decision.date, decision.to, decision.start, decision.end])
        if decision.action == "exclude_neighbour":
            banned.append((row, station_positions(network, [str(decision.neighbour)])[0]))
        elif decision.action == "exclude_period":
            network["flag"].values[row, (start <= months) & (months <= end)] |= int(Flag.EXCLUDED_BY_ANALYST)
        elif decision.action == "move":
            early, late = sorted((date, to))
            mark[(early - MOVE_CLEARANCE <= months) & (months <= late + MOVE_CLEARANCE)] |= int(Mark.BARRED)
            mark[(early <= months) & (months < late)] |= int(Mark.DISPUTED)
            mark[months == to] |= int(Mark.FORCED)
        else:
            mark[months == date] |= int(Mark.FORCED if decision.action == "force" else Mark.FORBIDDEN)
    network.attrs["banned_neighbours"] = banned
