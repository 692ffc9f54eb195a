"""Stretches that two series share value for value, as in archives that blend a station with its neighbours.

Such a stretch is one measurement. Counted twice, it would vouch for its own breaks. So only one of the two series, the
source, offers it to the other stations. The copy keeps its values, and is tested and adjusted like any other.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from homog.blocks import Large, map_blocks, whole
from homog.blocks.mapping import VALUES_AT_ONCE
from homog.network.trends import without
from homog.schema import UNUSABLE, Flag, Status, is_multiplicative, monthly_view, time_type

WINDOW = 12  # values in a row that must be equal
_LEAST_IN_WINDOW = 6  # values that are neither missing nor dry
_MUCH = 0.1  # of a pair's overlap: the share from which copies would distort its correlation
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Copy(NamedTuple):
    """Stations by their positions, and time by its steps."""

    row: int
    source: int
    spans: np.ndarray  # (stretch, [start, stop])
    values: int  # that are copied
    overlap: int  # steps at which both have a value

    @property
    def is_much(self) -> bool:
        return self.values >= _MUCH * self.overlap


def find_copies(values: Large, rows: np.ndarray, multiplicative: bool) -> list[Copy]:
    """Among these `rows`, of which the earlier is a pair's source."""
    pairs = rows[_with_an_equal_window(map_blocks(partial(_hashes, multiplicative), values)[rows])]
    size = max(VALUES_AT_ONCE // values.shape[1], 1)
    copies = []
    for start in range(0, len(pairs), size):
        run = pairs[start : start + size]
        for (source, row), one, other in zip(run.tolist(), *_rows(values, run.T), strict=True):
            if stretches := list(_equal_stretches(one, other, multiplicative)):
                spans = np.array([(stretch[0], stretch[-1] + 1) for stretch in stretches])
                overlap = int(np.isfinite(one + other).sum())
                copies.append(Copy(row, source, spans, sum(map(len, stretches)), overlap))
    return copies


def with_likelier_sources(copies: list[Copy], values: Large, trusted: np.ndarray) -> list[Copy]:
    """For months. Of two series that share values with no third, the source is the one whose annual cycle elsewhere is
    more like that of the shared stretches. A trusted series stays the source.
    """
    pairs = Counter(row for copy in copies for row in (copy.row, copy.source))

    def likelier(copy: Copy) -> Copy:
        if trusted[copy.source] or pairs[copy.row] + pairs[copy.source] > 2:
            return copy
        both = _rows(values, np.array([copy.source, copy.row]))
        shared = np.zeros(both.shape[1], bool)
        for start, stop in copy.spans:
            shared[start:stop] = True
        apart = _annual_cycles(both, np.isfinite(both).all(0) & ~shared) - _annual_cycles(both, shared)
        of_source, of_copy = apart.var(1)
        return copy._replace(row=copy.source, source=copy.row) if of_copy < of_source else copy

    return [likelier(copy) for copy in copies]


def copies_in(result: xr.Dataset, variable: str) -> list[Copy]:
    """In the raw values of a monthly or an annual result."""
    raw = without(result[f"{variable}_raw"], result[f"{variable}_flag"].data, UNUSABLE & ~Flag.OUTLIER).data
    rows = np.flatnonzero(result[f"{variable}_status"].values != Status.DUPLICATE)
    return find_copies(raw, rows, is_multiplicative(result, variable))


def copies_in_words(result: xr.Dataset, variable: str) -> list[str]:
    """Each pair of a result, the one that shares the most first."""
    annual = result.attrs["frequency"] == "annual"
    result = result if annual else monthly_view(result)
    ids, dates = result["station_id"].values, result["time"].values.astype(time_type(result))
    steps = "years" if annual else "months"
    return [
        f"{ids[copy.source]} and {ids[copy.row]}"
        f" ({copy.values:,} {steps}, {dates[copy.spans[0, 0]]} to {dates[copy.spans[-1, 1] - 1]})"
        for copy in sorted(copies_in(result, variable), key=lambda copy: -copy.values)
    ]


def _rows(values: Large, rows: np.ndarray) -> np.ndarray:
    needed, place = np.unique(rows, return_inverse=True)
    return whole(values[needed])[place]


def _annual_cycles(series: np.ndarray, used: np.ndarray) -> np.ndarray:
    """On (series, month); NaN for a calendar month that is never used."""
    table = pd.DataFrame(series.T[used]).groupby(np.flatnonzero(used) % 12).mean()
    return table.reindex(range(12)).to_numpy().T


def _hashes(multiplicative: bool, values: np.ndarray) -> np.ndarray:
    """On (station, window); zero for a window with too little in it."""
    count = values.shape[1] // WINDOW
    windows = np.moveaxis(values[:, : count * WINDOW].reshape(len(values), count, WINDOW), 2, 0)
    windows = np.ascontiguousarray(windows, np.float32)
    telling = windows > 0 if multiplicative else np.isfinite(windows)
    hashes = np.zeros(windows.shape[1:], np.uint64)
    for words in (np.where(telling, windows, 0) + np.float32(0)).view(np.uint32):  # the sum makes -0 a zero
        hashes = (hashes ^ (hashes >> np.uint64(29)) ^ words) * _MIXER
    varies = np.fmax.reduce(windows) > np.fmin.reduce(windows)
    return hashes * (varies & (telling.sum(0) >= _LEAST_IN_WINDOW))


def _with_an_equal_window(hashes: np.ndarray) -> np.ndarray:
    """Pairs on (pair, 2). Of several series with the same window, each is paired with the first."""
    pairs = [np.empty((0, 2), int)]
    for window in hashes.T:
        _, first, kind = np.unique(window, return_index=True, return_inverse=True)
        later = np.flatnonzero((first[kind] < np.arange(len(window))) & (window != 0))
        pairs.append(np.c_[first[kind[later]], later])
    return np.unique(np.concatenate(pairs), axis=0)


def _equal_stretches(one: np.ndarray, other: np.ndarray, multiplicative: bool) -> Iterator[np.ndarray]:
    """The steps of each run of equal values that is longer than the pair's agreement elsewhere explains."""
    steps = np.flatnonzero(one + other > 0 if multiplicative else np.isfinite(one + other))
    equal = one[steps] == other[steps]
    runs = np.flatnonzero(np.diff(equal, prepend=False, append=False)).reshape(-1, 2)
    lengths = runs[:, 1] - runs[:, 0]
    long = lengths >= WINDOW
    chance = (lengths[~long].sum() + 1) / (len(steps) - lengths[long].sum() + 10)
    needed = 2 * np.log(len(steps)) + 10  # a run could begin at any step, and in any pair
    for start, stop in runs[long & (-np.log(chance) * lengths > needed)]:
        yield steps[start:stop]
