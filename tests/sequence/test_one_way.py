"""A run, a reprocessing, the review's preview, an update and a release agree, on every kind of network.

Station a, in the first variable, fell by 2 in 2005, or by two fifths. The second variable has nothing to do with it.
"""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import homog
from homog import Decision, HomogError, Method, break_table
from homog.annual import in_months
from homog.archive.release.bag import check_bag
from homog.config import load_job
from homog.network.trends import network_trend
from homog.pipeline import reprocess, update
from homog.releases import publish
from homog.review.session import Review
from homog.schema import is_multiplicative, make_records, owner_of, records_of
from homog.service import reprocess_stations, run_network, update_network

pytestmark = pytest.mark.filterwarnings("ignore::homog.HomogWarning")

PUBLICATION = '[publication]\ntitle = "T"\ncreators = ["A service"]\npublisher = "A service"\nlicence = "CC-BY-4.0"\n'
SURROUNDINGS = '[surroundings]\nprovider = "files"\npaths = ["around.csv"]\nstations = "places.csv"\n'


@dataclass(frozen=True)
class Kind:
    names: tuple[str, ...] = ("tavg", "prcp")
    step: str = "MS"
    first_year: int = 1990
    stations: int = 6


KINDS = {
    "daily": Kind(("tmax", "tmin", "prcp"), "D", 1999, 5),
    "monthly": Kind(stations=20),
    "annual": Kind(step="YS", first_year=1960),
    "rain": Kind(("prcp", "tavg")),
    "bounded": Kind(("hurs", "tavg")),
    "two gauges": Kind(("prcp", "tavg"), stations=2),
    "joined": Kind(),
    "twins": Kind(),
    "surrounded": Kind(),
    "with a grid": Kind(stations=3),
    "chunked": Kind(),
}


def weather_of(kind):
    """Up to 2016, and with the weather that all stations share."""
    time, random = pd.date_range(f"{kind.first_year}-01-01", "2016-12-31", freq=kind.step), np.random.default_rng(0)
    heat, wetness = random.normal(0, [[2], [0.5]], (2, len(time)))
    noise = random.normal(0, 0.3, (3, kind.stations, len(time)))
    warmth = heat + noise[0]
    values = {"tavg": 10 + warmth, "tmax": 15 + warmth, "tmin": 11 + heat + noise[1], "hurs": 96 + warmth}
    values["prcp"] = (2 if kind.step == "D" else 60) * np.exp(wetness + noise[2] / 4)
    values = {name: values[name] for name in kind.names}
    early = values[kind.names[0]][0, : np.searchsorted(time, pd.Timestamp("2005"))]
    early[:] = early / 0.6 if kind.names[0] == "prcp" else early + (-2 if kind.names[0] == "hurs" else 2)
    values = {name: (series.clip(max=100) if name == "hurs" else series).round(2) for name, series in values.items()}
    frequency = {"D": "daily", "MS": "monthly", "YS": "annual"}[kind.step]
    ids = list("abcdefghijklmnopqrst")[: kind.stations]
    places = {"lat": 47 + random.random(kind.stations), "lon": 8 + random.random(kind.stations)}
    return make_records(ids, time, values, frequency=frequency, **places), heat


class Site:
    """A config, its files and its workspace."""

    def __init__(self, folder, label):
        self.folder, self.label, self.kind = folder, label, KINDS[label]
        self.name, self.unrelated = self.kind.names[0], self.kind.names[-1]
        self.records, self.heat = weather_of(self.kind)
        for name in self.kind.names:
            series = self.records[name].values
            if label == "joined":  # f is a's predecessor, a tenth higher, and they overlap for three years
                series[5, :96], series[5, 96:], series[0, :60] = (1.1 * series[0, :96] + 0.03).round(2), np.nan, np.nan
            if label == "twins":
                series[5] = series[0]
        for key in ("lat", "lon") if label in ("joined", "twins") else ():
            self.records[key].values[5] = self.records[key].values[0]

    def configure(self):
        places = self.records[["station_id", "lat", "lon"]].reset_coords().to_dataframe()
        places["successor"] = np.where((places["station_id"] == "f") & (self.label == "joined"), "a", "")
        places[["station_id", "lat", "lon", "successor"]].to_csv(self.folder / "places.csv", index=False)
        head = 'reference_grid = "grid.nc"\n' * (self.label == "with a grid")
        source = '[source]\nprovider = "files"\npaths = ["own.csv"]\nstations = "places.csv"\n'
        more = SURROUNDINGS * (self.label == "surrounded") + "[compute]\nchunk_size = 2\n" * (self.label == "chunked")
        text = f'{head}workspace = "w"\n{source}variables = {list(self.kind.names)}\n{PUBLICATION}{more}'
        (self.folder / "n.toml").write_text(text)
        if head:
            cells = {"time": self.records["time"].values, "lat": [46.0, 49.0], "lon": [7.0, 10.0]}
            field = (
                np.tile(283 + self.heat[:, None, None], (1, 2, 2))
                + np.sin(np.arange(len(self.heat)))[:, None, None] / 3
            )
            xr.Dataset({"t2m": (tuple(cells), field, {"units": "K"})}, cells).to_netcdf(self.folder / "grid.nc")

    def save(self, last_year):
        table = homog.to_frame(self.records.sel(time=slice(str(last_year)))).filter(regex="^(?!.*_flag)")
        is_own = table["station"].isin(["a", "b"]) | (self.label != "surrounded")
        table[is_own].to_csv(self.folder / "own.csv", index=False, float_format="%.2f")
        table[~is_own].to_csv(self.folder / "around.csv", index=False, float_format="%.2f")

    @property
    def job(self):
        return load_job(self.folder / "n.toml")


