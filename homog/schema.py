"""The two Datasets that every layer shares: records (what `read` gives) and results (what `homogenize` gives).

Records, for each variable V in `attrs["variables"]` (names apart by spaces):

    time(time)                     datetime64[s], starts of years, months or days, none skipped; see attrs["frequency"]
    station_id, station_name       (station) text; ids are unique
    lat, lon, elevation            (station) float64, NaN where unknown
    reference_only(station)        int8; 1 for a series that is used and never adjusted
    successor(station)             optional: the id of the station that a closed one is to be joined to, or ""
    V(station, time)               float32, NaN where missing; holds flagged values too; attrs `units` and `kind`
    V_flag(station, time)          int16, bits of `Flag`
    change_station_id, change_time, change_note     (change) documented changes; the dimension is optional

A result has the records' coordinates, stations and changes, the ids as the index `station`, and for each variable:

    V, V_raw, V_flag               homogenized values, the records' values, bits of `Flag`
    V_adjustment                   V = V_raw + V_adjustment, or V_raw * V_adjustment where multiplicative
    V_adjustment_uncertainty       half the width of its 90% interval; of its logarithm where multiplicative
    V_ensemble                     (member, station, time), optional
    V_check, V_check_cause         int8, a `Check` and a `Cause` of `homog.quality.codes`; where checks were run
    V_status(station)              int8, a `Status`
    V_ar_phi(station, lag), V_ar_sigma2(station)                       the fast noise against the reference
    V_slow_phi, V_slow_variance(station)                               the slow noise (*)
    V_neighbour(station, neighbour)                                    int32 positions on `station`, -1 for none
    V_neighbour_distance, V_neighbour_correlation, V_neighbour_weight  km; of first differences; in the reference
    V_trend, V_trend_raw, V_trend_lower, V_trend_upper                 the network's, a century; % if multiplicative
    V_break_rate, V_break_mean, V_break_spread(term), V_noise_memory   what the network taught of breaks and noise
    V_trend_is_weak, V_shared_error                                    int8; the references' share of the variance (*)
    V_passes, V_converged                                              of the fit (*)

and one table on the dimension `breakpoint`, with the columns `break_<name>` for each name in `BREAK_COLUMNS`.
Two stations with no third also have `pair_<name>` on `pair`, for each name in `PAIR_COLUMNS`: the breaks of neither.
Results that began in format 1 lack the variables marked (*).

From format 3 on, a result holds each variable's Fit as V_fit_*, on dimensions whose names begin with `fit_`. Updates
and reprocessings start from it. `homog.network.stored` and `homog.days.distribution` describe its parts.

Surroundings are not on `station`. Each of their variables stands on the dimension `surrounding`, by month, under its
name with `surrounding_` before it. Positions of neighbours count on past the last station into that dimension.

From daily records, V, V_raw, V_adjustment and V_flag are daily. The series of the monthly result then stand beside
them on the dimension `month`, as V_monthly, V_monthly_raw and so on; `monthly_view` gives that result back. Filled days
have V_fill_uncertainty, and rain has prcp_wet_day_change(station) and prcp_wet_day_change_year(station).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import IntEnum, IntFlag
from typing import Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from homog.errors import HomogError, suggestion
from homog.variables import BASIC_VARIABLES, KNOWN_VARIABLES, Kind, Variable, described

Frequency = Literal["annual", "monthly", "daily"]
TIME_UNITS = {"annual": "Y", "monthly": "M", "daily": "D"}  # numpy's
STEPS_A_YEAR = {"annual": 1, "monthly": 12, "daily": 365}
GRID = ("station", "time")
SURROUNDING = "surrounding"
_RAGGED = ("neighbour", "fit_segment", "fit_season")  # dimensions that are as long as some station needs
SERIES_SUFFIXES = ("", "_raw", "_flag", "_adjustment", "_adjustment_uncertainty", "_ensemble")
CHECK_SUFFIXES = ("_check", "_check_cause")
BREAK_COLUMNS = (
    "station_id",
    "variable",
    "time",  # first month of the new segment
    "size",  # after minus before; after over before where multiplicative
    "size_lower",  # this and the next three: 90% intervals
    "size_upper",
    "time_lower",
    "time_upper",
    "probability",  # that there is a break here at all
    "documented",  # int8: it lies on a documented change
    "forced",  # int8: an analyst put it here
    "provisional",  # int8: too few months follow it, so the past was not adjusted to it
    "cycle_size",  # amplitude of the change in the annual cycle; a factor where multiplicative
    "cycle_size_lower",
    "cycle_size_upper",
    "in_days",  # int8: a change of a rain gauge that was found in the spread of its days
)
PAIR_COLUMNS = {
    **dict.fromkeys(("station_id", "other_id", "variable"), "object"),  # sizes are the station's against the other
    **dict.fromkeys(("time", "time_lower", "time_upper"), "datetime64[s]"),
    **dict.fromkeys(("size", "size_lower", "size_upper", "probability"), "float64"),
}


class Flag(IntFlag):
    """What is known about one value."""

    FAILED_PROVIDER_CHECK = 1
    INCOMPLETE = 2  # some days of the month are missing
    TRACE = 4
    ESTIMATED_BY_PROVIDER = 8
    OUTLIER = 16
    EXCLUDED_BY_ANALYST = 32
    FILLED = 64
    ACCUMULATED = 128  # this day's total includes the days before it that are marked IN_ACCUMULATION
    IN_ACCUMULATION = 256  # missing, but counted in a later day's total
    TMIN_ABOVE_TMAX = 512
    PROVISIONAL = 1024  # after a provisional break, and left as observed
    FAILED_CHECK = 2048  # one of homog's own; V_check says which


UNUSABLE = Flag.FAILED_PROVIDER_CHECK | Flag.OUTLIER | Flag.EXCLUDED_BY_ANALYST | Flag.FAILED_CHECK
"""Values with any of these stay in the raw series and are missing in the homogenized one."""

PROVIDERS_FLAGS = (
    Flag.FAILED_PROVIDER_CHECK | Flag.TRACE | Flag.ESTIMATED_BY_PROVIDER | Flag.ACCUMULATED | Flag.IN_ACCUMULATION
)
"""The flags that come with the records, and that no step of homog sets."""


class Status(IntEnum):
    """What became of one station. From REFERENCE_ONLY on, it is unchanged for that reason."""

    ADJUSTED = 0
    NO_BREAKS_FOUND = 1
    REFERENCE_ONLY = 2
    NO_DATA = 3
    TOO_LITTLE_DATA = 4
    CONSTANT = 5
    TOO_FEW_NEIGHBOURS = 6
    DUPLICATE = 7
    UNSETTLED = 8


class Origin(IntEnum):
    """Where a series comes from."""

    NETWORK = 0
    SURROUNDINGS = 1
    GRID = 2


def make_records(
    station_ids: ArrayLike,
    time: ArrayLike,
    values: Mapping[str, np.ndarray],
    *,
    frequency: Frequency = "monthly",
    flags: Mapping[str, np.ndarray] | None = None,
    kind: Kind | None = None,
    units: str | None = None,
    **stations: ArrayLike,
) -> xr.Dataset:
    """Assemble records. `kind` and `units` describe variables not known by name; `stations` are their coordinates."""
    ids = np.asarray(station_ids, dtype=object)
    unknown: dict[str, ArrayLike] = {
        "station_name": "",
        "lat": np.nan,
        "lon": np.nan,
        "elevation": np.nan,
        "reference_only": 0,
    }
    types: dict[str, type] = {"station_name": object, "successor": object, "reference_only": np.int8}
    coords: dict[str, tuple] = {
        name: ("station", np.array(np.broadcast_to(given, ids.shape), dtype=types.get(name, float)))
        for name, given in {**unknown, **stations}.items()
    }
    records = xr.Dataset(
        coords={"time": np.asarray(time, dtype="datetime64[s]"), "station_id": ("station", ids), **coords},
        attrs={"variables": " ".join(values), "frequency": frequency},
    )
    for name, series in values.items():
        known = KNOWN_VARIABLES.get(name)
        if not known and not kind:
            raise HomogError(
                f"Variable {name!r} is not one of {', '.join(KNOWN_VARIABLES)}.{suggestion(name, KNOWN_VARIABLES)}"
                " For another variable, declare its kind: additive or multiplicative."
            )
        if not known and kind not in get_args(Kind):
            raise HomogError(f"The kind of {name!r} must be additive or multiplicative, not {kind!r}.")
        attrs = {"units": known.units, "kind": known.kind} if known else {"units": "1"}
        if name not in BASIC_VARIABLES:
            attrs |= {key: given for key, given in {"units": units, "kind": kind}.items() if given}
        records[name] = (GRID, _typed(series, np.float32), attrs)
        bits = flags[name] if flags and name in flags else np.zeros_like(series, np.int16)
        records[f"{name}_flag"] = (GRID, _typed(bits, np.int16))
    return records


def _typed(series: np.ndarray, dtype: type) -> np.ndarray:
    """A dask array stays one."""
    return series if hasattr(series, "dask") and series.dtype == dtype else np.asarray(series, dtype)


def variables_of(dataset: xr.Dataset) -> list[str]:
    """The variables of records or of a result."""
    return str(dataset.attrs["variables"]).split()


def owner_of(key: str, variables: Sequence[str]) -> str | None:
    """The variable that a name such as tmax_flag belongs to."""
    return max((name for name in variables if key == name or key.startswith(f"{name}_")), key=len, default=None)


def with_only(dataset: xr.Dataset, variables: Sequence[str]) -> xr.Dataset:
    """Records or a result without what belongs to other variables."""
    names = variables_of(dataset)
    others = [key for key in map(str, dataset.data_vars) if owner_of(key, names) not in (None, *variables)]
    return dataset.drop_vars(others).assign_attrs(variables=" ".join(name for name in names if name in variables))


def with_variables(dataset: xr.Dataset, more: xr.Dataset) -> xr.Dataset:
    return padded(dataset, more).assign({name: one.variable for name, one in padded(more, dataset).data_vars.items()})


def padded(dataset: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """A shallow copy, with its ragged dimensions as long as the other's."""
    more = {dim: other.sizes[dim] - dataset.sizes[dim] for dim in _RAGGED if dim in other.dims and dim in dataset.dims}
    more = {dim: count for dim, count in more.items() if count > 0}
    longer = {}
    for key, one in dataset.data_vars.items():
        if more.keys() & set(one.dims):
            widths = [(0, more.get(str(dim), 0)) for dim in one.dims]
            blank = -1 if one.dtype.kind == "i" else np.nan
            longer[key] = one.dims, np.pad(one.values, widths, constant_values=blank), one.attrs
    return dataset.drop_vars(longer).assign(longer)


