"""Climate normals, after the WMO's Guidelines on the Calculation of Climate Normals (WMO-No. 1203, 2017)."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from homog.errors import HomogWarning
from homog.products.data import Data, Years, is_result, opened, period_of
from homog.products.errors import interval, variance_of
from homog.products.months import SEASONS, Months, mean_of, months_in, shares
from homog.products.output import Figures, about, product
from homog.schema import description, variables_of
from homog.variables import Variable

LEAST_SHARE_OF_YEARS = 0.8
PARTS = {str(month + 1): [month] for month in range(12)} | {
    season: [(place - 1) % 12 for place in places] for season, places in SEASONS.items()
}


def normals(
    data: Data,
    period: Years = "1991-2020",
    *,
    variable: str | Sequence[str] | None = None,
    compare: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Monthly, seasonal and annual normals on (station, month), where `month` is "1" to "12", a season or "annual".

    A month's normal is its mean over the period, and needs 80% of the years. A season's or the year's is the mean of
    its months' normals, or their sum for a total, and needs them all. V_years counts the years, of the month with the
    fewest, and V_filled is the share that was estimated. If `compare`, a result also gives V_raw, and the 90% interval
    V_lower to V_upper. `options` are those of `homog.read`.
    """
    data = opened(data, variable, **options)
    years, figures = period_of(period, data), {}
    for name in variables_of(data):
        known = description(data, name)
        blocks = [_normals(months, known, compare and is_result(data)) for months in months_in(data, name, years)]
        parts = {end: np.concatenate([block[end] for block in blocks]) for end in blocks[0]}
        if np.isnan(parts[""]).all():
            message = f"No station has {name} in {LEAST_SHARE_OF_YEARS:.0%} of the years {years}, as a normal needs."
            warnings.warn(message, HomogWarning, stacklevel=2)
        figures[name] = Figures(parts, about(known, f"normal of the {known.long_name}"))
    title = f"Climate normals for {years}"
    return product(data, figures, {"month": list(PARTS)}, title, {"product": "normals", "period": str(years)})


def monthly_normals(values: np.ndarray) -> np.ndarray:
    """From (station, year, month) to (station, month)."""
    return mean_of(values, 1, LEAST_SHARE_OF_YEARS * values.shape[1] - 1e-9)


def _normals(months: Months, known: Variable, compare: bool) -> dict[str, np.ndarray]:
    values, raw, variance, filled = (series[..., 1:] for series in months)
    combine, by_ratio = np.sum if known.total else np.mean, known.kind == "multiplicative"

    def by_part(series: np.ndarray, how: Any = combine) -> np.ndarray:
        return np.stack([how(series[:, part], axis=1) for part in PARTS.values()], axis=1)

    def pooled(series: np.ndarray) -> list[np.ndarray]:
        return [series[..., part].reshape(len(series), -1) for part in PARTS.values()]

    normal = by_part(monthly_normals(values))
    figures = {
        "": normal,
        "_years": by_part(np.isfinite(values).sum(1), np.min),
        "_filled": np.stack([mean_of(part, 1) for part in pooled(np.where(np.isnan(values), np.nan, filled))], axis=1),
    }
    if compare:
        errors = [variance_of(shares(x, by_ratio), v) for x, v in zip(pooled(values), pooled(variance), strict=True)]
        ends = interval(normal, np.stack(errors, axis=1), by_ratio)
        figures |= {"_raw": by_part(monthly_normals(raw)), **{end: x.clip(*known.bounds) for end, x in ends.items()}}
    return figures
