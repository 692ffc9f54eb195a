"""The step that moves all stations and the map together. Arrays are on (station, cell, term)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.blocks import map_blocks
from homog.network.adjustment.joint import JointFit
from homog.network.adjustment.passes import Pass
from homog.network.adjustment.shared_bias import SharedBias
from homog.network.adjustment.smoother import Smoother
from homog.network.model import CELL
from homog.network.references.cells import CellReferences
from homog.network.references.climate import ClimateMap
from homog.network.references.departures import month_weights
from homog.network.references.patterns import patterns_of, polynomials
from homog.network.state import Prior, State, offered, ratio, slow_share, sums_over
from homog.network.terms import CYCLE, LEVEL

_MEAN_SQUARES = np.array([1, 0.5, 0.5], np.float32)  # of one, the cosine and the sine


class Geometry:
    """What the passes leave as it is, for as long as the noise stays the same."""

    def __init__(self, state: State) -> None:
        self.references = CellReferences(
            state.neighbours, map_blocks(_cover, state.adjusted, state.mark, state.wetness)
        )
        self._patterns = None if state.stations.frozen.any() else patterns_of(state)  # a few are not to redraw the map
        self._model = state.model
        self._maps: dict[int, ClimateMap] = {}

    def climate_map(self, term: slice, prior: Prior, smoother: Smoother) -> ClimateMap | None:
        if self._patterns and term.start not in self._maps:
            model = self._model
            sizes = prior.noise * np.sqrt(np.square(model.map_sizes) + np.multiply(model.map_slow, prior.slow))
            in_time = polynomials(smoother.information.shape[1], model.map_degree)
            in_time = in_time if term == LEVEL else model.map_cycle * in_time[:, :1]
            in_space = self._patterns.scaled(sizes)
            self._maps[term.start] = ClimateMap(in_space, in_time, self.references, smoother.precision_times)
        return self._maps.get(term.start)


class JointFits(NamedTuple):
    level: JointFit
    cycle: JointFit

    def by_term(self) -> tuple[tuple[JointFit, slice], ...]:
        return (self.level, LEVEL), (self.cycle, CYCLE)


class Step(NamedTuple):
    move: np.ndarray  # of the errors
    offset: np.ndarray  # after it
    distance: np.ndarray  # (station,): the move's root mean square over u, or that of its own fit's change if larger


def _cover(adjusted: np.ndarray, mark: np.ndarray, wetness: np.ndarray) -> np.ndarray:
    return sums_over(month_weights(offered(adjusted, mark), wetness)) / CELL


def joint_fits(state: State, prior: Prior, fits: Pass, geometry: Geometry) -> JointFits:
    model = state.model

    def joint_fit(smoother: Smoother, term: slice, bias_size: float) -> JointFit:
        climate = geometry.climate_map(term, prior, smoother)
        weight = smoother.long_run_information * geometry.references.is_offered
        bias = SharedBias(weight, fits.errors[..., term], bias_size)
        return JointFit(smoother, geometry.references, climate, bias, model.slack)

    # A trusted or a frozen series shows a shared bias.
    anchored = ((state.stations.trusted & state.stations.serves) | state.stations.frozen).any()
    shared_bias = np.inf if anchored else model.shared_bias * prior.noise
    level = joint_fit(Smoother(state, fits.cells, slow_share(state, prior)), LEVEL, shared_bias)
    cycle = joint_fit(Smoother(state, fits.cycle_cells, 0.0), CYCLE, np.inf)
    return JointFits(level, cycle)


def newton_step(state: State, fits: Pass, joints: JointFits, damping: float) -> Step:
    """First the map is fitted to the errors as they stand, and each station to that map. Then all move together."""
    moves, offsets, changes = np.empty((3, *state.offset.shape), np.float32)
    is_free = not state.stations.frozen.any()
    for joint, term in joints.by_term():
        offset, change = state.offset[..., term], fits.change[..., term]
        pull = fits.pull[..., term] + joint.smoother.precision_times(offset + change)
        bias = joint.bias.of(fits.errors[..., term])
        of_offset = (joint.climate(pull) + joint.bias.offset(bias) - offset) * is_free
        changes[..., term] = change - joint.smoother(of_offset)
        move = joint.solve(changes[..., term] / (1 + damping), state.model.newton, damping)
        offsets[..., term] = offset + of_offset / (1 + damping) - joint.response(move) + joint.reference(move)
        weight = joint.smoother.information[..., None]
        of_all = ratio((move * weight).sum((0, 1), dtype=float), weight.sum(dtype=float))  # which is no move
        moves[..., term] = move - of_all * is_free
    # Damping can make any move small, but not the change that a station's own fit calls for.
    variance = np.maximum(_covariance(moves, moves, joints), _covariance(changes, changes, joints))
    return Step(moves, offsets, np.sqrt(variance) / state.noise.unit)


def agreement(move: np.ndarray, other: np.ndarray, joints: JointFits) -> float:
    """The cosine of the angle between two moves."""
    lengths = np.sqrt([_covariance(one, one, joints).sum() for one in (move, other)])
    return float(ratio(_covariance(move, other, joints).sum(), lengths.prod()))


def _covariance(one: np.ndarray, other: np.ndarray, joints: JointFits) -> np.ndarray:
    """Of each station, over the months in which it is compared."""
    weight = joints.level.smoother.information
    share = ratio(weight, weight.sum(1, keepdims=True))[:, None]
    return (share @ ((one - share @ one) * (other - share @ other)))[:, 0] @ _MEAN_SQUARES
