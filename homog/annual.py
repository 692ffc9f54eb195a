"""Annual records, which the method takes as months: each year's value stands in all twelve.

Such a month has a twelfth of the year's precision, and a break may lie only before a January. The likelihood is then
that of the annual values, and the model's priors and slow noise keep their meaning.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from homog.options import Decision, Method
from homog.schema import monthly_view, variables_of

LEAST_YEARS = 15  # in a record, and in its overlap with a neighbour; fewer do not measure the noise
CAUTION = (
    "Years show less than months: fewer breaks are found, a date is good to a year or two at best, and neither a change"
    " of the seasons nor a faulty month can be seen. Give months if you have them."
)
_MARK = "years_as_months"


def is_annual(dataset: xr.Dataset) -> bool:
    """Whether the values are those of years, also after `in_months`."""
    return dataset.attrs.get("frequency") == "annual" or _MARK in dataset.attrs


def in_months(dataset: xr.Dataset) -> xr.Dataset:
    """Annual records or results with each value in all months of its year, a total undivided; else `monthly_view`."""
    if dataset.attrs["frequency"] != "annual":
        return monthly_view(dataset)
    years = np.repeat(np.arange(dataset.sizes["time"]), 12)
    months = dataset["time"].values[0].astype("datetime64[M]") + np.arange(len(years))
    repeated = dataset.isel(time=years).assign_coords(time=months.astype("datetime64[s]"))
    return repeated.assign_attrs({_MARK: 1}, frequency="monthly")


def in_years(result: xr.Dataset) -> xr.Dataset:
    """The way back, without the fits that only months could give."""
    result = result.isel(time=np.arange(0, result.sizes["time"], 12))
    unknown = [f"break_cycle_size{end}" for end in ("", "_lower", "_upper")]
    unknown += [f"{name}_ar_{part}" for name in variables_of(result) for part in ("phi", "sigma2")]
    result = result.assign({name: result[name].copy(data=np.full(result[name].shape, np.nan)) for name in unknown})
    result.attrs = {key: value for key, value in result.attrs.items() if key != _MARK} | {"frequency": "annual"}
    return result


def method_for(records: xr.Dataset, method: Method) -> Method:
    """Nothing of the fast noise lasts from one year to the next, so years have only the slow noise's memory."""
    if not is_annual(records):
        return method
    return method.model_copy(update={"estimator": "none", "min_months": max(method.min_months, 12 * LEAST_YEARS)})


def decisions_for(records: xr.Dataset, decisions: Sequence[Decision]) -> Sequence[Decision]:
    """For annual values a break moves to the nearest January, and a period takes in each year that it touches."""
    if not is_annual(records):
        return decisions

    def on_years(decision: Decision) -> Decision:
        dates = {key: text for key in ("date", "to") if (text := getattr(decision, key))}
        dates = {key: f"{int(text[:4]) + (text[5:] > '07')}-01" for key, text in dates.items()}
        if decision.start and decision.end:
            dates = {"start": f"{decision.start[:4]}-01", "end": f"{decision.end[:4]}-12"}
        return decision.model_copy(update=dates)

    return [on_years(decision) for decision in decisions]
