import json

import numpy as np
import pandas as pd
import pytest

import homog
from homog import Decision, HomogError, HomogWarning
from homog.archive import summary_text
from homog.pipeline import reprocess, update
from homog.report.station_charts import station_charts
from homog.report.view import View
from homog.schema import Status, make_records

pytestmark = pytest.mark.filterwarnings("ignore::homog.HomogWarning")
MONTHS = np.arange("1960-01", "2000-01", dtype="datetime64[M]")
JOIN = Decision(station="b", action="join", predecessor="a", reason="moved to the airfield")


def weather(stations):
    random = np.random.default_rng(0)
    return 10 + random.normal(0, 2, 480) + random.normal(0, 0.3, (stations, 480))


def network(values, *changes, **stations):
    ids = list("abcdef")[: len(values)]
    records = make_records(ids, MONTHS, {"tavg": values}, lat=50 + np.arange(len(ids)) / 20, lon=0, **stations)
    if changes:
        records["change_station_id"] = "change", np.array([station for station, _ in changes], object)
        records["change_time"] = "change", np.array([date for _, date in changes], "datetime64[s]")
        records["change_note"] = "change", np.full(len(changes), "moved", object)
    return records


def stepped(stations=2):
    """a rises by 1.5 in 1970, and b by 2 in 1985."""
    values = weather(stations)
    values[0, 120:] += 1.5
    values[1, 300:] += 2
    return values


def test_two_stations_list_their_breaks_and_stay_as_they_are(tmp_path, command):
    with pytest.warns(
        HomogWarning, match=r"a against that of b breaks in 1970-01 \(\+1.\d+\), 1985-01.*a third station"
    ):
        result = homog.homogenize(network(stepped()))
    np.testing.assert_array_equal(result.tavg, result.tavg_raw)
    assert homog.break_table(result).empty
    assert homog.pair_table(result)["size"].tolist() == pytest.approx([1.5, -2], abs=0.2)
    assert "2 between the two stations" in summary_text(result)
    assert next(station_charts(View(result), [1]))[1].layers

    path = homog.write_result(result, tmp_path / "pair.nc")
    pd.testing.assert_frame_equal(homog.pair_table(homog.open_result(path)), homog.pair_table(result))
    command("export", path, "--breaks", tmp_path / "breaks.csv")
    assert pd.read_csv(tmp_path / "breaks.csv")[["station", "year"]].values.tolist()[0] == ["a or b", 1970]


@pytest.mark.parametrize(
    ("changes", "ruling", "owners", "left"),
    [
        ([("b", "1985-01"), ("a", "1992-01")], None, ["b"], 1),
        ([("b", "1985-01"), ("a", "1985-06")], None, [], 2),
        ([("a", "1970-01")], ("b", "force", "1985-01"), ["a", "b"], 0),
        ([("a", "1985-01")], ("b", "force", "1985-01"), ["b"], 1),
        ([("b", "1985-01")], ("b", "forbid", "1985-01"), [], 1),
    ],
)
def test_a_history_or_an_analyst_says_whose_a_break_is(changes, ruling, owners, left):
    decisions = [Decision(station=ruling[0], action=ruling[1], date=ruling[2], reason="log")] if ruling else []
    result = homog.homogenize(network(stepped(), *changes), decisions=decisions)
    assert (homog.break_table(result)["station_id"].tolist(), len(homog.pair_table(result))) == (owners, left)
    moved = (result.tavg - result.tavg_raw).values
    assert moved[:, 0].tolist() == pytest.approx([1.5 * ("a" in owners), 2 * ("b" in owners)], abs=0.15)
    np.testing.assert_allclose(moved, result.tavg_adjustment, atol=1e-5)
    assert not moved[:, 300:].any() and "The decision" not in result.attrs["warnings"]


def test_a_trusted_series_says_so_too():
    result = homog.homogenize(network(stepped(3), reference_only=[0, 0, 1]))
    assert homog.break_table(result)["station_id"].tolist() == ["a", "b"] and homog.pair_table(result).empty


def test_reprocessing_one_of_two_does_not_trust_the_other():
    records = network(stepped(), ("b", "1985-01"))
    redone = reprocess(records, homog.homogenize(records), ["a"])
    assert not redone.tavg_adjustment[0].any() and len(homog.pair_table(redone)) == 1


