"""How close a result is to a simulation's truth."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from homog.schema import break_table, is_multiplicative
from homog.simulate.network import Simulation

MATCH_DAYS = 367


def score(simulation: Simulation, result: xr.Dataset) -> dict[str, float]:
    """Errors in the variable's unit, each station's mean error aside; trends and false breaks are a century.

    kept              share of the observed months that have a homogenized value
    monthly, annual   root mean square error
    trend             the same, of the stations' trends
    network_trend     error of the trend of the stations' mean, with its sign
    recall            share of the true breaks with a listed one within a year
    false_breaks      listed breaks with no true one within a year, for each station
    *_covered         share of the 90% intervals that hold the truth: of the dates and sizes of listed breaks that
                      are real, and of the adjustments in the months that were adjusted, at stations that do not
                      end in a provisional break
    """
    name, truth = str(simulation.truth.name), simulation.truth.values
    error = result[name].values.astype(float) - truth
    error = xr.DataArray(error.reshape(len(error), -1, 12), dims=("station", "year", "month"))
    error -= error.mean(("year", "month"))
    annual = error.mean("month").assign_coords(year=np.arange(error.sizes["year"]) / 100)
    years = annual["year"].where(annual.notnull())
    years -= years.mean("year")
    network = annual.diff("year").mean("station").fillna(0).cumsum()
    observed = np.isfinite(truth).sum()

    found = break_table(result, name)
    hits = _matches(simulation.breaks, found, MATCH_DAYS)
    real = _matches(simulation.breaks, found, 6 * MATCH_DAYS)
    return {
        "kept": float(error.count() / observed),
        "monthly": _rms(error),
        "annual": _rms(annual),
        "trend": _rms((years * annual).sum("year") / (years**2).sum("year")),
        "network_trend": float(np.polyfit(network["year"], network, 1)[0]),
        "recall": len(hits) / max(len(simulation.breaks), 1),
        "false_breaks": (len(found) - len(hits)) / float(observed / 1200),
        "dates_covered": float(real["time_true"].between(real["time_lower"], real["time_upper"]).mean()),
        "sizes_covered": float(real["size_true"].between(real["size_lower"], real["size_upper"]).mean()),
        "adjustments_covered": _adjustments_covered(result, name, truth),
    }


def _rms(values: xr.DataArray) -> float:
    return float(np.sqrt((values**2).mean()))


def _matches(true: pd.DataFrame, found: pd.DataFrame, days: int) -> pd.DataFrame:
    """Pair true and listed breaks one to one, the closest first."""
    pairs = found.reset_index().astype({"station_id": object})
    pairs = pairs.merge(true.reset_index().astype({"station_id": object}), on="station_id", suffixes=("", "_true"))
    pairs["apart"] = (pairs["time"] - pairs["time_true"]).dt.days.abs()
    pairs = pairs[pairs["apart"] <= days].sort_values("apart", kind="stable")
    taken_found, taken_true, kept = set(), set(), []
    for label, listed, real in zip(pairs.index, pairs["index"], pairs["index_true"], strict=True):
        if listed not in taken_found and real not in taken_true:
            taken_found.add(listed)
            taken_true.add(real)
            kept.append(label)
    return pairs.loc[kept]


def _adjustments_covered(result: xr.Dataset, name: str, truth: np.ndarray) -> float:
    values, multiplicative = result[name].values, is_multiplicative(result, name)
    with np.errstate(divide="ignore", invalid="ignore"):
        miss = np.abs(np.log(values / truth) if multiplicative else values - truth)
    adjusted = np.isfinite(miss) & (result[f"{name}_adjustment"].values != multiplicative)
    provisional = break_table(result, name).query("provisional == 1")["station_id"]
    adjusted &= ~np.isin(result["station_id"].values, provisional)[:, None]
    inside = miss <= result[f"{name}_adjustment_uncertainty"].values
    return float(inside[adjusted].mean()) if adjusted.any() else np.nan
