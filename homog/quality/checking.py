"""Run the checks, in order, a station at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from threading import Lock
from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.annual import is_annual
from homog.blocks import StationBlock, with_rows
from homog.days.distribution import TEMPERATURES
from homog.days.months import named_steps
from homog.days.neighbourhood import Neighbourhood, map_neighbourhoods
from homog.options import Decision, Method
from homog.quality import rain, repeats, units, values
from homog.quality.codes import Cause, Check
from homog.quality.subject import Subject
from homog.schema import CHECK_SUFFIXES, GRID, Flag, station_positions, variables_of

RAIN = ("prcp",)


class Rule(NamedTuple):
    test: Callable[[Subject], np.ndarray]
    variables: tuple[str, ...] = TEMPERATURES + RAIN
    monthly: bool = False  # it suits monthly records too
    slips: bool = False  # what it finds may be a slip of the pen


RULES = {
    Check.UNITS: Rule(units.units, monthly=True),
    Check.LIMITS: Rule(values.limits, monthly=True, slips=True),
    Check.RUN: Rule(repeats.run, monthly=True),
    Check.COPY: Rule(repeats.copy, monthly=True),
    Check.ORDER: Rule(values.order, TEMPERATURES, monthly=True, slips=True),
    Check.CLIMATE: Rule(values.climate, slips=True),
    Check.SPIKE: Rule(values.spike, TEMPERATURES, slips=True),
    Check.NEIGHBOURS: Rule(values.neighbours, TEMPERATURES, slips=True),
    Check.ACCUMULATION: Rule(rain.accumulation, RAIN),
    Check.UNSUPPORTED_RAIN: Rule(rain.unsupported_rain, RAIN, slips=True),
    Check.FALSE_ZEROS: Rule(rain.false_zeros, RAIN),
}
_SCREENS = (Check.NEIGHBOURS, Check.UNSUPPORTED_RAIN)  # what `screen_outliers` turns off
_ONE_THREAD = Lock()  # months are so few that several threads would only pass the interpreter to and fro


def check_records(
    records: xr.Dataset,
    method: Method,
    decisions: Sequence[Decision] = (),
    station_ids: Sequence[str] | None = None,
) -> xr.Dataset:
    """The records with `V_check` and `V_check_cause`, and with FAILED_CHECK on each value that no analyst accepted.

    No value is changed. With `station_ids` only those stations are checked, with the same outcome as among all.
    """
    rules = _chosen(method, records.attrs["frequency"] == "daily")
    names = [name for name in variables_of(records) if name in TEMPERATURES + RAIN]
    if not rules or not names or is_annual(records):
        return records
    rows = np.arange(records.sizes["station"])
    rows = rows if station_ids is None else np.unique(station_positions(records, station_ids))
    reads = [name + end for name in names for end in ("", "_flag")]
    found = map_neighbourhoods(partial(_check, names, rules, decisions), records, method, rows, reads)
    for key, codes in found.items():
        before = records[key].data if key in records else np.zeros_like(records[reads[1]].data, np.int8)
        records = records.assign({key: (GRID, with_rows(before, rows, codes))})
    return records


def with_checks(result: xr.Dataset, checked: xr.Dataset) -> xr.Dataset:
    """The result with what the checks found in its records."""
    keys = (name + end for name in variables_of(checked) for end in CHECK_SUFFIXES)
    return result.assign({key: checked[key].variable for key in keys if key in checked})


def idle_acceptances(checked: xr.Dataset, decisions: Sequence[Decision]) -> list[str]:
    """A message for each decision to accept values in whose period none failed. `checked` may be a result."""
    messages, time = [], checked["time"].values
    names = [name for name in variables_of(checked) if f"{name}_check" in checked]
    for decision in (decision for decision in decisions if decision.action == "accept_values"):
        rows = np.flatnonzero(checked["station_id"].values == decision.station)
        steps = {name: named_steps([decision], decision.station, name, time) for name in names}
        if not any(checked[f"{name}_check"][rows].values[:, steps[name]].any() for name in names):
            cause = "no value failed a check in that period" if rows.size else "there is no such station"
            subject = f"'accept_values {decision.start} to {decision.end}' on {decision.station}"
            messages.append(f"The decision {subject} had no effect: {cause}.")
    return messages


def _chosen(method: Method, daily: bool) -> dict[Check, Rule]:
    return {
        check: rule
        for check, rule in RULES.items()
        if method.checks
        and check.name.lower() not in method.skip_checks
        and (daily or rule.monthly)
        and (method.screen_outliers or check not in _SCREENS)
    }


def _check(
    names: Sequence[str], rules: Mapping[Check, Rule], decisions: Sequence[Decision], block: StationBlock
) -> dict[str, np.ndarray]:
    raw, flags = ({name: block.dataset[name + end].values for name in names} for end in ("", "_flag"))

    def as_read(name: str, station: int) -> np.ndarray:
        trusted = np.isfinite(raw[name][station]) & (flags[name][station] & int(Flag.FAILED_PROVIDER_CHECK) == 0)
        return np.where(trusted, raw[name][station], np.float32(np.nan))

    network = Neighbourhood(block, as_read, decisions)
    accepted = [decision for decision in decisions if decision.action == "accept_values"]
    found = {f"{name}_flag": flags[name][block.own] & ~np.int16(Flag.FAILED_CHECK) for name in names}
    shape = len(block.own), len(network.time)
    found |= {name + end: np.zeros(shape, np.int8) for name in names for end in CHECK_SUFFIXES}
    with nullcontext() if network.daily else _ONE_THREAD:
        failures = [(*own, *one) for own in network.own_by_place() for one in _failures(network, own[1], names, rules)]
    for row, station, name, check, steps, causes in failures:
        found[f"{name}_check"][row, steps] = check
        found[f"{name}_check_cause"][row, steps] = causes
        is_accepted = named_steps(accepted, network.ids[station], name, network.time)[steps]
        found[f"{name}_flag"][row, steps[~is_accepted]] |= int(Flag.FAILED_CHECK)
    return found


def _failures(
    network: Neighbourhood, station: int, names: Sequence[str], rules: Mapping[Check, Rule]
) -> Iterator[tuple[str, Check, np.ndarray, np.ndarray]]:
    subjects: dict[str, Subject] = {}
    subjects |= {name: Subject(network, name, station, subjects) for name in names}
    for check, rule in rules.items():
        verdicts = {name: _verdict(rule, subjects[name]) for name in names if name in rule.variables}
        for name, (steps, causes) in verdicts.items():
            if steps.size:
                subjects[name].values[steps] = np.nan
                yield name, check, steps, causes
    subjects.clear()  # they refer to each other, and would wait for the garbage collector


def _verdict(rule: Rule, subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    """The time steps that fail, and the likely cause of each."""
    found = rule.test(subject)
    steps = np.flatnonzero((found > 0) & np.isfinite(subject.values))
    causes = found[steps].astype(np.int8)
    if rule.slips and (unknown := causes == Cause.UNKNOWN).any():
        causes[unknown] = values.likely_slips(subject, steps[unknown])
    return steps, causes
