"""Put what was found for one variable into a result, as `homog.schema` describes it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from homog import disk
from homog.disk import Large
from homog.network.adjustment.joint import JointFit
from homog.network.adjustment.latest import adjust
from homog.network.detection.listing import Breaks
from homog.network.execution.blocks import Scheduler
from homog.network.model import CELL
from homog.network.prepare import month_numbers
from homog.network.references.lists import neighbour_lists
from homog.network.solve import Solution
from homog.network.state import Prior, State, ratio, slow_share, sums_over
from homog.network.trends import network_trend
from homog.network.uncertainty.ensemble import in_months, members
from homog.network.uncertainty.shared import shared_variance, trend_variance
from homog.schema import BREAK_COLUMNS, GRID, UNUSABLE, Flag, Status, break_table

Z90 = 1.6449  # half a 90% interval, in standard deviations


class _Layout:
    """From the state's order and axis to those of the records."""

    def __init__(self, records: xr.Dataset, state: State) -> None:
        start = int(month_numbers(records["time"].values[:1])[0]) - state.first_month
        self.position, self.months = np.argsort(state.stations.row), slice(start, start + records.sizes["time"])

    def __call__(self, series: Large, rows: slice) -> np.ndarray:
        return series[self.position[rows]][:, self.months]


class _Series(NamedTuple):
    values: Large
    flag: Large
    adjustment: Large
    uncertainty: Large
    variances: np.ndarray  # (station, [shared, all]), summed over the months that are compared


def result_of(records: xr.Dataset, name: str, solution: Solution, scheduler: Scheduler) -> xr.Dataset:
    if solution.joint is None:
        return unadjusted(records, name, solution.state, solution.passes)
    return _adjusted(records, name, solution, solution.joint, scheduler)


def unadjusted(records: xr.Dataset, name: str, state: State, passes: int) -> xr.Dataset:
    """The result where no station can be tested, or none has settled in so many passes."""
    layout, stations = _Layout(records, state), records.sizes["station"]
    usable, flag = _usable(records[name], state, layout)
    trend = network_trend(usable, state.multiplicative).slope
    parts = {
        "flag": (GRID, flag),
        "adjustment": (GRID, disk.like(flag, np.float32, state.multiplicative)),
        "adjustment_uncertainty": (GRID, disk.like(flag, np.float32, np.nan)),
        "status": ("station", state.stations.status[layout.position]),
        "ar_phi": (("station", "lag"), np.full((stations, state.method.ar_order), np.nan)),
        **dict.fromkeys(("ar_sigma2", "slow_variance"), ("station", np.full(stations, np.nan))),
        **dict.fromkeys(("trend", "trend_raw"), trend),
        **dict.fromkeys(("trend_lower", "trend_upper", "shared_error", "break_rate", "break_mean"), np.nan),
        "break_spread": ("term", np.full(5, np.nan)),
        "noise_memory": np.nan,
        "trend_is_weak": np.int8(0),
        "passes": np.int32(passes),
        "converged": np.int8(passes == 0),
        **_ensemble(usable, [lambda rows: usable.data[rows]] * state.method.ensemble, state),
    }
    return _assembled(records, usable, parts, state, Breaks(*(np.zeros(0, int) for _ in Breaks._fields)))


