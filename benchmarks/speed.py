"""Time and memory of whole `homog` processes, beside a fixed numpy baseline. Needs Linux.

python benchmarks/speed.py [CASE ...] [--ushcn ARCHIVE] [--beside PYTHON]

`--beside` names the Python of another installation, which then does each piece of work too. The cases are start, first,
ushcn, days, world, cluster and continent. The last two take half an hour each, and up to 30 GB in TMPDIR.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil

if TYPE_CHECKING:
    import xarray as xr

CASES = ("start", "first", "ushcn", "days", "world", "cluster", "continent")


def baseline() -> float:
    numbers, times = np.random.default_rng(0).random(5_000_000), []
    for _ in range(5):
        start = time.perf_counter()
        np.sort(np.exp(numbers).cumsum() % 1)
        times.append(time.perf_counter() - start)
    return min(times)


def measure(label: str, pythons: Sequence[str], *arguments: object, cold: bool = False) -> None:
    """CPU time includes that of a cluster's workers. Memory is the main process's peak, and the largest worker's."""
    for number, python in enumerate(pythons):
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
            command = [python, "-m", "homog", *map(str, arguments)]
            start, main, worker = time.perf_counter(), 0.0, 0.0
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment, cwd=folder)
            while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
                time.sleep(0.5 if time.perf_counter() - start > 20 else 0.01)
                for child in psutil.Process(process.pid).children() if time.perf_counter() - start > 20 else ():
                    main, worker = max(main, peak_gigabytes(process.pid)), max(worker, peak_gigabytes(child.pid))
        if ended[1]:
            sys.exit(f"{label} failed")
        seconds, cpu = time.perf_counter() - start, ended[2].ru_utime + ended[2].ru_stime
        memory = f"{main:6.2f} GB, {worker:.2f} a worker" if worker else f"{ended[2].ru_maxrss * 1024 / 1e9:6.2f} GB"
        print(f"{'  the other' if number else label:<44}{seconds:8.1f} s {cpu:8.1f} CPU s {memory}", flush=True)


def peak_gigabytes(pid: int) -> float:
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return 0.0


def write_months(records: xr.Dataset, folder: Path) -> None:
    """As GHCN-M's .dat and .inv."""
    ids, first = records["station_id"].values, int(records["time"].dt.year[0])
    places = zip(ids, records["lat"].values, records["lon"].values, strict=True)
    (folder / "network.inv").write_text(
        "".join(f"{name} {lat:8.4f} {lon:9.4f}  100.0    {'X':<30}\n" for name, lat, lon in places)
    )
    cells = np.array([f"{number:5}   " for number in range(-9999, 10000)], "S8")
    with (folder / "network.dat").open("wb") as file:
        for name, values in zip(ids, records["tavg"].values, strict=True):
            years = 100 * values.reshape(-1, 12)
            text = cells[np.nan_to_num(years, nan=-9999).round().astype(int) + 9999]
            for n in np.flatnonzero(np.isfinite(years).any(axis=1)):
                file.write(f"{name}{first + n}TAVG".encode() + text[n].tobytes() + b"\n")


def write_days(records: xr.Dataset, folder: Path) -> None:
    """As CF NetCDF. Each day has weather that all stations share, and some of each one's own."""
    import netCDF4

    months, random = records["time"].values.astype("datetime64[M]"), np.random.default_rng(0)
    days = np.arange(months[0], months[-1] + 1, dtype="datetime64[D]")
    month, weather = (days.astype("datetime64[M]") - months[0]).astype(int), random.normal(0, 3, days.size)
    places = records[["station_id", "lat", "lon", "elevation"]].reset_coords()
    places.drop_vars(["station_name", "reference_only"]).assign_coords(time=days).to_netcdf(folder / "network.nc")
    with netCDF4.Dataset(folder / "network.nc", "a") as file:
        series = file.createVariable("tavg", "f4", ("station", "time"), fill_value=np.nan)
        series.units = "degC"
        for row, values in enumerate(records["tavg"].values):
            series[row] = (values[month] + weather + random.normal(0, 1, days.size)).round(1)


def write_network(folder: Path, stations: int, years: int, layout: str) -> None:
    from homog.simulate import Scenario, simulate_network

    scenario = {"stations": stations, "years": years, "layout": layout.replace("daily", "region")}
    (write_days if layout == "daily" else write_months)(
        simulate_network(Scenario.model_validate(scenario)).records, folder
    )


def adjust(
    pythons: Sequence[str], stations: int, years: int, layout: str, *options: str, label: str = "", cold: bool = False
) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own, since a child's peak memory starts from its parent's.
        writer = get_context("spawn").Process(target=write_network, args=(Path(folder), stations, years, layout))
        writer.start()
        writer.join()
        command = "adjust", folder, "--variable", "tavg", "-o", "out.nc", "--quiet", *options
        measure(f"{stations:,} stations, {years:,} years, {label or layout}", pythons, *command, cold=cold)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--ushcn", type=Path, help="NOAA's ushcn.tmax.latest.raw.tar.gz, with its station list")
    parser.add_argument("--beside", action="append", default=[], metavar="PYTHON")
    arguments = parser.parse_args()
    cases, pythons = arguments.cases, [sys.executable, *arguments.beside]
    adjust(pythons, 20, 20, "daily", label="to compile")
    print(f"numpy baseline: {baseline():.3f} s")
    if "start" in cases:
        measure("homog --help", pythons, "--help")
        adjust(pythons, 20, 100, "region")
    if "first" in cases:
        adjust(pythons, 20, 100, "region", label="nothing compiled", cold=True)
    if "ushcn" in cases and arguments.ushcn:
        measure("USHCN", pythons, "adjust", arguments.ushcn.resolve(), "--variable", "tmax", "-o", "out.nc", "--quiet")
    for stations in (500, 2000, 5000) if "days" in cases else ():
        adjust(pythons, stations, 40, "daily")
    if "world" in cases:
        adjust(pythons, 27_000, 170, "world")
    if "cluster" in cases:
        adjust(pythons, 100_000, 100, "world", "--scheduler", "local", "--workers", "2", "--memory-limit", "4GB")
    if "continent" in cases:
        adjust(pythons[:1], 30_000, 60, "daily", "--scheduler", "local", "--workers", "2", "--memory-limit", "1GB")
    print(f"numpy baseline: {baseline():.3f} s")


if __name__ == "__main__":
    main()
