"""What a break must gain, in units of (sum of squares) / sigma^2, to be kept."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from homog.errors import HomogError
from homog.stats.rows import broadcast_rows, check_choice
from homog.stats.simulation import simulate_ar


@dataclass(frozen=True)
class FalseAlarm:
    """A penalty at which this share of series with no shift get a break. It is found by simulation, once a process."""

    rate: float = 0.05

    def __post_init__(self) -> None:
        if not (isinstance(self.rate, float | np.floating) and 0.001 <= self.rate <= 0.5):
            raise HomogError(f"A false-alarm rate must be between 0.001 and 0.5; got {self.rate!r}.")


Penalty = ArrayLike | Literal["bic", "mbic"] | FalseAlarm | None

# In units of log n. That of WBS is its usual threshold, 1.3 sqrt(2 log n), squared.
_NAMED = {"bic": 2.0, "mbic": 3.0}
_DEFAULTS = {"pelt": 3.0, "wbs": 2 * 1.3**2, "exact": 2.0}
_LONGEST_SIMULATED = 2000
_DRAWS = 12


def fixed_penalty(penalty: Penalty, detector: str, count: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The penalty of each series, when it is a default, a name or a number."""
    assert not isinstance(penalty, FalseAlarm)
    logs = np.log(np.maximum(count, 2))
    if penalty is None:
        return _DEFAULTS[detector] * logs
    if isinstance(penalty, str):
        check_choice(penalty, "A named penalty", list(_NAMED))
        return _NAMED[penalty] * logs
    values = broadcast_rows(penalty, "penalty", shape)
    if (bad := ~(np.isfinite(values) & (values >= 0)) & (count > 1)).any():
        raise HomogError(f"penalty must be finite and not negative; got {values[bad][0]}.")
    return values


def charges_for_lengths(penalty: Penalty) -> bool:
    """Whether PELT adds the logarithm of each segment's length to its cost."""
    return penalty is None or (isinstance(penalty, str) and penalty == "mbic")


def simulated_length(count: int) -> tuple[int, float]:
    """A length on a coarse grid, so that series share simulations, and what to add to the penalty beyond the grid."""
    if count > _LONGEST_SIMULATED:
        return _LONGEST_SIMULATED, 2 * np.log(count / _LONGEST_SIMULATED)  # Bonferroni
    return count if count < 20 else min(round(1.2 ** np.ceil(np.log(count) / np.log(1.2))), _LONGEST_SIMULATED), 0.0


def runs_for(rate: float) -> int:
    return int(np.clip(200 / rate, 1000, 10_000))


def series_that_look_like(
    persistence: float, estimate: Callable[[np.ndarray], np.ndarray], length: int, runs: int
) -> np.ndarray:
    """AR(1) series of any true phi whose *estimated* persistence rounds to about this tenth.

    False alarms come from series whose phi is underestimated. Simulating at the estimate would leave those out.
    """
    random, reach = np.random.default_rng(length), 0.05 + 5 / np.sqrt(length)
    targets = persistence + random.uniform(-0.05, 0.05, runs)
    series, distances = np.zeros((runs, length)), np.full(runs, np.inf)
    for _ in range(_DRAWS):
        phi = random.uniform(max(persistence - reach, -0.95), min(persistence + reach, 0.95), (runs, 1))
        drawn = simulate_ar(phi, length, random)
        distance = abs(estimate(drawn) - targets)
        nearer = distance < distances
        series[nearer], distances[nearer] = drawn[nearer], distance[nearer]
    return series


def calibrate(count_breaks: Callable[[np.ndarray, float], np.ndarray], series: np.ndarray, rate: float) -> float:
    """The least penalty at which at most `rate` of these series get a break, by bisection."""
    undecided, (runs, length) = series, series.shape
    low, high, sure_alarms = 0.0, np.inf, 0
    while high - low > 0.002 * low + 0.01:
        middle = (low + high) / 2 if np.isfinite(high) else 1.5 * low + 2 * np.log(length)
        batches = np.array_split(undecided, len(undecided) // 500 + 1)
        alarms = np.concatenate([count_breaks(batch, middle) > 0 for batch in batches])
        if sure_alarms + alarms.sum() > rate * runs:
            low, undecided = middle, undecided[alarms]
        else:
            high, undecided, sure_alarms = middle, undecided[~alarms], sure_alarms + alarms.sum()
    return high
