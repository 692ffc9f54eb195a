import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import homog
from homog import Decision, HomogError, HomogWarning
from homog.annual import in_months
from homog.archive.comparison.value import explain
from homog.config import load_job
from homog.pipeline import reprocess, update
from homog.products import indices, normals, series, trends
from homog.releases import publish
from homog.report.figures import Figures
from homog.report.station_charts import station_charts
from homog.report.view import View
from homog.routine.watch import departing_stations
from homog.schema import Flag, Status, make_records
from homog.service import run_network
from homog.simulate import Scenario, simulate_network

YEARS = np.arange("1940", "2020", dtype="datetime64[Y]")


@pytest.fixture(scope="module")
def gauges():
    """Six gauges. From 1980 on, a catches a third more; b's 1960 is tripled, and c lacks 1970."""
    random = np.random.default_rng(0)
    rain = 900 * np.exp(random.normal(0, 0.2, 80) + random.normal(0, 0.04, (6, 80)))
    rain[0, 40:] *= 4 / 3
    rain[1, 20] *= 3
    rain[2, 30] = np.nan
    return make_records(list("abcdef"), YEARS, {"prcp": rain}, frequency="annual", lat=50 + np.arange(6) / 10, lon=0)


@pytest.fixture(scope="module")
def result(gauges):
    return homog.homogenize(gauges, method=homog.Method(fill_gaps=True))


def test_a_network_of_annual_rain_loses_two_thirds_of_its_error():
    simulation = simulate_network(Scenario(variable="prcp", years=100, gaps=0.005), seed=2)
    monthly = simulation.records
    raw, truth = (series.values.reshape(40, -1, 12).sum(2) for series in (monthly.prcp, simulation.truth))
    places = {"lat": monthly.lat, "lon": monthly.lon}
    records = make_records(monthly.station_id, monthly.time[::12], {"prcp": raw}, frequency="annual", **places)
    before, after = (np.nanvar(np.log(x / truth), axis=1).mean() for x in (raw, homog.homogenize(records).prcp.values))
    assert after < before / 9


def test_a_step_an_outlier_and_a_gap(gauges, result):
    (found,) = homog.break_table(result).itertuples()
    assert (found.station_id, found.time) == ("a", pd.Timestamp("1980"))
    assert found.size_lower < 4 / 3 < found.size_upper
    np.testing.assert_array_equal(result.prcp_raw, gauges.prcp)
    assert np.argwhere(result.prcp_flag.values & Flag.OUTLIER).tolist() == [[1, 20]]
    assert np.argwhere(result.prcp_flag.values & Flag.FILLED).tolist() == [[1, 20], [2, 30]]


def test_decisions_go_by_years_and_are_kept_as_given(gauges):
    decisions = [
        Decision(station="d", action="force", date="1989-10", reason="moved"),
        Decision(station="e", action="exclude_period", start="1950-06", end="1951-02", reason="leak"),
        Decision(station="a", action="adjust_to", start="1950-06", end="1960-02", reason="the old site"),
    ]
    result = homog.homogenize(gauges, decisions=decisions)
    assert homog.break_table(result).query("forced == 1")["time"].tolist() == [pd.Timestamp("1990")]
    assert np.argwhere(result.prcp_flag.values & Flag.EXCLUDED_BY_ANALYST).tolist() == [[4, 10], [4, 11]]
    assert result.prcp_adjustment[0, 15] == pytest.approx(1, abs=0.01)
    assert json.loads(result.attrs["decisions"])[0]["date"] == "1989-10"


def test_a_dozen_years_are_too_few(gauges):
    assert (homog.homogenize(gauges.isel(time=slice(12))).prcp_status == Status.TOO_LITTLE_DATA).all()


def test_surroundings_are_refused(gauges):
    with pytest.raises(HomogError, match="neither take surroundings"):
        homog.homogenize(gauges, surroundings=gauges)


