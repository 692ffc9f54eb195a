"""Find the values that no neighbour supports."""

from __future__ import annotations

import numpy as np

from homog.network.model import DECADE
from homog.network.state import Block
from homog.stats.columns import median_of


def outliers(block: Block, rows: np.ndarray, series: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """In these rows, the months far from the departures' running median, and well beyond every single neighbour."""
    own, model = block.own, block.own.model
    usual_limit = model.rain_outlier if own.multiplicative else model.outlier
    limit = usual_limit if own.method.screen_outliers else model.gross_outlier
    compared = precision[rows] > 0
    place = np.flatnonzero(compared)
    x, weight = series[rows].take(place), precision[rows].take(place)
    jump = np.abs(np.diff(x, prepend=x[:1], append=x[-1:]))
    at = np.flatnonzero(np.maximum(jump[1:], jump[:-1]) ** 2 * weight > (limit / 2) ** 2) if len(x) else place

    # A running median follows a step, so the months beside a break are safe.
    window = at[:, None] + np.arange(-model.outlier_window, model.outlier_window + 1)
    inside = window.clip(0, len(x) - 1)
    row, month = np.divmod(place[at], series.shape[1])
    is_own = (inside == window) & (place[inside] // series.shape[1] == row[:, None])
    median = median_of(np.where(is_own, x[inside], np.nan).T)
    far = np.abs(x[at] - median) * np.sqrt(weight[at]) > limit
    row, month, sign, median = rows[row[far]], month[far], np.sign(x[at] - median)[far], median[far]

    neighbour = block.local(own.neighbours.position[row, month // DECADE])
    value = own.adjusted[row, month] + own.level[row, month] - median
    others = np.where(neighbour >= 0, block.adjusted[neighbour, month[:, None]], np.nan)
    beyond = sign[:, None] * (value[:, None] - others)
    excess = np.nanmean(beyond, axis=1)
    # In a month in which the neighbours disagree among themselves, the station may too.
    found = np.zeros(series.shape, bool)
    found[row, month] = (np.nanmin(beyond, axis=1) > model.outlier_clearance * excess) & (
        excess > model.outlier_spread * np.nanstd(beyond, axis=1)
    )
    return found
