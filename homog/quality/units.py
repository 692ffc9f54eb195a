"""The check for stretches in other units."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from homog.quality.codes import REPAIRS, Cause
from homog.quality.subject import LEAST_NEIGHBOURS, Subject
from homog.stats.columns import median_of

EVIDENCE = 15  # standard errors by which a conversion must bring the whole stretch closer
LEAST_STEPS = 3
LEAST_MM = 20  # at the neighbours in a month, for its ratio to mean something


def units(subject: Subject) -> np.ndarray:
    """A stretch that is far off as it stands, and fits once it is converted."""
    return _of_rain(subject) if subject.by_ratio else _of_temperature(subject)


def _of_temperature(subject: Subject) -> np.ndarray:
    causes = np.zeros(subject.values.size, np.int8)
    unusual = np.abs(subject.signal) / subject.spread
    if np.count_nonzero(unusual > 4) < LEAST_STEPS:
        return causes
    expected, error = subject.expected
    miss = np.abs(subject.values - expected) / error
    best = np.full(miss.size, np.inf)
    for cause in (Cause.FAHRENHEIT, Cause.TEN_TIMES_TOO_LARGE, Cause.KELVIN):
        factor, term = REPAIRS[cause]
        left = np.abs(subject.values * factor + term - expected) / error
        for steps in _stretches(miss, left):
            # A mountain above an inversion is far from its neighbours too, but not from its own climate.
            if unusual[steps].mean() > 2.5 and left[steps].mean() < best[steps].mean():
                causes[steps], best[steps] = cause, left[steps].mean()
    return causes


def _of_rain(subject: Subject) -> np.ndarray:
    """By the ratios of monthly totals to the neighbours', since single days scatter too much."""
    months = subject.network.time.astype("datetime64[M]").astype(int)
    months -= months[0]
    starts = np.flatnonzero(np.diff(months, prepend=-1))
    counted = np.isfinite(subject.values) & (subject.reporting >= LEAST_NEIGHBOURS)
    own = np.add.reduceat(np.where(counted, subject.values, 0), starts)
    theirs = median_of(np.add.reduceat(np.where(counted, subject.nearby**2, 0), starts, axis=1))
    usable = (own > 0) & (theirs > LEAST_MM)
    causes = np.zeros(starts.size, np.int8)
    if usable.sum() >= 24:
        ratio = np.log(np.where(usable, own, np.nan) / np.where(usable, theirs, 1))
        ratio -= np.nanmedian(ratio)
        plain = np.log(np.where(usable, own, np.nan) / _unscaled(subject, counted, starts))
        error = max(1.5 * np.nanmedian(np.abs(ratio)), 0.3)
        for cause in (Cause.TEN_TIMES_TOO_LARGE, Cause.TEN_TIMES_TOO_SMALL, Cause.INCHES):
            for steps in _stretches(np.abs(ratio) / error, np.abs(ratio + np.log(REPAIRS[cause][0])) / error):
                # Where most of the record is in other units, this is the part that is right.
                if not np.abs(np.median(plain[steps])) < np.abs(np.nanmedian(plain)) / 2:
                    causes[steps[0] : steps[-1] + 1] = cause
    return causes[months] * (subject.values > 0)


def _unscaled(subject: Subject, counted: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The neighbours' monthly totals as they measured them."""
    totals = median_of(np.add.reduceat(np.where(counted, subject.as_measured**2, 0), starts, axis=1))
    return np.where(totals > 0, totals, np.nan)


def _stretches(miss: np.ndarray, left: np.ndarray) -> Iterator[np.ndarray]:
    """The stretches that gain most from a conversion, given the misses before and after it in standard errors."""
    steps = np.flatnonzero(np.isfinite(miss))
    gain = np.clip(miss[steps] - left[steps] - 1, -6, 6)
    total = np.append(0, np.cumsum(gain, dtype=float))
    # The sum since the last low point rises through a stretch, and is back at zero before long.
    rise = total - np.minimum.accumulate(total)
    lows = np.append(np.flatnonzero(rise == 0), rise.size)
    for place in np.unique(np.searchsorted(lows, np.flatnonzero(rise > EVIDENCE - LEAST_STEPS))):
        start = lows[place - 1]
        inside = steps[start : start + rise[start : lows[place]].argmax()]
        inside = inside[left[inside] < miss[inside]]
        if inside.size >= LEAST_STEPS and miss[inside].mean() > 4 and left[inside].mean() < 1.5:
            yield inside
