"""Put blocks of values on one (station, time) grid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from homog.errors import HomogError
from homog.schema import STEPS_A_YEAR, TIME_UNITS, Frequency
from homog.sources import limits
from homog.sources.parts import Block
from homog.sources.store import Store
from homog.sources.text import warn

_VALUES_AT_ONCE = 1 << 20
BYTES_A_VALUE = 6  # with its flags
BYTES_A_VALUE_IN_A_RUN = 45  # of temporary files, from reading to the result
_LONGEST_SILENCE_YEARS = 100


class _Window(NamedTuple):
    """A part of the grid, or all of it."""

    ids: Sequence[str]
    origin: int  # the step of its first column
    values: np.ndarray
    flags: np.ndarray


def frequency_of(blocks: Sequence[Block]) -> Frequency:
    examples = {block.frequency: block.name for block in blocks}
    if len(examples) > 1:
        one, other, *_ = (f"{examples[frequency]} is {frequency}" for frequency in sorted(examples))
        raise HomogError(f"{one}, but {other}. Read them apart.")
    return blocks[0].frequency


def time_axis(blocks: Sequence[Block]) -> np.ndarray:
    """Every year, month or day from the first value to the last."""
    unit, steps_a_year = TIME_UNITS[frequency_of(blocks)], STEPS_A_YEAR[frequency_of(blocks)]
    bounds = [
        (int(block.start.min() + block.offsets.min()), int(block.start.max() + block.offsets.max())) for block in blocks
    ]
    origin, end = min(low for low, _ in bounds), max(high for _, high in bounds)
    used = np.zeros(end - origin + 1, bool)
    for block in blocks:
        for rows in _slices(block):
            used[(block.start[rows, None] + (block.offsets - origin))[_held(block, rows)]] = True
    steps = np.flatnonzero(used) + origin if used.any() else np.array([origin, end])
    if used.any():
        _refuse_stray_dates(blocks, steps, steps_a_year)
    return np.arange(steps[0], steps[-1] + 1).astype(f"datetime64[{unit}]")


def check_size(name: str, stations: int, time: np.ndarray, variables: int = 1) -> None:
    """Of a grid in memory."""
    if stations * len(time) > limits.GRID_VALUES:
        raise HomogError(
            f"{name}: {stations:,} stations from {time[0]} to {time[-1]} are more than the limit of"
            f" {limits.GRID_VALUES:,} values. Choose stations with --only."
        )
    what = f"{name}: {stations:,} stations from {time[0]} to {time[-1]}"
    limits.check_memory(stations * len(time) * variables * BYTES_A_VALUE, what, "Choose stations with --only.")


def refuse_almost_empty(name: str, blocks: Sequence[Block], stations: int, time: np.ndarray) -> None:
    """Time and space go by the grid's cells, however few of them hold a value."""
    if stations * len(time) <= limits.SMALL_GRID_VALUES:
        return
    least = stations * max(limits.LEAST_SHARE_FILLED * len(time), limits.LEAST_VALUES_A_STATION)
    count = 0
    for block in blocks:
        count += sum(int(_held(block, rows).sum()) for rows in _slices(block))
        if count >= least:
            return
    raise HomogError(
        f"{name}: the network is almost all empty: {stations:,} stations from {time[0]} to {time[-1]} have only"
        f" {count:,} values, {count / stations:,.1f} each. Does the column of ids name stations, and not rows? If not,"
        " name the right one with --column station=HEADING. Else choose stations with --only, or read a shorter period."
    )


def note_future_dates(blocks: Sequence[Block], time: np.ndarray) -> None:
    """Empty rows for the rest of a year are usual, but values there have a wrong date."""
    tomorrow = np.datetime64("today") + 1  # it is, in some time zone
    now = int(tomorrow.astype(time.dtype).astype(int))
    if time[-1].astype(int) <= now:
        return

    def future(block: Block) -> np.ndarray:
        return (block.start[:, None] + block.offsets > now) & ~np.isnan(block.values)

    if count := sum(int(future(block).sum()) for block in blocks):
        block = next(block for block in blocks if future(block).any())
        row, column = np.argwhere(future(block))[0]
        more = f", as are {count - 1:,} more, up to {time[-1]}" if count > 1 else ""
        warn(f"{block.place(row, column)}: the value of {block.label(row, column)} is dated in the future{more}.")


def _refuse_stray_dates(blocks: Sequence[Block], steps: np.ndarray, steps_a_year: int) -> None:
    """A few values a century away from all others have a mistyped year."""
    for gap in np.flatnonzero(np.diff(steps) > _LONGEST_SILENCE_YEARS * steps_a_year):
        before, after = gap + 1, len(steps) - gap - 1
        if min(before, after) <= 12 and max(before, after) > min(before, after):
            block, row, column = next(_cells_at(blocks, steps[gap] if before < after else steps[gap + 1]))
            raise HomogError(
                f"{block.place(row, column)}: the value of {block.label(row, column)} is over"
                f" {_LONGEST_SILENCE_YEARS} years away from the others. Is the year mistyped?"
            )


