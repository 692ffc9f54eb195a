"""How sure each break of one series is, and its date. Each is judged in the stretch between the breaks beside it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from homog.errors import HomogError
from homog.stats.estimate import fit_ar
from homog.stats.homogeneity import RUNS, one_series, p_value, with_simulated
from homog.stats.results import Shifts
from homog.stats.whiten import prewhiten

_REACH = 500  # values on either side of a break that may be its date


class Significance(NamedTuple):
    """For each break its `p_values`, and the `earliest` and `latest` positions of a 90% interval of its date."""

    p_values: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray


def significance(x: ArrayLike, shifts: Shifts, *, runs: int = RUNS) -> Significance:
    """A p-value and an interval of the date for each break that `find_shifts` found in the one series x.

    The p-value is the share of simulated series with no shift whose best step in that stretch gains as much, each
    prewhitened by its own estimate of the noise. So it allows for the search of the date, but takes the other breaks
    as given. The interval is that of the date's posterior under flat priors and the fitted noise.
    """
    series = one_series(x)
    if shifts.starts.shape != series.shape:
        raise HomogError(f"shifts must be those of x, of shape {series.shape}; got {shifts.starts.shape}.")
    if not shifts.count:
        return Significance(np.zeros(0), np.zeros(0, int), np.zeros(0, int))
    order = max(int(shifts.noise.order), 1)
    rows = with_simulated(series, order, runs)
    noise = fit_ar(rows, order)
    white = prewhiten(rows, noise.phi) / np.sqrt(np.where(noise.sigma2 > 0, noise.sigma2, np.nan))[:, None]
    ones = prewhiten(1 + 0 * rows, noise.phi)

    edges, found = [0, *shifts.positions, len(series)], []
    for start, position, stop in zip(edges, edges[1:], edges[2:], strict=False):
        observed = start + np.flatnonzero(~np.isnan(series[start:stop]))
        # The first values of a later stretch are predicted from the level before it.
        clear = observed[min(order, np.searchsorted(observed, position) - 1) if start else 0 :]
        dates = _dates(series[start:stop], position - start, shifts)
        found.append((p_value(_best_gain(white[:, clear], ones[:, clear])), *(start + dates)))
    return Significance(*map(np.array, zip(*found, strict=True)))


def _best_gain(white: np.ndarray, ones: np.ndarray) -> np.ndarray:
    """By how much two levels lower the sum of squares of one, at the best date."""
    sums, weights = np.cumsum(white * ones, axis=1), np.cumsum(ones**2, axis=1)
    share = weights[:, :-1] / weights[:, -1:]
    return ((sums[:, :-1] - share * sums[:, -1:]) ** 2 / (weights[:, :-1] * (1 - share))).max(axis=1)


def _dates(stretch: np.ndarray, position: int, shifts: Shifts) -> np.ndarray:
    """With s the prewhitened step less its fit by a level, p(date) ~ exp((s . x)^2 / (2 sigma^2 s . s)) / |s|."""
    observed = np.flatnonzero(~np.isnan(stretch))
    own = int(np.searchsorted(observed, position))
    ranks = np.arange(max(own - _REACH, 1), min(own + _REACH, len(observed)))
    steps = np.arange(len(stretch)) >= np.r_[0, observed[ranks]][:, None]
    rows = np.vstack([stretch - np.nanmean(stretch), steps + 0 * stretch])
    white = prewhiten(rows, shifts.noise.phi[None])[:, observed]
    white -= np.outer(white @ white[1], white[1]) / (white[1] @ white[1])
    squares = (white[2:] ** 2).sum(axis=1)
    log = (white[2:] @ white[0]) ** 2 / squares / (2 * max(float(shifts.noise.sigma2), 1e-200)) - np.log(squares) / 2
    passed = np.cumsum(np.exp(log - log.max()) * np.diff(observed)[ranks - 1])
    first, last = ranks[np.searchsorted(passed, passed[-1] * np.array([0.05, 0.95]))]
    return np.array([observed[min(first, own) - 1] + 1, observed[max(last, own)]])  # it covers a gap before its start
