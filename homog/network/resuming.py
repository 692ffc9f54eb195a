"""Start from an earlier Fit."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from homog.blocks import Large, map_blocks, take
from homog.network.state import Mark, State, by_calendar_month
from homog.network.stored import Fit
from homog.network.terms import drift_time


class Start(NamedTuple):
    """The earlier Fit, and the stations that are not frozen."""

    fit: Fit
    rows: np.ndarray
    refits: bool  # whether those whose values or marks have changed start afresh


class _Series(NamedTuple):
    adjusted: Large
    mark: Large
    level: Large
    cycle: Large


def resumed(state: State, start: Start) -> State:
    """A first state with the Fit's errors taken out, but at the stations that start afresh."""
    fit, stations = start.fit, state.stations
    is_the_same = (fit.fingerprint[stations.row] == stations.fingerprint) & (
        fit.status[stations.row] == stations.status
    )
    is_fitted = stations.frozen | is_the_same | (not start.refits)
    normals = np.where(is_fitted[:, None], fit.normals[stations.row], state.normals)
    drift = fit.drift[stations.row]
    stored = take({"level": fit.level, "cycle": fit.cycle, "outlier": fit.outlier}, stations.row)
    series = map_blocks(_resume, state.adjusted, state.mark, stored, state.normals - normals, drift, is_fitted)
    return replace(
        state,
        stations=stations._replace(is_fitted=is_fitted),
        normals=normals,
        drift=drift,
        offset=fit.offset[stations.row],
        **series._asdict(),
    )


def _resume(
    anomaly: np.ndarray,
    mark: np.ndarray,
    stored: dict[str, np.ndarray],
    baseline: np.ndarray,
    drift: np.ndarray,
    is_fitted: np.ndarray,
) -> _Series:
    level, cycle, outlier = (stored[key] * is_fitted[:, None] for key in ("level", "cycle", "outlier"))
    adjusted = anomaly - level - cycle - drift[:, None] * drift_time(anomaly.shape[1])
    by_calendar_month(adjusted)[:] += baseline[:, None]
    return _Series(adjusted, mark | (outlier != 0) * np.uint8(Mark.OUTLIER), level, cycle)
