"""Checks on real data, where no truth is known: stability, small networks, gap filling, station histories.

python benchmarks/real_networks.py USHCN_TMAX_ARCHIVE GHCNM_PRCP_ARCHIVE DWD_DAILY_ARCHIVE
"""

from __future__ import annotations

import sys

import numpy as np
import xarray as xr

import homog
from homog.network.trends import network_trend, station_trends
from homog.schema import Flag, monthly_view

YEAR = np.timedelta64(366, "D")


def stability(records: xr.Dataset) -> None:
    """With and without the values that fail the provider's checks."""
    unchecked = records.assign(tmax_flag=records["tmax_flag"] & ~int(Flag.FAILED_PROVIDER_CHECK))
    trends = [
        station_trends(homog.homogenize(one)["tmax"].sel(time=slice("1900", "2015")), False)
        for one in (records, unchecked)
    ]
    print(
        f"Station trends, 1900-2015, move by {float(((trends[0] - trends[1]) ** 2).mean() ** 0.5):.3f} C a century RMS"
    )


def small_networks(records: xr.Dataset) -> None:
    """The trend of a few stations adjusted alone, against that of the same stations adjusted in the whole network."""
    records = records.sel(time=slice("1900", "2015")).sortby("station_id")
    whole, lat, lon = homog.homogenize(records)["tmax"], records["lat"].values, records["lon"].values
    rng = np.random.default_rng(1000)  # the method was tuned on other groups
    for count in (6, 10, 18, 40, 100):
        rows = []
        for centre in rng.choice(len(lat), 40, replace=False):
            east = (lon - lon[centre]) * np.cos(np.radians(lat[centre]))
            group = np.argsort(np.hypot(lat - lat[centre], east))[:count]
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
    ushcn = homog.read(sys.argv[1], variable="tmax")
    stability(ushcn)
    small_networks(ushcn)
    gap_filling(ushcn, "tmax")
    gap_filling(homog.read(sys.argv[2], variable="prcp"), "prcp")
    histories(homog.read(sys.argv[3], variable=["tmax", "tmin", "prcp"]))
