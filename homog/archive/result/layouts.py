"""A result's values in the text layouts of other tools: Climatol, RClimDex, RHtests and GHCN-M."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from homog.archive.files import adding_files
from homog.archive.result.blocks import station_blocks
from homog.archive.result.columns import joined, number_column, text_column
from homog.archive.result.tables import TEXT_BLOCK_BYTES, date_parts, write_stations
from homog.errors import HomogError, HomogWarning, shortened
from homog.schema import Flag, monthly_view
from homog.text import safe_cell, safe_file_names

TEMPERATURES = ("tavg", "tmax", "tmin")
_RCLIMDEX_COLUMNS = ("prcp", "tmax", "tmin")
_GHCNM_MISSING = -9999


def write_layout(
    result: xr.Dataset,
    folder: Path,
    layout: str,
    variables: Sequence[str],
    *,
    raw: bool = False,
    decimals: int | None = None,
) -> None:
    """Add this layout's files to a folder: all of them or none, and never in the place of a file that is there."""
    if result.attrs["frequency"] == "annual":
        raise HomogError(f"The layout {layout} holds months or days, and these are annual values. Export them as CSV.")
    if layout == "ghcnm":
        result = monthly_view(result)
    if raw:
        result = result.assign({name: result[f"{name}_raw"] for name in variables})
    with adding_files(folder) as draft:
        _WRITERS[layout](result, draft, variables, decimals)


def _climatol(result: xr.Dataset, folder: Path, variables: Sequence[str], decimals: int | None) -> None:
    """VARIABLE_FIRST-LAST.dat holds whole years, station after station; the .est beside it, the stations."""
    places = [
        ["NA" if np.isnan(x) else f"{x:.10g}" for x in result[name].values] for name in ("lon", "lat", "elevation")
    ]
    names = [[_quoted(text) for text in result[name].values] for name in ("station_id", "station_name")]
    for variable in variables:
        time = _climatol_years(result, variable)
        ends_line = time.astype("datetime64[M]") != (time + 1).astype("datetime64[M]")
        if result.attrs["frequency"] == "monthly":
            ends_line = np.arange(len(time)) % 12 == 11
        gaps = text_column("\n" if ends else " " for ends in ends_line)
        stem = f"{variable}_{time[0].item().year}-{time[-1].item().year}"
        stations = "".join(" ".join(row) + "\n" for row in zip(*places, *names, strict=True))
        (folder / f"{stem}.est").write_bytes(stations.encode())
        with (folder / f"{stem}.dat").open("wb") as file:
            for block in _blocks(result, [variable], time):
                values = block[variable].values
                file.write(joined(number_column(values, "NA", decimals), np.tile(gaps, (len(values), 1))))


def _climatol_years(result: xr.Dataset, variable: str) -> np.ndarray:
    """The steps of the years that the records cover from end to end. Climatol stops at a step that no station has."""
    time, _, _ = _whole_years(result)
    held = np.zeros(len(time), bool)
    for block in _blocks(result, [variable], time):
        held |= ~np.isnan(block[variable].values).all(axis=0)
    years, kept = time.astype("datetime64[Y]"), np.ones(len(time), bool)
    if held.any():
        first, last = np.flatnonzero(held)[[0, -1]]
        whole = ~np.isin(years, np.r_[years[:first], years[last + 1 :]])
        kept = whole if whole.any() else kept
    notes = []
    if len(dropped := np.unique(years[held & ~kept])):
        notes += [f"Climatol takes whole years, so the {variable} of {' and '.join(map(str, dropped))} was left out."]
    if len(empty := time[kept & ~held]):
        steps = shortened(list(map(str, empty)), 5)
        notes += [f"No station has {variable} in {steps}. Climatol stops at such a step: add a series that has it."]
    for note in notes:
        warnings.warn(note, HomogWarning, stacklevel=2)
    return time[kept]


def _rclimdex(result: xr.Dataset, folder: Path, variables: Sequence[str], decimals: int | None) -> None:
    if result.attrs["frequency"] != "daily":
        raise HomogError("RClimDex's layout holds daily values, and these are monthly. RHtests' layout takes both.")
    if not set(variables) & set(_RCLIMDEX_COLUMNS):
        raise HomogError(f"RClimDex's layout holds {', '.join(_RCLIMDEX_COLUMNS)}, but not {', '.join(variables)}.")
    columns = [name if name in variables else None for name in _RCLIMDEX_COLUMNS]
    _file_per_station(result, folder, ".txt", columns, "-99.9", decimals)


def _rhtests(result: xr.Dataset, folder: Path, variables: Sequence[str], decimals: int | None) -> None:
    for variable in variables:
        own = folder / variable if len(variables) > 1 else folder
        own.mkdir(exist_ok=True)
        _file_per_station(result, own, ".dat", [variable], "-999.99", decimals)


