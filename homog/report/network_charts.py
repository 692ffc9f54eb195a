"""The charts of a whole network."""

from __future__ import annotations

import numpy as np

from homog.network.trends import YEARS_IN_A_TREND
from homog.report.charts import Axis, Chart, Colouring, Layer, round_step
from homog.report.view import View, mean_where_known, years_of

_TOO_SHORT = "The records are too short for a series of annual means."

# Two hues that colour-blind readers tell apart, with a pale class around zero.
_COLD_TO_WARM = ["#1b5a9e", "#5a9bcb", "#a6cbe6", "#fbfbf8", "#f7bf8c", "#e5854a", "#ad3a14"]
_DRY_TO_WET = ["#8a5210", "#c9984a", "#ecd7a4", "#fbfbf8", "#aedcd5", "#4fa79e", "#0b635c"]
_FEW_TO_MANY = ["#fbfbf8", "#d5d3ea", "#a7a0d0", "#7566b0", "#42237f"]


def mean_chart(view: View) -> Chart:
    title = "The network's mean"
    raw, adjusted = view.network_means
    years, known = view.years, np.isfinite(adjusted)
    if not known.any():
        return Chart(title, _TOO_SHORT)
    ends = years[known][[0, -1]]
    layers = []
    for style, series in {"raw": raw, "adjusted": adjusted}.items():
        layers.append(Layer("line", style, years + 0.5, series, label=style.capitalize(), readout=True))
        if known.sum() >= YEARS_IN_A_TREND:
            line = np.polynomial.Polynomial.fit(years[known], series[known], 1)
            layers.append(Layer("line", f"{style} trend", ends + 0.5, line(ends)))
    label, normal = ("% of normal", 100) if view.by_ratio else (view.label("Anomaly"), 0)
    return Chart(
        title,
        "Annual values, weighted by area, with their linear trends dashed. Years with few stations are left out.",
        _year_axis(view),
        Axis.around(label, raw, adjusted, baseline=normal),
        tuple(layers),
    )


def effect_chart(view: View) -> Chart:
    title = "What the adjustments do to the mean"
    raw, adjusted = view.network_means
    known = np.isfinite(adjusted)
    if not known.any():
        return Chart(title, _TOO_SHORT)
    effect = adjusted - raw
    effect -= effect[known][-1]
    return Chart(
        title,
        "Counted from the latest year. Steps that fall at random cancel out; a slope is a bias that stations shared.",
        _year_axis(view),
        Axis.around(
            "Adjusted minus raw (% of normal)" if view.by_ratio else view.label("Adjusted minus raw"),
            effect,
            baseline=0,
        ),
        (Layer("line", "dark", view.years + 0.5, effect, label="Adjusted minus raw", readout=True),),
    )


def coverage_chart(view: View) -> Chart:
    counts = mean_where_known(view.by_year(view.kept().sum(axis=0)), axis=1)
    return Chart(
        "Stations reporting",
        "With a usable value, in an average month of the year. With fewer stations, more breaks are missed.",
        _year_axis(view),
        Axis("Stations", 0, float(1.06 * max(counts.max(), 1)), whole=True),
        (Layer("bars", "light", view.years + 0.5, counts, label="Stations", readout=True),),
    )


def _year_axis(view: View) -> Axis:
    return Axis("Year", float(view.years[0]), float(view.years[-1] + 1), whole=True)


def trends_chart(view: View) -> Chart:
    title = "Station trends"
    both = np.concatenate(view.station_trends)
    if not np.isfinite(both).any():
        return Chart(title, "No record is long enough for a trend.")
    edges = _bins(both, len(view.ids))
    layers, highest = [], 0
    for style, trends in zip(("raw", "adjusted"), view.station_trends, strict=True):
        counts = _counts(trends, edges)
        x, y = np.repeat(edges, 2), np.concatenate([[0], np.repeat(counts, 2), [0]])
        layers += [Layer("band", f"{style} area", x, 0 * y, y), Layer("line", style, x, y, label=style.capitalize())]
        highest = max(highest, counts.max())
    return Chart(
        title,
        f"Each over the station's own record, of {view.years_for_a_trend} years or more. Steps scatter the trends, so"
        " removing them should narrow the spread. The outermost bars include all beyond them.",
        Axis.around(f"Trend ({view.trend_units})", edges, baseline=0),
        Axis("Stations", 0, float(1.06 * highest), whole=True),
        tuple(layers),
    )


