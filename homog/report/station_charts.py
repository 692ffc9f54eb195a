"""The charts of one station."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from homog.network.expected import expected_values
from homog.network.trends import MONTHS_IN_A_YEAR
from homog.report.charts import Axis, Chart, Layer
from homog.report.view import STATUS_WORDS, View, mean_where_known, years_of
from homog.schema import Status
from homog.stats import prewhiten

LAGS = 24
_BLOCK = 512
_LEAST_YEARS = 5
_WIDEST_RATIO = 15
_HALF_A_MONTH = 1 / 24


def station_charts(view: View, stations: Sequence[int]) -> Iterator[list[Chart]]:
    """For each station: its series, its departure from the reference, and that departure's autocorrelation."""
    for start in range(0, len(stations), _BLOCK):
        block = np.asarray(stations[start : start + _BLOCK])
        for station, reference in zip(block, expected_values(view.whole, view.variable, block), strict=True):
            record = _Record(view, station, reference)
            yield [record.series_chart(), record.departure_chart(), record.autocorrelation_chart()]


class _Record:
    def __init__(self, view: View, station: int, reference: np.ndarray) -> None:
        self.view, self.station, self.reference = view, station, reference
        self.kept, self.raw = view.kept(station), view["raw"][station]
        departure = self._against(self.raw, reference)
        self.departure = np.where(self.kept, departure, np.nan)
        self.set_aside = np.where(self.kept, np.nan, departure)
        self.breaks, self.changes = view.breaks_at(station), view.changes_at(station)
        reported = np.flatnonzero(np.isfinite(self.raw))
        self.span = slice(reported[0], reported[-1] + 1) if reported.size else slice(None)
        first, last = np.floor(view.months[self.span][[0, -1]])
        self.time_axis = Axis("Year", float(first), float(last + 1), whole=True)

    def _against(self, values: np.ndarray, reference: np.ndarray) -> np.ndarray:
        return values / np.where(reference > 0, reference, np.nan) if self.view.by_ratio else values - reference

    def series_chart(self) -> Chart:
        view, title = self.view, "Raw and adjusted"
        if not self.kept.any():
            return Chart(title, "This station has no usable value.")
        monthly = [np.where(self.kept, view[name][self.station], np.nan) for name in ("raw", "")]
        raw, adjusted = map(self._annual, monthly)
        quantity = "total" if view.is_total else "mean"
        if annual := bool(view.is_annual or np.isfinite(raw).sum() >= _LEAST_YEARS):
            x, label = view.years + 0.5, f"Annual {quantity}"
            caption = (
                "Annual values."
                if view.is_annual
                else "Years with all twelve months."
                if view.is_total
                else f"Years with at least {MONTHS_IN_A_YEAR} months; missing months are allowed for."
            )
        else:
            x, label, (raw, adjusted) = view.months + _HALF_A_MONTH, f"Monthly {quantity}", monthly
            caption = "Monthly values: too few years are complete for an annual series."
        layers = (
            Layer("line", "raw", x, raw, label="Raw", readout=annual),
            Layer("line", "adjusted", x, adjusted, label="Adjusted", readout=annual),
            *self._dates(),
        )
        caption += (
            " Both lines leave out the values that were set aside. Where they agree, only the adjusted one shows."
        )
        return Chart(title, caption, self.time_axis, Axis.around(view.label(label), raw, adjusted), layers)

    def _annual(self, series: np.ndarray) -> np.ndarray:
        table = self.view.by_year(series)
        if self.view.is_annual:
            return table[:, 0]
        if self.view.is_total:
            return table.sum(axis=1)
        normals = mean_where_known(table, axis=0)
        return mean_where_known(table - normals, axis=1, least=MONTHS_IN_A_YEAR) + normals.mean()

    def _dates(self, *intervals: Layer) -> list[Layer]:
        changes = years_of(self.changes["time"])
        changes = changes[(changes >= self.time_axis.low) & (changes <= self.time_axis.high)]
        layers = [
            Layer("rules", "break", years_of(self.breaks["time"]), label="Break"),
            *intervals,
            Layer("marks", "documented", changes, label="Documented change"),
        ]
        return [layer for layer in layers if layer.x.size]

    def departure_chart(self) -> Chart:
        view = self.view
        title = "Ratio to the reference" if view.by_ratio else "Difference from the reference"
        status = Status(view["status"][self.station])
        if not np.isfinite(self.departure).any():
            return Chart(title, f"This station was not compared with a reference: {STATUS_WORDS[status].lower()}.")
        months = view.months + _HALF_A_MONTH
        # A year's ratio is that of its sums: a mean of monthly ratios would be ruled by the driest months.
        shared = [np.where(self.kept & np.isfinite(self.reference), x, np.nan) for x in (self.raw, self.reference)]
        annual = self._against(*(mean_where_known(view.by_year(x), 1, MONTHS_IN_A_YEAR) for x in shared))
        fit = self._fit() if status < Status.REFERENCE_ONLY else []
        bulk = np.nanquantile(self.departure, [0.1, 0.9] if view.by_ratio else [0.005, 0.995])
        extents = [values for layer in fit for values in (layer.y, layer.upper) if values is not None]
        label = "Station / reference" if view.by_ratio else view.label("Station minus reference")
        axis = Axis.around(label, bulk, annual, *extents, log=view.by_ratio, baseline=float(view.by_ratio))

        dots = self.departure
        if view.by_ratio:
            axis = replace(axis, low=max(axis.low, 1 / _WIDEST_RATIO), high=min(axis.high, _WIDEST_RATIO))
            dots = np.where((axis.low < dots) & (dots < axis.high), dots, np.nan)
            beyond = "Dry months and others beyond the scale count in their year's ratio of sums, but have no dot."
        else:
            beyond = "Months beyond the scale lie on its edge."
        earliest, latest = years_of(self.breaks["time_lower"]), years_of(self.breaks["time_upper"])
        layers = [
            Layer("dots", "months", months, dots, label="Months"),
            Layer("crosses", "outliers", months, self.set_aside, label="Set aside"),
            Layer("line", "raw", view.years + 0.5, annual, label="Years", readout=True),
            *fit,
            *self._dates(Layer("spans", "dates", earliest, upper=latest, label="90% interval of a date")),
        ]
        caption = (
            "The raw series against its adjusted neighbours, without the seasonal cycle. The adjustment removes the"
            f" fitted steps, whose own annual cycle is averaged out here; an uncertain date rounds a step off. {beyond}"
        )
        if view.is_annual:
            layers[:2] = [Layer("crosses", "outliers", view.years + 0.5, self.set_aside[::12], label="Set aside")]
            caption = "The raw series against its adjusted neighbours. The adjustment removes the fitted steps."
        drawn = tuple(layer for layer in layers if layer.y is None or np.isfinite(layer.y).any())
        return Chart(title, caption, self.time_axis, axis, drawn)

    def _fit(self) -> list[Layer]:
        """The steps that the adjustment removes, and their interval, within a year of any value."""
        view = self.view
        months, adjustment = view.months[self.span], view["adjustment"][self.station, self.span]
        steps = np.searchsorted(months, years_of(self.breaks["time"]) - _HALF_A_MONTH)
        level = _without_cycle(-np.log(adjustment) if view.by_ratio else -adjustment, steps)
        spread = _without_cycle(view["adjustment_uncertainty"][self.station, self.span], steps)
        near_data = np.convolve(self.kept[self.span], np.ones(25))[12:-12] > 0
        curves = np.where(near_data, [level, level - spread, level + spread], np.nan)
        level, lower, upper = np.exp(curves) if view.by_ratio else curves
        x = months + _HALF_A_MONTH
        return [
            Layer("line", "fit", x, level, label="Fitted steps"),
            Layer("band", "adjusted area", x, lower, upper, label="90% interval of the steps"),
        ]

    def autocorrelation_chart(self) -> Chart:
        view, title = self.view, "Autocorrelation"
        if view.is_annual:
            return Chart(title, "Annual values are not prewhitened: the network's slow noise is their memory.")
        phi, adjusted = view["ar_phi"][self.station], np.where(self.kept, view[""][self.station], np.nan)
        # Roots steady the spread of amounts and, unlike logarithms, have a value in a dry month.
        noise = np.sqrt(adjusted) - np.sqrt(self.reference) if view.by_ratio else adjusted - self.reference
        count = int(np.isfinite(noise).sum())
        if count < 2 * LAGS or not np.isfinite(phi).any() or np.nanstd(noise) < 1e-6:
            return Chart(title, "No model of the noise was fitted for this station.")
        phi = np.trim_zeros(np.nan_to_num(phi), "b")
        noise = _standardized(view.by_year(noise)).ravel()
        before, after = autocorrelation(noise), autocorrelation(prewhiten(noise, phi) if phi.size else noise)
        lags, chance = np.arange(1.0, LAGS + 1), np.full(2, 1.96 / np.sqrt(count))
        lag_axis = Axis("Lag in months", 0.4, LAGS + 0.6, whole=True)
        bars = Layer("bars", "raw", lags - 0.2, before, label="Before prewhitening", width=0.4, readout=True)
        layers = (
            Layer("band", "chance", np.array([lag_axis.low, lag_axis.high]), -chance, chance, label="Chance (95%)"),
            bars,
            replace(bars, style="adjusted", x=lags + 0.2, y=after, label="After"),
        )
        model = f"AR({phi.size}), φ = {', '.join(f'{value:.2f}' for value in phi)}" if phi.size else "white noise"
        caption = (
            f"Of the adjusted series against its reference. The model is {model}. Where the bars after prewhitening"
            " stand well above chance, the noise has more memory than the model, or a break remains."
        )
        return Chart(
            title, caption, lag_axis, Axis.around("Correlation", before, after, chance, -chance, baseline=0), layers
        )


