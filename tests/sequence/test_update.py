import numpy as np
import pandas as pd
import pytest

from homog import Decision, HomogError, HomogWarning, homogenize
from homog.pipeline import update
from homog.schema import Flag, make_records, monthly_view


def assert_past_is_kept(old, new, but=()):
    for name in set(old.data_vars) - set(but):
        if "trend" not in name and "fingerprint" not in name:  # which says that an update has changed the station
            past = new[name].isel({dim: slice(size) for dim, size in old[name].sizes.items()})
            np.testing.assert_array_equal(past.values, old[name].values, name)


@pytest.mark.parametrize("variable", ["tavg", "prcp"])
def test_55_monthly_updates_change_no_earlier_value(frozen, variable):
    records, result, method = frozen(variable)
    first = result.copy(deep=True)
    for months in range(361, 416) if variable == "tavg" else [361, 415]:
        before, result = result, update(records.isel(time=slice(months)), result, method=method)
        assert before[variable].values.tobytes() == result[variable].values[:, : before.sizes["time"]].tobytes()
    assert_past_is_kept(first, result)
    new = result.sel(time=slice("2020", None))
    np.testing.assert_array_equal(new[f"{variable}_raw"], records[variable][:, 360:415])
    kept = new[f"{variable}_raw"].where(new[f"{variable}_flag"] & Flag.OUTLIER.value == 0)
    assert kept.count() > 0.98 * kept.size
    np.testing.assert_array_equal(new[variable], kept)
    np.testing.assert_array_equal(new[f"{variable}_ensemble"][1], kept)


@pytest.mark.parametrize(("variable", "apply"), [("tavg", np.add), ("prcp", np.multiply)])
def test_late_values_get_the_adjustment_of_their_date_and_withdrawn_ones_go(frozen, variable, apply):
    records, result, method = frozen(variable)
    assert result[f"{variable}_flag"][0, 40] == Flag.FILLED
    raw = records[variable].values
    raw[0, [20, 40, 60]] = raw[0, 20] + 0.25, result[variable].values[0, 40] + 1, np.nan
    records[f"{variable}_flag"].values[0, 80] = Flag.FAILED_PROVIDER_CHECK
    new = update(records.sel(time=slice("2019")), result, method=method)
    adjustment = result[f"{variable}_adjustment"].values[0, [20, 40]]
    assert (abs(adjustment - apply.identity) > 0.2).all()
    assert new[variable].values[0, [20, 40]].tolist() == apply(raw[0, [20, 40]], adjustment).tolist()
    np.testing.assert_allclose(new[f"{variable}_ensemble"][:, 0, 40], new[variable].values[0, 40], rtol=0.3, atol=0.5)
    assert np.isnan(new[variable].values[0, [60, 80]]).all()
    assert new[f"{variable}_flag"].values[0, [40, 80]].tolist() == [0, Flag.FAILED_PROVIDER_CHECK]
    assert (new[variable].fillna(-99) != result[variable].fillna(-99)).sum() == 4
    assert_past_is_kept(result, new, but=[variable + end for end in ("", "_raw", "_flag", "_ensemble")])


def test_the_trend_is_that_of_the_longer_period(frozen):
    records, result, method = frozen()
    same, longer = (update(records.sel(time=slice(end)), result, method=method) for end in ("2019", "2024"))
    assert float(same.tavg_trend) == pytest.approx(float(result.tavg_trend), abs=1e-4)
    assert float(longer.tavg_trend_raw) == pytest.approx(float(homogenize(records).tavg_trend_raw), abs=0.05)


def test_a_wild_value_is_set_aside_and_its_neighbours_are_not(frozen):
    records, result, method = frozen()
    records.tavg.values[4, [100, 362]] += 15
    new = update(records.isel(time=slice(363)), result, method=method)
    assert np.argwhere((new.tavg.isnull() & new.tavg_raw.notnull())[:, 360:].values).tolist() == [[4, 2]]
    assert np.isnan(new.tavg.values[4, 100])
    assert np.isnan(new.tavg_ensemble.values[:, 4, 362]).all()


def test_new_stations_and_earlier_years_wait_and_exclusions_reach_into_new_months(frozen):
    records, _, _ = frozen()
    ids = records.station_id.values
    decisions = [Decision(station=ids[2], action="exclude_period", start="2019-12", end="2020-02", reason="Sensor")]
    result = homogenize(records.isel(station=slice(1, 7), time=slice(12, 360)), decisions=decisions)
    with pytest.warns(HomogWarning) as heard:
        new = update(records.isel(station=slice(6, None, -1)), result, decisions=decisions)
    assert [str(warning.message) for warning in heard] == [
        f"New stations wait for the next full run: {ids[0]}.",
        "Values from before 1991-01 wait for the next full run: 72.",
    ]
    assert_past_is_kept(result, new)
    assert new.tavg.sel(time=slice("2020-01", "2020-03"))[1].isnull().values.tolist() == [True, True, False]
    with pytest.raises(HomogError, match="now holds monthly prcp, and the last result monthly tavg"):
        update(frozen("prcp")[0], result)


def test_days_are_appended_and_their_month_is_completed(frozen):
    months = frozen()[0].isel(station=slice(6))
    days = pd.date_range("1990-01-01", "2020-02-29")
    values = months.tavg.reindex(time=days, method="ffill").values + np.random.default_rng(0).normal(0, 1, days.size)
    place = {name: months[name].values for name in ("lat", "lon")}
    records = make_records(months.station_id.values, days, {"tavg": values}, frequency="daily", **place)
    result = homogenize(records.sel(time=slice("2020-01-10")).copy(deep=True))
    assert result.tavg_monthly[:, -1].isnull().all()

    records.tavg.values[0, 500] += 0.31
    new = update(records, result)
    moved = new.tavg[:, : result.sizes["time"]].fillna(-99) != result.tavg.fillna(-99)
    assert np.argwhere(moved.values).tolist() == [[0, 500]]
    # A warmer day is stretched a little more.
    assert np.argwhere((new.tavg_adjustment != result.tavg_adjustment).values).tolist() == [[0, 500]]
    assert float(new.tavg_monthly[0, 16] - result.tavg_monthly[0, 16]) == pytest.approx(
        float(new.tavg[0, 500] - result.tavg[0, 500]) / 31, abs=1e-4
    )
    np.testing.assert_allclose(monthly_view(new).tavg[:, -2], new.tavg.sel(time="2020-01").mean("time"), atol=1e-3)
    assert not (new.tavg_flag.sel(time="2020") & Flag.INCOMPLETE.value).any()
