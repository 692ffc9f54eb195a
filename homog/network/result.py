"""Put what was found for one variable into a result, as `homog.schema` describes it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from homog.network.adjust import BREAK_FIELDS
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel
from homog.network.expected import fill_gaps
from homog.network.geometry import great_circle_km, on_sphere
from homog.network.prior import TYPICAL_SPREAD, Prior
from homog.network.trends import network_trend
from homog.network.uncertainty import add_shared_doubt
from homog.options import Method
from homog.schema import BREAK_COLUMNS, GRID, UNUSABLE, Status, break_table

Z90 = 1.6449  # half a 90% interval, in standard deviations


def nothing_found(network: xr.Dataset, method: Method) -> Block:
    """What `adjust` gives where no station can be tested."""
    stations, months = network["base"].shape
    return {
        "adjustment": np.zeros((stations, months), np.float32),
        "variance": np.zeros((stations, months), np.float32),
        "ensemble": np.zeros((stations, method.ensemble, months), np.float32),
        "breaks": np.zeros((stations, len(BREAK_FIELDS), 0)),
        "phi": np.zeros((stations, method.ar_order)),
        "sigma2": np.zeros(stations),
    }


def assemble(
    records: xr.Dataset, network: xr.Dataset, found: Block, prior: Prior | None, method: Method, scheduler: Scheduler
) -> xr.Dataset:
    """The result for the network's variable. `prior` is None where no station could be tested."""
    name, multiplicative, inside = (network.attrs[key] for key in ("variable", "multiplicative", "inside"))
    raw, attrs = records[name].values, records[name].attrs
    adjustment, flag = found["adjustment"][:, inside], network["flag"].values[:, inside]
    values, blocks = np.empty_like(raw), scheduler.blocks(network)

    def applied(amount: np.ndarray | np.float32, rows: np.ndarray) -> np.ndarray:
        usable = np.where(flag[rows] & int(UNUSABLE), np.float32(np.nan), raw[rows])
        return usable * amount if multiplicative else usable + amount

    def leave_raw(rows: np.ndarray) -> None:
        values[rows] = applied(np.float32(multiplicative), rows)

    def apply(rows: np.ndarray) -> None:
        if multiplicative:
            adjustment[rows] = np.exp(adjustment[rows])
        values[rows] = applied(adjustment[rows], rows)
        doubt[rows] = np.where(tested[rows, None], Z90 * np.sqrt(doubt[rows]), np.nan)

    result = xr.Dataset({name: (GRID, values, attrs)}, coords=records[name].coords)
    scheduler.each(leave_raw, blocks)
    before = network_trend(result[name], multiplicative)
    error = add_shared_doubt(network, found, prior, before.influence, scheduler) if prior else np.nan
    doubt, status = found["variance"][:, inside], network["status"].values.copy()
    tested = status == Status.ADJUSTED
    scheduler.each(apply, blocks)
    status[tested & ~found["breaks"][:, 0].any(axis=1)] = Status.NO_BREAKS_FOUND

    trend, margin = network_trend(result[name], multiplicative).slope, Z90 * error * (100 if multiplicative else 1)
    result = result.assign(
        {
            f"{name}_raw": (GRID, raw, attrs),
            f"{name}_flag": (GRID, flag),
            f"{name}_adjustment": (GRID, adjustment),
            f"{name}_adjustment_uncertainty": (GRID, doubt),
            f"{name}_status": ("station", status),
            f"{name}_ar_phi": (("station", "lag"), np.where(tested[:, None], found["phi"], np.nan)),
            f"{name}_ar_sigma2": ("station", np.where(tested, found["sigma2"], np.nan)),
            f"{name}_trend": trend,
            f"{name}_trend_raw": before.slope,
            f"{name}_trend_lower": trend - margin,
            f"{name}_trend_upper": trend + margin,
            f"{name}_break_rate": 1200 * prior.rate if prior else np.nan,
            f"{name}_break_mean": prior.mean if prior else np.nan,
            f"{name}_break_spread": ("term", prior.spread if prior else np.nan * TYPICAL_SPREAD),
            f"{name}_noise_memory": prior.memory if prior else np.nan,
            **_neighbour_lists(network),
        }
    )
    if method.ensemble:
        members = np.ascontiguousarray(found["ensemble"][:, :, inside].transpose(1, 0, 2))
        for member in members:
            member[:] = applied(np.exp(member) if multiplicative else member, np.arange(len(raw)))
        result[f"{name}_ensemble"] = (("member", *GRID), members, attrs)
    if method.fill_gaps:
        fill_gaps(result, name)
    return with_breaks(result, _break_rows(network, found["breaks"]))


