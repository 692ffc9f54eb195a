"""Files that appear whole or not at all."""

from __future__ import annotations

import glob
import os
import secrets
import shutil
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from homog.errors import HomogError

ABANDONED_AFTER_SECONDS = 24 * 3600


@contextmanager
def atomic_path(path: str | Path, *, may_be_empty: bool = False) -> Iterator[Path]:
    """Yield a hidden name beside `path` to write to. It takes the place of `path` if the block ends well.

    An empty file means that a library has failed in silence, or has written elsewhere.
    """
    target = Path(path).resolve()  # write through a link
    partial = _claim_partial(target, path)
    try:
        yield partial
        if not may_be_empty and not partial.stat().st_size:
            raise _unwritable(path, "nothing arrived in the file")
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(stat.S_IMODE(target.stat().st_mode))
        partial.replace(target)
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from error
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def adding_files(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder to fill. If the block ends well, its content moves into `folder`, replacing nothing."""
    if folder.exists() and not folder.is_dir():
        raise _unwritable(folder, "it is a file, and this format needs a folder")
    is_new = not folder.exists()
    home = folder.parent if is_new else folder
    draft = home / f".homog.{secrets.token_hex(6)}.partial"
    try:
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
    except OSError as error:
        raise _unwritable(folder, error.strerror or str(error)) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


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
        _claim_partial(target, path).unlink()


def _claim_partial(target: Path, shown: str | Path) -> Path:
    stem = f".{target.name[:50].encode('ascii', 'replace').decode().replace('?', '_')}."
    partial = target.with_name(f"{stem}{secrets.token_hex(6)}.partial") if target.name else target
    try:
        if target.exists() and not target.is_file():
            raise _unwritable(shown, "it is a folder" if target.is_dir() else "it is not a regular file")
        if not target.parent.is_dir():
            raise _unwritable(shown, f"there is no folder {target.parent}")
        if target.exists() and not os.access(target, os.W_OK):
            raise _unwritable(shown, "it is read-only")
        partial.touch(exist_ok=False)
    except OSError as error:
        raise _unwritable(shown, error.strerror or str(error)) from error
    for left_by_a_killed_process in target.parent.glob(f"{glob.escape(stem)}{'[0-9a-f]' * 12}.partial"):
        with suppress(OSError):
            if time.time() - left_by_a_killed_process.stat().st_mtime > ABANDONED_AFTER_SECONDS:
                left_by_a_killed_process.unlink()
    return partial


def _unwritable(path: str | Path, cause: str) -> HomogError:
    return HomogError(f"{path}: cannot be written: {cause}.")
