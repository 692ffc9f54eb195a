"""Degenerate networks run and are marked; impossible ones get a clear error."""

import numpy as np
import pytest
import xarray as xr

from homog import HomogError, Method, homogenize
from homog.schema import Status, make_records

EVERYTHING = Method(fill_gaps=True, ensemble=2)
both_kinds = pytest.mark.parametrize("name", ["tavg", "prcp"])


def assert_unchanged(result, name, rows, status):
    assert (result[f"{name}_status"].values[rows] == status).all()
    np.testing.assert_array_equal(result[name].values[rows], result[f"{name}_raw"].values[rows])
    assert (result[f"{name}_adjustment"].values[rows] == (name == "prcp")).all()
    assert not np.isin(result["break_station_id"], result["station_id"].values[rows]).any()


@both_kinds
def test_stations_that_cannot_be_tested_are_kept_marked_and_no_ones_neighbour(network, name):
    records = network(("L", "2010-05", 3), stations=12, variable=name)
    values = records[name].values
    values[0], values[1], values[2], values[3] = 7, 0, np.resize(1 + np.arange(12), 360), np.nan
    values[4, :-30], values[5] = np.nan, values[6]
    records["lat"].values[7] = -45
    with pytest.warns(match=f"The {name} of H stays as observed.*too few correlated neighbours"):
        result = homogenize(records, method=EVERYTHING)
    assert_unchanged(result, name, [0, 1, 2], Status.CONSTANT)
    assert_unchanged(result, name, [3], Status.NO_DATA)
    assert_unchanged(result, name, [4], Status.TOO_LITTLE_DATA)
    assert_unchanged(result, name, [5, 6], Status.DUPLICATE)
    assert_unchanged(result, name, [7], Status.TOO_FEW_NEIGHBOURS)
    assert set(np.unique(result[f"{name}_neighbour"])) == {-1, 8, 9, 10, 11}
    assert result[f"{name}_adjustment_uncertainty"][:8].isnull().all()
    assert set(result["break_station_id"].values) == {"L"}


@both_kinds
@pytest.mark.parametrize("stations", [1, 2])
def test_one_or_two_stations_cannot_tell_whose_break_it_is(network, name, stations):
    with pytest.warns(match="cannot show whose" if stations == 2 else "A stays as observed"):
        result = homogenize(network(("A", "2010-05", 3), stations=stations, variable=name), method=EVERYTHING)
    assert_unchanged(result, name, slice(None), Status.TOO_FEW_NEIGHBOURS)


def test_three_stations_can(network, listed):
    assert listed(homogenize(network(("A", "2010-05", 3), stations=3))) == [("A", "2010-05")]


def test_two_identical_stations_alone(network):
    records = network(stations=2)
    records["tavg"][1] = records["tavg"].values[0]
    assert_unchanged(homogenize(records), "tavg", slice(None), Status.DUPLICATE)


@both_kinds
def test_a_network_without_a_single_value(network, name):
    records = network(variable=name)
    records[name][:] = np.nan
    assert_unchanged(homogenize(records, method=EVERYTHING), name, slice(None), Status.NO_DATA)


def test_neighbours_that_share_no_weather_or_no_years_are_too_few(network):
    records = network(stations=6)
    records["tavg"][0] = np.random.default_rng(0).normal(size=360)
    records["tavg"][1, 150:] = records["tavg"][2:, :150] = np.nan
    assert_unchanged(homogenize(records), "tavg", [0, 1], Status.TOO_FEW_NEIGHBOURS)


def test_a_station_of_a_network_needs_a_position(stepped):
    stepped["lon"].values[3] = np.nan
    with pytest.raises(HomogError, match="No position for station 'D'"):
        homogenize(stepped)


def test_a_lone_or_empty_station_needs_none(stepped, listed):
    stepped["lat"].values[3] = stepped["lon"].values[3] = np.nan
    assert_unchanged(homogenize(stepped.isel(station=[3])), "tavg", [0], Status.TOO_FEW_NEIGHBOURS)
    stepped["tavg"][3] = np.nan
    assert listed(homogenize(stepped)) == [("C", "2010-05")]


