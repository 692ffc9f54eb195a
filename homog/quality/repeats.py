"""Checks for values that repeat more than chance allows.

Chance is measured on the station's own record, so coarse rounding and a steady climate need longer repeats.
Evidence is minus the natural logarithm of a probability.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from homog.days.neighbourhood import NEIGHBOURS
from homog.quality.codes import Cause
from homog.quality.subject import Subject, runs_of

RUN_EVIDENCE = 17
LEAST_COPIED = 10  # values
CLEARLY_BETTER = 0.6  # of two equal stretches, one is the original if it misses the neighbours by this share or less
BLEND = np.timedelta64(730, "D")  # a stretch of another station that is so long was put there on purpose
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def run(subject: Subject) -> np.ndarray:
    """One value again and again, gaps aside. Dry days may repeat."""
    failed = np.zeros(subject.values.size, bool)
    steps = np.flatnonzero(np.isfinite(subject.values))
    values = subject.values[steps]
    counted = _telling(subject, values[1:]) & _telling(subject, values[:-1])
    repeats = counted & (values[1:] == values[:-1])
    if not (repeats[1:] & repeats[:-1]).any():
        return failed
    month = subject.network.month[steps[1:]]
    overall = (repeats.sum() + 1) / (counted.sum() + 2)
    chance = (np.bincount(month, repeats, 12) + 20 * overall) / (np.bincount(month, counted, 12) + 20)
    evidence = np.append(0, np.cumsum(-np.log(chance)[month] * repeats))
    spans = runs_of(repeats)
    for start, stop in spans[np.diff(evidence[spans])[:, 0] > RUN_EVIDENCE]:
        failed[steps[start : stop + 1]] = True
    return failed


def copy(subject: Subject) -> np.ndarray:
    """A stretch that equals one of another time, variable or station.

    Both fail, unless the neighbours show which is the original. A series that is mostly a copy, or blended from
    several stations, is left to the comparison of months, which counts such values once.
    """
    causes = np.zeros(subject.values.size, np.int8)
    telling = _telling(subject, subject.values)
    if telling.sum() < 24:
        return causes
    needed = 3 * np.log(np.isfinite(subject.values).sum()) + 5  # there are n * n pairs of places to match by chance

    def blame(steps: np.ndarray, cause: Cause, rival: float) -> None:
        if not _misfit(subject, subject.signal, steps) < CLEARLY_BETTER * rival:
            causes[steps] = cause

    for early, late in _copies_in_time(subject, telling, needed):
        for steps, others in ((early, late), (late, early)):
            blame(steps, Cause.SAME_AS_ANOTHER_TIME, _misfit(subject, subject.signal, others))
    for other in subject.siblings.values():
        for steps in _shared(subject.values, other.values, telling, needed) if other is not subject else ():
            blame(steps, Cause.SAME_AS_ANOTHER_VARIABLE, _misfit(other, other.signal, steps))
    network, variable = subject.network, subject.variable
    rows = network.candidates(variable, subject.station)[:NEIGHBOURS]
    equal = np.reshape([network.values(variable, row) for row in rows.tolist()], (-1, telling.size)) == subject.values
    twice = equal[:, 1:] & equal[:, :-1]
    for row in rows[(twice[:, 2:] & twice[:, :-2] & telling[3:]).any(axis=1)].tolist():  # few agree four times in a row
        for steps in _shared(subject.values, network.values(variable, row), telling, needed):
            if network.time[steps[-1]] - network.time[steps[0]] < BLEND:
                rival = _misfit(subject, network.series(variable, row).signal, steps)
                blame(steps, Cause.SAME_AS_ANOTHER_STATION, rival)
    return causes * (2 * np.count_nonzero(causes[telling]) < telling.sum())


def _telling(subject: Subject, values: np.ndarray) -> np.ndarray:
    return values > 0 if subject.by_ratio else np.isfinite(values)


def _misfit(subject: Subject, signal: np.ndarray, steps: np.ndarray) -> float:
    misses = np.abs(signal[steps] - subject.consensus[steps])
    return float(np.nanmean(misses)) if np.isfinite(misses).any() else np.nan


def _shared(values: np.ndarray, others: np.ndarray, telling: np.ndarray, needed: float) -> Iterator[np.ndarray]:
    """The stretches in which two series agree for longer than their usual rate of agreement explains."""
    equal = values == others
    matches = np.count_nonzero(equal & telling)
    steps = np.flatnonzero((telling | ~equal) & ~np.isnan(values + others))
    spans = runs_of(equal[steps])
    lengths = spans[:, 1] - spans[:, 0]
    if 2 * matches > steps.size:
        return
    # Long stretches count once, or a copied decade would make itself look likely.
    chance = (np.minimum(lengths, 6).sum() + 1) / (steps.size - np.maximum(lengths - 6, 0).sum() + 2)
    for start, stop in spans[(lengths >= 6) & (lengths * -np.log(chance) > needed)]:
        yield steps[start] + np.flatnonzero(equal[steps[start] : steps[stop - 1] + 1])


def _copies_in_time(subject: Subject, telling: np.ndarray, needed: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs of equal stretches. Short windows are matched by sorting their hashes, and then extended."""
    values, steps = subject.values, np.flatnonzero(telling)
    if np.diff(np.sort(_hashes(values, steps, 4))).all():  # as in nearly all monthly records
        return
    surprise = _surprise(values, subject.network.month)
    width = int(np.clip(0.6 * needed / max(surprise[steps].mean(), 0.1), 4, 60))
    if steps.size < 2 * width:
        return
    hashes = _hashes(values, steps, width)
    ranked = np.argsort(hashes)
    twins = np.flatnonzero(hashes[ranked[1:]] == hashes[ranked[:-1]])
    if 2 * twins.size > hashes.size:
        return
    starts = np.sort(steps[[ranked[twins], ranked[twins + 1]]], axis=0)
    reached: dict[int, int] = {}
    for start, lag in sorted(zip(starts[0].tolist(), (starts[1] - starts[0]).tolist(), strict=True)):
        if start < reached.get(lag, 0):
            continue
        gap = values[lag:] - values[:-lag]
        unequal = np.r_[-1, np.flatnonzero(np.abs(gap) > 0), gap.size]
        place = np.searchsorted(unequal, start)
        first, reached[lag] = unequal[place - 1] + 1, unequal[place]
        same = first + np.flatnonzero(gap[first : reached[lag]] == 0)
        if surprise[same].sum() > needed and same.size >= LEAST_COPIED and np.unique(values[same]).size > 3:
            ends = same[telling[same]][[0, -1]]
            same = same[(ends[0] <= same) & (same <= ends[1])]
            yield same, same + lag


def _hashes(values: np.ndarray, steps: np.ndarray, width: int) -> np.ndarray:
    """Of each window of `width` of these steps: of its values, and of the time that it spans."""
    words, count = (values[steps] + np.float32(0)).view(np.uint32).astype(np.uint64), steps.size - width + 1
    hashes = (steps[width - 1 :] - steps[:count]).astype(np.uint64)
    for offset in range(width):
        hashes = (hashes ^ (hashes >> np.uint64(29)) ^ words[offset : offset + count]) * _MIXER
    return hashes


def _surprise(values: np.ndarray, month: np.ndarray) -> np.ndarray:
    """The evidence in meeting each value again, from how often it occurs in its calendar month."""
    present = np.isfinite(values)
    keys = values[present].view(np.uint32).astype(np.int64) * 12 + month[present]
    _, kind, counts = np.unique(keys, return_inverse=True, return_counts=True)
    surprise = np.zeros(values.size)
    surprise[present] = np.log(np.bincount(month[present])[month[present]] / counts[kind])
    return surprise