def moved(stations, closes, opens=240):
    """The truth is at b's site. a's was a degree cooler, and more so in January."""
    values = weather(stations)
    values[0] -= 1 + 0.5 * np.cos(np.arange(480) * np.pi / 6)
    values[0, closes:], values[1, :opens] = np.nan, np.nan
    return values


@pytest.mark.parametrize(("stations", "closes"), [(2, 276), (6, 276), (6, 236)])
def test_a_join_is_sized_from_the_overlap_or_else_the_neighbours(stations, closes):
    records = network(values := moved(stations, closes))
    result = homog.homogenize(records, decisions=[JOIN])
    assert "a" not in result.station_id and result.tavg_status[0] == Status.ADJUSTED
    np.testing.assert_array_equal(result.tavg_raw[0], np.r_[values[0, :240], values[1, 240:]].astype("f4"))
    np.testing.assert_allclose(result.tavg, result.tavg_raw + result.tavg_adjustment, atol=1e-5)
    within = 0.25 if closes > 240 else 0.35  # a small network's priors shrink the step and its cycle
    assert result.tavg_adjustment[0, [120, 126, 240]].values == pytest.approx([1.5, 0.5, 0], abs=within)
    (found,) = homog.break_table(result).query("station_id == 'b'").itertuples()
    assert (found.time, found.documented) == (pd.Timestamp("1980"), 1) and abs(found.size - 1) < within - 0.1
    assert result.change_note.values.tolist() == ["joined to its predecessor a"]
    np.testing.assert_array_equal(records.tavg, values.astype("f4"))


def test_a_join_that_nothing_can_size_is_warned_of():
    with pytest.warns(HomogWarning, match="join of a to b could not be sized"):
        homog.homogenize(network(moved(2, 240)), decisions=[JOIN])


def test_a_chain_of_annual_gauges_from_the_station_list(tmp_path):
    rain = pd.Series(np.random.default_rng(0).uniform(600, 900, 60), pd.RangeIndex(1940, 2000, name="year"))
    table = pd.DataFrame({"S1": rain.loc[:1963] / 1.5, "S2": rain.loc[1960:1983] / 1.2, "S3": rain.loc[1980:]})
    table.to_csv(tmp_path / "rain.csv")
    (tmp_path / "list.csv").write_text("station,lat,lon,successor\nS1,50,0,s2\nS2,50,0,S3\nS3,50,0,\n")
    result = homog.homogenize(homog.read(tmp_path / "rain.csv", stations=tmp_path / "list.csv", variable="prcp"))
    np.testing.assert_allclose(result.prcp, [rain], rtol=1e-5)
    assert homog.break_table(result)["size"].tolist() == pytest.approx([1.25, 1.2])


def test_days_are_joined_between_two_months(daily_weather):
    records = daily_weather.isel(station=[0, 1], time=slice(2500)).copy(deep=True)
    records.tmax[0] -= 2
    records.tmax[0, 1500:], records.tmax[1, :1000] = np.nan, np.nan
    result = homog.homogenize(records, "tmax", decisions=[JOIN], method=homog.Method(checks=False))
    assert homog.break_table(result)["time"].tolist() == [pd.Timestamp("1993-10")]
    assert (result.tmax[0] - daily_weather.tmax[1])[:1000].mean() == pytest.approx(0, abs=0.15)


def test_updating_and_reprocessing_keep_a_join():
    records = network(moved(6, 276))
    earlier = homog.homogenize(records.isel(time=slice(-3)), decisions=[JOIN])
    np.testing.assert_array_equal(update(records, earlier, decisions=[JOIN]).tavg[:, :-3], earlier.tavg)
    np.testing.assert_allclose(reprocess(records, earlier, ["b"], decisions=[JOIN]).tavg, earlier.tavg, atol=0.05)
    with pytest.raises(HomogError, match="join of a is not as in the last result"):
        reprocess(records, earlier, ["b"])


def test_likely_joins_are_suggested():
    said, lonely = json.loads(homog.homogenize(network(moved(2, 250))).attrs["warnings"])
    assert "a to b (1980, 5.6 km)" in said
    assert "a, b stays as observed" in lonely


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (["ab", "ba"], "circle"),
        (["ab", "ac"], "two successors"),
        (["ba"], "do not begin before"),
        (["xb"], "no station"),
    ],
)
def test_joins_that_cannot_be(links, message):
    decisions = [Decision(station=new, action="join", predecessor=old, reason="moved") for old, new in links]
    with pytest.raises(HomogError, match=message):
        homog.homogenize(network(moved(3, 276)), decisions=decisions)
