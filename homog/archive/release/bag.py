"""A release as a BagIt folder (RFC 8493): sealed with the hash of every file, and checked against them."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import bagit

from homog.archive.release.record import RECORD, Record, parse_record
from homog.errors import HomogError, first_few
from homog.sources.pull.store import sha256_of

DECLARATION = "bagit.txt"  # without it, a folder is not a bag
INFO, MANIFEST, TAG_MANIFEST = "bag-info.txt", "manifest-sha256.txt", "tagmanifest-sha256.txt"
FOLDER_NAME = re.compile(r"(?P<name>.+)-v(?P<version>[0-9]+)-(?P<fingerprint>[0-9a-f]{8})")
_MOST_FAULTS_SHOWN = 10

logging.getLogger("bagit").setLevel(logging.ERROR)  # it would repeat each fault that the error lists


def seal(folder: Path, info: Mapping[str, str]) -> None:
    """Make a bag of a folder whose `data` is complete. `bagit.make_bag` would change every thread's directory."""
    payload = files_in(folder / "data")
    size = sum(path.stat().st_size for path in payload)
    fields = {**info, "Payload-Oxum": f"{size}.{len(payload)}"}
    (folder / DECLARATION).write_bytes(b"BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n")
    (folder / INFO).write_bytes("".join(f"{key}: {' '.join(text.split())}\n" for key, text in fields.items()).encode())
    _write_manifest(folder / MANIFEST, payload)
    _write_manifest(folder / TAG_MANIFEST, [folder / name for name in (INFO, DECLARATION, MANIFEST)])


def fingerprint(folder: Path) -> str:
    """The hash of the hashes: it stands for every byte of the release. Its folder's name ends with its start."""
    return sha256_of(folder / TAG_MANIFEST)


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def manifest_entries(content: bytes) -> dict[str, str]:
    """The hash of each path in a manifest."""
    lines = (line.split(maxsplit=1) for line in content.decode(errors="replace").split("\n"))
    return {parts[1].strip(): parts[0] for parts in lines if len(parts) == 2}


def check_bag(folder: Path, origin: str) -> Record:
    """Check every hash, and that no file is missing or added. Errors begin with `origin`."""
    for name in (DECLARATION, INFO, MANIFEST, TAG_MANIFEST, RECORD):
        if not (folder / name).is_file():
            raise HomogError(f"{origin} is not a whole release: it has no {name}.{_releases_inside(folder)}")
    try:
        bag = bagit.Bag(str(folder))
        faults = _faults(bag)
    except (bagit.BagError, ValueError) as error:
        faults = [str(error).replace(str(folder), origin)]
    named = FOLDER_NAME.fullmatch(folder.name)
    if not faults and named and not fingerprint(folder).startswith(named["fingerprint"]):
        faults = ["its manifests are not the ones that its folder was named after"]
    if faults:
        raise HomogError("\n  ".join([f"{origin} is not as it was published:", *first_few(faults, _MOST_FAULTS_SHOWN)]))
    return parse_record((folder / RECORD).read_bytes(), origin)


def payload_path(folder: Path, name: str) -> Path:
    """The file that a release's record names, which must be one of its own."""
    path = (folder / "data" / name).resolve()
    if not (path.is_relative_to((folder / "data").resolve()) and path.is_file()):
        raise HomogError(f"{folder}: {RECORD} names {name!r}, which is not a file of the release.")
    return path


def _faults(bag: bagit.Bag) -> list[str]:
    words = {bagit.ChecksumMismatch: "has changed", bagit.FileMissing: "is missing", bagit.UnexpectedFile: "was added"}
    bag.info.pop("Payload-Oxum", None)  # this quick test would come first, and names no file
    unlisted = [f"{name} has no hash" for name in (DECLARATION, INFO, MANIFEST) if name not in bag.entries]
    try:
        bag.validate()
    except bagit.BagValidationError as error:
        return sorted({f"{fault.path} {words[type(fault)]}" for fault in error.details}) or [str(error)]
    return unlisted


def _releases_inside(folder: Path) -> str:
    inside = sorted(path.parent.name for path in folder.glob(f"[!.]*/{DECLARATION}"))
    return f" Name one of the releases in it, such as {inside[-1]}." if inside else ""


def _write_manifest(manifest: Path, files: Iterable[Path]) -> None:
    lines = (f"{sha256_of(path)}  {path.relative_to(manifest.parent).as_posix()}\n" for path in files)
    manifest.write_bytes("".join(lines).encode())
