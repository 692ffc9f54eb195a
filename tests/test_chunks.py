"""Chunked records give the result of the same records in memory, and are never loaded whole."""

import gc
import os
import subprocess
import sys
import tempfile

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import homog
from homog import Compute, Decision, HomogError, Method, disk, homogenize
from homog.days import gauge_changes
from homog.days.neighbourhood import Neighbourhood
from homog.pipeline import reprocess
from homog.quality import check_records
from homog.schema import make_records
from homog.simulate import Scenario, simulate_network
from homog.sources import store

pytestmark = pytest.mark.filterwarnings("ignore::homog.HomogWarning")


def monthly(stations=14, years=30, **scenario):
    return simulate_network(Scenario(stations=stations, years=years, **scenario)).records


def daily(stations, years, *names):
    records, random = monthly(stations, years), np.random.default_rng(0)
    months = records["time"].values.astype("datetime64[M]")
    days = np.arange(months[0], months[-1] + 1, dtype="datetime64[D]")
    weather = random.normal(0, 3, days.size) + random.normal(0, 1, (stations, days.size))
    mean = records["tavg"].values[:, (days.astype("datetime64[M]") - months[0]).astype(int)] + weather
    mean[3, 1000] += 25
    made = {"tmax": mean + 1, "tmin": mean - random.uniform(0, 4, mean.shape), "prcp": (weather - 1).clip(0) ** 1.6}
    made["hurs"] = (95 + mean - mean[np.isfinite(mean)].mean()).clip(0, 100)
    places = {name: records[name].values for name in ("lat", "lon", "elevation")}
    values = {name: made[name].round(1) for name in names}
    return make_records(records["station_id"].values, days, values, frequency="daily", **places)


def assert_same_when_chunked(records, chunks, **options):
    lazy = homogenize(records.chunk(chunks), compute=Compute(chunk_size=5), **options)
    assert all(series.chunks for series in lazy.data_vars.values() if {"station", "time"} <= set(series.dims))
    whole = homogenize(records, **options)
    xr.testing.assert_identical(lazy.compute(), whole)
    return lazy, whole


@pytest.fixture(autouse=True)
def small_runs(monkeypatch):
    monkeypatch.setattr(disk, "VALUES_AT_ONCE", 2000)


@pytest.mark.parametrize(("variable", "chunks"), [("tavg", {"station": 3}), ("prcp", {"station": 9, "time": 100})])
def test_monthly_records_with_every_kind_of_decision(variable, chunks):
    records = monthly(variable=variable).isel(station=slice(None, None, -1))
    a, b, c, d = records["station_id"].values[:4]
    year = int(records["time"].dt.year[0])
    records[variable][0, 200:] = records[variable][1, :170] = np.nan
    rulings = [
        {"station": b, "action": "join", "predecessor": a},
        {"station": c, "action": "move", "date": f"{year + 9}-01", "to": f"{year + 10}-06"},
        {"station": c, "action": "exclude_neighbour", "neighbour": d},
        {"station": d, "action": "exclude_period", "start": f"{year + 3}-01", "end": f"{year + 3}-08"},
        {"station": d, "action": "adjust_to", "start": f"{year}-01", "end": f"{year + 2}-12"},
    ]
    options = {"decisions": [Decision(**one, reason="test") for one in rulings]}
    options["method"] = Method(fill_gaps=True, ensemble=2)
    lazy, whole = assert_same_when_chunked(records, chunks, **options)
    redone = reprocess(records.chunk(chunks), lazy, [c], **options)
    xr.testing.assert_identical(redone, reprocess(records, whole, [c], **options))


def test_daily_records_from_the_checks_to_the_file(tmp_path):
    records = daily(7, 12, "tmax", "tmin", "prcp", "hurs")
    lazy, whole = assert_same_when_chunked(records, {"station": 2}, method=Method(fill_gaps=True))
    assert whole["tmax_check"][3, 1000] > 0
    written = homog.open_result(homog.write_result(lazy, tmp_path / "result.nc"))
    xr.testing.assert_equal(written, whole)


@pytest.mark.parametrize("case", ["pair", "annual", "surroundings"])
def test_the_smallest_networks(case):
    records = monthly(8)
    options = {"surroundings": records.isel(station=slice(2, None)).chunk(station=2)} if case == "surroundings" else {}
    records = records.isel(time=slice(None, None, 12)) if case == "annual" else records.isel(station=slice(2))
    assert_same_when_chunked(records, {"station": 1}, **options)


def test_the_whole_network_is_never_computed_or_held_at_once(tmp_path, monkeypatch):
    """No dask computation gives more than a chunk, and no array on disk gives more rows than a block looks at."""
    monkeypatch.setattr(disk, "VALUES_AT_ONCE", 4000)
    monkeypatch.setattr("homog.archive.result.blocks.BLOCK_BYTES", 1)
    records, computed, read = daily(120, 6, "tmax").chunk(station=10), [], []
    getitem = disk.DiskArray.__getitem__

    def counting_scheduler(graph, keys, **options):
        outputs = dask.get(graph, keys, **options)
        for output in outputs:
            computed.append(
                sum(len(chunk) for chunk in chunks_in(output) if chunk.shape[1:] == (records.sizes["time"],))
            )
        return outputs

    def chunks_in(nested):
        return (
            [np.asarray(nested)]
            if not isinstance(nested, list | tuple)
            else [chunk for part in nested for chunk in chunks_in(part)]
        )

    def counting_getitem(array, key):
        part = getitem(array, key)
        if part.ndim == 2 and part.shape[1] >= 72:  # months or days
            read.append(len(part))
        return part

    monkeypatch.setattr(disk.DiskArray, "__getitem__", counting_getitem)
    with dask.config.set(scheduler=counting_scheduler):
        result = homogenize(records, method=Method(neighbours=4), compute=Compute(chunk_size=8))
        homog.write_result(result, tmp_path / "result.nc")
    assert 0 < max(computed) <= 10
    assert 0 < max(read) < 60


