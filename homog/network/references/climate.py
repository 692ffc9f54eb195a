"""The map of the climate's slow change, which keeps real differences between regions out of the departures.

Where the climate changes unevenly, a station drifts from its reference. Steps would absorb that drift, station after
station, until all had one trend. So what a smooth map of the adjusted anomalies explains is taken for climate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from homog.disk import Large
from homog.network.execution.blocks import Scheduler
from homog.network.geometry import EARTH_RADIUS_KM
from homog.network.references.sums import WeightedSum
from homog.network.state import State


class _Map(NamedTuple):
    position: Large
    weight: Large


def climate_map(state: State, scheduler: Scheduler) -> WeightedSum:
    """P: the value at each station of a ridge regression over it and its candidates, on place and height."""

    def part(rows: slice) -> _Map:
        position = np.pad(state.neighbours.candidates[rows], ((0, 0), (0, 0), (1, 0)))
        position[..., 0] = np.arange(rows.start, rows.stop)[:, None]
        return _Map(position, _weights(state, position))

    return WeightedSum(*scheduler.over_rows(part, state.adjusted.shape), scheduler)


def _weights(state: State, position: np.ndarray) -> np.ndarray:
    model, point, height = state.model, state.stations.point[position], state.stations.elevation[position]
    up = point[:, :1, :1]
    east = np.cross([0, 1e-9, 1], up)  # the tilt gives a pole an east
    east /= np.linalg.norm(east, axis=-1, keepdims=True)
    x, y = (EARTH_RADIUS_KM * (point * axis).sum(-1) for axis in (east, np.cross(up, east)))
    slopes = [x / model.map_km, y / model.map_km, np.nan_to_num(height - height[..., :1]) / model.map_height_m]
    bends = [product / model.map_bend_km**2 for product in (x * x, y * y, np.sqrt(2) * x * y)]
    design = np.stack([np.ones_like(x), *slopes, *bends], axis=-1) * (position >= 0)[..., None]
    normal = design.swapaxes(-1, -2) @ design + np.diag([0] + [model.map_ridge] * 6)
    return (design @ np.linalg.solve(normal, design[..., 0, :, None]))[..., 0].astype(np.float32)
