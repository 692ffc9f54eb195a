"""The last pass: each station's adjustment to its latest segment, its breaks, and its own share of the doubt."""

from __future__ import annotations

from functools import partial
from zlib import crc32

import numpy as np
import xarray as xr

from homog.network import reference, tune
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel
from homog.network.detect import OWN, gather_evidence, odds_of
from homog.network.evidence import DOCUMENTED, FORCED, Evidence, Layout, Odds, cells_of, spread_over_months
from homog.network.joint import describe_segments
from homog.network.listing import NEAR, gather_breaks
from homog.network.posterior import Cells, Posterior, Sweep, draw, sweep_forward, weigh
from homog.network.prepare import Mark, adjustable
from homog.network.prior import TERMS, Prior
from homog.options import Method

FORBIDDEN = int(Mark.FORBIDDEN)
DRAWS = 40  # random histories behind each station's uncertainty
BREAK_FIELDS = ("month", "month_lower", "month_upper", "size", "variance", "probability", "documented", "forced")


def adjust(network: xr.Dataset, prior: Prior, method: Method, scheduler: Scheduler) -> Block:
    """By station: `adjustment` and its `variance`, `breaks`, `segments`, the AR fit, and `ensemble` if asked for.

    Adjustments are logarithms where multiplicative. They and their doubt take the reference as it stands.
    """
    seeds = np.array([crc32(str(station).encode()) for station in network["station_id"].values])
    network = network.assign(adjustable=("station", adjustable(network)), seed=("station", seeds))
    step = partial(_adjust, prior=prior, method=method, **reference.settings(network))
    return scheduler.map(step, network, (*OWN, "seed"), reference.NEAR, rows=network["serves"].values)


def _adjust(block: Block, prior: Prior, method: Method, edges: np.ndarray, multiplicative: bool) -> Block:
    evidence, noise, _ = gather_evidence(block, prior, method, edges, multiplicative)
    odds = odds_of(prior, edges[-1])
    adjustment, variance, ensemble, breaks, starts = _adjust_stations(
        evidence,
        odds,
        block["adjustable"],
        block["seed"],
        method.ensemble,
        tune.FINAL_STEP,
        tune.LIST_NEAR,
        tune.LIST_ALL,
        tune.MODE == "hard",
    )
    level = block["level"].astype(float)
    persistence = np.maximum(noise.phi.sum(1), 0)
    return {
        "adjustment": adjustment,
        "variance": variance,
        "ensemble": ensemble,
        "breaks": np.ascontiguousarray(breaks[:, :, : np.count_nonzero(breaks[:, 0], axis=1).max()]),
        "segments": describe_segments(block, level, level, starts, evidence.precision * evidence.gain[:, :1])[
            "segments"
        ],
        "phi": noise.phi,
        "sigma2": evidence.unit**2 * (1 - persistence**2),
    }


@kernel
def _adjust_stations(
    evidence: Evidence,
    odds: Odds,
    adjustable: np.ndarray,
    seeds: np.ndarray,
    members: int,
    step: int,
    near: float,
    sure: float,
    hard: bool,
) -> tuple:
    stations, months = evidence.series.shape
    adjustment, variance = np.zeros((stations, months), np.float32), np.zeros((stations, months), np.float32)
    ensemble = np.zeros((stations, members, months), np.float32)
    breaks, starts = np.zeros((stations, len(BREAK_FIELDS), months)), np.zeros((stations, months), np.bool_)
    for row in range(stations):
        if not (adjustable[row] and evidence.precision[row].any()):
            continue
        unit, mark = evidence.unit[row], evidence.mark[row]
        cells, layout = cells_of(evidence, row, odds, step)
        ahead = sweep_forward(cells)
        posterior = weigh(cells, ahead)
        listed = gather_breaks(layout.month, posterior.probability, near, sure)
        spared = _spared(layout.month, listed, mark)
        count, latest = 0, np.int64(0)
        dates = np.zeros(len(layout.month), np.bool_)
        for date, first, last in listed:
            starts[row, layout.month[date]] = True
            if not spared[date]:
                _describe(posterior, layout, date, first, last, evidence, row, breaks[row, :, count])
                count, latest = count + 1, date
                dates[date] = True
        terms = _to_latest(posterior.mean, cells, spared, latest)
        if hard:
            begin = 0
            for b in range(1, latest + 1):
                if dates[b]:
                    for term in range(TERMS):
                        total = 0.0
                        for cell in range(begin, b):
                            total += terms[term, cell] * (cells.information[0, cell + 1] - cells.information[0, cell])
                        terms[term, begin:b] = total / (cells.information[0, b] - cells.information[0, begin])
                    begin = b
        _write_out(terms, layout, unit, adjustment[row])
        np.random.seed(seeds[row])
        _doubt(terms, cells, ahead, layout, spared, unit, variance[row], ensemble[row])
    return adjustment, variance, ensemble, breaks, starts


@kernel
def _spared(month: np.ndarray, listed: np.ndarray, mark: np.ndarray) -> np.ndarray:
    """The boundaries whose steps an analyst has ruled to be real: those within a year, and the rest of their break."""
    spared = np.zeros(len(month), np.bool_)
    for t in range(len(mark)):
        if mark[t] & FORBIDDEN:
            for b in range(1, len(month) - 1):
                spared[b] |= abs(month[b] - t) <= NEAR and not mark[month[b]] & FORCED
    for date, first, last in listed:
        spared[first : last + 1] = spared[date]
    return spared


@kernel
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


@kernel
def _write_out(terms: np.ndarray, layout: Layout, unit: float, out: np.ndarray) -> None:
    level, cycle = np.empty(len(out)), np.empty(len(out))
    spread_over_months(terms, layout, unit, level, cycle)
    for t in range(len(out)):
        out[t] = level[t] + cycle[t]


@kernel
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
        variance[layout.month[cell] : layout.month[cell + 1]] = squares[cell] * unit**2 / DRAWS


@kernel
def _describe(
    posterior: Posterior,
    layout: Layout,
    date: int,
    first: int,
    last: int,
    evidence: Evidence,
    row: int,
    out: np.ndarray,
) -> None:
    """One break's BREAK_FIELDS."""
    month, chance, precision = layout.month, posterior.probability, evidence.precision[row]
    mass = size = square = 0.0
    for b in range(first, last + 1):
        mass += chance[b]
        size += chance[b] * posterior.size[0, b]
        square += chance[b] * (posterior.size[0, b] ** 2 + posterior.size_variance[0, b])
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


@kernel
def _gap_start(precision: np.ndarray, month: int) -> int:
    while precision[month - 1] == 0:
        month -= 1
    return month
