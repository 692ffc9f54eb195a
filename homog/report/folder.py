"""A report's files, in a folder that may hold others.

All but index.html are named by their content's hash, and index.html is replaced last. So an earlier report stays whole
until the new one is, no browser mixes the two, and no name comes from a user's text.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from homog.archive.files import atomic_path
from homog.errors import HomogError

SIGNATURE = '<meta name="generator" content="homog report">'
_PARTS = "homog-report"
_PART_NAME = re.compile(r"(code|style|network|stations)-[0-9a-f]{16}\.(js|css)")


class ReportFolder:
    def __init__(self, path: Path) -> None:
        self.index, self.parts = path / "index.html", path / _PARTS
        self.names: set[str] = set()

    def add(self, kind: str, suffix: str, text: str) -> str:
        """Write one part, and return its address from index.html."""
        content = text.encode()
        path = self.parts / f"{kind}-{hashlib.sha256(content).hexdigest()[:16]}.{suffix}"
        self.names.add(path.name)
        if not (path.is_file() and path.read_bytes() == content):
            path.write_bytes(content)
        return f"{_PARTS}/{path.name}"

    def write_index(self, text: str) -> None:
        with atomic_path(self.index) as partial:
            partial.write_text(text, encoding="utf-8", errors="replace")

    def _own_parts(self) -> set[str]:
        return {path.name for path in self.parts.iterdir() if _PART_NAME.fullmatch(path.name)}

    def _keep_only(self, names: set[str]) -> None:
        for name in self._own_parts() - names:
            (self.parts / name).unlink()


@contextmanager
def report_folder(path: Path) -> Iterator[ReportFolder]:
    """Yield the folder to write to. Afterwards it holds the new report or, on a failure, still the earlier one."""
    folder = ReportFolder(path)
    try:
        if path.exists() and not path.is_dir():
            raise HomogError(f"{path}: this is a file, and a report needs a folder.")
        if folder.index.is_file() and SIGNATURE.encode() not in folder.index.read_bytes():
            raise HomogError(f"{folder.index}: this page is not a homog report, so it is kept. Choose another folder.")
        folder.parts.mkdir(parents=True, exist_ok=True)
        earlier = folder._own_parts()
        try:
            yield folder
        except BaseException:
            with suppress(OSError):
                folder._keep_only(earlier)
                folder.parts.rmdir()
            raise
        folder._keep_only(folder.names)
    except OSError as error:
        raise HomogError(f"{error.filename or path}: the report cannot be written: {error.strerror}.") from error
