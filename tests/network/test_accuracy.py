"""Guards against regressions. The limits leave room for chance; benchmarks/ measures the real figures."""

import numpy as np
import pandas as pd
import pytest

from homog import break_table, homogenize, read
from homog.network import station_trends
from homog.schema import Flag
from homog.simulate import Scenario, score, simulate_network


def runs(seeds, **options):
    for seed in range(seeds):
        simulation = simulate_network(Scenario(**options), seed)
        yield simulation, homogenize(simulation.records)


def scores(seeds, **options):
    return pd.DataFrame([score(*run) for run in runs(seeds, **options)]).mean()


def test_temperature():
    mean = scores(4, stations=40, years=80, outliers_per_century=2)
    assert mean["kept"] > 0.995
    assert mean["monthly"] < 0.155
    assert mean["trend"] < 0.23
    assert mean["recall"] > 0.55
    assert mean["false_breaks"] < 0.45
    for covered in ("dates_covered", "sizes_covered", "adjustments_covered"):
        assert 0.83 < mean[covered] < 0.97, covered


@pytest.mark.parametrize(("aridity", "error_left"), [(0.1, 0.4), (0.9, 0.7)])
def test_precipitation(aridity, error_left):
    errors = []
    for simulation, result in runs(2, stations=30, years=70, variable="prcp", aridity=aridity):
        errors.append([score(simulation, one)["annual"] for one in (result, result.assign(prcp=result["prcp_raw"]))])
    after, before = np.mean(errors, axis=0)
    assert after < error_left * before


@pytest.mark.parametrize("bias", [{"campaign": 0.8}, {"break_mean": -0.3}], ids=str)
def test_a_bias_that_the_network_shares_is_removed_from_its_trend(bias):
    """Left in, either would lower the trend by more than 0.5 a century."""
    assert abs(scores(3, stations=50, years=70, **bias)["network_trend"]) < 0.2


@pytest.mark.parametrize(
    "options",
    [
        {"stations": 30},
        {"stations": 5, "phi": 0.6},
        {"stations": 8, "slow_noise": 0.3},
        {"stations": 20, "variable": "prcp", "aridity": 0.8},
    ],
    ids=str,
)
def test_a_clean_network_comes_back_almost_untouched(options):
    mean = scores(10, years=60, breaks_per_century=0, **options)
    assert mean["kept"] > 0.999
    assert mean["false_breaks"] < 0.35
    assert mean["annual"] < (0.3 if "variable" in options else 0.04)


def test_short_clean_records_get_few_breaks():
    clean = {"stations": 8, "years": 6, "breaks_per_century": 0, "short_records": 0}
    assert sum(result.sizes["breakpoint"] for _, result in runs(10, **clean)) < 10


def test_a_real_difference_in_trend_between_coast_and_inland_survives():
    kept = []
    for simulation, result in runs(2, stations=80, years=70, coastal_trend=1, short_records=0):
        coast = result["lon"].values < np.quantile(result["lon"], 1 / 3)
        found, true = (station_trends(values, False).values for values in (result["tavg"], simulation.truth))
        kept.append((found - true)[coast].mean() - (found - true)[~coast].mean())
    assert abs(np.mean(kept)) < 0.3


def test_another_year_of_data_barely_changes_the_past():
    ((simulation, full),) = runs(1, stations=60, years=70)
    shorter = homogenize(simulation.records.isel(time=slice(-12)))
    change = (full["tavg"] - shorter["tavg"]).sel(time=slice("2015"))
    one, other = (break_table(result) for result in (full, shorter))
    pairs = one.merge(other, on="station_id").query("time_x < '2016'")
    both = pairs[(pairs["time_x"] - pairs["time_y"]).dt.days.abs() <= 366].drop_duplicates(["station_id", "time_x"])
    either = (one["time"] < "2016").sum() + (other["time"] < "2016").sum() - len(both)
    assert np.sqrt(change.var("time").mean()) < 0.035
    assert len(both) >= 0.9 * either


def test_the_rain_of_western_australia(real_data):
    result = homogenize(read(real_data / "ghcnm-prcp/western-australia.tar.gz", variable="prcp"))
    values, raw = result["prcp"].values, result["prcp_raw"].values
    assert (len(raw), np.isfinite(raw).sum()) == (933, 508_217)
    assert np.isfinite(values).sum() > 0.98 * 508_217
    assert ((values == 0) == (raw == 0))[np.isfinite(values)].all()
    assert np.nanmin(values) == 0
    assert (result["prcp_flag"].values & Flag.OUTLIER != 0).sum() < 500
    assert 0.25 < result["prcp_adjustment"].min() <= result["prcp_adjustment"].max() < 4
    assert np.median(np.abs(np.log(result["break_size"]))) < 0.4


def test_new_england_alone_warms_as_it_does_within_ushcn(real_data):
    """USHCN's stations of that region warm by 1.8 a century. Left to drift, these 18 reach 3."""
    result = homogenize(read(real_data / "ghcn-daily/new-england.tar.gz", variable="tmax"))
    assert result["tmax_trend_lower"] < 1.8 < result["tmax_trend_upper"]
    assert abs(result["tmax_trend"] - 1.8) < 0.5
