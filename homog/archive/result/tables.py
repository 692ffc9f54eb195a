"""A result as tables: a DataFrame, and CSV files of its values, breaks and stations."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from homog.archive.files import atomic_path
from homog.archive.result.blocks import station_blocks
from homog.archive.result.columns import joined, number_column, text_column
from homog.errors import HomogError, HomogWarning, suggestion
from homog.schema import TIME_UNITS, Flag, Status, break_table, is_multiplicative, pair_table, variables_of
from homog.text import safe_cell

TEXT_BLOCK_BYTES = 2**18  # of float32 values: their text then fits a processor's cache
_UNCERTAINTIES = ["_adjustment_uncertainty", "_monthly_adjustment_uncertainty", "_fill_uncertainty"]


def to_frame(result: xr.Dataset, variable: str | Sequence[str] | None = None) -> pd.DataFrame:
    """A result or records as a long table, with a row for each station and time step that has a value.

    The columns are `station`, `year`, `month` unless annual, `day` if daily, and then V, V_raw, V_adjustment,
    V_adjustment_uncertainty and V_flag for each variable V, as far as the Dataset has them.
    """
    variables = chosen_variables(result, variable)
    ends = "", "_raw", "_adjustment", "_adjustment_uncertainty", "_flag"
    names = [name + end for name in variables for end in ends if name + end in result]
    series = result[names].compute()
    measured = [name + end for name in variables for end in ends[:2] if name + end in result]
    present = np.any([~np.isnan(series[name].values) for name in measured], axis=0)
    stations, steps = np.nonzero(present)
    return pd.DataFrame(
        {
            "station": result["station_id"].values[stations],
            **{part: numbers[steps] for part, numbers in date_parts(result).items()},
            **{name: series[name].values[present] for name in names},
        }
    )


def exported(
    result: xr.Dataset, variables: Sequence[str], *, raw: bool, flags: bool, uncertainty: bool
) -> Iterator[xr.Dataset]:
    """Blocks of stations with each variable V, and then V_flag and V_uncertainty if they are wanted."""
    ends = ["_raw" if raw else "", *["_flag"] * (flags or uncertainty), *_UNCERTAINTIES * uncertainty]
    needed = result[[name + end for name in variables for end in ends if name + end in result]]
    for _, block in station_blocks(needed, TEXT_BLOCK_BYTES * len(ends)):
        series = {name: block[name + ends[0]] for name in variables}
        series |= {f"{name}_flag": block[f"{name}_flag"] for name in variables if flags}
        series |= {f"{name}_uncertainty": _uncertainty(block, name) for name in variables if uncertainty}
        yield xr.Dataset(series)


def _uncertainty(result: xr.Dataset, name: str) -> xr.DataArray:
    """Half the 90% interval in the values' own units: the adjustment's, and for a filled day also the estimate's."""
    values = result[name].values
    if "month" in result.dims:
        month = np.searchsorted(result["month"].values, result["time"].values, side="right") - 1
        margin = result[f"{name}_monthly_adjustment_uncertainty"].values[:, month]
    else:
        margin = result[f"{name}_adjustment_uncertainty"].values
    margin = values * np.sinh(margin) if is_multiplicative(result, name) else margin
    estimate = result[f"{name}_fill_uncertainty"].values if f"{name}_fill_uncertainty" in result else np.nan
    filled = result[f"{name}_flag"].values & int(Flag.FILLED) != 0
    margin = np.where(filled, np.hypot(np.nan_to_num(margin), estimate), margin)
    return result[name].copy(data=np.where(np.isnan(values), np.nan, margin.round(4)).astype(np.float32))


def write_values(
    result: xr.Dataset,
    path: Path,
    variables: Sequence[str],
    *,
    raw: bool = False,
    decimals: int | None = None,
    flags: bool = False,
    uncertainty: bool = False,
) -> None:
    """Write `station,year[,month[,day]],value[,flag][,uncertainty]`, without missing values.

    Several variables get such columns each.
    """
    ends = ["", *["_flag"] * flags, *["_uncertainty"] * uncertainty]
    names, dates = [name + end for end in ends for name in variables], date_parts(result)
    header = ["station", *dates, *(map(_csv_cell, names) if len(variables) > 1 else [e[1:] or "value" for e in ends])]
    when = text_column(",".join(map(str, parts)) for parts in zip(*dates.values(), strict=True))
    with atomic_path(path) as partial, partial.open("wb") as file:
        file.write(f"{','.join(header)}\n".encode())
        for block in exported(result, variables, raw=raw, flags=flags, uncertainty=uncertainty):
            present = np.any([~np.isnan(block[name].values) for name in variables], axis=0)
            stations, steps = np.nonzero(present)
            who = text_column(map(_csv_cell, block["station_id"].values))
            cells = [part for name in names for part in (",", number_column(block[name].values[present], "", decimals))]
            file.write(joined(who.take(stations, axis=0), ",", when.take(steps, axis=0), *cells, "\n"))


