"""The monthly routine on real records: what updates cost, what the watch finds, and how far runs move the past.

python benchmarks/routine.py updates FOLDER_WITH_USHCN_FILES
python benchmarks/routine.py quiet VALUES STATIONS VARIABLE        a network that is known to be steady
python benchmarks/routine.py gate DATA VARIABLE [STATIONS]
python benchmarks/routine.py review FOLDER_WITH_USHCN_FILES
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import xarray as xr

import homog
from homog.archive.comparison.difference import compare
from homog.archive.workspace import Departure
from homog.config import load_job
from homog.pipeline import update
from homog.review.session import Review
from homog.routine.watch import departing_stations
from homog.service import run_network

FROZEN, MONTHS = np.datetime64("2004-12"), 24
SIZES, STATIONS_A_SIZE = (0.5, 1, 2, 3), 30
Named = dict[str, tuple[np.datetime64, Departure]]


def until(records: xr.Dataset, month: np.datetime64) -> xr.Dataset:
    return records.sel(time=slice(None, str(month)))


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = process_time()
    return work(*arguments), process_time() - start


def monthly_updates(records: xr.Dataset, result: xr.Dataset, named: Named) -> Iterator[tuple[xr.Dataset, float]]:
    """Each update and its CPU seconds. `named` gains each station in the month in which it is first named."""
    for month in result["time"].values[-1].astype("datetime64[M]") + np.arange(1, MONTHS + 1):
        result, appending = timed(update, until(records, month), result)
        departures, watching = timed(departing_stations, result)
        for departure in departures:
            named.setdefault(departure.station, (month, departure))
        yield result, appending + watching


def updates(folder: str) -> None:
    files = Path(folder, "ushcn.tmax.latest.raw.tar.gz"), Path(folder, "ushcn-v2.5-stations.txt")
    records, reading = timed(lambda: homog.read(files[0], stations=files[1]))
    homog.homogenize(records.isel(station=slice(20)))  # loads the compiled kernels
    frozen, full = timed(lambda: homog.homogenize(until(records, FROZEN)).load())
    at_first = {departure.station for departure in departing_stations(frozen)}

    named: Named = {}
    before, seconds, changed = frozen, [], 0
    for result, spent in monthly_updates(records, frozen, named):
        for name in ("tmax", "tmax_adjustment", "tmax_adjustment_uncertainty", "tmax_flag"):
            changed += before[name].values.tobytes() != result[name].values[:, :-1].tobytes()
        before = result
        seconds.append(spent)
    with tempfile.TemporaryDirectory() as scratch:
        path, writing = timed(homog.write_result, before, Path(scratch, "result.nc"))
        _, comparing = timed(lambda: compare(homog.open_result(path), homog.open_result(path)))
    print(f"{MONTHS} updates: an earlier value, adjustment, uncertainty or flag changed in {changed}")
    print(f"CPU s: full run {full:.1f}; an update {np.median(seconds):.2f}, and at most {max(seconds):.2f}")
    print(f"on top of both: reading {reading:.1f}, writing {writing:.1f}, comparing {comparing:.1f}")

    alarms = [departure for station, (_, departure) in named.items() if station not in at_first]
    hindsight = homog.break_table(homog.homogenize(records))

    def is_confirmed(alarm: Departure) -> bool:
        own = hindsight[hindsight["station_id"] == alarm.station]
        apart = np.abs((own["time"].to_numpy().astype("datetime64[M]") - np.datetime64(alarm.since)).astype(int))
        return bool(((apart <= 12) & (own["size"] * alarm.size > 0)).any())

    centuries = int(before["tmax_raw"][:, -MONTHS:].count()) / 1200
    unconfirmed = sum(not is_confirmed(alarm) for alarm in alarms)
    print(
        f"named in 100 station-years: {len(alarms) / centuries:.1f} ({len(alarms)} in all), of which a run"
        f" with ten more years finds no such break within a year at {unconfirmed / centuries:.1f} ({unconfirmed})"
    )
    planted_steps(records, frozen, set(named))


def planted_steps(records: xr.Dataset, frozen: xr.Dataset, named_anyway: set[str]) -> None:
    random, ids = np.random.default_rng(11), records["station_id"].values
    active = records["tmax"].sel(time=slice(str(FROZEN - 11), str(FROZEN + MONTHS))).count("time").values >= 30
    rows = random.choice(
        np.flatnonzero(active & ~np.isin(ids, list(named_anyway))), (len(SIZES), STATIONS_A_SIZE), False
    )
    dates, signs = FROZEN + random.integers(1, 13, rows.shape), random.choice([-1, 1], rows.shape)
    planted = records.copy(deep=True)
    for place in np.ndindex(rows.shape):
        planted["tmax"].values[rows[place], records["time"].values >= dates[place]] += SIZES[place[0]] * signs[place]
    named: Named = {}
    for _ in monthly_updates(planted, frozen, named):
        pass
    for number, size in enumerate(SIZES):
        delays, size_errors, date_errors = np.full(STATIONS_A_SIZE, np.inf), [], []
        for k, (row, date, sign) in enumerate(zip(rows[number], dates[number], signs[number], strict=True)):
            month, departure = named.get(ids[row], (None, None))
            if departure and month >= date:
                delays[k] = (month - date).astype(int) + 1
                size_errors.append(abs(departure.size - size * sign))
                date_errors.append(abs((np.datetime64(departure.since) - date).astype(int)))
        print(
            f"{size} C: median delay {np.median(delays):g} months; named within",
            ", ".join(f"{months}: {(delays <= months).mean():.0%}" for months in (3, 6, 12)),
            f"; median error then {np.median(size_errors):.2f} C and {np.median(date_errors):g} months",
        )
    dragged = set(named) - set(ids[rows.ravel()]) - named_anyway
    print(f"other stations named only because of these {rows.size} steps: {len(dragged)}")


def quiet(values: str, stations: str, variable: str) -> None:
    """Every alarm counts as false. A full run every other year, over the last eight."""
    records = homog.read(values, stations=stations, variable=variable)
    last, alarms, months = records["time"].values[-1].astype("datetime64[M]"), set(), 0
    for frozen_at in last - MONTHS * np.arange(4, 0, -1):
        named: Named = {}
        *_, (result, _) = monthly_updates(records, homog.homogenize(until(records, frozen_at)), named)
        months += int(result[f"{variable}_raw"][result[f"{variable}_status"].values < 2, -MONTHS:].count())
        alarms |= {(station, frozen_at) for station in named}
    print(
        f"{variable}: {len(alarms)} alarms in {months / 12:.0f} station-years: {1200 * len(alarms) / months:.1f} in 100"
    )


def gate(data: str, variable: str, stations: str | None = None) -> None:
    """Full runs a year apart; six for a small network, three for a large one."""
    records = homog.read(data, stations=stations, variable=variable)
    last = records["time"].values[-1].astype("datetime64[M]")
    ends = last - 12 * np.arange(3 if records.sizes["station"] > 500 else 6)[::-1]
    old = homog.homogenize(until(records, ends[0]))
    for end in ends[1:]:
        new = homog.homogenize(until(records, end))
        (change,) = compare(old, new).variables
        largest = [f"{shift.extent(change.multiplicative):.2f}" for shift in change.past_shifts[:6]]
        print(f"to {end}: the past moved most by {', '.join(largest)} {change.units}, among {change.stations_before}")
        old = new


def review(folder: str) -> None:
    """Reject the first twenty large breaks in the list, and fetch each station as the page does."""
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch, "ushcn.toml")
        config.write_text('[source]\nprovider = "ushcn"\nvariables = ["tmax"]\n')
        job = load_job(config, source=folder, workspace=Path(scratch, "workspace"))
        run_network(job)
        session = Review(job)
        session.warm_up()

        def reject(row: dict[str, Any]) -> None:
            place = {key: row[key] for key in ("variable", "station", "date")}
            session.rule({**place, "action": "forbid", "reason": "A trial"})
            session.station(**place)

        listed = [row for row in session.overview()["breaks"] if "large" in row["why"]]
        seconds = [timed(reject, row)[1] for row in listed[:20]]
    print(f"CPU s from a ruling to the redone station: {np.median(seconds):.2f}, and at most {max(seconds):.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", homog.HomogWarning)
    parts: dict[str, Callable[..., None]] = {"updates": updates, "quiet": quiet, "gate": gate, "review": review}
    parts[sys.argv[1]](*sys.argv[2:])
