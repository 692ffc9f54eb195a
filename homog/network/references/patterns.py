"""The patterns that the map of the climate is made of: bells around knots (Higdon 2002), and polynomials in time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from homog.geometry import EARTH_RADIUS_KM
from homog.network.model import CELL
from homog.network.state import State

_REACH = 2.5  # widths, beyond which a bell is cut off


class Patterns(NamedTuple):
    bells: sparse.csr_array  # (station, knot)
    kind: np.ndarray  # of each: 0 narrow, 1 wide, 2 wide and times the height in km

    def scaled(self, sizes: np.ndarray) -> sparse.csr_array:
        """With each kind's standard deviation."""
        return self.bells @ sparse.diags_array(sizes[self.kind])


def patterns_of(state: State) -> Patterns:
    """No bell is narrower than a group of stations, so that the map cannot pass one station's error off as climate."""
    from scipy.spatial import KDTree

    model, rows = state.model, np.flatnonzero(state.stations.serves)
    places = state.stations.point[rows] * EARTH_RADIUS_KM
    group_km = KDTree(places).query(places, [min(model.map_stations, len(rows))])[0][:, 0]
    narrow, wide = (_bells(places, np.maximum(group_km, width)) for width in model.map_km)
    kinds = narrow, wide, sparse.diags_array(_heights_km(state.stations.elevation[rows])) @ wide
    of_serving = sparse.eye_array(len(state.offset), format="csc")[:, rows]
    bells = (of_serving @ sparse.hstack(kinds)).tocsr()
    return Patterns(bells, np.repeat(np.arange(len(kinds)), [kind.shape[1] for kind in kinds]))


def polynomials(cells: int, degree: int) -> np.ndarray:
    """Legendre's, on (cell, degree). The first changes by one in a century, and as a random walk in other spans."""
    time = np.linspace(-1, 1, cells)
    terms = np.polynomial.legendre.legvander(time, degree)[:, 1:]
    size = np.sqrt(cells * CELL / 1200) / 2 / np.arange(1, degree + 1)
    return (terms * size).astype(np.float32)


def _heights_km(elevation: np.ndarray) -> np.ndarray:
    """Above the median, which is also taken where a height is not known."""
    known = np.isfinite(elevation)
    median = np.median(elevation[known]) if known.any() else 0.0
    return np.where(known, elevation - median, 0) / 1000


def _bells(places: np.ndarray, width: np.ndarray) -> sparse.csr_array:
    """On (station, knot), scaled so that the field's variance is one at each station."""
    from scipy.spatial import KDTree

    knots = _knots(places, width)
    within = KDTree(places).query_ball_point(places[knots], _REACH * width[knots], return_sorted=True)
    station = np.concatenate(within)
    knot = np.repeat(np.arange(len(knots)), [len(near) for near in within])
    distance = np.linalg.norm(places[station] - places[knots[knot]], axis=1) / width[knots[knot]]
    bell = np.exp(-0.5 * distance**2) - np.exp(-0.5 * _REACH**2)
    bell /= np.sqrt(np.bincount(station, bell**2))[station]
    return sparse.csr_array((bell, (station, knot)), (len(places), len(knots)))


def _knots(places: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The place farthest from all knots so far is the next, until none is over a width away (Gonzalez 1985)."""
    knots = [np.linalg.norm(places - places.mean(0), axis=1).argmin()]
    widths_away = np.full(len(places), np.inf)
    for _ in places:
        distance = np.linalg.norm(places - places[knots[-1]], axis=1)
        widths_away = np.minimum(widths_away, distance / np.minimum(width, width[knots[-1]]))
        if widths_away.max() <= 1:
            break
        knots.append(widths_away.argmax())
    return np.array(knots)
