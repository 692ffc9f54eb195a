"""Statistics of each three-month season of each year, and their comparison with the neighbours'."""

from __future__ import annotations

import numpy as np

LEAST_DAYS = 80  # of a season's 90 to 92
LEAST_SEASONS_A_SIDE = 12  # of a step that is sought


class Seasons:
    """December to February, March to May and so on, along a run of days."""

    def __init__(self, time: np.ndarray) -> None:
        numbers = (time.astype("datetime64[M]").astype(int) + 1) // 3
        self.starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
        self.lengths = np.diff(self.starts, append=time.size)
        self.middles = time[self.starts + self.lengths // 2]
        self.quarter = numbers[self.starts] % 4
        self._days = np.where(np.arange(92) < self.lengths[:, None], self.starts[:, None] + np.arange(92), -1)

    def table(self, series: np.ndarray) -> np.ndarray:
        """As (season, day), with NaN for all of a season that lacks too many days."""
        table = np.append(series, np.float32(np.nan))[self._days]
        table[np.isfinite(table).sum(axis=1) < LEAST_DAYS] = np.nan
        return table

    def share_before(self, days: np.ndarray) -> np.ndarray:
        """As (day, season): how much of each season lies before each of these days."""
        return np.clip((days[:, None] - self.starts) / self.lengths, 0, 1)


def long_run_variance(residuals: np.ndarray) -> float:
    """What one season counts for in a long mean: the variance, raised where one year resembles the next."""
    variance = float(np.mean(residuals**2))
    years = residuals[: residuals.size // 8 * 8].reshape(-1, 8)
    return max(variance, 8 * float(np.mean(years.mean(axis=1) ** 2)) if years.size else 0, 1e-12)


def step_scores(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places before which a step may lie, and the sum of squares that a step there would explain."""
    before = np.arange(LEAST_SEASONS_A_SIDE, series.size - LEAST_SEASONS_A_SIDE + 1)
    return before, np.cumsum(series - series.mean())[before - 1] ** 2 * series.size / (before * (series.size - before))
