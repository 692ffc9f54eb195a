import numpy as np
import pytest
import xarray as xr

from homog import Method, homogenize, open_result, read, write_result
from homog.archive.comparison.difference import compare
from homog.archive.comparison.value import explain
from homog.archive.release.contents import write_tables
from homog.archive.release.reproduced import agreement
from homog.pipeline import reprocess, update
from homog.schema import Flag, monthly_view

NAMES = ("tmax", "tmin", "prcp")
NEW_ENDINGS = ("_check", "_check_cause", "_fill_uncertainty", "_wet_day_change", "_wet_day_change_year")


def flagged(result, name, flag):
    return np.argwhere(result[f"{name}_flag"].values & int(flag)).tolist()


@pytest.fixture(scope="module")
def revised(moved):
    """c's wild value is corrected and one of its gaps closed; a gains a wild value and a gap."""
    records = moved.copy(deep=True)
    records["tmax"].values[2, [3000, 1002]] = records["tmax"].values[3, [3000, 1002]]
    records["tmax"].values[0, [500, 600]] = 99, np.nan
    return records


@pytest.fixture(scope="module")
def redone(revised, finished, settings):
    before = finished.copy(deep=True)
    result = reprocess(revised, before, ["a", "c"], **settings)
    xr.testing.assert_identical(before, finished)
    return result


def test_reprocessing_checks_adjusts_and_fills_and_leaves_other_stations_alone(finished, redone):
    assert flagged(redone, "tmax", Flag.FAILED_CHECK) == np.argwhere(redone["tmax_check"].values).tolist() == [[0, 500]]
    assert redone["tmax_fill_uncertainty"][0, [500, 600]].notnull().all()
    assert redone["tmax_fill_uncertainty"][2, [1002, 3000]].isnull().all()
    assert np.sqrt(((redone["tmax"] - finished["tmax"])[0] ** 2).mean()) < 0.1
    for name, old in finished.data_vars.items():
        if "station" in old.dims and "neighbour" not in old.dims:
            others = {"station": [1, 3, 4, 5, 6]}
            assert redone[name][others].values.tobytes() == old[others].values.tobytes(), name


def test_a_comparison_tells_what_the_checks_did(finished, redone):
    assert "1 values newly set aside, 1 no longer" in compare(finished, redone).text()
    assert "none -> filled, failed_check, check: limits" in explain(finished, redone, "a", "1992-05-15")
    assert any(fault.startswith("tmax_check differs in 2") for fault in agreement(finished, redone).faults)


def test_an_update_checks_and_fills_what_arrives_and_moves_nothing_else(revised, finished, settings):
    days = np.arange("1991-01-01", "2011-03-01", dtype="datetime64[D]").astype("datetime64[s]")
    records = revised.isel(time=np.r_[:7305, 365:424]).assign_coords(time=days).copy(deep=True)
    for name in NAMES:
        records[name].values[:, 7305:] *= 1.01
    records["tmax"].values[4, [7310, 7320]] = 99, np.nan
    records["tmin"].values[1, 1200] = records["tmax"].values[1, 1200] - 0.5  # its adjustment would cross
    new = update(records, finished, method=Method(fill_gaps=True, skip_checks=["neighbours"]))

    assert flagged(new, "tmax", Flag.FAILED_CHECK) == [[0, 500], [4, 7310]]
    assert new["tmax_fill_uncertainty"][4, [7310, 7320]].notnull().all()
    assert new["tmax_fill_uncertainty"][2, [1002, 3000]].isnull().all()
    assert not (new["tmin"] > new["tmax"]).any()
    moved = {name: np.argwhere((new[name].fillna(0) != finished[name].fillna(0)).values).tolist() for name in NAMES}
    assert [day for day in moved["tmax"] if day != [1, 1200]] == [[0, 500], [0, 600], [2, 1002], [2, 3000]]
    assert (moved["tmin"], moved["prcp"]) == ([[1, 1200]], [])


def test_the_file_and_a_releases_tables_hold_it_all(finished, tmp_path):
    path = write_result(finished.sel(time="1999", month="1999"), tmp_path / "days.nc")
    with open_result(path, lazy=True) as stored:
        assert "limits" in stored["tmax_check"].attrs["flag_meanings"]
        write_tables(stored, tmp_path)
    assert "c,tmax,1999-03-20,1999-03-20,1,limits,75" in (tmp_path / "tables/checks.csv").read_text()


def test_a_result_from_before_the_checks_can_be_updated_and_reprocessed(moved, revised, settings):
    method = Method(checks=False, daily_adjustment="mean")
    old = homogenize(moved, "tmax", method=method, decisions=settings["decisions"])
    assert not [name for name in old.data_vars if name.endswith(NEW_ENDINGS)]
    records = revised[["tmax", "tmax_flag"]].assign_attrs(variables="tmax")
    updated, redone = update(records, old, **settings), reprocess(records, old, ["a"], **settings)
    assert not flagged(updated, "tmax", Flag.FILLED)
    for new in (updated, redone):
        assert np.argwhere(new["tmax_check"].values).tolist() == [[0, 500]]
    assert "not in the spread of its extremes. At stations that were reprocessed" in redone.attrs["daily_adjustment"]


def test_real_days_agree_with_their_months_and_the_floods_of_1955_stay(real_data):
    records = read(real_data / "ghcn-daily/new-england.tar.gz", variable=list(NAMES)).sel(time=slice("1930", "1985"))
    result = homogenize(records)
    monthly = monthly_view(result)
    for variable, reduce in {"tmax": "mean", "prcp": "sum"}.items():
        again = result[variable].to_pandas().T.astype(float).resample("MS").agg(reduce).T
        np.testing.assert_allclose(again.where(monthly[variable].notnull().values), monthly[variable], atol=1e-3)
    assert (result["prcp_flag"] & int(Flag.ACCUMULATED)).any()
    assert not (result["tmin"] > result["tmax"]).any()
    assert 0 < sum(len(flagged(result, name, Flag.FAILED_CHECK)) for name in NAMES) < 0.001 * result["tmax"].size
    events = [
        ("prcp", "1955-08-11", "1955-08-20", 240),  # hurricanes Connie and Diane
        ("prcp", "1955-10-14", "1955-10-17", 160),
        ("prcp", "1938-09-17", "1938-09-22", 100),
        ("prcp", "1948-12-29", "1949-01-02", 90),
        ("prcp", "1982-06-04", "1982-06-07", 150),
        ("tmax", "1975-08-01", "1975-08-03", 40),
        ("tmin", "1934-02-08", "1934-02-10", 30),
        ("tmin", "1943-02-14", "1943-02-17", 30),
    ]
    for variable, start, end, size in events:
        days = result.sel(time=slice(start, end))
        assert np.abs(days[f"{variable}_raw"]).max() > size
        assert not (days[f"{variable}_flag"] & int(Flag.FAILED_CHECK | Flag.OUTLIER)).any(), start
