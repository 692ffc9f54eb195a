"""Put what was found for one variable into the form of a result, as `homog.schema` describes it.

Only the stations that are not frozen are in it. Nothing is applied yet: V is as observed, V_ensemble holds adjustments,
and the trend is zero, with its interval around it.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from homog.blocks import Large, map_blocks, take
from homog.network.adjustment.joint import JointFit
from homog.network.adjustment.latest import Adjustments, adjust
from homog.network.detection.listing import Breaks
from homog.network.marks import months_inside
from homog.network.model import CELL
from homog.network.references.lists import neighbour_lists
from homog.network.solve import Solution
from homog.network.state import Mark, Prior, State, ratio, slow_share, sums_over
from homog.network.stored import Fit
from homog.network.trends import network_trend, without
from homog.network.uncertainty.ensemble import in_months, members
from homog.network.uncertainty.shared import shared_variance, trend_variance
from homog.schema import GRID, UNUSABLE, Flag, Status, with_breaks

Z90 = 1.6449  # half a 90% interval, in standard deviations
_NO_PRIOR = Prior(np.nan, np.nan, np.nan, np.nan, np.nan, np.nan, np.nan)


class _Found(NamedTuple):
    """On the working axis, in the state's order. Adjustments are logarithms where multiplicative."""

    adjustment: Large
    variance: Large  # with the reference taken as right
    reference_variance: np.ndarray  # (station, cell)
    provisional_from: np.ndarray
    errors: np.ndarray  # (station, member, term, cell)


def result_of(records: xr.Dataset, name: str, solution: Solution, earlier: Fit | None = None) -> xr.Dataset:
    """`records` are those of all stations. With an `earlier` Fit, the figures of the network are left out."""
    state, prior, joint = solution.state, solution.prior, solution.joint
    found, breaks = _found(solution, earlier)
    own = np.flatnonzero(~state.stations.frozen)
    own = own[np.argsort(state.stations.row[own])]
    series = map_blocks(partial(_series, months_inside(records)), state, found)
    shared_error = ratio(series.pop("shared_variance").sum(dtype=float), series.pop("variance").sum(dtype=float))
    series = take(series, own)
    rows = state.stations.row[own]
    raw = records[name] if len(rows) == records.sizes["station"] else records[name].isel(station=rows)

    fit = Fit(
        prior=prior,
        status=state.stations.status[own],
        fingerprint=state.stations.fingerprint[own],
        drift=state.drift[own],
        normals=state.normals[own],
        latest=np.full((len(own), 12), state.multiplicative, np.float32),
        offset=state.offset[own],
        reference_variance=found.reference_variance[own],
        **{field: series.pop(f"fit_{field}") for field in ("level", "cycle", "outlier")},
    )
    parts: dict[str, Any] = {key: (GRID, values) for key, values in series.items()}
    if "ensemble" in series:
        parts["ensemble"] = ("member", *GRID), np.moveaxis(series["ensemble"], 1, 0), raw.attrs
    parts |= {key: (dims, values[own]) for key, (dims, values) in _of_stations(state, prior, breaks).items()}
    margin = np.nan if earlier or not joint else _trend_margin(without(raw, series["flag"], UNUSABLE), state, joint)
    parts |= _of_the_network(solution, margin, float(shared_error))
    variables = {f"{name}_{key}": value for key, value in parts.items()} | fit.variables(name)
    result = xr.Dataset({name: raw.variable, f"{name}_raw": raw.variable, **variables}, coords=raw.coords)
    return with_breaks(result, _break_rows(records["station_id"].values, name, state, breaks))


def _found(solution: Solution, earlier: Fit | None) -> tuple[_Found, Breaks]:
    state, prior, joint = solution.state, solution.prior, solution.joint
    stations, cells, _ = state.offset.shape
    errors = np.zeros((stations, state.method.ensemble, 3, cells), np.float32)
    if joint is None or prior is None:
        nothing = np.zeros((stations, 1), np.float32)
        found = _Found(nothing, nothing, nothing.repeat(cells, 1), np.full(stations, cells * CELL), errors)
        return found, Breaks(*(np.zeros(0, int) for _ in Breaks._fields))
    last = adjust(state, prior)
    for number, member in enumerate(members(state, joint, last)):
        errors[:, number] = member.swapaxes(0, 1)
    reference_variance = _reference_variance(state, joint, last, earlier)
    return _Found(last.adjustment, last.variance, reference_variance, last.provisional_from, errors), last.breaks


def _reference_variance(state: State, joint: JointFit, last: Adjustments, earlier: Fit | None) -> np.ndarray:
    """Frozen neighbours count as right in the fit, so their doubt is taken from when they were not."""
    if earlier is None or earlier.prior is None:
        return shared_variance(state, joint, last.latest)
    before = earlier.reference_variance[state.stations.row]
    return np.where(before.any(1, keepdims=True), before, joint.reference(before[..., None])[..., 0])


