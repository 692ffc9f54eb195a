"""The error that comes through the references.

Each station is adjusted against neighbours that were adjusted against it, so a whole region can lean one way and
still agree. To see how far, levels L and noise n are drawn from the normal model, and the joint fit is solved for them:

    (I - S M) error = S (I - M) n - (I - S) L
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from homog.network.adjustment.joint import JointFit
from homog.network.adjustment.smoother import Smoother
from homog.network.state import State, ratio

VALUES_AT_A_TIME = 400_000  # draws are solved together up to this size


class Errors(NamedTuple):
    """Of the adjustments, on (station, cell, draw)."""

    whole: np.ndarray
    shared: np.ndarray  # the part that the references cause


def draw_errors(state: State, joint: JointFit, latest: np.ndarray, draws: int, seed: int) -> Iterator[Errors]:
    """A few draws at a time. `latest` is the cell that each station is adjusted to."""
    random, smoother, own_share = np.random.default_rng(seed), joint.smoother, _own_share(state)
    seen = ratio(smoother.information, smoother.information.sum(1, keepdims=True))
    size = max(VALUES_AT_A_TIME // seen.size, 1)

    def each_alone(count: int) -> np.ndarray:
        """The right side. Its terms are gone before the solver needs their room."""
        levels, noise = draw_series(smoother, count, random)
        noise *= own_share
        bias = np.sqrt(joint.bias.variance) * random.standard_normal(count)
        departures = levels + noise - joint.comparison(noise) - joint.bias.offset(bias.astype(np.float32))
        alone = (smoother(departures) - levels) * state.stations.tested[:, None, None]
        return alone - (alone * seen[..., None]).sum(1, keepdims=True).astype(np.float32)

    def errors_of(whole: np.ndarray) -> Errors:
        return Errors(from_latest(whole, latest), from_latest(smoother(joint.response(whole)), latest))

    for done in range(0, draws, size):
        yield errors_of(joint.solve(each_alone(min(size, draws - done)), state.model.draw))


def shared_variance(state: State, joint: JointFit, latest: np.ndarray) -> np.ndarray:
    """What the references add to the variance of the adjustments, on (station, cell)."""
    draws = int(np.clip(VALUES_AT_A_TIME // joint.smoother.information.size, *state.model.draws))
    shared = map(attrgetter("shared"), draw_errors(state, joint, latest, draws, seed=0))
    squares = ((errors**2).sum(2) for errors in shared)
    return reduce(np.add, squares) / draws


def trend_variance(state: State, joint: JointFit, influence: np.ndarray) -> float:
    """Of the sum of `influence` times the errors, exactly: the equation above is followed back to L and n."""
    smoother, tested = joint.smoother, state.stations.tested[:, None, None]
    weights = joint.solve_transposed((influence[..., None] * tested).astype(np.float32), state.model.trend) * tested
    weights -= (
        ratio(smoother.information, smoother.information.sum(1, keepdims=True))[..., None] * weights.sum(1)[:, None]
    )
    on_departures, seen = smoother.transposed(weights), smoother.information > 0
    on_steps = np.cumsum((on_departures - weights)[:, ::-1, 0], axis=1)[:, ::-1]
    on_noise = (_own_share(state) * (on_departures - joint.comparison_transposed(on_departures)))[..., 0] * seen
    cell = np.arange(seen.shape[1])
    slow = smoother.slow * on_noise @ smoother.psi ** np.abs(cell[:, None] - cell)
    variance = smoother.step_variance * on_steps**2 + on_noise * (slow + ratio(on_noise, smoother.information))
    return float(variance.sum() + joint.bias.variance * (joint.bias.offset(1.0) * on_departures).sum() ** 2)


def draw_series(smoother: Smoother, draws: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Random levels, and random noise with its slow and its white part, on (station, cell, draw)."""
    steps, slow, white = random.standard_normal((3, *smoother.information.shape, draws), np.float32)
    for cell in range(1, slow.shape[1]):
        slow[:, cell] = smoother.psi * slow[:, cell - 1] + np.sqrt(1 - smoother.psi**2) * slow[:, cell]
    seen = smoother.information > 0
    deviation = np.sqrt(ratio(seen, smoother.information))
    noise = np.sqrt(smoother.slow * seen, dtype=np.float32)[..., None] * slow + deviation[..., None] * white
    levels = np.cumsum(np.sqrt(smoother.step_variance)[..., None] * steps, axis=1)
    return levels.astype(np.float32), noise.astype(np.float32)


def from_latest(draws: np.ndarray, latest: np.ndarray) -> np.ndarray:
    return draws - np.take_along_axis(draws, latest[..., None], 1)


def _own_share(state: State) -> np.ndarray:
    """Of the standard deviation of a departure's noise; the neighbours' share comes in through M."""
    weight = state.neighbours.weight
    return 1 / np.sqrt(1 + ratio(np.einsum("sdn,sdn->s", weight, weight), weight.sum((1, 2)))[:, None, None])
