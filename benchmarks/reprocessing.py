"""What reprocessing one USHCN station costs beside a full run, and how well it removes an added step.

python benchmarks/reprocessing.py FOLDER_WITH_USHCN_FILES
"""

from __future__ import annotations

import sys
from pathlib import Path
from time import process_time

import numpy as np

import homog
from homog.pipeline import homogenize, reprocess

STEP, MONTH, STATIONS = 1.5, np.datetime64("1975-01"), 30


def main(folder: Path) -> None:
    records = homog.read(folder / "ushcn.tmax.latest.raw.tar.gz", stations=folder / "ushcn-v2.5-stations.txt")
    homogenize(records.isel(station=slice(20)))  # loads the compiled kernels
    start = process_time()
    full = homogenize(records).load()
    full_seconds = process_time() - start

    after = records["time"].values >= MONTH
    present = records["tmax"].notnull().values
    long_enough = np.flatnonzero((present[:, after].sum(axis=1) > 240) & (present[:, ~after].sum(axis=1) > 240))
    seconds, left, found = [], [], 0
    for row in np.random.default_rng(0).choice(long_enough, STATIONS, replace=False):
        stepped, station = records.copy(deep=True), str(records["station_id"].values[row])
        stepped["tmax"].values[row, after] += STEP
        start = process_time()
        result = reprocess(stepped, full, [station]).load()
        seconds.append(process_time() - start)
        change = result["tmax"].values[row] - full["tmax"].values[row]
        left.append(abs(np.nanmean(change[after]) - np.nanmean(change[~after])))
        breaks = homog.break_table(result).query("station_id == @station")["time"].to_numpy().astype("datetime64[M]")
        found += bool((np.abs((breaks - MONTH).astype(int)) <= 6).any())

    typical = np.median(seconds)
    print(f"full run {full_seconds:.1f} CPU s; one station {typical:.2f} CPU s ({typical / full_seconds:.1%})")
    print(f"a step of {STEP} C: found within 6 months at {found} of {STATIONS} stations")
    print(f"left of it: median {np.median(left):.3f} C, at most {np.max(left):.3f} C")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
