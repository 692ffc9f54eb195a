"""Adjust a station to a period of the analyst's choice, in place of its latest segment.

With a the adjustment (its logarithm where multiplicative), and b its mean in that period for each calendar month,
the new adjustment is a - b. The errors of a and b share the breaks that come after both, so their covariance is not
negative, and sqrt(u_a^2 + u_b^2) errs on the wide side as the new uncertainty.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from homog.annual import decisions_for
from homog.errors import HomogError
from homog.options import Decision
from homog.schema import Flag, Status, break_table, is_multiplicative, variables_of


def rebased(monthly: xr.Dataset, decisions: Sequence[Decision]) -> xr.Dataset:
    """A fresh monthly result, changed in place by the `adjust_to` decisions. A station's last one holds."""
    rows = {station: row for row, station in enumerate(monthly["station_id"].values)}
    decisions = decisions_for(monthly, decisions)
    for variable in variables_of(monthly):
        chosen = {d.station: d for d in decisions if d.action == "adjust_to" and d.variable in (None, variable)}
        for station, decision in chosen.items():
            if station in rows and monthly[f"{variable}_status"].values[rows[station]] < Status.REFERENCE_ONLY:
                _rebase(monthly, variable, rows[station], decision)
    return monthly


def _rebase(monthly: xr.Dataset, variable: str, row: int, decision: Decision) -> None:
    values, raw, flag, adjustment, uncertainty = (
        monthly[variable + suffix].data[row]
        for suffix in ("", "_raw", "_flag", "_adjustment", "_adjustment_uncertainty")
    )
    months = monthly["time"].values.astype("datetime64[M]")
    calendar = months.astype(int) % 12
    period = (np.datetime64(decision.start) <= months) & (months <= np.datetime64(decision.end))
    measured = np.isfinite(values) & (flag & int(Flag.FILLED) == 0)
    if period.sum() < 12 or not measured[period].any():
        raise HomogError(
            f"{decision.station} cannot be adjusted to {decision.start} to {decision.end}: the period must have twelve"
            f" months within {months[0]} to {months[-1]}, and values of {variable}."
        )

    def in_period(series: np.ndarray) -> np.ndarray:
        """Its mean there, for the calendar month of each month; 0 where it has no value."""
        used = period & np.isfinite(series)
        sums, counts = np.bincount(calendar[used], series[used], 12), np.bincount(calendar[used], minlength=12)
        return (sums / np.maximum(counts, 1))[calendar]

    multiplicative = is_multiplicative(monthly, variable)
    apply, undo = (np.multiply, np.divide) if multiplicative else (np.add, np.subtract)

    def base_of(adjustments: np.ndarray) -> np.ndarray:
        return np.exp(in_period(np.log(adjustments))) if multiplicative else in_period(adjustments)

    base = base_of(adjustment)
    if f"{variable}_ensemble" in monthly:
        for member in monthly[f"{variable}_ensemble"].data[:, row]:
            with np.errstate(invalid="ignore", divide="ignore"):
                member[:] = undo(member, apply(base, base_of(undo(member, values))))
    adjustment[:] = undo(adjustment, base)
    values[:] = np.where(measured, apply(raw, adjustment), undo(values, base))

    breaks = break_table(monthly, variable)
    dates = breaks["time"][breaks["station_id"] == decision.station].to_numpy()
    is_one_segment = not ((months[period][0] < dates) & (dates <= months[period][-1])).any()
    own, shared = uncertainty**2, in_period(uncertainty**2)
    # Within one segment, a and b share nearly all of their error.
    uncertainty[:] = np.sqrt(np.where(period & is_one_segment, np.abs(own - shared), own + shared))
