"""From each month's probability of a break to a list of breaks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.network.detection.cuts import Posterior
from homog.network.detection.fit import StationFit
from homog.network.model import Model
from homog.network.state import Mark, State, ratio


class Breaks(NamedTuple):
    """A row for each break. Sizes are those if it exists, and months count along the working axis."""

    station: np.ndarray
    month: np.ndarray  # the first of the new segment
    month_lower: np.ndarray  # this and the next: a 90% interval
    month_upper: np.ndarray
    probability: np.ndarray  # that it exists
    size: np.ndarray
    size_error: np.ndarray
    cycle_size: np.ndarray  # amplitude of the change in the annual cycle
    cycle_size_error: np.ndarray
    documented: np.ndarray
    forced: np.ndarray
    provisional: np.ndarray


class Listing(NamedTuple):
    breaks: Breaks
    spared: np.ndarray  # (station, time): the months whose steps an analyst has ruled to be real
    date_variance: np.ndarray  # (station, time): what the doubt about the dates adds to the level's variance


def list_breaks(own: State, fit: StationFit) -> Listing:
    found, model, months = fit.posterior, own.model, own.mark.shape[1]
    forced, chance = fit.open & (own.mark & int(Mark.FORCED) != 0), np.maximum(found.probability, 0)
    station, peak, mass = _peaks(chance, _rises(own, found), forced, model)
    rows, window = station[:, None], (peak[:, None] + np.arange(-model.reach, model.reach + 1)).clip(0, months - 1)
    probability, passed = mass.sum(1), np.cumsum(mass, axis=1)
    passed /= passed[:, -1:]
    share = mass / np.maximum(chance[rows, window], 1e-30) / probability[:, None]
    size, square, cosine, sine, cycle_square = (
        (share * field[rows, window]).sum(1)
        for field in (found.step, found.step_square, found.cosine_step, found.sine_step, found.cycle_step_square)
    )

    # A break in a gap is dated to the first month after it, and its interval covers the gap.
    axis, compared = np.arange(months), own.noise.precision > 0
    since = np.maximum.accumulate(np.where(compared, axis + 1, 0), axis=1)
    until = np.minimum.accumulate(np.where(compared, axis, months - 1)[:, ::-1], axis=1)[:, ::-1]
    documented, is_forced = own.mark & int(Mark.DOCUMENTED) != 0, forced[station, peak]
    month = np.where(is_forced, peak, until[station, peak])
    lower, upper = (window[np.arange(len(peak)), (passed >= level).argmax(1)] for level in (0.05, 0.95))
    lower, upper = since[station, np.minimum(lower, month) - 1], until[station, np.maximum(upper, month)]
    changes = np.cumsum(documented, axis=1)
    on_record = changes[station, month] > changes[station, since[station, month - 1] - 1]
    end = months - np.isfinite(own.adjusted)[:, ::-1].argmax(1)
    # Merging hypotheses can leave a variance too small. None is below that of the record's only break, of known date.
    seen = np.cumsum(fit.information, axis=1)
    before, whole = seen[station, month - 1], seen[station, -1]
    least = ratio(whole, before * (whole - before) + whole / np.maximum(square, 1e-12))
    breaks = Breaks(
        station=station,
        month=month,
        month_lower=np.where(is_forced, month, lower),
        month_upper=np.where(is_forced, month, upper),
        probability=probability,
        size=size,
        size_error=np.sqrt(np.maximum(square - size**2, least)),
        cycle_size=np.hypot(cosine, sine),
        cycle_size_error=np.sqrt(np.maximum(cycle_square - (cosine**2 + sine**2) / 2, least)),
        documented=on_record,
        forced=is_forced,
        provisional=(end[station] - month < model.provisional) & ~on_record & ~is_forced,
    )

    spared = np.zeros(chance.shape, bool)
    for row, date in np.argwhere(own.mark & int(Mark.FORBIDDEN)):
        spared[row, max(date - model.near, 0) : date + model.near + 1] = True
    spared &= ~forced
    forbidden = spared[station, month]
    for row, dates, held, ruled_out in zip(
        *(x[spared[station].any(1)] for x in (station, window, mass, forbidden)), strict=True
    ):
        spared[row, dates[held > 0.01]] = ruled_out  # a break is spared whole or not at all
    doubt = (~forbidden * size**2)[:, None] * passed * (1 - passed)
    date_variance = np.bincount((rows * months + window).ravel(), doubt.ravel(), chance.size).reshape(chance.shape)
    listed = Breaks(*(column[~forbidden & (probability > 0.5)] for column in breaks))
    return Listing(_one_a_month(listed, months), spared, date_variance.astype(np.float32))


def _rises(own: State, found: Posterior) -> np.ndarray:
    """The way that each month's step goes. Where it is mostly one of the cycle, the level's sign would be chance."""
    of_cycle = np.where(np.abs(found.cosine_step) > np.abs(found.sine_step), found.cosine_step, found.sine_step)
    cycle_rules = np.repeat(own.noise.cycle_change > 0, 12, axis=1) & (np.abs(of_cycle) > 2 * np.abs(found.step))
    return np.where(cycle_rules, of_cycle, found.step) > 0


def _one_a_month(breaks: Breaks, months: int) -> Breaks:
    """Breaks that got the same date, as two in one gap do, become one with the sum of their sizes."""
    _, first, which = np.unique(breaks.station * months + breaks.month, return_index=True, return_inverse=True)
    return Breaks(*(column[first] for column in breaks))._replace(size=np.bincount(which, breaks.size))


def _peaks(chance: np.ndarray, rises: np.ndarray, forced: np.ndarray, model: Model) -> tuple[np.ndarray, ...]:
    """Each break's station and date, and its probability in the months around that.

    Forced breaks go first, then the date that is likeliest to be right within `near` months. Each takes up to one
    break's worth from the nearest months whose step goes the same way. All stations take their turns together.
    """
    margin = model.reach + 2 * model.near
    left, way, pending = (np.pad(x, ((0, 0), (margin, margin))) for x in (chance.astype(float), rises, forced))
    score = np.pad(_scores(left, way, pending, model), ((0, 0), (model.near, model.near)))
    by_distance = np.argsort(np.abs(np.arange(-model.reach, model.reach + 1) - 0.25))
    found, rows = [], np.arange(len(chance))
    for _ in range(chance.shape[1]):  # no station has more breaks than months
        peak = score.argmax(1)[rows]
        rows, peak = (x[score[rows, peak] > 0] for x in (rows, peak))
        left[rows, peak], pending[rows, peak] = np.maximum(left[rows, peak], pending[rows, peak]), False
        window = rows[:, None], peak[:, None] + by_distance - model.reach
        offered = left[window] * ((way[window] == way[rows, peak][:, None]) & ~pending[window])
        taken = np.clip(1 - (offered.cumsum(1) - offered), 0, offered)
        left[window] -= taken
        found.append((rows, peak - margin, taken[:, np.argsort(by_distance)]))
        near = rows[:, None], peak[:, None] + np.arange(-margin, margin + 1)
        score[near[0], near[1][:, model.near : -model.near]] = _scores(left[near], way[near], pending[near], model)
        if not rows.size:
            break
    station, date, mass = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(station, kind="stable")
    return station[order], date[order], mass[order]


def _scores(left: np.ndarray, rises: np.ndarray, pending: np.ndarray, model: Model) -> np.ndarray:
    """Of each month as a break's date, but for the `near` months at both ends."""
    inside, width = (slice(None), slice(model.near, -model.near)), 2 * model.near + 1
    sums = np.zeros((2, len(left), left.shape[1] + 1))
    np.cumsum([left * rises, left * ~rises], axis=2, out=sums[..., 1:])
    around = np.where(rises[inside], *(sums[..., width:] - sums[..., :-width]))
    score = (np.minimum(around, 1) + left[inside] / 2) * ((around >= model.listed) & (left[inside] > 0))
    return np.where(pending[inside], 2, score)
