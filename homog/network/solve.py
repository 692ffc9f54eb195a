"""The passes, until the levels converge."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from homog.errors import HomogError
from homog.network.adjustment.joint import JointFit
from homog.network.adjustment.passes import fit_each, fit_together
from homog.network.adjustment.shared_steps import without_shared_steps
from homog.network.detection.prior import first_prior, learn
from homog.network.drift import with_grid_steps, without_drift
from homog.network.execution.blocks import Scheduler
from homog.network.noise.estimate import estimate_noise, with_slow_noise
from homog.network.references.climate import climate_map
from homog.network.state import Prior, State


class Solution(NamedTuple):
    state: State
    prior: Prior
    joint: JointFit
    passes: int
    converged: bool


def solve(
    state: State, scheduler: Scheduler, tell: Callable[[str, float], None], known: Prior | None = None
) -> Solution:
    """With a `known` prior, nothing is learnt: a few stations are not to unlearn what their network taught."""
    model, regional = state.model, climate_map(state, scheduler)
    tell("Noise: difference Yule-Walker", 0.12)
    state = estimate_noise(without_drift(state, scheduler), scheduler)
    prior, stride, before = known or with_slow_noise(first_prior(state), state), 1.0, np.inf
    state = with_grid_steps(state, prior, scheduler)
    passes = 0
    while True:
        passes += 1
        tell("Detection: weighing every cut, and fitting all stations together", 0.85 - 0.65 * 0.8**passes)
        asked = fit_each(state, prior, scheduler)
        state, joint, distance = fit_together(state, prior, asked, regional, stride, scheduler)
        if not np.isfinite(distance):
            raise HomogError(f"The fit diverged in pass {passes}. Look for wild values with `homog check`.")
        tallies = asked.tallies
        del asked
        if passes < model.noise_passes:
            state = estimate_noise(state, scheduler)
        prior = known or with_slow_noise(learn(prior, tallies, model), state)
        typical, settled = np.median(state.noise.unit[state.stations.tested]), passes > model.noise_passes
        converged = bool(settled and distance < model.converged * typical)
        if converged or passes == model.most_passes:
            return Solution(state, prior, joint, passes, converged)
        if settled and distance > before:  # Newton's step overshot
            stride = max(stride / 2, 0.25)
        before = distance
        if not settled:
            state = without_shared_steps(state, prior)
        del joint  # a large network has no room for two
