"""Temporary files, which go with their process, or else with the next one."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
import weakref
from contextlib import suppress
from functools import cache
from pathlib import Path
from uuid import uuid4

from homog.errors import HomogError


def scratch_file(owner: object) -> Path:
    """A name for a temporary file, which is deleted with its owner."""
    path = scratch_folder() / uuid4().hex
    weakref.finalize(owner, _delete, path, os.getpid())
    return path


def scratch_folder(parent: Path | None = None) -> Path:
    """This process's own, by default in the system's temporary folder."""
    return _claim_folder(parent or Path(tempfile.gettempdir()), os.getpid())[0]


def require_space(size: int, what: str = "the work") -> None:
    if size > (free := shutil.disk_usage(scratch_folder()).free):
        raise out_of_space(f"{what} needs {size / 1e9:.1f} GB, and {free / 1e9:.1f} are free")


def out_of_space(cause: object, folder: Path | None = None) -> HomogError:
    return HomogError(
        f"{folder or tempfile.gettempdir()}: cannot hold the series of so large a network: {cause}."
        " Set TMPDIR, or the setting `store`, to a folder on a larger disk."
    )


@cache
def _claim_folder(parent: Path, process: int) -> tuple[Path, object]:
    """A lock in the folder shows that its process lives. The folders of processes that were killed are removed."""
    from filelock import FileLock

    for mark in parent.glob("homog-scratch-*/claimed"):
        with suppress(OSError):  # another user's, or in use
            with FileLock(mark.with_name("lock"), blocking=False):
                mark.unlink()
            shutil.rmtree(mark.parent)
    folder = Path(tempfile.mkdtemp(prefix="homog-scratch-", dir=parent))
    lock = FileLock(folder / "lock", thread_local=False)
    lock.acquire()
    (folder / "claimed").touch()

    @atexit.register
    def remove() -> None:
        if os.getpid() == process:
            lock.release()
            shutil.rmtree(folder, ignore_errors=True)

    return folder, lock


def _delete(path: Path, process: int) -> None:
    if os.getpid() == process:  # and not a fork of it
        with suppress(OSError):
            path.unlink()
