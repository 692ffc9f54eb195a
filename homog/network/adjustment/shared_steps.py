"""Give a step that most of a few stations share back to the others.

A step at all stations leaves every departure as it is. So "one station fell by 2" fits the data as well as "it fell by
1.5, and the others rose by 0.5", and the prior prefers the first. But no station can leave the second state alone, and
the first pass leads into it, since each then sees a part of its neighbour's step. Of all states that differ by a common
step, the one whose median step is zero has the least sum of sizes. The passes go on from there.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from homog.disk import by_rows
from homog.network.state import Prior, State, spanned


def without_shared_steps(state: State, prior: Prior) -> State:
    model, stations = state.model, state.stations
    rows = np.flatnonzero(stations.tested)
    if len(rows) > model.few_stations or ((stations.trusted & stations.serves) | stations.gridded).any():
        return state
    shared = _median_steps(state.level[rows], state.noise.precision[rows] > 0, model.near)
    months, common = np.arange(shared.size), np.zeros(shared.size, np.float32)
    while abs(size := shared[peak := int(np.abs(shared).argmax())]) > model.shared_step * prior.noise:
        around = slice(max(peak - 2 * model.near, 0), peak + 2 * model.near + 1)
        month = round(np.average(months[around], weights=(shared[around] / size).clip(0) ** 2))
        common[month // model.repeats * model.repeats :] += size
        shared[around] = 0
    tested = stations.tested[:, None]
    return replace(
        state,
        level=by_rows(lambda level, moves: level - common * moves, state.level, tested),
        adjusted=by_rows(lambda adjusted, moves: adjusted + common * moves, state.adjusted, tested),
    )


def _median_steps(level: np.ndarray, compared: np.ndarray, near: int) -> np.ndarray:
    """For each month, the median change of the levels within so many months of it; zero with under three stations."""
    inside, months = spanned(compared), np.arange(level.shape[1])
    before, after = (months - near - 1).clip(0), (months + near).clip(max=months[-1])
    there = inside[:, before] & inside[:, after]
    steps = np.ma.masked_array(level[:, after] - level[:, before], ~there)
    return np.ma.median(steps, axis=0).filled(0) * (there.sum(0) >= 3)