def test_updating_and_reprocessing_keep_the_years(gauges, result):
    earlier = homog.homogenize(gauges.isel(time=slice(-1)))
    updated = update(gauges, earlier)
    np.testing.assert_array_equal(updated.prcp, np.c_[earlier.prcp, gauges.prcp[:, -1]])
    redone = reprocess(gauges, result, ["a"])
    np.testing.assert_array_equal(redone.prcp[1:], result.prcp[1:])
    np.testing.assert_allclose(redone.prcp[0], result.prcp[0], rtol=0.02)
    assert updated.attrs["frequency"] == redone.attrs["frequency"] == "annual"
    assert departing_stations(result) == []
    assert "prcp at a in 1950-06" in explain(result, redone, "a", "1950-06")


def test_the_charts_show_the_years_as_given(gauges, result):
    series, departure, _ = next(station_charts(View(in_months(result)), [0]))
    np.testing.assert_array_equal(series.layers[0].y, gauges.prcp[0])
    assert "Months" not in [layer.label for layer in departure.layers]


def test_the_report_invents_no_months_or_seasons(result):
    tables = Figures(result, View(result)).of_station(3)
    assert [row[0] for row in tables["trends"]] == ["Year"]
    assert tables["1981-2010"][0] == ["Raw", f"{float(result.prcp_raw[3].sel(time=slice('1981', '2010')).mean()):.0f}"]