def combine(records: xr.Dataset, parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """One result from those of several variables, with the records' documented changes and attributes."""
    width = max(part.sizes["neighbour"] for part in parts)
    result = records.drop_vars([name for name in records.data_vars if "change" not in records[name].dims])
    for part in parts:
        result = result.assign(widened(part.drop_dims("breakpoint"), width).data_vars)
    return with_breaks(result, pd.concat([break_table(part) for part in parts]))


def widened(result: xr.Dataset, width: int) -> xr.Dataset:
    """With lists of neighbours padded to this length."""
    lists = {}
    for name, values in result.data_vars.items():
        if "neighbour" in values.dims:
            filler = -1 if values.dtype.kind == "i" else np.nan
            padded = np.pad(values.values, ((0, 0), (0, width - values.shape[1])), constant_values=filler)
            lists[name] = (values.dims, padded, values.attrs)
    return result.drop_dims("neighbour").assign(lists)


def with_breaks(result: xr.Dataset, table: pd.DataFrame) -> xr.Dataset:
    table = table.sort_values(["variable", "station_id", "time"], kind="stable")
    columns = {
        name: table[name].to_numpy(object if name in ("station_id", "variable") else None) for name in BREAK_COLUMNS
    }
    result = result.drop_dims("breakpoint", errors="ignore")
    return result.assign({f"break_{name}": ("breakpoint", values) for name, values in columns.items()})


def _break_rows(network: xr.Dataset, breaks: np.ndarray) -> pd.DataFrame:
    rows, places = np.nonzero(breaks[:, 0])
    field = dict(zip(BREAK_FIELDS, breaks[rows, :, places].T, strict=True))
    margin = Z90 * np.sqrt(field["variance"])
    table = pd.DataFrame({"station_id": network["station_id"].values[rows], "variable": network.attrs["variable"]})
    for end, size in (("", field["size"]), ("_lower", field["size"] - margin), ("_upper", field["size"] + margin)):
        months = field[f"month{end}"].astype(np.int64) + network.attrs["first_month"]
        table[f"time{end}"] = months.astype("datetime64[M]").astype("datetime64[s]")
        table[f"size{end}"] = np.exp(size) if network.attrs["multiplicative"] else size
    marks = {name: field[name].astype(np.int8) for name in ("documented", "forced")}
    return table.assign(probability=field["probability"], **marks)


def _neighbour_lists(network: xr.Dataset) -> dict[str, tuple]:
    """Every neighbour that a station had in any decade, the weightiest first."""
    neighbour, weight, correlation = _merge_decades(
        *(network[name].values for name in ("neighbour", "weight", "correlation"))
    )
    order = np.argsort(-weight, axis=1, kind="stable")
    neighbour, weight, correlation = (
        np.take_along_axis(values, order, 1) for values in (neighbour, weight, correlation)
    )
    points = on_sphere(network["lat"].values, network["lon"].values)
    distance = np.stack([great_circle_km(np.linalg.norm(points - points[column], axis=1)) for column in neighbour.T], 1)
    name, dims = f"{network.attrs['variable']}_neighbour", ("station", "neighbour")
    lists = {"weight": weight, "correlation": correlation, "distance": distance}
    return {name: (dims, neighbour)} | {
        f"{name}_{kind}": (dims, np.where(neighbour >= 0, values, np.nan).astype(np.float32))
        for kind, values in lists.items()
    }


@kernel
def _merge_decades(neighbour: np.ndarray, weight: np.ndarray, correlation: np.ndarray) -> tuple:
    stations, width = len(neighbour), 1
    last_seen = np.full(stations, -1)
    for row in range(stations):
        count = 0
        for j in neighbour[row].ravel():
            if j >= 0 and last_seen[j] != row:
                last_seen[j], count = row, count + 1
        width = max(width, count)
    merged, place = np.full((stations, width), -1, np.int32), np.zeros(stations, np.int64)
    weights, correlations = np.zeros((stations, width)), np.zeros((stations, width), np.float32)
    for row in range(stations):
        count, whole = 0, 1e-300
        for j, w, r in zip(neighbour[row].ravel(), weight[row].ravel(), correlation[row].ravel()):  # noqa: B905
            if j >= 0:
                if merged[row, place[j]] != j:
                    place[j], merged[row, count], correlations[row, count] = count, j, r
                    count += 1
                weights[row, place[j]] += w
                whole += w
        for k in range(count):
            weights[row, k] /= whole
    return merged, weights, correlations
