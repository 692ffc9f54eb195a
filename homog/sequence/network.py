"""What the first stage hands to all the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from homog.days.gauges import GaugeChange
from homog.options import Decision, Method
from homog.pairs.overlap import Overlap, not_rejected

Progress = Callable[[str, float], None]


def no_progress(stage: str, done: float) -> None:
    pass


class Targets(NamedTuple):
    """Variables, and the stations at which they are made anew."""

    names: list[str]
    rows: np.ndarray


@dataclass(frozen=True)
class Network:
    """Annual records stand here as months. A station is a target, or else frozen as `previous` has it."""

    records: xr.Dataset  # the targets' own, joined and checked
    monthly: xr.Dataset  # of all stations, followed by the surroundings and the grid
    targets: Sequence[Targets]
    method: Method
    decisions: Sequence[Decision]  # the analyst's
    overlaps: Sequence[Overlap]
    is_chunked: bool  # as the result is then to be
    gauge_changes: Sequence[GaugeChange] = ()
    notes: Sequence[str] = ()  # for the user
    previous: xr.Dataset | None = None  # the result whose Fit is the start
    refits: bool = True  # an update does not

    @property
    def rows(self) -> np.ndarray:
        """Of the stations in `records`."""
        return np.unique(np.concatenate([targets.rows for targets in self.targets]))

    @property
    def sized_joins(self) -> list[Overlap]:
        return not_rejected(self.overlaps, self.decisions)

    @property
    def updated(self) -> xr.Dataset | None:
        """The result that an update continues."""
        return None if self.refits else self.previous

    @property
    def is_reprocessing(self) -> bool:
        return self.previous is not None and self.refits
