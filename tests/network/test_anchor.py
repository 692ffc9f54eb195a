from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from homog.network.anchor import hold_common_drift
from homog.network.prior import TYPICAL_SPREAD, Prior
from homog.schema import GRID

UNSTEADY = Prior(1.0, TYPICAL_SPREAD, reversion=0.45, memory=3.0)
DRIFT = np.linspace(-1, 1, 1200)


def network(stations=10, drift=DRIFT, trusted=0):
    """Each station has a baseline of its own, and half of them open late."""
    level = np.arange(stations)[:, None] + drift
    anomaly = -level
    anomaly[::2, :600] = np.nan
    by_station = {"serves": np.ones(stations, bool), "reference_only": np.arange(stations) < trusted}
    grids = {"level": (GRID, level), "anomaly": (GRID, anomaly)}
    return xr.Dataset(grids | {name: ("station", values) for name, values in by_station.items()})


def test_a_share_of_the_common_drift_is_taken_back_from_all_stations_alike():
    held = hold_common_drift(network(), UNSTEADY)
    assert np.polyfit(DRIFT, held["level"][1], 1)[0] == pytest.approx(0.75, abs=0.03)
    assert np.allclose(held["level"].diff("station"), 1)
    assert np.abs(held["level"] + held["anomaly"]).max() < 1e-12


def test_stations_that_open_late_make_no_drift():
    steady = np.zeros(1200)
    xr.testing.assert_allclose(hold_common_drift(network(drift=steady), UNSTEADY), network(drift=steady), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "prior"),
    [
        ({}, replace(UNSTEADY, reversion=0.0)),
        ({}, replace(UNSTEADY, memory=0.9)),
        ({"trusted": 1}, UNSTEADY),
        ({"stations": 1000}, UNSTEADY),
    ],
    ids=["errors add up", "short memory", "a trusted series", "many stations"],
)
def test_a_network_that_holds_itself_is_left_alone(options, prior):
    xr.testing.assert_identical(hold_common_drift(network(**options), prior), network(**options))
