"""Why one value differs between two results."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from homog.archive.comparison.causes import changed_provenance
from homog.archive.comparison.difference import differs, match_breaks, series_of
from homog.archive.result.provenance import provenance_of
from homog.errors import HomogError, first_few, shortened, suggestion
from homog.quality.codes import Check
from homog.schema import Flag, Status, break_table, is_multiplicative, monthly_view, variables_of

_LISTED = 8


def explain(old: xr.Dataset, new: xr.Dataset, station: str, date: str) -> str:
    """The value of each variable in both results, and what lies behind it. `date` is a month or a day."""
    when = _parse_date(date)
    if old.attrs["frequency"] == new.attrs["frequency"] == "annual":
        when = when.astype("datetime64[Y]").astype(when.dtype)
    elif len(date) == len("1987-05"):
        old, new = monthly_view(old), monthly_view(new)
    elif "monthly" in (old.attrs["frequency"], new.attrs["frequency"]):
        raise HomogError(f"A monthly result has no day {date}. Name a month, such as {date[:7]}.")
    known = {*old["station_id"].values, *new["station_id"].values}
    if station not in known:
        raise HomogError(f"Neither result has a station {station!r}.{suggestion(station, known)}")
    if when not in old["time"].values and when not in new["time"].values:
        raise HomogError(f"Neither result covers {date}.")
    lines = []
    for variable in dict.fromkeys(variables_of(old) + variables_of(new)):
        lines.append(f"{variable} at {station} in {date}")
        lines += [f"  {line}" for line in _explain_variable(old, new, variable, station, when)]
    changes = changed_provenance(old, new, station)
    lines.append("Behind both results")
    for part in ("inputs", "config", "decisions", "versions"):
        found = first_few(changes.get(part, ["the same"]), _LISTED)
        lines += [f"  {'' if number else part:<13}{line}" for number, line in enumerate(found)]
    lines.append(f"  {'runs':<13}{' -> '.join(_run(result) for result in (old, new))}")
    return "\n".join(lines)


def _parse_date(date: str) -> np.datetime64:
    with suppress(ValueError):
        if re.fullmatch(r"\d{4}-\d\d(-\d\d)?", date):
            return np.datetime64(date, "s")
    raise HomogError(f"{date!r} is not a month such as 1987-05, or a day such as 1987-05-21.")


def _run(result: xr.Dataset) -> str:
    provenance = provenance_of(result)
    run = provenance["run"]
    what = (
        "update of" if run.get("kind") == "update" else f"only {', '.join(run.get('stations') or ['some'])} redone from"
    )
    redone = f" ({what} {run['parent']})" if run.get("parent") else ""
    return f"{run.get('run_id') or provenance['created'] or 'unsaved'}{redone}"


def _explain_variable(
    old: xr.Dataset, new: xr.Dataset, variable: str, station: str, when: np.datetime64
) -> Iterator[str]:
    a, b = (_facts(result, variable, station, when) for result in (old, new))
    if a is None or b is None:
        lacking = "Both results lack" if a is b else f"The {'first' if a is None else 'second'} result lacks"
        yield f"{lacking} this station, variable or date. The value is {(a or b or {}).get('homogenized', 'missing')}."
        return
    for label in a:
        yield f"{label:<13}{a[label]}" + (" in both" if a[label] == b[label] else f" -> {b[label]}")
    if a["homogenized"] == b["homogenized"]:
        yield "The homogenized value is the same."
        return
    if a["raw"] != b["raw"]:
        yield "Cause: the raw value differs in the inputs."
    if a["flags"] != b["flags"]:
        yield "Cause: the value is flagged differently."
    if "filled" in a["flags"] and "filled" in b["flags"]:
        yield "Cause: the value is filled in from the neighbours' homogenized values, and that estimate differs."
    elif a["adjustment"] != b["adjustment"]:
        yield "Cause: the adjustment differs. It rests on:"
        yield from (f"  {line}" for line in _behind_the_adjustment(old, new, variable, station, when))


def _facts(result: xr.Dataset, variable: str, station: str, when: np.datetime64) -> dict[str, str] | None:
    row = np.flatnonzero(result["station_id"].values == station)
    if variable not in variables_of(result) or not len(row) or when not in result["time"].values:
        return None
    point = result.isel(station=row[0]).sel(time=when)

    def number(suffix: str) -> str:
        # The shortest text that tells this float32 from every other.
        value = np.float32(point[variable + suffix].values)
        return "missing" if np.isnan(value) else np.format_float_positional(value, trim="0")

    flags = [str(flag.name).lower() for flag in Flag(int(point[f"{variable}_flag"]))]
    if check := int(point.get(f"{variable}_check", 0)):
        flags.append(f"{'check' if 'failed_check' in flags else 'accepted despite'}: {Check(check).name.lower()}")
    return {
        "homogenized": number(""),
        "raw": number("_raw"),
        "adjustment": number("_adjustment"),
        "flags": ", ".join(flags) or "none",
        "station": Status(int(point[f"{variable}_status"])).name.lower(),
    }


def _behind_the_adjustment(
    old: xr.Dataset, new: xr.Dataset, variable: str, station: str, when: np.datetime64
) -> Iterator[str]:
    tables = [break_table(result, variable) for result in (old, new)]
    breaks = match_breaks(*tables)
    month = str(when)[:7]
    # A value is adjusted to the latest segment, so for the breaks that come after it.
    later = [c for c in breaks if c.station == station and max(c.old_month or "", c.new_month or "") > month]
    for change in later:
        kind = "resized" if change.kind == "kept" and change.old_size != change.new_size else change.kind
        yield f"break {kind}: {change.text(is_multiplicative(new, variable))}"
    if not later:
        yield "no listed break after this date; doubtful breaks and uncertain dates count in part"

    was, now = (_neighbours(result, variable, station) for result in (old, new))
    ids = pd.Index([station, *sorted(was & now)], dtype=object)
    time = np.union1d(old["time"].values, new["time"].values)
    revised = differs(*(series_of(result, variable, ids, time).raw for result in (old, new))).sum(axis=1)
    yield f"the station's own record: {revised[0]:,} raw values new, revised or lost"
    groups = {
        "neighbours gained": now - was,
        "neighbours lost": was - now,
        "neighbours whose raw values changed": set(ids[1:][revised[1:] > 0]),
        "neighbours whose breaks changed": {change.station for change in breaks if change.kind != "kept"} & was & now,
    }
    for label, group in groups.items():
        if group:
            yield f"{label}: {shortened(sorted(group), _LISTED)}"
    if not any(groups.values()):
        yield "the same neighbours, with the same raw values and break dates"


def _neighbours(result: xr.Dataset, variable: str, station: str) -> set[str]:
    ids = result["station_id"].values
    positions = result[f"{variable}_neighbour"].isel(station=int(np.argmax(ids == station))).values
    ids = np.r_[ids, result.get("surrounding_station_id", ids[:0])]
    return set(ids[positions[positions >= 0]])
