"""What a reader should know before trusting a result."""

from __future__ import annotations

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from homog.annual import CAUTION
from homog.network.references.copies import copies_in_words
from homog.quality.listing import check_counts
from homog.report.view import STATUS_WORDS, View
from homog.schema import Flag, Status

_LARGE_FACTOR, _LARGE_DEGREES = 2, 5
_FLAG_WORDS = {
    Flag.OUTLIER: "Monthly values that no neighbour supports, set missing",
    Flag.FAILED_PROVIDER_CHECK: "Monthly values that failed the provider's checks, set missing",
    Flag.EXCLUDED_BY_ANALYST: "Months excluded by an analyst",
    Flag.PROVISIONAL: "Months after a provisional break, left as observed",
    Flag.FILLED: "Months filled in from the neighbours, which the charts leave out",
}


class Notice(NamedTuple):
    """A sentence, and the positions of the stations that it is about, the most affected first."""

    text: str
    stations: list[int]


def failed_by_station(view: View, findings: pd.DataFrame) -> np.ndarray:
    """From the variable's `check_table`: how many values were set aside."""
    counts = findings[~findings["accepted"]].groupby("station")["count"].sum()
    return counts.reindex(view.ids, fill_value=0).to_numpy()


def notices(result: xr.Dataset, view: View, findings: pd.DataFrame) -> list[Notice]:
    found = [Notice(str(text), []) for text in json.loads(result.attrs.get("warnings", "[]"))]
    if result.attrs["frequency"] == "daily":
        found.append(Notice(f"{result.attrs['daily_adjustment']} The charts show the monthly result.", []))
    if view.is_annual:
        found.append(Notice(CAUTION, []))
    if view.variable in ("tmax", "tmin") and (crossed := result.attrs.get("tmin_above_tmax_days")):
        before = result.attrs["tmin_above_tmax_days_already_in_raw"]
        text = f"Days with tmin above tmax, flagged: {crossed:,}, of which {before:,} in the raw data too."
        found.append(Notice(text, []))

    if copies := copies_in_words(result, view.variable):
        found.append(Notice(f"Stretches that two stations share, which count once: {', '.join(copies)}.", []))

    counts = {
        f"Stations left unchanged ({STATUS_WORDS[status].lower()})": view["status"] == status
        for status in Status
        if status >= Status.REFERENCE_ONLY
    }
    counts["Stations with no position, which the map leaves out"] = np.isnan(
        view.result["lat"].values + view.result["lon"].values
    )
    if view.by_ratio:
        counts[f"Stations adjusted by more than a factor of {_LARGE_FACTOR}, which deserve a look"] = _beyond(
            np.log(view["adjustment"]), np.log(_LARGE_FACTOR), view
        )
    elif view.units == "°C":
        counts[f"Stations adjusted by more than {_LARGE_DEGREES} °C, which deserve a look"] = _beyond(
            view["adjustment"], _LARGE_DEGREES, view
        )
    if (wet_days := f"{view.variable}_wet_day_change") in view.result:
        counts["Stations whose count of wet days changed, which is not adjusted"] = (
            view.result[wet_days].notnull().values
        )
    by_check = "; ".join(f"{words}, {count:,}" for words, count in check_counts(findings))
    counts[f"Values that failed a check, set missing ({by_check})"] = failed_by_station(view, findings)
    for flag, words in _FLAG_WORDS.items():
        words = words.replace("Monthly", "Annual").replace("Months", "Years") if view.is_annual else words
        counts[words] = view.flag_counts(flag)
    for words, count in counts.items():
        if count.any():
            stations = np.argsort(-count.astype(int), kind="stable")[: np.count_nonzero(count)]
            found.append(Notice(f"{words}: {count.sum():,}.", stations.tolist()))
    return found


def _beyond(adjustments: np.ndarray, limit: float, view: View) -> np.ndarray:
    return ((np.abs(adjustments) > limit) & view.kept()).any(axis=1)
