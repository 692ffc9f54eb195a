"""Positions on the sphere."""

from __future__ import annotations

import numpy as np

EARTH_RADIUS_KM = 6371.0


def on_sphere(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Points on the unit sphere, where the nearest in a straight line is the nearest on a great circle."""
    north, east = np.radians(np.nan_to_num(lat)), np.radians(np.nan_to_num(lon))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def great_circle_km(chord: np.ndarray) -> np.ndarray:
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


def spatial_order(points: np.ndarray) -> np.ndarray:
    """The stations in an order in which those that follow each other mostly lie close together."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(points).indices)