@pytest.fixture(scope="module", params=KINDS)
def first_run(request, tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("kind"), request.param)
    site.configure()
    site.save(2015)
    return site, homog.open_result(run_network(site.job).run.result_path)


@pytest.fixture
def site(first_run, tmp_path, monkeypatch):
    earlier, _ = first_run
    if earlier.label == "chunked":
        monkeypatch.setattr("homog.blocks.workers.MOST_IN_MEMORY", 0)
    return Site(Path(shutil.copytree(earlier.folder, tmp_path / "site")), earlier.label)


def assert_close(one, other, name):
    """To 0.03 degrees, or 0.3%."""
    by_ratio = is_multiplicative(one, name)
    np.testing.assert_allclose(one[name], other[name], rtol=0.003 * by_ratio, atol=0.03 * (not by_ratio))


def test_a_station_that_is_redone_comes_out_the_same(first_run, site):
    """Also after a correction that is too small to matter, but for which it is fitted afresh."""
    _, before = first_run
    assert "2005" in set(break_table(before, site.name)["time"].dt.strftime("%Y")) or site.label == "two gauges"
    records = records_of(before).copy(deep=True)
    records = records.chunk(station=2) if site.label == "chunked" else records
    again = reprocess(records, before, ["a"])
    records[site.name][0, 70 % records.sizes["time"]] -= 0.01
    corrected = reprocess(records, before, ["a"])
    for name in site.kind.names:
        assert_close(again, before, name)
        assert_close(corrected, before, name)
    keys = ["station_id", "variable", "time"]
    assert break_table(again)[keys].equals(break_table(before)[keys])


def test_a_ruling_gives_its_preview_and_changes_nothing_else(first_run, site):
    _, before = first_run
    review = Review(site.job)
    ruling = {"action": "force", "date": "2005-01" if site.label == "two gauges" else "2011-01"}
    review.rule({"station": "a", "variable": site.name, "reason": "A move", **ruling})
    preview = review._view(site.name, "a", site.job.decisions)[0].result
    after = homog.open_result(reprocess_stations(site.job, ["a"], accept=True).run.result_path)

    assert break_table(after, site.name).query("station_id == 'a'")["forced"].any()
    for end in ("", "_adjustment", "_adjustment_uncertainty", "_flag"):
        np.testing.assert_array_equal(preview[site.name + end], in_months(after)[site.name + end])
    assert break_table(preview).equals(break_table(after))
    for key, old in before.data_vars.items():
        new = after[key].isel({dim: slice(size) for dim, size in old.sizes.items()})
        if owner_of(key, site.kind.names) == site.unrelated or key.startswith("surrounding_"):
            xr.testing.assert_identical(new, old)
        elif "station" in old.dims:
            xr.testing.assert_equal(new.drop_sel(station="a"), old.drop_sel(station="a"))


