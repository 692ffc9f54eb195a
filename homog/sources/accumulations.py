"""Precipitation totals over several days."""

from __future__ import annotations

import numpy as np

from homog.schema import Flag


def mark_accumulation(values: np.ndarray, flags: np.ndarray, day: int, length: int) -> None:
    """Mark one station's `day` as the total of `length` days, and the missing ones among them as counted in it."""
    before = slice(max(day - length + 1, 0), day)
    flags[day] |= Flag.ACCUMULATED.value
    flags[before][np.isnan(values[before])] |= Flag.IN_ACCUMULATION.value
