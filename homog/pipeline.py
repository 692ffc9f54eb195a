"""The whole method, in order. A run, a reprocessing and an update differ only in what they prepare."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from homog.blocks import open_workers
from homog.blocks.stations import chunked_values
from homog.errors import HomogWarning
from homog.options import Compute, Decision, Method
from homog.sequence.apply import adjust
from homog.sequence.fit import choose_references, estimate_noise, fit_adjustments
from homog.sequence.network import Network, Progress, no_progress
from homog.sequence.prepare import prepare_reprocessing, prepare_run, prepare_update
from homog.sequence.stamp import messages_of
from homog.sequence.targets import applied_decisions, applied_method

__all__ = ["homogenize", "reprocess", "update"]

RunStage = Callable[..., Any]  # takes a stage's name, its function, and what the stage before it handed on


def fit_and_apply(network: Network, progress: Progress, run: RunStage) -> Any:
    """The stages that follow the preparation. The flows `run` each as a task, which hands on a path."""
    # States, then states with their noise, then adjustments: under one name, as a large network has no room for two.
    handed = run("references", partial(choose_references, network, progress=progress))
    handed = run("noise", partial(estimate_noise, network, progress=progress), handed)
    handed = run("detect", partial(fit_adjustments, network, progress=progress), handed)
    return run("adjust", partial(adjust, network, progress=progress), handed)


def _result_of(network: Network, progress: Progress | None) -> xr.Dataset:
    result = fit_and_apply(network, progress or no_progress, lambda name, stage, *handed: stage(*handed))
    for message in messages_of(result, network):
        warnings.warn(message, HomogWarning, stacklevel=3)
    return result


def homogenize(
    dataset: xr.Dataset,
    variable: str | Sequence[str] | None = None,
    *,
    method: Method | None = None,
    compute: Compute | None = None,
    decisions: Sequence[Decision] = (),
    progress: Progress | None = None,
    surroundings: xr.Dataset | None = None,
    reference_grid: str | Path | xr.Dataset | None = None,
) -> xr.Dataset:
    """Find and remove the breaks in annual, monthly or daily records, as `homog.read` gives them.

    Works on `variable`, or on every variable. Returns the result, with its stations sorted by id; `homog.schema` lists
    what it holds. `progress` is called with the stage's name and the share of the work that is done.
    `surroundings` are records of other stations: the nearest serve as neighbours, and are no part of the network.
    `reference_grid` is the NetCDF file of a reanalysis, which helps to find and size breaks but lends no trend.

    The work runs where `compute` says, or else on dask's current client or on threads. Chunked records give a chunked
    result, whose work is done all the same.
    """
    progress = progress or no_progress
    with open_workers(compute, chunked_values(dataset)):
        progress("Preparing", 0.0)
        network = prepare_run(dataset, variable, method or Method(), decisions, surroundings, reference_grid)
        return _result_of(network, progress)


def reprocess(
    records: xr.Dataset,
    previous: xr.Dataset,
    station_ids: Sequence[str],
    *,
    method: Method | None = None,
    decisions: Sequence[Decision] = (),
    progress: Progress | None = None,
    compute: Compute | None = None,
) -> xr.Dataset:
    """Redo these stations from the Fit in `previous`, with all others frozen. Those stay bit for bit, and so does a
    variable that no change of data or decisions reaches. Two stations with no third are redone together.
    """
    with open_workers(compute, chunked_values(records)):
        network = prepare_reprocessing(records, previous, station_ids, method or applied_method(previous), decisions)
        return _result_of(network, progress)


def update(
    records: xr.Dataset,
    previous: xr.Dataset,
    *,
    method: Method | None = None,
    decisions: Sequence[Decision] | None = None,
    surroundings: xr.Dataset | None = None,
    reference_grid: xr.Dataset | None = None,
    progress: Progress | None = None,
    compute: Compute | None = None,
) -> xr.Dataset:
    """`previous` with the values that `records` add or correct, and without those that they lack.

    They are checked, and adjusted by the Fit in `previous`. Every other value stays. New stations, and values from
    before the result's first date, wait for a full run. The surroundings and the grid are brought up to date likewise.
    `method` and `decisions` are those that `previous` was made with, which it gives itself by default.
    """
    method = method or applied_method(previous)
    decisions = applied_decisions(previous) if decisions is None else decisions
    with open_workers(compute, chunked_values(records)):
        network = prepare_update(records, previous, method, decisions, surroundings, reference_grid)
        return _result_of(network, progress)
