import numpy as np
import pytest

from homog import Method, homogenize
from homog.schema import make_records
from homog.simulate import Scenario, simulate_network


@pytest.fixture(scope="session")
def records_of():
    def make(start, frequency="monthly", lat=50.0, flags=None, **values):
        values = {name: np.atleast_2d(series).astype(np.float32) for name, series in values.items()}
        stations, steps = next(iter(values.values())).shape
        time = np.datetime64(start, "D" if frequency == "daily" else "M") + np.arange(steps)
        ids = [f"s{n}" for n in range(stations)]
        return make_records(ids, time, values, frequency=frequency, flags=flags, lat=lat, lon=0.1 * np.arange(stations))

    return make


@pytest.fixture(scope="session")
def as_result():
    """Daily records as a result with this adjustment and this uncertainty throughout."""

    def make(records, adjustment, uncertainty):
        result = records.assign_coords(month=np.unique(records["time"].values.astype("datetime64[M]")).astype("M8[s]"))
        for name in records.attrs["variables"].split():
            result[f"{name}_raw"], result[f"{name}_adjustment"] = records[name], 0 * records[name] + adjustment
            result[name] = records[name] * adjustment if name == "prcp" else records[name] + adjustment
            result[f"{name}_status"] = "station", np.zeros(records.sizes["station"], np.int8)
            shape = records.sizes["station"], result.sizes["month"]
            result[f"{name}_monthly_adjustment_uncertainty"] = ("station", "month"), np.full(shape, uncertainty)
        return result

    return make


@pytest.fixture(scope="session")
def simulation():
    return simulate_network(Scenario(stations=20, years=50, short_records=0, gaps=0.01), seed=5)


@pytest.fixture(scope="session")
def result(simulation):
    return homogenize(simulation.records, method=Method(fill_gaps=True))
