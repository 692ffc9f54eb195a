"""What a station's adjusted neighbours suggest for it, from a result alone: for plots, and for filling gaps."""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.compiling import cached_compiler
from homog.network.state import spanned
from homog.schema import Flag, is_multiplicative

FILLED = int(Flag.FILLED)
_STATIONS_AT_ONCE = 64  # each may bring as many neighbours of its own


def fill_gaps(result: xr.Dataset, variable: str) -> None:
    """Estimate the months missing between each station's first and last, and flag them, in place."""
    values, flags = result[variable].data, result[f"{variable}_flag"].data
    for start in range(0, len(values), _STATIONS_AT_ONCE):
        rows = slice(start, start + _STATIONS_AT_ONCE)
        expected = expected_values(result, variable, np.arange(len(values))[rows])
        present = np.isfinite(values[rows])
        gaps = spanned(present) & ~present & np.isfinite(expected)
        values[rows][gaps] = expected[gaps]
        flags[rows][gaps] |= FILLED


def expected_values(result: xr.Dataset, variable: str, rows: np.ndarray) -> np.ndarray:
    """The reference of the stations at these positions in a monthly result, at the level of their latest segments."""
    neighbour = result[f"{variable}_neighbour"].values[rows]
    needed = np.union1d(rows, neighbour[neighbour >= 0])
    near = result[[variable, f"{variable}_flag"]].isel(station=needed)
    values = np.where(near[f"{variable}_flag"].values & FILLED, np.float32(np.nan), near[variable].values)
    return _from_neighbours(
        np.ascontiguousarray(values, dtype=np.float32),
        np.searchsorted(needed, rows),
        np.where(neighbour >= 0, np.searchsorted(needed, neighbour), -1),
        result[f"{variable}_neighbour_weight"].values[rows].astype(float),
        is_multiplicative(result, variable),
    )


@cached_compiler()
def _from_neighbours(
    values: np.ndarray, own: np.ndarray, neighbour: np.ndarray, weight: np.ndarray, multiplicative: bool
) -> np.ndarray:
    """Each neighbour is brought to the station's level, by calendar month, over the time that the two share."""
    months = values.shape[1]
    expected = np.full((len(own), months), np.nan, np.float32)
    for row in range(len(own)):
        x, total, weights = values[own[row]], np.zeros(months), np.zeros(months)
        for rank, j in enumerate(neighbour[row]):
            for month in range(12 if j >= 0 else 0):
                mine = theirs = shared = 0.0
                for t in range(month, months, 12):
                    if x[t] == x[t] and values[j, t] == values[j, t]:
                        mine, theirs, shared = mine + x[t], theirs + values[j, t], shared + 1
                if shared < 3 or (multiplicative and theirs == 0):
                    continue
                for t in range(month, months, 12):
                    y = values[j, t]
                    if y == y:
                        total[t] += weight[row, rank] * (
                            y * mine / theirs if multiplicative else y + (mine - theirs) / shared
                        )
                        weights[t] += weight[row, rank]
        for t in range(months):
            if weights[t] > 0:
                expected[row, t] = total[t] / weights[t]
    return expected
