"""Put a step that was sized outside the network's fit into a monthly result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from homog.blocks import StationBlock, edit_stations
from homog.schema import Status, break_table, is_multiplicative, station_positions, with_breaks

ADJUSTMENTS = ("_adjustment", "_ensemble")


def shifted(dataset: xr.Dataset, name: str, steps: Mapping[str, np.ndarray], suffixes: Sequence[str]) -> xr.Dataset:
    """With each station's step, a logarithm where multiplicative, added to these of its series."""
    keys = [name + suffix for suffix in suffixes if name + suffix in dataset]
    rows = np.sort(station_positions(dataset, list(steps)))
    return edit_stations(partial(_shift, keys, steps, is_multiplicative(dataset, name)), dataset, keys, rows)


def _shift(keys: list[str], steps: Mapping[str, np.ndarray], multiplicative: bool, block: StationBlock) -> None:
    for row, station in enumerate(block.dataset["station_id"].values):
        for series in (block.dataset[key].values[..., row, :] for key in keys):
            series[:] = series * np.exp(steps[station]) if multiplicative else series + steps[station]


def with_break(result: xr.Dataset, found: dict[str, Any]) -> xr.Dataset:
    """With this row in the break table, and its station marked as adjusted."""
    status = result[f"{found['variable']}_status"].copy()
    status.values[station_positions(result, [found["station_id"]])] = Status.ADJUSTED
    result = result.assign({status.name: status.variable})
    table = break_table(result)
    return with_breaks(result, pd.concat([table, pd.DataFrame([found])[table.columns].astype(table.dtypes)]))
