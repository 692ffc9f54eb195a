import numpy as np
import pandas as pd
import pytest
import xarray as xr

import homog
from homog import HomogError, HomogWarning, Method
from homog.archive import grid as grids
from homog.archive import summary_text
from homog.archive.grid import read_grid
from homog.archive.release.contents import copy_inputs, describe
from homog.archive.workspace import Workspace
from homog.config import load_job
from homog.days import monthly_records
from homog.releases import reproduce
from homog.schema import make_records
from homog.service import reprocess_stations, run_network, update_network

MONTHS = pd.date_range("1961-01", "2010-12", freq="MS")
CENTURIES, LATE = np.arange(MONTHS.size) / 1200, MONTHS >= "1980-01"
LAT, LON = np.array([50.0, 48, 46]), np.arange(0, 360, 2.0)


def weather(seed, size):
    return np.random.default_rng(seed).normal(0, size, MONTHS.size)


def stations(*errors):
    values = np.array([10 + weather(0, 2) + weather(10 + n, 0.4) + error for n, error in enumerate(errors)])
    places = {"lat": 47 + np.arange(len(errors)) / 5, "lon": -0.5}
    return make_records(list("abcdef")[: len(errors)], MONTHS, {"tavg": values}, **places)


def grid(error=0):
    series = 283.15 + weather(0, 2) + weather(1, 0.4) + error
    values = series[:, None, None] + LAT[:, None] + (LON + 180) % 360 - 180 - 46.5
    coords = {"time": MONTHS, "latitude": LAT, "longitude": LON}
    return xr.Dataset({"t2m": (tuple(coords), values.astype("f4"), {"units": "K"})}, coords)


@pytest.fixture
def saved(tmp_path):
    def save(dataset):
        dataset.to_netcdf(tmp_path / "grid.nc")
        return tmp_path / "grid.nc"

    return save


@pytest.mark.parametrize(
    "served",
    [
        lambda g: g,
        lambda g: g.assign_coords(longitude=(LON + 180) % 360 - 180).sortby(["longitude", "latitude"]),
        lambda g: g.transpose("longitude", "time", "latitude").rename(t2m="air", latitude="lat", time="valid_time"),
        lambda g: xr.concat([g.where(g.time.dt.year < 2000), g.where(g.time.dt.year >= 2000)], "expver"),
        lambda g: g.assign(t2m=(g.t2m - 273.15).assign_attrs(units="degC")).expand_dims(height=[2]),
        lambda g: g.isel(longitude=[179, 0]).reindex(time=pd.date_range("1961", "2010-12-31"), method="ffill"),
        lambda g: g.isel(longitude=0, latitude=1).pipe(
            lambda cell: cell.assign(t2m=cell.t2m.copy(data=cell.t2m - 1.5))
        ),
    ],
    ids=["0 to 360", "-180 to 180", "other axes", "versions", "celsius", "daily", "one cell"],
)
def test_a_grid_is_read_as_it_is_served(saved, served, monkeypatch):
    monkeypatch.setattr(grids, "VALUES_AT_A_TIME", 1000)
    cells = read_grid(saved(served(grid())), stations(0))
    np.testing.assert_allclose(cells.tavg[0], 10 + weather(0, 2) + weather(1, 0.4), atol=1e-3)


def test_only_the_cells_near_the_stations_are_read(saved, monkeypatch):
    sizes, box = [], grids._Field._box
    monkeypatch.setattr(grids._Field, "_box", lambda *given: sizes.append((block := box(*given)).size) or block)
    read_grid(saved(grid()), stations(0).isel(time=slice(120)))
    assert sum(sizes) == 4 * 120


@pytest.mark.parametrize(
    ("units", "per_mm", "total"), [("m", 1e-3, False), ("kg m**-2 s**-1", 1 / 86400, False), ("mm", 1, True)]
)
def test_rain_becomes_monthly_totals(saved, units, per_mm, total):
    days = pd.date_range("1961-01-01", "1962-12-31")
    rain = np.random.default_rng(0).gamma(1, 3, days.size)
    values = (np.cumsum(rain) if total else rain)[:, None, None] * per_mm
    path = saved(
        xr.Dataset({"tp": (("time", "lat", "lon"), values, {"units": units})}, {"time": days, "lat": [47], "lon": [0]})
    )
    gauge = make_records(["a"], days, {"prcp": rain[None]}, frequency="daily", lat=47, lon=0)
    np.testing.assert_allclose(
        read_grid(path, gauge).prcp[0, 1:], monthly_records(gauge, Method()).prcp[0, 1:], rtol=1e-3
    )


