"""The passes, until every station has settled or is left as observed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from homog.disk import by_rows
from homog.network.adjustment.descent import Descent
from homog.network.adjustment.joint import JointFit
from homog.network.adjustment.shared_steps import without_shared_steps
from homog.network.detection.prior import first_prior, learn
from homog.network.drift import with_grid_steps, without_drift
from homog.network.execution.blocks import Scheduler
from homog.network.noise.estimate import estimate_noise
from homog.network.noise.slow import with_slow_noise
from homog.network.state import Prior, State
from homog.schema import Flag, Status


class Solution(NamedTuple):
    state: State
    prior: Prior
    joint: JointFit | None  # None where no station has settled
    passes: int
    converged: bool


def solve(
    state: State, scheduler: Scheduler, progress: Callable[[str, float], None], known: Prior | None = None
) -> Solution:
    """With a `known` prior, nothing is learnt: a few stations are not to unlearn what their network taught."""
    model, tested = state.model, state.stations.tested
    progress("Noise: difference Yule-Walker", 0.12)
    state = without_drift(state, scheduler)
    state = estimate_noise(state, scheduler)
    prior = known or with_slow_noise(first_prior(state), state, scheduler)
    state = with_grid_steps(state, prior, scheduler)
    descent = Descent(state, scheduler)
    extra_passes = 0
    for passes in range(1, model.most_passes + 1):
        progress("Detection: weighing every cut, and fitting all stations together", 0.85 - 0.65 * 0.8**passes)
        outcome = descent.next_pass(state, prior)
        if outcome is None:
            return Solution(_left_as_observed(state, tested), prior, None, passes, False)
        state, prior = outcome.state, outcome.prior
        if not known and outcome.tallies and passes <= model.learning_passes:
            prior = learn(prior, outcome.tallies, model)
        if passes < model.noise_passes:
            state = estimate_noise(state, scheduler)
            prior = known or with_slow_noise(prior, state, scheduler)
            descent = Descent(state, scheduler)

        starting = passes <= model.noise_passes
        distance = outcome.distance / _error_scale(state, prior)
        unsettled = tested & (distance > model.settled)
        converged = not starting and bool(np.median(distance[tested]) < model.converged)
        # The passes can lead back from a second start, so the last one must leave them time to settle.
        may_restart = (starting or converged) and passes <= model.most_passes // 2
        if may_restart and (better := without_shared_steps(state, prior, scheduler)):
            state = better
            descent.restart()
        elif converged and unsettled.any() and extra_passes < model.extra_passes:
            extra_passes += 1
            descent.brake(model.last_damping)
        elif converged:
            break
    if not converged and unsettled[tested].mean() > model.most_unsettled:
        return Solution(_left_as_observed(state, tested), prior, None, passes, False)
    return Solution(_left_as_observed(state, unsettled), prior, descent.joint, passes, converged)


def _error_scale(state: State, prior: Prior) -> float:
    """The unit of the tolerances, in units of a station's noise."""
    model, units = state.model, state.noise.unit[state.stations.tested]
    of_steps = np.clip(prior.noise / np.median(units), 0.6, 1) if state.multiplicative else 1  # see `first_prior`
    # Slow noise makes the fit's own errors larger. Where passes cost time, they stop the sooner for it.
    of_slow_noise = np.sqrt(1 + prior.slow / model.doubling_slow) if len(units) > model.many_stations else 1
    return float(of_steps * of_slow_noise)


def _left_as_observed(state: State, unsettled: np.ndarray) -> State:
    """A fit that did not settle is no ground for calling a value an outlier either."""
    if not unsettled.any():
        return state
    status = np.where(unsettled, np.int8(Status.UNSETTLED), state.stations.status)
    kept_bits = ~(unsettled[:, None] * np.int16(Flag.OUTLIER))
    flag = by_rows(np.bitwise_and, state.flag, kept_bits)
    return replace(state, stations=state.stations._replace(status=status), flag=flag)
