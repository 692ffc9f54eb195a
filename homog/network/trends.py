"""Annual anomalies, and the trends of stations and of the network."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.blocks import Large, map_blocks
from homog.schema import UNUSABLE, Flag, is_multiplicative, monthly_view

MONTHS_IN_A_YEAR = 9  # at least
YEARS_IN_A_TREND = 10
CELL_DEGREES = 5
LEAST_COVERAGE = 0.1  # a year counts if it has this share of the best year's stations


class NetworkTrend(NamedTuple):
    mean: xr.DataArray  # (year,)
    slope: float  # a century
    influence: np.ndarray  # (station, year): the slope is the sum of this times the annual anomalies


def with_trends(result: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """With the trends of its measured values. Their intervals keep their widths."""
    monthly, figures = monthly_view(result), {}
    for name in names:
        multiplicative, flag = is_multiplicative(result, name), monthly[f"{name}_flag"].data
        trend = network_trend(without(monthly[name], flag, Flag.FILLED), multiplicative).slope
        for end in ("_lower", "_upper"):
            figures[f"{name}_trend{end}"] = trend + float(result[f"{name}_trend{end}"] - result[f"{name}_trend"])
        figures[f"{name}_trend"] = trend
        raw = without(monthly[f"{name}_raw"], flag, UNUSABLE)
        figures[f"{name}_trend_raw"] = network_trend(raw, multiplicative).slope
    return result.assign(figures)


def without(series: xr.DataArray, flag: Large, bits: int) -> xr.DataArray:
    """With NaN for each value that has any of these bits."""
    return series.copy(deep=False, data=map_blocks(partial(_unflagged, int(bits)), series.data, flag)["values"])


def _unflagged(bits: int, values: np.ndarray, flag: np.ndarray) -> dict[str, np.ndarray]:
    return {"values": np.where(flag & bits != 0, np.float32(np.nan), values)}


def annual_anomalies(values: xr.DataArray, multiplicative: bool) -> xr.DataArray:
    """Monthly values as each year's departure from the station's normal, or as a percentage of it."""
    months = values["time"].values.astype("datetime64[M]").astype(np.int64)
    years = np.arange(months[0] // 12, months[-1] // 12 + 1) + 1970
    series = values.transpose("station", "time").data
    annual = map_blocks(partial(_annual, months[0] % 12, len(years), multiplicative), series)
    stations = {name: coord for name, coord in values.coords.items() if coord.dims == ("station",)}
    return xr.DataArray(annual, dims=("station", "year"), coords={"year": years, **stations})


def station_trends(values: xr.DataArray, multiplicative: bool) -> xr.DataArray:
    """Each station's linear trend a century, in percent of its normal where multiplicative; NaN for short records."""
    annual = annual_anomalies(values, multiplicative)
    years = annual["year"].where(annual.notnull())
    years = (years - years.mean("year")) / 100
    return (years * annual).sum("year") / (years**2).sum("year").where(annual.count("year") >= YEARS_IN_A_TREND)


def network_mean(values: xr.DataArray, multiplicative: bool) -> xr.DataArray:
    """The network's annual anomaly, or percentage of normal, weighted by area; NaN in years with few stations."""
    return network_trend(values, multiplicative).mean


def network_trend(values: xr.DataArray, multiplicative: bool) -> NetworkTrend:
    return network_fit(annual_anomalies(values, multiplicative), multiplicative)


def network_fit(annual: xr.DataArray, multiplicative: bool) -> NetworkTrend:
    """Fit annual = station + year by weighted least squares, so that stations that come and go leave no step."""
    weight = _area_weights(annual)
    used = weight.any(axis=0)
    mean = np.full(weight.shape[1], np.nan)
    if used.sum() < 2:
        return NetworkTrend(annual["year"].copy(data=mean), np.nan, np.zeros(weight.shape))
    total, anomaly = np.maximum(weight.sum(1), 1e-300), np.where(weight > 0, annual.values, 0)
    of_station = np.einsum("sa,sa->s", weight, anomaly) / total
    sums = np.einsum("sa,sa->a", weight, anomaly) - np.einsum("sa,s->a", weight, of_station)
    del anomaly
    system = (np.diag(weight.sum(0)) - np.einsum("sa,sb->ab", weight, weight / total[:, None]))[used][:, used]
    system += 1e-9 * weight.sum(0)[used].mean() * np.eye(len(system))  # fixes the constant, which the data leave free
    years, pull = annual["year"].values[used] / 100, np.zeros(len(mean))
    slope_of = (years - years.mean()) / ((years - years.mean()) ** 2).sum()
    mean[used], pull[used] = np.linalg.solve(system, np.c_[sums[used], slope_of]).T
    influence = weight
    influence *= pull - (np.einsum("sa,a->s", weight, pull) / total)[:, None]
    slope = float((slope_of * mean[used]).sum()) if used.sum() >= YEARS_IN_A_TREND else np.nan
    mean += 100 * multiplicative - np.nanmean(mean)
    return NetworkTrend(annual["year"].copy(data=mean), slope, influence)


def _area_weights(annual: xr.DataArray) -> np.ndarray:
    """Each cell of the globe counts by its area, shared among the stations that report from it that year."""
    present = np.isfinite(annual.values)
    for left_out in {"reference_only", "origin"} & set(annual.coords):
        present &= annual[left_out].values[:, None] == 0
    counts = present.sum(0)
    present &= counts >= LEAST_COVERAGE * counts.max()
    lat, lon = (np.nan_to_num(annual[name].values) // CELL_DEGREES for name in ("lat", "lon"))
    cell = np.unique(1000 * lat + lon % (360 // CELL_DEGREES), return_inverse=True)[1]
    area, weight = np.abs(np.cos(np.radians((lat + 0.5) * CELL_DEGREES))), np.empty(present.shape)
    for year, reports in enumerate(present.T):
        # A lone station in a corner of the region does not stand for a whole cell.
        weight[:, year] = reports * area / (np.bincount(cell, reports)[cell] + 2)
    return weight


def _annual(first_month: int, years: int, multiplicative: bool, values: np.ndarray) -> np.ndarray:
    values = np.asarray(values, np.float32, order="C")
    annual = np.empty((len(values), years))
    margins = (0, 0), (first_month, 12 * years - first_month - values.shape[1])
    for start in range(0, len(values), 64):  # few enough for the cache
        by_month = np.pad(values[start : start + 64], margins, constant_values=np.nan).reshape(-1, years, 12)
        present = ~np.isnan(by_month)
        by_month, present = np.where(present, by_month, 0).astype(float), present.astype(float)
        normal = np.einsum("sym->sm", by_month) / np.maximum(np.einsum("sym->sm", present), 1)
        total, usual, months = (np.einsum("sym->sy", x) for x in (by_month, present * normal[:, None], present))
        with np.errstate(divide="ignore", invalid="ignore"):
            anomaly = 100 * total / usual if multiplicative else (total - usual) / months
        annual[start : start + 64] = np.where(months >= MONTHS_IN_A_YEAR, anomaly, np.nan)
    return annual
