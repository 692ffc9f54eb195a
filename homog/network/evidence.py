"""Turn one station's departures into the cells that `posterior` weighs.

With AR(1) noise e of innovation variance s2, minus twice the exact log likelihood is, but for its ends,

    sum (e[t] - phi e[t-1])**2 / s2  =  (1 - phi)**2 sum e[t]**2 / s2  +  phi sum (e[t] - e[t-1])**2 / s2.

The first sum is that of independent noise with the long-run variance. The second changes only at a break, so it folds
into the prior of that month's jump. Both are used: the shrunken step that prewhitening leaves, and its spike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.network.compiled import inner, kernel, leaf
from homog.network.noise import monthly_means, observed_months
from homog.network.posterior import Cells
from homog.network.prepare import Mark
from homog.network.prior import TERMS

_ANGLE = 2 * np.pi * np.arange(12) / 12
BASIS = np.array([np.ones(12), np.cos(_ANGLE), np.sin(_ANGLE), np.cos(2 * _ANGLE), np.sin(2 * _ANGLE)])
FREQUENCY = _ANGLE[[0, 1, 1, 2, 2]]

CERTAIN = 1e12
DOCUMENTED, FORCED, BARRED = int(Mark.DOCUMENTED), int(Mark.FORCED), int(Mark.BARRED)


class Evidence(NamedTuple):
    """A block of stations, on (station, time) or (station, term). Precision is zero where there is no comparison."""

    series: np.ndarray  # the departure with the station's present level put back, wild values clipped
    precision: np.ndarray
    seasonal: np.ndarray  # the departure with its annual cycle put back and the proposed levels taken out
    proposed: np.ndarray  # the level of the detector's segments
    mark: np.ndarray
    gain: np.ndarray  # (station, term): precision * gain is a month's information on that term
    spike: np.ndarray  # (station,): precision * spike is a first difference's information on a jump
    unit: np.ndarray  # (station,): the noise's size, in which the cells are measured


class Odds(NamedTuple):
    """The prior, for compiled code."""

    rate: np.ndarray  # (time,)
    mean: np.ndarray  # (time,)
    spread: np.ndarray  # (term,)
    documented: float
    shortest: int  # months in an end segment: the whole past is adjusted to the last
    heavy_tails: bool


class Grid(NamedTuple):
    """Where breaks are weighed."""

    step: int  # months between boundaries
    around: int  # months on either side of a proposed break that get one each


class Layout(NamedTuple):
    """What each boundary stands for."""

    month: np.ndarray  # the first month after it
    documented_share: np.ndarray  # of its prior odds
    basis: np.ndarray  # (term, calendar month)


@inner
def _orthogonal_basis(precision: np.ndarray) -> np.ndarray:
    """The harmonics, bent until the terms are independent under this station's precision through the year."""
    weight, basis, whole = np.zeros(12), BASIS.copy(), 0.0
    for t in range(len(precision)):
        weight[t % 12] += precision[t]
        whole += precision[t]
    floor = whole / 600  # keeps the terms bounded in months that are never compared
    for term in range(1, TERMS):
        for earlier in range(term):
            product, norm = 0.0, 0.0
            for month in range(12):
                product += (weight[month] + floor) * basis[term, month] * basis[earlier, month]
                norm += (weight[month] + floor) * basis[earlier, month] ** 2
            for month in range(12):
                basis[term, month] -= product / norm * basis[earlier, month]
    return basis


@inner
def _cycle_alone(seasonal: np.ndarray, precision: np.ndarray, proposed: np.ndarray) -> np.ndarray:
    """Less its normals and each proposed segment's mean: over a few months a harmonic passes for a level."""
    normals, alone = monthly_means(seasonal, precision), np.empty(len(seasonal))
    start, total, information = 0, 0.0, 1e-300
    for t in range(len(seasonal)):
        alone[t] = seasonal[t] - normals[t % 12]
        total, information = total + precision[t] * alone[t], information + precision[t]
        if t + 1 == len(seasonal) or proposed[t + 1] != proposed[t]:
            for month in range(start, t + 1):
                alone[month] -= total / information
            start, total, information = t + 1, 0.0, 1e-300
    return alone


