"""Adjust a station to a period of the analyst's choice, in place of its latest segment.

With a the adjustment (its logarithm where multiplicative), and b its mean in that period for each calendar month,
the new adjustment is a - b. The errors of a and b share the breaks that come after both, so their covariance is not
negative, and sqrt(u_a^2 + u_b^2) errs on the wide side as the new uncertainty.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from homog.annual import decisions_for
from homog.blocks import StationBlock, edit_stations
from homog.errors import HomogError
from homog.options import Decision
from homog.schema import UNUSABLE, Status, break_table, variables_of
from homog.series import Series


def rebased(fitted: xr.Dataset, decisions: Sequence[Decision]) -> xr.Dataset:
    """With the adjustments that the `adjust_to` decisions ask for. A station's last one holds."""
    decisions, ids = decisions_for(fitted, decisions), pd.Index(fitted["station_id"].values)
    for name in variables_of(fitted):
        chosen = {d.station: d for d in decisions if d.action == "adjust_to" and d.variable in (None, name)}
        rows = np.flatnonzero(ids.isin(chosen) & (fitted[f"{name}_status"].values < Status.REFERENCE_ONLY))
        edited = [name + end for end in ("_adjustment", "_adjustment_uncertainty", "_ensemble", "_fit_latest")]
        fitted = edit_stations(partial(_rebase_each, name, chosen), fitted, edited, rows, reads=[name, f"{name}_flag"])
    return fitted


def _rebase_each(name: str, chosen: Mapping[str, Decision], block: StationBlock) -> None:
    for row in block.own:
        _rebase(block.dataset, name, row, chosen[block.dataset["station_id"].values[row]])


def _rebase(monthly: xr.Dataset, variable: str, row: int, decision: Decision) -> None:
    own = Series(monthly, variable, row)
    months = monthly["time"].values.astype("datetime64[M]")
    calendar = months.astype(int) % 12
    period = (np.datetime64(decision.start) <= months) & (months <= np.datetime64(decision.end))
    measured = np.isfinite(own.values) & ~own.flagged(UNUSABLE)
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

    def base_of(adjustments: np.ndarray) -> np.ndarray:
        return np.exp(in_period(np.log(adjustments))) if own.is_multiplicative else in_period(adjustments)

    base = base_of(own.adjustment)
    for member in own.members:
        member[:] = own.undo(member, base_of(member))
    own.adjustment[:] = own.undo(own.adjustment, base)
    latest = monthly[f"{variable}_fit_latest"].values[row]
    latest[calendar[:12]] = own.undo(latest[calendar[:12]], base[:12])

    breaks = break_table(monthly, variable)
    dates = breaks["time"][breaks["station_id"] == decision.station].to_numpy()
    is_one_segment = not ((months[period][0] < dates) & (dates <= months[period][-1])).any()
    variance = own.uncertainty**2
    shared = in_period(variance)
    # Within one segment, a and b share nearly all of their error.
    own.uncertainty[:] = np.sqrt(np.where(period & is_one_segment, np.abs(variance - shared), variance + shared))
