"""Chunked records give the result of the same records in memory, and are never loaded whole."""

import gc
import os
import subprocess
import sys
import tempfile

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import homog
from homog import Compute, Decision, HomogError, Method, homogenize
from homog.blocks import open_workers, scratch, take, tasks, whole, workers
from homog.days import gauge_changes
from homog.days.neighbourhood import Neighbourhood
from homog.pipeline import reprocess, update
from homog.quality import check_records
from homog.schema import make_records
from homog.simulate import Scenario, simulate_network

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
    plain = homogenize(records, **options)
    xr.testing.assert_identical(lazy.compute(), plain)
    return lazy, plain


@pytest.fixture
def short_of_memory(monkeypatch):
    monkeypatch.setattr(workers, "MOST_IN_MEMORY", 0)
    monkeypatch.setattr(tasks, "_WORTH_STORING", 50_000)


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
    lazy, plain = assert_same_when_chunked(records, chunks, **options)
    redone = reprocess(records.chunk(chunks), lazy, [c], **options)
    xr.testing.assert_identical(redone, reprocess(records, plain, [c], **options))


def test_daily_records_from_the_checks_to_the_file(tmp_path, short_of_memory):
    records = daily(7, 12, "tmax", "tmin", "prcp", "hurs")
    lazy, plain = assert_same_when_chunked(records, {"station": 2}, method=Method(fill_gaps=True))
    assert plain["tmax_check"][3, 1000] > 0
    written = homog.open_result(homog.write_result(lazy, tmp_path / "result.nc"))
    xr.testing.assert_equal(written, plain)


@pytest.mark.parametrize("case", ["pair", "annual", "surroundings"])
def test_the_smallest_networks(case):
    records = monthly(8)
    options = {"surroundings": records.isel(station=slice(2, None)).chunk(station=2)} if case == "surroundings" else {}
    records = records.isel(time=slice(None, None, 12)) if case == "annual" else records.isel(station=slice(2))
    assert_same_when_chunked(records, {"station": 1}, **options)


