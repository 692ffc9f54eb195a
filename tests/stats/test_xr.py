import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import homog.xr
from homog import HomogError, stats


@pytest.fixture
def series():
    values = stats.simulate_ar(np.full((3, 1), 0.3), 120) + np.outer([0, 8, -8], np.arange(120) >= 60)
    values[1, 58:62] = np.nan
    coords = {"time": pd.date_range("1950", periods=120, freq="MS"), "id": ("station", ["a", "b", "c"])}
    return xr.DataArray(values.T, coords, ("time", "station"), name="tavg")


def refuse_to_compute(*args, **options):
    raise AssertionError("dask computed early")


CALLS = {
    "diff_yule_walker": lambda x: homog.xr.diff_yule_walker(x, "auto", robust=True),
    "fit_ar": lambda x: homog.xr.fit_ar(x, 2, "yule_walker", starts=homog.xr.detect(x).starts),
    "prewhiten": lambda x: homog.xr.prewhiten(x, homog.xr.fit_ar(x, 2).phi),
    "detect": lambda x: homog.xr.detect(x, sigma=homog.xr.fit_ar(x).sigma2 ** 0.5, weights=1 + x.time.dt.month % 2),
    "find_shifts": lambda x: homog.xr.find_shifts(x, 2),
    "fit_mdl": lambda x: homog.xr.fit_mdl(x, population=10, generations=5),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_dask_input_stays_lazy_and_chunks_change_nothing(series, call):
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = call(series.chunk(station=2, time=50))
    assert dask.is_dask_collection(lazy)
    xr.testing.assert_identical(lazy.compute(), call(series))


def test_results_are_those_of_the_arrays(series):
    found, plain = homog.xr.find_shifts(series), stats.find_shifts(series.values.T)
    np.testing.assert_array_equal(found.phi.sel(lag=1), plain.noise.phi[:, 0])
    np.testing.assert_array_equal(found.fitted, plain.fitted)
    white = homog.xr.prewhiten(series, found.phi.sel(lag=1))
    assert (white.dims, white.name) == (series.dims, "tavg")
    np.testing.assert_array_equal(white.T, stats.prewhiten(series.values.T, plain.noise.phi))


def test_the_break_table_has_labels_and_dates(series):
    table = homog.xr.break_table(homog.xr.find_shifts(series.chunk(station=1), penalty="mbic"))
    assert table.columns.tolist() == ["station", "time", "id", "size", "size_error"]
    assert table["id"].tolist() == ["b", "c"]
    assert table["time"].dt.strftime("%Y-%m").tolist() == ["1955-03", "1955-01"]
    assert homog.xr.break_table(homog.xr.detect(series[:, 0], penalty=100)).empty


def test_a_dataset_gains_the_dimension_variable(series):
    dataset = xr.Dataset({"up": series, "down": -series, "height": ("station", [1, 2, 3])})
    sizes = homog.xr.find_shifts(dataset)["size"]
    np.testing.assert_allclose(sizes.sel(variable="up"), -sizes.sel(variable="down"))
    assert list(homog.xr.prewhiten(dataset, 0.5)) == ["up", "down"]


def test_other_calendars_will_do(series):
    series["time"] = xr.date_range("1950", periods=120, freq="MS", calendar="noleap", use_cftime=True)
    assert homog.xr.find_shifts(series, penalty="mbic")["count"].values.tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: homog.xr.detect(x, dim="tim"), "Did you mean 'time'"),
        (lambda x: homog.xr.detect(x.dropna("time")), "1955-03-01 00:00:00 follows 1954-10"),
        (lambda x: homog.xr.detect(x[::-1]), "must rise"),
        (lambda x: homog.xr.detect(x, detector="plet"), "Did you mean"),
        (lambda x: homog.xr.detect(x, sigma=np.ones(3)), "DataArray"),
        (lambda x: homog.xr.detect(x, sigma=x), "cannot vary along 'time'"),
        (lambda x: homog.xr.detect(x.values), "homog.stats takes arrays"),
    ],
)
def test_mistakes_are_refused_before_any_work(series, call, message):
    with pytest.raises(HomogError, match=message):
        call(series.chunk(station=1))