def test_a_run_of_checks_leaves_its_neighbours_series_to_no_garbage_collector():
    """A worker does hundreds of runs between two collections."""
    records = daily(7, 12, "tmax", "prcp")
    gc.collect()
    gc.disable()
    try:
        gauge_changes(check_records(records, Method()), Method(), ())
        assert not [thing for thing in gc.get_objects() if type(thing) is Neighbourhood]
    finally:
        gc.enable()


@pytest.mark.parametrize("layout", ["long", "station first", "time first"])
def test_lazy_records_are_those_read_into_memory(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(store, "MOST_IN_MEMORY", 1000)
    monkeypatch.setattr("homog.sources.grid._VALUES_AT_ONCE", 900)
    monkeypatch.setattr("homog.sources.formats.netcdf._VALUES_AT_ONCE", 700)
    records = monthly()
    if layout == "long":
        table = records["tavg"].to_dataframe().reset_index()[["station_id", "time", "tavg"]].dropna()
        for number, part in table.sample(frac=1, random_state=0).groupby(np.arange(len(table)) % 3):
            part.to_csv(tmp_path / f"{number}.csv", index=False)
    else:
        series = records[["tavg"]].drop_vars("station_name").isel(station=slice(None, None, -1))
        (series.transpose() if layout == "time first" else series).to_netcdf(tmp_path / "records.nc")
    whole, lazy = homog.read(tmp_path), homog.read(tmp_path, lazy="auto")
    assert lazy["tavg"].chunks and lazy["tavg_flag"].chunks and not whole["tavg"].chunks
    xr.testing.assert_identical(lazy.compute(), whole)
    xr.testing.assert_equal(whole["tavg"].variable, records["tavg"].sel(time=whole["time"]).variable)


def test_a_contradiction_among_shelved_blocks_names_both_places(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MOST_IN_MEMORY", 1)
    for name, value in (("a", 1.5), ("b", 2.5)):
        (tmp_path / f"{name}.csv").write_text(f"station,year,month,tmax\nA,1950,1,3\nA,1950,2,{value}\n")
    with pytest.raises(HomogError, match=r"b\.csv, line 3: two different values .* 1\.5 in .*a\.csv, line 3"):
        homog.read(tmp_path, lazy=True)


def test_a_small_network_stays_in_memory():
    table = pd.DataFrame({"station": "A", "year": 1950, "month": [1, 2, 3], "tmax": [1.0, 2.0, 3.0]})
    assert not homog.read(table, lazy="auto")["tmax"].chunks
    assert homog.read(table, lazy=True)["tmax"].chunks


def test_the_files_last_as_long_as_the_result(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    values = homogenize(monthly(6).chunk(station=2))["tavg"]
    gc.collect()
    assert values.count() > 1000
    del values
    gc.collect()
    assert {path.name for path in disk.scratch_folder().iterdir()} == {"lock", "claimed"}


def test_the_folder_of_a_killed_process_is_removed_and_that_of_a_living_one_is_not(tmp_path, monkeypatch):
    program = "from homog import disk; print(disk.scratch_folder(), flush=True); input()"
    options = {"env": os.environ | {"TMPDIR": str(tmp_path)}, "stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([sys.executable, "-c", program], text=True, **options) as killed,
        subprocess.Popen([sys.executable, "-c", program], text=True, **options) as living,
    ):
        _, kept = (process.stdout.readline().strip() for process in (killed, living))
        killed.kill()
        killed.wait()
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        own = str(disk.scratch_folder())
        assert {str(path) for path in tmp_path.iterdir()} == {own, kept}
        living.communicate("\n")
    assert [str(path) for path in tmp_path.iterdir()] == [own]


def test_a_disk_that_is_too_small_is_a_clear_error():
    with pytest.raises(HomogError, match=r"cannot hold the series .* needs 4000000.0 GB.* Set TMPDIR"):
        disk.empty((10**8, 10**7), np.float32, on_disk=True)


def test_an_array_on_disk_is_indexed_as_one_in_memory():
    expected = np.arange(60.0).reshape(5, 4, 3)
    array = disk.empty(expected.shape, float, on_disk=True)
    array[:] = expected
    for key in (-1, slice(1, 4), slice(None, None, -2), slice(3, 3), np.array([4, 0, 1]), (slice(None), 2), (..., 1)):
        np.testing.assert_array_equal(array[key], expected[key])
    array[-1], array[1][2], array[2, 1:] = expected[-1], expected[1][2], expected[2, 1:] = 7, 8, 9
    np.testing.assert_array_equal(array[:], expected)
    with pytest.raises(TypeError, match="not to be loaded whole"):
        np.asarray(array)
