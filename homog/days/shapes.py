"""The shape of each season's days, and its steps at a station's breaks.

    shape[station, season] = weather[season] + own[station, quarter] + steps that are yet to come + noise

The weather is the mean of the neighbours, less their own terms and steps, so all are fitted in turns. The prior is a
ridge: a step with little evidence shrinks to nothing, and the means' adjustment is left.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from homog.days.calendar import harmonics
from homog.days.seasons import Seasons

SKEWNESS_OF_A_BEND = 0.47  # the L-skewness that z + b |z| gains for each b, where z is normal
LEAST_WET_DAYS = 5
LEAST_SEASONS = 20
PASSES = 10
DAMPING = 0.7
LAST_PASSES = 3  # of each station alone; they settle its ridge


def wettest_days(amounts: np.ndarray, seasons: Seasons) -> np.ndarray:
    """The logarithms of each season's greatest amounts in rising order, as (season, rank), padded with NaN.

    They are as many as usually reach 1 mm, so an observer who begins to note drizzle changes nothing.
    """
    table = -np.sort(-seasons.table(amounts), axis=1)
    whole = np.isfinite(table[:, 0])
    usual = np.bincount(seasons.quarter, (table >= 1).sum(axis=1), 4) / np.bincount(seasons.quarter, whole, 4).clip(1)
    count = usual.astype(int)[seasons.quarter, None]
    used = (np.arange(table.shape[1]) < count) & (table > 0)
    return np.sort(np.log(np.where(used, table, np.nan)), axis=1)


def shapes_of(ordered: np.ndarray) -> np.ndarray:
    """As (2, season): the logarithm of the L-scale, and the L-skewness in units of a bend."""
    count = np.isfinite(ordered).sum(axis=1, keepdims=True)
    n, rank, z = np.where(count >= LEAST_WET_DAYS, count, np.nan), np.arange(ordered.shape[1]), np.nan_to_num(ordered)
    first = rank / (n - 1)
    scale = (z * (2 * first - 1) / n).sum(axis=1)
    scale[~(scale > 1e-6)] = np.nan
    third = (z * (6 * first * (rank - 1) / (n - 2) - 6 * first + 1) / n).sum(axis=1)
    return np.stack([np.log(scale), third / scale / SKEWNESS_OF_A_BEND])


def fit_steps(
    shapes: np.ndarray,
    starts: Sequence[np.ndarray],
    rows: np.ndarray,
    weights: sparse.csr_array,
    weather: np.ndarray,
    seasons: Seasons,
    prior: np.ndarray,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each station's steps in one measure of shape, before minus after, as (break, harmonic); and its weather.

    These stations have their breaks on the days `starts`, and lie in the `rows` of the network. `weights` are those of
    their neighbours, and `weather` is the whole network's, of which the other rows stay.
    """
    weather, counts = weather.copy(), np.array([len(days) for days in starts])
    weather[rows] = shapes
    known = np.isfinite(shapes) & (weights @ np.isfinite(weather) > 0)
    members = [np.flatnonzero(counts == count) for count in np.unique(counts)]
    groups = [_Group(shapes[own], known[own], [starts[row] for row in own.tolist()], seasons, prior) for own in members]

    def departures() -> np.ndarray:
        weight = weights @ np.isfinite(weather)
        return np.where(known, shapes - weights @ np.nan_to_num(weather) / np.where(weight > 0, weight, 1), 0)

    for done in range(PASSES + 1):
        for own, group in zip(members, groups, strict=True):
            weather[rows[own]] = shapes[own] - group.fitted()
        departure = departures()
        for own, group in zip(members, groups, strict=True) if done < PASSES else ():
            group.refit(departure[own], DAMPING)
    # Each ends with a fit of its own against that weather, so that a station that is redone finds the same.
    steps: dict[int, np.ndarray] = {}
    for own, group in zip(members, groups, strict=True):
        group.restart()
        for _ in range(LAST_PASSES):
            group.refit(departure[own], 1)
        steps |= dict(zip(own.tolist(), group.steps, strict=True))
    return [steps[row] for row in range(len(rows))], weather[rows]


def less_quarters(shapes: np.ndarray, seasons: Seasons) -> np.ndarray:
    """The weather of stations that have no steps."""
    return shapes - _quarter_means(shapes, np.eye(4)[:, seasons.quarter])[..., seasons.quarter]


def _quarter_means(shapes: np.ndarray, quarters: np.ndarray) -> np.ndarray:
    return np.nan_to_num(shapes) @ quarters.T / (np.isfinite(shapes) @ quarters.T).clip(1)


class _Group:
    """Stations with equally many breaks. A fit has four terms for the quarters, and three for each break."""

    def __init__(
        self, shapes: np.ndarray, known: np.ndarray, starts: list[np.ndarray], seasons: Seasons, prior: np.ndarray
    ) -> None:
        self._quarters, self._waves = np.eye(4)[:, seasons.quarter], harmonics(seasons.middles).astype(float)
        self._before = np.array([seasons.share_before(days) for days in starts])
        self._known, self._prior = known, np.tile(prior, len(starts[0]))
        self._first = np.c_[_quarter_means(shapes, self._quarters), np.zeros((len(shapes), self._prior.size))]
        self._products = np.array([self._products_of(*station) for station in zip(self._before, known, strict=True)])
        self.restart()

    def restart(self) -> None:
        self._fit = self._first.copy()

    @property
    def steps(self) -> np.ndarray:
        return self._fit[:, 4:].reshape(len(self._fit), -1, 3)

    def fitted(self) -> np.ndarray:
        return self._fit[:, :4] @ self._quarters + (self.steps.swapaxes(1, 2) @ self._before * self._waves).sum(1)

    def refit(self, departure: np.ndarray, damping: float) -> None:
        noise = _long_run_variances(departure - self.fitted(), self._known)
        ridge = np.c_[np.full((len(noise), 4), 1e-6), noise[:, None] / self._prior**2]
        of_steps = self._before @ (departure[..., None] * self._waves.T)
        sums = np.c_[departure @ self._quarters.T, of_steps.reshape(len(noise), -1)]
        fit = np.linalg.solve(self._products + ridge[:, None] * np.eye(ridge.shape[1]), sums[..., None])[..., 0]
        self._fit += damping * (fit - self._fit) * (self._known.sum(1, keepdims=True) >= LEAST_SEASONS)

    def _products_of(self, before: np.ndarray, known: np.ndarray) -> np.ndarray:
        terms = np.vstack([self._quarters, *(before[:, None] * self._waves)]) * known
        return terms @ terms.T


def _long_run_variances(residuals: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`homog.days.seasons.long_run_variance` of each row's known seasons."""
    count, blocks = known.sum(1), known.shape[1] // 8
    packed = np.take_along_axis(residuals * known, np.argsort(~known, axis=1, kind="stable"), 1)
    means = packed[:, : 8 * blocks].reshape(len(known), blocks, 8).mean(2) * (np.arange(blocks) < count[:, None] // 8)
    of_years = 8 * (means**2).sum(1) / (count // 8).clip(1)
    return np.maximum(np.maximum((packed**2).sum(1) / count.clip(1), of_years), 1e-12)
