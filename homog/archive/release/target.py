"""Where releases go: a folder, or any address that fsspec knows.

A release is there once its bagit.txt is. In a folder, it is copied under a hidden name and renamed. An object store
has no renaming, so bagit.txt goes last, and a hidden marker tells the next attempt which files to clear away.
"""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import fsspec
from fsspec.implementations.local import LocalFileSystem

from homog.archive.files import temporary_folder
from homog.archive.release.bag import DECLARATION, FOLDER_NAME, INFO, MANIFEST, TAG_MANIFEST, files_in, manifest_entries
from homog.archive.release.record import RECORD, Record, parse_record
from homog.archive.result.provenance import without_credentials
from homog.errors import HomogError
from homog.sources.pull.addresses import is_url, split_address
from homog.sources.pull.store import sha256_of

_UNFINISHED = ".unfinished"
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "az"}  # there, making a folder could make a bucket


class Listed(NamedTuple):
    """A whole release at a target."""

    version: int
    folder: str


class Target:
    """A place that holds releases. `address` is fit to show; only the file system sees the credentials."""

    def __init__(self, address: str | Path) -> None:
        given = str(address)
        self._parts = split_address(given)
        self.address = self._parts.public.rstrip("/") if is_url(given) else str(Path(given).expanduser().resolve())
        self._scheme = self.address.partition("://")[0] if is_url(given) else "file"
        if self._parts.query or (self._parts.login and self._scheme in _OBJECT_STORES):
            raise HomogError(
                f"{self.address}: leave the credentials out of this address. Give them in the environment"
                " (AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY for S3) or in fsspec's configuration."
            )
        with self._failing("reach"):
            if is_url(given):
                settings = (
                    {"client_kwargs": {"trust_env": True}} if self._scheme in ("http", "https") else {}
                )  # proxies
                self._fs, root = fsspec.core.url_to_fs(
                    given, use_listings_cache=False, skip_instance_cache=True, **settings
                )
            else:
                self._fs, root = LocalFileSystem(), Path(self.address).as_posix()  # as fsspec lists it, on Windows too
        self._root = root.rstrip("/")
        self.is_local = isinstance(self._fs, LocalFileSystem)
        if self.is_local:
            self.address = str(Path(f"{self._root}/"))

    def address_of(self, folder: str) -> str:
        return str(Path(self.address, folder)) if self.is_local else f"{self.address}/{folder}"

    def releases(self, name: str) -> list[Listed]:
        """The whole releases of one network, oldest first."""
        with self._failing("list"):
            return [found for found in self._folders(name) if self._is_whole(found.folder)]

    def next_version(self, name: str) -> int:
        """A number is never used again, even if its release has been damaged."""
        with self._failing("list"):
            unfinished = {folder for folder in self._unfinished(name) if not self._is_whole(folder)}
            return 1 + max(
                (found.version for found in self._folders(name) if found.folder not in unfinished), default=0
            )

    def record(self, folder: str) -> Record:
        with self._failing(f"read {folder} at"):
            content = self._fs.cat_file(f"{self._root}/{folder}/{RECORD}")
        return parse_record(content, self.address_of(folder))

    def fetch(self, folder: str, name: str, destination: Path) -> bool:
        """Copy one file of a release, and say whether it is as the release's manifest has it."""
        with self._failing(f"read {folder} at"):
            try:
                hashes = manifest_entries(self._fs.cat_file(f"{self._root}/{folder}/{MANIFEST}"))
                self._fs.get_file(f"{self._root}/{folder}/{_inside(name, self.address)}", str(destination))
            except FileNotFoundError:
                return False
        return sha256_of(destination) == hashes.get(name)

    def prepare(self, name: str) -> None:
        """Clear away what killed attempts left, and fail now if nothing can be written here."""
        if self._scheme in ("http", "https"):
            raise HomogError(f"Cannot write to {self.address}: a web server can only be read.")
        with self._failing("write to"):
            self._make_folders(self._root)
            for folder in self._unfinished(name):
                self._clear(folder)
            probe = self._marker(f"{name}-v0-00000000")
            self._fs.pipe_file(probe, b"")
            self._fs.rm_file(probe)

    def upload(self, bag: Path, folder: str, before_listing: Callable[[], None]) -> None:
        """Put a sealed bag here, whole or not at all."""
        marker, final = self._marker(folder), f"{self._root}/{folder}"
        place = marker if self.is_local else final
        files = {f"{place}/{path.relative_to(bag).as_posix()}": path for path in files_in(bag)}
        declaration = files.pop(f"{place}/{DECLARATION}")
        with self._failing("write to"):
            try:
                if not self.is_local:
                    self._fs.pipe_file(marker, b"An upload of the release of this name has not finished.\n")
                self._put(files)
                self._check_arrival(place, files, folder)
                before_listing()
                self._put({f"{place}/{DECLARATION}": declaration})
                if self.is_local:
                    Path(marker).rename(final)
            finally:
                with suppress(Exception):  # the next attempt tries again
                    self._clear(folder)

    @contextmanager
    def as_local_release(self) -> Iterator[Path]:
        """Take this address for that of one release, and yield its folder, downloaded if it has to be."""
        if self.is_local:
            if not Path(self.address).is_dir():
                raise HomogError(f"{self.address}: there is no such folder.")
            yield Path(self.address)
            return
        with temporary_folder() as temporary:
            folder = Path(temporary, _inside(self._root.rpartition("/")[2], self.address))
            with self._failing("read"):
                try:  # `exists` would take a refused certificate for a missing file
                    manifest = self._fs.cat_file(f"{self._root}/{MANIFEST}")
                except FileNotFoundError:
                    raise HomogError(f"{self.address} is not a whole release: it has no {MANIFEST}.") from None
                if self._scheme in ("http", "https"):  # a web server need not list its folders
                    listed = manifest_entries(manifest)
                    names = [DECLARATION, INFO, MANIFEST, TAG_MANIFEST, *listed]
                else:
                    names = [path.removeprefix(f"{self._root}/") for path in self._fs.find(self._root)]
                for name in (name for name in names if not name.endswith("/")):
                    copy = folder / _inside(name, self.address)
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    with suppress(FileNotFoundError):  # the check names it
                        self._fs.get_file(f"{self._root}/{name}", str(copy))
            yield folder

    def _put(self, files: dict[str, Path]) -> None:
        self._make_folders(*sorted({place.rpartition("/")[0] for place in files}))
        if not self.is_local:
            self._fs.put([str(path) for path in files.values()], list(files))
            return
        for place, path in files.items():
            with path.open("rb") as source, Path(place).open("wb") as copy:
                shutil.copyfileobj(source, copy, 2**20)
                copy.flush()
                os.fsync(copy.fileno())

    def _check_arrival(self, place: str, files: dict[str, Path], folder: str) -> None:
        named = FOLDER_NAME.fullmatch(folder)
        if named and self.next_version(named["name"]) != int(named["version"]):
            raise HomogError(
                f"{self.address}: another process has just published version {named['version']}. Try again."
            )
        sizes = {path: details["size"] for path, details in self._fs.find(place, detail=True).items()}
        if lost := [name for name, path in files.items() if sizes.get(name) != path.stat().st_size]:
            raise HomogError(f"{self.address}: {lost[0].removeprefix(place + '/')} did not arrive whole. Try again.")

    def _clear(self, folder: str) -> None:
        """Remove a marker and, before it, the files of the upload if that did not finish."""
        final = f"{self._root}/{folder}"
        if not self.is_local and not self._is_whole(folder) and self._fs.exists(final):
            self._fs.rm(final, recursive=True)
        with suppress(FileNotFoundError):
            if self.is_local and Path(self._marker(folder)).is_dir():
                shutil.rmtree(self._marker(folder))
            else:
                self._fs.rm_file(self._marker(folder))

    def _make_folders(self, *folders: str) -> None:
        for folder in () if self._scheme in _OBJECT_STORES else folders:
            self._fs.makedirs(folder or "/", exist_ok=True)

    def _marker(self, folder: str) -> str:
        return f"{self._root}/.{folder}{_UNFINISHED}"

    def _is_whole(self, folder: str) -> bool:
        """Unlike `exists`, `info` does not take a server's failure for a missing file."""
        try:
            return bool(self._fs.info(f"{self._root}/{folder}/{DECLARATION}"))
        except (FileNotFoundError, NotADirectoryError):
            return False

    def _entries(self) -> list[str]:
        try:
            return [path.rstrip("/").rpartition("/")[2] for path in self._fs.ls(self._root or "/", detail=False)]
        except FileNotFoundError:
            return []

    def _folders(self, name: str) -> list[Listed]:
        matches = (FOLDER_NAME.fullmatch(entry) for entry in self._entries())
        return sorted(Listed(int(match["version"]), match[0]) for match in matches if match and match["name"] == name)

    def _unfinished(self, name: str) -> list[str]:
        hidden = [e[1:].removesuffix(_UNFINISHED) for e in self._entries() if e[:1] == "." and e.endswith(_UNFINISHED)]
        return [folder for folder in hidden if (match := FOLDER_NAME.fullmatch(folder)) and match["name"] == name]

    @contextmanager
    def _failing(self, verb: str) -> Iterator[None]:
        try:
            yield
        except HomogError:
            raise
        except Exception as error:  # each file system has exceptions of its own, and some quote the address
            cause = str(getattr(error, "strerror", None) or error).strip() or type(error).__name__
            if isinstance(error, ImportError) and self._scheme == "s3":
                cause = "S3 needs `pip install 'homog-climate[s3]'`"
            if isinstance(error, FileExistsError):
                cause = "it is a file, not a folder"
            for secret in filter(None, [self._parts.login, self._parts.login.partition(":")[2]]):
                cause = cause.replace(secret, "***")
            raise HomogError(f"Cannot {verb} {self.address}: {without_credentials(cause).rstrip('.')}.") from None


def _inside(name: str, origin: str) -> str:
    if name.startswith("/") or ".." in PurePosixPath(name).parts or re.search(r"[\\:\0]", name):
        raise HomogError(f"{origin} names a file outside the release: {name!r}.")
    return name
