import numpy as np
import pandas as pd
import pytest
import xarray as xr

from homog.schema import BREAK_COLUMNS
from homog.simulate import Scenario, score, simulate_network


def simulated(seed=0, **options):
    return simulate_network(Scenario(**{"stations": 30, "years": 60, **options}), seed)


def test_the_seed_decides_everything_and_a_history_changes_no_value():
    xr.testing.assert_identical(simulated(1).records, simulated(1).records)
    assert not simulated(1).records.equals(simulated(2).records)
    with_history = simulated(1, documented=1)
    xr.testing.assert_identical(with_history.records["tavg"], simulated(1).records["tavg"])
    np.testing.assert_array_equal(with_history.records["change_time"], with_history.breaks["time"])


@pytest.mark.parametrize("name", ["tavg", "prcp"])
def test_the_listed_breaks_are_all_that_parts_the_records_from_the_truth(name):
    simulation = simulated(variable=name, break_cycle=0)
    values = simulation.records[name].set_xindex("station_id").copy()
    for station, time, size in simulation.breaks.itertuples(index=False):
        before = (values["station_id"] == station) & (values["time"] < time)
        values = values.where(~before, values * size if name == "prcp" else values + size)
    assert 60 < len(simulation.breaks) < 110
    np.testing.assert_allclose(values, simulation.truth, atol=0.2 if name == "prcp" else 0.011)


def test_gaps_outliers_and_dry_months_come_as_asked():
    simulation = simulated(gaps=0.2, short_records=0, breaks_per_century=0, outliers_per_century=10)
    assert simulation.truth.isnull().mean() == pytest.approx(0.19, abs=0.03)
    assert (abs(simulation.records["tavg"] - simulation.truth) > 2.9).sum() == pytest.approx(146, rel=0.25)
    wet, arid = ((simulated(variable="prcp", aridity=aridity).truth == 0).mean() for aridity in (0, 1))
    assert wet < 0.01 < 0.2 < arid


@pytest.mark.parametrize("layout", ["region", "world"])
@pytest.mark.parametrize(("stations", "years"), [(1, 3), (3000, 3), (20, 100)])
def test_every_station_stands_on_earth(layout, stations, years):
    records = simulated(layout=layout, stations=stations, years=years, spacing_km=400, campaign=1, drifting=1).records
    assert records["tavg"].shape == (stations, 12 * years)
    assert ((abs(records["lat"]) <= 90) & (abs(records["lon"]) <= 180)).all()


def result_of(simulation, values, breaks):
    table = pd.DataFrame(dict.fromkeys(BREAK_COLUMNS, 0), index=breaks.index).assign(variable="tavg")
    table = table.assign(station_id=breaks["station_id"], time=breaks["time"], size=breaks["size"])
    table = table.assign(**{f"{key}_{end}": table[key] for key in ("time", "size") for end in ("lower", "upper")})
    adjustment = (values - simulation.records["tavg"]).fillna(0)
    series = {"tavg": values, "tavg_adjustment": adjustment, "tavg_adjustment_uncertainty": adjustment * 0}
    result = xr.Dataset(series | {f"break_{key}": ("breakpoint", table[key].to_numpy()) for key in table})
    return result.assign(tavg=result["tavg"].assign_attrs(kind="additive"))


def test_the_truth_gets_perfect_scores():
    simulation = simulated()
    scores = score(simulation, result_of(simulation, simulation.truth, simulation.breaks))
    best = {key: key in ("kept", "recall") or key.endswith("covered") for key in scores}
    assert scores == pytest.approx({key: float(value) for key, value in best.items()})


def test_known_errors_get_their_scores():
    simulation = simulated(gaps=0, short_records=0, breaks_per_century=1)
    values = simulation.truth + 5 + 2 * np.arange(720) / 1200
    twice = pd.concat([simulation.breaks[:4]] * 2, ignore_index=True)
    scores = score(simulation, result_of(simulation, values, twice))
    assert (scores["trend"], scores["network_trend"]) == pytest.approx((2, 2), rel=1e-3)
    assert (scores["monthly"], scores["annual"]) == pytest.approx((1.2 / 12**0.5,) * 2, rel=1e-3)
    assert scores["recall"] == 4 / len(simulation.breaks)
    assert scores["false_breaks"] == pytest.approx(4 / 18)
    assert scores["adjustments_covered"] == 0
