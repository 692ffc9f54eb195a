"""Give a result of format 1 or 2 the Fit that it lacks, so that it can be updated and reprocessed like any other."""

from __future__ import annotations

import numpy as np
import xarray as xr

from homog.days.distribution import with_shapes_as_they_are
from homog.network.stored import has_fit, with_uncut_adjustment
from homog.schema import break_table, is_multiplicative, monthly_view, records_of, station_positions, variables_of
from homog.sequence.fit import changed_later, choose_references, estimate_noise, fit_adjustments
from homog.sequence.network import Network, Targets
from homog.sequence.targets import applied_decisions, applied_method
from homog.surroundings import set_apart, with_surroundings


def with_fit(result: xr.Dataset) -> xr.Dataset:
    """Its months are fitted anew, for the references' sake. The Fit's adjustments are those that were published."""
    names = variables_of(result)
    if all(has_fit(result, name) for name in names):
        return result
    published = with_surroundings(monthly_view(result))
    records = records_of(published)
    method = applied_method(result).model_copy(update={"ensemble": 0})
    decisions = [decision for decision in applied_decisions(result) if decision.action != "adjust_to"]
    targets = [Targets(names, np.arange(result.sizes["station"]))]
    network = Network(records, records, targets, method, decisions, (), is_chunked=False)
    fitted = fit_adjustments(network, estimate_noise(network, choose_references(network)))
    for name in names:
        fitted[f"{name}_adjustment"] = published[f"{name}_adjustment"].variable
        fitted[f"{name}_fit_latest"] = ("station", "fit_calendar_month"), _latest_adjustments(published, name)
    fitted = set_apart(with_uncut_adjustment(fitted, changed_later(result)))
    result = result.assign({key: one.variable for key, one in fitted.data_vars.items() if "_fit_" in str(key)})
    return with_shapes_as_they_are(result, method)


def _latest_adjustments(published: xr.Dataset, name: str) -> np.ndarray:
    """None, unless an analyst chose another period to adjust to: then those of its latest segment's last year."""
    latest = np.full((published.sizes["station"], 12), is_multiplicative(published, name), np.float32)
    chosen = [d.station for d in applied_decisions(published) if d.action == "adjust_to" and d.variable in (None, name)]
    breaks = break_table(published, name)
    for station, row in zip(chosen, station_positions(published, chosen), strict=True):
        last_year = published[f"{name}_adjustment"][row, -12:]
        start = breaks["time"][breaks["station_id"] == station].max()
        adjustments = np.where(last_year["time"].to_index() < start, last_year.values[-1], last_year.values)
        latest[row, last_year["time"].dt.month.values - 1] = adjustments
    return latest
