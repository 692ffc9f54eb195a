"""What `homog detect` prints, draws and writes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from homog.archive.files import atomic_path
from homog.cli.single.analysis import Analysis
from homog.stats import ARFit, Status

_Z90 = 1.6449
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def _sizes(analysis: Analysis) -> np.ndarray:
    """For each break its size and a 90% interval, as ratios where the comparison is one."""
    sizes = analysis.shifts.sizes[:, None] + _Z90 * analysis.shifts.size_errors[:, None] * np.array([0, -1, 1])
    return np.exp(sizes) if analysis.comparison.is_ratio else sizes


def _coefficients(fit: ARFit) -> str:
    if fit.status > Status.FALLBACK:
        return "none"
    pairs = zip(fit.phi[: fit.order], fit.standard_error, strict=False)
    text = "  ".join(f"{phi:6.3f}" + (f" ({error:.3f})" if np.isfinite(error) else "") for phi, error in pairs)
    return text + ("  [not causal: a fallback]" if fit.status == Status.FALLBACK else "")


def _p(value: float) -> str:
    return "none" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _tests(analysis: Analysis) -> list[str]:
    date = analysis.comparison.series.date
    lines = ["Tests for one shift" + "".join(f"{kind:>13}{'p':>8}  from   " for kind in ("plain", "prewhitened"))]
    for name, both in analysis.tests.items():
        cells = (f"{t.statistic:13,.2f}{_p(t.p_value):>8}  {date(t.position) if t.position else '':7}" for t in both)
        lines.append(f"  {name:17}{''.join(cells)}")
    return [line.rstrip() for line in lines]


def summary(analysis: Analysis) -> str:
    comparison, shifts = analysis.comparison, analysis.shifts
    series, noise = comparison.series, shifts.noise
    unit, count = "months" if series.steps_a_year == 12 else "years", int(np.isfinite(series.values).sum())
    lines = [
        f"{series.name}: {series.date(0)} to {series.date(len(series.values) - 1)}, {count:,} {unit}"
        + (f", {len(series.values) - count:,} missing" if count < len(series.values) else "")
        + (", seasonal cycle removed" if series.steps_a_year == 12 else "")
    ]
    if outliers := [series.date(position) for position in np.flatnonzero(analysis.outliers)]:
        lines.append(f"Left out as outliers: {', '.join(outliers)}")
    scale = " of the logarithm" if comparison.is_ratio else ""
    lines += ["", f"AR({noise.order}) noise{scale}, innovation variance {noise.sigma2:.4g}"]
    if noise.order:
        fits = {"phi (standard error)": noise, **{f"  {name}": fit for name, fit in analysis.other_fits.items()}}
        lines += [f"  {name:35}{_coefficients(fit)}" for name, fit in fits.items()]
    lines += ["", *_tests(analysis)]
    found = {0: "No breaks", 1: "1 break"}.get(int(shifts.count), f"{shifts.count} breaks")
    lines += ["", f"{found} (detector {analysis.detector}, penalty {shifts.penalty:.1f})"]
    if shifts.count:
        quantity = "ratio" if comparison.is_ratio else "size"
        lines.append(f"  {'from':9}{quantity:>9}   {'90% interval':24}{'p':>6}   90% interval of the date")
    style = "#.4g" if comparison.is_ratio else "+#.3g"
    for position, (size, low, high), p, first, last in zip(
        shifts.positions, _sizes(analysis), *analysis.significance, strict=True
    ):
        sizes, dates = f"{low:{style}} to {high:{style}}", f"{series.date(first)} to {series.date(last)}"
        lines.append(f"  {series.date(position):9}{format(size, style):>9}   {sizes:24}{_p(p):>6}   {dates}")
    if analysis.trend_would_do:
        lines += ["", "A steady trend fits better than these steps: they may be a drift."]
    if shifts.count and not comparison.has_reference:
        lines += ["", "With no reference, a break may be a change of the climate rather than of the station."]
    return "\n".join(lines)


def write_breaks(analysis: Analysis, path: Path) -> None:
    series = analysis.comparison.series
    lines = ["year,month,size,size_lower,size_upper,p_value,time_lower,time_upper"]
    for position, sizes, p, first, last in zip(
        analysis.shifts.positions, _sizes(analysis), *analysis.significance, strict=True
    ):
        year, month = divmod(series.first + position, series.steps_a_year)
        numbers = ",".join(f"{number:.6g}" for number in (*sizes, p))
        lines.append(f"{year},{month + 1},{numbers},{series.date(first)},{series.date(last)}")
    with atomic_path(path) as partial:
        partial.write_text("\n".join(lines) + "\n", encoding="utf-8")


def draw(analysis: Analysis, path: Path) -> None:
    from matplotlib.figure import Figure

    from homog.report.charts import BLUE, GREY, INK

    comparison, shifts = analysis.comparison, analysis.shifts
    series, monthly = comparison.series, comparison.series.steps_a_year == 12
    years = series.steps / series.steps_a_year
    values, fitted = (np.exp(y) if comparison.is_ratio else y for y in (analysis.values, shifts.fitted))
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    kept, label = np.where(analysis.outliers, np.nan, values), "months, less the seasonal cycle" if monthly else "years"
    axes.plot(years, kept, ".-", color=GREY, linewidth=0.4 if monthly else 0.8, ms=1.5 if monthly else 4, label=label)
    axes.step(years, fitted, where="post", color=BLUE, linewidth=2, label="fitted mean")
    low, high = axes.get_ylim()
    if analysis.outliers.any():
        at_edge = np.clip(values[analysis.outliers], low, high)
        axes.plot(years[analysis.outliers], at_edge, "x", color=INK, clip_on=False, label="outliers, left out")
    for position in shifts.positions:
        axes.axvline(years[position], color=INK, linewidth=0.7, linestyle="--")
        axes.text(years[position], high, f"{series.date(position)} ", rotation=90, ha="right", va="top", fontsize=8)
    quantity = ("Ratio" if comparison.is_ratio else "Difference") if comparison.has_reference else "Value"
    axes.set(ylim=(low, high), xlabel="Year", ylabel=quantity)
    axes.set_title(series.name, loc="left", color=INK, pad=20, **_AS_TEXT)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=8.5, borderaxespad=0)
    with atomic_path(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=130)
