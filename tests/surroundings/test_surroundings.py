import json

import numpy as np
import pytest
import xarray as xr

import homog
from homog import Decision, HomogError, HomogWarning, Method
from homog.archive import summary_text
from homog.archive.result.conformity import cf_findings
from homog.days import monthly_records
from homog.network.trends import network_trend
from homog.pipeline import reprocess, update
from homog.report import write_report
from homog.report.view import View
from homog.review.pairs import pair_charts
from homog.routine.watch import departing_stations
from homog.schema import Flag, Status, make_records
from homog.simulate import Scenario, simulate_network
from homog.surroundings import choice, surrounded
from homog.surroundings.copies import copies_among

STEP = np.datetime64("2005-01")


def with_ids(records, ids):
    return records.assign_coords(station_id=("station", np.array(ids, object)))


@pytest.fixture(scope="module")
def region():
    scenario = Scenario(stations=12, years=40, short_records=0, gaps=0, breaks_per_century=0)
    records = with_ids(simulate_network(scenario, seed=3).records, list("abcdefghijkl"))
    records = records.drop_dims("change", errors="ignore")
    records.tavg.values[[0, 5]] += 2 * (records.time.values >= STEP)
    return records


@pytest.fixture(scope="module")
def own(region):
    return region.isel(station=[0, 1])


@pytest.fixture(scope="module")
def others(region):
    copy = with_ids(region.isel(station=[0]), ["COPY"])
    copy = copy.assign(tavg=copy.tavg.round(1)).assign_coords(lat=copy.lat + 0.05)
    return xr.concat([region.isel(station=slice(2, None)), copy], "station")


@pytest.fixture(scope="module")
def result(own, others):
    with pytest.warns(HomogWarning, match=r"copies of the network's own stations: COPY \(of a\)"):
        return homog.homogenize(own, surroundings=others, method=Method(ensemble=2))


def test_surroundings_find_the_break_and_are_no_part_of_the_network(result):
    assert list(result.station_id.values) == ["a", "b"]
    assert list(result.surrounding_station_id.values) == list("cdefghijkl")
    (found,) = homog.break_table(result).itertuples()
    assert (found.station_id, found.time, found.size) == ("a", STEP, pytest.approx(2, abs=0.3))
    assert result.surrounding_tavg_adjustment[3, :120].mean() == pytest.approx(2, abs=0.3)
    assert result.tavg_trend == pytest.approx(network_trend(result.tavg, False).slope)
    assert "Surroundings: 10 stations" in summary_text(result)


def test_a_small_network_is_told_of_surroundings(own):
    assert "--surroundings" in summary_text(homog.homogenize(own))


def test_the_file_holds_them_and_conforms(result, tmp_path):
    stored = homog.open_result(homog.write_result(result, tmp_path / "result.nc"))
    xr.testing.assert_equal(stored, result)
    assert cf_findings(tmp_path / "result.nc") == []


def test_the_report_and_the_review_have_them_as_neighbours(result, tmp_path):
    write_report(result, tmp_path)
    script = next(tmp_path.rglob("network*.js")).read_text()
    network = json.loads(script.removeprefix("const NETWORK=").removesuffix(";\n"))
    assert (len(network["ids"]), len(network["surroundings"]), len(network["lat"])) == (2, 10, 12)
    assert len(list(pair_charts(View(result), 0, None, None))) == 6


def test_reprocessing_uses_them_and_leaves_them(result, own):
    barred = Decision(station="a", action="exclude_neighbour", neighbour="c", reason="a test")
    redone = reprocess(own, result, ["a"], method=Method(ensemble=2), decisions=[barred])
    assert 2 in result.tavg_neighbour[0]
    assert 2 not in redone.tavg_neighbour[0]
    assert np.abs(redone.tavg[0] - result.tavg[0]).mean() < 0.1
    xr.testing.assert_identical(redone.surrounding_tavg, result.surrounding_tavg)


def test_an_update_checks_and_watches_against_their_new_months(region, own):
    others, old = region.isel(station=slice(2, None)).copy(deep=True), {"time": slice(-12)}
    previous, new = homog.homogenize(own.isel(old), surroundings=others), own.copy(deep=True)
    new.tavg.values[0, -3] += 9
    new.tavg.values[1, -10:] += 1
    others.tavg.values[0, -5] += 12
    others.tavg.values[1, -10:] -= 1
    updated = update(new, previous, surroundings=others)
    assert np.argwhere(updated.tavg_flag.values[:, -12:] & Flag.OUTLIER).tolist() == [[0, 9]]
    assert np.argwhere(updated.surrounding_tavg.isnull().values[:, -12:]).tolist() == [[0, 7]]
    assert [departure.station for departure in departing_stations(updated)] == ["b"]
    xr.testing.assert_equal(updated.surrounding_tavg.isel(old), previous.surrounding_tavg)


