"""Which of an archive's many stations are worth having beside a network."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from homog.geometry import great_circle_km, on_sphere
from homog.schema import variables_of
from homog.sources.pull.selection import Entry

MOST = 150  # in one decade; the trend of a dozen stations gains little from more
LEAST_SHARE = 0.25  # of the network's part of a decade, in which a station must report to count there


def distances_km(places: xr.Dataset, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """On (station of `places`, point); infinite where a position is unknown."""
    from scipy.spatial.distance import cdist

    own_lat, own_lon = places["lat"].values, places["lon"].values
    km = great_circle_km(cdist(on_sphere(own_lat, own_lon), on_sphere(lat, lon)))
    return np.where(np.isnan(own_lat + own_lon)[:, None] | np.isnan(lat + lon), np.inf, km)


def nearest_stations(network: xr.Dataset, others: xr.Dataset, reach_km: float) -> np.ndarray:
    """Which of `others` are among the nearest in any decade, for any variable. Both are on the same months."""
    km, chosen = distances_km(network, others["lat"].values, others["lon"].values), []
    starts = np.unique(others["time"].dt.year.values // 10, return_index=True)[1]
    for name in variables_of(others):
        wanted = network[name].notnull().values.any(axis=0)
        months = np.add.reduceat(others[name].notnull().values & wanted, starts, axis=1, dtype=np.int16)
        chosen.append(_nearest(km, months > LEAST_SHARE * np.add.reduceat(wanted, starts), reach_km))
    return np.any(chosen, axis=0)


def nearest_entries(network: xr.Dataset, catalogue: Sequence[Entry], reach_km: float) -> list[Entry]:
    """The same from a provider's list, which spares the download of all the others."""
    lat, lon, first, last = np.array([(e.lat, e.lon, e.first, e.last) for e in catalogue], float).reshape(-1, 4).T
    years = np.unique(network["time"].dt.year.values)
    km, chosen = distances_km(network, lat, lon), np.zeros(len(catalogue), bool)
    elements = np.array([entry.element or "" for entry in catalogue])
    near = km.min(axis=0) <= reach_km
    for element in np.unique(elements[near]):
        rows = np.flatnonzero(near & (elements == element))
        reports = ~(years < first[rows, None]) & ~(years > last[rows, None])  # unknown years count in its favour
        decades = [reports[:, years // 10 == decade].mean(axis=1) > LEAST_SHARE for decade in np.unique(years // 10)]
        chosen[rows] = _nearest(km[:, rows], np.transpose(decades), reach_km)
    return [entry for entry, wanted in zip(catalogue, chosen, strict=True) if wanted]


def _nearest(km: np.ndarray, reports: np.ndarray, reach_km: float) -> np.ndarray:
    """The network's stations choose in turn, so that a remote one gets its share. Each may have a copy among them."""
    chosen, within = np.zeros(len(reports), bool), km.min(axis=0) <= reach_km
    for decade in reports.T:
        pool = np.flatnonzero(decade & within)
        rank = km[:, pool].argsort(axis=1, kind="stable").argsort(axis=1)
        turn = np.where(km[:, pool] <= reach_km, rank, len(pool)).min(axis=0)
        chosen[pool[np.lexsort((km[:, pool].min(axis=0), turn))[: MOST + len(km)]]] = True
    return chosen
