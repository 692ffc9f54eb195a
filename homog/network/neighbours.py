"""Choose each station's neighbours, decade by decade: by distance, then by the correlation of first differences.

Adds to the network, on (station, decade, neighbour): `neighbour` (positions, -1 for none), `correlation`, `weight` and
`pair_variance`; `own_variance` on (station, decade); and `around`, the stations that were considered.
 A decade at a time, so that short records near a long one
cannot crowd out the few that cover its early years.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog.errors import HomogError, shortened
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel, leaf
from homog.network.geometry import great_circle_km, on_sphere
from homog.network.kriging import kriging_weights
from homog.network.prepare import adjustable
from homog.network.reference import comparable
from homog.options import Method
from homog.schema import Status

BY_NEIGHBOUR = ("station", "decade", "neighbour_rank")
CANDIDATES_PER_NEIGHBOUR = 2


def choose_neighbours(network: xr.Dataset, method: Method, scheduler: Scheduler) -> xr.Dataset:
    """Give every usable station its neighbours, and set aside those with too few."""
    _require_positions(network)
    months = np.arange(network.sizes["time"])
    edges = np.r_[months[((months + network.attrs["first_month"]) % 120 == 0) | (months == 0)], len(months)]
    network = network.assign_attrs(decade_edges=edges)
    present = np.zeros((network.sizes["station"], len(edges) - 1), np.int64)

    def count_months(rows: np.ndarray) -> None:
        present[rows] = np.add.reduceat(np.isfinite(network["base"].values[rows]), edges[:-1], axis=1, dtype=np.int64)

    scheduler.each(count_months, scheduler.blocks(network))
    step = partial(_choose, method=method, edges=edges, multiplicative=network.attrs["multiplicative"])
    serves, status = network["serves"].values, network["status"].values
    shape = (*present.shape, method.neighbours)
    network["neighbour"] = (BY_NEIGHBOUR, np.full(shape, -1, np.int32))
    for name in ("correlation", "weight", "pair_variance"):
        network[name] = (BY_NEIGHBOUR, np.zeros(shape, np.float32))
    network["own_variance"] = (BY_NEIGHBOUR[:2], np.zeros(shape[:2], np.float32))

    considered = (*shape[:2], CANDIDATES_PER_NEIGHBOUR * method.neighbours + 1)
    network["around"] = (("station", "decade", "around_rank"), np.full(considered, -1, np.int32))

    # A station with too few neighbours keeps its breaks, so those who chose it must choose again.
    pending = serves.copy()
    while pending.any():
        network["around"].values[pending] = _nearest(network, present, pending, method)[pending]
        search = network.assign(position=("station", np.arange(len(serves), dtype=np.int32)))
        found = scheduler.map(step, search, (), ("base", "wetness", "position", "reference_only"), "around", pending)
        lonely = pending & adjustable(network) & (found.pop("months_compared") < method.min_months)
        for name, values in found.items():
            network[name].values[pending] = values[pending]
        status[lonely], serves[lonely], network["neighbour"].values[lonely] = Status.TOO_FEW_NEIGHBOURS, False, -1
        pending = serves & np.r_[lonely, False][network["around"].values].any(axis=(1, 2))
    return network


def _require_positions(network: xr.Dataset) -> None:
    ids, lat, lon = (network[name].values for name in ("station_id", "lat", "lon"))
    lost = ids[(np.isnan(lat) | np.isnan(lon)) & (network["status"].values != Status.NO_DATA)]
    if len(ids) > 1 and len(lost):
        names = shortened([repr(station) for station in lost], 5)
        raise HomogError(
            f"No position for station {names}. Neighbours are chosen by distance:"
            " give a station list (--stations) with the columns station,lat,lon,elevation."
        )
    for row in np.flatnonzero((np.abs(lat) > 90) | (np.abs(lon) > 360)):
        raise HomogError(f"Station {ids[row]!r} is not on Earth: latitude {lat[row]:g}, longitude {lon[row]:g}.")


def _nearest(network: xr.Dataset, present: np.ndarray, pending: np.ndarray, method: Method) -> np.ndarray:
    """For each pending station and decade, the nearest others that report in a good part of it."""
    from scipy.spatial import KDTree

    points = on_sphere(network["lat"].values, network["lon"].values)
    count = CANDIDATES_PER_NEIGHBOUR * method.neighbours + 1
    candidates = np.full((*present.shape, count), -1, np.int32)
    for decade, length in enumerate(np.diff(network.attrs["decade_edges"])):
        pool = np.flatnonzero(network["serves"].values & (present[:, decade] >= length / 10))
        rows = np.flatnonzero(pending & (present[:, decade] > 0))
        if len(pool) and len(rows):
            chord, nearest = KDTree(points[pool]).query(points[rows], count)
            nearest = np.r_[pool, -1][nearest]
            fit = (great_circle_km(chord) <= method.max_distance_km) & (nearest != rows[:, None])
            candidates[rows, decade] = np.where(fit, nearest, -1)
    for row, neighbour in network.attrs["banned_neighbours"]:
        candidates[row][candidates[row] == neighbour] = -1
    return candidates


def _choose(block: Block, method: Method, edges: np.ndarray, multiplicative: bool) -> Block:
    series = block["near_base"]
    changes = np.diff(_deseasoned(block["near_wetness"]) if multiplicative else series, axis=1)
    seen = np.isfinite(changes).astype(np.float32)
    changes[seen == 0] = 0
    for _ in range(2):  # twice, since a wild value inflates the first limit
        limit = 5 * np.abs(changes).sum(1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1)
        np.clip(changes, -limit, limit, out=changes)
    spans = np.c_[seen.argmax(1), seen.shape[1] - seen[:, ::-1].argmax(1)]
    # Gaps cost two first differences each, so half the months are asked for.
    limits = method.neighbours, method.min_months // 2, method.min_correlation
    neighbour, correlation, weight, pair_variance, own_variance = _rank_and_weigh(
        changes, seen, spans, block["self"], block["around"], *limits
    )
    compared = comparable(series, block["near_reference_only"], block["self"], neighbour, edges)
    return {
        "neighbour": np.r_[block["near_position"], np.int32(-1)][neighbour],
        "correlation": correlation,
        "weight": weight,
        "pair_variance": pair_variance,
        "own_variance": own_variance,
        "months_compared": compared.sum(1),
    }


def _deseasoned(series: np.ndarray) -> np.ndarray:
    by_month = series.reshape(len(series), -1, 12)
    counts = np.isfinite(by_month).sum(1, keepdims=True, dtype=np.float32)
    return (by_month - np.nansum(by_month, axis=1, keepdims=True) / np.maximum(counts, 1)).reshape(series.shape)


@leaf
def _pair(changes: np.ndarray, seen: np.ndarray, spans: np.ndarray, i: int, j: int) -> tuple:
    """Over two stations' overlap: its length, their changes' correlation, and the variance of their difference."""
    start, stop = max(spans[i, 0], spans[j, 0]), min(spans[i, 1], spans[j, 1])
    x, y, has_x, has_y = changes[i, start:stop], changes[j, start:stop], seen[i, start:stop], seen[j, start:stop]
    count = xx = yy = apart = np.float32(0)
    for t in range(len(x)):
        a, b = x[t] * has_y[t], y[t] * has_x[t]
        count += has_x[t] * has_y[t]
        xx += a * a
        yy += b * b
        apart += (a - b) * (a - b)
    if xx == 0 or yy == 0:
        return 0.0, 0.0, 0.0
    return float(count), (xx + yy - apart) / (2 * np.sqrt(float(xx) * yy)), float(apart) / count


@kernel
def _rank_and_weigh(
    changes: np.ndarray,
    seen: np.ndarray,
    spans: np.ndarray,
    own: np.ndarray,
    candidates: np.ndarray,
    keep: int,
    min_overlap: int,
    min_correlation: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    stations, decades, width = candidates.shape
    shape = (stations, decades, keep)
    neighbour, own_variance = np.full(shape, -1, np.int64), np.zeros(shape[:2], np.float32)
    correlation, weight = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    pair_variance = np.zeros(shape, np.float32)
    for row in range(stations):
        # Most candidates return decade after decade, so each gets a slot, and each pair of slots is measured once.
        slot, slots = np.full(len(changes), -1), 0
        closeness, apart = np.empty(decades * width), np.empty(decades * width)
        for j in candidates[row].ravel():
            if j >= 0 and slot[j] < 0:
                overlap, r, variance = _pair(changes, seen, spans, own[row], j)
                # A copy of the station would vouch for its every break.
                fit = overlap >= min_overlap and min_correlation <= r < 0.99995
                slot[j], closeness[slots], apart[slots] = slots, r if fit else -1.0, variance
                slots += 1
        between = np.full((slots, slots), -1.0, np.float32)
        for decade in range(decades):
            count, chosen, left = 0, neighbour[row, decade], candidates[row, decade].copy()
            while count < keep:
                best = -1
                for k in range(width):
                    if left[k] >= 0 and closeness[slot[left[k]]] >= (0 if best < 0 else closeness[slot[left[best]]]):
                        best = k
                if best < 0:
                    break
                chosen[count], left[best] = left[best], -1
                count += 1
            if count == 0:
                continue
            covariance = np.empty((count, count))
            for a in range(count):
                j = slot[chosen[a]]
                covariance[a, a] = pair_variance[row, decade, a] = apart[j]
                correlation[row, decade, a] = closeness[j]
                for b in range(a):
                    k = slot[chosen[b]]
                    if between[j, k] < 0:
                        overlap, _, variance = _pair(changes, seen, spans, chosen[a], chosen[b])
                        between[j, k] = between[k, j] = variance if overlap >= min_overlap else max(apart[j], apart[k])
                    shared = (apart[j] + apart[k] - between[j, k]) / 2
                    covariance[a, b] = covariance[b, a] = min(max(shared, 0.0), 0.98 * np.sqrt(apart[j] * apart[k]))
            own_variance[row, decade] = kriging_weights(covariance, weight[row, decade])
    return neighbour, correlation, weight, pair_variance, own_variance
