"""One variable's monthly values, as the products of months need them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.annual import in_months, is_annual
from homog.days import monthly_records
from homog.options import Method
from homog.products.data import Period, is_result, on_steps
from homog.schema import UNUSABLE, Flag, description

SEASONS = {"DJF": [0, 1, 2], "MAM": [3, 4, 5], "JJA": [6, 7, 8], "SON": [9, 10, 11], "annual": list(range(1, 13))}
"""Their places in a year of `Months`."""
_VALUES_AT_A_TIME = 4_000_000


class Months(NamedTuple):
    """On (station, year, 13): the December before, and then January to December."""

    values: np.ndarray
    raw: np.ndarray  # the observations that were kept, so that they differ from the values by the adjustment alone
    variance: np.ndarray  # as in `errors`; of the logarithm where multiplicative, and NaN where nothing was tested
    filled: np.ndarray  # the share of each value that was estimated


def months_in(data: xr.Dataset, variable: str, period: Period) -> Iterator[Months]:
    """A block of stations at a time. Records' days make a month by the WMO's rules, which are the method's defaults."""
    steps = np.arange(np.datetime64(f"{period.first - 1:04}-12"), np.datetime64(f"{period.last + 1:04}-01"))
    in_years = 12 * np.arange(len(period.years))[:, None] + np.arange(13)
    size = max(1, _VALUES_AT_A_TIME // max(data.sizes["time"], len(steps)))
    # A year's total is shared out among its months, so that they add up to it again.
    months_a_value = 12 if is_annual(data) and description(data, variable).total else 1
    for start in range(0, data.sizes["station"], size):
        block = data.isel(station=slice(start, start + size)).assign_attrs(variables=variable)
        has_only_days = block.attrs["frequency"] == "daily" and not is_result(block)
        monthly = monthly_records(block, Method()) if has_only_days else in_months(block)
        flags = monthly[f"{variable}_flag"].values
        values = monthly[variable].values
        if is_result(block):
            filled = _filled_share(block, variable, flags, monthly["time"].values)
            raw = np.where(np.isnan(values) | (filled > 0), np.nan, monthly[f"{variable}_raw"].values)
            parts = values, raw, monthly[f"{variable}_adjustment_uncertainty"].values ** 2, filled
        else:
            values = np.where(flags & int(UNUSABLE), np.nan, values)
            parts = values, values, np.full(values.shape, np.nan), np.zeros(values.shape)
        months = Months(*(on_steps(part, monthly["time"].values, steps)[:, in_years] for part in parts))
        yield months._replace(values=months.values / months_a_value, raw=months.raw / months_a_value)


def mean_of(values: np.ndarray, axis: int, least: float = 1) -> np.ndarray:
    """Of the finite values; NaN where there are fewer than `least`."""
    count = np.isfinite(values).sum(axis)
    return np.where(count >= least, np.nansum(values, axis) / np.maximum(count, 1), np.nan)


def shares(values: np.ndarray, by_ratio: bool) -> np.ndarray:
    """The weight of each value's error in that of their mean, along the last axis."""
    weights = np.nan_to_num(values) if by_ratio else np.isfinite(values)
    return weights / np.maximum(weights.sum(-1, keepdims=True), 1e-300)


def _filled_share(result: xr.Dataset, variable: str, monthly_flags: np.ndarray, months: np.ndarray) -> np.ndarray:
    """A month that lacked one day's rain is mostly observed."""
    filled = monthly_flags & int(Flag.FILLED) != 0
    if result.attrs["frequency"] != "daily" or not filled.any():
        return filled.astype(float)
    starts = np.searchsorted(result["time"].values, months)
    present = np.isfinite(result[variable].values)
    estimated = present & (result[f"{variable}_flag"].values & int(Flag.FILLED) != 0)
    estimates, days = (np.add.reduceat(part, starts, axis=1, dtype=int) for part in (estimated, present))
    return filled * np.where(estimates > 0, estimates / np.maximum(days, 1), 1)
