"""Stations that may be one: the first closes about when the second opens nearby."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog.blocks import map_blocks
from homog.errors import shortened
from homog.geometry import EARTH_RADIUS_KM, great_circle_km, on_sphere
from homog.schema import Origin, variables_of

NEAR_KM, NEAR_M = 10, 100  # apart, and in height
OVERLAP_YEARS, GAP_YEARS = 5, 2  # at most


def likely_joins(records: xr.Dataset) -> list[str]:
    """A message that names the stations which close as a near one opens, if there are any."""
    from scipy.spatial import KDTree

    years = records["time"].values.astype("datetime64[M]").astype(float) / 12
    first, last = map_blocks(partial(_span, years), *(records[name].data for name in variables_of(records)))
    free = np.isfinite(first + records["lat"].values + records["lon"].values) & (records["reference_only"].values == 0)
    free &= records["origin"].values == Origin.NETWORK if "origin" in records.coords else True
    closed = free & (last < years[-1] - 1)
    points, height = on_sphere(records["lat"].values, records["lon"].values), records["elevation"].values
    ids, found = records["station_id"].values, []
    nearby = KDTree(points).query_ball_point(points[closed], NEAR_KM / EARTH_RADIUS_KM, return_sorted=True)
    for old, rows in zip(np.flatnonzero(closed), map(np.array, nearby), strict=True):
        follows = (last[old] - OVERLAP_YEARS <= first[rows]) & (first[rows] <= last[old] + GAP_YEARS)
        follows &= free[rows] & (first[rows] > first[old] + 1) & (last[rows] > last[old] + 1)
        if len(rows := rows[follows & ~(np.abs(height[rows] - height[old]) > NEAR_M)]):
            km = great_circle_km(np.linalg.norm(points[rows] - points[old], axis=1))
            new = rows[km.argmin()]
            found.append(f"{ids[old]} to {ids[new]} ({1970 + int(np.floor(first[new]))}, {km.min():.1f} km)")
    advice = "To join two, name the successor in the station list, or in a decision 'join'."
    return [f"Stations that close as a near one opens: {shortened(sorted(found), 8)}. {advice}"] if found else []


def _span(years: np.ndarray, *series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    reports = np.where(np.any([np.isfinite(values) for values in series], axis=0), years, np.nan)
    return np.fmin.reduce(reports, axis=1), np.fmax.reduce(reports, axis=1)
