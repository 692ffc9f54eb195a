"""Leave a wrong optimum: give a step that most of a few stations share back to the others.

A step at all stations leaves every departure as it is. So "one station fell by 2" fits the data as well as "the other
four rose by 2", and no station can leave the second state alone. Such a move changes nothing of the objective but the
cost of the steps, so the stations' likelihoods tell exactly which state is the better.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from homog.blocks import whole
from homog.network.adjustment.passes import log_likelihood, with_more_level
from homog.network.state import Prior, State, spanned

_ALIKE = 0.7  # share of the median step that a station's own must reach to be tried


def without_shared_steps(state: State, prior: Prior) -> State | None:
    """A state with a lower objective, if one is found."""
    model, stations = state.model, state.stations
    anchored = ((stations.trusted & stations.serves) | stations.gridded | stations.frozen).any()
    if anchored or stations.tested.sum() > model.few_stations:
        return None
    best, best_log = state, None
    for candidates in _shared_steps(state, prior):
        best_log = log_likelihood(state, prior) if best_log is None else best_log
        for other in [with_more_level(best, -common * stations.tested[:, None]) for common in candidates]:
            if (log := log_likelihood(other, prior)) > best_log:
                best, best_log = other, log
    return None if best is state else best


def _shared_steps(state: State, prior: Prior) -> Iterator[np.ndarray]:
    """For each date at which the median station steps: the forms that the step has at the stations, on (form, time)."""
    model, rows = state.model, np.flatnonzero(state.stations.tested)
    level = whole(state.level)[rows]
    monthly_steps = np.diff(level, prepend=level[:, :1])
    median = _median_steps(level, whole(state.noise.precision)[rows] > 0, model.near)
    months = np.arange(len(median))
    for peak in np.argsort(-np.abs(median), kind="stable"):
        if abs(size := median[peak]) > model.shared_step * prior.noise:
            around = np.abs(months - peak) <= 2 * model.near
            median[around] = 0
            forms = np.cumsum(monthly_steps * around, axis=1)
            yield forms[forms[:, -1] / size > _ALIKE]


def _median_steps(level: np.ndarray, compared: np.ndarray, near: int) -> np.ndarray:
    """For each month, the median change of the levels within so many months of it; zero with under three stations."""
    inside, months = spanned(compared), np.arange(level.shape[1])
    before = (months - near - 1).clip(0)
    after = (months + near).clip(max=months[-1])
    steps = np.ma.masked_array(level[:, after] - level[:, before], ~inside)
    return np.ma.median(steps, axis=0).filled(0) * (inside.sum(0) >= 3)
