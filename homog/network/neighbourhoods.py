"""Run a step on each block of stations, with the series of those that they look at."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from homog.blocks import Large, map_with_neighbours
from homog.network.state import Block, State, offered

Output = TypeVar("Output")


class _Seen(NamedTuple):
    """What a station's neighbours need of it."""

    adjusted: Large
    mark: Large
    wetness: Large
    trusted: np.ndarray


def map_state(step: Callable[[Block], Output], state: State, name: str | None = None) -> Output:
    """A block holds the stations that its own have as neighbours."""
    seen = _Seen(state.adjusted, state.mark, state.wetness, state.stations.trusted | state.stations.gridded)
    name = name or getattr(step, "func", step).__name__
    return map_with_neighbours(partial(_on_block, step), state, seen, state.neighbours.position, name)


def _on_block(step: Callable[[Block], Output], own: State, seen: _Seen, position: np.ndarray, rows: slice) -> Output:
    return step(Block(own, position, rows, offered(seen.adjusted, seen.mark), seen.wetness, seen.trusted))
