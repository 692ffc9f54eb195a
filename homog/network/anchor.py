"""Keep a small network from drifting as a whole.

No comparison sees a drift that all stations share. Only the steadiness of stations between their breaks holds it, and
real stations, with many breaks and slow noise, are not steady: the passes let a few of them wander off together. But
their errors also tend to cancel over time. So each pass takes back a share of the slow change in the mean adjustment.
What the breaks really demand, the next pass restores.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.network.prior import Prior

STRENGTH = 0.9
FEW = 20  # with more stations the share falls in proportion
NEGLIGIBLE = 0.01
SLOW_YEARS = 8  # standard deviation of the window that tells a drift from a step


def _share_held(network: xr.Dataset, prior: Prior) -> float:
    """The share taken back in a pass. A trusted series holds the network by itself."""
    serves = network["serves"].values
    if network["reference_only"].values[serves].any():
        return 0.0
    share = STRENGTH * prior.unsteadiness * min(FEW / serves.sum(), 1)
    return float(share) if share > NEGLIGIBLE else 0.0


def hold_common_drift(network: xr.Dataset, prior: Prior) -> xr.Dataset:
    if share := _share_held(network, prior):
        level, anomaly = network["level"].values, network["anomaly"].values
        by_year = len(level), -1, 12
        reported = np.isfinite(anomaly).reshape(by_year).mean(2) * network["serves"].values[:, None]
        back = np.repeat(share * _common_drift(level.reshape(by_year).mean(2), reported), 12)
        level -= back
        anomaly += back
    return network


def _common_drift(level: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Fit level = station + a smooth function of the year, so that stations that come and go leave no step."""
    years = np.arange(level.shape[1])
    window = np.exp(-0.5 * ((years[:, None] - years) / SLOW_YEARS) ** 2)
    drift = np.zeros(len(years))
    for _ in range(10):
        own = (weight * (level - drift)).sum(1) / np.maximum(weight.sum(1), 1e-9)
        total = (weight * (level - own[:, None])).sum(0)
        drift = (window * total).sum(1) / np.maximum((window * weight.sum(0)).sum(1), 1e-9)
    return drift
