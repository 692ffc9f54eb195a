"""What `homog inspect` says about records."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from homog.schema import Flag, time_type, variables_of
from homog.sources.collect import Findings, Inputs, collect
from homog.sources.parts import UNNAMED
from homog.sources.records import records_of
from homog.sources.request import request_of
from homog.sources.text import some

_FLAG_WORDS = {
    Flag.FAILED_PROVIDER_CHECK: "failed the provider's check",
    Flag.OUTLIER: "implausible",
    Flag.INCOMPLETE: "with days missing",
    Flag.ESTIMATED_BY_PROVIDER: "estimated by the provider",
    Flag.TRACE: "traces",
    Flag.ACCUMULATED: "totals of several days",
}


def inspect_files(
    paths: Inputs,
    *,
    stations: Inputs | None = None,
    history: Inputs | None = None,
    each_station: bool = False,
    **options: Any,
) -> str:
    """Read as `read` does, but also files that do not say what they hold, and say what was found."""
    request = request_of(**options, inspecting=True)
    findings = collect(paths, request)
    if not (findings.blocks or findings.offered or findings.doubts) and (findings.places or findings.histories):
        return _without_values(findings)
    records = records_of(findings, request, stations, history)
    return _summary(records, findings) + (f"\n\n{_station_table(records)}" if each_station else "")


def _summary(records: xr.Dataset, findings: Findings) -> str:
    rows = list(_facts(records, findings))
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:{width}}  {text}" for label, text in rows)


def _without_values(findings: Findings) -> str:
    """For a station list or a history on its own."""
    lines = [f"Format    {_formats(findings)}"]
    if ids := list(dict.fromkeys(station for places in findings.places for station in places.table["id"])):
        lines.append(f"Stations  {len(ids):,}: {some(ids, 5)}")
    changes = sorted({change[:3] for history in findings.histories for change in history.changes})
    if findings.histories:
        lines += [f"Changes   {len(changes):,}", *(f"  {station}  {time}  {note}" for station, time, note in changes)]
    return "\n".join(lines)


def _station_table(records: xr.Dataset) -> str:
    """A line for each station and variable."""
    tables = []
    for variable in variables_of(records):
        count, first, last = _coverage(records[variable].values)
        dates = _dates(records)
        columns = {
            "station": records["station_id"].values,
            "variable": variable,
            "first": np.where(count, dates[first], "-"),
            "last": np.where(count, dates[last], "-"),
            "values": count,
            "missing": np.where(count, last - first + 1 - count, 0),
            **{name: records[name].values for name in ("lat", "lon", "elevation")},
            "name": records["station_name"].values,
        }
        tables.append(pd.DataFrame(columns))
    return str(pd.concat(tables).to_string(index=False, na_rep="-"))


def _formats(findings: Findings) -> str:
    return "; ".join(f"{name} ({count:,} files)" if count > 1 else name for name, count in findings.formats.items())


def _range(numbers: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{number:g}" for number in (numbers.min(), numbers.max())))


def _dates(records: xr.Dataset) -> np.ndarray:
    return np.datetime_as_string(records["time"].values.astype(time_type(records)))


def _coverage(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each station's number of values, and the positions of its first and last."""
    present = ~np.isnan(values)
    return present.sum(axis=1), present.argmax(axis=1), values.shape[1] - 1 - present[:, ::-1].argmax(axis=1)


def _facts(records: xr.Dataset, findings: Findings) -> Iterator[tuple[str, str]]:
    ids, dates = records["station_id"].values, _dates(records)
    yield "Format", _formats(findings)
    yield "Stations", f"{len(ids):,}: {some(ids, 5)}"
    lat, lon = records["lat"].values, records["lon"].values
    placed = ~np.isnan(lat + lon)
    if placed.any():
        box = f"latitude {_range(lat[placed])}, longitude {_range(lon[placed])}"
        yield "Positions", box + ("" if placed.all() else f"; none for {some(ids[~placed], 5)}")
    else:
        yield "Positions", "none; to choose neighbours, give them with --stations"
    if records["reference_only"].any():
        yield "References", some(ids[records["reference_only"].values > 0])
    yield "Period", f"{dates[0]} to {dates[-1]}, {records.attrs['frequency']}"
    if "change" in records.dims:
        stations = len(set(records["change_station_id"].values))
        yield "History", f"{records.sizes['change']:,} documented changes at {stations:,} of the stations"
    for variable in variables_of(records):
        yield from _variable_facts(records, variable, findings.units[variable])
    if others := sorted(findings.offered - set(variables_of(records))):
        yield "Not read", ", ".join(others[:20]) + (", ..." if len(others) > 20 else "")


def _variable_facts(records: xr.Dataset, variable: str, given: dict[str, str]) -> Iterator[tuple[str, str]]:
    values, flags, ids = records[variable].values, records[f"{variable}_flag"].values, records["station_id"].values
    count, first, last = _coverage(values)
    if not count.any():
        yield variable, "every value is missing"
        return
    yield variable, f"{count.sum():,} values from {np.nanmin(values):g} to {np.nanmax(values):g}"
    units = records[variable].attrs["units"]
    if variable == UNNAMED:
        yield "  units", f"{'not stated' if units == '1' else units}; say what the values are with --variable"
    else:
        origins = ["assumed" if not unit else f"given as {unit}" for unit in given if unit != units]
        yield "  units", units + (f" ({', '.join(origins)})" if origins and units != "1" else "")
    span = np.where(count, last - first + 1, 0)
    missing = span - count
    if missing.any():
        steps, worst = (
            {"annual": "years", "monthly": "months"}.get(records.attrs["frequency"], "days"),
            missing.argmax(),
        )
        yield (
            "  gaps",
            (
                f"{missing.sum():,} of the {steps} ({missing.sum() / span.sum():.1%}) within the stations' own periods;"
                f" most at {ids[worst]!r} ({missing[worst]:,})"
            ),
        )
    else:
        yield "  gaps", "none within the stations' own periods"
    if not count.all():
        yield "  no values", some(ids[count == 0], 5)
    counts = {words: np.count_nonzero(flags & flag.value) for flag, words in _FLAG_WORDS.items()}
    if any(counts.values()):
        yield "  flags", ", ".join(f"{number:,} {words}" for words, number in counts.items() if number)
