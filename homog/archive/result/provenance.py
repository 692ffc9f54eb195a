"""Where a result came from: kept as JSON in its attributes, and so in its file."""

from __future__ import annotations

import json
import platform
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import xarray as xr

from homog._version import __version__
from homog.sources.pull.addresses import redact

FORMAT_VERSION = 3
LIBRARIES = ("numpy", "scipy", "numba", "pandas", "xarray", "dask", "netCDF4")
JSON_PARTS: Mapping[str, Any] = {
    "versions": {},
    "inputs": [],
    "config": None,
    "method": {},
    "model": {},
    "decisions": [],
    "run": {},
}

_ADDRESS = re.compile(r"\b[A-Za-z][A-Za-z0-9+.-]{0,20}://\S*")


def provenance_of(result: xr.Dataset) -> dict[str, Any]:
    """A result's `format_version`, `created`, `versions`, `inputs`, `config`, `method`, `model`, `decisions` and `run`.

    The parts that only a written result has are empty before that.
    """
    attrs = result.attrs
    return {
        "format_version": int(attrs.get("format_version", FORMAT_VERSION)),
        "created": attrs.get("date_created"),
        **{part: json.loads(attrs.get(part) or json.dumps(empty)) for part, empty in JSON_PARTS.items()},
    }


def stamped(
    result: xr.Dataset,
    config: Mapping[str, Any] | None,
    inputs: Sequence[Mapping[str, Any]] | None,
    run: Mapping[str, Any] | None,
) -> xr.Dataset:
    """The result with its provenance complete. A mere copy of a written result keeps its time and its versions."""
    parts = provenance_of(result)
    given = {
        part: value for part, value in {"config": config, "inputs": inputs, "run": run}.items() if value is not None
    }
    attrs: dict[str, Any] = {"format_version": FORMAT_VERSION}
    if given or not parts["created"]:
        parts |= {"versions": installed_versions(), **given}
        now = utc_now()
        attrs |= {"date_created": now, "history": f"{now} homogenized by homog {__version__}"}
    for part in JSON_PARTS:
        plain = json.loads(json.dumps(parts[part], default=str))
        attrs[part] = json.dumps(map_text(plain, without_credentials))
    return result.assign_attrs(attrs)


def installed_versions() -> dict[str, str]:
    versions = {"homog": __version__, "python": platform.python_version()}
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def utc_now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def without_credentials(text: str) -> str:
    """The text with the user, password, query and fragment taken out of each address in it."""
    return _ADDRESS.sub(lambda address: redact(address[0]), text)


def map_text(value: Any, change: Callable[[str], str]) -> Any:
    """JSON-like data with `change` applied to each string in it."""
    if isinstance(value, dict):
        return {change(key): map_text(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [map_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value