@inner
def _boundaries(observed: np.ndarray, proposed: np.ndarray, mark: np.ndarray, grid: Grid, shortest: int) -> tuple:
    """Where a break is weighed: on the grid, on marks, and month by month around proposals."""
    count = len(observed)
    wanted, marks, jump = np.zeros(count, np.bool_), np.zeros(count, np.int64), np.zeros(count)
    due = (observed[0] // grid.step + 1) * grid.step
    for n in range(1, count):
        t, before = observed[n], observed[n - 1]
        for month in range(before + 1, t + 1):
            marks[n] |= mark[month]
        wanted[n] |= t >= due or marks[n] & (DOCUMENTED | FORCED) != 0
        if t >= due:
            due = (t // grid.step + 1) * grid.step
        if proposed[t] != proposed[before]:
            for near in range(max(n - grid.around, 1), min(n + grid.around + 1, count)):
                wanted[near], jump[near] = True, max(jump[near], abs(proposed[t] - proposed[before]))
    chosen, boundaries = np.zeros(count + 1, np.int64), 1
    for n in range(1, count):
        if n < shortest // 2 or n > count - shortest:
            marks[n] |= BARRED
        if marks[n] & FORCED or (wanted[n] and not marks[n] & BARRED):
            chosen[boundaries] = n
            boundaries += 1
    chosen[boundaries] = count
    return chosen[: boundaries + 1], marks, jump


@inner
def cells_of(evidence: Evidence, row: int, odds: Odds, grid: Grid) -> tuple[Cells, Layout]:
    series, precision, unit = evidence.series[row], evidence.precision[row], evidence.unit[row]
    observed = observed_months(precision)
    chosen, marks, proposed_jump = _boundaries(
        observed, evidence.proposed[row], evidence.mark[row], grid, odds.shortest
    )
    count = len(chosen)
    shape = (TERMS, count)
    cells = Cells(np.zeros(shape), np.zeros(shape), np.zeros(count), np.zeros(shape), np.ones(shape))
    basis = _orthogonal_basis(precision)
    layout = Layout(np.zeros(count, np.int64), np.zeros(count), basis)

    seasonal = _cycle_alone(evidence.seasonal[row], precision, evidence.proposed[row])
    information, total = np.zeros(TERMS), np.zeros(TERMS)
    for b in range(1, count):
        layout.month[b] = observed[chosen[b]] if b < count - 1 else len(series)
        for t in observed[chosen[b - 1] : chosen[b]]:
            month = t % 12
            information[0] += precision[t]
            total[0] += precision[t] * series[t]
            for term in range(1, TERMS):
                weighted = precision[t] * basis[term, month]
                information[term] += weighted * basis[term, month]
                total[term] += weighted * seasonal[t]
        for term in range(TERMS):
            cells.information[term, b] = information[term] * evidence.gain[row, term] * unit**2
            cells.total[term, b] = total[term] * evidence.gain[row, term] * unit
            cells.jump_variance[term, b] = (odds.spread[term] / unit) ** 2
    _add_odds(cells, layout, evidence, row, odds, observed, chosen, marks, proposed_jump)
    return cells, layout


@inner
def _add_odds(
    cells: Cells,
    layout: Layout,
    evidence: Evidence,
    row: int,
    odds: Odds,
    observed: np.ndarray,
    chosen: np.ndarray,
    marks: np.ndarray,
    proposed_jump: np.ndarray,
) -> None:
    """Give each month's odds of a break, and the jump to expect there, to the nearest boundary."""
    series, precision, unit, count = evidence.series[row], evidence.precision[row], evidence.unit[row], len(chosen)
    cycle_variance = 0.0
    for term in range(1, TERMS):
        cycle_variance += odds.spread[term] ** 2 / 2
    sums, b = np.zeros((3, count)), 1
    for n in range(1, len(observed) if count > 2 else 0):
        while b < count - 2 and chosen[b + 1] - n < n - chosen[b]:
            b += 1
        if marks[n] & BARRED and not marks[n] & FORCED:
            continue
        t, before = observed[n], observed[n - 1]
        # A break far larger than the usual is allowed its size: real breaks have heavy tails.
        mean, variance = odds.mean[t], max(odds.spread[0], odds.heavy_tails * proposed_jump[n] / 2.5) ** 2
        known = odds.documented / (1 - odds.documented) if marks[n] & DOCUMENTED else 0.0
        known, factor = CERTAIN if marks[n] & FORCED else known, 1.0
        if t == before + 1 and evidence.spike[row] > 0:
            noise = (1 / precision[t] + 1 / precision[before]) / (2 * evidence.spike[row])
            change, spread = series[t] - series[before], noise + cycle_variance + variance
            exponent = change**2 / noise - (change - mean) ** 2 / spread
            factor = np.sqrt(noise / spread) * np.exp(min(max(exponent / 2, -40.0), 40.0))
            mean, variance = mean + variance / spread * (change - mean), variance * (1 - variance / spread)
        weight = (odds.rate[t] * (t - before) + known) * factor
        sums[0, b] += weight
        sums[1, b] += weight * mean
        sums[2, b] += weight * (mean * mean + variance)
        layout.documented_share[b] += known * factor if marks[n] & DOCUMENTED else 0.0
    for b in range(1, count - 1):
        mean = sums[1, b] / sums[0, b]
        cells.log_odds[b], cells.jump_mean[0, b] = np.log(sums[0, b]), mean / unit
        cells.jump_variance[0, b] = (sums[2, b] / sums[0, b] - mean * mean) / unit**2
        layout.documented_share[b] /= sums[0, b]


@kernel
def clip_wild_values(
    series: np.ndarray, precision: np.ndarray, proposed: np.ndarray, cycle: np.ndarray, limit: np.ndarray
) -> np.ndarray:
    """Pull `series` to within `limit` standard deviations of the proposed levels; return `Evidence.seasonal`."""
    seasonal = np.zeros(series.shape)
    for row in range(len(series)):
        for t in range(series.shape[1]):
            if precision[row, t] > 0:
                residual = series[row, t] - proposed[row, t]
                if residual * residual * precision[row, t] > limit[row] ** 2:
                    residual = np.sign(residual) * limit[row] / np.sqrt(precision[row, t])
                series[row, t], seasonal[row, t] = proposed[row, t] + residual, residual + cycle[row, t]
            else:
                series[row, t] = 0.0
    return seasonal


@leaf
def spread_over_months(terms: np.ndarray, layout: Layout, unit: float, level: np.ndarray, cycle: np.ndarray) -> None:
    """Write the terms of each cell out as a level and an annual cycle in every month."""
    for cell in range(len(layout.month) - 1):
        for t in range(layout.month[cell], layout.month[cell + 1]):
            value, month = 0.0, t % 12
            for term in range(1, TERMS):
                value += terms[term, cell] * layout.basis[term, month]
            level[t], cycle[t] = terms[0, cell] * unit, value * unit
