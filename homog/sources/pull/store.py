"""Files kept under their SHA-256, so that a provider's overwriting one does no harm."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal, TypedDict

Role = Literal["data", "stations", "history", "surroundings", "surroundings-stations", "grid"]


class Input(TypedDict):
    """One file that a run read."""

    name: str  # its relative path, by which the readers know it
    role: Role
    address: str  # where it came from, without credentials
    sha256: str
    bytes: int


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Store:
    """A folder of files named by content. `scratch` must lie on the same file system."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        self.folder = folder
        self.scratch = scratch
        self.pulled: set[str] = set()  # through this object, also if it was here already

    def path(self, sha256: str) -> Path:
        return self.folder / sha256

    def holds(self, sha256: str) -> bool:
        """Whether this content is here and undamaged."""
        return self.path(sha256).is_file() and sha256_of(self.path(sha256)) == sha256

    def add(self, chunks: Iterable[bytes], check: Callable[[Path], None] | None = None) -> tuple[str, int]:
        """Keep a file, unless `check` raises; give its hash and size. A file is here whole or not at all."""
        digest = hashlib.sha256()
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder:
            part = Path(folder, "part")
            with part.open("wb") as file:
                for chunk in chunks:
                    digest.update(chunk)
                    file.write(chunk)
                file.flush()
                sha256, size = digest.hexdigest(), file.tell()
                if is_new := not self.holds(sha256):
                    os.fsync(file.fileno())
            if check:
                check(part)
            if is_new:
                part.replace(self.path(sha256))
        self.pulled.add(sha256)
        return sha256, size
