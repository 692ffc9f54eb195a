"""A release says nothing of the machine that made it: no local path, no cluster's address, no credentials."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path, PurePath, PureWindowsPath
from typing import Any

from homog.archive.result.provenance import map_text, without_credentials
from homog.sources.pull.addresses import is_url

_FOLDERS = re.compile(r"(?<![^\s\"'(])(?:~|[A-Za-z]:|file://)?[/\\](?:[^\s/\\]+[/\\])+")


def public_config(config: dict[str, Any]) -> dict[str, Any]:
    """A resolved config without its places. It gives the same result."""
    public = {key: value for key, value in config.items() if key not in ("workspace", "decisions", "compute")}
    for table in filter(config.get, ("source", "surroundings")):
        public[table] = map_text(config[table], _public_path)
        if not _is_remote(config[table].get("address") or ""):
            public[table].pop("address", None)
    if config.get("reference_grid"):
        public["reference_grid"] = _public_path(config["reference_grid"])
    return dict(map_text(public, without_credentials))


def public_inputs(inputs: Iterable[dict[str, Any]], *sources: dict[str, Any]) -> list[dict[str, Any]]:
    """A file that came from this machine is known by its name and its hash alone.

    One that the config's `sources` name by a path from the root has that path in its name, too.
    """
    patterns = [path for s in sources for path in (*s.get("paths", ()), *s.get("history", ()), s.get("stations"))]
    folders = {_named_folder(path) for path in patterns if isinstance(path, str) and _public_path(path) != path}
    longest_first = sorted(filter(None, folders), key=lambda folder: (-len(folder), folder))
    public = []
    for file in inputs:
        name = file["name"]
        for number, folder in enumerate(longest_first, start=1):
            if f"/{folder}" in f"/{name}":
                name = f"/{name}".replace(f"/{folder}", f"/folder{number}/", 1)[1:]
                break
        address = without_credentials(file["address"]) if _is_remote(file["address"]) else name
        public.append({**file, "name": name, "address": address})
    return public


def public_message(text: str, inputs: Iterable[dict[str, Any]]) -> str:
    """A message with only the names left of the paths in it."""
    for file in inputs:
        if not _is_remote(file["address"]):
            text = text.replace(file["address"], PurePath(file["name"]).name)
    return _FOLDERS.sub("", without_credentials(text))


def _is_remote(address: str) -> bool:
    return is_url(address) and not address.lower().startswith("file:")


def _named_folder(pattern: str) -> str:
    """The start of the names of the files that a path or pattern finds."""
    folder = Path(pattern).expanduser().parent
    fixed = takewhile(lambda part: not re.search(r"[*?\[]", part) or folder.exists(), folder.parts)
    return "".join(f"{part}/" for part in fixed if part not in ("..", folder.anchor))


def _public_path(text: str) -> str:
    path = PureWindowsPath(text) if "\\" in text else PurePath(text.removeprefix("file://"))
    is_private = not _is_remote(text) and (path.anchor or text.startswith("~") or ".." in path.parts)
    return path.name if is_private else text
