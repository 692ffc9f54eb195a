"""Normals, series and trends."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from homog import HomogError, HomogWarning
from homog.products import normals, series, trends
from homog.products.errors import variance_against, variance_of
from homog.products.trend import fitted_trend
from homog.schema import Flag

CYCLE = np.tile(np.arange(1.0, 13), 30)


def test_normals_follow_the_wmos_rules(records_of):
    values = np.stack([CYCLE] * 3)
    values[1, :72:12] = values[2, :84:12] = np.nan  # 24 and 23 Januaries are left
    found = normals(records_of("1991-01", tavg=values, prcp=values))
    assert_allclose(
        found.tavg.sel(month=["1", "7", "DJF", "JJA", "annual"])[1:],
        [[1, 7, 5, 7, 6.5], [np.nan, 7, np.nan, 7, np.nan]],
    )
    assert found.prcp.sel(station="s0", month=["DJF", "annual"]).values.tolist() == [15, 78]
    assert found.tavg_years.sel(month="annual").values.tolist() == [30, 24, 23]
    assert "tavg_raw" not in found


def test_days_make_months_by_the_wmos_rules_and_rejected_ones_do_not_count(records_of):
    days, flags = np.ones((3, 365)), np.zeros((3, 365), int)
    days[0, :4] = days[1, :5] = np.nan
    days[2, 0], flags[2, 0] = 50, Flag.FAILED_PROVIDER_CHECK
    records = records_of("2001-01-01", "daily", flags={"tmax": flags}, tmax=days, prcp=days)
    found = normals(records, (2001, 2001)).sel(month="1")
    assert_allclose([found.tmax, found.prcp], [[1, np.nan, 1], [np.nan, np.nan, 80]])


def test_periods_that_cannot_be(records_of):
    records = records_of("1961-01", tavg=CYCLE)
    for period, words in (
        ("1991-2020", "outside the data, which cover 1961-1990"),
        ("1990-1961", "first and the last"),
    ):
        with pytest.raises(HomogError, match=words):
            normals(records, period)
    with pytest.warns(HomogWarning, match="No station has tavg in 80%"):
        normals(records, "1971-2000")


def test_seasons_and_anomalies(records_of):
    values = CYCLE + np.arange(360) // 12
    values[-3:] = np.nan
    records = records_of("1961-01", tavg=values, prcp=values)
    plain = series(records).isel(station=0)
    assert_allclose(plain.tavg.sel(season="DJF")[:2], [np.nan, (12 + 2 + 3) / 3], rtol=1e-6)
    assert_allclose(plain.prcp.sel(season="annual")[[0, -1]], [78, np.nan])
    anomalies = series(records, "1980-1990", base="1961-1963").sel(station="s0", season="annual")
    assert_allclose(anomalies.tavg[[0, -1]], [18, 28])
    assert_allclose(anomalies.prcp[0], 100 * 25.5 / 7.5)


def test_a_station_that_opens_leaves_no_step_in_the_networks_mean(records_of):
    values = CYCLE + np.arange(360) // 12 / 10 + [[0], [0], [-8]]
    values[2, :180] = np.nan
    mean = series(records_of("1961-01", tavg=values), network=True, base="1961-1961").sel(season="annual")
    assert_allclose(mean.tavg, np.arange(30) / 10, atol=1e-4)
    assert mean.tavg_stations[[0, -1]].values.tolist() == [2, 3]
    found = trends(records_of("1961-01", tavg=values), "1961-1990").sel(season="annual")
    assert_allclose(found.tavg, [10, 10, np.nan], atol=1e-3)


def test_errors_add_up_as_the_matrix_of_covariances_says():
    weights, variance = np.random.default_rng(0).normal(size=(2, 9))
    matrix = np.minimum.outer(variance**2, variance**2)
    assert_allclose(variance_of(weights, variance**2), weights @ matrix @ weights)
    base = np.arange(9) < 4
    contrast = np.eye(9) - base / 4
    assert_allclose(variance_against(base, variance**2), np.diag(contrast @ matrix @ contrast.T))


@pytest.mark.parametrize("phi", [0, 0.3, 0.6])
def test_the_weathers_interval_holds_the_trend_nine_times_in_ten(phi):
    noise = np.random.default_rng(0).normal(size=(3000, 70))
    for year in range(1, 70):
        noise[:, year] += phi * noise[:, year - 1]
    trend, margin = fitted_trend(noise[:, 20:], np.arange(50))
    assert 0.87 < np.mean(abs(trend) < margin) < 0.95


def test_a_results_normals_are_nearer_the_truth_and_say_how_near(result, simulation):
    found = normals(result, "1976-2005").sel(month="annual")
    truth = normals(simulation.records.assign(tavg=simulation.truth), "1976-2005").tavg.sel(month="annual")
    assert abs(found.tavg - truth).mean() < 0.5 * abs(found.tavg_raw - truth).mean()
    assert ((found.tavg_lower <= truth + 0.02) & (truth - 0.02 <= found.tavg_upper)).mean() >= 0.75
    filled = result.tavg_flag.sel(time=slice("1976", "2005")) & Flag.FILLED > 0
    assert filled.any()
    assert_allclose(found.tavg_filled, filled.mean("time"), atol=2e-3)


def test_the_networks_trend_is_the_results_own_with_the_weather_added(result):
    found = trends(result, network=True).sel(season="annual")
    margin = (result.tavg_trend_upper - result.tavg_trend_lower) / 2
    assert_allclose([found.tavg, found.tavg_raw], [result.tavg_trend, result.tavg_trend_raw], atol=1e-3)
    assert found.tavg_adjustment_margin >= 0.999 * margin
    assert_allclose(
        found.tavg_upper - found.tavg, np.hypot(found.tavg_weather_margin, found.tavg_adjustment_margin), 1e-4
    )
