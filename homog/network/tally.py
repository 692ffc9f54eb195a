"""What one station's breaks and noise add to the network's prior."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.network.compiled import leaf
from homog.network.evidence import DOCUMENTED, Evidence, Layout, Odds
from homog.network.posterior import Posterior
from homog.network.prior import TERMS

SPAN = 24  # months over which the noise's memory is measured


class Tallies(NamedTuple):
    """Expected sums, by station."""

    tally: np.ndarray  # documented breaks, documented changes, misfit over spans, spans, variance of the level
    jumps: np.ndarray  # ([share told by the data, size less the prior's, its square], term)
    years: np.ndarray  # ([breaks, their sizes, months of record], year)

    @classmethod
    def empty(cls, stations: int, months: int) -> Tallies:
        years = np.zeros((stations, 3, months // 12), np.float32)
        return cls(np.zeros((stations, 5)), np.zeros((stations, 3, TERMS)), years)


@leaf
def add_breaks(sums: Tallies, row: int, posterior: Posterior, layout: Layout, odds: Odds, unit: float) -> None:
    for b in range(1, len(layout.month) - 1):
        chance, month = posterior.probability[b], layout.month[b]
        sums.tally[row, 0] += chance * layout.documented_share[b]
        sums.years[row, 0, month // 12] += chance
        sums.years[row, 1, month // 12] += chance * posterior.size[0, b] * unit
        for term in range(TERMS):
            spread = odds.spread[term]
            miss = posterior.size[term, b] * unit - (odds.mean[month] if term == 0 else 0.0)
            miss = min(max(miss, -4 * spread), 4 * spread)
            sums.jumps[row, 0, term] += chance * max(1 - posterior.size_variance[term, b] * (unit / spread) ** 2, 0.0)
            sums.jumps[row, 1, term] += chance * miss
            sums.jumps[row, 2, term] += chance * miss * miss


@leaf
def add_record(sums: Tallies, row: int, posterior: Posterior, layout: Layout, evidence: Evidence) -> None:
    """The record's length, its documented changes, how far its level wanders, and its noise's memory.

    The memory is the mean square of the noise's means over spans of years, in units of their supposed variance. A span
    counts only by the share that the fitted level has not absorbed.
    """
    unit, precision = evidence.unit[row], evidence.precision[row]
    first, last = 0, len(precision) - 1
    while precision[first] == 0:
        first += 1
    while precision[last] == 0:
        last -= 1
    information = residual = doubt = total = squares = 0.0
    for cell in range(len(layout.month) - 1):
        level, variance = posterior.mean[0, cell] * unit, posterior.variance[0, cell] * unit**2
        for t in range(max(layout.month[cell], first), min(layout.month[cell + 1], last + 1)):
            total, squares = total + level, squares + level * level
            sums.years[row, 2, t // 12] += 1
            sums.tally[row, 1] += evidence.mark[row, t] & DOCUMENTED != 0
            weight = precision[t] * evidence.gain[row, 0]
            information += weight
            residual += weight * (evidence.series[row, t] - level)
            doubt += weight * variance
            if (t + 1) % SPAN == 0 and information > 0:
                sums.tally[row, 2] += min(residual * residual / information, 12.0)
                sums.tally[row, 3] += max(1 - doubt, 0.0)
                information = residual = doubt = 0.0
    sums.tally[row, 4] = squares / (last + 1 - first) - (total / (last + 1 - first)) ** 2