def _file_per_station(
    result: xr.Dataset, folder: Path, suffix: str, columns: Sequence[str | None], missing: str, decimals: int | None
) -> None:
    """Year, month, day (00 if monthly) and values, on every step of the years from a station's first to its last."""
    variables = [name for name in columns if name]
    time, _, _ = _whole_years(result)
    dates = date_parts(xr.Dataset(coords={"time": time.astype("datetime64[s]")}, attrs=result.attrs))
    years, days = dates["year"], dates.get("day", ["00"] * len(time))
    when = text_column(f"{year} {month} {day}" for year, month, day in zip(years, dates["month"], days, strict=True))
    stems, files = iter(safe_file_names(result["station_id"].values, reserved=["stations"])), []
    for block in _blocks(result, variables, time):
        for series in np.stack([block[name].values for name in variables], axis=1):
            name, observed = next(stems) + suffix, years[~np.isnan(series).all(axis=0)]
            files.append(name if observed.size else "")
            if observed.size:
                kept = (years >= observed[0]) & (years <= observed[-1])
                cells = [
                    number_column(series[variables.index(v), kept], missing, decimals) if v else missing
                    for v in columns
                ]
                (folder / name).write_bytes(joined(when[kept], *(part for cell in cells for part in (" ", cell)), "\n"))
    write_stations(result, folder / "stations.csv", variables, file=files)


def _ghcnm(result: xr.Dataset, folder: Path, variables: Sequence[str], decimals: int | None) -> None:
    """Version 4's .dat and .inv. Its values are hundredths of a degree, whatever `decimals` is."""
    temperatures = [name for name in variables if name in TEMPERATURES]
    if not temperatures:
        raise HomogError(f"GHCN-M's layout holds {', '.join(TEMPERATURES)}, but not {', '.join(variables)}.")
    ids = list(result["station_id"].values)
    if not all(re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{10}", station) for station in ids):
        ids = [f"ZZH{number:08}" for number in range(1, len(ids) + 1)]
        write_stations(result, folder / "ids.csv", [], ghcnm_id=ids)
    places = (result[name].values for name in ("lat", "lon", "elevation", "station_name"))
    inventory = "".join(map(_inventory_line, ids, *places))
    time, first, last = _whole_years(result)
    numbers = text_column(f"{number:5}" for number in range(_GHCNM_MISSING, 10_000))
    for variable in temperatures:
        (folder / f"{variable}.inv").write_bytes(inventory.encode())
        years, done = text_column(f"{year:04}{variable.upper()}" for year in range(first, last + 1)), 0
        with (folder / f"{variable}.dat").open("wb") as file:
            for block in _blocks(result, [variable, f"{variable}_flag"], time):
                values, flags = (block[name].values.reshape(-1, len(years), 12) for name in block.data_vars)
                stations, rows = np.nonzero(~np.isnan(values).all(axis=2))
                cells = _ghcnm_cells(values[stations, rows], flags[stations, rows], numbers)
                file.write(joined(text_column(ids[done : done + len(values)])[stations], years[rows], cells, "\n"))
                done += len(values)


def _inventory_line(station: str, lat: float, lon: float, elevation: float, name: str) -> str:
    place = _fixed(lat, 8, 4, ""), _fixed(lon, 9, 4, ""), _fixed(elevation, 6, 1, "-999.0")
    return f"{station} {' '.join(place)} {_ascii(name):<30.30}\n"


def _ghcnm_cells(values: np.ndarray, flags: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    hundredths = np.rint(values.astype(float) * 100)
    fits = np.abs(hundredths) < -_GHCNM_MISSING  # no air is hotter or colder
    cells = np.full((*values.shape, 8), ord(" "), np.uint8)
    cells[..., :5] = numbers[np.where(fits, hundredths, _GHCNM_MISSING).astype(int) - _GHCNM_MISSING]
    filled = fits & (flags & Flag.FILLED > 0)
    cells[filled, 5] = ord("E")
    cells[~filled & (flags & (Flag.OUTLIER | Flag.FAILED_CHECK | Flag.EXCLUDED_BY_ANALYST) > 0), 6] = ord("X")
    cells[~filled & (flags & Flag.FAILED_PROVIDER_CHECK > 0), 6] = ord("M")
    return cells.reshape(len(values), 96)


def _whole_years(result: xr.Dataset) -> tuple[np.ndarray, int, int]:
    """Every time step of the years that the result touches, and the first and the last of those years."""
    first, last = result["time"].values[[0, -1]].astype("datetime64[Y]")
    step = "datetime64[D]" if result.attrs["frequency"] == "daily" else "datetime64[M]"
    return np.arange(first, last + 1, dtype=step), first.item().year, last.item().year


def _blocks(result: xr.Dataset, names: Sequence[str], time: np.ndarray) -> Iterator[xr.Dataset]:
    fill = {name: 0 for name in names if result[name].dtype.kind == "i"}
    for _, block in station_blocks(result[list(names)], 4 * TEXT_BLOCK_BYTES):
        yield block.reindex(time=time.astype("datetime64[s]"), fill_value=fill)


def _quoted(text: str) -> str:
    """R, which reads this, takes a backslash or a quotation mark for an escape."""
    plain = re.sub(r"[\x00-\x1f]", " ", text).replace('"', "'").replace("\\", "/")
    return f'"{safe_cell(plain)}"'


def _fixed(number: float, width: int, decimals: int, missing: str) -> str:
    return missing.rjust(width) if np.isnan(number) else f"{number:{width}.{decimals}f}"[:width]


def _ascii(text: str) -> str:
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return safe_cell(re.sub(r"[^ -~]", "?", letters))


_WRITERS: dict[str, Callable[[xr.Dataset, Path, Sequence[str], int | None], None]] = {
    "climatol": _climatol,
    "rclimdex": _rclimdex,
    "rhtests": _rhtests,
    "ghcnm": _ghcnm,
}