def fill(blocks: Sequence[Block], positions: dict[str, int], time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values and flags of one variable. A value may be repeated, but not contradicted."""
    shape = len(positions), len(time)
    window = _Window(list(positions), int(time[0].astype(int)), np.full(shape, np.nan, "f4"), np.zeros(shape, "i2"))
    for block in sorted(blocks, key=_precedence):
        places = np.array([positions[station] for station in block.ids], np.int64)
        for rows in _slices(block):
            _put(block, rows, places[block.station[rows]], window, blocks)
    return window.values, window.flags


def fill_lazily(blocks: Sequence[Block], positions: dict[str, int], time: np.ndarray) -> tuple[Any, Any]:
    """The same as dask arrays, with only a few stations in memory at a time."""
    store, ids, origin = Store(len(positions), len(time)), list(positions), int(time[0].astype(int))
    with store.filling() as (values, flags):
        for block in sorted(blocks, key=_precedence):
            first = max(int(block.start.min() + block.offsets.min()) - origin, 0)
            stop = min(int(block.start.max() + block.offsets.max()) - origin + 1, len(time))
            places = np.array([positions[station] for station in block.ids])[block.station]
            order, (stations, which) = np.argsort(places, kind="stable"), np.unique(places, return_inverse=True)
            ranks, size = which[order], max(_VALUES_AT_ONCE // max(stop - first, 1), 1)
            for start in range(0, len(stations), size) if first < stop else ():
                rows = order[slice(*np.searchsorted(ranks, [start, start + size]))]
                part = stations[start : start + size], slice(first, stop)
                window = _Window([ids[place] for place in part[0]], origin + first, values[part], flags[part])
                _put(block, rows, which[rows] - start, window, blocks)
                values[part], flags[part] = window.values, window.flags
    return store.lazy_arrays()


def _put(
    block: Block, rows: slice | np.ndarray, places: np.ndarray, window: _Window, all_blocks: Sequence[Block]
) -> None:
    """These rows of the block, into these rows of the window."""
    values, flags, width = window.values.reshape(-1), window.flags.reshape(-1), window.values.shape[1]
    held = _held(block, rows)
    cells = ((places * width - window.origin + block.start[rows])[:, None] + block.offsets)[held]
    new = block.values[rows][held]
    present = ~np.isnan(new)
    if block.provisional:
        present &= np.isnan(values[cells])
    if block.flags is not None:
        bits = block.flags[rows][held]
        flagged = (bits != 0) & (present | np.isnan(new))
        flags[cells[flagged]] |= bits[flagged]
    if not present.all():
        cells, new = cells[present], new[present]
    old = values[cells]
    values[cells] = new
    if (clash := (values[cells] != new) | ((old != new) & ~np.isnan(old))).any():
        place, step = divmod(int(cells[clash][0]), width)
        raise _contradiction(all_blocks, window.ids[place], step + window.origin)


def _precedence(block: Block) -> tuple[int, ...]:
    return (block.start.min(), block.start.max()) if block.provisional else ()


def _slices(block: Block) -> Iterator[slice]:
    """Runs of rows that are small enough to copy."""
    step = max(1, _VALUES_AT_ONCE // len(block.offsets))
    return (slice(first, first + step) for first in range(0, len(block.values), step))


def _held(block: Block, rows: slice | np.ndarray) -> np.ndarray:
    """The cells with a value or a flag."""
    held = ~np.isnan(block.values[rows])
    return held if block.flags is None else held | (block.flags[rows] != 0)


def _cells_at(blocks: Sequence[Block], step: int, station: str | None = None) -> Iterator[tuple[Block, int, int]]:
    for block in blocks:
        chosen = np.array([station in (None, name) for name in block.ids])[block.station]
        rows = np.flatnonzero(chosen)
        there = (block.start[rows, None] + block.offsets == step) & _held(block, rows)
        for row, column in np.argwhere(there):
            yield block, rows[row], column


def _contradiction(blocks: Sequence[Block], station: str, step: int) -> HomogError:
    cells = _cells_at(blocks, step, station)
    (first, row, column), *others = (cell for cell in cells if not np.isnan(cell[0].values[cell[1:]]))
    value = first.values[row, column]
    second, *at = next(other for other in others if other[0].values[other[1:]] != value)
    return HomogError(
        f"{second.place(*at)}: two different values of {first.variable} for {first.label(row, column)}:"
        f" {second.values[tuple(at)]:g} here and {value:g} in {first.place(row, column)}."
    )
