"""The values that failed a check, as a list to go through."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from homog.days.neighbourhood import Neighbourhood, as_one_block, by_place
from homog.options import Method
from homog.quality.codes import MEANINGS, REPAIRS, Cause, Check
from homog.schema import Flag, variables_of

NEIGHBOURS_SHOWN = 3


class Finding(NamedTuple):
    """A value that failed, or a stretch of values that failed alike."""

    station: str
    variable: str
    start: str
    end: str
    steps: int  # values that failed
    check: str
    value: float  # the largest in size
    neighbours: str  # the nearest stations' values at that time
    likely_cause: str
    suggested: float  # the value, if that is the cause
    accepted: bool  # an analyst overruled the check


def check_table(result: xr.Dataset, variable: str | None = None) -> pd.DataFrame:
    """What failed a check, a row for each value or stretch, of one variable or of all. Checked records will do too.

    `value` is the stretch's largest in size, `neighbours` gives the nearest stations' values at that time, and
    `suggested` is what the value would be if `likely_cause` is right. `accepted`: an analyst overruled the check.
    """

    def raw(name: str, station: int) -> np.ndarray:
        return result.variables[f"{name}_raw" if f"{name}_raw" in result else name][station].values

    network = Neighbourhood(as_one_block(result, Method()), raw)
    names = [name for name in variables_of(result) if variable in (None, name) and f"{name}_check" in result]
    rows = [row for station in by_place(result).tolist() for name in names for row in _findings(network, name, station)]
    table = pd.DataFrame(sorted(rows, key=lambda row: row[:3]), columns=list(Finding._fields))
    return table.rename(columns={"steps": "count"}).astype({"count": int, "accepted": bool})


def check_counts(table: pd.DataFrame) -> list[tuple[str, int]]:
    """From a `check_table`: the values set aside by each check, in words."""
    counts = table[~table["accepted"]].groupby("check")["count"].sum()
    return [(words, int(counts[name])) for check, words in MEANINGS.items() if (name := check.name.lower()) in counts]


def _findings(network: Neighbourhood, name: str, station: int) -> Iterator[Finding]:
    check, cause, flag = (
        network.dataset.variables[name + end][station].values for end in ("_check", "_check_cause", "_flag")
    )
    if not (steps := np.flatnonzero(check)).size:
        return
    values, accepted = network.values(name, station), flag & int(Flag.FAILED_CHECK) == 0
    nearest = network.candidates(name, station)
    # A short gap does not end a stretch, and nor does a dry day.
    passed = np.cumsum((check == 0) & (np.abs(values) > 0))
    keys = np.stack([check, cause, accepted, passed])[:, steps]
    for group in np.split(steps, np.flatnonzero(np.diff(keys).any(axis=0) | (np.diff(steps) > 31)) + 1):
        step = group[np.abs(values[group]).argmax()]
        why, value = Cause(cause[step]), float(str(values[step]))
        factor, term = REPAIRS.get(why, (np.nan, np.nan))
        suggested = value * factor + term
        if why == Cause.SWAPPED and (other := "tmin" if name == "tmax" else "tmax") in network.dataset:
            suggested = network.values(other, station)[step]
        theirs = ((network.ids[row], network.values(name, row)[step]) for row in nearest)
        shown = islice((f"{who}: {what:.5g}" for who, what in theirs if np.isfinite(what)), NEIGHBOURS_SHOWN)
        yield Finding(
            network.ids[station],
            name,
            _date(network, group[0]),
            _date(network, group[-1]),
            group.size,
            Check(check[step]).name.lower(),
            value,
            ", ".join(shown),
            _in_words(why, network, name, station, group),
            round(float(suggested), 2),
            bool(accepted[step]),
        )


def _date(network: Neighbourhood, step: int) -> str:
    return str(network.time[step].astype("datetime64[D]" if network.daily else "datetime64[M]"))


def _in_words(cause: Cause, network: Neighbourhood, name: str, station: int, steps: np.ndarray) -> str:
    """The result does not keep where a copy came from, so that is looked up again."""
    values = network.values(name, station)
    if cause == Cause.SAME_AS_ANOTHER_STATION:
        for row in network.candidates(name, station):
            if (network.values(name, row)[steps] == values[steps]).all():
                return f"same as station {network.ids[row]}"
    if cause == Cause.SAME_AS_ANOTHER_TIME and steps.size > 5:
        for start in np.flatnonzero(values[: values.size - (steps[-1] - steps[0])] == values[steps[0]]):
            if start != steps[0] and (values[steps - steps[0] + start] == values[steps]).all():
                return f"same as from {_date(network, int(start))}"
    return "" if cause == Cause.UNKNOWN else cause.name.lower().replace("_", " ")
