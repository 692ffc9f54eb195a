"""What every result promises, and where a break is put."""

import numpy as np
import pytest
import xarray as xr

from homog import Compute, Method, break_table, homogenize
from homog.network import network_mean, station_trends
from homog.schema import Flag, Status, make_records


@pytest.mark.parametrize("size", [3, -3])
def test_a_break_goes_to_its_station_dated_by_its_first_new_month_and_sized_after_minus_before(network, listed, size):
    result = homogenize(network(("C", "2010-05", size)))
    assert listed(result) == [("C", "2010-05")]
    assert result["break_size"].item() == pytest.approx(size, abs=0.2)
    assert result["tavg_adjustment"][2].sel(time=slice(None, "2010-04")).values == pytest.approx(size, abs=0.4)
    assert result["tavg_status"].values.tolist() == [1, 1, Status.ADJUSTED, 1, 1, 1, 1, 1]
    assert (result["tavg"] == result["tavg_raw"]).drop_isel(station=2).all()


@pytest.mark.parametrize(("stations", "seed"), [(4, 5), (5, 10)])
def test_one_stations_step_is_not_shared_out_among_a_few(network, listed, stations, seed):
    """On these seeds the first pass leaves a part of it with every other station."""
    assert listed(homogenize(network(("C", "2010-05", 3), stations=stations, seed=seed))) == [("C", "2010-05")]


def test_a_break_in_precipitation_is_a_ratio(network):
    result = homogenize(network(("C", "2010-05", 1.8), variable="prcp"))
    (found,) = break_table(result).itertuples()
    assert (found.station_id, found.size) == ("C", pytest.approx(1.8, rel=0.08))
    assert found.time_lower <= np.datetime64("2010-05") <= found.time_upper
    assert result["prcp_adjustment"][2, :120].mean() == pytest.approx(1.8, rel=0.08)


def test_breaks_at_several_stations_and_close_together_are_told_apart(network, listed):
    steps = [("A", "2005-03", 3), ("A", "2007-09", -2.5), ("B", "2005-03", -3), ("F", "2022-01", 3)]
    result = homogenize(network(*steps))
    assert listed(result) == [step[:2] for step in steps]
    assert result["break_size"].values == pytest.approx([step[2] for step in steps], abs=0.35)


def test_a_break_hidden_in_a_gap_has_the_whole_gap_as_its_interval(stepped):
    stepped["tavg"][2].loc["2009-01":"2011-12"] = np.nan
    (found,) = break_table(homogenize(stepped)).itertuples()
    assert "2008-10" <= f"{found.time_lower:%Y-%m}" <= "2009-01"
    assert f"{found.time:%Y-%m}" == "2012-01"


def test_the_annual_cycle_of_a_break_is_removed(stepped):
    cycle = np.cos(2 * np.pi * np.arange(12) / 12)
    stepped["tavg"][2, :184] -= np.resize(cycle, 184)
    assert homogenize(stepped)["tavg_adjustment"].values[2, :12] == pytest.approx(3 + cycle, abs=0.35)


def test_neighbours_that_start_and_stop_put_no_step_into_a_reference(network, listed):
    records = network(stations=12, years=60)
    records["tavg"] += np.linspace(0, 6, 720)  # so that each station's own normals depend on its period
    records["tavg"] += 2 * np.arange(12)[:, None]
    records["tavg"][1:6, 400:] = records["tavg"][6:10, :320] = records["tavg"][10, 200:500] = np.nan
    result = homogenize(records)
    assert listed(result) == []
    assert (result["tavg_status"] == Status.NO_BREAKS_FOUND).all()


def test_the_values_are_the_raw_ones_with_the_adjustment(messy):
    name, simulation, result = messy
    raw, adjustment = result[f"{name}_raw"], result[f"{name}_adjustment"]
    np.testing.assert_array_equal(raw, simulation.records[name])
    assert np.isfinite(adjustment).all()
    applied = raw * adjustment if name == "prcp" else raw + adjustment
    np.testing.assert_array_equal(result[name], applied.where(result[f"{name}_flag"] == 0))


def test_the_latest_segment_is_exactly_unchanged(messy):
    name, _, result = messy
    last = break_table(result).groupby("station_id")["time"].max().reindex(result["station_id"].values)
    assert last.count() > 10
    latest = ~(result["time"].values < last.to_numpy()[:, None])
    assert (result[f"{name}_adjustment"].values[latest] == (name == "prcp")).all()
    np.testing.assert_array_equal(result[f"{name}_status"] == Status.ADJUSTED, last.notna())


def test_every_interval_holds_its_estimate(messy):
    name, _, result = messy
    for estimate in ("break_size", "break_time", f"{name}_trend"):
        assert (result[f"{estimate}_lower"] <= result[estimate]).all()
        assert (result[estimate] <= result[f"{estimate}_upper"]).all()
    assert ((result["break_probability"] > 0.5) & (result["break_probability"] <= 1)).all()
    assert (result[f"{name}_adjustment_uncertainty"] >= 0).all()


