"""A place that holds a provider's files; here, a folder."""

from __future__ import annotations

import os
import re
import tarfile
import zipfile
import zlib
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from threading import Event
from typing import Protocol

from homog.errors import HomogError
from homog.sources.pull.store import Input, Role, Store

CHUNK_BYTES = 1 << 20
_ARCHIVES = (".tar.gz", ".tgz", ".tar", ".zip")
_MEMBERS_TO_PEEK_AT = 100
_BYTES_TO_PEEK_AT = 500_000_000


class UnavailableError(HomogError):
    """A server has failed in a way that may pass."""


class NotFoundError(HomogError):
    """The source answers, and has no such file."""


class Mirror(Protocol):
    """Names are relative, with forward slashes."""

    address: str  # fit to be shown
    store: Store
    stopping: Event  # once set, fetches under way give up

    def fetch(self, name: str, role: Role = "data") -> Input:
        """Put a file in the store."""

    def listing(self, folder: str) -> list[str]:
        """The names of the files in a folder; none if there is no such folder."""


class FolderMirror:
    """Files are copied, since the folder's owner may overwrite them."""

    def __init__(self, folder: Path, store: Store, max_bytes: float) -> None:
        if not folder.is_dir():
            raise HomogError(f"The source {folder} is not a folder.")
        self.folder, self.address, self.store, self.max_bytes = folder, str(folder), store, max_bytes
        self.stopping = Event()

    def fetch(self, name: str, role: Role = "data") -> Input:
        path = self.folder / name
        if not path.is_file():
            raise NotFoundError(f"{path}: there is no such file.")
        if path.stat().st_size > self.max_bytes:
            raise HomogError(f"{path} is larger than download.max_file_mb = {self.max_bytes / 1e6:g}.")
        with path.open("rb") as file:
            sha256, size = self.store.add(iter(partial(file.read, CHUNK_BYTES), b""))
        return Input(name=name, role=role, address=os.path.normpath(path), sha256=sha256, bytes=size)

    def listing(self, folder: str) -> list[str]:
        return [name for name in self.names if name.rpartition("/")[0] == folder]

    @cached_property
    def names(self) -> list[str]:
        """Every file at any depth, but for hidden ones and those of workspaces."""
        found = []
        for parent, folders, files in os.walk(self.folder, followlinks=True):
            place = Path(parent)
            is_loop = place.is_symlink() and place.parent.resolve().is_relative_to(place.resolve())
            if is_loop or ("workspace.json" in files and place != self.folder):
                folders.clear()
                continue
            folders[:] = [name for name in folders if not name.startswith(".")]
            relative = place.relative_to(self.folder)
            found += [(relative / name).as_posix() for name in files if not name.startswith((".", "~$"))]
        return sorted(found)

    def matching(self, pattern: str) -> list[str]:
        """The files whose own name is like this, wherever they lie."""
        return [name for name in self.names if re.fullmatch(pattern, name.rpartition("/")[2])]

    def archives_with(self, pattern: str) -> list[str]:
        """The archives among whose first members is one with such a name."""
        return [
            name
            for name in self.names
            if name.endswith(_ARCHIVES)
            and any(re.fullmatch(pattern, member.rpartition("/")[2]) for member in _first_members(self.folder / name))
        ]


def _first_members(path: Path) -> list[str]:
    try:
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as zipped:
                return zipped.namelist()
        names = []
        with tarfile.open(path) as archive:
            for member in islice(archive, _MEMBERS_TO_PEEK_AT):
                names.append(member.name)
                if member.offset_data + member.size > _BYTES_TO_PEEK_AT:
                    break
        return names
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise HomogError(f"{path}: the archive is damaged or cut short ({error}).") from None
