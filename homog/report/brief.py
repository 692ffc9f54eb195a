"""The report's first page, in plain words: what was found, what it changes, and how far to trust that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.archive.result.summary import GRID_CAUTION, has_untested_grid
from homog.report.charts import STYLES
from homog.report.figures import Figures, number
from homog.schema import Status

_FEW_STATIONS = 20
_WIDTH, _HEIGHT = 300, 120  # of the drawing


class Drawing(NamedTuple):
    lines: list[tuple[str, str, str]]  # each one's label, colour and SVG path
    years: tuple[int, int]
    extremes: tuple[str, str]


class Brief(NamedTuple):
    title: str
    paragraphs: dict[str, str]
    drawing: Drawing | None


def brief(figures: Figures) -> Brief:
    paragraphs = {
        "Found": _found(figures),
        "Trend": _trend(figures),
        "Normals": _normals(figures),
        "Trust": _trust(figures),
    }
    return Brief(figures.view.title, paragraphs, _drawing(figures))


def _found(figures: Figures) -> str:
    view = figures.view
    tested, stations = int((view["status"] < Status.REFERENCE_ONLY).sum()), view.breaks["station_id"].nunique()
    if not tested:
        return "No station could be compared with neighbours, so nothing was changed."
    among = f"the {tested:,} stations that could be tested" if tested > 1 else "the one station that could be tested"
    if not stations:
        return f"No artificial step was found at {among}."
    sizes = view.breaks["size"].to_numpy(float)
    typical = np.median(100 * np.expm1(abs(np.log(sizes))) if view.by_ratio else abs(sizes))
    size = f"{typical:.0f}%" if view.by_ratio else f"{float(f'{typical:.2g}'):g} {view.units}"
    steps = "1 artificial step" if len(sizes) == 1 else f"{len(sizes):,} artificial steps"
    return f"{steps}, typically of {size.strip()}, at {f'{stations:,} of ' * (tested > 1)}{among}."


def _trend(figures: Figures) -> str:
    view, year = figures.view, figures.network_trends.sel(season="annual")
    raw, trend, lower, upper, first, last = (
        float(year[view.variable + end]) for end in ("_raw", "", "_lower", "_upper", "_first_year", "_last_year")
    )
    if np.isnan(trend):
        return "The records are too short for a trend."
    text = figures.trend_text
    verdict = "a clear rise" if lower > 0 else "a clear fall" if upper < 0 else "no clear change"
    return (
        f"{text(trend)} {view.trend_units} from {first:.0f} to {last:.0f}, against {text(raw)} in the raw records."
        f" With the weather's ups and downs it lies between {text(lower)} and {text(upper)}: {verdict}."
    )


def _normals(figures: Figures) -> str:
    view, sentences = figures.view, []
    for period, parts in figures.normals.items():
        raw, adjusted = parts[:2, :, -1]
        usable = (
            np.isfinite(raw + adjusted) & (view["status"] < Status.REFERENCE_ONLY) & ((raw > 0) | (not view.by_ratio))
        )
        if (stations := np.flatnonzero(usable)).size:
            change = 100 * (adjusted[stations] / raw[stations] - 1) if view.by_ratio else (adjusted - raw)[stations]
            most, units = abs(change).argmax(), "%" if view.by_ratio else f" {view.units}".rstrip()
            name = view.names[stations[most]] or view.ids[stations[most]]
            largest = figures.trend_text(change[most])
            extreme = f", and most at {name} ({largest}{units})."
            sentences.append(
                f"For {period}, the annual normals of {len(stations):,} station{'s' * (len(stations) > 1)} change by"
                f" {figures.trend_text(change.mean())}{units} on average"
                + (extreme if len(stations) > 1 and largest != figures.trend_text(0.0) else ".")
            )
    return " ".join(sentences) or "No tested station has enough years for a recent 30-year normal."


def _trust(figures: Figures) -> str:
    view, sentences = figures.view, []
    tested = int((view["status"] < Status.REFERENCE_ONLY).sum())
    margin, change = (view["trend_upper"] - view["trend_lower"]) / 2, abs(view["trend"] - view["trend_raw"])
    if np.isfinite(margin + change):
        size = f"±{figures.trend_text(float(margin)).removeprefix('+')} {view.trend_units}"
        against = "less than the change that they make" if margin < change else "so their effect on it may be nil"
        sentences.append(f"The adjustments leave the trend unsure by {size}, {against}.")
    if f"{view.variable}_trend_is_weak" in view.result and view["trend_is_weak"]:
        sentences.append("The network does not pin its own trend down well: compare it with an outside record.")
    elif 0 < tested < _FEW_STATIONS:
        sentences.append(f"With only {tested} station{'s' * (tested > 1)}, compare the trend with an outside record.")
    if has_untested_grid(view.result, view.variable):
        sentences.append(GRID_CAUTION)
    if untested := int((view["status"] > Status.NO_DATA).sum()):
        sentences.append(f"{untested:,} station{'s' * (untested > 1)} could not be tested, and may still hold steps.")
    return " ".join(sentences) or "There is no trend to judge."


def _drawing(figures: Figures) -> Drawing | None:
    view = figures.view
    known = np.isfinite(view.network_means[1])
    if known.sum() < 2:
        return None
    years, both = view.years[known], np.array(view.network_means)[:, known]
    # Adjustments count from the latest years, so the lines should meet there.
    both[0] += (both[1] - both[0])[-1]
    low, high = np.nanmin(both), np.nanmax(both)
    x, y = _WIDTH * (years - years[0]) / np.ptp(years), _HEIGHT * (high - both) / ((high - low) or 1)
    moves = np.where(np.diff(years, prepend=-np.inf) > 1, "M", "L")
    lines = [
        (
            style.capitalize(),
            STYLES[style].colour,
            "".join(f"{m}{a:.1f} {b:.1f}" for m, a, b in zip(moves, x, np.nan_to_num(row), strict=True)),
        )
        for style, row in zip(("raw", "adjusted"), y, strict=True)
    ]
    ends = [f"{end:.0f}%" if view.by_ratio else f"{number(end, 1, signed=True)} {view.units}" for end in (low, high)]
    return Drawing(lines, (int(years[0]), int(years[-1])), (ends[0], ends[1]))
