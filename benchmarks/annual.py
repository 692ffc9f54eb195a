"""How much less years show than months: simulated networks, adjusted as months and as years.

    python -m benchmarks.annual

Errors are those of the annual values, each station's mean error aside: in degrees, or in % of the rain.
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import homog
from homog.schema import make_records
from homog.simulate import Scenario, Simulation, simulate_network

SEEDS = range(2, 6)


def by_year(monthly: xr.DataArray) -> np.ndarray:
    """Totals of rain, or means; of whole years only."""
    table = monthly.values.reshape(len(monthly), -1, 12)
    return table.sum(2) if monthly.name == "prcp" else table.mean(2)


def annual_records(simulation: Simulation) -> xr.Dataset:
    records, name = simulation.records, str(simulation.truth.name)
    values, time = {name: by_year(records[name])}, records["time"][::12]
    return make_records(records["station_id"], time, values, frequency="annual", lat=records["lat"], lon=records["lon"])


def error(values: np.ndarray, simulation: Simulation) -> float:
    truth = by_year(simulation.truth)
    errors = 100 * np.log(values / truth) if simulation.truth.name == "prcp" else values - truth
    return float(np.sqrt(np.nanmean((errors - np.nanmean(errors, axis=1, keepdims=True)) ** 2)))


def _row(simulation: Simulation, result: xr.Dataset) -> dict[str, float]:
    name, annual = str(simulation.truth.name), result.attrs["frequency"] == "annual"
    pairs = homog.break_table(result).reset_index().merge(simulation.breaks, on="station_id", suffixes=("", "_true"))
    near = pairs[(pairs["time"] - pairs["time_true"]).abs() <= pd.Timedelta(days=731)]
    return {
        "raw": error(by_year(simulation.records[name]), simulation),
        "left": error(result[name].values if annual else by_year(result[name]), simulation),
        "found within 2 years": len(near.drop_duplicates(["station_id", "time_true"])) / len(simulation.breaks),
        "false": 1 - near["index"].nunique() / result.sizes["breakpoint"],
    }


def main() -> None:
    warnings.simplefilter("ignore", homog.HomogWarning)
    rows = []
    for variable in ("tavg", "prcp"):
        for seed in SEEDS:
            simulation = simulate_network(Scenario(variable=variable, years=100, gaps=0.005), seed)
            for given, records in (("months", simulation.records), ("years", annual_records(simulation))):
                rows.append({"variable": variable, "given": given, **_row(simulation, homog.homogenize(records))})
    print(pd.DataFrame(rows).groupby(["variable", "given"]).mean().round(3))


if __name__ == "__main__":
    main()