def _series(inside: slice, own: State, found: _Found) -> dict[str, np.ndarray]:
    tested, months = own.stations.tested[:, None], np.arange(own.adjusted.shape[1])
    logarithm = found.adjustment + np.zeros(own.adjusted.shape, np.float32)
    amount = np.exp if own.multiplicative else np.positive
    # Unscreened, a gross value stays in the result. It still left the fit, where it would drag its neighbours along.
    flag = own.flag | (own.noise.outlier & tested & own.method.screen_outliers) * np.int16(Flag.OUTLIER)
    flag |= (months >= found.provisional_from[:, None]) * np.int16(Flag.PROVISIONAL)
    of_references = np.repeat(found.reference_variance, CELL, axis=1)
    variance = found.variance + of_references
    uncertainty = np.where(tested, Z90 * own.model.interval_factor * np.sqrt(variance), np.nan)
    compared = (own.noise.precision > 0) & tested
    series = {
        "flag": flag[:, inside],
        "adjustment": amount(logarithm[:, inside]),
        "adjustment_uncertainty": _to_three_digits(uncertainty[:, inside]),
        "fit_level": own.level,
        "fit_cycle": own.cycle,
        "fit_outlier": (own.mark & int(Mark.OUTLIER) != 0).astype(np.int8),
        "shared_variance": (of_references * compared).sum(1),
        "variance": (variance * compared).sum(1),
    }
    if own.method.ensemble:
        drawn = [logarithm + in_months(member.swapaxes(0, 1)) for member in found.errors.swapaxes(0, 1)]
        series["ensemble"] = amount(np.stack(drawn, axis=1)[..., inside])
    return series


def _to_three_digits(values: np.ndarray) -> np.ndarray:
    """The rest would only fill the file."""
    bits = values.astype(np.float32).view(np.uint32)
    return ((bits + 0x1000) & np.uint32(0xFFFFE000)).view(np.float32)


def _of_stations(state: State, prior: Prior | None, breaks: Breaks) -> dict[str, tuple]:
    tested, noise = state.stations.tested, state.noise
    clean = tested & ~np.isin(np.arange(len(tested)), breaks.station)
    slow = slow_share(state, prior)[:, 0] if prior else np.nan
    return {
        "status": ("station", np.where(clean, np.int8(Status.NO_BREAKS_FOUND), state.stations.status)),
        "ar_phi": (("station", "lag"), np.where(tested[:, None], noise.phi, np.nan)),
        "ar_sigma2": ("station", np.where(tested, noise.sigma2 * noise.unit**2, np.nan)),
        "slow_variance": ("station", np.where(tested, slow * noise.unit**2, np.nan)),
        **neighbour_lists(state),
    }


def _of_the_network(solution: Solution, margin: float, shared_error: float) -> dict[str, object]:
    state = solution.state
    prior = solution.prior or _NO_PRIOR
    percent = 100 if state.multiplicative else 1
    return {
        "trend": 0.0,
        "trend_raw": 0.0,
        "trend_lower": -percent * margin,
        "trend_upper": percent * margin,
        "trend_is_weak": np.int8(margin > state.model.weak_trend * prior.noise),
        "shared_error": shared_error if solution.joint else np.nan,
        "passes": np.int32(solution.passes),
        "converged": np.int8(solution.converged),
        "slow_phi": np.exp(-1 / state.model.slow_months),
        "break_rate": 1200 * prior.rate,
        "break_mean": prior.mean,
        "break_spread": ("term", np.array([prior.spread, *[prior.cycle_spread] * 2, *[0 * prior.spread] * 2])),
        "noise_memory": 1 + 12 * prior.slow,
    }


def _trend_margin(usable: xr.DataArray, state: State, joint: JointFit) -> float:
    """Half the 90% interval of the adjusted trend, which weighs the years as the raw one does."""
    first_year = months_inside(usable.coords.to_dataset()).start // 12
    influence = network_trend(usable, state.multiplicative).influence
    padding = (0, 0), (first_year, state.flag.shape[1] // 12 - first_year - influence.shape[1])
    influence = sums_over(np.pad(influence.astype(np.float32), padding), CELL // 12)[state.stations.row]
    return Z90 * np.sqrt(trend_variance(state, joint, influence))


def _break_rows(ids: np.ndarray, name: str, state: State, breaks: Breaks) -> pd.DataFrame:
    table = pd.DataFrame({"station_id": ids[state.stations.row[breaks.station]]})
    for end, sign in (("", 0), ("_lower", -1), ("_upper", 1)):
        months = getattr(breaks, f"month{end}").astype(np.int64) + state.first_month
        table[f"time{end}"] = months.astype("datetime64[M]").astype("datetime64[s]")
        reach = sign * Z90
        sizes = breaks.size + reach * breaks.size_error, (breaks.cycle_size + reach * breaks.cycle_size_error).clip(0)
        table[f"size{end}"], table[f"cycle_size{end}"] = np.exp(sizes) if state.multiplicative else sizes
    marks = {mark: getattr(breaks, mark).astype(np.int8) for mark in ("documented", "forced", "provisional")}
    return table.assign(variable=name, probability=_probability(breaks), **marks, in_days=np.int8(0))


def _probability(breaks: Breaks) -> np.ndarray:
    """Where breaks are frequent, a small one is nearly certain in any few years. None is surer than its direction."""
    level, cycle = ratio(np.abs(breaks.size), breaks.size_error), ratio(breaks.cycle_size, breaks.cycle_size_error)
    return np.minimum(breaks.probability, np.where(breaks.forced, 1, ndtr(np.maximum(level, cycle))), dtype=float)
