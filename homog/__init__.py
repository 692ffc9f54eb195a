"""Find and remove the steps that moves and new instruments leave in weather station records.

The public names load on first use, which keeps `homog --help` quick.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from homog._version import __version__
from homog.errors import HomogError, HomogWarning

if TYPE_CHECKING:
    from homog.archive import open_result, to_frame, write_result
    from homog.options import Compute, Decision, Method
    from homog.pipeline import homogenize
    from homog.schema import break_table, pair_table
    from homog.sources import read

_HOMES = {
    "read": "sources",
    "homogenize": "pipeline",
    "Method": "options",
    "Compute": "options",
    "Decision": "options",
    "break_table": "schema",
    "pair_table": "schema",
    "open_result": "archive",
    "write_result": "archive",
    "to_frame": "archive",
}
_MODULES = ("archive", "products", "report", "simulate", "sources", "stats", "xr")

__all__ = [
    "Compute",
    "Decision",
    "HomogError",
    "HomogWarning",
    "Method",
    "__version__",
    "break_table",
    "homogenize",
    "open_result",
    "pair_table",
    "read",
    "to_frame",
    "write_result",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"homog.{name}")
    if name in _HOMES:
        return getattr(import_module(f"homog.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'homog' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
