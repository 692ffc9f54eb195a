"""The passes lower one objective, on networks of any shape, and leave a station that does not settle as observed."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from homog import HomogWarning, Method, homogenize
from homog.archive import summary_text
from homog.network.adjustment import descent
from homog.network.model import MODEL
from homog.pipeline import reprocess, update
from homog.schema import Status
from homog.simulate import Scenario, score, simulate_network

SIZES = (3, 3, 4, 5, 6, 8, 10, 14, 20, 30, 45, 80, 300)


def random_network(seed):
    """Every third is a clump with outposts: the middle of a wide network, and a few of its far stations."""
    random, size = np.random.default_rng(seed), SIZES[seed % len(SIZES)]
    outposts = 3 if seed % 3 == 0 and 8 <= size < 80 else 0
    scenario = Scenario(
        stations=size * (8 if outposts else 1),
        years=int(random.integers(12, 30 if size > 50 else 90)),
        variable="prcp" if seed % 4 == 1 else "tavg",
        spacing_km=np.exp(random.uniform(np.log(5), np.log(2000 if size < 12 and not outposts else 300))),
        slow_noise=random.choice([0, 0.3]),
        aridity=random.uniform(0, 0.8),
        breaks_per_century=random.uniform(2, 12),
        short_records=random.uniform(0, 0.7),
        gaps=random.uniform(0, 0.3),
    )
    records = simulate_network(scenario, seed).records
    lat, lon = (records[name].values for name in ("lat", "lon"))
    from_the_middle = np.argsort(np.hypot(lat - np.median(lat), lon - np.median(lon)))
    kept = np.r_[from_the_middle[: size - outposts], from_the_middle[::-1][:outposts]]
    return records.isel(station=np.sort(kept)), scenario.variable


def disagreement(result, name, end):
    """Of the neighbours' annual means, by their weights. It knows nothing of the fit's own measure."""
    values = result[name + end].where(result[name].notnull()).values
    values = np.log(np.where(values > 0, values, np.nan)) if name == "prcp" else values
    months = values.reshape(len(values), -1, 12)
    neighbour, weight = (result[f"{name}_neighbour{part}"].values for part in ("", "_weight"))
    station, rank = np.nonzero(neighbour >= 0)
    apart = months[station] - months[neighbour[station, rank]]
    years = np.nanmean(apart - np.nanmean(apart, axis=1, keepdims=True), axis=2)
    return np.nansum(weight[station, rank] * np.nanvar(years, axis=1))


@pytest.fixture
def falls(monkeypatch):
    """For each pass that was measured against an earlier one: the objective's fall a station, and whether it stood."""
    seen, measure, accept = [], descent.fall, descent.Descent._accepted

    def noting_the_fall(before, after):
        seen.append([measure(before, after), None])
        return seen[-1][0]

    def noting_the_verdict(self, state, prior):
        joints = accept(self, state, prior)
        if seen and seen[-1][1] is None:
            seen[-1] = seen[-1][0] / state.stations.tested.sum(), joints is not None
        return joints

    monkeypatch.setattr(descent, "fall", noting_the_fall)
    monkeypatch.setattr(descent.Descent, "_accepted", noting_the_verdict)
    return seen


@pytest.mark.parametrize("seed", range(26))
def test_the_passes_lower_the_objective_on_any_network(falls, seed):
    records, name = random_network(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cannot show whose")
        result = homogenize(records, method=Method(max_distance_km=6000, min_correlation=0))
    assert result[f"{name}_converged"]
    assert all(fall >= -MODEL.rise for fall, stood in falls if stood)
    assert sum(not stood for _, stood in falls) <= 3  # the steps themselves go downhill, and seldom need taking back
    adjustment = result[f"{name}_adjustment"].values
    assert np.abs(np.log(adjustment) if name == "prcp" else adjustment).max() < (2 if name == "prcp" else 8)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of years without a month
        assert disagreement(result, name, "") <= 1.01 * disagreement(result, name, "_raw")


def test_a_step_that_raises_the_objective_is_taken_back(network, listed, falls, monkeypatch):
    records, step, made = network(("C", "2010-05", 3), ("E", "2003-02", -2)), descent.newton_step, []
    sound = homogenize(records)

    def wild_the_second_time(*arguments):
        made.append(step(*arguments))
        move = made[-1].move.copy()
        move[0, move.shape[1] // 2 :, 0] += 50 * (len(made) == 2)
        return made[-1]._replace(move=move)

    monkeypatch.setattr(descent, "newton_step", wild_the_second_time)
    falls.clear()
    result = homogenize(records)
    assert falls[0][0] < -100
    assert listed(result) == listed(sound)
    np.testing.assert_allclose(result["tavg"], sound["tavg"], atol=0.1)


def test_stations_700_km_apart_are_improved():
    simulation = simulate_network(Scenario(stations=30, years=100, spacing_km=700), seed=2)
    result = homogenize(simulation.records)
    raw = score(simulation, result.assign(tavg=result["tavg_raw"]))
    assert score(simulation, result)["annual"] < 0.6 * raw["annual"]


@pytest.fixture
def restless(monkeypatch):
    """Station C's fit never comes to rest. It is the station with the largest step."""
    next_pass = descent.Descent.next_pass

    def never_settling(self, state, prior):
        outcome = next_pass(self, state, prior)
        outcome.distance[np.ptp(outcome.state.level, axis=1) > 4] = 1
        return outcome

    monkeypatch.setattr(descent.Descent, "next_pass", never_settling)


def test_a_station_that_does_not_settle_stays_as_observed_and_the_others_are_adjusted(network, listed, restless):
    records = network(("C", "2010-05", 5), ("E", "2003-02", -2))
    with pytest.warns(HomogWarning, match="The tavg of C stays as observed.*did not settle"):
        result = homogenize(records.isel(time=slice(-3)))
    assert result["tavg_status"][2] == Status.UNSETTLED
    assert "1 whose fit did not settle" in summary_text(result)
    assert listed(result) == [("E", "2003-02")]
    updated = update(records, result)
    np.testing.assert_array_equal(updated["tavg"][2], records["tavg"][2])
    with pytest.warns(HomogWarning, match="The tavg of C stays as observed"):
        redone = reprocess(records.isel(time=slice(-3)), result, ["E"])
    np.testing.assert_allclose(redone["tavg"], result["tavg"], atol=0.003)


def test_a_fit_that_leaves_floating_point_adjusts_nothing_and_blames_no_value(stepped, monkeypatch):
    step = descent.newton_step
    monkeypatch.setattr(descent, "newton_step", lambda *given: step(*given)._replace(distance=np.full(8, np.nan)))
    with pytest.warns(HomogWarning, match="did not converge|A, B, C, D, E, F, G, H stays as observed"):
        result = homogenize(stepped)
    assert not result["tavg_converged"]
    assert (result["tavg_status"] == Status.UNSETTLED).all()
    np.testing.assert_array_equal(result["tavg"], stepped["tavg"])


def test_stations_still_on_their_way_when_the_passes_end_are_not_adjusted(network, monkeypatch):
    monkeypatch.setattr("homog.sequence.fit.MODEL", replace(MODEL, most_passes=1))
    records = network(("C", "2010-05", 3))
    with pytest.warns(HomogWarning, match="did not converge|stays as observed"):
        result = homogenize(records)
    assert result["tavg_status"][2] == Status.UNSETTLED
    np.testing.assert_array_equal(result["tavg"][2], records["tavg"][2])
