"""Days beyond a calendar day's percentile, with the bootstrap of Zhang et al. (2005, J. Climate 18, 1641).

A day's sample is the five days around it in each year of the base period. Inside that period, the day's own year is
replaced by each other year in turn. xclim's bootstrap computes all those percentiles, which is slow. Counting the
sample's values below the day's settles nearly every case without one.
"""

from __future__ import annotations

import numpy as np

WINDOW = 5
LEAST_SHARE = 0.1  # of a day's sample, as in climdex.pcic


def quantile(samples: np.ndarray, p: float) -> np.ndarray:
    """Hyndman and Fan's type 8 along the last axis, without NaN; NaN for an empty sample."""
    ordered, count = np.sort(samples, axis=-1), np.isfinite(samples).sum(-1, keepdims=True)
    rank, share = _rank(count, p)
    low, high = (np.take_along_axis(ordered, np.clip(r, 0, np.maximum(count - 1, 0)), -1) for r in (rank - 1, rank))
    return np.round(low + share * (high - low), 9)[..., 0]


def samples_of(base: np.ndarray) -> np.ndarray:
    """From (year, 365) to (day, year, WINDOW). A window wraps around within its year."""
    days = (np.arange(365)[:, None] + np.arange(WINDOW) - WINDOW // 2) % 365
    return base[:, days].swapaxes(0, 1)


def thresholds(samples: np.ndarray, p: float) -> np.ndarray:
    """By calendar day."""
    pooled = samples.reshape(365, -1)
    return np.where(np.isfinite(pooled).mean(1) >= LEAST_SHARE, quantile(pooled, p), np.nan)


def share_above(values: np.ndarray, day: np.ndarray, year: np.ndarray, samples: np.ndarray, p: float) -> np.ndarray:
    """For values of the base period: in what share of the replacements each lies above the percentile."""
    years, each = samples.shape[1], np.arange(len(values))
    by_place = np.ascontiguousarray(np.moveaxis(samples, 2, 0))
    below = sum((place[day] < values[:, None]).astype(np.int16) for place in by_place)
    present = np.isfinite(by_place).sum(0, dtype=np.int16)[day]
    below, present = (x + (x.sum(1, dtype=np.int16) - x[each, year])[:, None] for x in (np.asarray(below), present))
    rank = _rank(np.arange(years * WINDOW + WINDOW + 1), p)[0].astype(np.int16).take(present)
    above, valid = below > rank, (present >= LEAST_SHARE * years * WINDOW) & (np.arange(years) != year[:, None])
    value, other = np.nonzero(valid & (below == rank))  # it lies between the two that the percentile lies between
    drawn = samples[day[value]]
    drawn[np.arange(len(value)), year[value]] = samples[day[value], other]
    above[value, other] = values[value] > quantile(drawn.reshape(len(value), years * WINDOW), p)
    return (above & valid).sum(1) / (years - 1)


def _rank(count: np.ndarray, p: float) -> tuple[np.ndarray, np.ndarray]:
    place = (count + 1 / 3) * p + 1 / 3
    rank = np.floor(place + 1e-9).astype(int)
    return rank, place - rank
