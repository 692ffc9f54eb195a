"""The passes, until every station has settled or is left as observed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from homog.network.adjustment.descent import Descent
from homog.network.adjustment.joint import JointFit
from homog.network.adjustment.passes import rounded
from homog.network.adjustment.shared_steps import without_shared_steps
from homog.network.detection.prior import first_prior, learn
from homog.network.drift import with_grid_steps, without_drift
from homog.network.noise.estimate import estimate_noise
from homog.network.noise.slow import with_slow_noise
from homog.network.references.departures import fit_normals
from homog.network.state import Prior, State
from homog.schema import Status


class Noisy(NamedTuple):
    """A state with its noise."""

    state: State
    prior: Prior | None  # None where no station can be tested
    is_known: bool = False  # from an earlier Fit: a few stations are not to unlearn what their network taught


class Solution(NamedTuple):
    state: State
    prior: Prior | None  # None where no station has settled; so is the next
    joint: JointFit | None
    passes: int
    converged: bool


def with_noise(state: State, known: Prior | None = None) -> Noisy:
    """The stations' noise, and the prior with which the passes begin."""
    if not state.stations.is_fitted.all() and (state.neighbours.position >= 0).any():
        state = fit_normals(state)
    if not state.stations.tested.any():
        return Noisy(state, None)
    if known:
        return Noisy(estimate_noise(state, known.fast)[0], known, is_known=True)
    state, _ = estimate_noise(without_drift(state))
    prior = with_slow_noise(first_prior(state), state)
    return Noisy(with_grid_steps(state, prior), prior)


def solve(start: Noisy, progress: Callable[[int], None] = lambda passes: None) -> Solution:
    """It ends with the noise of the settled state. So a station that is redone against that state finds the same."""
    if start.prior is None:
        return Solution(start.state, None, None, 0, True)
    if start.is_known and start.state.stations.is_fitted.all():
        joint = Descent(start.state).joint_fit(start.state, start.prior)
        return Solution(start.state, start.prior, joint, 0, True)
    solution = _after_passes(start.state, start.prior, start.is_known, progress)
    if solution.prior is None:
        return solution
    state, fast = estimate_noise(rounded(solution.state), solution.prior.fast, is_last=True)
    return solution._replace(state=state, prior=solution.prior._replace(fast=fast))


def _after_passes(state: State, prior: Prior, is_known: bool, progress: Callable[[int], None]) -> Solution:
    model, tested = state.model, state.stations.tested
    descent = Descent(state)
    extra_passes = 0
    for passes in range(1, model.most_passes + 1):
        progress(passes)
        outcome = descent.next_pass(state, prior)
        if outcome is None:
            return Solution(_left_as_observed(state, tested), None, None, passes, False)
        state, prior = outcome.state, outcome.prior
        if not is_known and outcome.tallies and passes <= model.learning_passes:
            prior = learn(prior, outcome.tallies, model)
        if passes < model.noise_passes:
            state, _ = estimate_noise(state, prior.fast)
            prior = prior if is_known else with_slow_noise(prior, state)
            descent = Descent(state)

        starting = passes <= model.noise_passes
        distance = outcome.distance / _error_scale(state, prior)
        unsettled = tested & (distance > model.settled)
        converged = not starting and bool(np.median(distance[tested]) < model.converged)
        # The passes can lead back from a second start, so the last one must leave them time to settle.
        may_restart = (starting or converged) and passes <= model.most_passes // 2
        if may_restart and (better := without_shared_steps(state, prior)):
            state = better
            descent.restart()
        elif converged and unsettled.any() and extra_passes < model.extra_passes:
            extra_passes += 1
            descent.brake(model.last_damping)
        elif converged:
            break
    if not converged and unsettled[tested].mean() > model.most_unsettled:
        return Solution(_left_as_observed(state, tested), None, None, passes, False)
    return Solution(_left_as_observed(state, unsettled), prior, descent.joint, passes, converged)


def _error_scale(state: State, prior: Prior) -> float:
    """The unit of the tolerances, in units of a station's noise."""
    model, units = state.model, state.noise.unit[state.stations.tested]
    of_steps = np.clip(prior.noise / np.median(units), 0.6, 1) if state.multiplicative else 1  # see `first_prior`
    # Slow noise makes the fit's own errors larger. Where passes cost time, they stop the sooner for it.
    of_slow_noise = np.sqrt(1 + prior.slow / model.doubling_slow) if len(units) > model.many_stations else 1
    return float(of_steps * of_slow_noise)


def _left_as_observed(state: State, unsettled: np.ndarray) -> State:
    status = np.where(unsettled, np.int8(Status.UNSETTLED), state.stations.status)
    return replace(state, stations=state.stations._replace(status=status))
