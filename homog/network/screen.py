"""Flag the values that no neighbour supports."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from homog.network import reference
from homog.network.blocks import Block, Scheduler
from homog.network.compiled import kernel, leaf
from homog.network.noise import observed_months
from homog.network.prepare import adjustable
from homog.schema import Flag

LIMIT = 5.5  # standard deviations from the reference
RAIN_LIMIT = 8.0  # a storm can strike one gauge alone
CLEARANCE = 0.5  # share of its excess by which an outlier lies beyond every single neighbour
WINDOW = 5  # observed months on either side, whose median stands for the station's level


def screen(network: xr.Dataset, scheduler: Scheduler) -> xr.Dataset:
    """Flag outliers and take them out of the working series."""
    step = partial(_screen, **reference.settings(network))
    outlier = scheduler.map(step, network, reference.OWN, reference.NEAR, rows=adjustable(network))["outlier"]
    where = np.unravel_index(np.flatnonzero(outlier), outlier.shape)
    network["flag"].values[where] |= int(Flag.OUTLIER)
    network["base"].values[where] = network["anomaly"].values[where] = np.nan
    return network


def _screen(block: Block, edges: np.ndarray, multiplicative: bool) -> Block:
    departure, precision = reference.compare(block, edges)
    arrays = block["near_anomaly"], block["self"], block["neighbour"]
    return {"outlier": _outliers(departure, precision, *arrays, edges, multiplicative)}


@kernel
def _outliers(
    departure: np.ndarray,
    precision: np.ndarray,
    anomaly: np.ndarray,
    own: np.ndarray,
    neighbour: np.ndarray,
    edges: np.ndarray,
    multiplicative: bool,
) -> np.ndarray:
    outlier = np.zeros(departure.shape, np.bool_)
    limit = RAIN_LIMIT if multiplicative else LIMIT
    for row in range(len(own)):
        observed, x = observed_months(precision[row]), departure[row]
        decade = 0
        for n, t in enumerate(observed):
            while t >= edges[decade + 1]:
                decade += 1
            jump = max(abs(x[t] - x[observed[max(n - 1, 0)]]), abs(x[t] - x[observed[min(n + 1, len(observed) - 1)]]))
            if jump * jump * precision[row, t] < limit * limit / 4:
                continue
            # A running median follows a step, so the months beside an unfitted break are safe.
            level = _median(x, observed[max(n - WINDOW, 0) : n + WINDOW + 1])
            if (x[t] - level) ** 2 * precision[row, t] < limit * limit:
                continue
            value = anomaly[own[row], t] - level
            sign, closest, total, squares, count = np.sign(x[t] - level), np.inf, 0.0, 0.0, 0
            for j in neighbour[row, decade]:
                if j >= 0 and anomaly[j, t] == anomaly[j, t]:
                    beyond = sign * (value - anomaly[j, t])
                    closest, total, squares, count = (
                        min(closest, beyond),
                        total + beyond,
                        squares + beyond**2,
                        count + 1,
                    )
            # In a month in which the neighbours disagree among themselves, the station may too.
            mean = total / count
            outlier[row, t] = closest > CLEARANCE * mean > 0 and mean**2 > 9 * (squares / count - mean**2)
    return outlier


@leaf
def _median(series: np.ndarray, months: np.ndarray) -> float:
    """Of a few values, by counting."""
    for t in months:
        below = equal = 0
        for other in months:
            below += series[other] < series[t]
            equal += series[other] == series[t]
        if below <= len(months) // 2 < below + equal:
            return series[t]
    return np.nan
