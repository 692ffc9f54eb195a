import numpy as np
import pytest
import xarray as xr

import homog
from homog import HomogError, HomogWarning, read
from homog.schema import Flag

EST = '-2.5 39.5 210 "s2" "Second one"\n-2.7 38.9 NA "s1" "First"\n'


def test_climatol(write, cells):
    path = write("Tmax_2001-2001.dat", "NA 2 3 4 5\n" + " ".join(map(str, range(6, 25))))
    with pytest.raises(HomogError, match=r"listed in .*Tmax_2001-2001\.est"):
        read(path)
    write("Tmax_2001-2001.est", EST)
    for records in (read(path), read(path.parent)):
        values = cells(records, "tmax")
        assert (len(values), values["s2", "2001-02"], values["s1", "2001-01"]) == (23, 2, 13)
        assert (records.lat.values.tolist(), records.station_name.values[1]) == ([38.9, 39.5], "Second one")
    assert read(write(path.name, "1.5\n" * 730)).frequency == "daily"
    with pytest.raises(HomogError, match=r"23 values, but the 2 stations .* need 24 monthly or 730 daily"):
        read(write(path.name, "1\n" * 23))
    with pytest.raises(HomogError, match="line 2: '1,5' is neither"):
        read(write(path.name, "1 2\n1,5 2\n"))


def test_rclimdex_and_rhtests(write, cells):
    records = read(write("here.txt", "1936 1 1 0.3 23.7 18.7\n1936\t1\t2\t-99.9\t24.1\t17.7\n"))
    assert (cells(records, "prcp"), records.tmin.values[0, 0]) == ({("here", "1936-01-01"): 0.3}, np.float32(18.7))
    records = read(write("x_1954-1954.dat", "1954 1 00 6.45\n1954 2 00 -999.99\n1954 3 00 8\n"), variable="tavg")
    assert cells(records, "tavg") == {("x_1954-1954", "1954-01"): 6.45, ("x_1954-1954", "1954-03"): 8}


def sef(variable, statistic, units, *rows):
    facts = {"SEF": "1.0.0", "ID": "X", "Lat": -32.9, "Lon": 60, "Alt": "NA", "Vbl": variable, "Stat": statistic}
    lines = [*(f"{key} {value}" for key, value in facts.items()), f"Units {units}", "Meta "]
    return "\n".join([*lines, "Year Month Day Hour Minute Period Value Meta", *rows]).replace(" ", "\t")


@pytest.mark.parametrize("separator", ["\t", ";"])
def test_sef_months(write, cells, separator):
    records = read(write("a.tsv", sef("ta", "mean", "F", "1887 1 NA NA NA month 50 ").replace("\t", separator)))
    assert (cells(records, "tavg"), records.lat.item()) == ({("X", "1887-01"): 10}, -32.9)


def test_sef_periods(write):
    rows = ["1 7 0 24 1", "3 7 0 48 2", "4 7 0 12 3", "4 19 0 12 4", "5 7 0 12 5", "7 7 0 p 6"]
    with pytest.warns(HomogWarning, match="several readings; their sum"):
        records = read(write("a.tsv", sef("rr", "sum", "cm", *(f"1887 1 {row} " for row in rows))))
    np.testing.assert_array_equal(records.prcp, [[10, np.nan, 20, 70, np.nan, np.nan, 60]])
    waiting, total = Flag.IN_ACCUMULATION, Flag.ACCUMULATED
    assert records.prcp_flag.values.tolist() == [[0, waiting, total, 0, 0, waiting, total]]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2010 1 4 7 0 48 1 ", "2010-01-03 is over 100 years away"),
        ("1887 1 4 7 0 99999999999 1 ", "longer than a year"),
    ],
)
def test_sef_totals_over_days_that_cannot_be(write, row, cause):
    rows = (f"1887 2 {day} 7 0 24 1 " for day in range(1, 9))
    with pytest.raises(HomogError, match=cause):
        read(write("a.tsv", sef("rr", "sum", "mm", row, *rows)))


def test_sef_single_readings_are_not_means(write):
    with pytest.warns(HomogWarning, match="single readings"), pytest.raises(HomogError, match="no values of tavg"):
        read(write("a.tsv", sef("ta", "point", "C", "1887 1 1 7 0 0 5 ")), variable="tavg")


@pytest.fixture
def netcdf(tmp_path):
    def save(variables, times, *, along="time", file_format="NETCDF4", **attributes):
        time = (along, times, {"units": "days since 1952-01-01", **attributes})
        ids = ("site", np.array(["007", "B"], "S"), {"cf_role": "timeseries_id"})
        places = {"y": ("site", [1.0, 2.0], {"standard_name": "latitude"}), "lon": ("site", [3.0, 4.0])}
        xr.Dataset({**variables, "time": time, "code": ids, **places}).to_netcdf(tmp_path / "a.nc", format=file_format)
        return tmp_path / "a.nc"

    return save


KELVIN = {"tasmax": (("time", "site"), [[273.15, 274.15], [np.nan, 275.15]], {"units": "K"})}


