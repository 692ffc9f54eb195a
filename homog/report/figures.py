"""The products of one variable, as tables of text for the network's page and each station's."""

from __future__ import annotations

import calendar
import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.errors import HomogWarning
from homog.products import indices, normals, trends
from homog.products.months import mean_of
from homog.products.trend import fitted_trend
from homog.report.view import View

# Those that need no base period.
_INDICES = {"tmax": "su,id,txx,txn", "tmin": "fd,tr,tnx,tnn", "prcp": "prcptot,r10mm,rx1day,rx5day,cdd"}
_ENDS = ("_raw", "", "_lower", "_upper")
Rows = list[list[str]]


class Heading(NamedTuple):
    title: str
    columns: list[str]
    note: str


def number(value: float, decimals: int, *, signed: bool = False) -> str:
    if not np.isfinite(value):
        return "\u2013"
    return f"{value:{'+' if signed and round(value, decimals) else ''}z.{decimals}f}".replace("-", "\u2212")


class Figures:
    def __init__(self, result: xr.Dataset, view: View) -> None:
        self.view, name = view, view.variable
        monthly = view.result.assign_attrs(variables=name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HomogWarning)  # the tables show what is missing
            found = {period: normals(monthly, period) for period in _normal_periods(view)}
            self.normals = {period: _parts(x, name) for period, x in found.items() if x[name].notnull().any()}
            self.trends = _parts(trends(monthly), name)
            self.network_trends = trends(monthly, network=True)
        is_daily = result.attrs["frequency"] == "daily" and name in _INDICES
        self.indices = indices(result, index=_INDICES[name], compare=True) if is_daily else None
        self.seasons = [season.replace("annual", "Year") for season in self.network_trends["season"].values]

    @cached_property
    def headings(self) -> dict[str, Heading]:
        view, months = self.view, [] if self.view.is_annual else list(calendar.month_abbr[1:])
        headings = {
            period: Heading(
                view.label(f"Normals for {period}"),
                ["", *months, "Year"],
                "A normal needs 80% of the years. The margin is half the 90% interval that the adjustments give.",
            )
            for period in self.normals
        }
        headings["trends"] = Heading(
            f"Trends ({view.trend_units})",
            ["Season", "Raw", "Adjusted", "90% interval"],
            "Over the whole record. The interval allows for the weather and for the adjustments.",
        )
        headings["indices"] = Heading(
            "Indices of daily extremes",
            ["Index", "Raw mean", "Adjusted mean", "90% interval", "Raw trend", "Adjusted trend"],
            "Means of all complete years, with the interval that the adjustments give, and trends a century. For the"
            " network, these are the means of its stations with long records.",
        )
        return headings

    def of_network(self) -> dict[str, Rows]:
        tables = {"trends": self._trend_rows(_parts(self.network_trends, self.view.variable))}
        long_enough = {name: x[:, np.isfinite(x[-1])] for name, x in self._index_figures.items()}
        tables["indices"] = self._index_rows({name: mean_of(x, 1) for name, x in long_enough.items()})
        return {key: rows for key, rows in tables.items() if rows}

    def of_station(self, station: int) -> dict[str, Rows]:
        tables = {period: self._normal_rows(parts[:, station]) for period, parts in self.normals.items()}
        tables["trends"] = self._trend_rows(self.trends[:, station])
        tables["indices"] = self._index_rows({name: x[:, station] for name, x in self._index_figures.items()})
        return {key: rows for key, rows in tables.items() if rows}

    @cached_property
    def decimals(self) -> int:
        """Of a normal."""
        typical = np.nan_to_num(mean_of(np.abs(self.view[""]).ravel(), 0))
        return 0 if self.view.is_total and typical > 20 else 1 if typical > 3 else 2

    def trend_text(self, value: float) -> str:
        return number(value, 1 if self.view.by_ratio else 2, signed=True)

    def _normal_rows(self, parts: np.ndarray) -> Rows:
        raw, adjusted, lower, upper = parts[:, [-1] if self.view.is_annual else [*range(12), -1]]
        rows = {"Raw": raw, "Adjusted": adjusted, "Margin": (upper - lower) / 2}
        return [
            [label, *(number(x, self.decimals) for x in row)] for label, row in rows.items() if np.isfinite(row).any()
        ]

    def _trend_rows(self, parts: np.ndarray) -> Rows:
        texts = ((season, *map(self.trend_text, row)) for season, row in zip(self.seasons, parts.T, strict=True))
        return [
            [*row[:3], f"{row[3]} to {row[4]}"]
            for row, known in zip(texts, np.isfinite(parts[1]), strict=True)
            if known
        ]

    @cached_property
    def _index_figures(self) -> dict[str, np.ndarray]:
        """By each index's label: the means of its four versions, and the trends of two, by station."""
        figures = {}
        for name in self.indices.attrs["variables"].split() if self.indices is not None else ():
            assert self.indices is not None
            parts, attrs = _parts(self.indices, name), self.indices[name].attrs
            parts[:, np.isnan(parts[:2]).any(0)] = np.nan
            slopes = fitted_trend(parts[:2], self.indices["year"].values)[0]
            slopes[:, np.isfinite(parts[1]).sum(1) < self.view.years_for_a_trend] = np.nan
            units = {"degC": "°C", "day": "days"}.get(attrs["units"], attrs["units"])
            figures[f"{attrs['long_name'].capitalize()} ({name}, {units})"] = np.r_[mean_of(parts, -1), slopes]
        return figures

    @staticmethod
    def _index_rows(figures: dict[str, np.ndarray]) -> Rows:
        rows = []
        for label, values in figures.items():
            raw, adjusted, lower, upper = (number(x, 1) for x in values[:4])
            between = f"{lower} to {upper}" if np.isfinite(values[2]) else lower
            if np.isfinite(values[1]):
                rows.append([label, raw, adjusted, between, *(number(x, 1, signed=True) for x in values[4:])])
        return rows


def _parts(product: xr.Dataset, name: str) -> np.ndarray:
    return np.array([product[name + end].values for end in _ENDS], float)


def _normal_periods(view: View) -> list[str]:
    """The latest thirty years that end with a decade and are mostly there, and the thirty before."""
    first, last = int(view.years[0]), int(view.years[-1])
    ends = [end for end in range((last + 6) // 10 * 10, first, -10) if min(end, last) - max(end - 29, first) >= 23]
    whole = [end for end in ends if end <= last] or ends
    return [f"{end - 29}-{end}" for end in (whole[0], whole[0] - 30) if end in ends] if ends else []
