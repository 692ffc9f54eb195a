"""Passes that lower the objective, by the method of Levenberg and Marquardt (Nocedal and Wright 2006, section 10.3).

Newton's step rests on a normal model of each station, and overshoots where that is poor. So a pass that raised the
objective is taken back and made again with more damping. The damping also rises where a step undoes the one before.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.network.adjustment.joint import JointFit
from homog.network.adjustment.newton import Geometry, JointFits, Step, agreement, joint_fits, newton_step
from homog.network.adjustment.objective import Standing, fall, standing
from homog.network.adjustment.passes import Pass, fit_each, moved
from homog.network.detection.prior import Tallies
from homog.network.state import Prior, State

_ALIGNED = 0.5  # the cosine from which two steps count as going the same way, or the opposite


class Outcome(NamedTuple):
    state: State
    prior: Prior  # the earlier one, if the pass before was taken back
    tallies: Tallies | None  # None in that case, since they have been learnt from
    distance: np.ndarray  # of each station from where it would settle, in units of its noise


class _Point(NamedTuple):
    """A state that was fitted."""

    state: State
    prior: Prior
    fits: Pass
    standing: Standing


class Descent:
    """For as long as the noise stays the same. `joint` is the level's joint fit in the latest pass."""

    def __init__(self, state: State) -> None:
        self._model = state.model
        self._geometry = Geometry(state)
        self.joint: JointFit | None = None
        self.restart()

    def restart(self) -> None:
        """From a state that the last pass did not give."""
        self._damping = self._model.slack
        self._best: _Point | None = None
        self._last_move: np.ndarray | None = None

    def brake(self, least: float) -> None:
        self._damping = max(4 * self._damping, least)

    def joint_fit(self, state: State, prior: Prior) -> JointFit:
        """The level's, at a state that is not to move."""
        return joint_fits(state, prior, fit_each(state, prior), self._geometry).level

    def next_pass(self, state: State, prior: Prior) -> Outcome | None:
        """None if the numbers are beyond floating point, and there is no earlier state to go back to."""
        self.joint = None  # a large network has no room for two
        joints = self._accepted(state, prior)
        if self._best is None:
            return None
        state, prior, fits, _ = self._best
        tallies = fits.tallies if joints else None
        if joints is None:
            self.brake(self._model.first_damping)
            self._last_move = None
            joints = joint_fits(state, prior, fits, self._geometry)
        step = self._step(state, fits, joints)
        if not np.isfinite(step.distance).all():
            return None
        self.joint = joints.level
        state = moved(state, fits, step.move, step.offset, self._damping)
        return Outcome(state, prior, tallies, step.distance)

    def _accepted(self, state: State, prior: Prior) -> JointFits | None:
        """The joint fits of this state, if it is no worse than the best so far. It then takes that one's place."""
        fits = fit_each(state, prior)
        if not fits.is_finite():
            return None
        joints = joint_fits(state, prior, fits, self._geometry)
        now = standing(fits, joints)
        allowed = self._model.rise * state.stations.tested.sum()
        if self._best and not fall(self._best.standing, now) >= -allowed:
            return None
        self._best = _Point(state, prior, fits, now)
        return joints

    def _step(self, state: State, fits: Pass, joints: JointFits) -> Step:
        step = newton_step(state, fits, joints, self._damping)
        cosine = 0 if self._last_move is None else agreement(step.move, self._last_move, joints)
        if cosine < -_ALIGNED:
            self.brake(self._model.first_damping)
            step = newton_step(state, fits, joints, self._damping)
        elif cosine > _ALIGNED:
            self._damping = max(self._damping / 2, self._model.slack)
        self._last_move = step.move
        return step
