"""What changed from one result to another."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from homog.archive.comparison.causes import changed_provenance
from homog.archive.comparison.past import PastShift, past_shifts
from homog.errors import shortened
from homog.schema import Flag, break_table, is_multiplicative, monthly_view, time_type, variables_of

__all__ = ["Difference", "compare"]

SAME_BREAK_WITHIN_MONTHS = 24
_VALUES_IN_A_BLOCK = 2_000_000
_LISTED = 5


@dataclass(frozen=True)
class BreakChange:
    """A break that was gained has no old month, and one that was lost no new one."""

    station: str
    old_month: str | None = None
    new_month: str | None = None
    old_size: float | None = None
    new_size: float | None = None

    @property
    def kind(self) -> str:
        if not self.old_month or not self.new_month:
            return "gained" if self.new_month else "lost"
        return "kept" if self.old_month == self.new_month else "moved"

    def weight(self, multiplicative: bool) -> float:
        size = self.new_size or self.old_size or 1e-9
        return abs(float(np.log(size)) if multiplicative else size)

    def text(self, multiplicative: bool) -> str:
        sizes = [
            f"x{s:.3f}" if multiplicative else f"{s:+.3f}" for s in (self.old_size, self.new_size) if s is not None
        ]
        months = filter(None, (self.old_month, self.new_month))
        return f"{' -> '.join(dict.fromkeys(months))} ({' -> '.join(dict.fromkeys(sizes))})"


@dataclass(frozen=True)
class VariableDifference:
    variable: str
    multiplicative: bool
    units: str  # of a trend or a change: % where multiplicative
    stations_before: int  # a station counts if it has a value
    stations_gained: list[str]
    stations_lost: list[str]
    values_before: int  # these five count raw values
    values_new: int
    values_revised: int
    values_lost: int
    values_failed: int  # that pass the provider's check no longer
    values_set_aside: int  # by homog's own checks, and not before
    values_restored: int  # that those checks set aside no longer
    homogenized_changed: int
    breaks: list[BreakChange]  # gained, lost and moved
    breaks_kept: int
    trend_before: float | None
    trend_after: float | None
    most_changed: list[tuple[str, float]]  # root mean square change of the homogenized values that both have
    end_before: str | None  # the last date with a value
    end_after: str | None
    stations_reporting: int  # in the last year of the old result
    stations_cut_short: list[str]  # those of them whose record now ends earlier
    past_shifts: list[PastShift]  # the largest first
    median_break_before: float | None

    def lines(self) -> dict[str, str]:
        kinds = Counter(change.kind for change in self.breaks)
        trends = ["unknown" if t is None else f"{t:+.3f}" for t in (self.trend_before, self.trend_after)]
        raw = f"{self.values_new:,} new, {self.values_revised:,} revised, {self.values_lost:,} lost"
        failed = f", {self.values_failed:,} newly failing the provider's check" if self.values_failed else ""
        checks = f"{self.values_set_aside:,} values newly set aside, {self.values_restored:,} no longer"
        return {
            "stations": f"{_some(self.stations_gained, 'gained')}, {_some(self.stations_lost, 'lost')}",
            "end": " -> ".join(dict.fromkeys(end or "no values" for end in (self.end_before, self.end_after))),
            "raw values": raw + failed,
            **({"checks": checks} if self.values_set_aside or self.values_restored else {}),
            "homogenized": f"{self.homogenized_changed:,} values changed",
            "breaks": ", ".join(f"{kinds[kind]:,} {kind}" for kind in ("gained", "lost", "moved"))
            + f", {self.breaks_kept:,} kept",
            "trend": f"{' -> '.join(trends)} {self.units} a century",
            "most changed": ", ".join(f"{station} ({rms:.3g} {self.units} RMS)" for station, rms in self.most_changed)
            or "none",
            "past moved": f"most at {self.past_shifts[0].text(self.units)}" if self.past_shifts else "nowhere",
        }


@dataclass(frozen=True)
class Difference:
    """`causes` says, for each of inputs, config, decisions and versions that differs, how."""

    causes: dict[str, list[str]]
    variables: list[VariableDifference]

    def text(self, listed_breaks: int = _LISTED) -> str:
        lines = [f"{part}: {shortened(changes, _LISTED, '; ')}" for part, changes in self.causes.items()]
        lines = lines or ["inputs, config, decisions and versions: the same"]
        for variable in self.variables:
            lines.append(f"{variable.variable}:")
            lines += [f"  {label:<13}{line}" for label, line in variable.lines().items()]
            multiplicative = variable.multiplicative
            largest = sorted(variable.breaks, key=lambda change: -change.weight(multiplicative))[:listed_breaks]
            lines += [f"  {'break ' + c.kind:<13}{c.station} {c.text(multiplicative)}" for c in largest]
        return "\n".join(lines)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def compare(old: xr.Dataset, new: xr.Dataset) -> Difference:
    """Any two results, lazy or not. A daily and a monthly one are compared by month."""
    if old.attrs["frequency"] != new.attrs["frequency"]:
        old, new = monthly_view(old), monthly_view(new)
    names = dict.fromkeys(variables_of(old) + variables_of(new))
    return Difference(changed_provenance(old, new), [_compare_variable(old, new, name) for name in names])


class Series(NamedTuple):
    raw: np.ndarray
    homogenized: np.ndarray
    flag: np.ndarray


def series_of(result: xr.Dataset, variable: str, ids: pd.Index, time: np.ndarray) -> Series:
    """These stations at these times, with NaN and no flag where the result lacks them."""
    shape = len(ids), len(time)
    series = Series(np.full(shape, np.nan, np.float32), np.full(shape, np.nan, np.float32), np.zeros(shape, np.int16))
    rows = pd.Index(result["station_id"].values).get_indexer(ids)
    columns = pd.Index(result["time"].values).get_indexer(time)
    if variable in variables_of(result) and (rows >= 0).any():
        place = np.ix_(rows >= 0, columns >= 0)
        for target, suffix in zip(series, ("_raw", "", "_flag"), strict=True):
            target[place] = result[variable + suffix].isel(station=rows[rows >= 0]).values[:, columns[columns >= 0]]
    return series


def differs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a != b) & ~(np.isnan(a) & np.isnan(b))


def _compare_variable(old: xr.Dataset, new: xr.Dataset, variable: str) -> VariableDifference:
    described = new if variable in variables_of(new) else old
    multiplicative = is_multiplicative(described, variable)
    ids = pd.Index(np.union1d(old["station_id"].values, new["station_id"].values))
    time = np.union1d(old["time"].values, new["time"].values)
    step = max(1, _VALUES_IN_A_BLOCK // len(time))
    blocks = (ids[start : start + step] for start in range(0, len(ids), step))
    table = pd.concat(
        _by_station(series_of(old, variable, block, time), series_of(new, variable, block, time), time, multiplicative)
        for block in blocks
    ).set_index(ids)
    breaks = match_breaks(break_table(old, variable), break_table(new, variable))
    most = table["rms"][table["rms"] > 0].nlargest(_LISTED)
    unit = time_type(described)
    ends = [str(time[last].astype(unit)) if last >= 0 else None for last in table[["old_last", "new_last"]].max()]
    old_last = time[table["old_last"]]
    reporting = (table["before"] > 0) & (old_last > time[table["old_last"].max()] - np.timedelta64(365, "D"))
    moved = table.loc[table["size"] != 0, ["decade", "size", "by_raw_values"]]
    shifts = [PastShift(*row) for row in moved.itertuples(name=None)]
    old_sizes = break_table(old, variable)["size"].abs()
    return VariableDifference(
        variable=variable,
        multiplicative=multiplicative,
        units="%" if multiplicative else described[variable].attrs["units"],
        stations_before=int((table["before"] > 0).sum()),
        stations_gained=list(ids[(table["before"] == 0) & (table["after"] > 0)]),
        stations_lost=list(ids[(table["before"] > 0) & (table["after"] == 0)]),
        values_before=int(table["before"].sum()),
        values_new=int(table["new"].sum()),
        values_revised=int(table["revised"].sum()),
        values_lost=int(table["lost"].sum()),
        values_failed=int(table["failed"].sum()),
        values_set_aside=int(table["set_aside"].sum()),
        values_restored=int(table["restored"].sum()),
        homogenized_changed=int(table["changed"].sum()),
        breaks=[change for change in breaks if change.kind != "kept"],
        breaks_kept=sum(change.kind == "kept" for change in breaks),
        trend_before=_trend(old, variable),
        trend_after=_trend(new, variable),
        most_changed=[(str(station), float(rms)) for station, rms in most.items()],
        end_before=ends[0],
        end_after=ends[1],
        stations_reporting=int(reporting.sum()),
        stations_cut_short=list(ids[reporting & (table["new_last"] < table["old_last"])]),
        past_shifts=sorted(shifts, key=lambda shift: -shift.extent(multiplicative)),
        median_break_before=float(old_sizes.median()) if len(old_sizes) else None,
    )


def _by_station(old: Series, new: Series, time: np.ndarray, multiplicative: bool) -> pd.DataFrame:
    had, has = ~np.isnan(old.raw), ~np.isnan(new.raw)
    masks = {
        "before": had,
        "after": has,
        "new": has & ~had,
        "lost": had & ~has,
        "revised": had & has & (old.raw != new.raw),
        "failed": had & has & ((new.flag & ~old.flag & Flag.FAILED_PROVIDER_CHECK.value) > 0),
        "set_aside": (new.flag & ~old.flag & Flag.FAILED_CHECK.value) > 0,
        "restored": has & ((old.flag & ~new.flag & Flag.FAILED_CHECK.value) > 0),
        "changed": (had == has) & differs(old.homogenized, new.homogenized),  # those filled in, too
    }
    change = new.homogenized.astype(float) - old.homogenized
    shared = np.maximum((~np.isnan(change)).sum(axis=1), 1)
    rms = np.sqrt(np.nansum(change**2, axis=1) / shared)
    if multiplicative:
        mean = np.where(np.isnan(change), 0, old.homogenized).sum(axis=1) / shared
        rms = np.divide(100 * rms, mean, out=np.zeros_like(rms), where=mean > 0)
    counts = {name: mask.sum(axis=1) for name, mask in masks.items()}
    old_last, new_last = (
        np.where(mask.any(axis=1), len(time) - 1 - mask[:, ::-1].argmax(axis=1), -1) for mask in (had, has)
    )
    # Years that were revised so far as to become outliers have moved too.
    set_aside = np.isnan(new.homogenized) & (new.flag & Flag.FAILED_PROVIDER_CHECK.value == 0)
    moved = np.where(set_aside, old.homogenized + (new.raw - old.raw), new.homogenized)
    shifts = past_shifts((old.homogenized, moved), (old.raw, new.raw), time, multiplicative)
    return pd.DataFrame({**counts, "rms": rms, "old_last": old_last, "new_last": new_last, **shifts})


def match_breaks(old: pd.DataFrame, new: pd.DataFrame) -> list[BreakChange]:
    """Pair each station's breaks, the closest dates first."""
    before, after = _by_month(old), _by_month(new)
    changes = []
    for station in sorted(before.keys() | after.keys()):
        was, now = before.get(station, {}), after.get(station, {})
        for months, a, b in sorted((abs(int((a - b).astype(int))), a, b) for a in was for b in now):
            if months <= SAME_BREAK_WITHIN_MONTHS and a in was and b in now:
                changes.append(BreakChange(station, str(a), str(b), was.pop(a), now.pop(b)))
        changes += [BreakChange(station, old_month=str(month), old_size=size) for month, size in was.items()]
        changes += [BreakChange(station, new_month=str(month), new_size=size) for month, size in now.items()]
    return sorted(changes, key=lambda change: (change.station, change.new_month or change.old_month))


def _by_month(breaks: pd.DataFrame) -> dict[str, dict[np.datetime64, float]]:
    stations: dict[str, dict[np.datetime64, float]] = {}
    months = breaks["time"].to_numpy().astype("datetime64[M]")
    for station, month, size in zip(breaks["station_id"], months, breaks["size"], strict=True):
        stations.setdefault(station, {})[month] = float(size)
    return stations


def _trend(result: xr.Dataset, variable: str) -> float | None:
    trend = float(result[f"{variable}_trend"]) if variable in variables_of(result) else np.nan
    return None if np.isnan(trend) else trend


def _some(stations: list[str], verb: str) -> str:
    return f"{len(stations):,} {verb}" + (f" ({shortened(stations, _LISTED)})" if stations else "")
