"""What is an update's own: it takes the Fit as it is, and changes only the values that are new or revised."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from homog.blocks import Large, StationBlock, edit_stations, map_blocks, take, with_rows
from homog.days.crossings import PAIR, has_both, keep_in_order
from homog.days.distribution import SHAPED
from homog.network.marks import by_station, decided_spans, marks_of, months_inside, working_months
from homog.network.state import Mark, State
from homog.network.stored import OUTDATED, Fit, fit_of, uncut_adjustment, with_uncut_adjustment
from homog.options import Decision
from homog.quality.codes import Check
from homog.schema import (
    CHECK_SUFFIXES,
    GRID,
    Flag,
    Status,
    break_table,
    station_positions,
    variables_of,
)
from homog.sequence.changes import is_revised
from homog.series import Series

_NEW = "new "  # before the names of the series that the present records give
_SERIES = ("", "_raw", "_flag", "_adjustment", "_adjustment_uncertainty", *CHECK_SUFFIXES)


class _Months(NamedTuple):
    raw: Large
    flag: Large
    uncertainty: Large


def with_stored_fit(
    monthly: xr.Dataset, earlier: xr.Dataset, screened: Mapping[str, State], decisions: Sequence[Decision]
) -> xr.Dataset:
    """The present records with the earlier result's Fit and breaks, and with the outliers among the new values."""
    fitted = earlier.drop_dims(["fit_month", "fit_cell", "member"], errors="ignore")
    for name, state in screened.items():
        fit = fit_of(earlier, name, len(working_months(monthly)))
        old = _Months(*(earlier[name + end].data for end in ("_raw", "_flag", "_adjustment_uncertainty")))
        spans = decided_spans(monthly, [decision for decision in decisions if decision.variable in (None, name)])
        new = monthly[name].data, monthly[f"{name}_flag"].data, by_station(list(spans), monthly.sizes["station"])
        step = partial(_judge_new_months, months_inside(monthly), state.method.screen_outliers, state.multiplicative)
        given = fit._replace(prior=None), old, new, _outliers(state, fit), _provisional_from(earlier, name)
        series = map_blocks(step, *given) | {"adjustment": uncut_adjustment(earlier, name)}
        fingerprint = np.where(series.pop("is_revised"), OUTDATED, fit.fingerprint)
        fitted = fitted.assign(fit._replace(outlier=series.pop("outlier"), fingerprint=fingerprint).variables(name))
        fitted = fitted.assign({name: monthly[name].variable, f"{name}_raw": monthly[name].variable})
        fitted = fitted.assign({f"{name}_{end}": (GRID, values) for end, values in series.items()})
    return with_uncut_adjustment(fitted, [name for name in screened if f"{name}_fit_adjustment" in earlier])


def with_revisions(previous: xr.Dataset, applied: xr.Dataset) -> xr.Dataset:
    """`previous` with what is new or revised in `applied`, which is its Fit applied to all the present records."""
    stems = [name + view for name in variables_of(previous) for view in ("", "_monthly")]
    keys = [stem + end for stem in stems for end in _SERIES if stem + end in applied]
    others = {key: one.variable for key, one in applied.data_vars.items() if key not in keys}
    result = previous.drop_dims(["fit_month", "fit_cell"]).assign(others)
    # What a later homog says of each value is said only of those that it takes in.
    result = result.assign({key: xr.zeros_like(applied[key].variable) for key in keys if key not in previous})
    result = result.assign({_NEW + key: applied[key].variable for key in keys})
    edited = [*keys, *(f"{stem}_ensemble" for stem in stems)]
    result = edit_stations(_take_in, result, edited, reads=[_NEW + key for key in keys])
    return result.drop_vars([_NEW + key for key in keys])


def _outliers(state: State, fit: Fit) -> Large:
    """As the screen finds them now, in the records' order."""
    own = np.flatnonzero(state.stations.tested)
    if not len(own):
        return fit.outlier
    own = own[np.argsort(state.stations.row[own])]
    found = take({"outlier": state.noise.outlier}, own)["outlier"].astype(np.int8)
    return with_rows(fit.outlier, state.stations.row[own], found)


def _provisional_from(earlier: xr.Dataset, name: str) -> np.ndarray:
    """What follows a provisional break stays provisional until its station is redone."""
    breaks = break_table(earlier, name).query("provisional == 1")
    first = np.full(earlier.sizes["station"], earlier.sizes["time"])
    months = np.searchsorted(earlier["time"].values, breaks["time"].to_numpy())
    np.minimum.at(first, station_positions(earlier, list(breaks["station_id"])), months)
    return first


