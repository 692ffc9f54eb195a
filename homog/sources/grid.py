"""Put blocks of values on one (station, time) grid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from homog.errors import HomogError
from homog.schema import STEPS_A_YEAR, TIME_UNITS, Frequency
from homog.sources import limits
from homog.sources.parts import Block
from homog.sources.text import warn

_VALUES_AT_ONCE = 1 << 20
_BYTES_A_VALUE = 6  # with its flags
_LONGEST_SILENCE_YEARS = 100


def frequency_of(blocks: Sequence[Block]) -> Frequency:
    examples = {block.frequency: block.name for block in blocks}
    if len(examples) > 1:
        one, other, *_ = (f"{examples[frequency]} is {frequency}" for frequency in sorted(examples))
        raise HomogError(f"{one}, but {other}. Read them apart.")
    return blocks[0].frequency


def time_axis(blocks: Sequence[Block], stations: int, variables: int = 1) -> np.ndarray:
    """Every year, month or day from the first value to the last."""
    unit, steps_a_year = TIME_UNITS[frequency_of(blocks)], STEPS_A_YEAR[frequency_of(blocks)]
    bounds = [
        (int(block.start.min() + block.offsets.min()), int(block.start.max() + block.offsets.max())) for block in blocks
    ]
    origin, end = min(low for low, _ in bounds), max(high for _, high in bounds)
    used = np.zeros(end - origin + 1, bool)
    for block in blocks:
        for rows, held in _slices(block):
            used[(block.start[rows, None] + (block.offsets - origin))[held]] = True
    steps = np.flatnonzero(used) + origin if used.any() else np.array([origin, end])
    if used.any():
        _refuse_stray_dates(blocks, steps, steps_a_year)
    time = np.arange(steps[0], steps[-1] + 1).astype(f"datetime64[{unit}]")
    if stations * len(time) > limits.GRID_VALUES:
        raise HomogError(
            f"{blocks[0].name}: {stations:,} stations from {time[0]} to {time[-1]} are more than the limit of"
            f" {limits.GRID_VALUES:,} values. Choose stations with --only."
        )
    what = f"{blocks[0].name}: {stations:,} stations from {time[0]} to {time[-1]}"
    limits.check_memory(stations * len(time) * variables * _BYTES_A_VALUE, what, "Choose stations with --only.")
    return time


def note_future_dates(blocks: Sequence[Block], time: np.ndarray) -> None:
    """Empty rows for the rest of a year are usual, but values there have a wrong date."""
    tomorrow = np.datetime64("today") + 1  # it is, in some time zone
    now = int(tomorrow.astype(time.dtype).astype(int))
    if time[-1].astype(int) <= now:
        return
    future = [(block, (block.start[:, None] + block.offsets > now) & ~np.isnan(block.values)) for block in blocks]
    if count := sum(int(cells.sum()) for _, cells in future):
        block, cells = next((block, cells) for block, cells in future if cells.any())
        row, column = np.argwhere(cells)[0]
        more = f", as are {count - 1:,} more, up to {time[-1]}" if count > 1 else ""
        warn(f"{block.place(row, column)}: the value of {block.label(row, column)} is dated in the future{more}.")


def _refuse_stray_dates(blocks: Sequence[Block], steps: np.ndarray, steps_a_year: int) -> None:
    """A few values a century away from all others have a mistyped year."""
    for gap in np.flatnonzero(np.diff(steps) > _LONGEST_SILENCE_YEARS * steps_a_year):
        before, after = gap + 1, len(steps) - gap - 1
        if min(before, after) <= 12 and max(before, after) > min(before, after):
            block, row, column = next(_values_at(blocks, steps[gap] if before < after else steps[gap + 1]))
            raise HomogError(
                f"{block.place(row, column)}: the value of {block.label(row, column)} is over"
                f" {_LONGEST_SILENCE_YEARS} years away from the others. Is the year mistyped?"
            )


def fill(blocks: Sequence[Block], positions: dict[str, int], time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values and flags of one variable. A value may be repeated, but not contradicted."""
    shape, origin = (len(positions), len(time)), int(time[0].astype(int))
    values, flags = np.full(shape[0] * shape[1], np.nan, np.float32), np.zeros(shape[0] * shape[1], np.int16)
    for block in sorted(blocks, key=_precedence):
        beginnings = np.array([positions[station] for station in block.ids], np.int64) * shape[1] - origin
        for rows, held in _slices(block):
            cells = ((beginnings[block.station[rows]] + block.start[rows])[:, None] + block.offsets)[held]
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
                position, step = divmod(int(cells[clash][0]), shape[1])
                raise _contradiction(blocks, list(positions)[position], step + origin)
    return values.reshape(shape), flags.reshape(shape)


def _precedence(block: Block) -> tuple[int, ...]:
    return (block.start.min(), block.start.max()) if block.provisional else ()


def _slices(block: Block) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of rows that are small enough to copy, and which of their cells hold a value or a flag."""
    step = max(1, _VALUES_AT_ONCE // len(block.offsets))
    for first in range(0, len(block.values), step):
        rows = slice(first, first + step)
        held = ~np.isnan(block.values[rows])
        yield rows, held if block.flags is None else held | (block.flags[rows] != 0)


def _values_at(blocks: Sequence[Block], step: int, station: str | None = None) -> Iterator[tuple[Block, int, int]]:
    for block in blocks:
        chosen = np.array([station in (None, name) for name in block.ids])[block.station]
        rows = np.flatnonzero(chosen)
        there = (block.start[rows, None] + block.offsets == step) & ~np.isnan(block.values[rows])
        for row, column in np.argwhere(there):
            yield block, rows[row], column


def _contradiction(blocks: Sequence[Block], station: str, step: int) -> HomogError:
    (first, row, column), *others = _values_at(blocks, step, station)
    value = first.values[row, column]
    second, *at = next(other for other in others if other[0].values[other[1:]] != value)
    return HomogError(
        f"{second.place(*at)}: two different values of {first.variable} for {first.label(row, column)}:"
        f" {second.values[tuple(at)]:g} here and {value:g} in {first.place(row, column)}."
    )