@pytest.mark.parametrize(
    ("times", "attributes", "dates"),
    [
        ([58, 59], {}, ["1952-02-28", "1952-02-29"]),
        ([58, 59], {"calendar": "noleap"}, ["1952-02-28", "1952-03-01"]),
        ([29, 59], {"calendar": "360_day"}, ["1952-01", "1952-02"]),
        ([0.5, 13.5], {"units": "months since 1952-01-01"}, ["1952-01", "1953-02"]),
    ],
)
def test_netcdf_calendars(netcdf, cells, times, attributes, dates):
    records = read(netcdf(KELVIN, times, **attributes))
    assert cells(records, "tmax") == {("007", dates[0]): 0, ("B", dates[0]): 1, ("B", dates[1]): 2}
    assert records.lat.values.tolist() == [1, 2]


def test_netcdf_times_that_need_care(netcdf):
    with pytest.warns(HomogWarning, match="360_day calendar do not exist"):
        assert read(netcdf(KELVIN, [58, 59], calendar="360_day")).tmax.count() == 2
    stamped_at_the_end = netcdf({**KELVIN, "limits": (("time", "two"), [[0, 31], [31, 60]])}, [31, 60], bounds="limits")
    assert str(read(stamped_at_the_end).time.values[0])[:7] == "1952-01"
    with pytest.raises(HomogError, match="several times a day"):
        read(netcdf(KELVIN, [0, 0.5]))


@pytest.mark.parametrize(
    "layout",
    [
        {"count": ("site", [1, 2], {"sample_dimension": "obs"})},
        {"which": ("obs", [0, 1, 1], {"instance_dimension": "site"})},
    ],
)
def test_netcdf_ragged_series(netcdf, cells, layout):
    rain = ("obs", [1.0, 2, 3], {"standard_name": "precipitation_amount", "units": "kg m-2"})
    records = read(netcdf({"water": rain, **layout}, [3, 3, 4], along="obs"))
    assert cells(records, "prcp") == {("007", "1952-01-04"): 1, ("B", "1952-01-04"): 2, ("B", "1952-01-05"): 3}


def test_a_ragged_index_of_a_station_that_is_not_there(netcdf):
    series = {"pr": ("obs", [1.0, 2, 3]), "which": ("obs", [0, 1, 5], {"instance_dimension": "site"})}
    with pytest.raises(HomogError, match="is not one of 0 to 1"):
        read(netcdf(series, [3, 3, 4], along="obs"))


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_truncated_netcdf_file(netcdf, file_format):
    path = netcdf({"tas": (("site", "time"), np.ones((2, 5000)))}, np.arange(5000.0), file_format=file_format)
    assert read(path).tavg.sum() == 10000
    path.write_bytes(path.read_bytes()[:60000])
    with pytest.raises(HomogError, match="cut short or damaged"):
        read(path)


def test_netcdf_variables_to_choose_from(netcdf):
    path = netcdf({name: (("site", "time"), np.full((2, 1), n)) for n, name in enumerate("ab")}, [0])
    with pytest.raises(HomogError, match=r"any of 'a', 'b'. Choose one with --column"):
        read(path, variable="tavg")
    assert read(path, variable="tavg", column="b").tavg.sum() == 2


def test_a_result_file_reads_back(write, tmp_path):
    rows = "".join(f"{station},1950,{month},{month * 1000.5}\n" for station in ("=1+1", "B") for month in (1, 2, 3))
    records = read(
        write("a.csv", "station,year,month,value\n" + rows),
        variable="flow",
        kind="multiplicative",
        units="m3 s-1",
        stations=write("list.csv", "station,lat,lon,name,reference_only\n=1+1,1,2,Ünter,0\nB,2,3,,1\n"),
        history=write("history.csv", "station,date,note\nB,1950-02-10,new weir\n"),
    )
    records.flow_flag[0, 1] = Flag.FAILED_PROVIDER_CHECK
    homog.write_result(homog.homogenize(records), tmp_path / "a.nc")
    assert read(tmp_path / "a.nc").flow.count() == 5
    again = read(tmp_path / "a.nc", column="flow_raw")
    xr.testing.assert_equal(again, records)
    assert again.flow.attrs == {"units": "m3 s-1", "kind": "multiplicative"}


def test_era5_at_a_point(tmp_path):
    def save(lons=(7.25,), **attrs):
        grid, shape = ("valid_time", "latitude", "longitude"), (2, 1, len(lons))
        variables = {"t2m": (grid, np.full(shape, 283.15), {"units": "K"})}
        variables["tp"] = (grid, np.full(shape, 0.002), {"units": "m", **attrs})
        time = np.array(["1991-01", "1991-02"], "datetime64[s]")
        xr.Dataset(variables, {"valid_time": time, "latitude": [46.5], "longitude": list(lons)}).to_netcdf(path)

    path = tmp_path / "era5.nc"
    save(GRIB_stepType="avgad")
    records = read(path)
    assert (records.station_id.item(), records.lat.item(), records.lon.item()) == ("era5", 46.5, 7.25)
    assert [*records.tavg.values[0], *records.prcp.values[0]] == pytest.approx([10, 10, 62, 56], abs=1e-4)
    save()
    with pytest.raises(HomogError, match=r"does not say over what time\. Set --units"):
        read(path, variable="prcp")
    save(lons=(7, 7.25))
    with pytest.raises(HomogError, match="select or stack"):
        read(path, variable="tavg")
