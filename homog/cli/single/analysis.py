"""From a series and its reference to the shifts between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from homog.cli.single.series import Series
from homog.errors import HomogError
from homog.sources.text import warn
from homog.stats import (
    ARFit,
    ChangeTest,
    FalseAlarm,
    Shifts,
    Significance,
    Status,
    buishand,
    find_shifts,
    fit_ar,
    pettitt,
    significance,
    snht,
)
from homog.stats.rivals import NORMAL_MAD

_OUTLIER = 6.0  # standard deviations from the running median
_SHORT = 240  # values: below this, a fixed penalty gives too many false alarms
_TESTS = {"SNHT": snht, "Pettitt": pettitt, "Buishand range": buishand}
_LEAST_YEARS = {12: 3, 1: 12}


@dataclass(frozen=True)
class Comparison:
    """What is searched: a series, its difference from a reference, or the logarithm of either one or of their ratio."""

    series: Series
    is_ratio: bool
    has_reference: bool


@dataclass(frozen=True)
class Analysis:
    comparison: Comparison
    values: np.ndarray  # without the seasonal cycle; outliers are still in
    outliers: np.ndarray
    shifts: Shifts
    detector: str
    other_fits: dict[str, ARFit]
    trend_would_do: bool
    significance: Significance
    tests: dict[str, tuple[ChangeTest, ChangeTest]]  # plain, and prewhitened


def compare(series: Series, reference: Series | None, ratio: bool | None, annual: bool) -> Comparison:
    is_ratio = series.is_precipitation if ratio is None else ratio
    parts = [series] if reference is None else [series, reference.between(series.first, series.steps[-1] + 1)]
    if reference and reference.steps_a_year != series.steps_a_year:
        raise HomogError(f"{series.file}: one of {series.name!r} and {reference.name!r} is monthly, the other annual.")
    for part in parts if is_ratio else []:
        if (negative := part.values < 0).any():
            raise HomogError(
                f"{part.file}: {part.name!r} is negative in {part.date(negative.argmax())}: no ratio exists."
            )
    if series.steps_a_year == 12 and not annual and is_ratio and any((part.values == 0).any() for part in parts):
        warn("A dry month has no ratio, so the totals of complete years are used.")
        annual = True
    if annual and series.steps_a_year == 12:
        parts = [_annual(part) for part in parts]
    values = np.array([part.values for part in parts])
    if is_ratio:
        if dry := (values == 0).any(axis=0).sum():
            warn(f"{dry} years with a total of zero were left out.")
        values = np.log(np.where(values > 0, values, np.nan))
    name = (" / " if is_ratio else " - ").join(part.name for part in parts)
    compared = replace(parts[0], name=name, values=values[0] - values[1:].sum(axis=0))
    steps = compared.steps[~np.isnan(compared.values)]
    if len(steps) < (least := _LEAST_YEARS[compared.steps_a_year] * compared.steps_a_year):
        unit = "complete years" if compared.steps_a_year == 1 else "months"
        raise HomogError(f"{series.file}: {name!r} has {len(steps)} {unit}, but at least {least} are needed.")
    return Comparison(compared.between(steps[0], steps[-1] + 1), is_ratio, reference is not None)


def _annual(series: Series) -> Series:
    first, last = series.first // 12, series.steps[-1] // 12
    months = series.between(12 * first, 12 * last + 12).values.reshape(-1, 12)
    return replace(series, steps_a_year=1, first=first, values=months.mean(axis=1))


def analyse(comparison: Comparison, *, penalty: Any, min_size: int | None, **settings: Any) -> Analysis:
    series = comparison.series
    if penalty is None and np.isfinite(series.values).sum() < _SHORT:
        penalty = FalseAlarm(0.05)
    if settings["order"] == "auto" and settings["estimator"] in ("ar1seg", "rolling"):
        settings["order"] = 1
    min_size = min_size or (12 if series.steps_a_year == 12 else 3)
    settings.update(penalty=penalty, min_size=min_size, max_order=min(min_size, 4))

    # Shifts leak into the monthly means where months are missing, so the cycle is estimated again without them.
    fitted, outliers = np.zeros(len(series.values)), np.zeros(len(series.values), bool)
    for _ in range(2 if series.steps_a_year == 12 else 1):
        values = series.values - _seasonal_cycle(series, np.where(outliers, np.nan, series.values - fitted))
        if np.nanstd(values) <= 1e-9 * np.nanmax(abs(series.values)):
            raise HomogError(f"{series.file}: {series.name!r} is constant, apart from any seasonal cycle.")
        outliers = _outliers(values)
        screened = np.where(outliers, np.nan, values)
        shifts = find_shifts(screened, **settings)
        if shifts.status > Status.FALLBACK:
            cause = {
                Status.TOO_SHORT: "has too few consecutive values for this order and --min-size",
                Status.CONSTANT: "is constant, or a straight line",
            }.get(Status(int(shifts.status)), "has values too large to compute with")
            raise HomogError(f"{series.file}: {series.name!r} {cause}.")
        fitted = shifts.fitted

    order = int(shifts.noise.order)
    others = {
        "Yule-Walker, ignoring the breaks": fit_ar(screened, order, "yule_walker"),
        "Yule-Walker, given the breaks": fit_ar(screened, order, "yule_walker", starts=shifts.starts),
        "difference Yule-Walker": fit_ar(screened, order, "difference"),
        "its robust form": fit_ar(screened, order, "robust"),
        **({"AR1seg": fit_ar(screened, 1, "ar1seg")} if order == 1 else {}),
    }
    trend_would_do = bool(shifts.count) and _trend_would_do(screened, shifts, order)
    tests = {name: (test(screened), test(screened, max(order, 1))) for name, test in _TESTS.items()}
    sure = significance(screened, shifts)
    return Analysis(comparison, values, outliers, shifts, settings["detector"], others, trend_would_do, sure, tests)


def _seasonal_cycle(series: Series, residuals: np.ndarray) -> np.ndarray:
    """Each calendar month's mean, less the mean of them all."""
    month, known = series.steps % series.steps_a_year, ~np.isnan(residuals)
    counts = np.bincount(month[known], minlength=series.steps_a_year)
    means = np.bincount(month[known], residuals[known], series.steps_a_year) / np.maximum(counts, 1)
    return (means - means[counts > 0].mean())[month]


def _outliers(values: np.ndarray) -> np.ndarray:
    """Lone wild values, which would otherwise each be given a segment. A running median follows real shifts."""
    known = ~np.isnan(values)
    observed = values[known]
    distance = abs(observed - np.median(sliding_window_view(np.pad(observed, 2, "reflect"), 5), axis=1))
    steps = abs(np.diff(observed))
    deviation = max(np.median(steps) / NORMAL_MAD, np.quantile(steps, 0.9) / 1.645) / np.sqrt(2)
    outliers = np.zeros(len(values), bool)
    outliers[known] = (distance > _OUTLIER * deviation) & (deviation > 0)
    return outliers


def _trend_would_do(values: np.ndarray, shifts: Shifts, order: int) -> bool:
    """Whether a straight line with AR noise has a better BIC than the steps."""
    time, known = np.arange(len(values)), ~np.isnan(values)
    line = np.polynomial.Polynomial.fit(time[known], values[known], 1)(time)
    with_line, with_steps = fit_ar([values - line, values - shifts.fitted], order, "yule_walker").sigma2
    n = known.sum()
    return bool(with_line < with_steps * np.exp((2 * shifts.count - 1) * np.log(n) / n))