def test_from_a_table_to_the_files_and_the_report(gauges, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    homog.to_frame(gauges)[["station", "year", "prcp"]].rename(columns={"prcp": "value"}).to_csv("a.csv", index=False)
    pd.DataFrame({"station": gauges.station_id, "lat": gauges.lat, "lon": gauges.lon}).to_csv("s.csv", index=False)
    (tmp_path / "h.csv").write_text("station,date\na,1980\n")
    options = ["--stations", "s.csv", "--history", "h.csv", "--variable", "prcp"]
    said = command("adjust", "a.csv", *options, "-o", "out.csv", "-o", "out.nc").stdout
    assert "annual, 1940 to 2019" in said and "1 documented" in said and "Years show less" in said
    assert list(pd.read_csv("out.csv")) == ["station", "year", "value"]
    with xr.open_dataset("out.nc") as stored:
        assert stored.time_bounds[0].dt.year.values.tolist() == [1940, 1941]
    for again in (homog.read("out.csv", variable="prcp"), homog.read("out.nc")):
        assert again.attrs["frequency"] == "annual"
        np.testing.assert_allclose(again.prcp, homog.open_result("out.nc").prcp)
    assert command("report", "out.nc", "-o", "report").exit_code == 0
    for options in (["-o", "m.csv", "--monthly"], ["-o", "folder", "--format", "ghcnm"]):
        with pytest.raises(HomogError, match="these are annual"):
            command("export", "out.nc", *options)


@pytest.mark.parametrize(
    "table",
    [
        "station,year,value\na,1950,900\na,1951,12000\nb,1951,800\n",
        "station,date,value\na,1950,900\na,1951,12000\nb,1951,800\n",
        "year,a,b\n1950,900,\n1951,12000,800\n",
        "station,1950,1951\na,900,12000\nb,,800\n",
    ],
)
def test_layouts(table, tmp_path):
    (tmp_path / "a.csv").write_text(table)
    records = homog.read(tmp_path / "a.csv", variable="prcp", units="mm", station_columns=table.startswith("year"))
    assert (records.attrs["frequency"], records.time.dt.year.values.tolist()) == ("annual", [1950, 1951])
    np.testing.assert_array_equal(records.prcp, [[900, 12000], [np.nan, 800]])


def test_months_do_not_pass_for_years(tmp_path):
    (tmp_path / "a.csv").write_text("year,kuu,tavg\n" + "".join(f"1950,{month},1\n" for month in range(1, 13)))
    with pytest.raises(HomogError, match="needs a header with year and month"):
        homog.read(tmp_path / "a.csv")
    (tmp_path / "b.csv").write_text("date,tavg\n" + "".join(f"{year}-07-01,9\n" for year in range(1950, 1960)))
    with pytest.warns(HomogWarning, match="read as its month"):
        assert homog.read(tmp_path / "b.csv").attrs["frequency"] == "monthly"
    (tmp_path / "c.csv").write_text("year,tavg\n1950,9\n")
    (tmp_path / "d.csv").write_text("year,month,tavg\n1950,1,9\n")
    with pytest.raises(HomogError, match=r"c\.csv is annual, but .*d\.csv is monthly"):
        homog.read([tmp_path / "c.csv", tmp_path / "d.csv"])


def test_products_give_the_years_own_figures_and_no_seasons(gauges, result):
    for data in (gauges, result):
        found = series(data)
        assert found.season.values.tolist() == ["annual"]
        np.testing.assert_allclose(found.prcp[:, 0], data.prcp, rtol=1e-6)
        normal = normals(data, "1981-2010")
        assert normal.month.values.tolist() == ["annual"]
        np.testing.assert_allclose(normal.prcp[:, 0], data.prcp.sel(time=slice("1981", "2010")).mean("time"), rtol=1e-6)
        with pytest.raises(HomogError, match="need daily values, and these are annual"):
            indices(data)
    found = series(result).sel(season="annual")
    assert np.argwhere(found.prcp_filled.values).tolist() == [[1, 20], [2, 30]]
    margin = np.log(found.prcp_upper[0] / found.prcp[0])
    np.testing.assert_allclose(margin, result.prcp_adjustment_uncertainty[0], atol=1e-5)


def test_the_trend_of_annual_means():
    warming = 9 + 0.02 * np.arange(80)[None]
    records = make_records(["a"], YEARS, {"tavg": warming}, frequency="annual", lat=50, lon=0)
    np.testing.assert_allclose(series(records).tavg[:, 0], warming, rtol=1e-6)
    for network in (False, True):
        assert trends(records, network=network).tavg.item() == pytest.approx(2, abs=1e-4)


def configure(gauges, folder, variable, products):
    table = homog.to_frame(gauges)[["station", "year"]].assign(value=homog.to_frame(gauges)["prcp"])
    table["value"] = table["value"] if variable == "prcp" else np.log(table["value"])
    table.round(2).to_csv(folder / "a.csv", index=False)
    places = pd.DataFrame({"station": gauges.station_id, "lat": gauges.lat, "lon": gauges.lon})
    places.to_csv(folder / "s.csv", index=False)
    (folder / "n.toml").write_text(
        f'workspace = "ws"\n[source]\nprovider = "files"\npaths = ["a.csv"]\nstations = "s.csv"\n'
        f'variables = ["{variable}"]\n[products]\n{products}\n'
        '[publication]\ntitle = "Years"\ncreators = ["A service"]\npublisher = "A service"\nlicence = "CC-BY-4.0"\n'
    )
    return load_job(folder / "n.toml")


@pytest.mark.parametrize("variable", ["tavg", "prcp"])
def test_years_are_released_with_their_products(gauges, command, tmp_path, variable):
    products = 'series = true\ntrends = ["all"]\nnormals = ["1981-2010"]\nbase = "1961-1990"\nformats = ["csv", "nc"]'
    job = configure(gauges, tmp_path, variable, products)
    result = homog.open_result(run_network(job).run.result_path)
    data = Path(publish(job, tmp_path / "releases").address, "data")
    assert command("verify", data.parent, "--reproduce").exit_code == 0
    released = pd.read_csv(data / "products/series.csv").query("station == 'a'")
    np.testing.assert_allclose(released["value"], result[variable][0], rtol=1e-4)
    assert pd.read_csv(data / "products/trends_all.csv")["season"].tolist() == ["annual"] * 6
    assert {"date": "1940/2019", "dateType": "Collected"} in json.loads((data / "datacite.json").read_text())["dates"]


@pytest.mark.parametrize(
    ("products", "cause"),
    [("indices = true", "these are annual"), ('trends = ["1801-1900"]', "trends 1801-1900 lies outside")],
)
def test_products_that_cannot_be_are_refused_before_the_work(gauges, tmp_path, monkeypatch, products, cause):
    monkeypatch.delattr("homog.routine.work.Work.make")
    with pytest.raises(HomogError, match=rf"n\.toml: \[products\] cannot be made: .*{cause}"):
        run_network(configure(gauges, tmp_path, "prcp", products))