def breaks_by_year_chart(view: View) -> Chart:
    title = "Breaks by year"
    if view.breaks.empty:
        return Chart(title, "No breaks were found.")
    position = (np.floor(years_of(view.breaks["time"])) - view.years[0]).astype(int)
    upward = view.breaks["size"].to_numpy() > float(view.by_ratio)
    up, down = (np.bincount(position[chosen], minlength=view.years.size) for chosen in (upward, ~upward))
    reach = float(1.06 * max(up.max(), down.max()))
    return Chart(
        title,
        "A run of years with many steps in one direction points to a change across the network, such as a new"
        " instrument. Years with more stations have more breaks.",
        _year_axis(view),
        Axis("Breaks", -reach, reach, whole=True, mirrored=True, baseline=0),
        (
            Layer("bars", "dark", view.years + 0.5, up, label="Steps up", width=0.85, readout=True),
            Layer("bars", "light", view.years + 0.5, -down, label="Steps down", width=0.85, readout=True),
        ),
    )


def break_sizes_chart(view: View) -> Chart:
    title = "Breaks by size"
    if view.breaks.empty:
        return Chart(title, "No breaks were found.")
    sizes = view.breaks["size"].to_numpy()
    sizes = np.minimum(100 * (sizes - 1), 99.9) if view.by_ratio else sizes
    edges = _bins(np.append(sizes, -sizes), sizes.size)
    counts, centres, width = _counts(sizes, edges), (edges[1:] + edges[:-1]) / 2, 0.9 * float(edges[1] - edges[0])
    sides = [("dark", "Steps up", centres > 0), ("light", "Steps down", centres < 0)]
    return Chart(
        title,
        "Small breaks are missed more often than large ones. The outermost bars include all beyond them.",
        Axis.around("Change at the break (%)" if view.by_ratio else view.label("After minus before"), edges),
        Axis("Breaks", 0, float(1.06 * counts.max()), whole=True),
        tuple(Layer("bars", style, centres[on], counts[on], label=label, width=width) for style, label, on in sides),
    )


def _bins(values: np.ndarray, count: int) -> np.ndarray:
    """Round edges over all but the wildest values; more of them for a larger `count`."""
    low, high = np.nanquantile(values, [0.004, 0.996])
    step = round_step((high - low) / np.clip(4 * np.sqrt(count), 12, 60))
    return step * np.arange(np.floor(low / step), np.floor(high / step) + 2)


def _counts(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.histogram(np.clip(values[np.isfinite(values)], edges[0], edges[-1]), edges)[0]


def colourings(view: View) -> dict[str, Colouring]:
    """What the map can show. The three maps of trends share their classes, so that they can be compared."""
    raw, adjusted = view.station_trends
    sizes = np.abs(np.append(raw, adjusted))
    step = round_step(np.nanquantile(sizes, 0.9) / 4) if np.isfinite(sizes).any() else 1.0
    bounds = [step * multiple for multiple in (-2.5, -1.5, -0.5, 0.5, 1.5, 2.5)]
    colours = _DRY_TO_WET if view.by_ratio else _COLD_TO_WARM
    trends = {
        "trend": ("Adjusted trend", adjusted),
        "raw_trend": ("Raw trend", raw),
        "trend_change": ("Change in trend", adjusted - raw),
    }
    return {
        **{key: Colouring(title, view.trend_units, values, bounds, colours) for key, (title, values) in trends.items()},
        "breaks": Colouring("Breaks", "", view.break_counts, [1, 3, 6, 10], _FEW_TO_MANY),
    }
