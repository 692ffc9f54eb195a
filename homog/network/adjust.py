"""The last pass: each station's adjustment to its latest segment, its breaks, and its own share of the doubt."""

from __future__ import annotations

from functools import partial
from zlib import crc32

import numpy as np
import xarray as xr

from homog.network import reference
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import inner, kernel, leaf
from homog.network.detect import OWN, gather_evidence
from homog.network.evidence import DOCUMENTED, FORCED, Evidence, Grid, Layout, Odds, cells_of, spread_over_months
from homog.network.listing import NEAR, Break, gather_breaks
from homog.network.posterior import Cells, Posterior, Sweep, draw, sweep_forward, weigh
from homog.network.prepare import Mark
from homog.network.prior import TERMS, Prior
from homog.network.segments import segment_table
from homog.options import Method

FORBIDDEN = int(Mark.FORBIDDEN)
FINE = Grid(step=4, around=2)
DATED = 0.6  # a break is listed if it lies within a year of its date with this probability
LATEST = 0.97  # the last needs only to exist with this probability, since nothing after the last listed one is adjusted
DRAWS = 24  # random histories behind each station's uncertainty
OWN_DOUBT = 1.15  # for what the model leaves out, such as drift; set on simulations
BREAK_FIELDS = ("month", "month_lower", "month_upper", "size", "variance", "probability", "documented", "forced")


def adjust(network: xr.Dataset, prior: Prior, method: Method, scheduler: Scheduler) -> Block:
    """By station: `adjustment` and its `variance`, `breaks`, `segments`, the AR fit, and `ensemble` if asked for.

    Adjustments are logarithms where multiplicative. They and their doubt take the reference as it stands.
    """
    seeds = np.array([crc32(str(station).encode()) for station in network["station_id"].values])
    step = partial(_adjust, prior=prior, method=method, **reference.settings(network))
    network = network.assign(seed=("station", seeds))
    return scheduler.map(step, network, (*OWN, "seed"), reference.NEAR, rows=network["serves"].values)


def _adjust(block: Block, prior: Prior, method: Method, edges: np.ndarray, multiplicative: bool) -> Block:
    evidence, odds, noise, _ = gather_evidence(block, prior, method, edges, multiplicative)
    active = reference.adjustable(block) & evidence.precision.any(axis=1)
    adjustment, variance, ensemble, breaks, starts = _adjust_stations(
        evidence, odds, active, FINE, block["seed"], method.ensemble
    )
    information = evidence.precision * evidence.gain[:, :1]
    return {
        "adjustment": adjustment,
        "variance": variance,
        "ensemble": ensemble,
        "breaks": breaks[:, :, : np.count_nonzero(breaks[:, 0], axis=1).max()].copy(),
        "segments": segment_table(starts, information, np.zeros_like(information)),
        "phi": noise.phi,
        "sigma2": evidence.unit**2 * (1 - np.maximum(noise.phi.sum(1), 0) ** 2),
    }


@kernel
def _adjust_stations(
    evidence: Evidence, odds: Odds, active: np.ndarray, grid: Grid, seeds: np.ndarray, members: int
) -> tuple:
    stations, months = evidence.series.shape
    adjustment, variance = np.zeros((stations, months), np.float32), np.zeros((stations, months), np.float32)
    ensemble = np.zeros((stations, members, months), np.float32)
    breaks, starts = np.zeros((stations, len(BREAK_FIELDS), months)), np.zeros((stations, months), np.bool_)
    for row in range(stations):
        if not active[row]:
            continue
        cells, layout = cells_of(evidence, row, odds, grid)
        ahead = sweep_forward(cells)
        posterior = weigh(cells, ahead)
        found = gather_breaks(layout.month, posterior.probability)
        spared = _spared(layout.month, found, evidence.mark[row])
        count, latest = 0, np.int64(0)
        for one in found[::-1]:
            if one.near >= DATED or (one.mass >= LATEST and not count):
                starts[row, layout.month[one.date]] = True
                if not spared[one.date]:
                    _describe(posterior, layout, one, evidence, row, breaks[row, :, count])
                    count, latest = count + 1, max(latest, one.date)
        terms = _to_latest(posterior.mean, cells, spared, latest)
        _write_out(terms, layout, evidence.unit[row], adjustment[row])
        np.random.seed(seeds[row])
        _doubt(terms, cells, ahead, layout, spared, evidence.unit[row], variance[row], ensemble[row])
    return adjustment, variance, ensemble, breaks, starts


