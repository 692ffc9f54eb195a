"""Scores on simulated networks, and what each part of the method contributes.

python benchmarks/accuracy.py [scores] [parts] [histories] [regions] [stability] [--seeds N]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr

import homog
from homog.network.model import MODEL
from homog.network.trends import network_trend, station_trends
from homog.simulate import Scenario, Simulation, score, simulate_network

FIRST_SEED = 1000  # the method was tuned on lower ones
SCENARIOS = {
    "plain": Scenario(stations=70, years=100),
    "large": Scenario(stations=300, years=150),
    "short": Scenario(stations=40, years=30),
    "small": Scenario(stations=5, years=100, short_records=0),
    "four stations": Scenario(stations=4, years=80),
    "sparse": Scenario(stations=16, years=100, spacing_km=200, noise=0.45),
    "many breaks": Scenario(stations=50, years=100, breaks_per_century=12, breaks_add_up=False),
    "shared bias": Scenario(stations=80, years=100, break_mean=-0.2, campaign=0.6, drifting=0.1, short_records=0.6),
    "campaign": Scenario(stations=80, years=100, noise=0.3, break_spread=0.6, campaign=0.6, short_records=0.6),
    "documented campaign": Scenario(stations=24, years=100, slow_noise=0.3, campaign=0.7, documented=1),
    "persistent": Scenario(stations=50, years=100, noise=0.45, phi=0.65),
    "long memory": Scenario(stations=50, years=100, slow_noise=0.25),
    "faults": Scenario(stations=15, years=100, faults_per_century=2, outliers_per_century=3, drifting=0.2),
    "no breaks": Scenario(stations=40, years=100, phi=0.5, breaks_per_century=0),
    "no breaks, small": Scenario(stations=8, years=70, phi=0.7, breaks_per_century=0),
    "wet": Scenario(stations=50, years=100, variable="prcp", spacing_km=35, noise=0.6, breaks_per_century=3),
    "arid": Scenario(
        stations=50, years=100, variable="prcp", spacing_km=35, noise=0.6, breaks_per_century=3, aridity=0.9
    ),
}


@cache
def simulated(scenario: Scenario, seed: int) -> Simulation:
    return simulate_network(scenario, FIRST_SEED + seed)


def runs(scenario: Scenario, seeds: int, method: homog.Method | None = None) -> Iterator[tuple[Simulation, xr.Dataset]]:
    """Small networks scatter more and cost less, so they get more seeds."""
    for seed in range(seeds * 3 if scenario.stations < 20 else seeds // 3 + 1 if scenario.stations > 100 else seeds):
        simulation = simulated(scenario, seed)
        yield simulation, homog.homogenize(simulation.records, method=method)


def scored(scenario: Scenario, seeds: int, method: homog.Method | None = None) -> pd.DataFrame:
    rows, name = [], scenario.variable
    for simulation, result in runs(scenario, seeds, method):
        true_trend = network_trend(simulation.truth, name == "prcp").slope
        covered = result[f"{name}_trend_lower"] - 1e-3 <= true_trend <= result[f"{name}_trend_upper"] + 1e-3
        raw = score(simulation, result.assign({name: result[f"{name}_raw"]}))["annual"]
        rows.append({"raw_annual": raw, **score(simulation, result), "trend_covered": float(covered)})
    return pd.DataFrame(rows)


def pooled(table: pd.DataFrame) -> pd.Series:
    errors = ["raw_annual", "monthly", "annual", "trend", "network_trend"]
    return pd.concat([(table[errors] ** 2).mean() ** 0.5, table.drop(columns=errors).mean()])


def scores(seeds: int) -> pd.DataFrame:
    tables = {name: scored(scenario, seeds) for name, scenario in SCENARIOS.items()}
    rows = pd.DataFrame({name: pooled(table) for name, table in tables.items()}).T
    broken = [name for name in tables if SCENARIOS[name].breaks_per_century]
    rows.loc["all with breaks"] = rows.loc[broken].filter(like="covered").mean()
    return rows


def model(**changes: Any) -> AbstractContextManager:
    return patch("homog.sequence.fit.MODEL", replace(MODEL, **changes))


def _first_prior_kept(prior: Any, *_: object) -> Any:
    return prior


def parts(seeds: int) -> pd.DataFrame:
    """Each part left out in turn, and nothing else, on the scenario that it is meant for."""
    default = homog.Method()
    trials: list[tuple[str, str, homog.Method, AbstractContextManager]] = [
        ("prewhitening", "persistent", homog.Method(estimator="none"), nullcontext()),
        ("differences in Yule-Walker", "persistent", homog.Method(estimator="yule_walker"), nullcontext()),
        ("differences in Yule-Walker", "plain", homog.Method(estimator="yule_walker"), nullcontext()),
        ("pooled fast noise", "short", default, model(pooled_months=0)),
        ("slow noise", "long memory", default, patch("homog.network.solve.with_slow_noise", _first_prior_kept)),
        ("allowance for unseen steps", "persistent", default, model(unseen_step=0)),
        (
            "joint fit",
            "shared bias",
            default,
            patch("homog.network.adjustment.joint._solved", lambda _, x, __: x.copy()),
        ),
        ("learnt prior", "no breaks, small", default, patch("homog.network.solve.learn", _first_prior_kept)),
        ("shared steps given back", "four stations", default, model(few_stations=0)),
        ("campaigns", "campaign", default, model(campaign_years=0)),
        ("documented campaigns", "documented campaign", default, model(campaign_odds=1e-300)),
        ("annual cycle", "plain", default, model(cycle_spread=1e-4)),
        ("screening", "faults", homog.Method(screen_outliers=False), nullcontext()),
    ]
    rows, whole = {}, cache(lambda name: pooled(scored(SCENARIOS[name], seeds)))
    for part, name, method, leaving_out in trials:
        rows[part, name, "with"] = whole(name)
        with leaving_out:
            rows[part, name, "without"] = pooled(scored(SCENARIOS[name], seeds, method))
    return pd.DataFrame(rows).T[["monthly", "annual", "trend", "network_trend", "recall", "false_breaks"]]


def histories(seeds: int) -> pd.DataFrame:
    rows = {
        f"{share:.0%} documented, {idle} idle entries a century": pooled(
            scored(Scenario(stations=40, years=100, documented=share, idle_changes_per_century=idle), seeds)
        )
        for share, idle in ((0, 0), (0.6, 3), (0, 5))
    }
    return pd.DataFrame(rows).T[["monthly", "annual", "trend", "recall", "false_breaks"]]


def regions(seeds: int) -> pd.DataFrame:
    """A coast that really warms 0.6 degrees a century faster than the inland."""

    def contrast(values: xr.DataArray) -> float:
        trends, coast = station_trends(values, False), values["lon"] < values["lon"].quantile(1 / 3)
        return float(trends.where(coast).mean() - trends.where(~coast).mean())

    def row(scenario: Scenario) -> np.ndarray:
        return np.mean([(contrast(one.truth), contrast(result["tavg"])) for one, result in runs(scenario, seeds)], 0)

    rows = {}
    for stations, rate in ((60, 0), (20, 5), (60, 5), (200, 5)):
        scenario = Scenario(stations=stations, years=100, breaks_per_century=rate, coastal_trend=0.6)
        with model(map_sizes=(0, 0, 0), map_slow=(0, 0, 0)):
            unmapped = row(scenario)[1]
        rows[f"{stations} stations, {rate} breaks a century"] = [*row(scenario), unmapped]
    return pd.DataFrame(rows, index=["true", "kept", "kept without the map"]).T


def changed_past(full: xr.Dataset, short: xr.Dataset, before: str) -> dict[str, float]:
    """How two results differ before a date: the share of breaks that both have within a year, and the values' RMS."""
    first, second = (homog.break_table(result) for result in (full, short))

    def shared(table: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
        pairs = table[table["time"] < before].reset_index().merge(other, "left", on="station_id")
        return ((pairs["time_x"] - pairs["time_y"]).dt.days.abs() <= 366).groupby(pairs["index"]).any()

    ours, theirs = shared(first, second), shared(second, first)
    moved = (full["tavg"] - short["tavg"]).where(short["time"] < np.datetime64(before))
    rms = float(((moved - moved.mean("time")) ** 2).mean() ** 0.5)
    return {"breaks in both": ours.sum() / (len(ours) + (~theirs).sum()), "values moved": rms}


def stability(seeds: int) -> pd.DataFrame:
    rows = [
        changed_past(result, homog.homogenize(one.records.isel(time=slice(-12))), "2020")
        for one, result in runs(SCENARIOS["plain"], seeds)
    ]
    return pd.DataFrame(rows).agg(["min", "mean", "max"])


TABLES: dict[str, Callable[[int], pd.DataFrame]] = {
    table.__name__: table for table in (scores, parts, histories, regions, stability)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    parser.add_argument("--seeds", type=int, default=8)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", homog.HomogWarning)
    for title in arguments.tables:
        print(f"\n{title}\n{TABLES[title](arguments.seeds).round(3).to_string(na_rep='')}", flush=True)