def _adjusted(records: xr.Dataset, name: str, solution: Solution, joint: JointFit, scheduler: Scheduler) -> xr.Dataset:
    state, prior, model = solution.state, solution.prior, solution.state.model
    found = adjust(state, prior, scheduler)
    layout, tested, percent = _Layout(records, state), state.stations.tested, 100 if state.multiplicative else 1
    usable, flag = _usable(records[name], state, layout)
    raw_trend, margin = _raw_trend_and_margin(usable, state, joint, layout)
    shared = shared_variance(state, joint, found.latest)

    def amount(adjustment: np.ndarray) -> np.ndarray:
        return np.exp(adjustment) if state.multiplicative else adjustment

    def series_of(rows: slice) -> _Series:
        at, values, adjustment = layout.position[rows], usable.data[rows], amount(layout(found.adjustment, rows))
        of_references = np.repeat(shared[at], CELL, axis=1)[:, layout.months]
        variance = layout(found.variance, rows) + of_references
        compared = (layout(state.noise.precision, rows) > 0) & tested[at, None]
        late = np.arange(layout.months.start, layout.months.stop) >= found.provisional_from[at, None]
        return _Series(
            values=apply(values, adjustment),
            flag=flag[rows] | (late & np.isfinite(values)) * np.int16(Flag.PROVISIONAL),
            adjustment=adjustment,
            uncertainty=np.where(tested[at, None], Z90 * model.interval_factor * np.sqrt(variance), np.nan),
            variances=np.stack([np.where(compared, part, 0).sum(1) for part in (of_references, variance)], axis=1),
        )

    def member(error: np.ndarray, rows: slice) -> np.ndarray:
        drawn = layout(found.adjustment, rows) + in_months(error[:, layout.position[rows]])[:, layout.months]
        return apply(usable.data[rows], amount(drawn))

    def of_tested(values: np.ndarray) -> np.ndarray:
        return np.where(tested, values.T, np.nan).T[layout.position]

    apply = np.multiply if state.multiplicative else np.add
    series = scheduler.over_rows(series_of, flag.shape)
    values = usable.copy(deep=False, data=series.values)
    trend = network_trend(values, state.multiplicative).slope
    clean = tested & ~np.isin(np.arange(len(tested)), found.breaks.station)
    parts = {
        "flag": (GRID, series.flag),
        "adjustment": (GRID, series.adjustment),
        "adjustment_uncertainty": (GRID, series.uncertainty),
        "status": ("station", np.where(clean, np.int8(Status.NO_BREAKS_FOUND), state.stations.status)[layout.position]),
        "ar_phi": (("station", "lag"), of_tested(state.noise.phi)),
        "ar_sigma2": ("station", of_tested(state.noise.sigma2 * state.noise.unit**2)),
        "slow_variance": ("station", of_tested(slow_share(state, prior)[:, 0] * state.noise.unit**2)),
        "trend": trend,
        "trend_raw": raw_trend,
        "trend_lower": trend - percent * margin,
        "trend_upper": trend + percent * margin,
        "trend_is_weak": np.int8(margin > model.weak_trend * prior.noise),
        "shared_error": float(ratio(*series.variances.sum(0, dtype=float))),
        "passes": np.int32(solution.passes),
        "converged": np.int8(solution.converged),
        **_learnt(prior),
        **_ensemble(usable, (partial(member, error) for error in members(state, joint, found)), state),
    }
    return _assembled(records, values, parts, state, found.breaks)


def without(series: xr.DataArray, flag: Large, bits: int) -> xr.DataArray:
    """With NaN for each value that has any of these bits."""
    kept = disk.by_rows(lambda values, flag: np.where(flag & int(bits), np.float32(np.nan), values), series.data, flag)
    return series.copy(deep=False, data=kept)


def combine(records: xr.Dataset, parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """One result from those of several variables, with the records' documented changes and attributes."""
    width = max(part.sizes["neighbour"] for part in parts)
    result = records.drop_vars([name for name in records.data_vars if "change" not in records[name].dims])
    for part in parts:
        result = result.assign(widened(part.drop_dims("breakpoint"), width).data_vars)
    return with_breaks(result, pd.concat([break_table(part) for part in parts]))


def widened(result: xr.Dataset, width: int) -> xr.Dataset:
    """With lists of neighbours padded to this length."""
    if result.sizes["neighbour"] == width:
        return result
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


def _usable(raw: xr.DataArray, state: State, layout: _Layout) -> tuple[xr.DataArray, Large]:
    """The values that are kept, and the flags."""
    flag = disk.like(raw.data, np.int16)
    for rows in disk.runs_of_rows(flag):
        flag[rows] = layout(state.flag, rows)
    return without(raw, flag, UNUSABLE), flag


def _raw_trend_and_margin(usable: xr.DataArray, state: State, joint: JointFit, layout: _Layout) -> tuple[float, float]:
    """The margin is half the 90% interval of the adjusted trend, which weighs the years as the raw one does."""
    first_year = layout.months.start // 12
    _, slope, influence = network_trend(usable, state.multiplicative)
    padding = (0, 0), (first_year, state.flag.shape[1] // 12 - first_year - influence.shape[1])
    influence = sums_over(np.pad(influence.astype(np.float32), padding), CELL // 12)[state.stations.row]
    return slope, Z90 * np.sqrt(trend_variance(state, joint, influence))


def _ensemble(like: xr.DataArray, drawn: Iterable[Callable[[slice], np.ndarray]], state: State) -> dict[str, tuple]:
    if not state.method.ensemble:
        return {}
    ensemble = disk.like(like.data, np.float32, shape=(state.method.ensemble, *like.shape))
    for number, member in enumerate(drawn):
        for rows in disk.runs_of_rows(like.data):
            ensemble[number, rows] = member(rows)
    return {"ensemble": (("member", *GRID), ensemble, like.attrs)}


def _assembled(
    records: xr.Dataset, values: xr.DataArray, parts: Mapping[str, object], state: State, breaks: Breaks
) -> xr.Dataset:
    name, slow_phi = str(values.name), np.exp(-1 / state.model.slow_months)
    parts = {"raw": records[name].variable, **parts, "slow_phi": slow_phi, **neighbour_lists(state)}
    variables = {name: values.variable} | {f"{name}_{part}": value for part, value in parts.items()}
    result = xr.Dataset(variables, coords=values.coords)
    return with_breaks(result, _break_rows(result, name, state, breaks))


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
