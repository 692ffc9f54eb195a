"""How far the objective falls from one pass to another.

The objective J of docs/model.md is the adjusted series' disagreement, which is quadratic, plus the cost of the steps
and of the map. With y the series that a station is fitted to, Z its likelihood, T its noise's precision, c the change
of its errors and M the response of the departures,

    J = -log Z + (terms quadratic in y) - c' T M c / 2,

summed over the stations. The quadratic terms have the gradient -(score + T c), with score = -d log Z / d y. So the
trapezoid rule gives their change exactly, and no sum over pairs is needed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.blocks import map_blocks
from homog.network.adjustment.newton import JointFits
from homog.network.adjustment.passes import Pass
from homog.network.detection.fit import Likelihood


class Standing(NamedTuple):
    """What the objective needs of a pass."""

    likelihood: Likelihood
    series: np.ndarray  # y, on (station, cell, term)
    force: np.ndarray  # T c, likewise
    coupling: np.ndarray  # c' T M c / 2, for each station


def standing(fits: Pass, joints: JointFits) -> Standing:
    force = np.empty(fits.change.shape, np.float32)
    coupling = np.zeros(len(force))
    for joint, term in joints.by_term():
        change = fits.change[..., term]
        force[..., term] = joint.smoother.precision_times(change)
        coupling += (force[..., term] * joint.response(change)).sum((1, 2), dtype=float) / 2
    return Standing(fits.likelihood, fits.series, force, coupling)


def fall(before: Standing, after: Standing) -> float:
    """In units of log likelihood."""
    return float(map_blocks(_fall, before, after).sum())


def _fall(before: Standing, after: Standing) -> np.ndarray:
    old, new = before.likelihood, after.likelihood
    by_month = (new.white - old.white) * (new.score + old.score)
    by_cell = (after.series - before.series) * (after.force + before.force)
    quadratic = (by_month.sum(1, dtype=float) + by_cell.sum((1, 2), dtype=float)) / 2
    return new.log - old.log + quadratic + after.coupling - before.coupling
