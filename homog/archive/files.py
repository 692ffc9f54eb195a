"""Files that appear whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
import stat
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from homog.blocks import scratch
from homog.errors import HomogError

ABANDONED_AFTER_SECONDS = 24 * 3600  # where no lock tells whether the writer lives
_PARTIALS = f".*.{'[0-9a-f]' * 12}.partial"


@contextmanager
def atomic_path(path: str | Path, *, may_be_empty: bool = False) -> Iterator[Path]:
    """Yield a hidden name beside `path` to write to. It takes the place of `path` if the block ends well.

    An empty file means that a library has failed in silence, or has written elsewhere.
    """
    target = Path(path).resolve()  # write through a link
    with _claim_partial(target, path) as partial:
        yield partial
        if not may_be_empty and not partial.stat().st_size:
            raise _unwritable(path, "nothing arrived in the file")
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(stat.S_IMODE(target.stat().st_mode))
        partial.replace(target)


@contextmanager
def adding_files(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder to fill. If the block ends well, its content moves into `folder`, replacing nothing."""
    if folder.exists() and not folder.is_dir():
        raise _unwritable(folder, "it is a file, and this format needs a folder")
    is_new = not folder.exists()
    home = folder.parent if is_new else folder
    with _explain_failure(folder), _reserve_name(home, "homog") as draft:
        draft.mkdir(parents=True)
        yield draft
        if is_new:
            draft.rename(folder)
            return
        made = sorted(draft.iterdir())
        if taken := [path.name for path in made if os.path.lexists(folder / path.name)]:
            raise _unwritable(folder, f"it already holds {taken[0]}. Name a new folder")
        for path in made:
            path.rename(folder / path.name)


def temporary_folder() -> AbstractContextManager[str]:
    """One that the next process removes if this one is killed."""
    return tempfile.TemporaryDirectory(dir=scratch.scratch_folder())


def clear_temporary_folders() -> None:
    """Remove those of killed processes, as claiming one's own does."""
    with suppress(OSError):
        scratch.scratch_folder()


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Fail now, not after the work, if an output cannot be written, is named twice or is one of the inputs."""
    sources = [path for path in inputs if path and path.exists()]
    seen: set[Path] = set()
    for path in filter(None, outputs):
        target = path.resolve()
        if target in seen:
            raise _unwritable(path, "it is named for two outputs")
        seen.add(target)
        if target.exists() and any(target.samefile(source) for source in sources):
            raise _unwritable(path, "it is one of the inputs")
        with _claim_partial(target, path):
            pass


@contextmanager
def _claim_partial(target: Path, shown: str | Path) -> Iterator[Path]:
    with _explain_failure(shown):
        if target.exists() and not target.is_file():
            raise _unwritable(shown, "it is a folder" if target.is_dir() else "it is not a regular file")
        if not target.parent.is_dir():
            raise _unwritable(shown, f"there is no folder {target.parent}")
        if target.exists() and not os.access(target, os.W_OK):
            raise _unwritable(shown, "it is read-only")
        stem = target.name[:50].encode("ascii", "replace").decode().replace("?", "_")
        with _reserve_name(target.parent, stem) as partial:
            partial.touch(exist_ok=False)
            yield partial


@contextmanager
def _reserve_name(folder: Path, stem: str) -> Iterator[Path]:
    """A hidden name, with a lock beside it as a sign of life: HDF5 wants to lock the file itself."""
    _clear_abandoned(folder)
    partial = folder / f".{stem}.{secrets.token_hex(6)}.partial"
    lock = Path(f"{partial}.lock")
    with ExitStack() as stack:
        stack.callback(remove_quietly, lock)
        try:
            stack.enter_context(FileLock(lock))
        except (OSError, NotImplementedError):  # a file system without locks still takes outputs
            remove_quietly(lock)
        stack.callback(remove_quietly, partial)
        yield partial


def _clear_abandoned(folder: Path) -> None:
    for lock in folder.glob(f"{_PARTIALS}.lock"):
        with suppress(OSError, NotImplementedError):  # in use, or another user's
            with FileLock(lock, blocking=False):
                remove_quietly(lock.with_suffix(""))
            remove_quietly(lock)
    for partial in folder.glob(_PARTIALS):
        with suppress(OSError):
            is_old = time.time() - partial.stat().st_mtime > ABANDONED_AFTER_SECONDS
            if is_old and not Path(f"{partial}.lock").exists():
                remove_quietly(partial)


def remove_quietly(path: Path) -> None:
    """A file or a folder, as far as that can be done."""
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


@contextmanager
def _explain_failure(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from error


def _unwritable(path: str | Path, cause: str) -> HomogError:
    return HomogError(f"{path}: cannot be written: {cause}.")
