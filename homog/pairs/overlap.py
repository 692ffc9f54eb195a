"""The step at a join, from the first years in which both stations report.

    additive          successor - predecessor = size + a cos(wt) + b sin(wt), by least squares
    multiplicative    size = log(sum(successor) / sum(predecessor))

The standard error is that of the residuals' mean, times sqrt((1 + r) / (1 - r)) for their autocorrelation r.
The step is taken out before the network is fitted, and is then counted into the adjustment.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.annual import is_annual
from homog.days import monthly_records
from homog.network.splice import update_trends
from homog.options import Method
from homog.pairs.steps import shift, with_break
from homog.schema import UNUSABLE, is_multiplicative, station_positions
from homog.stats.rivals import NORMAL_MAD

MONTHS, YEARS = (12, 60), (3, 10)  # the least and the most that are used; later ones may hold further breaks
WILD = 6.0  # robust standard deviations, beyond which a difference is left out


class Overlap(NamedTuple):
    station: str
    variable: str
    time: np.datetime64  # the first month that is the successor's
    steps: np.ndarray  # in each calendar month; logarithms where multiplicative
    margin: float  # half the 90% interval of their mean


def overlap_of(pair: xr.Dataset, name: str, start: np.datetime64, method: Method) -> list[Overlap]:
    """From the records of a predecessor and its successor; none if they overlap too little."""
    from scipy.special import stdtrit

    if pair.attrs["frequency"] == "daily":
        pair = monthly_records(pair, method)
    annual, ratio, months = is_annual(pair), is_multiplicative(pair, name), pair["time"].dt.month.values - 1
    values = np.where(pair[f"{name}_flag"].values & int(UNUSABLE), np.nan, pair[name].values.astype(float))
    least, most = YEARS if annual else MONTHS
    shared = np.flatnonzero(np.isfinite(values).all(0) & (values.any(0) | (not ratio)) & ((months == 0) | (not annual)))
    if len(shared := shared[:most]) < least:
        return []
    apart = np.diff(np.sqrt(np.abs(values[:, shared])) if ratio else values[:, shared], axis=0)[0]
    apart = np.abs(apart - np.median(apart))
    if not annual and np.median(apart) > 0:
        shared = shared[apart <= WILD * np.median(apart) / NORMAL_MAD]
    old, new = values[:, shared]
    if ratio and not (old.sum() > 0 and new.sum() > 0):
        return []

    angle = 2 * np.pi * np.arange(12) / 12
    seasonal = not (annual or ratio) and len(set(months[shared] // 3)) == 4
    terms = np.c_[np.ones(12), np.cos(angle), np.sin(angle)][:, : 3 if seasonal else 1]
    if ratio:
        steps, residuals = np.full(12, np.log(new.sum() / old.sum())), new / new.mean() - old / old.mean()
    else:
        steps = terms @ np.linalg.lstsq(terms[months[shared]], new - old)[0]
        residuals = new - old - steps[months[shared]]
    squares, freedom = residuals @ residuals, len(shared) - terms.shape[1]
    memory = np.clip(residuals[1:] @ residuals[:-1] / max(squares, 1e-30), 0, 0.9)
    error = np.sqrt(squares / freedom / len(shared) * (1 + memory) / (1 - memory))
    return [Overlap(pair["station_id"].values[1], name, start, steps, float(stdtrit(freedom, 0.95) * error))]


def levelled(monthly: xr.Dataset, overlaps: Sequence[Overlap]) -> xr.Dataset:
    """The records with each predecessor at its successor's level."""
    monthly = monthly.copy(deep=bool(overlaps))
    for one, row, step in _placed(monthly, overlaps):
        shift(monthly, one.variable, row, step, ("",))
    if not overlaps:
        return monthly
    # The join is no longer a likely date of a break.
    sized = {(one.station, one.time) for one in overlaps}
    changes = zip(monthly["change_station_id"].values, monthly["change_time"].values, strict=True)
    return monthly.isel(change=[change not in sized for change in changes])


def with_overlaps(result: xr.Dataset, monthly: xr.Dataset, overlaps: Sequence[Overlap]) -> xr.Dataset:
    """The result of `levelled` records as one of the `monthly` records themselves."""
    placed = _placed(result, overlaps)
    for one, row, step in placed:
        name, amount = one.variable, np.exp if is_multiplicative(result, one.variable) else np.positive
        result[f"{name}_raw"] = result[f"{name}_raw"].copy(deep=False, data=monthly[name].data)
        shift(result, name, row, step, ("_adjustment",))
        uncertainty = result[f"{name}_adjustment_uncertainty"].data[row]
        uncertainty[:] = np.hypot(uncertainty, one.margin * (result["time"].values < one.time))
        size, cycle = one.steps.mean(), np.sqrt(2) * one.steps.std()
        sizes = {"size": size, "size_lower": size - one.margin, "size_upper": size + one.margin}
        sizes |= {"cycle_size": cycle, "cycle_size_lower": np.nan, "cycle_size_upper": np.nan}
        found = {"station_id": one.station, "variable": name, "probability": 1.0, "documented": 1}
        found |= {key: amount(value) for key, value in sizes.items()}
        found |= dict.fromkeys(("time", "time_lower", "time_upper"), one.time)
        result = with_break(result, found | dict.fromkeys(("forced", "provisional", "in_days"), 0))
    if placed:
        update_trends(result)
    return result


def _placed(dataset: xr.Dataset, overlaps: Sequence[Overlap]) -> list[tuple[Overlap, int, np.ndarray]]:
    """Those of the stations that are here, each with its row and its step in every month."""
    here = [one for one in overlaps if one.station in dataset["station_id"].values]
    rows, time = station_positions(dataset, [one.station for one in here]), dataset["time"]
    steps = [one.steps[time.dt.month.values - 1] * (time.values < one.time) for one in here]
    return list(zip(here, rows, steps, strict=True))
