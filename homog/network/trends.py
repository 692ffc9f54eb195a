"""Annual anomalies, and the trends of stations and of the network."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

MONTHS_IN_A_YEAR = 9  # at least
YEARS_IN_A_TREND = 10
CELL_DEGREES = 5
LEAST_COVERAGE = 0.1  # a year counts if it has this share of the best year's stations


class NetworkTrend(NamedTuple):
    mean: xr.DataArray  # (year,)
    slope: float  # a century
    influence: np.ndarray  # (station, year): the slope is the sum of this times the annual anomalies


def annual_anomalies(values: xr.DataArray, multiplicative: bool) -> xr.DataArray:
    """Monthly values as each year's departure from the station's normal, or as a percentage of it."""
    months = values["time"].values.astype("datetime64[M]").astype(np.int64)
    years = np.arange(months[0] // 12, months[-1] // 12 + 1) + 1970
    series = np.ascontiguousarray(values.transpose("station", "time").values, dtype=np.float32)
    annual = _annual(series, months[0] % 12, len(years), multiplicative)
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
    mean, influence = np.full(weight.shape[1], np.nan), np.zeros(weight.shape)
    if used.sum() < 2:
        return NetworkTrend(annual["year"].copy(data=mean), np.nan, influence)
    weight, anomaly = weight[:, used], np.nan_to_num(annual.values[:, used])
    share = weight / np.maximum(weight.sum(1, keepdims=True), 1e-300)
    system = np.diag(weight.sum(0)) - np.einsum("sa,sb->ab", weight, share)
    system += 1e-9 * weight.sum(0).mean() * np.eye(len(system))  # fixes the constant, which the data leave free
    years = annual["year"].values[used] / 100
    slope_of = (years - years.mean()) / ((years - years.mean()) ** 2).sum()
    sums = (weight * (anomaly - (share * anomaly).sum(1, keepdims=True))).sum(0)
    mean[used], pull = np.linalg.solve(system, np.c_[sums, slope_of]).T
    influence[:, used] = weight * (pull - (share * pull).sum(1, keepdims=True))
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
    sharing = np.stack([np.bincount(cell, year)[cell] for year in present.T], axis=1)
    area = np.abs(np.cos(np.radians((lat + 0.5) * CELL_DEGREES)))
    # A lone station in a corner of the region does not stand for a whole cell.
    return present * area[:, None] / (sharing + 2)


def _annual(values: np.ndarray, first_month: int, years: int, multiplicative: bool) -> np.ndarray:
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
