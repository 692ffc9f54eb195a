"""The fit as a whole: what it may not depend on, and what it says of itself."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from homog import HomogWarning, homogenize
from homog.archive import summary_text
from homog.network.model import MODEL


def test_neither_the_ids_nor_the_order_of_the_stations_matter(messy):
    name, simulation, result = messy
    random = np.random.default_rng(0)
    new_place = random.permutation(result.sizes["station"])
    renamed = simulation.records.assign_coords(station_id=("station", np.array([f"{n:02}" for n in new_place], object)))
    again = homogenize(renamed.isel(station=random.permutation(len(new_place)))).isel(station=new_place)
    for end in ("", "_flag", "_adjustment_uncertainty", "_status", "_ar_phi"):
        np.testing.assert_array_equal(again[name + end], result[name + end])
    for end in ("_trend", "_trend_lower", "_trend_upper"):
        assert float(again[name + end]) == pytest.approx(float(result[name + end]), abs=1e-6)


def test_the_passes_and_the_constants_are_recorded(stepped):
    result = homogenize(stepped)
    assert (result["tavg_converged"], 1 < result["tavg_passes"] < MODEL.most_passes) == (1, True)
    assert json.loads(result.attrs["model"]).keys() == asdict(MODEL).keys()


def test_a_fit_that_does_not_converge_says_so(stepped, monkeypatch):
    monkeypatch.setattr("homog.sequence.fit.MODEL", replace(MODEL, most_passes=5, converged=0))
    with pytest.warns(HomogWarning, match="did not converge in 5 passes"):
        assert homogenize(stepped)["tavg_converged"] == 0


@pytest.mark.parametrize(("stations", "weak"), [(5, True), (60, False)])
def test_the_summary_says_when_the_network_is_too_small_to_fix_its_trend(network, stations, weak):
    result = homogenize(network(stations=stations, years=60, breaks_per_century=8, slow_noise=0.15 * weak))
    assert ("too small to fix its trend" in summary_text(result)) == weak
