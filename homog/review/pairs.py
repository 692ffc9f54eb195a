"""A station against single neighbours, raw against raw: evidence that rests on no adjustment."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from homog.report.charts import Axis, Chart, Layer
from homog.report.view import View, mean_where_known, years_of
from homog.schema import UNUSABLE

NEIGHBOURS = 6
LEAST_MONTHS, MONTHS_IN_A_YEAR = 24, 9
NEAR_YEARS = 5


def pair_charts(view: View, station: int, year: float | None, time_axis: Axis) -> Iterator[Chart]:
    """Of the weightiest neighbours, those first that report on both sides of this year."""
    used = view["neighbour"][station] >= 0
    others, weights, distances = (
        view[name][station][used] for name in ("neighbour", "neighbour_weight", "neighbour_distance")
    )
    shared = np.isfinite(_usable(view, station) + _usable(view, others))
    covers: np.ndarray = np.ones(len(others), bool)
    if year is not None:
        before, after = ((low <= view.months) & (view.months < low + NEAR_YEARS) for low in (year - NEAR_YEARS, year))
        covers &= shared[:, before].any(axis=1) & shared[:, after].any(axis=1)
    ranks = [rank for rank in np.lexsort((-weights, ~covers)) if shared[rank].sum() >= LEAST_MONTHS]
    for rank in ranks[:NEIGHBOURS]:
        yield _pair_chart(view, station, int(others[rank]), shared[rank], distances[rank], time_axis)


def _usable(view: View, rows: int | np.ndarray) -> np.ndarray:
    """Raw values, of the surroundings too."""
    raw, flag = (view.whole[view.variable + end].values[rows] for end in ("_raw", "_flag"))
    return np.where(flag & int(UNUSABLE), np.nan, raw)


def _pair_chart(view: View, station: int, other: int, shared: np.ndarray, km: float, time_axis: Axis) -> Chart:
    own, theirs = (view.by_year(np.where(shared, _usable(view, row), np.nan)) for row in (station, other))
    other_id, other_name = (view.whole[name].values[other] for name in ("station_id", "station_name"))
    with np.errstate(invalid="ignore", divide="ignore"):
        if view.by_ratio:
            expected = theirs * mean_where_known(own, 0) / mean_where_known(theirs, 0)
            monthly = np.where((own > 0) & (expected > 0), own / expected, np.nan)
            annual = mean_where_known(own, 1, MONTHS_IN_A_YEAR) / mean_where_known(expected, 1, MONTHS_IN_A_YEAR)
        else:
            monthly = own - theirs - mean_where_known(own - theirs, 0)
            annual = mean_where_known(monthly, 1, MONTHS_IN_A_YEAR)
    known = monthly[np.isfinite(monthly)]
    bulk = np.quantile(known, [0.1, 0.9] if view.by_ratio else [0.005, 0.995]) if known.size else known
    label = "Station / neighbour" if view.by_ratio else view.label("Station minus neighbour")
    layers = (
        Layer("dots", "months", view.years[0] + (np.arange(monthly.size) + 0.5) / 12, monthly.ravel()),
        Layer("line", "raw", view.years + 0.5, annual),
        Layer("rules", "break", years_of(view.breaks_at(station)["time"])),
        Layer("marks", "documented", years_of(view.changes_at(station)["time"])),
        Layer("marks", "adjusted", years_of(view.breaks["time"][view.breaks["station_id"] == other_id])),
    )
    name = " ".join(filter(None, (other_id, other_name)))
    axis = Axis.around(label, bulk, annual, log=view.by_ratio, baseline=float(view.by_ratio))
    shown = tuple(layer for layer in layers[view.is_annual :] if layer.x.size)  # years have no months to show
    return Chart(f"{name}, {km:.0f} km", "", time_axis, axis, shown)
