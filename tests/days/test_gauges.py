import numpy as np
import pytest

from homog import Decision, Method, break_table, homogenize
from homog.days.gauges import gauge_changes


@pytest.fixture(scope="module")
def tilted(daily_weather):
    """Until 2001, e's gauge favours heavy rain, and catches the same total."""
    records = daily_weather[["prcp", "prcp_flag"]].copy(deep=True).assign_attrs(variables="prcp")
    early = records["prcp"].values[4, :3653]
    early[:] = early**1.25 * early.sum() / (early**1.25).sum()
    return records


def test_a_change_that_the_totals_hide_is_found_listed_and_removed(daily_weather, tilted):
    result = homogenize(tilted)
    (found,) = break_table(result).itertuples()
    assert (found.station_id, found.forced, found.in_days) == ("e", 0, 1)
    assert gauge_changes(tilted, Method()) == [("e", found.time, found.time_lower, found.time_upper)]
    assert found.time_lower <= np.datetime64("2001-01") <= found.time_upper
    true, raw, adjusted = (np.quantile(each["prcp"][4, :3653], 0.99) for each in (daily_weather, tilted, result))
    assert abs(adjusted - true) < 0.3 * abs(raw - true)


def test_none_is_found_in_steady_gauges_for_the_means_alone_or_against_an_analyst(daily_weather, tilted):
    assert not gauge_changes(daily_weather, Method())
    assert not gauge_changes(tilted, Method(daily_adjustment="mean"))
    assert not gauge_changes(tilted, Method(), [Decision(station="e", action="forbid", date="2001-06", reason="no")])


def test_it_takes_the_date_of_a_documented_change(tilted):
    history = {"change_station_id": np.array(["e"], object), "change_time": np.array(["2001-01-20"], "datetime64[s]")}
    records = tilted.assign({name: ("change", values) for name, values in history.items()})
    assert [str(change.month) for change in gauge_changes(records, Method(), station_ids=["e"])] == ["2001-01"]
