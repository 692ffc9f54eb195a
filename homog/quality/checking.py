"""Run the checks, in order, a station at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from homog import disk
from homog.annual import is_annual
from homog.chunks import Spread, in_one_run
from homog.days.distribution import TEMPERATURES
from homog.days.months import named_steps
from homog.days.neighbourhood import Neighbourhood, by_place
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


class _Failure(NamedTuple):
    variable: str
    station: int
    check: Check
    steps: np.ndarray
    causes: np.ndarray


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


def check_records(
    records: xr.Dataset,
    method: Method,
    decisions: Sequence[Decision] = (),
    station_ids: Sequence[str] | None = None,
    spread: Spread = in_one_run,
) -> xr.Dataset:
    """The records with `V_check` and `V_check_cause`, and with FAILED_CHECK on each value that no analyst accepted.

    No value is changed. With `station_ids` only those stations are checked, with the same outcome as among all.
    """
    rules = _chosen(method, records.attrs["frequency"] == "daily")
    names = [name for name in variables_of(records) if name in TEMPERATURES + RAIN]
    if not rules or not names or is_annual(records):
        return records
    unmarked = partial(np.bitwise_and, ~np.int16(Flag.FAILED_CHECK))
    flags = {name: disk.by_rows(unmarked, records[f"{name}_flag"].data) for name in names}
    checks, causes = ({name: disk.like(flags[name], np.int8, 0) for name in names} for _ in range(2))
    ids, time = records["station_id"].values, records["time"].values
    accepted = [decision for decision in decisions if decision.action == "accept_values"]
    for run in spread(partial(_failures, records, names, rules, method, decisions), by_place(records, station_ids)):
        for name, station, check, steps, cause in run:
            checks[name][station][steps], causes[name][station][steps] = check, cause
            flags[name][station][steps[~named_steps(accepted, ids[station], name, time)[steps]]] |= int(
                Flag.FAILED_CHECK
            )
    grids = {"flag": flags, "check": checks, "check_cause": causes}
    return records.assign({f"{name}_{end}": (GRID, grid[name]) for name in names for end, grid in grids.items()})


def with_checks(result: xr.Dataset, checked: xr.Dataset) -> xr.Dataset:
    """The result with what the checks found in these records, which may be those of a few of its stations."""
    rows = station_positions(result, list(checked["station_id"].values))
    for name in (variable + end for variable in variables_of(checked) for end in CHECK_SUFFIXES):
        if name in checked and len(rows) == result.sizes["station"] and (np.diff(rows) > 0).all():
            result = result.assign({name: checked[name].variable})
        elif name in checked:
            codes = np.array(result[name]) if name in result else np.zeros([result.sizes[dim] for dim in GRID], np.int8)
            codes[rows] = checked[name].values
            result = result.assign({name: (GRID, codes)})
    return result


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


def _failures(
    records: xr.Dataset,
    names: Sequence[str],
    rules: Mapping[Check, Rule],
    method: Method,
    decisions: Sequence[Decision],
    stations: Sequence[int],
) -> list[_Failure]:
    raw, flags = ({name: records[name + end].data for name in names} for end in ("", "_flag"))

    def as_read(name: str, station: int) -> np.ndarray:
        values = raw[name][station]
        trusted = np.isfinite(values) & (flags[name][station] & int(Flag.FAILED_PROVIDER_CHECK) == 0)
        return np.where(trusted, values, np.float32(np.nan))

    network, failures = Neighbourhood(records, as_read, method, decisions), []
    for station in stations:
        subjects: dict[str, Subject] = {}
        subjects |= {name: Subject(network, name, station, subjects) for name in names}
        for check, rule in rules.items():
            verdicts = {name: _verdict(rule, subjects[name]) for name in names if name in rule.variables}
            for name, (steps, cause) in verdicts.items():
                subjects[name].values[steps] = np.nan
                failures += [_Failure(name, station, check, steps, cause)] if steps.size else []
        subjects.clear()  # they refer to each other, and would wait for the garbage collector
    return failures


def _verdict(rule: Rule, subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    """The time steps that fail, and the likely cause of each."""
    found = rule.test(subject)
    steps = np.flatnonzero((found > 0) & np.isfinite(subject.values))
    causes = found[steps].astype(np.int8)
    if rule.slips and (unknown := causes == Cause.UNKNOWN).any():
        causes[unknown] = values.likely_slips(subject, steps[unknown])
    return steps, causes
