import json

import numpy as np
import pytest
import xarray as xr

from homog import Decision, HomogError, HomogWarning, Method, break_table, homogenize
from homog.pipeline import reprocess
from homog.schema import Status


def test_a_new_step_is_removed_and_every_other_station_stays_bit_for_bit(messy):
    name, simulation, previous = messy
    records, untouched = simulation.records.copy(deep=True), previous.copy(deep=True)
    row = int(records[name].count("time").values.argmax())
    station, late = records["station_id"].values[row], records[name].values[row, 300:]
    late[:] = late * 2 if name == "prcp" else late + 2
    result = reprocess(records, previous, [station])

    xr.testing.assert_identical(previous, untouched)
    others = [key for key in previous.data_vars if "station" in previous[key].dims]
    same_width = result.isel(neighbour=slice(previous.sizes["neighbour"]))
    xr.testing.assert_equal(same_width[others].drop_isel(station=row), previous[others].drop_isel(station=row))
    now, before = (break_table(one).set_index("station_id") for one in (result, previous))
    assert now.drop(station).equals(before.drop(station, errors="ignore"))
    change = result[name][row] / previous[name][row] if name == "prcp" else result[name][row] - previous[name][row]
    assert change[:300].median() == pytest.approx(2, abs=0.25)
    assert result[f"{name}_trend_raw"] > previous[f"{name}_trend_raw"]


def test_unchanged_records_give_nearly_the_same_again(stepped, listed):
    method = Method(fill_gaps=True, ensemble=2)
    stepped["tavg"][1:3, 50] = np.nan
    previous = homogenize(stepped, method=method)
    result = reprocess(stepped, previous, ["E", "C", "C"], method=method)
    assert listed(result) == listed(previous)
    np.testing.assert_allclose(result["tavg"], previous["tavg"], atol=0.15)
    assert set(result["tavg_neighbour"].values[2]) == {0, 1, 3, 4, 5, 6, 7}


def test_filled_values_stay_out_of_the_trend(stepped):
    method = Method(fill_gaps=True)
    stepped["tavg"][4:7, 10:70] = np.nan
    previous = homogenize(stepped, method=method)
    result = reprocess(stepped, previous, ["A"], method=method)
    assert result["tavg_status"][0] == Status.NO_BREAKS_FOUND
    assert float(result["tavg_trend"]) == pytest.approx(float(previous["tavg_trend"]), abs=1e-9)


def test_a_decision_takes_effect_and_a_stale_warning_goes(stepped, listed):
    mistaken, right = (Decision(station="C", action="forbid", date=d, reason="real") for d in ("1910-05", "2010-05"))
    with pytest.warns(HomogWarning):
        previous = homogenize(stepped, decisions=[mistaken])
    result = reprocess(stepped, previous, ["C"], decisions=[right])
    assert (listed(result), result.attrs["warnings"]) == ([], "[]")
    np.testing.assert_array_equal(result["tavg"], stepped["tavg"])


def test_months_past_the_last_result_wait_with_a_warning(stepped):
    previous = homogenize(stepped.isel(time=slice(-5)))
    with pytest.warns(HomogWarning, match="5 values lie outside") as heard:
        result = reprocess(stepped, previous, ["C"])
    assert result.sizes["time"] == 355
    assert json.loads(result.attrs["warnings"]) == [str(heard[0].message)]


def test_a_station_that_gains_or_loses_its_data(stepped, listed):
    empty = stepped.copy(deep=True)
    empty["tavg"][2] = np.nan
    gained = reprocess(stepped, homogenize(empty), ["C"])
    assert listed(gained) == [("C", "2010-05")]
    lost = reprocess(empty, gained, ["C"])
    assert (listed(lost), lost["tavg_status"][2]) == ([], Status.NO_DATA)


def test_every_station_at_once(stepped, listed):
    assert listed(reprocess(stepped, homogenize(stepped), list("ABCDEFGH"))) == [("C", "2010-05")]


def test_a_network_in_which_nothing_could_be_tested(network):
    records = network(stations=2)
    previous = homogenize(records)
    xr.testing.assert_equal(reprocess(records, previous, ["A"]), previous)


def test_what_cannot_be_spliced_is_a_clear_error(stepped, network):
    previous = homogenize(stepped.isel(station=slice(7)))
    with pytest.raises(HomogError, match="no station 'H'"):
        reprocess(stepped, previous, ["H"])
    with pytest.raises(HomogError, match="now holds monthly prcp, and the last result monthly tavg"):
        reprocess(network(variable="prcp"), previous, ["C"])
    with pytest.raises(HomogError, match="at least one station"):
        reprocess(stepped, previous, [])
    for key in ("ensemble", "ar_order"):
        with pytest.raises(HomogError, match=key):
            reprocess(stepped, previous, ["C"], method=Method(**{key: 2}))
