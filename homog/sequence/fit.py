"""The three stages that make the Fit of each variable: references, noise, and the detection of the breaks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr

from homog.annual import decisions_for, is_annual, method_for
from homog.blocks import loaded, with_rows
from homog.days import with_gauge_changes
from homog.network.marks import working_months
from homog.network.model import ANNUAL_MODEL, MODEL, Model
from homog.network.prepare import first_state, in_spatial_order
from homog.network.references.neighbours import choose_neighbours
from homog.network.result import result_of
from homog.network.resuming import Start, resumed
from homog.network.solve import Noisy, solve, with_noise
from homog.network.state import State
from homog.network.stored import Fit, fit_of, with_uncut_adjustment
from homog.options import Decision, Method
from homog.pairs import levelled, with_overlaps, with_pair
from homog.pairs.alone import pair_among
from homog.schema import Status, monthly_view, variables_of
from homog.sequence.base_period import rebased
from homog.sequence.bounds import has_bounds
from homog.sequence.network import Network, Progress, no_progress
from homog.sequence.revisions import with_stored_fit
from homog.sequence.splice import combined
from homog.surroundings import with_surroundings


def choose_references(network: Network, progress: Progress = no_progress) -> dict[str, State]:
    """For each variable, the targets with their neighbours."""
    monthly, decisions = levelled(network.monthly, network.sized_joins), _decisions_for_the_fit(network)
    states = {}
    for name, advance in _variables(network, progress, 0.05, 0.15):
        advance("References: choosing neighbours", 0)
        states[name] = _with_neighbours(monthly, name, network.method, decisions, _start(network, name))
    return states


def estimate_noise(network: Network, states: dict[str, State], progress: Progress = no_progress) -> dict[str, Noisy]:
    """And with their noise and their outliers."""
    noisy = {}
    for name, advance in _variables(network, progress, 0.15, 0.2):
        advance("Noise: difference Yule-Walker", 0)
        earlier = _earlier_fit(network, name)
        noisy[name] = with_noise(states[name], earlier and earlier.prior)
    return noisy


def fit_adjustments(network: Network, noisy: dict[str, Noisy], progress: Progress = no_progress) -> xr.Dataset:
    """The targets' monthly result, but that no adjustment is applied yet. An update keeps the Fit that there is."""
    monthly = network.monthly.isel(station=network.rows) if network.is_reprocessing else network.monthly
    if network.updated is not None:
        earlier = with_surroundings(monthly_view(network.updated))
        screened = {name: start.state for name, start in noisy.items()}
        return with_stored_fit(monthly, earlier, screened, decisions_for(monthly, _decisions_for_the_fit(network)))
    parts = [_fitted(network, name, noisy[name], advance) for name, advance in _variables(network, progress, 0.2, 0.85)]
    fitted = combined(monthly, parts)
    fitted = with_overlaps(fitted, network.sized_joins)
    fitted = with_gauge_changes(fitted, network.gauge_changes)
    fitted = rebased(fitted, network.decisions)
    return with_uncut_adjustment(fitted, changed_later(network.records))


def changed_later(records: xr.Dataset) -> list[str]:
    """The variables whose monthly adjustments do not stay as they were fitted."""
    return [
        name for name in variables_of(records) if records.attrs["frequency"] == "daily" or has_bounds(records, name)
    ]


def model_for(records: xr.Dataset) -> Model:
    return ANNUAL_MODEL if is_annual(records) else MODEL


def _variables(network: Network, progress: Progress, start: float, stop: float) -> Iterator[tuple[str, Progress]]:
    """Each with its part of the stage's progress."""
    names = variables_of(network.monthly)

    def advance(name: str, stage: str, done: float) -> None:
        share = (names.index(name) + done) / len(names)
        progress(f"{name}: {stage}" if len(names) > 1 else stage, start + share * (stop - start))

    return ((name, partial(advance, name)) for name in names)


def _decisions_for_the_fit(network: Network) -> list[Decision]:
    """With the gauges' changes, and without those that name a station which is not there."""
    there = {None, *network.monthly["station_id"].values}
    decisions = [*network.decisions, *(change.as_decision() for change in network.gauge_changes)]
    return [one for one in decisions if one.station in there and one.neighbour in there]


def _earlier_fit(network: Network, name: str) -> Fit | None:
    if network.previous is None:
        return None
    return fit_of(with_surroundings(monthly_view(network.previous)), name, len(working_months(network.monthly)))


def _start(network: Network, name: str) -> Start | None:
    if (fit := _earlier_fit(network, name)) is None:
        return None
    # An update screens the new values of the stations that were tested.
    return Start(fit, network.rows if network.refits else np.flatnonzero(fit.status == Status.ADJUSTED), network.refits)


def _with_neighbours(
    monthly: xr.Dataset, name: str, method: Method, decisions: Sequence[Decision], start: Start | None = None
) -> State:
    method, decisions = method_for(monthly, method), decisions_for(monthly, decisions)
    state, banned = in_spatial_order(first_state(monthly, name, method, model_for(monthly), decisions, start))
    state = choose_neighbours(state, banned)
    return resumed(state, start) if start else state


def _fitted(network: Network, name: str, noisy: Noisy, progress: Progress) -> xr.Dataset:
    def advance(passes: int) -> None:
        progress("Detection: weighing every cut, and fitting all stations together", 0.9 - 0.9 * 0.8**passes)

    solution = solve(noisy, advance)
    progress("Detection: dating the breaks, and their uncertainty", 0.9)
    earlier = _earlier_fit(network, name)
    part = result_of(network.monthly, name, solution, earlier)

    status = part[f"{name}_fit_status"].values
    pair = pair_among(with_rows(earlier.status, network.rows, status) if earlier else status)
    if not len(pair) or "origin" in network.monthly.coords or not np.isin(pair, network.rows).all():
        return part
    records = levelled(network.monthly, network.sized_joins).isel(station=pair)
    fit_alone = partial(_fitted_alone, name=name, method=network.method)
    return with_pair(part, loaded(records), name, pair, network.decisions, fit_alone)


def _fitted_alone(monthly: xr.Dataset, decisions: Sequence[Decision], name: str, method: Method) -> xr.Dataset:
    return result_of(monthly, name, solve(with_noise(_with_neighbours(monthly, name, method, decisions))))
