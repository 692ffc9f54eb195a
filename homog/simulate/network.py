"""Put climate and faults together into records."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from homog.schema import make_records
from homog.simulate import faults
from homog.simulate.climate import LOG_RAIN_PER_DEGREE, place_stations, true_climate
from homog.simulate.scenario import Scenario

LAST_YEAR = 2024


@dataclass(frozen=True)
class Simulation:
    """Records as `homog.read` gives them, the values that a perfect adjustment would give, and the true breaks."""

    records: xr.Dataset
    truth: xr.DataArray
    breaks: pd.DataFrame


def simulate_network(scenario: Scenario | None = None, seed: int = 0) -> Simulation:
    """Simulate monthly records. The same scenario and seed give the same network."""
    scenario = scenario or Scenario()
    rain = scenario.variable == "prcp"
    rng, history_rng = np.random.default_rng(seed).spawn(2)
    lat, lon = place_stations(scenario, rng)
    truth = true_climate(scenario, lat, lon, rng)
    ids = [f"SIM{number:08d}" for number in range(scenario.stations)]
    time = (np.datetime64(f"{LAST_YEAR + 1}-01") + np.arange(-12 * scenario.years, 0)).astype("datetime64[s]")

    values = np.full_like(truth, np.nan)
    breaks, changes = [], []
    for row, station in enumerate(ids):
        observed = faults.observed_months(scenario, rng)
        truth[row, ~observed] = np.nan
        if not observed.any():
            continue
        first, last = np.flatnonzero(observed)[[0, -1]]
        error, sizes = faults.inhomogeneity(scenario, last, rng)
        error += faults.outliers(scenario, rng)
        values[row] = truth[row] * np.exp(LOG_RAIN_PER_DEGREE * error) if rain else truth[row] + error
        visible = sorted(at for at in sizes if at > first)
        breaks += [
            (station, time[at], np.exp(LOG_RAIN_PER_DEGREE * sizes[at]) if rain else sizes[at]) for at in visible
        ]
        changes += [(station, at) for at in faults.history(scenario, visible, history_rng)]

    for series in (values, truth):
        series.round(1 if rain else 2, out=series)
    records = make_records(ids, time, {scenario.variable: values}, lat=lat.round(4), lon=lon.round(4), elevation=100)
    if changes:
        records["change_station_id"] = ("change", np.array([station for station, _ in changes], dtype=object))
        records["change_time"] = ("change", time[[at for _, at in changes]])
        records["change_note"] = ("change", np.full(len(changes), "simulated change", dtype=object))
    table = pd.DataFrame(breaks, columns=["station_id", "time", "size"]).astype({"time": "datetime64[s]"})
    return Simulation(records, records[scenario.variable].copy(data=truth), table)
