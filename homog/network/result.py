"""Put what was found for one variable into a result, as `homog.schema` describes it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array
from scipy.special import ndtr

from homog.network.adjustment.latest import Adjustments
from homog.network.detection.listing import Breaks
from homog.network.geometry import great_circle_km
from homog.network.model import CELL
from homog.network.prepare import month_numbers
from homog.network.solve import Solution
from homog.network.state import Prior, State, ratio, sums_over
from homog.network.trends import network_trend
from homog.network.uncertainty.ensemble import members
from homog.network.uncertainty.shared import shared_variance, trend_variance
from homog.schema import BREAK_COLUMNS, GRID, UNUSABLE, Flag, Status, break_table

Z90 = 1.6449  # half a 90% interval, in standard deviations


class _Layout:
    """From the state's order and axis to those of the records."""

    def __init__(self, records: xr.Dataset, state: State) -> None:
        start = int(month_numbers(records["time"].values[:1])[0]) - state.first_month
        self.position, self.months = np.argsort(state.stations.row), slice(start, start + records.sizes["time"])

    def __call__(self, series: np.ndarray) -> np.ndarray:
        return series[self.position, self.months]


def unadjusted(records: xr.Dataset, name: str, state: State) -> xr.Dataset:
    """The result before any station is tested, which is all of it where none can be."""
    layout, raw, attrs = _Layout(records, state), records[name].values, records[name].attrs
    flag, stations, order = layout(state.flag), len(raw), state.method.ar_order
    usable = np.where(flag & int(UNUSABLE), np.float32(np.nan), raw)
    result = xr.Dataset({name: (GRID, usable, attrs)}, coords=records[name].coords)
    trend = network_trend(result[name], state.multiplicative).slope
    parts = {
        "raw": (GRID, raw, attrs),
        "flag": (GRID, flag),
        "adjustment": (GRID, np.full_like(raw, state.multiplicative)),
        "adjustment_uncertainty": (GRID, np.full_like(raw, np.nan)),
        "status": ("station", state.stations.status[layout.position]),
        "ar_phi": (("station", "lag"), np.full((stations, order), np.nan)),
        **dict.fromkeys(("ar_sigma2", "slow_variance"), ("station", np.full(stations, np.nan))),
        **dict.fromkeys(("trend", "trend_raw"), trend),
        **dict.fromkeys(("trend_lower", "trend_upper", "shared_error", "break_rate", "break_mean"), np.nan),
        "break_spread": ("term", np.full(5, np.nan)),
        "noise_memory": np.nan,
        "slow_phi": np.exp(-1 / state.model.slow_months),
        "trend_is_weak": np.int8(0),
        "passes": np.int32(0),
        "converged": np.int8(1),
        **_neighbour_lists(state, layout.position),
    }
    if state.method.ensemble:
        parts["ensemble"] = (("member", *GRID), np.repeat(usable[None], state.method.ensemble, axis=0), attrs)
    none = Breaks(*(np.zeros(0, int) for _ in Breaks._fields))
    return with_breaks(result.assign(_named(name, parts)), _break_rows(result, name, state, none))


