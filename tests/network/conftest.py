import warnings

import numpy as np
import pytest

from homog import HomogWarning, homogenize
from homog.schema import make_records
from homog.simulate import Scenario, simulate_network


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    """Neither homog's own nor numpy's about NaN and overflow may reach a user unasked."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", HomogWarning)
        warnings.filterwarnings("ignore", "Provisional breaks")  # any simulation may end soon after a break
        warnings.filterwarnings("ignore", "Stations that close")  # or open one station beside another that closes
        warnings.filterwarnings("ignore", ".*too few correlated neighbours")  # or leave a short record alone
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture(scope="session")
def network():
    """Make complete records up to 2024 of the stations A, B, C, ..., with no breaks but `steps`.

    A step is (station, first month of the new segment, after minus before); after over before for precipitation.
    """

    def make(*steps, stations=8, years=30, variable="tavg", seed=0, **options):
        quiet = {"breaks_per_century": 0, "short_records": 0, "gaps": 0} | options
        made = simulate_network(Scenario(stations=stations, years=years, variable=variable, **quiet), seed).records
        ids, values, time = [chr(ord("A") + row) for row in range(stations)], made[variable].values, made["time"].values
        for station, month, size in steps:
            before = values[ids.index(station), : np.searchsorted(time, np.datetime64(month))]
            before[:] = before / size if variable == "prcp" else before - size
        return make_records(ids, time, {variable: values}, lat=made["lat"].values, lon=made["lon"].values)

    return make


@pytest.fixture(scope="session")
def listed():
    """A result's breaks as (station, month)."""

    def breaks(result):
        months = np.datetime_as_string(result["break_time"].values, "M").tolist()
        return list(zip(result["break_station_id"].values, months, strict=True))

    return breaks


@pytest.fixture
def stepped(network):
    """Station C became 3 degrees warmer in May 2010."""
    return network(("C", "2010-05", 3))


@pytest.fixture(scope="session", params=["tavg", "prcp"])
def messy(request):
    """The variable, simulation and result of a network with breaks, gaps, short records and outliers."""
    scenario = Scenario(stations=30, years=50, variable=request.param, aridity=0.5, outliers_per_century=2)
    simulation = simulate_network(scenario, seed=3)
    return request.param, simulation, homogenize(simulation.records)
