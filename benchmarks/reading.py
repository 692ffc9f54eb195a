"""Time `homog.read` on large generated files, each in a process of its own.

python benchmarks/reading.py [CASE ...] [--folder DIR]

The files take 6 GB in all; each is deleted after its case unless --folder is given. With HOMOG_TEST_DATA, the real
USHCN archive is timed too.
"""

from __future__ import annotations

import argparse
import gzip
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

TIMED = """
import re, sys, time, pandas, xarray, homog.sources
xarray.Dataset({"warm": ("x", [0])})  # xarray imports its array backends on first use
start = time.process_time()
%s
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{time.process_time() - start:6.1f} CPU s {peak / 1e6:5.2f} GB", end="")
"""
READ = "homog.sources.read(sys.argv[1], variable=sys.argv[2])"
DAYS = pd.date_range("1921-01-01", "2020-12-31")


def ghcnm(folder: Path, stations: int) -> None:
    numbers = np.random.default_rng(0).integers(-2000, 3000, (170, 12))
    years = "".join(f"@{1851 + n}TAVG{''.join(f'{v:5}  k' for v in year)}\n" for n, year in enumerate(numbers))
    with (folder / "ghcnm.dat").open("w") as file:
        for station in range(stations):
            file.write(years.replace("@", f"XX{station:09}"))


def dly(folder: Path) -> None:
    generator = np.random.default_rng(0)
    months = "".join(
        f"@{month:%Y%m}{element}"
        + "".join(f"{number:5}  6" for number in generator.integers(0, 300, month.days_in_month))
        + "-9999   " * (31 - month.days_in_month)
        + "\n"
        for month in DAYS[DAYS.day == 1]
        for element in ("TMAX", "TMIN", "PRCP", "SNOW", "SNWD")
    )
    for station in range(1000):
        (folder / f"{station}.dly").write_text(months.replace("@", f"XX{station:09}"))


def by_station(folder: Path) -> None:
    numbers = np.random.default_rng(0).integers(0, 300, len(DAYS))
    rows = zip(DAYS.strftime("%Y%m%d"), numbers, strict=True)
    days = "".join(f"@,{day},{name},{number},,,6,\n" for day, number in rows for name in ("TMAX", "TMIN", "PRCP"))
    for station in range(1000):
        (folder / f"{station}.csv.gz").write_bytes(gzip.compress(days.replace("@", f"XX{station:09}").encode(), 1))


def dwd(folder: Path) -> None:
    numbers = np.random.default_rng(0).uniform(0, 30, (len(DAYS), 16))
    header = "STATIONS_ID;MESS_DATUM;QN_3;FX;FM;QN_4;RSK;RSKF;SDK;SHK_TAG;NM;VPM;PM;TMK;UPM;TXK;TNK;TGK;eor\n"
    rows = zip(DAYS.strftime("%Y%m%d"), numbers, strict=True)
    days = "".join(f"@;{day};{';'.join(f'{number:5.1f}' for number in row)};eor\n" for day, row in rows)
    for station in range(100):
        (folder / f"produkt_{station}.txt").write_text(header + days.replace("@", f"{station:11}"))


def long_csv(folder: Path, stations: int, *, daily: bool = False, digits: int = 2) -> None:
    generator = np.random.default_rng(0)
    dates = DAYS.strftime("%Y,%m,%d") if daily else DAYS[DAYS.day == 1].strftime("%Y,%m")
    with (folder / "values.csv").open("w") as file:
        file.write(f"station,year,month,{'day,' * daily}value\n")
        for station in range(stations):
            if not daily or not station:
                values = generator.normal(10, 8, len(dates)).round(digits).tolist()
                rows = "".join(f"@,{date},{value}\n" for date, value in zip(dates, values, strict=True))
            file.write(rows.replace("@", f"S{station:05}"))


CASES: dict[str, tuple[str, str, Callable[[Path], None]]] = {
    "ghcnm": ("GHCN-M, 27,000 stations, 170 years", "tavg", partial(ghcnm, stations=27_000)),
    "ghcnm-large": ("GHCN-M, 100,000 stations, 170 years", "tavg", partial(ghcnm, stations=100_000)),
    "dly": (".dly, 1,000 stations, 100 years", "tmax,tmin,prcp", dly),
    "by-station": ("by_station, 1,000 stations, 100 years", "tmax", by_station),
    "dwd": ("DWD daily, 100 stations, 100 years", "tmax", dwd),
    "csv": ("CSV, 6 million monthly rows", "tavg", partial(long_csv, stations=5000)),
    "csv-unrounded": ("CSV, 2.4 million unrounded values", "tavg", partial(long_csv, stations=2000, digits=15)),
    "csv-daily": ("CSV, 1,000 daily stations, 100 years", "tavg", partial(long_csv, stations=1000, daily=True)),
}


def measure(statement: str, *arguments: object) -> str:
    command = [sys.executable, "-c", TIMED % statement, *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--folder", type=Path, help="keep the files here, and use them again")
    options = parser.parse_args()
    print(f"{'numpy: sort 10 million floats':42}", measure("import numpy; numpy.sort(numpy.random.rand(10**7))"))
    if real := os.environ.get("HOMOG_TEST_DATA"):
        archive = Path(real, "ushcn", "ushcn.tmax.latest.raw.tar.gz")
        print(f"{'USHCN archive, 1,218 stations':42}", measure(READ, archive, "tmax"))
    for case in options.cases or CASES:
        label, variables, write = CASES[case]
        with tempfile.TemporaryDirectory() as scratch:
            folder = (options.folder or Path(scratch)) / case
            if not folder.exists():
                folder.mkdir(parents=True)
                write(folder)
            print(f"{label:42}", measure(READ, folder, variables), flush=True)
            if case.startswith("csv"):
                print(f"{'  pandas.read_csv alone':42}", measure("pandas.read_csv(sys.argv[1])", folder / "values.csv"))


if __name__ == "__main__":
    main()