@pytest.mark.parametrize(
    "place",
    [
        {"lat": np.linspace(-17, -16, 8), "lon": [179.5, -179.5] * 4},
        {"lat": np.linspace(51, 52, 8), "lon": [359.5, 0.5] * 4},
        {"lat": [89, 89, 90, 89, 89, 89, 89, 89], "lon": np.arange(-180, 180, 45)},
        {"lat": [-90] * 8, "lon": np.arange(-180, 180, 45)},
        {"lat": [0] * 8, "lon": [0] * 8},
    ],
    ids=["date line", "longitudes to 360", "north pole", "all on the south pole", "all in one place"],
)
def test_any_place_on_earth(stepped, listed, place):
    result = homogenize(
        stepped.assign_coords({name: ("station", np.array(value, float)) for name, value in place.items()})
    )
    assert listed(result) == [("C", "2010-05")]
    assert (result["tavg_neighbour_distance"] < 250).all()
    assert np.isfinite(result["tavg_trend"])


@pytest.mark.parametrize(("start", "end"), [("1995-08", "2024-12"), ("1995-01", "2024-02"), ("1999-12", "2020-01")])
def test_an_axis_may_start_and_end_in_any_month(stepped, listed, start, end):
    cut = stepped.sel(time=slice(start, end))
    result = homogenize(cut, method=EVERYTHING)
    np.testing.assert_array_equal(result["time"], cut["time"])
    assert listed(result) == [("C", "2010-05")]
    step = result["tavg_adjustment"][2].sel(time=["2010-04", "2010-05"]).values
    assert (step[0], step[1]) == (pytest.approx(3, abs=0.5), 0)


def test_dates_before_1678(stepped, listed):
    months = stepped["time"].values.astype("datetime64[M]") - np.timedelta64(350, "Y")
    assert listed(homogenize(stepped.assign_coords(time=months.astype("datetime64[s]")))) == [("C", "1660-05")]


@both_kinds
@pytest.mark.parametrize("months", [1, 2, 13, 59])
def test_a_very_short_axis(network, name, months):
    result = homogenize(network(variable=name).isel(time=slice(5, 5 + months)), method=EVERYTHING)
    assert result.sizes["time"] == months
    assert_unchanged(result, name, slice(None), Status.TOO_LITTLE_DATA)


