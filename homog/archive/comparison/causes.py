"""How the provenance of two results differs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from homog.archive.result.provenance import provenance_of

# Their content counts, among the inputs.
_PLACES = ("source.address", "surroundings.address", "read.stations", "read.history")


def changed_settings(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return _changed(deciding_settings(old), deciding_settings(new))


def changed_provenance(old: xr.Dataset, new: xr.Dataset, station: str | None = None) -> dict[str, list[str]]:
    """The changes to inputs, config, decisions and versions; parts without any are left out."""
    a, b = provenance_of(old), provenance_of(new)
    decisions = [f"withdrawn: {describe_decision(d)}" for d in a["decisions"] if d not in b["decisions"]]
    decisions += [f"added: {describe_decision(d)}" for d in b["decisions"] if d not in a["decisions"]]
    changes = {
        "inputs": _changed_inputs(a["inputs"], b["inputs"]),
        "config": changed_settings(*({**(p["config"] or {}), "method": p["method"]} for p in (a, b))),
        "decisions": sorted(decisions, key=lambda text: f" at {station} " not in text),
        "versions": _changed(a["versions"], b["versions"]),
    }
    return {part: lines for part, lines in changes.items() if lines}


def describe_decision(decision: Mapping[str, Any]) -> str:
    keys = "date", "to", "start", "end", "neighbour", "predecessor"
    what = " to ".join(decision[key] for key in keys if decision.get(key))
    return f"{decision['action']} {what} at {decision['station']} ({decision['reason']})"


def deciding_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """What can change a result, under dotted names: of a resolved config, or of the options of `homog adjust`."""
    tables = {table: config.get(table) or {} for table in ("source", "surroundings", "read", "method")}
    tables["reference_grid"] = "given" if config.get("reference_grid") else None
    return {key: value for key, value in _flat(tables) if key not in _PLACES and value is not None}


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _changed(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    keys = [key for key in {**old, **new} if old.get(key) != new.get(key)]
    return [f"{key} {old.get(key, 'unset')} -> {new.get(key, 'unset')}" for key in keys]


def _changed_inputs(old: list[dict[str, Any]], new: list[dict[str, Any]]) -> list[str]:
    a, b = ({file.get("name", file["address"]): file["sha256"] for file in files} for files in (old, new))
    old_content, new_content = set(a.values()), set(b.values())
    revised = [name for name in b if name in a and a[name] != b[name]]
    return [
        *(f"{name} revised (SHA-256 {a[name][:8]} -> {b[name][:8]})" for name in revised),
        *(f"{name} added" for name in b if name not in a and b[name] not in old_content),
        *(f"{name} gone" for name in a if name not in b and a[name] not in new_content),
    ]
