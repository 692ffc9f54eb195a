"""How the noise's size varies with the season and the decade."""

from __future__ import annotations

import numpy as np

from homog.network.model import DECADE, Model
from homog.network.state import by_calendar_month, ratio, sums_over


def scaled_precision(series: np.ndarray, precision: np.ndarray, model: Model) -> np.ndarray:
    """1 / u(t)**2: these precisions, scaled until the first differences have a variance of 2 u(t)**2 at all times."""
    lag = model.repeats  # which share one value's precision
    before = np.roll(precision, lag, axis=1)
    before[:, :lag] = 0
    squares = lag * (series - np.roll(series, lag, axis=1)) ** 2 * precision * ratio(before, precision + before)
    seen = ((precision > 0) & (before > 0)).astype(np.float32)
    pairs = seen.sum(1, keepdims=True)
    for _ in range(2):  # twice, since a wild value inflates the first limit
        squares = np.minimum(squares, model.wild**2 * ratio(squares.sum(1, keepdims=True), pairs))
    typical = ratio(squares.sum(1, keepdims=True), pairs)
    typical[typical == 0] = 1

    monthly = (by_calendar_month(squares).sum(1) + 2 * typical) / (by_calendar_month(seen).sum(1) + 2)
    # A difference belongs to its month and the one before, and the seasons change smoothly.
    season = sum(share * np.roll(monthly, shift, 1) for shift, share in ((1, 0.15), (0, 0.35), (-1, 0.35), (-2, 0.15)))
    season = np.tile(season, series.shape[1] // 12)
    total, count = (_with_adjoining(sums_over(x, DECADE)) + model.scale_months for x in (squares / season, seen))
    return precision / (season * np.repeat(total / count, DECADE, axis=1))


def _with_adjoining(by_decade: np.ndarray) -> np.ndarray:
    padded = np.pad(by_decade, ((0, 0), (1, 1)))
    return by_decade + (padded[:, :-2] + padded[:, 2:]) / 2