@inner
def _spared(month: np.ndarray, found: list[Break], mark: np.ndarray) -> np.ndarray:
    """The boundaries whose steps an analyst has ruled to be real: those within a year, and the rest of their break."""
    spared = np.zeros(len(month), np.bool_)
    for t in range(len(mark)):
        if mark[t] & FORBIDDEN:
            for b in range(1, len(month) - 1):
                spared[b] |= abs(month[b] - t) <= NEAR and not mark[month[b]] & FORCED
    for one in found:
        if spared[one.date] or one.mass >= DATED:
            spared[one.first : one.last + 1] = spared[one.date]
    return spared


@inner
def _to_latest(terms: np.ndarray, cells: Cells, spared: np.ndarray, latest: int) -> np.ndarray:
    """What must be added to each cell's terms to match the mean of the cells from `latest` on, which get nothing."""
    count, information = len(spared) - 1, cells.information[0]
    added = np.zeros(terms.shape)
    for term in range(TERMS):
        for cell in range(count - 2, -1, -1):
            step = 0.0 if spared[cell + 1] else terms[term, cell + 1] - terms[term, cell]
            added[term, cell] = added[term, cell + 1] + step
        mean = 0.0
        for cell in range(latest, count):
            mean += added[term, cell] * (information[cell + 1] - information[cell])
        mean /= information[count] - information[latest]
        for cell in range(count):
            added[term, cell] = added[term, cell] - mean if cell < latest else 0.0
    return added


@inner
def _write_out(terms: np.ndarray, layout: Layout, unit: float, out: np.ndarray) -> None:
    level, cycle = np.empty(len(out)), np.empty(len(out))
    spread_over_months(terms, layout, unit, level, cycle)
    for t in range(len(out)):
        out[t] = level[t] + cycle[t]


@inner
def _doubt(
    terms: np.ndarray,
    cells: Cells,
    ahead: Sweep,
    layout: Layout,
    spared: np.ndarray,
    unit: float,
    variance: np.ndarray,
    ensemble: np.ndarray,
) -> None:
    """Draw histories that the data allow, doubtful and missed breaks included, and see how far off `terms` would be."""
    count = len(layout.month) - 1
    squares = np.zeros(count)
    for member in range(max(DRAWS, len(ensemble))):
        drawn = _to_latest(draw(cells, ahead), cells, spared, count - 1)
        if member < len(ensemble):
            _write_out(drawn, layout, unit, ensemble[member])
        for term in range(TERMS if member < DRAWS else 0):
            for cell in range(count):
                squares[cell] += (drawn[term, cell] - terms[term, cell]) ** 2 * (0.5 if term else 1.0)
    for cell in range(count):
        variance[layout.month[cell] : layout.month[cell + 1]] = squares[cell] * (OWN_DOUBT * unit) ** 2 / DRAWS


@leaf
def _describe(posterior: Posterior, layout: Layout, one: Break, evidence: Evidence, row: int, out: np.ndarray) -> None:
    """One break's BREAK_FIELDS."""
    month, chance, precision = layout.month, posterior.probability, evidence.precision[row]
    date, first, last, mass = one.date, one.first, one.last, one.mass
    size = square = 0.0
    for b in range(first, last + 1):
        mean = variance = 0.0  # of the step in the annual mean
        for term in range(TERMS):
            share = 0.0
            for value in layout.basis[term]:
                share += value / 12
            mean += share * posterior.size[term, b]
            variance += share**2 * posterior.size_variance[term, b]
        size += chance[b] * mean
        square += chance[b] * (mean**2 + variance)
    lower, upper, passed = date, date, 0.0
    for b in range(first, last + 1):
        if passed < 0.95 * mass:
            upper = max(upper, b)
        passed += chance[b]
        if passed > 0.05 * mass:
            lower = min(lower, b)
    marks, since = evidence.mark[row, month[date]], _gap_start(precision, month[date])
    for t in range(since, month[date]):
        marks |= evidence.mark[row, t]
    # A boundary stands for the months up to halfway to the next, and for a gap that ends at it.
    out[0] = month[date]
    out[1] = min(month[lower] - (month[lower] - month[lower - 1]) // 2, _gap_start(precision, month[lower]))
    out[2] = month[upper] + (month[upper + 1] - month[upper] - 1) // 2
    out[3], out[4] = size / mass * evidence.unit[row], (square / mass - (size / mass) ** 2) * evidence.unit[row] ** 2
    out[5], out[6], out[7] = min(mass, 1.0), marks & DOCUMENTED != 0, marks & FORCED != 0


@leaf
def _gap_start(precision: np.ndarray, month: int) -> int:
    while precision[month - 1] == 0:
        month -= 1
    return month