def test_an_update_applies_the_stored_fit_and_is_released(first_run, site, tmp_path):
    _, before = first_run
    name, step = site.name, site.records.sizes["time"] // 3
    site.records[name].values[0, step] -= 0.25
    site.save(2016)
    after = homog.open_result(update_network(site.job, accept=True).run.result_path)

    expected = after[f"{name}_raw"].copy()  # the new year lies in the latest segment
    expected[:, : before.sizes["time"]] = before[name].values
    months = in_months(after)
    uncut = before[f"{name}_{'fit_' * (site.label == 'bounded')}adjustment"].values[0, step]
    raw = site.records[name].values[0, step]
    expected[0, step] = raw * uncut if name == "prcp" else min(raw + uncut, 100)
    np.testing.assert_allclose(after[name][0, step], expected[0, step], atol=0.01 if site.label == "daily" else 1e-4)
    expected[0, step] = after[name][0, step]
    np.testing.assert_array_equal(after[name], expected)
    trend = network_trend(months[name], name == "prcp").slope
    assert float(after[f"{name}_trend"]) == pytest.approx(trend)
    assert break_table(after).equals(break_table(before))

    release = Path(publish(site.job, tmp_path / "releases").address)
    assert [run.kind for run in check_bag(release, "the release").runs] == ["full", "update"]


def test_a_result_without_a_fit_is_reprocessed_to_the_same(first_run, site):
    """As in formats 1 and 2. The mappings of its days are not known, so only its months are compared."""
    _, before = first_run
    old = before.drop_vars([key for key in before.data_vars if "_fit_" in key])
    again = reprocess(records_of(old), old, ["a"])
    assert_close(in_months(again), in_months(before), site.name)
    np.testing.assert_array_equal(again[site.name][1:], before[site.name][1:])


def test_what_an_update_brought_waits_through_a_ruling_on_another_variable(tmp_path):
    site = Site(tmp_path, "rain")
    site.records["prcp"].values[1, -60:] *= 1.6
    site.configure()
    site.save(2011)
    run_network(site.job)
    site.save(2016)
    updated = homog.open_result(update_network(site.job, accept=True).run.result_path)
    Review(site.job).rule(
        {"station": "b", "variable": "tavg", "action": "force", "date": "2000-01", "reason": "A move"}
    )
    ruled, redone = (reprocess_stations(site.job, ["b"], accept=True).run.result_path for _ in range(2))
    xr.testing.assert_identical(homog.open_result(ruled)["prcp"], updated["prcp"])
    found = break_table(homog.open_result(redone), "prcp").query("station_id == 'b'")
    assert found["time"].dt.strftime("%Y-%m").tolist() == ["2012-01"]


def test_an_old_result_keeps_the_shape_of_a_day_that_is_revised():
    records, _ = weather_of(Kind(("tmax",), "D", 1999, 5))
    early = records["tmax"].values[0, :2192]
    early += 0.2 * (early - 17)
    new = homog.homogenize(records)
    old = new.drop_vars([key for key in new.data_vars if "_fit_" in key])
    day = int(early.argmax())
    records["tmax"].values[0, day] -= 0.05
    for before in (old, new):
        assert float((update(records, before)["tmax"] - before["tmax"])[0, day]) == pytest.approx(-0.05, abs=0.011)


def test_a_station_that_becomes_trusted_leaves_no_error_for_its_neighbours():
    records, _ = weather_of(Kind())
    before = homog.homogenize(records)
    records["reference_only"].values[0] = 1
    ruling = Decision(station="a", variable="prcp", action="force", date="2000-01", reason="A move")
    after = reprocess(records, before, ["a"], decisions=[ruling])
    assert not after["tavg_adjustment"][0].any()
    assert not after["tavg_fit_level"][0].any()


def test_an_update_takes_the_method_and_the_decisions_of_its_result():
    records, _ = weather_of(Kind(("tavg",)))
    records["tavg"].values[2, -3] += 9
    ruling = Decision(station="b", action="exclude_period", start="2015-06", end="2016-02", reason="A fault")
    before = homog.homogenize(records.isel(time=slice(-12)), method=Method(screen_outliers=False), decisions=[ruling])
    assert np.argwhere(update(records, before)["tavg"][:, -12:].isnull().values).tolist() == [[1, 0], [1, 1]]


@pytest.mark.parametrize("cut", [{"time": slice(24, None)}, {"station": [0, 2, 3]}, {"station": slice(None, None, -1)}])
def test_a_result_that_was_cut_down_is_refused(cut):
    records, _ = weather_of(Kind(("tavg",)))
    part = homog.homogenize(records).isel(cut)
    for work in (lambda: update(records, part), lambda: reprocess(records, part, ["a"])):
        with pytest.raises(HomogError, match=r"was fitted on 6 stations .* from 1990-01-01 to 2016, but has"):
            work()