@pytest.mark.parametrize(("months", "least"), [(40, 24), (60, 60), (130, 60)])
def test_the_shortest_axes_that_can_be_tested(stepped, listed, months, least):
    records = stepped.isel(time=slice(184 - months // 2, 184 + months // 2))
    result = homogenize(records, method=Method(min_months=least))
    assert [found for found in listed(result) if found[0] == "C"] == [("C", "2010-05")]


def test_stations_that_report_in_summer_only(stepped, listed):
    stepped["tavg"][1:3] = stepped["tavg"][1:3].where(stepped["time"].dt.month.isin([5, 6, 7, 8, 9]))
    result = homogenize(stepped)
    assert listed(result) == [("C", "2010-05")]
    assert result["tavg_adjustment"].values[2, :12] == pytest.approx(3, abs=0.7)


@pytest.mark.parametrize("noise", [0, 0.001, 0.01])
def test_data_with_little_or_no_noise(stepped, listed, noise):
    """Series that are copies but for a constant, as in an example made by hand, do not vouch for each other."""
    clean = stepped["tavg"].values[0] + np.arange(8)[:, None] + np.random.default_rng(0).normal(0, noise, (8, 360))
    stepped["tavg"][:] = clean
    stepped["tavg"][2, :184] -= 1
    result = homogenize(stepped, method=Method(skip_checks=["copy"]))
    if noise < 0.01:
        assert_unchanged(result, "tavg", slice(None), Status.TOO_FEW_NEIGHBOURS)
    else:
        assert listed(result) == [("C", "2010-05")]
        assert result["tavg"].values == pytest.approx(clean, abs=0.02)


@pytest.mark.parametrize(("name", "size"), [("tavg", 20), ("tavg", -12), ("prcp", 10), ("prcp", 1 / 25.4)])
def test_a_huge_step_such_as_a_change_of_units(network, name, size):
    result = homogenize(network(("C", "2010-05", size), variable=name), method=Method(checks=False))
    assert result["break_station_id"].values.tolist() == ["C"]
    assert result["break_size"].item() == pytest.approx(size, rel=0.06)
    np.testing.assert_allclose(result[name], network(variable=name)[name], rtol=0.2, atol=0.5)


@pytest.mark.parametrize("code", [-99.9, -999.9, -9999])
def test_an_unscreened_missing_code_is_kept_and_drags_no_station_along(stepped, listed, code):
    stepped["tavg"][4, 200] = code
    result = homogenize(stepped, method=Method(checks=False, screen_outliers=False))
    assert listed(result) == [("C", "2010-05")]
    np.testing.assert_array_equal(result["tavg"][4], stepped["tavg"][4])


def test_a_step_so_large_that_it_hides_the_weather_never_passes_for_none(network):
    status = homogenize(network(("C", "2010-05", -60)), method=Method(checks=False))["tavg_status"].values
    assert status[2] in (Status.ADJUSTED, Status.TOO_FEW_NEIGHBOURS)
    assert (np.delete(status, 2) == Status.NO_BREAKS_FOUND).all()


@pytest.mark.parametrize(
    ("name", "kind", "scale", "offset"),
    [
        ("tavg", "additive", 100, 101_300),
        ("tavg", "additive", 1e-5, 0),
        ("prcp", "multiplicative", 1e-7, 0),
        ("prcp", "multiplicative", 1e4, 0),
    ],
)
def test_the_units_of_another_variable_do_not_matter(network, listed, name, kind, scale, offset):
    records = network(("C", "2010-05", 2), variable=name)
    values, place = records[name].values * scale + offset, {key: records[key].values for key in ("lat", "lon")}
    other = make_records(records["station_id"], records["time"], {"other": values}, kind=kind, units="x", **place)
    result, usual = homogenize(other), homogenize(records)
    assert listed(result) == listed(usual)
    assert result["other"].attrs == {"units": "x", "kind": kind}
    np.testing.assert_allclose((result["other"] - offset) / scale, usual[name], rtol=0.01, atol=0.01)


def test_a_plain_dataset_will_do(stepped, listed):
    plain = xr.Dataset(
        {"tavg": (("time", "station"), stepped["tavg"].values.T.astype(float))},
        coords={"station": np.arange(8), "time": stepped["time"].values + np.timedelta64(14, "D")},
    ).assign({name: ("station", stepped[name].values) for name in ("lat", "lon")})
    assert listed(homogenize(plain)) == [("2", "2010-05")]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: r["tavg"], "got a DataArray"),
        (lambda r: r.isel(station=[]), "Expected records on"),
        (lambda r: r.isel(station=[0, 1, 1]), "'B' occurs twice"),
        (lambda r: r.drop_isel(time=100), "consecutive years, months or days"),
        (lambda r: r.isel(time=slice(None, None, -1)), "consecutive years, months or days"),
        (lambda r: r.drop_vars("time"), "consecutive years, months or days"),
        (lambda r: r.assign_coords(lat=r["lat"] * 0 + 200), "'A' is not on Earth: latitude 200"),
        (lambda r: r.assign_coords(lon=r["lon"] + np.inf), "'A' is not on Earth"),
        (lambda r: r.assign(tavg=r["tavg"].where(r["time"].dt.year != 2000, np.inf)), "2000-01: tavg cannot be inf"),
        (lambda r: r.assign(prcp=r["tavg"] * 0 - 99).assign_attrs(variables="prcp"), "prcp cannot be -99"),
        (lambda r: r.assign(wind=r["tavg"].drop_attrs()).assign_attrs(variables="wind"), "declare its kind"),
        (lambda r: r.assign(wind=r["tavg"].assign_attrs(kind="ratio")).assign_attrs(variables="wind"), "'ratio'"),
    ],
)
def test_impossible_records_are_a_clear_error(stepped, spoil, message):
    with pytest.raises(HomogError, match=message):
        homogenize(spoil(stepped), method=Method(skip_checks=["limits"]))


def test_a_misspelt_variable_gets_a_suggestion(stepped):
    with pytest.raises(HomogError, match="Did you mean 'tavg'"):
        homogenize(stepped, "tagv")
