"""One variable of a result, as the charts need it: monthly, in memory, with time in years."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from homog.annual import in_months, is_annual
from homog.errors import HomogError, suggestion
from homog.geometry import great_circle_km, on_sphere
from homog.network import network_mean, station_trends
from homog.network.trends import YEARS_IN_A_TREND
from homog.schema import (
    SERIES_SUFFIXES,
    UNUSABLE,
    Flag,
    Status,
    break_table,
    description,
    is_multiplicative,
    variables_of,
)
from homog.surroundings import with_surroundings

STATUS_WORDS = {
    Status.ADJUSTED: "Adjusted",
    Status.NO_BREAKS_FOUND: "No breaks found",
    Status.REFERENCE_ONLY: "Reference only",
    Status.NO_DATA: "No data",
    Status.TOO_LITTLE_DATA: "Too little data",
    Status.CONSTANT: "Constant series",
    Status.TOO_FEW_NEIGHBOURS: "Too few neighbours",
    Status.DUPLICATE: "Duplicate series",
    Status.UNSETTLED: "Fit did not settle",
}


def years_of(time: np.ndarray | pd.Series) -> np.ndarray:
    """The starts of these months: July 1950 is 1950.5."""
    return 1970 + np.asarray(time).astype("datetime64[M]").astype(float) / 12


def mean_where_known(values: np.ndarray, axis: int, least: int = 1) -> np.ndarray:
    """The mean of the finite values; NaN, and no warning, where there are fewer than `least`."""
    known = np.isfinite(values)
    count = known.sum(axis)
    return np.where(count >= least, np.where(known, values, 0).sum(axis, dtype=float) / np.maximum(count, 1), np.nan)


def variables_shown(result: xr.Dataset) -> list[str]:
    """The variables of a result; an error for any other Dataset."""
    if "variables" not in result.attrs or "break_time" not in result:
        raise HomogError("Expected a result, as `homog.homogenize` and `homog.open_result` give, but got other data.")
    return variables_of(result)


class View:
    def __init__(self, result: xr.Dataset, variable: str | None = None) -> None:
        variables = variables_shown(result)
        if variable is None and len(variables) > 1:
            raise HomogError(f"The result holds {' and '.join(variables)}: choose one with `variable`.")
        if variable is not None and variable not in variables:
            raise HomogError(
                f"The result has no variable {variable!r}, only {', '.join(variables)}."
                f"{suggestion(variable, variables)}"
            )
        self.variable = variable or variables[0]
        others = [other for other in variables if other != self.variable]
        monthly, self.is_annual = in_months(result), is_annual(result)
        unused = [f"{self.variable}_ensemble"] + [f"{other}{suffix}" for other in others for suffix in SERIES_SUFFIXES]
        self.result = monthly.drop_vars(unused, errors="ignore").compute()
        self.whole = with_surroundings(self.result)  # what the positions of neighbours count in
        self.by_ratio = is_multiplicative(self.result, self.variable)
        self.is_total = description(self.result, self.variable).total
        known = description(self.result, self.variable)
        is_named = known.long_name != self.variable.replace("_", " ")
        self.title = known.long_name[0].upper() + known.long_name[1:] if is_named else self.variable
        units = str(self.result[self.variable].attrs.get("units", ""))
        self.units = {"degC": "°C", "m s-1": "m/s", "1": ""}.get(units, units)
        self.trend_units = f"{'%' if self.by_ratio else self.units} a century".strip()
        self.ids, self.names = self.result["station_id"].values, self.result["station_name"].values
        self.months = years_of(self.result["time"].values)
        self.breaks = break_table(self.result, self.variable)
        if self.is_annual:  # a station redone in the review is still in months
            self.breaks["cycle_size"] = np.nan
        if not self._has_its_neighbours():
            raise HomogError(
                "Stations were taken out of this result or reordered, so their neighbours can no longer be found."
                " Pass the whole result."
            )

    def _has_its_neighbours(self) -> bool:
        """Neighbours are stored as positions. Those of a part of a result point at other stations, or at none."""
        station, rank = np.nonzero(self["neighbour"] >= 0)
        neighbour = self["neighbour"][station, rank]
        if (neighbour >= self.whole.sizes["station"]).any():
            return False
        points = on_sphere(self.whole["lat"].values, self.whole["lon"].values)
        km = great_circle_km(np.linalg.norm(points[station] - points[neighbour], axis=1))
        # Only most need agree: a station that is reprocessed may have been given a new position.
        return bool((np.abs(km - self["neighbour_distance"][station, rank]) > 1).sum() <= 0.7 * km.size)

    def __getitem__(self, name: str) -> np.ndarray:
        """The variable's own arrays, such as "raw" or "ar_phi"; "" is the homogenized series."""
        return self.result.variables[f"{self.variable}_{name}" if name else self.variable].values

    def label(self, quantity: str) -> str:
        return f"{quantity} ({self.units})" if self.units else quantity

    @cached_property
    def years(self) -> np.ndarray:
        return np.arange(np.floor(self.months[0]), np.floor(self.months[-1]) + 1)

    def by_year(self, series: np.ndarray) -> np.ndarray:
        """A monthly series as (year, calendar month)."""
        table = np.full(self.years.size * 12, np.nan)
        first = round((self.months[0] - self.years[0]) * 12)
        table[first : first + series.size] = series
        return table.reshape(-1, 12)

    def kept(self, stations: int | slice = slice(None)) -> np.ndarray:
        """Where a value was reported and not set aside."""
        return np.isfinite(self["raw"][stations]) & (self["flag"][stations] & int(UNUSABLE) == 0)

    def _raw_and_adjusted(self) -> Iterator[xr.DataArray]:
        """Both in the same months, so that they differ by the adjustment alone."""
        kept = self.kept()
        return (self.result[self.variable].copy(data=np.where(kept, self[name], np.nan)) for name in ("raw", ""))

    @cached_property
    def network_means(self) -> list[np.ndarray]:
        """Raw and adjusted, in each of `years`."""
        return [network_mean(values, self.by_ratio).values for values in self._raw_and_adjusted()]

    @cached_property
    def station_trends(self) -> list[np.ndarray]:
        """Raw and adjusted; NaN for a record so short beside the others that its trend would only mislead."""
        long_enough = self.kept().sum(axis=1) >= 12 * self.years_for_a_trend
        trends = (station_trends(values, self.by_ratio).values for values in self._raw_and_adjusted())
        return [np.where(long_enough, trend, np.nan) for trend in trends]

    @cached_property
    def years_for_a_trend(self) -> int:
        """Thirty, or half of the longest record where that is less."""
        return int(np.clip(self.kept().sum(axis=1).max() // 24, YEARS_IN_A_TREND, 30))

    @cached_property
    def break_counts(self) -> np.ndarray:
        """By station; NaN for one that was not tested."""
        counts = self.breaks["station_id"].value_counts().reindex(self.ids, fill_value=0).to_numpy()
        return np.where(self["status"] < Status.REFERENCE_ONLY, counts, np.nan)

    def flag_counts(self, flag: Flag) -> np.ndarray:
        return np.count_nonzero(self["flag"] & int(flag), axis=1) // (12 if self.is_annual else 1)

    def breaks_at(self, station: int) -> dict[str, np.ndarray]:
        """The columns of one station's rows of the break table."""
        return _rows(*self._grouped_breaks, self.ids[station])

    def changes_at(self, station: int) -> dict[str, np.ndarray]:
        """The `time` and `note` of one station's documented changes."""
        return _rows(*self._grouped_changes, self.ids[station])

    @cached_property
    def _grouped_breaks(self) -> tuple[dict[str, np.ndarray], dict]:
        return _grouped(self.breaks)

    @cached_property
    def _grouped_changes(self) -> tuple[dict[str, np.ndarray], dict]:
        empty = {
            "station_id": np.array([], object),
            "time": np.array([], "datetime64[s]"),
            "note": np.array([], object),
        }
        given = {name: self.result[f"change_{name}"].values for name in empty if f"change_{name}" in self.result}
        return _grouped(pd.DataFrame(given or empty))


def _grouped(table: pd.DataFrame) -> tuple[dict[str, np.ndarray], dict]:
    # Plain arrays: slicing a DataFrame would take longer than all else that is done for a station.
    table = table.sort_values("time", kind="stable")
    return {str(name): table[name].to_numpy() for name in table}, table.groupby("station_id").indices


def _rows(columns: dict[str, np.ndarray], rows_of: dict, station_id: str) -> dict[str, np.ndarray]:
    return {name: column[rows_of.get(station_id, [])] for name, column in columns.items()}