def adjusted(records: xr.Dataset, name: str, solution: Solution, found: Adjustments) -> xr.Dataset:
    state, prior, model = solution.state, solution.prior, solution.state.model
    result, layout, tested = unadjusted(records, name, state), _Layout(records, state), state.stations.tested
    usable, percent = result[name].values, 100 if state.multiplicative else 1

    def amount(adjustment: np.ndarray) -> np.ndarray:
        return np.exp(layout(adjustment)) if state.multiplicative else layout(adjustment)

    def of_tested(values: np.ndarray) -> np.ndarray:
        return np.where(tested, values.T, np.nan).T[layout.position]

    influence, first_year = np.zeros((len(tested), state.flag.shape[1] // 12)), layout.months.start // 12
    by_year = network_trend(result[name], state.multiplicative).influence[state.stations.row]
    influence[:, first_year : first_year + by_year.shape[1]] = by_year
    margin = Z90 * np.sqrt(trend_variance(state, solution.joint, sums_over(influence, CELL // 12)))
    shared = np.repeat(shared_variance(state, solution.joint, found.latest), CELL, axis=1)
    variance, compared = found.variance + shared, (state.noise.precision > 0) & tested[:, None]

    apply, adjustment = np.multiply if state.multiplicative else np.add, amount(found.adjustment)
    result[name] = result[name].copy(data=apply(usable, adjustment))
    trend = network_trend(result[name], state.multiplicative).slope
    provisional = layout(np.arange(state.flag.shape[1]) >= found.provisional_from[:, None]) & np.isfinite(usable)
    clean = tested & ~np.isin(np.arange(len(tested)), found.breaks.station)
    parts = {
        "flag": (GRID, result[f"{name}_flag"].values | provisional * np.int16(Flag.PROVISIONAL)),
        "adjustment": (GRID, adjustment),
        "adjustment_uncertainty": (GRID, of_tested(Z90 * model.interval_factor * np.sqrt(variance[:, layout.months]))),
        "status": ("station", np.where(clean, np.int8(Status.NO_BREAKS_FOUND), state.stations.status)[layout.position]),
        "ar_phi": (("station", "lag"), of_tested(state.noise.phi)),
        "ar_sigma2": ("station", of_tested(state.noise.sigma2 * state.noise.unit**2)),
        "slow_variance": ("station", of_tested(prior.slow * state.noise.unit**2)),
        "trend": trend,
        "trend_lower": trend - percent * margin,
        "trend_upper": trend + percent * margin,
        "trend_is_weak": np.int8(margin > model.weak_trend * prior.noise),
        "shared_error": float(ratio(shared.sum(where=compared), variance.sum(where=compared))),
        "passes": np.int32(solution.passes),
        "converged": np.int8(solution.converged),
        **_learnt(prior),
    }
    for member, drawn in enumerate(members(state, solution.joint, found) if state.method.ensemble else ()):
        result[f"{name}_ensemble"].values[member] = apply(usable, amount(drawn))
    return with_breaks(result.assign(_named(name, parts)), _break_rows(result, name, state, found.breaks))


def combine(records: xr.Dataset, parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """One result from those of several variables, with the records' documented changes and attributes."""
    width = max(part.sizes["neighbour"] for part in parts)
    result = records.drop_vars([name for name in records.data_vars if "change" not in records[name].dims])
    for part in parts:
        result = result.assign(widened(part.drop_dims("breakpoint"), width).data_vars)
    return with_breaks(result, pd.concat([break_table(part) for part in parts]))


def widened(result: xr.Dataset, width: int) -> xr.Dataset:
    """With lists of neighbours padded to this length."""
    lists = {}
    for name, values in result.data_vars.items():
        if "neighbour" in values.dims:
            filler = -1 if values.dtype.kind == "i" else np.nan
            padded = np.pad(values.values, ((0, 0), (0, width - values.shape[1])), constant_values=filler)
            lists[name] = (values.dims, padded, values.attrs)
    return result.drop_dims("neighbour").assign(lists)


def with_breaks(result: xr.Dataset, table: pd.DataFrame) -> xr.Dataset:
    table = table.sort_values(["variable", "station_id", "time"], kind="stable")
    columns = {
        name: table[name].to_numpy(object if name in ("station_id", "variable") else None) for name in BREAK_COLUMNS
    }
    result = result.drop_dims("breakpoint", errors="ignore")
    return result.assign({f"break_{name}": ("breakpoint", values) for name, values in columns.items()})


def _named(name: str, parts: dict[str, object]) -> dict[str, object]:
    return {f"{name}_{part}": value for part, value in parts.items()}


def _learnt(prior: Prior) -> dict[str, object]:
    return {
        "break_rate": 1200 * prior.rate,
        "break_mean": prior.mean,
        "break_spread": ("term", np.array([prior.spread, prior.cycle_spread, prior.cycle_spread, 0, 0])),
        "noise_memory": 1 + 12 * prior.slow,
    }


def _break_rows(result: xr.Dataset, name: str, state: State, breaks: Breaks) -> pd.DataFrame:
    table = pd.DataFrame({"station_id": result["station_id"].values[state.stations.row[breaks.station]]})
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


def _neighbour_lists(state: State, position: np.ndarray) -> dict[str, tuple]:
    """Every neighbour that a station had in any decade, the weightiest first."""
    neighbours, point, count = state.neighbours, state.stations.point, len(position)
    used = neighbours.position >= 0
    pairs = np.nonzero(used)[0].astype(np.int32), neighbours.position[used]
    weight, correlation, decades = (
        csr_array((values, pairs), shape=(count, count)).tocoo()
        for values in (neighbours.weight[used], neighbours.correlation[used], np.ones(used.sum(), np.float32))
    )
    order = np.lexsort((-weight.data, weight.row))
    station, other = weight.row[order], weight.col[order]
    rank = np.arange(len(station)) - np.searchsorted(station, station)
    columns = {
        "neighbour": state.stations.row[other].astype(np.int32),
        "neighbour_weight": weight.data[order] / np.bincount(weight.row, weight.data)[station],
        "neighbour_correlation": (correlation.data / decades.data)[order],
        "neighbour_distance": great_circle_km(np.linalg.norm(point[station] - point[other], axis=1)),
    }
    lists = {}
    for name, values in columns.items():
        table = np.full((count, rank.max(initial=0) + 1), np.int32(-1) if name == "neighbour" else np.float32(np.nan))
        table[station, rank] = values
        lists[name] = (("station", "neighbour"), table[position])
    return lists