def test_cells_without_values_are_passed_over(saved):
    coast = grid().where(lambda g: (g.longitude == 0) & (g.latitude < 49))
    with pytest.warns(HomogWarning, match="no values at the place of b"):
        cells = read_grid(saved(coast), stations(0, 0).assign_coords(lat=("station", [47, 60])))
    assert cells.tavg.shape == (1, cells.tavg.count())


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (lambda g: g.isel(longitude=slice(50, 60)), "no values at the place of any station"),
        (lambda g: g.assign_coords(time=MONTHS - pd.DateOffset(years=100)), "the grid runs from 1861-01 to 1910-12"),
        (lambda g: g.rename(t2m="tp"), "no grid of tavg.*The file has tp"),
        (lambda g: g.assign(t2m=g.t2m.assign_attrs(units="Pa")), "not those of a temperature"),
        (lambda g: g.expand_dims(level=[850, 500]), "2 values of level"),
        (lambda g: g.rename(latitude="y"), "no axis of latitude"),
    ],
)
def test_a_useless_grid_is_refused(saved, faulty, message):
    with pytest.raises(HomogError, match=f"grid.nc: .*{message}"):
        read_grid(saved(faulty(grid())), stations(0))


def test_annual_records_take_no_grid(saved):
    years = stations(0).isel(time=slice(None, None, 12)).assign_attrs(frequency="annual")
    with pytest.raises(HomogError, match=r"grid\.nc: .*these are annual"):
        homog.homogenize(years, reference_grid=saved(grid()))


@pytest.mark.parametrize(("step", "others"), [(0, 0), (1.5, 0), (1.5, 1), (1.5, 2)])
def test_a_station_loses_its_step_and_gains_no_drift(saved, step, others):
    result = homog.homogenize(stations(step * LATE, *[0] * others), reference_grid=saved(grid(error=4 * CENTURIES)))
    assert result.sizes["breakpoint"] == bool(step)
    assert np.abs(result.tavg_adjustment[0] - step * ~LATE).mean() < 0.1
    assert "Reference grid" in summary_text(result)
    assert ("a break may be its own" in summary_text(result)) == (others < 2)


def test_a_large_step_in_a_short_record_is_not_taken_for_drift(saved):
    result = homog.homogenize(stations(4 * LATE).sel(time=slice("1975", "1984")), reference_grid=saved(grid()))
    assert homog.break_table(result)["size"].tolist() == [pytest.approx(4, abs=0.3)]


@pytest.mark.parametrize("step", [0, 1.5])
def test_a_step_of_the_grid_is_not_given_to_four_stations(saved, step):
    result = homog.homogenize(stations(step * LATE, 0, 0, 0), reference_grid=saved(grid(MONTHS >= "1995-01")))
    assert homog.break_table(result).station_id.tolist() == ["a"] * bool(step)
    assert np.abs(result.tavg_adjustment[0] - step * ~LATE).mean() < 0.15


def test_a_config_keeps_only_the_extract_and_reproduces_from_it(saved, tmp_path):
    def write(records):
        table = records.swap_dims(station="station_id").tavg.to_dataframe().rename_axis(["station", "date"])
        table[["lat", "lon", "tavg"]].to_csv(tmp_path / "values.csv")

    config, records, path = tmp_path / "net.toml", stations(1.5 * LATE), saved(grid(4 * CENTURIES))
    config.write_text(
        'workspace = "w"\nreference_grid = "grid.nc"\n[source]\nprovider = "files"\npaths = ["values.csv"]'
    )
    write(records.isel(time=slice(-3)))
    run_network(load_job(config))
    write(records)
    update_network(load_job(config))
    run = reprocess_stations(load_job(config), ["a"]).run
    result = homog.open_result(run.result_path)
    assert result.surrounding_tavg[0, -3:].notnull().all()
    assert np.abs(result.tavg_adjustment[0] - 1.5 * ~LATE).mean() < 0.1

    path.unlink()
    workspace, data = Workspace(tmp_path / "w"), tmp_path / "release" / "data"
    record = describe(load_job(config).config, workspace.chain(run), 1, None)
    copy_inputs(record, workspace, data)
    homog.write_result(result, data / record.result)
    assert str(tmp_path) not in record.model_dump_json()
    assert reproduce(data.parent, record) == 0


@pytest.mark.parametrize("only", ["USC00190736", "USC00190120,USC00190535,USC00190736"])
def test_real_stations_against_a_real_reanalysis(real_data, only):
    folder, grid = real_data / "ghcn-daily", real_data / "reanalysis" / "20cr-northeast-us-daily.nc"
    options = {"stations": folder / "ghcnd-stations.txt", "variable": "tmax", "only": only.split(",")}
    days = homog.read(folder / "new-england.tar.gz", **options).sel(time=slice("1970", "2011"))
    records = monthly_records(days, Method())
    late = records.time.values >= np.datetime64("1990-01")
    records.tmax.values[-1] += 1.5 * late
    adjustment = homog.homogenize(records, reference_grid=grid).tmax_adjustment.values[-1]
    assert adjustment[~late].mean() - adjustment[late].mean() == pytest.approx(1.5, abs=0.5)
