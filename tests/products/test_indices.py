import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from homog import HomogError
from homog.products import indices, to_table
from homog.products.extremes import percentiles
from homog.schema import Flag

DAYS = pd.date_range("2001", "2004-12-31")


def test_sydney_agrees_with_climdex(real_data):
    found = to_table(indices(real_data / "formats/rclimdex/sydney_observatory_hill_1936-2015.txt", "1961-1990"))
    right = pd.read_csv(real_data / "indices/sydney-climdex.csv")
    assert list(found) == ["station", *right]
    for name in right:
        assert_allclose(found[name], right[name], atol=0.3 if name.endswith("0p") else 1e-3, err_msg=name)


def test_the_bootstrap_is_the_plain_one():
    base = np.random.default_rng(0).normal(size=(6, 365)).round(1)
    base[2, :100] = np.nan
    samples, days = percentiles.samples_of(base), np.arange(0, 365, 9)
    found = percentiles.share_above(base[4, days], days, np.full(len(days), 4), samples, 0.9)
    others = [samples[days][:, [0, 1, 2, 3, other, 5]].reshape(len(days), -1) for other in (0, 1, 2, 3, 5)]
    limits = [np.nanquantile(sample, 0.9, axis=1, method="median_unbiased").round(9) for sample in others]
    assert_allclose(found, np.mean(base[4, days] > limits, axis=0))
    assert 0 < found.mean() < 0.3


def test_missing_days_spells_and_totals_of_several_days(records_of):
    rain, flags = np.full((2, len(DAYS)), 2.0), np.zeros((2, len(DAYS)), int)
    rain[0, 360:375] = 0  # a dry spell over New Year
    rain[0, 800], flags[0, 800] = 90, Flag.ACCUMULATED
    rain[1, :4] = rain[1, 365:730:23] = rain[1, 730:733] = np.nan  # four in a month, 16 in a year, and three
    records = records_of("2001-01-01", "daily", flags={"prcp": flags}, prcp=rain)
    found = indices(records, index="cdd,cwd,rx1day,r2mm,prcptot,sdii")
    assert_allclose(found.cdd, [[0, 15, 0, 0], [np.nan, np.nan, 0, 0]])
    assert_allclose([found.rx1day[0], found.sdii[0]], 2)
    assert_allclose([found.r2mm[0], found.prcptot[0] / 2], [[360, 355, 364, 366]] * 2)
    for index, words in (("fd", "needs tmin"), ("cddd", "Did you mean"), ("r95p", "outside the data")):
        with pytest.raises(HomogError, match=words):
            indices(records, index=index)


def test_the_growing_season_in_both_hemispheres(records_of):
    north = np.where(DAYS.month.isin(range(4, 11)), 10, 0)
    mean = np.stack([north, 10 - north, 10 - north])
    found = indices(records_of("2001-01-01", "daily", lat=[50, -50, np.nan], tmax=mean + 3, tmin=mean - 3), index="gsl")
    assert_allclose(found.gsl, [[214] * 4, *[[151, 151, 152, np.nan]] * 2])


@pytest.mark.parametrize(
    ("step", "adjustment", "moves"), [(0.1, -0.02, 0), (0.1, -0.08, 1), (5 / 9, -0.2, 0), (5 / 9, -0.4, 1)]
)
def test_an_adjustment_moves_a_reading_by_whole_steps_of_its_scale(records_of, as_result, step, adjustment, moves):
    tmin = (np.resize(np.arange(-36, 37), len(DAYS)) * step).round(1)
    result = as_result(records_of("2001-01-01", "daily", tmin=tmin), adjustment, 2 * step)
    found = indices(result, index="fd,tnn", compare=True).isel(station=0, year=0)
    assert (found.fd_raw, found.fd) == (180, 180 + 5 * moves)
    assert (found.fd_lower, found.fd_upper) == (found.fd - 10, found.fd + 10)
    assert_allclose(found.tnn - found.tnn_raw, adjustment, atol=1e-5)


def test_an_error_that_the_base_period_shares_moves_no_percentile(records_of, as_result):
    tmax = np.random.default_rng(0).normal(size=len(DAYS)).round(1)
    result = as_result(records_of("2001-01-01", "daily", tmax=tmax, tmin=tmax - 5), 1.0, 0.5)
    found = indices(result, "2001-2003", index="tx90p,dtr", compare=True)
    assert_allclose([found.tx90p_lower, found.tx90p_upper, found.tx90p_raw], [found.tx90p] * 3)
    assert 7 < found.tx90p.mean() < 14
    assert_allclose(found.dtr_upper - found.dtr_lower, 2, rtol=1e-5)
