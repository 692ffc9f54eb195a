"""Keep the real, slow differences between regions out of the departures.

Where the climate's change varies over the map, a station drifts slowly from its reference. Steps would absorb that
drift, station after station, until every region had the same trend. So the part of the departures that a smooth map
of the adjusted anomalies explains is taken for climate. A region's own change then rests on what its stations do
between their breaks, as the whole network's does.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.network.blocks import Scheduler
from homog.network.compiled import kernel, leaf
from homog.network.geometry import on_sphere

MONTHS_IN_A_YEAR = 10  # at least
SLOW_YEARS = 20  # half the width of the window over which the map's departures are averaged
FEW, ENOUGH = 14, 17  # stations around: too few to tell a region's climate from their errors, and enough


def map_climate(network: xr.Dataset, reversion: float, scheduler: Scheduler) -> xr.Dataset:
    """Set `regional` (station, year): how far the climate itself puts a station from its reference.

    Where stations' errors do not add up, they nearly cancel over a region, and the raw anomalies make a good map too.
    They count with the share `reversion`.
    """
    anomaly, wetness, level, around = (network[name].values for name in ("anomaly", "wetness", "level", "around"))
    regional, edges = network["regional"].values, network.attrs["decade_edges"] // 12
    points, blocks = on_sphere(network["lat"].values, network["lon"].values), scheduler.blocks(network)
    annual, fitted = np.empty_like(regional), np.full_like(regional, np.nan)
    references = around, network["neighbour"].values, network["weight"].values
    scheduler.each(lambda rows: _annual_means(rows, anomaly, wetness, level, reversion, annual), blocks)
    scheduler.each(lambda rows: _local_planes(rows, annual, points, around, edges, fitted), blocks)
    scheduler.each(lambda rows: _slow_departures(rows, fitted, *references, edges, regional), blocks)
    return network


@kernel
def _annual_means(
    rows: np.ndarray, anomaly: np.ndarray, wetness: np.ndarray, level: np.ndarray, reversion: float, annual: np.ndarray
) -> None:
    for row in rows:
        for year in range(annual.shape[1]):
            total = weights = months = 0.0
            for t in range(12 * year, 12 * year + 12):
                value, worth = anomaly[row, t], wetness[row, t] if wetness.size else 1.0
                if value == value:
                    total, weights = total + worth * (value + reversion * level[row, t]), weights + worth
                months += worth == worth if wetness.size else value == value
            annual[row, year] = total / weights if months >= MONTHS_IN_A_YEAR else np.nan


@kernel
def _local_planes(
    rows: np.ndarray, annual: np.ndarray, points: np.ndarray, around: np.ndarray, edges: np.ndarray, fitted: np.ndarray
) -> None:
    """Year by year, the value at each station of the plane that fits the stations around it."""
    sums = np.empty((10, 12))
    for row in rows:
        for decade in range(len(edges) - 1):
            _fit_planes(row, annual, points, around[row, decade], edges[decade], edges[decade + 1], sums, fitted)


@leaf
def _fit_planes(
    row: int,
    annual: np.ndarray,
    points: np.ndarray,
    around: np.ndarray,
    start: int,
    stop: int,
    sums: np.ndarray,
    fitted: np.ndarray,
) -> None:
    x, y, z = points[row, 0], points[row, 1], points[row, 2]
    count, reach = 0, 1e-12
    for j in around:
        if j >= 0:
            count, reach = (
                count + 1,
                reach + (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2 + (points[j, 2] - z) ** 2,
            )
    if count == 0:
        return
    scale = 1 / np.sqrt(reach / count * (x * x + y * y + 1e-12))
    sums.fill(0)
    for rank in range(-1, len(around)):
        j = around[rank] if rank >= 0 else row
        if j < 0:
            continue
        east = (points[j, 1] * x - points[j, 0] * y) * scale
        north = (points[j, 2] * (x * x + y * y) - z * (points[j, 0] * x + points[j, 1] * y)) * scale
        w = 1 / (1 + 0.35 * (east * east + north * north))
        products = w, w * east, w * north, w * east * east, w * east * north, w * north * north
        for year in range(start, stop):
            value, s = annual[j, year], sums[year - start]
            if value == value:
                for n in range(6):
                    s[n] += products[n]
                for n in range(3):
                    s[6 + n] += products[n] * value
    for year in range(start, stop):
        s = sums[year - start]
        east, north, mean = s[1] / s[0], s[2] / s[0], s[6] / s[0]
        # A little ridge, for stations that stand in a line.
        ee, en, nn = s[3] - s[1] * east + 0.2, s[4] - s[1] * north, s[5] - s[2] * north + 0.2
        ve, vn = s[7] - s[1] * mean, s[8] - s[2] * mean
        fitted[row, year] = mean - (east * (nn * ve - en * vn) + north * (ee * vn - en * ve)) / (ee * nn - en * en)


@kernel
def _slow_departures(
    rows: np.ndarray,
    fitted: np.ndarray,
    around: np.ndarray,
    neighbour: np.ndarray,
    weight: np.ndarray,
    edges: np.ndarray,
    regional: np.ndarray,
) -> None:
    """The map's departures from its references, averaged over the years with triangular weights."""
    years = fitted.shape[1]
    total, weights = np.zeros(years), np.zeros(years)
    sums, counts = np.zeros(years + 2 * SLOW_YEARS), np.zeros(years + 2 * SLOW_YEARS)
    window = np.array([1.0 + SLOW_YEARS - abs(n - SLOW_YEARS) for n in range(2 * SLOW_YEARS + 1)])
    for row in rows:
        for values in (total, weights, sums, counts):
            values.fill(0)
        for decade in range(len(edges) - 1):
            count = 0
            for rank in range(around.shape[2]):
                count += around[row, decade, rank] >= 0
            trust = min(max((count - FEW) / (ENOUGH - FEW), 0.0), 1.0)
            for rank in range(neighbour.shape[2]):
                j, w = neighbour[row, decade, rank], weight[row, decade, rank]
                for year in range(edges[decade], edges[decade + 1] if j >= 0 else 0):
                    if fitted[j, year] == fitted[j, year]:
                        total[year] += w * fitted[j, year]
                        weights[year] += w
            for year in range(edges[decade], edges[decade + 1]):
                departure = fitted[row, year] - total[year] / weights[year]
                if departure == departure:
                    for n in range(len(window)):
                        sums[np.uint64(year + n)] += window[n] * trust * departure
                        counts[np.uint64(year + n)] += window[n]
        for year in range(years):
            regional[row, year] = sums[year + SLOW_YEARS] / max(counts[year + SLOW_YEARS], 1.0)