def warn_of_filled(result: xr.Dataset, variables: Sequence[str], path: Path) -> None:
    """For a file without flags."""
    if json.loads(result.attrs.get("method") or "{}").get("fill_gaps"):
        blocks = station_blocks(result[[f"{name}_flag" for name in variables]])
        if count := sum(np.count_nonzero(x.values & int(Flag.FILLED)) for _, block in blocks for x in block.values()):
            message = f"{path}: {count:,} filled values look like observed ones. `homog export --flags` marks them."
            warnings.warn(message, HomogWarning, stacklevel=2)


def write_breaks(result: xr.Dataset, path: Path, variables: Sequence[str]) -> None:
    """Write `station,year,month,size` and then the rest of the break table. A pair's are those of "A or B"."""
    breaks, unowned = break_table(result), pair_table(result)
    if len(unowned):
        unowned["station_id"] += " or " + unowned.pop("other_id")
        marks = dict.fromkeys(breaks.select_dtypes("integer"), 0)
        breaks = pd.concat([breaks, unowned.assign(**marks)], ignore_index=True)
    breaks = breaks[breaks["variable"].isin(variables)]
    time = pd.DatetimeIndex(breaks.pop("time"))
    first = {"station": breaks.pop("station_id"), "year": time.year, "month": time.month, "size": breaks.pop("size")}
    table = pd.DataFrame(first).join(breaks)
    for name in ("time_lower", "time_upper"):
        months = table[name].to_numpy().astype("datetime64[M]")
        table[name] = np.where(np.isnat(months), "", months.astype(str))
    write_table(table.astype(dict.fromkeys(table.select_dtypes(float), np.float32)), path)


def write_checks(findings: pd.DataFrame, path: Path) -> None:
    """What `homog.quality.check_table` lists."""
    write_table(findings.astype({"accepted": int}), path)


def write_stations(result: xr.Dataset, path: Path, variables: Sequence[str], **more: Sequence[str]) -> None:
    """Write `station,lat,lon,elevation,name`, what became of each station, and any `more` columns."""
    names = {"station": "station_id", "lat": "lat", "lon": "lon", "elevation": "elevation", "name": "station_name"}
    table = pd.DataFrame({column: result[name].values for column, name in names.items()})
    for name in (f"{variable}_status" for variable in variables):
        table[name] = [Status(code).name.lower() for code in result[name].values]
    write_table(table.assign(**more), path)


def chosen_variables(result: xr.Dataset, variable: str | Sequence[str] | None) -> list[str]:
    """The variables asked for; all by default."""
    known = variables_of(result)
    chosen = list(dict.fromkeys([variable] if isinstance(variable, str) else variable or known))
    for name in chosen:
        if name not in known:
            raise HomogError(f"There is no variable {name!r}, only {', '.join(known)}.{suggestion(name, known)}")
    return chosen


def date_parts(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The year, the month and the day of each time step, as far as it has them."""
    time = pd.DatetimeIndex(result["time"].values)
    parts = ("year", "month", "day")[: list(TIME_UNITS).index(result.attrs["frequency"]) + 1]
    return {part: getattr(time, part).to_numpy() for part in parts}


def _csv_cell(text: str) -> str:
    cell = safe_cell(text)
    # A spreadsheet in another locale splits at semicolons and tabs too.
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', cell) else cell


def write_table(table: pd.DataFrame, path: Path) -> None:
    cells = [
        column.astype(str).where(column.notna(), "") if column.dtype.kind in "fiu" else column.map(_csv_cell)
        for _, column in table.items()
    ]
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_csv_cell, table.columns)) + "\n")
        file.writelines(",".join(row) + "\n" for row in zip(*(column.tolist() for column in cells), strict=True))
