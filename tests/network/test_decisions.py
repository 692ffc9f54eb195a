import json

import numpy as np
import pandas as pd
import pytest

from homog import Decision, HomogError, HomogWarning, homogenize, open_result, write_result
from homog.schema import Flag, Status, make_records


def ruled(records, station, action, **keys):
    return homogenize(records, decisions=[Decision(station=station, action=action, reason="a test", **keys)])


@pytest.mark.parametrize("date", ["1995-02", "2003-07", "2024-12"])
def test_force_lists_a_break_however_small_and_wherever(stepped, listed, date):
    result = ruled(stepped, "E", "force", date=date)
    assert listed(result) == [("C", "2010-05"), ("E", date)]
    assert result["break_forced"].values.tolist() == [0, 1]
    assert abs(result["break_size"][1]) < 1
    assert json.loads(result.attrs["decisions"]) == [
        {"station": "E", "action": "force", "reason": "a test", "date": date}
    ]
    assert json.loads(result.attrs["warnings"]) == []


@pytest.mark.parametrize("date", ["2010-04", "2010-06", "2011-01"])
def test_force_beside_a_real_break_keeps_its_own_date(stepped, listed, date):
    result = ruled(stepped, "C", "force", date=date)
    assert ("C", date) in listed(result)
    assert result["tavg_adjustment"][2, :120].mean() == pytest.approx(3, abs=0.25)


def test_force_in_a_gap_keeps_its_date(stepped, listed):
    stepped["tavg"][4].loc["2003-01":"2003-12"] = np.nan
    assert ("E", "2003-07") in listed(ruled(stepped, "E", "force", date="2003-07"))


@pytest.mark.parametrize("date", ["2010-05", "2009-11"])
def test_forbid_leaves_the_step_in_and_blames_no_neighbour(network, listed, date):
    result = ruled(network(("C", "2001-01", -2), ("C", "2010-05", 3)), "C", "forbid", date=date)
    assert listed(result) == [("C", "2001-01")]
    assert (result["tavg_adjustment"][2, 72:] == 0).all()
    assert result["tavg_adjustment"][2, :72].mean() == pytest.approx(-2, abs=0.25)


@pytest.mark.parametrize("to", ["2010-02", "2010-06", "2012-11"])
def test_move_puts_the_whole_break_on_the_new_date(stepped, listed, to):
    result = ruled(stepped, "C", "move", date="2010-05", to=to)
    assert listed(result) == [("C", to)]
    assert result["break_size"].item() == pytest.approx(3, abs=0.25)


def test_an_excluded_period_is_flagged_missing_and_makes_no_break(network, listed):
    records = network(("C", "2005-01", 3), ("C", "2008-01", -3))
    result = ruled(records, "C", "exclude_period", start="2005-01", end="2007-12")
    assert listed(result) == []
    excluded = result["tavg_flag"].values == Flag.EXCLUDED_BY_ANALYST
    assert np.argwhere(excluded).tolist() == [[2, month] for month in range(120, 156)]
    np.testing.assert_array_equal(result["tavg"], records["tavg"].where(~excluded))
    np.testing.assert_array_equal(result["tavg_raw"], records["tavg"])


def test_an_excluded_neighbour_still_serves_the_others(stepped):
    neighbours = ruled(stepped, "C", "exclude_neighbour", neighbour="A")["tavg_neighbour"].values
    assert [row for row in range(8) if 0 not in neighbours[row]] == [0, 2]


def test_excluding_a_neighbour_can_leave_too_few(network):
    result = ruled(network(stations=3), "C", "exclude_neighbour", neighbour="A")
    assert result["tavg_status"][2] == Status.TOO_FEW_NEIGHBOURS


def test_a_decision_can_be_limited_to_one_variable(stepped):
    both = stepped.assign(tmax=stepped["tavg"]).assign_attrs(variables="tavg tmax")
    assert ruled(both, "C", "forbid", date="2010-05", variable="tmax")["break_variable"].values.tolist() == ["tavg"]


@pytest.mark.parametrize(("station", "neighbour"), [("CC", "A"), ("A", "CC")])
def test_an_unknown_station_is_an_error(stepped, station, neighbour):
    with pytest.raises(HomogError, match=r"no station 'CC'\. Did you mean 'C'"):
        ruled(stepped, station, "exclude_neighbour", neighbour=neighbour)


@pytest.mark.parametrize(
    ("station", "action", "keys", "message"),
    [
        ("C", "force", {"date": "1910-05"}, "'force 1910-05' on C had no effect: .* record, 1995-01 to 2024-12"),
        ("C", "force", {"date": "1995-01"}, "outside the station's record"),
        ("C", "forbid", {"date": "2030-01"}, "outside the station's record"),
        ("C", "move", {"date": "1996-05", "to": "1990-01"}, "placed no break: a break in 1990-01 lies outside"),
        ("C", "force", {"date": "2024-06"}, "cannot be sized"),
        ("C", "exclude_period", {"start": "1900-01", "end": "1994-12"}, "no values in that period"),
        ("C", "force", {"date": "2000-01", "variable": "tagv"}, "'tagv' was not homogenized. Did you mean 'tavg'"),
        ("A", "force", {"date": "2000-01"}, r"not tested for breaks \(constant\)"),
        ("A", "exclude_neighbour", {"neighbour": "B"}, "not tested for breaks"),
    ],
)
def test_a_decision_without_effect_is_a_warning_that_the_result_keeps(stepped, station, action, keys, message):
    stepped["tavg"][0] = 5
    stepped["tavg"][3:, -12:] = np.nan
    with pytest.warns(HomogWarning, match=message) as heard:
        result = ruled(stepped, station, action, **keys)
    assert json.loads(result.attrs["warnings"]) == [str(warning.message) for warning in heard]
    assert not result["break_forced"].any()


def test_a_warning_on_daily_data_is_in_the_file_and_not_inherited(stepped, tmp_path):
    days = pd.date_range("2015-01-01", "2024-12-31")
    values, place = stepped["tavg"].reindex(time=days, method="ffill").values, {"lat": stepped["lat"], "lon": 15}
    daily = make_records(stepped["station_id"], days, {"tavg": values}, frequency="daily", **place)
    with pytest.warns(HomogWarning, match="2015-01 to 2024-12") as heard:
        write_result(ruled(daily, "C", "force", date="2010-05"), tmp_path / "result.nc")
    result = open_result(tmp_path / "result.nc")
    assert json.loads(result.attrs["warnings"]) == [str(heard[0].message)]
    assert homogenize(result).attrs["warnings"] == "[]"
