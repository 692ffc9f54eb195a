"""The step at a join, from the first years in which both stations report.

    additive          successor - predecessor = size + a cos(wt) + b sin(wt), by least squares
    multiplicative    size = log(sum(successor) / sum(predecessor))

The standard error is that of the residuals' mean, times sqrt((1 + r) / (1 - r)) for their autocorrelation r.
The step is taken out before the network is fitted, and is then counted into the adjustment.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from homog.annual import is_annual
from homog.blocks import StationBlock, edit_stations
from homog.days import monthly_records
from homog.options import Decision, Method
from homog.pairs.steps import ADJUSTMENTS, shifted, with_break
from homog.schema import UNUSABLE, is_multiplicative, station_positions, variables_of
from homog.stats.rivals import NORMAL_MAD

MONTHS, YEARS = (12, 60), (3, 10)  # the least and the most that are used; later ones may hold further breaks
SAME_BREAK_MONTHS = 12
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


def overlaps_as_text(overlaps: Sequence[Overlap]) -> str:
    return json.dumps([one._replace(time=str(one.time), steps=one.steps.tolist()) for one in overlaps])  # type: ignore[arg-type]


def overlaps_in(dataset: xr.Dataset) -> list[Overlap]:
    """Those that a result was made with."""
    stored = map(Overlap._make, json.loads(dataset.attrs.get("overlaps", "[]")))
    return [one._replace(time=np.datetime64(str(one.time), "s"), steps=np.array(one.steps)) for one in stored]


def not_rejected(overlaps: Sequence[Overlap], decisions: Sequence[Decision]) -> list[Overlap]:
    """A join whose break an analyst forbids or moves is left to the fit, like any break that is ruled on."""

    def rejects(decision: Decision, one: Overlap) -> bool:
        if decision.action not in ("forbid", "move") or decision.station != one.station:
            return False
        months_apart = np.datetime64(str(decision.date), "M") - one.time.astype("datetime64[M]")
        return decision.variable in (None, one.variable) and abs(months_apart.astype(int)) <= SAME_BREAK_MONTHS

    return [one for one in overlaps if not any(rejects(decision, one) for decision in decisions)]


def levelled(monthly: xr.Dataset, overlaps: Sequence[Overlap]) -> xr.Dataset:
    """The records with each predecessor at its successor's level."""
    if not overlaps:
        return monthly
    for name in variables_of(monthly):
        monthly = shifted(monthly, name, _steps(monthly, name, overlaps), [""])
    # The join is no longer a likely date of a break.
    sized = {(one.station, one.time) for one in overlaps}
    changes = zip(monthly["change_station_id"].values, monthly["change_time"].values, strict=True)
    return monthly.isel(change=[change not in sized for change in changes])


def with_overlaps(fitted: xr.Dataset, overlaps: Sequence[Overlap]) -> xr.Dataset:
    """The adjustments of `levelled` records as those of the records themselves."""
    for name in variables_of(fitted) if overlaps else ():
        fitted = shifted(fitted, name, _steps(fitted, name, overlaps), ADJUSTMENTS)
        theirs = _here(fitted, name, overlaps)
        rows = np.unique(station_positions(fitted, [one.station for one in theirs]))
        fitted = edit_stations(partial(_widen, theirs), fitted, [f"{name}_adjustment_uncertainty"], rows)
        for one in theirs:
            fitted = with_break(fitted, _as_a_break(one, is_multiplicative(fitted, name)))
    return fitted


def _here(dataset: xr.Dataset, name: str, overlaps: Sequence[Overlap]) -> list[Overlap]:
    ids = set(dataset["station_id"].values)
    return [one for one in overlaps if one.variable == name and one.station in ids]


def _steps(dataset: xr.Dataset, name: str, overlaps: Sequence[Overlap]) -> dict[str, np.ndarray]:
    """Of each station, in every month."""
    time, steps = dataset["time"], dict[str, np.ndarray]()
    for one in _here(dataset, name, overlaps):
        steps[one.station] = steps.get(one.station, 0) + one.steps[time.dt.month.values - 1] * (time.values < one.time)
    return steps


def _widen(overlaps: Sequence[Overlap], block: StationBlock) -> None:
    ids, time = block.dataset["station_id"].values, block.dataset["time"].values
    for one in overlaps:
        uncertainty = block.dataset[f"{one.variable}_adjustment_uncertainty"].values
        uncertainty[ids == one.station] = np.hypot(uncertainty[ids == one.station], one.margin * (time < one.time))


def _as_a_break(one: Overlap, multiplicative: bool) -> dict[str, Any]:
    size, cycle = one.steps.mean(), np.sqrt(2) * one.steps.std()
    sizes = {"size": size, "size_lower": size - one.margin, "size_upper": size + one.margin}
    sizes |= {"cycle_size": cycle, "cycle_size_lower": np.nan, "cycle_size_upper": np.nan}
    found = {"station_id": one.station, "variable": one.variable, "probability": 1.0, "documented": 1}
    found |= {key: np.exp(value) if multiplicative else value for key, value in sizes.items()}
    found |= dict.fromkeys(("time", "time_lower", "time_upper"), one.time)
    return found | dict.fromkeys(("forced", "provisional", "in_days"), 0)