def records_of(result: xr.Dataset) -> xr.Dataset:
    """The joined and checked records that a result was made from."""
    given = PROVIDERS_FLAGS | Flag.FAILED_CHECK | Flag.INCOMPLETE * (result.attrs["frequency"] != "daily")
    series = {key: one.variable for key, one in result.data_vars.items() if "change" in one.dims}
    for name in variables_of(result):
        series[name] = result[f"{name}_raw"].variable
        series[f"{name}_flag"] = (result[f"{name}_flag"].variable & np.int16(given)).astype(np.int16)
        series |= {name + end: result[name + end].variable for end in CHECK_SUFFIXES if name + end in result}
    coords = result[variables_of(result)[0]].drop_vars("station", errors="ignore").coords
    return xr.Dataset(series, coords, result.attrs)


def time_type(dataset: xr.Dataset) -> str:
    """The type of date whose step is that of the records: a year, a month or a day."""
    return f"datetime64[{TIME_UNITS[dataset.attrs['frequency']]}]"


def description(dataset: xr.Dataset, variable: str) -> Variable:
    return described(variable, dataset.variables[variable].attrs)


def is_multiplicative(dataset: xr.Dataset, variable: str) -> bool:
    return bool(dataset[variable].attrs["kind"] == "multiplicative")


