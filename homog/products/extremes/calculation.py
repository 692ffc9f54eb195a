"""The indices of a whole network, a block of stations at a time."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from homog.errors import HomogError, HomogWarning, shortened, suggestion
from homog.products.data import Data, Years, is_result, opened, period_of, years_held
from homog.products.extremes.days import VERSIONS, Calendar, Days, days_of
from homog.products.months import mean_of
from homog.products.output import Figures, product
from homog.schema import Status, variables_of

if TYPE_CHECKING:
    from homog.products.extremes.definitions import Index

_DAYS_AT_A_TIME = 2_000_000
_ENOUGH_OF_THE_BASE = 0.7


def require_days(data: xr.Dataset) -> None:
    if (frequency := data.attrs["frequency"]) != "daily":
        raise HomogError(f"The indices need daily values, and these are {frequency}.")


def indices(
    data: Data,
    base: Years = "1961-1990",
    *,
    period: Years | None = None,
    index: str | Sequence[str] | None = None,
    variable: str | Sequence[str] | None = None,
    compare: bool = False,
    **options: Any,
) -> xr.Dataset:
    """The ETCCDI's indices of daily tmax, tmin and prcp on (station, year): those named, or all that the data allow.

    `base` is the period of the percentiles. Any name like "r25mm" counts the days with that much rain. If `compare`, a
    result also gives NAME_raw, and the 90% interval NAME_lower to NAME_upper. `options` are those of `homog.read`.
    """
    data = opened(data, variable, **options)
    require_days(data)

    from homog.products.extremes.definitions import OF_PERCENTILES, Block  # xclim takes seconds to load

    chosen, years, compare = _chosen(index, variables_of(data)), period_of(period, data), compare and is_result(data)
    relative = sorted({chosen[name].needs for name in OF_PERCENTILES if name in chosen})
    reference = period_of(base, data, "base") if relative else years
    if relative and len(reference.years) < 2:
        raise HomogError(f"--base {reference}: the bootstrap needs several years.")
    calendar, versions = Calendar(years_held(data), reference), len(VERSIONS) if compare else 1
    needed = sorted({name for one in chosen.values() for name in one.needs.split()})
    found = {name: np.empty((versions, data.sizes["station"], len(calendar.span.years))) for name in chosen}
    size, thin = max(1, _DAYS_AT_A_TIME // (versions * len(calendar.days))), set()
    for start in range(0, data.sizes["station"], size):
        few = data.isel(station=slice(start, start + size))
        days = {name: days_of(few, name, calendar, compare) for name in needed}
        block = Block(days, calendar, _is_southern(few, days, calendar))
        complete = {
            needs: calendar.complete(np.sum([days[name].exact for name in needs.split()], axis=0))
            for needs in {one.needs for one in chosen.values()}
        }
        for name, one in chosen.items():
            values = np.asarray(one.compute(block), float).reshape(-1, len(calendar.span.years))
            if name != "gsl":  # whose southern years are not the calendar's
                values = np.where(complete[one.needs], values, np.nan)
            found[name][:, start : start + size] = values.reshape(versions, few.sizes["station"], -1)
        for name in relative:
            present = np.isfinite(days[name].exact[: few.sizes["station"]])
            lacking = present.any(1) & (present[:, calendar.in_base].mean(1) < _ENOUGH_OF_THE_BASE)
            thin.update(few["station_id"].values[lacking])
    if thin:
        warnings.warn(
            f"These stations have less than {_ENOUGH_OF_THE_BASE:.0%} of the days of {reference}, so their indices of"
            f" percentiles are unsure or missing: {shortened(sorted(thin), 10)}. Choose another --base.",
            HomogWarning,
            stacklevel=2,
        )
    shown = np.isin(calendar.span.years, years.years)
    figures = {name: _figures(data, name, one, found[name][..., shown]) for name, one in chosen.items()}
    settings = {"product": "indices", "period": str(years), "base": str(reference) if relative else None}
    return product(data, figures, {"year": calendar.span.years[shown]}, "ETCCDI indices of daily extremes", settings)


def _chosen(index: str | Sequence[str] | None, variables: Sequence[str]) -> dict[str, Index]:
    from homog.products.extremes.definitions import INDICES, rain_days

    possible = {name: one for name, one in INDICES.items() if set(one.needs.split()) <= set(variables)}
    if not index and not possible:
        raise HomogError(f"The indices need tmax, tmin or prcp, and there is only {', '.join(variables)}.")
    chosen: dict[str, Index] = {}
    for name in (part.strip().lower() for text in np.atleast_1d(index or "all") for part in str(text).split(",")):
        amount = re.fullmatch(r"r(\d{1,4}(\.\d{1,2})?)mm", name)
        if name not in (*INDICES, "all") and not amount:
            raise HomogError(f"There is no index {name!r}.{suggestion(name, INDICES)} They are {', '.join(INDICES)}.")
        chosen |= rain_days(float(amount[1])) if amount else possible if name == "all" else {name: INDICES[name]}
    for name, one in chosen.items():
        if absent := set(one.needs.split()) - set(variables):
            raise HomogError(f"The index {name} needs {' and '.join(sorted(absent))}, which the data do not have.")
    return chosen


def _is_southern(data: xr.Dataset, days: Mapping[str, Days], calendar: Calendar) -> np.ndarray:
    """By its latitude, or else by a January that is warmer than its July."""
    lat, warmer = data["lat"].values, np.zeros(data.sizes["station"], bool)
    if "tmax" in days:
        january, july = (mean_of(days["tmax"].exact[: len(lat), calendar.month % 12 == m], 1) for m in (0, 6))
        warmer = january > july
    return np.where(np.isnan(lat), warmer, lat < 0)


def _figures(data: xr.Dataset, name: str, index: Index, versions: np.ndarray) -> Figures:
    parts = dict(zip(VERSIONS, versions, strict=False))
    if len(versions) > 1:
        tested = np.any([data[f"{v}_status"].values < Status.REFERENCE_ONLY for v in index.needs.split()], axis=0)
        moved = np.where(tested[:, None], versions[[0, 2, 3]], np.nan)
        parts |= {"_lower": moved.min(0), "_upper": moved.max(0)}
    scale = "difference" if name == "dtr" else "on_scale"
    return Figures(
        parts, {"long_name": index.long_name, "units": index.units, "units_metadata": f"temperature: {scale}"}
    )
