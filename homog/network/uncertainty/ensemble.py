"""An ensemble of adjustments."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from homog.network.adjustment.joint import JointFit
from homog.network.adjustment.latest import Adjustments
from homog.network.adjustment.smoother import Smoother
from homog.network.model import CELL
from homog.network.state import State
from homog.network.terms import annual_cycle
from homog.network.uncertainty.shared import draw_errors, draw_series, from_latest


def members(state: State, joint: JointFit, found: Adjustments) -> Iterator[np.ndarray]:
    """Equally likely errors of the adjustments, each on ([level, cosine, sine], station, cell)."""
    random, cycle = np.random.default_rng(1), Smoother(state, found.cycle_cells, 0.0)
    for errors in draw_errors(state, joint, found.latest, state.method.ensemble, seed=2):
        for error in np.moveaxis(errors.whole, 2, 0):
            terms, noise = draw_series(cycle, 2, random)
            cycle_error = from_latest(cycle(terms + noise) - terms, found.latest) * state.stations.tested[:, None, None]
            yield np.array([error, *np.moveaxis(cycle_error, 2, 0)])


def in_months(error: np.ndarray) -> np.ndarray:
    """A member's error on (station, time)."""
    level, cosine, sine = np.repeat(error, CELL, axis=2)
    return level + annual_cycle(cosine, sine)
