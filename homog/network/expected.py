"""What a station's adjusted neighbours suggest for it, from a result alone: for plots, and for filling gaps."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog.blocks import StationBlock, edit_stations
from homog.compiling import cached_compiler
from homog.network.state import spanned
from homog.schema import Flag, is_multiplicative

FILLED = int(Flag.FILLED)


def with_filled_months(monthly: xr.Dataset, variable: str, rows: np.ndarray) -> xr.Dataset:
    """Estimate the months missing between each of these stations' first and last, and flag them."""
    names = [variable, f"{variable}_flag"]
    lists = [f"{variable}_neighbour", f"{variable}_neighbour_weight"]
    around = monthly[lists[0]].values.__getitem__
    filled = edit_stations(partial(_fill_months, variable), monthly[names + lists], names, rows, around)
    return monthly.assign({name: filled.variables[name] for name in names})


def _fill_months(variable: str, block: StationBlock) -> None:
    lists = block.dataset[f"{variable}_neighbour"]
    near = block.dataset.assign({lists.name: (lists.dims, block.local(lists.values))})
    values, flags = near[variable].values, near[f"{variable}_flag"].values
    for station, expected in zip(block.own, expected_values(near, variable, block.own), strict=True):
        present = np.isfinite(values[station])
        gaps = spanned(present[None])[0] & ~present & np.isfinite(expected)
        values[station, gaps] = expected[gaps]
        flags[station, gaps] |= FILLED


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
