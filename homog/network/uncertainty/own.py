"""The variance of a station's adjustment if its reference were right."""

from __future__ import annotations

import numpy as np

from homog.network.adjustment.smoother import Smoother
from homog.network.detection.fit import Cells
from homog.network.state import State


def own_variance(own: State, cells: Cells, cycle_cells: Cells, slow: np.ndarray, latest: np.ndarray) -> np.ndarray:
    """On (station, cell). The cosine and the sine each add half of their equal variances to a month's."""
    variance = Smoother(own, cells, slow).variance_from(latest) + Smoother(own, cycle_cells, 0.0).variance_from(latest)
    return np.maximum(variance, 0).astype(np.float32)
