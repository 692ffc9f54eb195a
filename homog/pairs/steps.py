"""Put a step that was sized outside the network's fit into a monthly result."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from homog.network.result import with_breaks
from homog.schema import Status, break_table, is_multiplicative, station_positions


def shift(dataset: xr.Dataset, name: str, row: int, step: np.ndarray, suffixes: tuple[str, ...]) -> None:
    """Add `step`, a logarithm where multiplicative, to these of a station's series, in place."""
    for key in (name + suffix for suffix in suffixes if name + suffix in dataset):
        series = dataset[key].data[..., row, :]
        series[:] = series * np.exp(step) if is_multiplicative(dataset, name) else series + step


def with_break(result: xr.Dataset, found: dict[str, Any]) -> xr.Dataset:
    """With this row in the break table, and its station marked as adjusted."""
    result[f"{found['variable']}_status"].values[station_positions(result, [found["station_id"]])] = Status.ADJUSTED
    table = break_table(result)
    return with_breaks(result, pd.concat([table, pd.DataFrame([found])[table.columns].astype(table.dtypes)]))