def test_neighbours_are_other_stations_that_are_near_and_alike(messy):
    name, _, result = messy
    neighbour = result[f"{name}_neighbour"].values
    assert (neighbour != np.arange(30)[:, None]).all()
    assert (result[f"{name}_neighbour_correlation"].values[neighbour >= 0] >= Method().min_correlation).all()
    assert result[f"{name}_neighbour_weight"].sum("neighbour").values == pytest.approx(1, abs=1e-5)
    lat, lon = np.radians(result["lat"].values), np.radians(result["lon"].values)
    j = neighbour[:, 0]
    km = 6371 * np.arccos(np.sin(lat) * np.sin(lat[j]) + np.cos(lat) * np.cos(lat[j]) * np.cos(lon - lon[j]))
    assert result[f"{name}_neighbour_distance"].values[:, 0] == pytest.approx(km, rel=1e-3)


@pytest.mark.parametrize("aridity", [0.6, 1])
def test_dry_months_stay_dry_and_no_amount_becomes_negative_or_wild(network, aridity):
    records = network(("C", "2010-05", 2.5), variable="prcp", aridity=aridity)
    result = homogenize(records, method=Method(ensemble=3, screen_outliers=False))
    assert (records["prcp"] == 0).mean() > 0.03
    assert result["prcp_status"][2] == Status.ADJUSTED
    for name in ("prcp", "prcp_ensemble"):
        assert ((result[name] == 0) == (records["prcp"] == 0)).all()
        assert (result[name] >= 0).all()
    assert 0.5 < result["prcp_adjustment"].min() <= result["prcp_adjustment"].max() < 4


def test_values_that_fail_the_providers_check_stay_raw_and_influence_nothing(stepped):
    without = stepped.copy(deep=True)
    without["tavg"][0, 50:90] = np.nan
    stepped["tavg"][0, 50:90], stepped["tavg_flag"][0, 50:90] = 55, int(Flag.FAILED_PROVIDER_CHECK)
    result = homogenize(stepped)
    assert (result["tavg_raw"][0, 50:90] == 55).all()
    assert (result["tavg_flag"][0, 50:90] == Flag.FAILED_PROVIDER_CHECK).all()
    np.testing.assert_array_equal(result["tavg"], homogenize(without)["tavg"])


@pytest.mark.parametrize(("chunk_size", "workers"), [(1, 2), (7, 1), (11, 4)])
def test_chunk_size_and_thread_count_change_nothing(messy, chunk_size, workers):
    _, simulation, result = messy
    compute = Compute(chunk_size=chunk_size, workers=workers)
    xr.testing.assert_identical(homogenize(simulation.records, compute=compute), result)


def test_the_order_of_stations_and_of_dimensions_changes_nothing(messy):
    _, simulation, result = messy
    shuffled = simulation.records.isel(station=np.random.default_rng(0).permutation(30))
    xr.testing.assert_identical(homogenize(shuffled.transpose("time", "station").chunk(station=4)), result)


def test_the_records_are_not_modified(stepped):
    stepped["tavg"][0, 100] += 15
    stepped["tavg"][1, 100] = np.nan
    before = stepped.copy(deep=True)
    result = homogenize(stepped, method=Method(fill_gaps=True))
    assert result["tavg_flag"][:2, 100].all()
    xr.testing.assert_identical(stepped, before)


def test_variables_are_homogenized_each_by_itself(network, stepped):
    rain = network(("E", "2005-01", 2), variable="prcp")
    both = stepped.assign(rain.data_vars).assign_attrs(variables="tavg prcp")
    result = homogenize(both)
    for name in ("tavg", "prcp"):
        alone = homogenize(both, name)
        assert alone.attrs["variables"] == name
        xr.testing.assert_identical(result[name], alone[name])
        assert break_table(result, name).equals(break_table(alone))


def test_progress_only_goes_forward(stepped):
    shares = []
    homogenize(stepped, progress=lambda stage, done: shares.append(done))
    assert len(shares) > 3
    assert shares == sorted(shares)
    assert 0 <= shares[0] < shares[-1] <= 1


def test_trends_are_a_century_and_ignore_stations_that_come_and_go():
    time = np.arange("1961-01", "2021-01", dtype="datetime64[M]")
    values = 10 * np.arange(4)[:, None] + 2 * np.arange(720) / 1200
    values[0, 360:] = values[3, :240] = np.nan
    series = make_records(list("ABCD"), time, {"tavg": values}, lat=[0, 20, 40, 60], lon=0)["tavg"]
    assert station_trends(series, False).values == pytest.approx(2, abs=1e-3)
    assert np.diff(network_mean(series, False)) == pytest.approx(0.02, abs=1e-4)