def _judge_new_months(
    inside: slice,
    screens: bool,
    multiplicative: bool,
    fit: Fit,
    old: _Months,
    new: tuple[np.ndarray, np.ndarray, np.ndarray],
    found: np.ndarray,
    provisional_from: np.ndarray,
) -> dict[str, np.ndarray]:
    outlier, tested = fit.outlier.copy(), (fit.status == Status.ADJUSTED)[:, None]
    raw, flag, spans = new
    is_excluded = marks_of(spans, outlier.shape[1])[:, inside] & int(Mark.EXCLUDED) != 0
    flag = flag | is_excluded * np.int16(Flag.EXCLUDED_BY_ANALYST)
    arrived = is_revised(old.raw, raw, old.flag, flag)
    outlier[:, inside][arrived] = found[:, inside][arrived]
    was_set_aside = old.flag & int(Flag.OUTLIER) != 0
    is_set_aside = np.where(arrived, (found[:, inside] != 0) & tested & screens, was_set_aside)
    is_provisional = np.arange(flag.shape[1]) >= provisional_from[:, None]
    flag = flag | is_set_aside * np.int16(Flag.OUTLIER) | is_provisional * np.int16(Flag.PROVISIONAL)
    # A new month lies in the latest segment, which is certain unless an analyst chose another to adjust to.
    carried = pd.DataFrame(old.uncertainty).ffill(axis=1).to_numpy() * (fit.latest != multiplicative).any(1)[:, None]
    uncertainty = np.where(np.isnan(old.uncertainty), carried, old.uncertainty)
    series = {"outlier": outlier, "flag": flag, "adjustment_uncertainty": uncertainty}
    return series | {"is_revised": np.asarray(arrived.any(1))}


def _take_in(block: StationBlock) -> None:
    result = block.dataset
    arrived = {name: _arrived(result, name) for name in variables_of(result)}
    if result.attrs["frequency"] != "daily":
        for name, months in arrived.items():
            _replace(result, name, months)
        return
    month_of_day = np.searchsorted(result["month"].values, result["time"].values, side="right") - 1
    for name in arrived:
        _keep_unknown_shapes(result, name)
    recut = _recut(result, arrived) if has_both(result) else np.False_
    for name, days in arrived.items():
        days = days | (recut & (name in PAIR))
        months = np.logical_or.reduceat(days, np.unique(month_of_day, return_index=True)[1], axis=1)
        _replace(result, f"{name}_monthly", months)
        # A day's checks and flags depend on the rest of its month, so its whole month is taken in.
        _replace(result, name, months[:, month_of_day], days)
    for station in block.own if has_both(result) else ():
        keep_in_order(result, station)


def _arrived(result: xr.Dataset, name: str) -> np.ndarray:
    """The values that are new or revised, and all on the new dates."""
    arrived = _is_revised(result, name) | np.isnan(result[f"{name}_adjustment"].values)
    if (check := f"{_NEW}{name}_check") in result:
        # A late minimum can show that the maximum beside it is wrong.
        arrived |= (result[check].values == Check.ORDER) & (result[f"{name}_check"].values == Check.NONE)
    return arrived


def _keep_unknown_shapes(result: xr.Dataset, name: str) -> None:
    """Results before format 3 do not say how they mapped the days. There a day keeps its adjustment, if uncut."""
    if name not in SHAPED:
        return
    typical = result.variables.get(f"{name}_fit_typical_day")
    is_unknown = np.True_ if typical is None else np.isnan(typical.values).all(1, keepdims=True)
    was_cut = has_both(result) and name in PAIR and result["tmax"].values == result["tmin"].values
    old, new = Series(result, name), Series(result, _NEW + name)
    days = is_unknown & np.isfinite(old.adjustment + new.values) & ~np.asarray(was_cut)
    result[new.name] = result[name].copy(data=np.where(days, old.apply(new.raw, old.adjustment), new.values))
    result[f"{new.name}_adjustment"] = result[name].copy(data=np.where(days, old.adjustment, new.adjustment))


def _is_revised(result: xr.Dataset, stem: str) -> np.ndarray:
    old, new = Series(result, stem), Series(result, _NEW + stem)
    return is_revised(old.raw, new.raw, old.flag, new.flag)


def _recut(result: xr.Dataset, arrived: Mapping[str, np.ndarray]) -> np.ndarray:
    """The days on which one of the two has arrived, and tmin was or now is cut at tmax."""
    was_cut, is_cut = (result[age + "tmax"].values == result[age + "tmin"].values for age in ("", _NEW))
    return (arrived["tmax"] | arrived["tmin"]) & (was_cut | is_cut)


def _replace(result: xr.Dataset, stem: str, where: np.ndarray, changed: np.ndarray | None = None) -> None:
    """Take all that is said of the values in these places. Of the values, take those that have changed."""
    old, new = Series(result, stem), Series(result, _NEW + stem)
    # An estimate stays until a usable value comes, and so does a day's share of a total.
    estimated = old.is_filled & (np.isnan(new.values) | old.flagged(Flag.ACCUMULATED))
    where = where & ~(estimated & ~_is_revised(result, stem))
    # A day whose month was taken in keeps its value to the last bit, if it has not changed itself.
    came_or_went = np.isnan(old.values) != np.isnan(new.values)
    changed = where if changed is None else where & (changed | old.is_filled | came_or_went)
    _replace_members(old, new.values, changed)
    for end in (end for end in _SERIES if _NEW + stem + end in result):
        places = changed if end in ("", "_adjustment") else where
        result[stem + end].values[places] = result[_NEW + stem + end].values[places]


def _replace_members(old: Series, new: np.ndarray, where: np.ndarray) -> None:
    """Each lies as far from a new value as from the next old one."""
    for member in old.members:
        with np.errstate(invalid="ignore", divide="ignore"):
            offset = old.undo(member, np.where(old.is_filled, np.nan, old.values))
        member[where] = old.apply(new, pd.DataFrame(offset).bfill(axis=1).fillna(old.apply.identity).to_numpy())[where]
