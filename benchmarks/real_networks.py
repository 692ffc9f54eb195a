"""Checks on real data: whiteness, planted steps, small networks, gap filling, station histories.

python benchmarks/real_networks.py USHCN_TMAX_ARCHIVE GHCNM_PRCP_ARCHIVE DWD_DAILY_ARCHIVE
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
import xarray as xr

import homog
from homog import blocks
from homog.network.adjustment.latest import adjust
from homog.network.neighbourhoods import map_state
from homog.network.noise.whitening import Whitening
from homog.network.references.departures import compare
from homog.network.state import slow_share
from homog.network.trends import network_trend
from homog.schema import monthly_view

YEAR = np.timedelta64(366, "D")


def whiteness(records: xr.Dataset) -> None:
    """Autocorrelations of the departures, before and after the recorded noise model has prewhitened them."""
    with patch("homog.network.result.adjust", wraps=adjust) as last_pass:
        result = homog.homogenize(records)
    state, prior = last_pass.call_args.args
    state = state.with_arrays(blocks.whole)
    departure, noise = map_state(lambda block: compare(block).departure, state), state.noise
    whitened = Whitening(noise)
    fast, gain = whitened(np.nan_to_num(departure)), whitened(noise.unit[:, None])
    innovations, psi = np.zeros_like(fast), np.exp(-1 / state.model.slow_months)
    slow = slow_share(state, prior)[:, 0]
    mean, variance = np.zeros(len(fast)), slow
    for month, (value, z) in enumerate(zip(fast.T, gain.T, strict=True)):  # a Kalman filter of the slow part
        error, spread = value - z * mean, z * z * variance + 1
        innovations[:, month] = error / np.sqrt(spread)
        mean = psi * (mean + variance * z * error / spread)
        variance = psi**2 * variance / spread + slow * (1 - psi**2)
    lags = (1, 2, 3, 4, 6, 12, 24)
    print("lags", lags)
    for name, series in (("departures", departure * np.sqrt(noise.precision)), ("prewhitened", innovations)):
        x = np.where(noise.precision > 0, series, np.nan)
        rho = [np.nanmean(x[:, lag:] * x[:, :-lag], axis=1) / np.nanmean(x**2, axis=1) for lag in lags]
        print(
            name, "mean over stations:", np.nanmean(rho, axis=1).round(3), "deviation:", np.nanstd(rho, axis=1).round(3)
        )
    breaks = homog.break_table(result)
    no_size = (breaks["size_lower"] < 0) & (breaks["size_upper"] > 0)
    print(
        f"{len(breaks):,} breaks, {breaks['time'].dt.month.isin([1, 5, 9]).mean():.0%} in January, May or September;"
        f" {(breaks['probability'] > 0.99).mean():.0%} have a probability over 0.99; {no_size.mean():.0%} a size that"
        f" may be zero, and {(no_size & (breaks['cycle_size_lower'] == 0)).mean():.0%} no sure change of cycle either;"
        f" trend 1900-2015 {network_trend(result['tmax'].sel(time=slice('1900', '2015')), False).slope:.2f}"
    )


def groups(records: xr.Dataset, count: int, number: int) -> Iterator[np.ndarray]:
    lat, lon = records["lat"].values, records["lon"].values
    for centre in np.random.default_rng(1000 + count).choice(len(lat), number, replace=False):  # tuned on other groups
        yield np.argsort(np.hypot(lat - lat[centre], (lon - lon[centre]) * np.cos(np.radians(lat[centre]))))[:count]


def planted(records: xr.Dataset) -> None:
    """How often the intervals of a planted step's date and size hold the truth."""
    random, rows = np.random.default_rng(1000), []
    for group in groups(records, 24, 20):
        few = records.isel(station=group).copy(deep=True)
        at, size = random.integers(120, few.sizes["time"] - 120, len(group)), random.normal(0, 1, len(group))
        few["tmax"] -= (size[:, None] * (np.arange(few.sizes["time"]) < at[:, None])).astype(np.float32)
        old, new = (homog.break_table(homog.homogenize(one)) for one in (records.isel(station=group), few))
        for station, date, step in zip(few["station_id"].values, few["time"].values[at], size, strict=True):
            theirs, near = (
                t[(t["station_id"] == station) & ((t["time"] - date).abs() <= 3 * YEAR)] for t in (old, new)
            )
            if theirs.empty and len(near):  # beside a break of the record's own, the truth is not known
                found = near.loc[(near["time"] - date).abs().idxmin()]
                rows.append(
                    [found.time_lower <= date <= found.time_upper, found.size_lower <= step <= found.size_upper]
                )
    dates, sizes = np.mean(rows, axis=0)
    print(f"Of {len(rows)} listed planted steps, the intervals hold {dates:.0%} of dates and {sizes:.0%} of sizes")


