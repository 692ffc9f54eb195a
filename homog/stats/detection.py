"""One interface to the detectors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from homog.errors import HomogError
from homog.stats.pelt import pelt_rows
from homog.stats.rivals import NORMAL_MAD
from homog.stats.rows import Status, as_rows, broadcast_rows, check_choice, screened, whole_number
from homog.stats.segments import NO_WEIGHTS, segment_means
from homog.stats.wbs import random_intervals, wbs_rows

Detector = Literal["pelt", "wbs", "exact"]


@dataclass(frozen=True, eq=False)
class Breaks:
    starts: np.ndarray
    fitted: np.ndarray
    status: np.ndarray


def detect(
    x: ArrayLike,
    *,
    detector: Detector = "pelt",
    penalty: ArrayLike | str = "mbic",
    min_size: int = 2,
    sigma: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Breaks:
    """Find shifts in the mean of series with independent noise. This does not prewhiten."""
    check_choice(detector, "detector", get_args(Detector)[:2])
    rows, shape = as_rows(x)
    min_size = whole_number(min_size, "min_size", 1)
    w = NO_WEIGHTS
    if weights is not None:
        w = broadcast_rows(weights, "weights", shape, rows.shape[1:])
        rows = np.where(w > 0, rows, np.nan)
    status, count = screened(rows, 2 * min_size)
    if sigma is None:
        sigma = np.nanmedian(abs(np.diff(rows)), axis=1).reshape(shape) / NORMAL_MAD / np.sqrt(2)
    named = isinstance(penalty, str)
    if named and penalty not in ("bic", "mbic"):
        raise HomogError(f"Unknown penalty {penalty!r}.")
    lengths = named and penalty == "mbic"
    beta = (2 + lengths) * np.log(np.maximum(count, 2)) if named else broadcast_rows(penalty, "penalty", shape)
    starts, fitted = np.zeros(rows.shape, bool), np.empty_like(rows)
    scale = broadcast_rows(sigma, "sigma", shape)
    if detector == "pelt":
        pelt_rows(rows, w, scale, beta, min_size, lengths, status, starts)
    else:
        wbs_rows(rows, w, scale, beta, min_size, random_intervals(), status, starts)
    segment_means(rows, w, starts, fitted)
    fitted[status >= Status.NO_DATA] = np.nan
    return Breaks(starts.reshape(*shape, -1), fitted.reshape(*shape, -1), status.reshape(shape))
