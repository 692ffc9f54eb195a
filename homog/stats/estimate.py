"""Estimates of AR(p) noise in series whose mean may shift."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from homog.errors import HomogError
from homog.stats.difference import difference_rows
from homog.stats.moments import LEAST_PAIRS
from homog.stats.rivals import ar1seg_rows, rolling_rows
from homog.stats.rows import Status, as_rows, broadcast_rows, check_choice, screened, whole_number
from homog.stats.segments import NO_WEIGHTS, segment_means
from homog.stats.uncertainty import difference_covariance, yule_walker_covariance

Estimator = Literal["robust", "difference", "yule_walker", "ar1seg", "rolling"]
Moments = Literal["burg", "sample"]
Order = int | Literal["auto"]
MAX_ORDER = 4

_COVARIANCES = {
    "robust": difference_covariance,
    "difference": difference_covariance,
    "yule_walker": yule_walker_covariance,
    "likelihood": yule_walker_covariance,
}


@dataclass(frozen=True, eq=False)
class ARFit:
    """An AR model for each series. `phi` and `sigma2` are NaN where `status` is beyond FALLBACK."""

    phi: np.ndarray  # (..., lag); zero beyond a series' own order
    sigma2: np.ndarray  # (...) variance of the innovations
    status: np.ndarray  # (...) a `Status`
    order: np.ndarray  # (...)
    length: np.ndarray  # (...) the number of values that the estimate effectively rests on
    estimator: str

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of phi, (..., lag, lag), asymptotically. NaN for "ar1seg" and "rolling", which have no formula."""
        covariance = np.full((*self.phi.shape, self.phi.shape[-1]), np.nan)
        if formula := _COVARIANCES.get(self.estimator):
            for at in np.ndindex(self.phi.shape[:-1]):
                if self.status[at] <= Status.FALLBACK:
                    covariance[at] = 0.0
                    if order := self.order[at]:
                        covariance[at][:order, :order] = formula(self.phi[at][:order].copy()) / self.length[at]
        return covariance

    @property
    def standard_error(self) -> np.ndarray:
        """Of phi, (..., lag)."""
        return np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))

    def reshaped(self, shape: tuple[int, ...]) -> ARFit:
        """The same fits with another leading shape. For one series, `sigma2` and the like are scalars."""
        sigma2, status, order, length = (
            np.reshape(field, shape)[()] for field in (self.sigma2, self.status, self.order, self.length)
        )
        return ARFit(self.phi.reshape(*shape, self.phi.shape[-1]), sigma2, status, order, length, self.estimator)


def diff_yule_walker(
    x: ArrayLike, order: Order = 1, *, robust: bool = False, max_order: int = MAX_ORDER, moments: Moments = "burg"
) -> ARFit:
    """Estimate AR noise from first differences, which shifts in the mean and a linear trend barely touch.

    x has time on its last axis and NaN in its gaps. `robust` first removes the differences that hold a large shift
    or an outlier. `order="auto"` chooses from 1 to `max_order` for each series. An estimate that is not causal has its
    inverse roots scaled until the largest is 0.99, and the status FALLBACK.

    `moments="sample"` is the paper's formula to the letter. Burg's autocorrelations differ by order 1/N, and keep
    the standard errors true where the spectrum has a sharp peak or the series has gaps.
    """
    check_choice(moments, "moments", get_args(Moments))
    rows, shape = as_rows(x)
    fit = partial(_fit, rows, "robust" if robust else "difference", textbook=moments == "sample")
    return _of_order(fit, order, max_order).reshaped(shape)


def fit_ar(
    x: ArrayLike,
    order: Order = 1,
    estimator: Estimator = "robust",
    *,
    max_order: int = MAX_ORDER,
    starts: ArrayLike | None = None,
    window: int | None = None,
) -> ARFit:
    """Estimate AR noise by any of the paper's estimators.

    "robust" and "difference" are `diff_yule_walker`. "yule_walker" is the ordinary estimate, of the series less its
    segment means if `starts` (True at the first step of each new segment) is given. "ar1seg" is for order 1 only.
    "rolling" takes medians over windows of `window` steps, a twentieth of the series by default.
    """
    check_choice(estimator, "estimator", get_args(Estimator))
    rows, shape = as_rows(x)
    if window is not None:
        window = whole_number(window, "window", 2)
        if estimator != "rolling":
            raise HomogError(f"window is for the estimator 'rolling', not {estimator!r}.")
    if starts is not None:
        if estimator != "yule_walker":
            raise HomogError(f"starts is for the estimator 'yule_walker', not {estimator!r}.")
        rows = _less_segment_means(rows, shape, starts)
    return _of_order(partial(_fit, rows, estimator, window=window), order, max_order).reshaped(shape)


def is_auto(order: object) -> bool:
    return isinstance(order, str) and order == "auto"


def _less_segment_means(rows: np.ndarray, shape: tuple[int, ...], starts: ArrayLike) -> np.ndarray:
    if np.asarray(starts).dtype != bool:
        raise HomogError("starts must be booleans along time, True at the first step of each new segment.")
    marks = broadcast_rows(starts, "starts", shape, rows.shape[1:]) > 0
    means = np.empty_like(rows)
    segment_means(rows, NO_WEIGHTS, marks, means)
    return rows - np.where(np.isfinite(means), means, 0.0)


def _fit(rows: np.ndarray, estimator: str, order: int, *, window: int | None = None, textbook: bool = False) -> ARFit:
    status, length = screened(rows, LEAST_PAIRS + 2 * order)
    phi, sigma2 = np.full((len(rows), order), np.nan), np.full(len(rows), np.nan)
    if estimator in ("robust", "difference"):
        difference_rows(rows, estimator == "robust", textbook, phi, sigma2, status, length)
    elif estimator == "ar1seg":
        if order != 1:
            raise HomogError(f"The estimator 'ar1seg' is for order 1 only; got {order}.")
        ar1seg_rows(rows, phi, sigma2, status, length)
    else:
        rolling_rows(rows, window if estimator == "rolling" else rows.shape[1], phi, sigma2, status, length)
    return ARFit(phi, sigma2, status, np.full(len(rows), order), length, estimator)


def _of_order(fit_of: Callable[[int], ARFit], wanted: Order, max_order: int) -> ARFit:
    """Choose by BIC, with the squared t-ratio of each order's last coefficient as its gain in likelihood."""
    if not is_auto(wanted):
        return fit_of(whole_number(wanted, "order (if not 'auto')", 0))
    max_order, first = whole_number(max_order, "max_order", 1), fit_of(1)
    if first.estimator not in _COVARIANCES:
        raise HomogError(f"The estimator {first.estimator!r} cannot choose an order: give one.")
    phi = np.where(np.isnan(first.phi), np.nan, first.phi * (np.arange(max_order) == 0)) + 0.0
    best = replace(first, phi=phi)
    score, best_score = np.zeros(len(phi)), np.zeros(len(phi))
    for order in range(2, max_order + 1):
        fit = fit_of(order)
        with np.errstate(divide="ignore", invalid="ignore"):
            score += (fit.phi[:, -1] / fit.standard_error[:, -1]) ** 2 - np.log(fit.length)
        better = score > best_score
        best_score[better] = score[better]
        best.phi[better, :order] = fit.phi[better]
        for name in ("sigma2", "status", "order", "length"):
            getattr(best, name)[better] = getattr(fit, name)[better]
    return best
