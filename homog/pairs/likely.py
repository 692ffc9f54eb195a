"""Stations that may be one: the first closes about when the second opens nearby."""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.errors import shortened
from homog.network.geometry import great_circle_km, on_sphere
from homog.schema import Origin, variables_of

NEAR_KM, NEAR_M = 10, 100  # apart, and in height
OVERLAP_YEARS, GAP_YEARS = 5, 2  # at most


def likely_joins(records: xr.Dataset) -> list[str]:
    """A message that names the stations which close as a near one opens, if there are any."""
    present = np.zeros((records.sizes["station"], records.sizes["time"]), bool)
    for name in variables_of(records):
        present |= np.isfinite(records[name].values)
    years = records["time"].values.astype("datetime64[M]").astype(float) / 12
    first, last = years[present.argmax(1)], years[::-1][present[:, ::-1].argmax(1)]
    free = present.any(1) & (records["reference_only"].values == 0)
    free &= records["origin"].values == Origin.NETWORK if "origin" in records.coords else True
    closed = free & (last < years[-1] - 1)
    points, height = on_sphere(records["lat"].values, records["lon"].values), records["elevation"].values
    ids, found = records["station_id"].values, []
    for old in np.flatnonzero(closed):
        follows = (last[old] - OVERLAP_YEARS <= first) & (first <= last[old] + GAP_YEARS)
        follows &= free & (first > first[old] + 1) & (last > last[old] + 1) & ~(np.abs(height - height[old]) > NEAR_M)
        rows = np.flatnonzero(follows)
        km = great_circle_km(np.linalg.norm(points[rows] - points[old], axis=1))
        if (km <= NEAR_KM).any():
            new = rows[np.nanargmin(km)]
            found.append(f"{ids[old]} to {ids[new]} ({1970 + int(np.floor(first[new]))}, {np.nanmin(km):.1f} km)")
    advice = "To join two, name the successor in the station list, or in a decision 'join'."
    return [f"Stations that close as a near one opens: {shortened(found, 8)}. {advice}"] if found else []
