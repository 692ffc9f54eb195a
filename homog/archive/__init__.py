"""The result file, its provenance, exports and releases. The public names load on first use."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from homog.archive.provenance import provenance_of
    from homog.archive.result import open_result, write_result
    from homog.archive.summary import summary_text
    from homog.archive.tables import to_frame

_HOMES = {
    "open_result": "result",
    "provenance_of": "provenance",
    "summary_text": "summary",
    "to_frame": "tables",
    "write_result": "result",
}

__all__ = ["open_result", "provenance_of", "summary_text", "to_frame", "write_result"]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"homog.archive.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'homog.archive' has no attribute {name!r}")
