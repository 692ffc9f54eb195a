"""Linear trends, with intervals that allow for the weather and for the adjustments."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from homog.errors import HomogWarning
from homog.network.trends import YEARS_IN_A_TREND
from homog.products.annual import annual_values, network_anomalies, slope_weights
from homog.products.data import Data, Years, is_result, opened, period_of
from homog.products.errors import variance_of
from homog.products.months import SEASONS, mean_of
from homog.products.output import Figures, about, product
from homog.schema import description, variables_of

LEAST_SHARE_OF_YEARS = 0.7  # of a chosen period, as in the IPCC's maps of trends (Hartmann et al. 2013)


def trends(
    data: Data,
    period: Years | None = None,
    *,
    network: bool = False,
    variable: str | Sequence[str] | None = None,
    compare: bool = True,
    **options: Any,
) -> xr.Dataset:
    """The trend a century of each station's anomalies, or the network's, on (station, season); in % if multiplicative.

    It takes observed values only, and needs ten years, and 70% of a `period`. V_lower to V_upper is its 90% interval.
    Half its width is sqrt(V_weather_margin^2 + V_adjustment_margin^2); the latter, and V_raw, come with a result if
    `compare`. V_years, V_first_year and V_last_year say what was used. `options` are those of `homog.read`.
    """
    data = opened(data, variable, **options)
    span, figures = period_of(period, data), {}
    least = max(YEARS_IN_A_TREND, LEAST_SHARE_OF_YEARS * len(span.years) - 1e-9 if period else 0)
    for name in variables_of(data):
        known = description(data, name)
        if network:
            annual, _ = network_anomalies(data, name, span)
        else:
            annual = annual_values(data, name, span, anomalies=True, observed_only=True)
        present = np.isfinite(annual.values)
        unknown = np.where(present.sum(-1) >= least, 0, np.nan)
        if np.isnan(unknown).all():
            warnings.warn(f"No trend of {name}: it needs {np.ceil(least):.0f} of the years {span}.", HomogWarning, 2)
        trend, weather = (x + unknown for x in fitted_trend(annual.values, span.years))
        margin, more = weather, {}
        if is_result(data):
            scale = np.nan_to_num(annual.values) if known.kind == "multiplicative" else 1
            adjustment = (
                np.sqrt(variance_of(slope_weights(annual.values, span.years) * scale, annual.variance)) + unknown
            )
            margin = np.hypot(weather, np.nan_to_num(adjustment))
            raw = fitted_trend(annual.raw, span.years)[0] + unknown
            more = {"_raw": raw, "_weather_margin": weather, "_adjustment_margin": adjustment} if compare else {}
        parts = {
            "": trend,
            "_lower": trend - margin,
            "_upper": trend + margin,
            "_years": present.sum(-1),
            "_first_year": span.first + present.argmax(-1) + unknown,
            "_last_year": span.last - present[..., ::-1].argmax(-1) + unknown,
        }
        figures[name] = Figures(
            parts | more, about(known, f"change in a century of the {known.long_name}", change=True)
        )
    title = f"Trends for {span}" + " of the network's mean" * network
    settings = {"product": "trends", "period": str(span)}
    return product(data, figures, {"season": list(SEASONS)}, title, settings, network=network)


def fitted_trend(values: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares trend a century along the last axis, and half the 90% interval that the weather gives it.

    With r the residuals' correlation from year to year, n years are worth m = n (1 - r) / (1 + r) independent ones
    (Santer et al. 2000, J. Geophys. Res. 105, 7337), and the half width is t(m - 2) sqrt(sum(e^2) / (m - 2) / Sxx).
    Fitting a line lowers r by about (2 + 5 r) / n, which is added back.
    """
    weights, count = slope_weights(values, years), np.maximum(np.isfinite(values).sum(-1), 1)
    trend, leverage = np.nansum(weights * values, -1), (weights**2).sum(-1)
    line = (trend / np.maximum(leverage, 1e-300))[..., None] * weights
    residual = values - mean_of(values, -1)[..., None] - line
    square = np.nansum(residual**2, -1)
    r = np.nansum(residual[..., 1:] * residual[..., :-1], -1) / np.maximum(square, 1e-300)
    r = np.clip(r + (2 + 5 * r) / count, 0, 1)
    freedom = np.maximum(count * (1 - r) / (1 + r) - 2, 2)
    return trend, stdtrit(freedom, 0.95) * np.sqrt(square / freedom * leverage)