def station_positions(dataset: xr.Dataset, station_ids: Sequence[str]) -> np.ndarray:
    """Where these ids stand on `station`; an unknown one is an error that suggests near matches."""
    known = pd.Index(dataset["station_id"].values)
    positions = known.get_indexer(pd.Index(list(station_ids), dtype=object))
    for station, position in zip(station_ids, positions, strict=True):
        if position < 0:
            raise HomogError(f"There is no station {station!r}.{suggestion(station, known)}")
    return positions


def labelled(result: xr.Dataset) -> xr.Dataset:
    """With the ids as the index of `station`, so that `.sel(station=ID)` works. No file holds it."""
    return result.assign_coords(station=result["station_id"].values)


def monthly_view(result: xr.Dataset) -> xr.Dataset:
    """The monthly result inside a daily one; a monthly result as it is."""
    if result.attrs["frequency"] == "monthly":
        return result
    if result.attrs["frequency"] == "annual":
        raise HomogError("This needs monthly or daily values, and these are annual.")
    names = {f"{v}_monthly{suffix}": f"{v}{suffix}" for v in variables_of(result) for suffix in SERIES_SUFFIXES}
    monthly = result.drop_dims("time").rename({old: new for old, new in names.items() if old in result})
    return monthly.rename(month="time").assign_attrs(frequency="monthly")


def break_table(result: xr.Dataset, variable: str | None = None) -> pd.DataFrame:
    """The breaks of a result, a row each, of one variable or of all."""
    table = pd.DataFrame({name: result[f"break_{name}"].values for name in BREAK_COLUMNS})
    return table if variable is None else table[table["variable"] == variable].reset_index(drop=True)


def with_breaks(result: xr.Dataset, table: pd.DataFrame) -> xr.Dataset:
    """With this table in place of its own."""
    table = table.sort_values(["variable", "station_id", "time"], kind="stable")
    columns = {
        name: table[name].to_numpy(object if name in ("station_id", "variable") else None) for name in BREAK_COLUMNS
    }
    result = result.drop_dims("breakpoint", errors="ignore")
    return result.assign({f"break_{name}": ("breakpoint", values) for name, values in columns.items()})


def pair_table(result: xr.Dataset) -> pd.DataFrame:
    """Where two stations have no third: the breaks that may be either one's, and that were therefore not removed."""
    columns = {name: result[f"pair_{name}"].values for name in PAIR_COLUMNS if "pair" in result.dims}
    return pd.DataFrame(columns, columns=list(PAIR_COLUMNS)).astype(PAIR_COLUMNS)
