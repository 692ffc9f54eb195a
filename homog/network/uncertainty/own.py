"""The variance of a station's adjustment if its reference were right."""

from __future__ import annotations

import numpy as np

from homog.network.adjustment.smoother import Smoother
from homog.network.detection.fit import Cells
from homog.network.state import State


def own_variance(own: State, cells: Cells, cycle_cells: Cells, slow: float, latest: np.ndarray) -> np.ndarray:
    """On (station, cell). The cosine and the sine each add half of their equal variances to a month's."""
    variance = np.zeros(cells.information.shape)
    for smoother in (Smoother(own, cells, slow), Smoother(own, cycle_cells, 0.0)):
        covariance = smoother.covariance()
        of_cell, with_latest = np.diagonal(covariance, 0, 1, 2), covariance[np.arange(len(latest)), latest[:, 0]]
        variance += of_cell - 2 * with_latest + np.take_along_axis(of_cell, latest, 1)
    return np.maximum(variance, 0).astype(np.float32)
