"""What goes wrong at one station: breaks, drift, short faults, outliers and gaps."""

from __future__ import annotations

import numpy as np

from homog.simulate.scenario import Scenario


def _dates(per_century: float, months: int, rng: np.random.Generator) -> np.ndarray:
    return np.sort(rng.integers(1, months, rng.poisson(per_century * months / 1200)))


def observed_months(scenario: Scenario, rng: np.random.Generator) -> np.ndarray:
    months = 12 * scenario.years
    observed = rng.random(months) >= scenario.gaps / 2
    for start in _dates(1200 * scenario.gaps / 2 / 18, months, rng):
        observed[start : start + rng.geometric(1 / 18)] = False
    first, last = 0, months
    if scenario.layout == "world":
        last -= int(rng.triangular(0, 0, 0.45 * months)) * (rng.random() < 0.55)
        first = max(last - 120 - int(rng.gamma(2, 0.14 * months)), 0)
    elif rng.random() < scenario.short_records:
        first = int(rng.uniform(0, 0.55) * months)
        last -= int(rng.uniform(0, 0.2) * months) * (rng.random() < 0.3)
    observed[:first] = observed[last:] = False
    return observed


def inhomogeneity(scenario: Scenario, last: int, rng: np.random.Generator) -> tuple[np.ndarray, dict[int, float]]:
    """The station's error, zero from its last break before month `last`, and its breaks' sizes by month."""
    months = 12 * scenario.years
    dates = _dates(scenario.breaks_per_century, months, rng)
    # Each step is a level and the amplitude of an annual cycle.
    draws = rng.normal(size=(len(dates) + 1, 2)) * [scenario.break_spread, scenario.break_cycle]
    jumps = draws[1:] if scenario.breaks_add_up else np.diff(draws, axis=0) / np.sqrt(2)
    steps = [(at, size + scenario.break_mean, cycle) for at, (size, cycle) in zip(dates, jumps, strict=True)]
    if rng.random() < scenario.campaign:
        steps.append(
            (int(0.7 * months) + rng.integers(60), rng.normal(-0.45, 0.2), rng.normal(0, scenario.break_cycle))
        )
    for start in _dates(scenario.faults_per_century, months, rng):
        size = rng.normal(0, 1.2)
        steps += [(start, size, 0), (start + rng.integers(3, 37), -size, 0)]

    error, sizes = np.zeros(months), dict[int, float]()
    for at, size, cycle in steps:
        if at <= last:
            angle = 2 * np.pi * (np.arange(at) - rng.normal(6.3, 1)) / 12
            error[:at] -= size + cycle * (np.cos(angle) + rng.normal(0, 0.25) * np.cos(2 * angle))
            sizes[int(at)] = sizes.get(int(at), 0) + size
    if rng.random() < scenario.drifting:
        start = rng.uniform(-0.1, 0.6) * months
        drift = np.interp(np.arange(months), [start, start + rng.uniform(300, 700)], [0, rng.uniform(0.3, 1.2)])
        error += drift - drift[last]
    return error, sizes


def outliers(scenario: Scenario, rng: np.random.Generator) -> np.ndarray:
    error = np.zeros(12 * scenario.years)
    dates = _dates(scenario.outliers_per_century, len(error), rng)
    error[dates] = rng.choice([-1, 1], len(dates)) * rng.uniform(3, 10, len(dates))
    return error


def history(scenario: Scenario, breaks: list[int], rng: np.random.Generator) -> list[int]:
    """The months of the documented changes: some of the breaks, and some changes that did nothing."""
    idle = _dates(scenario.idle_changes_per_century, 12 * scenario.years, rng)
    return sorted({*(at for at in breaks if rng.random() < scenario.documented), *idle.tolist()})
