"""The Fit: what was learnt of one variable, as a result keeps it. Its arrays are V_fit_<field>, and the prior is JSON
in an attribute of V_fit_status.

The neighbours of each decade and the noise's scale are not among them. They follow from the records and from what is
here, and so a station that is redone gets them anew.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from functools import partial
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from homog.blocks import Large, map_blocks
from homog.network.marks import months_inside
from homog.network.model import CELL
from homog.network.state import DatedCampaigns, Prior

OUTDATED = 0  # the fingerprint of a station whose months an update has changed
MONTHS = ("station", "fit_month")
_DIMENSIONS = {
    "status": ("station",),
    "fingerprint": ("station",),
    "drift": ("station",),
    "normals": ("station", "fit_calendar_month"),
    "latest": ("station", "fit_calendar_month"),
    "offset": ("station", "fit_cell", "fit_term"),
    "reference_variance": ("station", "fit_cell"),
    **dict.fromkeys(("level", "cycle", "outlier"), MONTHS),
}


class Fit(NamedTuple):
    """Series run over whole decades. Where the variable is multiplicative, all but the adjustments are logarithms."""

    prior: Prior | None  # None where no station was fitted
    status: np.ndarray  # a `Status`; ADJUSTED stands for "tested"
    fingerprint: np.ndarray  # of the values and the marks that were fitted
    drift: np.ndarray  # of a grid, a month
    normals: np.ndarray  # (station, calendar month)
    latest: np.ndarray  # (station, calendar month): the adjustments of the latest segment
    offset: np.ndarray  # (station, cell, term): the map, as each station sees it against its reference
    reference_variance: np.ndarray  # (station, cell): what the references add to the adjustments' variance
    level: Large
    cycle: Large
    outlier: Large  # int8

    def variables(self, name: str) -> dict[str, Any]:
        arrays = {f"{name}_fit_{field}": (dims, getattr(self, field)) for field, dims in _DIMENSIONS.items()}
        return arrays | {f"{name}_fit_status": ("station", self.status, {"prior": _as_text(self.prior)})}


def axes_of(result: xr.Dataset) -> str:
    """A Fit counts stations and time by position, so it serves no result that was cut down."""
    first, last = result["time"].values[[0, -1]].astype("datetime64[D]")
    ids = sha256("\n".join(result["station_id"].values).encode()).hexdigest()[:8]
    return f"{result.sizes['station']} stations ({ids}) from {first} to {last.astype('datetime64[Y]')}"


def has_fit(result: xr.Dataset, name: str) -> bool:
    """Results before format 3 have none."""
    return f"{name}_fit_level" in result


def fit_of(result: xr.Dataset, name: str, months: int | None = None) -> Fit:
    """Over so many months. Past its own, the stations stay as they last were."""
    arrays = {field: result[f"{name}_fit_{field}"].data for field in _DIMENSIONS}
    fit = Fit(_from_text(result[f"{name}_fit_status"].attrs["prior"]), **arrays)
    more = (months or 0) - result.sizes["fit_month"]
    return _lengthened(fit, more) if more > 0 else fit


def with_uncut_adjustment(fitted: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Keep these variables' adjustments as V_fit_adjustment, before a bound cuts them or the days move them."""
    for name in names:
        step = partial(_on_the_working_axis, months_inside(fitted), fitted.sizes["fit_month"])
        uncut = map_blocks(step, fitted[f"{name}_adjustment"].data)
        fitted = fitted.assign({f"{name}_fit_adjustment": (MONTHS, uncut["adjustment"])})
    return fitted


def uncut_adjustment(monthly: xr.Dataset, name: str) -> Large:
    """On the result's months, of which those that an update has added lie in the latest segment."""
    key, inside = f"{name}_fit_adjustment", months_inside(monthly)
    known = monthly[key].data if key in monthly else monthly[f"{name}_adjustment"].data
    step = partial(_continued_by_the_latest, inside, inside.start if key in monthly else 0)
    return map_blocks(step, known, monthly[f"{name}_fit_latest"].values)["adjustment"]


def _on_the_working_axis(inside: slice, months: int, adjustment: np.ndarray) -> dict[str, np.ndarray]:
    return {"adjustment": np.pad(adjustment, ((0, 0), (inside.start, months - inside.stop)), constant_values=np.nan)}


def _continued_by_the_latest(inside: slice, first: int, known: np.ndarray, latest: np.ndarray) -> dict[str, np.ndarray]:
    adjustment = latest[:, np.arange(inside.start, inside.stop) % 12]
    known = known[:, first : first + adjustment.shape[1]]
    np.copyto(adjustment[:, : known.shape[1]], known, where=~np.isnan(known))
    return {"adjustment": adjustment}


def _lengthened(fit: Fit, months: int) -> Fit:
    series = {field: getattr(fit, field) for field, dims in _DIMENSIONS.items() if dims == MONTHS}
    return fit._replace(
        prior=fit.prior and _for_more_years(fit.prior, months // 12),
        offset=_continued(fit.offset, months // CELL),
        reference_variance=_continued(fit.reference_variance, months // CELL),
        **map_blocks(partial(_lengthen, months), series),
    )


def _lengthen(months: int, series: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        "level": _continued(series["level"], months),
        "cycle": np.hstack([series["cycle"], np.tile(series["cycle"][:, -12:], months // 12)]),
        "outlier": np.pad(series["outlier"], ((0, 0), (0, months))),
    }


def _continued(array: np.ndarray, steps: int) -> np.ndarray:
    return np.concatenate([array, np.repeat(array[:, -1:], steps, axis=1)], axis=1)


def _for_more_years(prior: Prior, years: int) -> Prior:
    """They have no campaign."""
    if prior.campaigns is not None:
        prior = prior._replace(campaigns=np.hstack([prior.campaigns, np.tile([[prior.rate], [prior.mean]], years)]))
    if prior.dated_campaigns is not None:
        prior = prior._replace(dated_campaigns=DatedCampaigns(*np.pad(prior.dated_campaigns, ((0, 0), (0, years)))))
    return prior


def _as_text(prior: Prior | None) -> str:
    return json.dumps(prior and prior._asdict(), default=lambda array: array.tolist())


def _from_text(text: str) -> Prior | None:
    if (fields := json.loads(text)) is None:
        return None
    fields |= {key: np.array(value) for key, value in fields.items() if isinstance(value, list)}
    prior = Prior(**fields)
    dated = prior.dated_campaigns
    return prior if dated is None else prior._replace(dated_campaigns=DatedCampaigns(*dated))