def test_monthly_surroundings_serve_a_lone_daily_record(daily_weather, tmp_path):
    own = daily_weather.isel(station=[0]).copy(deep=True)
    own.tmax.values[0] += 1.5 * (own.time.values >= np.datetime64("2001-01"))
    months = monthly_records(daily_weather.isel(station=slice(1, None)), Method()).drop_vars(["tmin", "tmin_flag"])
    with pytest.warns(HomogWarning, match="The surroundings have no tmin"):
        result = homog.homogenize(own, surroundings=months, method=Method(fill_gaps=True))
    assert result.tmax_adjustment[0, :3000].mean() == pytest.approx(1.5, abs=0.2)
    assert result.tmin_status == Status.TOO_FEW_NEIGHBOURS
    stored = homog.open_result(homog.write_result(result, tmp_path / "days.nc"))
    xr.testing.assert_equal(update(own, stored, surroundings=months).surrounding_tmax, result.surrounding_tmax)


@pytest.mark.parametrize(
    "disguise",
    [
        lambda own, other: own.round(),
        lambda own, other: ((own * 1.8).round(1) / 1.8).round(2),
        lambda own, other: (
            own + np.where(np.arange(own.size) < 200, 0.7, 0.2) + np.resize(np.arange(12) / 30, own.size)
        ),
        lambda own, other: np.where(np.arange(own.size) < 400, other, own).round(1),
    ],
    ids=["whole degrees", "through Fahrenheit", "adjusted", "spliced"],
)
def test_a_copy_is_found_in_any_disguise(region, own, disguise):
    others = region.isel(station=[0, 1]).copy(deep=True)
    others["station_id"] = ("station", ["x", "y"])
    others.tavg.values[0] = disguise(own.tavg.values[0], region.tavg.values[2])
    others.tavg.values[1] += np.random.default_rng(0).normal(0, 0.3, own.sizes["time"])  # a true neighbour
    assert copies_among(others, own) == {0: "a"}


def test_dry_months_make_no_copy():
    months = np.arange("1950-01", "1990-01", dtype="datetime64[M]")
    rain = np.random.default_rng(0).gamma(2, 20, (2, months.size)) * (np.arange(months.size) % 24 < 2)
    own = make_records(["a"], months, {"prcp": rain[:1]}, lat=0, lon=0)
    others = make_records(["x", "y"], months, {"prcp": rain.round()}, lat=0.1, lon=0)
    assert copies_among(others, own) == {0: "a"}


def test_another_station_under_one_of_the_networks_ids_is_kept(region, own):
    records = surrounded(own, with_ids(region.isel(station=[4, 5]), ["a", "x"]), None, Method(), []).records
    assert list(records.station_id.values) == ["a", "b", "a (surroundings)", "x"]


def test_every_decade_and_every_station_gets_its_nearest(monkeypatch):
    monkeypatch.setattr(choice, "MOST", 0)
    months = np.arange("1950-01", "1970-01", dtype="datetime64[M]")
    values = np.ones((5, months.size))
    values[0, :120] = np.nan
    own = make_records(["a", "b"], months, {"tavg": values[1:3]}, lat=[0, 20], lon=0)
    others = make_records(list("vwxyz"), months, {"tavg": values}, lat=[0.1, 0.2, 0.3, 23, 40], lon=0)
    assert choice.nearest_stations(own, others, 500).tolist() == [True, True, False, True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda others: others.assign_coords(lat=-others.lat), "None of the surroundings' 11 stations lies within"),
        (lambda others: others.assign_coords(lat=others.lat * np.nan), "have no positions"),
        (lambda others: others.assign_coords(time=others.time - np.timedelta64(146097, "D")), "in its period"),
        (lambda others: others.rename(tavg="tmax"), "have no tavg"),
        (lambda others: "others.csv", "must be records"),
    ],
)
def test_useless_surroundings_are_refused(own, others, change, message):
    with pytest.raises(HomogError, match=message):
        homog.homogenize(own, surroundings=change(others))


def test_the_command_reads_them_and_records_their_files(own, region, command, tmp_path):
    others = region.isel(station=slice(2, None))
    for name, records in {"own": own, "others": others.assign(tavg=others.tavg * 1.8 + 32)}.items():
        table = records.swap_dims(station="station_id").tavg.to_dataframe().rename_axis(["station", "date"])
        table[["lat", "lon", "tavg"]].to_csv(tmp_path / f"{name}.csv")
    around = "--surroundings", tmp_path / "others.csv", "--surroundings-units", "F"
    command("adjust", tmp_path / "own.csv", *around, "-o", tmp_path / "out.nc")
    result = homog.open_result(tmp_path / "out.nc")
    assert homog.break_table(result).station_id.tolist() == ["a"]
    assert [file.get("role") for file in json.loads(result.attrs["inputs"])] == [None, "surroundings"]
    with pytest.raises(HomogError, match="one of the inputs"):
        command("adjust", tmp_path / "own.csv", *around, "-o", tmp_path / "others.csv")
