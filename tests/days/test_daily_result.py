import numpy as np
import pandas as pd
import pytest
import xarray as xr

from homog.days import daily_result, monthly_records
from homog.days.refining import with_finished_days, with_notes_on_the_days
from homog.options import Method
from homog.schema import BREAK_COLUMNS, GRID, UNUSABLE, Flag, make_records, monthly_view, variables_of

DAYS = pd.date_range("1990-01-03", "1999-12-30")
BREAKS = np.array(["1993-05-01", "1996-09-01"], "datetime64[s]")
OUTLIER, EXCLUDED, GAPPY = "1991-07", "1992-02", "1994-03"


def records_of(**series):
    return make_records(["a", "b", "c"], DAYS, series, frequency="daily")


def monthly_result_of(records):
    """Two breaks with an annual cycle at every station, one outlier and one excluded month."""
    result = monthly_records(records, Method())
    time = result["time"].values
    cycle = 0.5 * np.sin(np.arange(time.size) * np.pi / 6)
    shift = np.select([time < BREAKS[0], time < BREAKS[1]], [cycle - 2, cycle + 1], 0) * np.ones((3, 1))
    rows = []
    for variable in variables_of(records):
        raw, flags = result[variable], result[f"{variable}_flag"].copy()
        flags.loc[:, OUTLIER] |= int(Flag.OUTLIER)
        flags.loc[:, EXCLUDED] |= int(Flag.EXCLUDED_BY_ANALYST)
        adjustment = np.float32({"prcp": np.exp(shift / 10), "tmax": shift, "tmin": -shift}[variable])
        adjusted = raw * adjustment if variable == "prcp" else raw + adjustment
        result[variable] = adjusted.where(flags & int(UNUSABLE) == 0).assign_attrs(raw.attrs)
        result[f"{variable}_raw"], result[f"{variable}_flag"] = raw, flags
        result[f"{variable}_adjustment"] = (GRID, adjustment)
        rows += [{"station_id": s, "variable": variable, "time": t} for s in "abc" for t in BREAKS]
    table = pd.DataFrame(rows, columns=list(BREAK_COLUMNS))
    return result.assign({f"break_{name}": ("breakpoint", table[name].to_numpy()) for name in BREAK_COLUMNS})


@pytest.fixture(scope="module")
def records():
    random = np.random.default_rng(0)
    shape = 3, len(DAYS)
    tmax = np.where(random.random(shape) < 0.2, np.nan, random.normal(15, 5, shape))
    prcp = np.where(random.random(shape) < 0.005, np.nan, random.gamma(1, 5, shape) * (random.random(shape) < 0.4))
    records = records_of(tmax=tmax, tmin=tmax - random.uniform(-0.1, 12, shape), prcp=prcp)
    records["tmax"].loc[:, f"{GAPPY}-05" : f"{GAPPY}-20"] = np.nan
    records["tmax_flag"].loc[:, "1995-06-10"] = int(Flag.FAILED_PROVIDER_CHECK)
    return records


@pytest.fixture(scope="module")
def result(records):
    return daily_result(records, monthly_result_of(records))


def test_the_monthly_result_stands_beside_the_days(records, result):
    xr.testing.assert_equal(monthly_view(result), monthly_result_of(records))
    np.testing.assert_array_equal(result["tmax_raw"], records["tmax"])
    assert result.attrs["frequency"] == "daily"
    assert not (records["tmax_flag"] & int(Flag.OUTLIER)).any()


@pytest.mark.parametrize("variable", ["tmax", "tmin", "prcp"])
def test_the_adjusted_days_give_the_monthly_result(result, variable):
    again = monthly_records(records_of(**{variable: result[variable].values}), Method())
    np.testing.assert_allclose(again[variable], result[f"{variable}_monthly"], rtol=1e-6, atol=1e-5)


def test_temperature_steps_at_the_breaks_and_nowhere_else(result):
    change = np.abs(result["tmax_adjustment"].diff("time"))
    assert (change.sel(time=BREAKS) > 0.4).all()
    # The monthly adjustments differ by up to 0.25 from one month to the next.
    assert change.drop_sel(time=BREAKS).max() < 0.02


@pytest.mark.parametrize("variable", ["tmax", "prcp"])
def test_the_latest_segment_is_exactly_unchanged(result, variable):
    latest = result.sel(time=slice(BREAKS[-1], None))
    np.testing.assert_array_equal(latest[variable], latest[f"{variable}_raw"])


def test_dry_days_stay_dry_and_missing_days_missing(result):
    kept = result.where(result["prcp_flag"] & int(UNUSABLE) == 0)[["prcp", "prcp_raw"]]
    np.testing.assert_array_equal(np.sign(kept["prcp"]), np.sign(kept["prcp_raw"]))


@pytest.mark.parametrize(("month", "flag"), [(OUTLIER, Flag.OUTLIER), (EXCLUDED, Flag.EXCLUDED_BY_ANALYST)])
def test_the_days_of_a_rejected_month_are_flagged_and_missing(result, month, flag):
    days = result.sel(time=month)
    assert days["tmax"].isnull().all()
    np.testing.assert_array_equal(days["tmax_flag"] & int(flag) != 0, days["tmax_raw"].notnull())


def test_the_days_of_a_month_without_a_value_are_adjusted_and_flagged(result):
    days = result.sel(time=GAPPY)
    np.testing.assert_array_equal(days["tmax"], days["tmax_raw"] + days["tmax_adjustment"])
    np.testing.assert_array_equal(days["tmax_flag"] & int(Flag.INCOMPLETE) != 0, days["tmax_raw"].notnull())
    np.testing.assert_allclose(days["tmax_adjustment"].mean(), days["tmax_monthly_adjustment"].sel(month=GAPPY).mean())


def test_only_days_that_were_crossed_as_observed_stay_so_and_they_are_flagged(result):
    before = result["tmin"] > result["tmax"]
    done = with_notes_on_the_days(with_finished_days(result), Method(), None, refits=True)
    crossed = done["tmin"] > done["tmax"]
    np.testing.assert_array_equal(crossed, before & (result["tmin_raw"] > result["tmax_raw"]))
    assert before.sum() > crossed.sum() > 0
    assert done.attrs["tmin_above_tmax_days"] == done.attrs["tmin_above_tmax_days_already_in_raw"] == crossed.sum()
    for variable in ("tmax", "tmin"):
        np.testing.assert_array_equal(done[f"{variable}_flag"] & int(Flag.TMIN_ABOVE_TMAX) != 0, crossed)
        np.testing.assert_array_equal(done[variable].where(~before), result[variable].where(~before))


def test_a_station_depends_on_itself_alone(records, result):
    alone = daily_result(records.isel(station=[1]), monthly_result_of(records).isel(station=[1]))
    xr.testing.assert_equal(alone, result.isel(station=[1]))
