"""What a result says of how it was made, and what its user must be told."""

from __future__ import annotations

import json
from dataclasses import asdict

import xarray as xr

from homog.annual import decisions_for
from homog.network.notices import idle_decisions, open_questions
from homog.network.stored import axes_of
from homog.pairs import open_breaks, unsized_joins
from homog.pairs.overlap import overlaps_as_text
from homog.quality import idle_acceptances
from homog.sequence.fit import model_for
from homog.sequence.network import Network


def stamped(result: xr.Dataset, network: Network) -> xr.Dataset:
    """An update keeps the settings and the warnings of the result that it continues."""
    if network.previous is not None and "inputs" in network.records.attrs:
        result = result.assign_attrs(inputs=network.records.attrs["inputs"])
    result = result.assign_attrs(fitted_axes=axes_of(result))
    if not network.refits:
        return result.assign_attrs(waiting=json.dumps(list(network.notes)))
    if network.overlaps:
        result = result.assign_attrs(overlaps=overlaps_as_text(network.overlaps))
    return result.assign_attrs(
        method=network.method.model_dump_json(),
        model=json.dumps(asdict(model_for(result))),
        decisions=json.dumps([decision.model_dump(exclude_none=True) for decision in network.decisions]),
        warnings=json.dumps([*network.notes, *_open_points(result, network)]),
    )


def messages_of(result: xr.Dataset, network: Network) -> list[str]:
    """Those that arose in making it."""
    return json.loads(result.attrs["warnings" if network.refits else "waiting"])


def _open_points(result: xr.Dataset, network: Network) -> list[str]:
    apart = {"accept_values", "join"}
    if "pair" in result.dims:
        apart.add("forbid")  # a pair's break that is forbidden is nobody's
    on_breaks = [decision for decision in decisions_for(result, network.decisions) if decision.action not in apart]
    idle = [*idle_decisions(result, on_breaks), *idle_acceptances(result, network.decisions)]
    return [*idle, *open_questions(result), *open_breaks(result), *unsized_joins(result)]
