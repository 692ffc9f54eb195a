"""A result in a few lines."""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.annual import CAUTION
from homog.archive.result.blocks import station_blocks
from homog.errors import shortened
from homog.network.references.copies import copies_in_words
from homog.schema import (
    SURROUNDING,
    Flag,
    Origin,
    Status,
    break_table,
    is_multiplicative,
    pair_table,
    time_type,
    variables_of,
)

GRID_CAUTION = "Too few stations test the reanalysis, so a break may be its own. Compare the breaks with the history."
_MOST_COPIES = 20  # pairs that are named
_SMALL = 30  # stations
_STATUSES = {
    Status.ADJUSTED: "adjusted",
    Status.NO_BREAKS_FOUND: "with no break found",
    Status.REFERENCE_ONLY: "used as reference only",
    Status.NO_DATA: "with no data",
    Status.TOO_LITTLE_DATA: "with too little data",
    Status.CONSTANT: "constant",
    Status.TOO_FEW_NEIGHBOURS: "with too few neighbours",
    Status.DUPLICATE: "duplicated",
    Status.UNSETTLED: "whose fit did not settle",
}
_FLAGS = {
    Flag.FAILED_PROVIDER_CHECK: "failed the provider's check",
    Flag.FAILED_CHECK: "failed homog's checks",
    Flag.OUTLIER: "set aside as outliers",
    Flag.EXCLUDED_BY_ANALYST: "excluded by an analyst",
    Flag.FILLED: "filled in",
    Flag.PROVISIONAL: "provisional",
    Flag.TMIN_ABOVE_TMAX: "with tmin above tmax",
}


def summary_text(result: xr.Dataset) -> str:
    """What was found: for each variable its stations, values, breaks and the network's trend."""
    frequency = result.attrs["frequency"]
    first, last = result["time"].values[[0, -1]].astype(time_type(result))
    stations = result.sizes["station"]
    lines = []
    for variable in variables_of(result):
        lines.append(f"{variable}: {stations:,} station{'s' * (stations != 1)}, {frequency}, {first} to {last}")
        for label, line in {"stations": _stations, "values": _values, "breaks": _breaks, "trend": _trend}.items():
            lines.append(f"  {label:<9} {line(result, variable)}")
        if copies := copies_in_words(result, variable):
            lines.append(f"  copies    counted once: {shortened(copies, _MOST_COPIES)}")
        if f"{variable}_wet_day_change" in result and (changed := int(result[f"{variable}_wet_day_change"].count())):
            lines.append(f"  wet days  their count changed at {changed:,} of the stations, and is not adjusted")
    return "\n".join([*lines, *([CAUTION] if frequency == "annual" else _surroundings(result))])


def has_untested_grid(result: xr.Dataset, variable: str) -> bool:
    if SURROUNDING not in result.dims:
        return False
    origin, status = (result[f"surrounding_{name}"].values for name in ("origin", f"{variable}_status"))
    return bool(((origin == Origin.GRID) & (status == Status.REFERENCE_ONLY)).any())


def _surroundings(result: xr.Dataset) -> list[str]:
    if SURROUNDING in result.dims:
        counts = np.bincount(result["surrounding_origin"].values, minlength=len(Origin))
        lines = {
            Origin.SURROUNDINGS: "Surroundings: {:,} station{}, left out of these figures",
            Origin.GRID: "Reference grid: read at {:,} place{}, and allowed to drift",
        }
        said = [line.format(counts[o], "s" * int(counts[o] > 1)) for o, line in lines.items() if counts[o]]
        return said + [GRID_CAUTION] * any(has_untested_grid(result, name) for name in variables_of(result))
    if result.sizes["station"] <= _SMALL and not result["reference_only"].any():
        return ["So small a network would gain from the stations around it: see --surroundings, or [surroundings]."]
    return []


def _stations(result: xr.Dataset, variable: str) -> str:
    counts = np.bincount(result[f"{variable}_status"].values, minlength=len(Status))
    tested = [f"{counts[s]:,} {_STATUSES[s]}" for s in Status if counts[s] and s < Status.REFERENCE_ONLY]
    untested = [f"{counts[s]:,} {_STATUSES[s]}" for s in Status if counts[s] and s >= Status.REFERENCE_ONLY]
    if "pair" in result.dims and (result[f"{variable}_neighbour"] >= 0).sum() == 2:
        tested.insert(0, "two tested against each other")
    return (", ".join(tested) or "none tested") + (f"; left unchanged: {', '.join(untested)}" if untested else "")


def _values(result: xr.Dataset, variable: str) -> str:
    present, counts = 0, dict.fromkeys(_FLAGS, 0)
    for _, block in station_blocks(result[[f"{variable}_raw", f"{variable}_flag"]]):
        present += int(np.count_nonzero(~np.isnan(block[f"{variable}_raw"].values)))
        for flag in counts:
            counts[flag] += int(np.count_nonzero(block[f"{variable}_flag"].values & flag.value))
    return ", ".join([f"{present:,} read", *(f"{count:,} {_FLAGS[flag]}" for flag, count in counts.items() if count)])


def _breaks(result: xr.Dataset, variable: str) -> str:
    breaks, unowned = break_table(result, variable), (pair_table(result)["variable"] == variable).sum()
    of_pair = [f"{unowned} between the two stations, not removed"] if unowned else []
    if breaks.empty:
        return of_pair[0] if unowned else "none"
    if is_multiplicative(result, variable):
        typical = f"{np.expm1(np.median(np.abs(np.log(breaks['size'])))):.0%}"
    else:
        typical = f"{breaks['size'].abs().median():.2f}{_units(result, variable)}"
    known = [f"{count:,} {kind}" for kind in ("documented", "forced", "provisional") if (count := breaks[kind].sum())]
    return ", ".join([f"{len(breaks):,}", f"median size {typical}", *known]) + "".join(f"; {text}" for text in of_pair)


def _trend(result: xr.Dataset, variable: str) -> str:
    trend, raw, lower, upper = (float(result[f"{variable}_trend{end}"]) for end in ("", "_raw", "_lower", "_upper"))
    if np.isnan(trend):
        return "not known: too little data"
    units = "%" if is_multiplicative(result, variable) else _units(result, variable)
    interval = "" if np.isnan(lower) else f" (90% interval {lower:+.2f} to {upper:+.2f})"
    weak = "; the network is too small to fix its trend" if result.get(f"{variable}_trend_is_weak", 0) else ""
    return f"{trend:+.2f}{units} a century{interval}; raw {raw:+.2f}{weak}"


def _units(result: xr.Dataset, variable: str) -> str:
    units = result[variable].attrs["units"]
    return "" if units == "1" else f" {units}"