def small_networks(records: xr.Dataset) -> None:
    """The trend of a few stations adjusted alone, against that of the same stations adjusted in the whole network."""
    whole = homog.homogenize(records)["tmax"]
    for count in (6, 12, 40):
        rows = []
        for group in groups(records, count, 30):
            alone = homog.homogenize(records.isel(station=group))
            trends = [float(alone[f"tmax_trend{part}"]) for part in ("_raw", "", "_lower", "_upper")]
            rows.append(np.array(trends) - network_trend(whole.isel(station=group), False).slope)
        raw, adjusted, lower, upper = np.transpose(rows)
        print(
            f"{count} stations: the trend is off by {np.sqrt(np.mean(adjusted**2)):.2f} C a century RMS"
            f" (raw {np.sqrt(np.mean(raw**2)):.2f}), {adjusted.mean():+.2f} on average (raw {raw.mean():+.2f});"
            f" its interval covers {np.mean((lower <= 0) & (upper >= 0)):.0%}"
        )


def gap_filling(records: xr.Dataset, name: str) -> None:
    """Withhold one value in fifty, fill it, and undo the adjustment to compare with what was measured."""
    values = records[name]
    withheld = (
        (np.random.default_rng(0).random(values.shape) < 0.02) & values.notnull() & (records[f"{name}_flag"] == 0)
    )
    result = homog.homogenize(records.assign({name: values.where(~withheld)}), method=homog.Method(fill_gaps=True))
    filled, adjustment = result[name].where(withheld), result[f"{name}_adjustment"]
    error = (filled / adjustment if name == "prcp" else filled - adjustment) - values
    normal = values.groupby("time.month").mean().sel(month=values["time"].dt.month)
    print(
        f"{name}: {int(error.count()):,} of {int(withheld.sum()):,} withheld values filled,"
        f" RMSE {float((error**2).mean() ** 0.5):.2f}, bias {float(error.mean()):+.3f};"
        f" the station's normal would give {float(((normal - values).where(withheld) ** 2).mean() ** 0.5):.2f}"
    )


def histories(records: xr.Dataset) -> None:
    """Breaks found without the histories that lie within a year of a documented change, against chance."""
    result = monthly_view(homog.homogenize(records.drop_dims("change")))
    for name in records.attrs["variables"].split():
        near, chance = list[float](), list[float]()
        for station, breaks in homog.break_table(result, name).groupby("station_id"):
            changes = records["change_time"].values[records["change_station_id"].values == station]
            series = result[name].isel(station=list(result["station_id"].values).index(station))
            for dates, tally in ((breaks["time"].to_numpy(), near), (series.dropna("time")["time"].values, chance)):
                tally += [(np.abs(dates[:, None] - changes) <= YEAR).any(axis=1).mean()] * len(breaks)
        print(
            f"{name}: {sum(near):.0f} of {len(near)} breaks ({np.mean(near):.0%}); chance gives {np.mean(chance):.0%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", homog.HomogWarning)
    ushcn = homog.read(sys.argv[1], variable="tmax")
    whiteness(ushcn)
    century = ushcn.sel(time=slice("1900", "2015")).sortby("station_id")
    planted(century)
    small_networks(century)
    gap_filling(ushcn, "tmax")
    gap_filling(homog.read(sys.argv[2], variable="prcp"), "prcp")
    histories(homog.read(sys.argv[3], variable=["tmax", "tmin", "prcp"]))