def autocorrelation(series: np.ndarray) -> np.ndarray:
    """At lags 1 to LAGS, each over the pairs of months that both have a value."""
    known = np.isfinite(series)
    centred = np.where(known, series - mean_where_known(series, axis=0), 0)
    products, pairs = (np.correlate(np.append(x, np.zeros(LAGS)), x, "valid") for x in (centred, known.astype(float)))
    with np.errstate(invalid="ignore", divide="ignore"):
        covariance = products / pairs
        return covariance[1:] / covariance[0]


def _standardized(table: np.ndarray) -> np.ndarray:
    """Each calendar month with a mean of 0 and a spread of 1, so that no season rules."""
    centred = table - mean_where_known(table, axis=0)
    spread = np.sqrt(mean_where_known(centred**2, axis=0))
    return centred / np.where(spread > 0, spread, np.nan)


def _without_cycle(series: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Means over the twelve months around each month, in a window that never reaches across a step."""
    sums = np.append(0, np.cumsum(series, dtype=float))
    smooth = np.empty(series.size)
    for start, end in pairwise(np.unique([0, *steps, series.size])):
        length = min(12, end - start)
        first = np.clip(np.arange(start, end) - 6, start, end - length)
        smooth[start:end] = (sums[first + length] - sums[first]) / length
    return smooth
