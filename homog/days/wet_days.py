"""Changes in a gauge's count of wet days. They are reported and left, since nobody knows which dry days were wet."""

from __future__ import annotations

import numpy as np

from homog.days.seasons import LEAST_SEASONS_A_SIDE, Seasons, long_run_variance, step_scores

WET_MM = 1
SIGNIFICANCE = 5  # standard errors
LEAST_CHANGE = 0.05


def wet_day_counts(amounts: np.ndarray, seasons: Seasons) -> np.ndarray:
    """In each season, as if none of its days were missing."""
    table = seasons.table(amounts)
    days = np.isfinite(table).sum(axis=1)
    return np.where(days, (table >= WET_MM).sum(axis=1) * 91 / days.clip(1), np.nan)


def wet_day_change(own: np.ndarray, theirs: np.ndarray, weights: np.ndarray, seasons: Seasons) -> tuple[float, float]:
    """The clearest step in the station's counts against its neighbours': after over before, and the year of the step.

    Both are NaN if there is none. Every season is tried as the step's date, in a t test of the counts' logarithms.
    """
    shared = np.isfinite(own + theirs)
    ours, total = (np.where(shared, counts, 0).sum(axis=1, keepdims=True) for counts in (own, theirs))
    scaled = theirs * ours / np.where(total > 0, total, np.nan)
    weight = weights @ np.isfinite(scaled)
    expected = weights @ np.nan_to_num(scaled) / np.where(weight > 0, weight, np.nan)
    known = np.flatnonzero((own >= 0) & (expected >= 3))
    if known.size < 2 * LEAST_SEASONS_A_SIDE:
        return np.nan, np.nan
    ratio = np.log((own[known] + 1) / (expected[known] + 1))
    before, scores = step_scores(ratio)
    cut = before[scores.argmax()]
    noise = long_run_variance(np.concatenate([part - part.mean() for part in np.split(ratio, [cut])]))
    early, late = (own[part].sum() / expected[part].sum() for part in np.split(known, [cut]))
    if scores.max() < SIGNIFICANCE**2 * noise or not early > 0 or abs(late / early - 1) < LEAST_CHANGE:
        return np.nan, np.nan
    return late / early, 1970 + seasons.middles[known[cut]].astype("datetime64[Y]").astype(int)