def test_no_task_and_no_computation_holds_the_whole_network(tmp_path, monkeypatch, short_of_memory):
    """In a run, an update and a reprocessing, from the records to the file."""
    monkeypatch.setattr("homog.archive.result.blocks.BLOCK_BYTES", 1)
    monkeypatch.setattr("homog.days.neighbourhood.CANDIDATES", 6)
    monkeypatch.setattr("homog.blocks.mapping._FEW_CHUNKS", 2)
    monkeypatch.setattr(tasks, "_WORTH_STORING", 500_000)
    records, held, names = daily(96, 6, "tmax").chunk(station=12), [], set()
    joined = tasks._Pieces.joined

    def noted(array):
        if isinstance(array, list | tuple):
            return [noted(part) for part in array]
        if isinstance(array, np.ndarray) and array.ndim == 2 and array.shape[1] > 2000:  # days
            held.append(len(array))
        return array

    def counting_scheduler(graph, keys, **options):
        names.update(map(dask.utils.key_split, dask.utils.ensure_dict(getattr(graph, "dask", graph))))
        outputs = dask.get(graph, keys, **options)
        inside = len(held)
        noted(outputs)
        held[inside:] = [sum(held[inside:]) // 6]  # a block is written with all six of its series
        return outputs

    monkeypatch.setattr(tasks._Pieces, "joined", lambda pieces, inputs: noted(joined(pieces, inputs)))
    options = {"method": Method(neighbours=4), "compute": Compute(chunk_size=12)}
    with dask.config.set(scheduler=counting_scheduler):
        result = homogenize(records.isel(time=slice(-40)), **options)
        result = update(records, result, **options)
        result = reprocess(records, result, [records["station_id"].values[5]], **options)
        homog.write_result(result, tmp_path / "result.nc")
    assert 12 <= max(held) <= 48
    assert any("yule" in name for name in names)


@pytest.mark.parametrize(
    "rows", [np.arange(90), np.random.default_rng(0).permutation(90)[:80]], ids=["all", "shuffled"]
)
def test_rows_are_taken_in_any_order_through_a_store(tmp_path, rows):
    values = np.arange(270.0).reshape(90, 3)
    with open_workers(Compute(store=str(tmp_path), chunk_size=30)):
        taken = take({"values": dask.array.from_array(values, (4, 2))}, rows)["values"]
        assert list(tmp_path.rglob("zarr.json"))
        np.testing.assert_array_equal(whole(taken), values[rows])
    np.testing.assert_array_equal(taken.compute(), values[rows])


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
    monkeypatch.setattr(workers, "MOST_IN_MEMORY", 1000)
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
    plain, lazy = homog.read(tmp_path), homog.read(tmp_path, lazy="auto")
    assert lazy["tavg"].chunks and lazy["tavg_flag"].chunks and not plain["tavg"].chunks
    xr.testing.assert_identical(lazy.compute(), plain)
    xr.testing.assert_equal(plain["tavg"].variable, records["tavg"].sel(time=plain["time"]).variable)


def test_a_contradiction_among_shelved_blocks_names_both_places(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "MOST_IN_MEMORY", 1)
    for name, value in (("a", 1.5), ("b", 2.5)):
        (tmp_path / f"{name}.csv").write_text(f"station,year,month,tmax\nA,1950,1,3\nA,1950,2,{value}\n")
    with pytest.raises(HomogError, match=r"b\.csv, line 3: two different values .* 1\.5 in .*a\.csv, line 3"):
        homog.read(tmp_path, lazy=True)


def test_a_small_network_stays_in_memory():
    table = pd.DataFrame({"station": "A", "year": 1950, "month": [1, 2, 3], "tmax": [1.0, 2.0, 3.0]})
    assert not homog.read(table, lazy="auto")["tmax"].chunks
    assert homog.read(table, lazy=True)["tmax"].chunks


def test_the_files_last_as_long_as_the_result(tmp_path, monkeypatch, short_of_memory):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(tasks, "_WORTH_STORING", 0)
    values = homogenize(monthly(6, 10).chunk(station=2))["tavg"]
    gc.collect()
    assert values.count() > 300
    assert list(tmp_path.rglob("zarr.json"))
    del values
    gc.collect()
    assert {path.name for path in scratch.scratch_folder().iterdir()} == {"lock", "claimed"}


def test_the_folder_of_a_killed_process_is_removed_and_that_of_a_living_one_is_not(tmp_path, monkeypatch):
    program = "from homog.blocks import scratch; print(scratch.scratch_folder(), flush=True); input()"
    options = {"env": os.environ | {"TMPDIR": str(tmp_path)}, "stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([sys.executable, "-c", program], text=True, **options) as killed,
        subprocess.Popen([sys.executable, "-c", program], text=True, **options) as living,
    ):
        _, kept = (process.stdout.readline().strip() for process in (killed, living))
        killed.kill()
        killed.wait()
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        own = str(scratch.scratch_folder())
        assert {str(path) for path in tmp_path.iterdir()} == {own, kept}
        living.communicate("\n")
    assert [str(path) for path in tmp_path.iterdir()] == [own]


def test_a_disk_that_is_too_small_is_a_clear_error():
    with pytest.raises(HomogError, match=r"cannot hold the series .* needs 4000000.0 GB.* Set TMPDIR"):
        scratch.require_space(4 * 10**15)


def test_a_command_works_on_stored_blocks_in_processes_and_leaves_nothing_in_the_store(tmp_path):
    records = daily(6, 6, "tmax")
    records[["tmax"]].drop_vars("station_name").to_netcdf(tmp_path / "days.nc")
    program = (
        "import psutil, homog.blocks.workers as workers, homog.sequence.apply as apply, homog.cli.main as cli\n"
        "workers.MOST_IN_MEMORY, stamped = 0, apply.stamped\n"
        "apply.stamped = lambda *given: print(*(p.pid for p in psutil.Process().children())) or stamped(*given)\n"
        "cli.main()"
    )
    options = ["--workers", "2", "--chunk-size", "3", "--store", ".", "-q"]
    command = [sys.executable, "-c", program, "adjust", "days.nc", "-o", "result.nc", *options]
    children = subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True, check=True).stdout.split()
    np.testing.assert_array_equal(homog.open_result(tmp_path / "result.nc")["tmax"], homogenize(records)["tmax"])
    assert len(children) >= 2
    assert {path.name for path in tmp_path.iterdir()} == {"days.nc", "result.nc"}
