"""A provider or mirror behind http(s): time-outs, retries, and no second download of an unchanged file."""

from __future__ import annotations

import gzip
import logging
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from threading import Event
from time import monotonic, sleep
from typing import Any, TypeVar
from urllib.parse import quote, unquote

import httpx

from homog._version import __version__
from homog.errors import HomogError
from homog.sources.pull.addresses import redact, split_address
from homog.sources.pull.mirror import CHUNK_BYTES, NotFoundError, UnavailableError
from homog.sources.pull.proxies import LOGIN_WANTED, Route
from homog.sources.pull.settings import Download
from homog.sources.pull.store import Input, Role, Store

T = TypeVar("T")
_LONGEST_WAIT_SECONDS = 300
_SLOWEST_BYTES_A_SECOND = 1000
_LONGEST_LISTING_BYTES = 100_000_000
_CHUNKS_TO_TEST = 500  # how much may be unpacked is for the readers to say
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<(!doctype|!--|html|head|body|title|meta|h1)", re.I)
_LISTING = re.compile(r"Index of|Directory listing|href=\S+\.(zip|csv|gz)\b", re.I)
_LINK = re.compile(r"""href=["']?([^"'\s>?#]+)""", re.I)

log = logging.getLogger(__name__)


class _PassingError(Exception):
    """A fault that another try may not meet."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


def _without_credentials(record: logging.LogRecord) -> bool:
    if isinstance(record.args, tuple):
        record.args = tuple(redact(str(arg)) if isinstance(arg, httpx.URL) else arg for arg in record.args)
    return True


logging.getLogger("httpx").addFilter(_without_credentials)


class WebMirror:
    """`known` remembers, by address, what the server said of each stored file; the caller keeps it between runs."""

    def __init__(self, url: str, shown_as: str, store: Store, settings: Download, known: dict[str, Any]) -> None:
        base, login, self._query = split_address(url)
        user, _, password = login.partition(":")
        self._base, self.address = base.rstrip("/"), shown_as.rstrip("/")
        self.store, self.settings, self.known = store, settings, known
        self.stopping = Event()
        self._asked: set[str] = set()
        self.client = httpx.Client(
            auth=(unquote(user), unquote(password)) if login else None,
            timeout=settings.timeout_seconds,
            follow_redirects=True,
            transport=Route(),
            headers={"User-Agent": f"homog/{__version__}", "Accept-Encoding": "identity"},
        )

    def fetch(self, name: str, role: Role = "data") -> Input:
        address = f"{self.address}/{name}"
        self._asked.add(address)
        sha256, size = self._retrying(address, partial(self._download, name, address))
        self.store.pulled.add(sha256)  # also if the server found it unchanged
        return Input(name=name, role=role, address=address, sha256=sha256, bytes=size)

    def listing(self, folder: str) -> list[str]:
        def page() -> str:
            with self._get(f"{folder}/", {}) as response:
                text = b"".join(self._limited(response.iter_bytes(), _LONGEST_LISTING_BYTES)).decode("utf-8", "replace")
            if not _LISTING.search(text):
                raise _PassingError("the server sent a web page instead of the folder's listing")
            return text

        try:
            text = self._retrying(f"{self.address}/{folder}/", page)
        except NotFoundError:
            return []
        names = {unquote(link).rpartition("/")[2] for link in _LINK.findall(text)}
        return [f"{folder}/{name}" for name in sorted(names - {"", ".", ".."})]

    def forget_other_files(self) -> None:
        """Let go of the files that were not asked for this time, so that they can be pruned."""
        for address in set(self.known) - self._asked:
            del self.known[address]

    def _retrying(self, address: str, attempt: Callable[[], T]) -> T:
        for number in range(1, self.settings.attempts + 1):
            wait = self.settings.backoff_seconds * 2 ** (number - 1)
            try:
                return attempt()
            except _PassingError as fault:
                cause, wait = str(fault), max(wait, fault.wait)
            except httpx.TimeoutException:
                cause = f"the server was silent for {self.settings.timeout_seconds:g} s"
            except httpx.ProxyError as error:
                if str(error).startswith("407"):
                    raise HomogError(f"{address}: {LOGIN_WANTED}") from None
                cause = f"the proxy answered {error}"
            except httpx.ConnectError as error:
                cause = f"cannot connect ({error})"
            except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.LocalProtocolError, UnicodeError):
                raise HomogError(f"{address} is not a valid address.") from None
            except httpx.TooManyRedirects:
                raise HomogError(f"{address}: the server redirects without end.") from None
            except httpx.HTTPError as error:
                cause = f"the answer was cut short or garbled ({type(error).__name__})"
            except HomogError as error:
                raise type(error)(f"{address}: {error}") from None
            if self.stopping.is_set():
                break
            if number < self.settings.attempts:
                wait = min(wait, _LONGEST_WAIT_SECONDS)
                log.warning("%s: %s; trying again in %g s", address, cause, wait)
                sleep(wait)
        raise UnavailableError(f"{address}: {cause}. Gave up after {number} attempt{'s' if number > 1 else ''}.")

    def _url(self, name: str) -> str:
        return f"{self._base}/{quote(name)}{'?' if self._query else ''}{self._query}"

    @contextmanager
    def _get(self, name: str, headers: dict[str, str]) -> Iterator[httpx.Response]:
        with self.client.stream("GET", self._url(name), headers=headers) as response:
            code = response.status_code
            answer = f"the server answered {code} {httpx.codes.get_reason_phrase(code)}"
            if code in (408, 425, 429) or code >= 500:
                raise _PassingError(answer, _retry_after(response))
            if code == 407:
                raise HomogError(LOGIN_WANTED)
            if code in (404, 410):
                raise NotFoundError(f"{answer}.")
            if code != 200 and not (code == 304 and headers):
                raise HomogError(f"{answer}.")
            yield response

    def _download(self, name: str, address: str) -> tuple[str, int]:
        before = self.known.get(address)
        headers = {}
        if before and self.store.holds(before["sha256"]):
            if before["etag"]:
                headers["If-None-Match"] = before["etag"]
            elif before["modified"]:
                # If-Modified-Since alone would miss a file that was replaced by an older one.
                head = self.client.head(self._url(name))
                if head.status_code != 200 or "last-modified" not in head.headers:
                    headers["If-Modified-Since"] = before["modified"]
                elif (head.headers["last-modified"], head.headers.get("content-length")) == (
                    before["modified"],
                    before["length"],
                ):
                    return before["sha256"], before["bytes"]
        with self._get(name, headers) as response:
            if before and response.status_code == 304:
                return before["sha256"], before["bytes"]
            # Some servers call a .gz file's own compression a transfer encoding.
            body = response.iter_raw() if name.endswith((".gz", ".tgz")) else response.iter_bytes()
            limit = self.settings.max_file_mb * 1e6
            length = response.headers.get("content-length")
            if length and length.isdigit() and int(length) > limit:
                raise HomogError(f"larger than download.max_file_mb = {limit / 1e6:g}.")
            sha256, size = self.store.add(self._limited(body, limit), partial(_check_content, name))
        modified = response.headers.get("last-modified")
        self.known[address] = {
            "sha256": sha256,
            "bytes": size,
            "length": length,
            "etag": response.headers.get("etag"),
            # A file served in the second of its making can change again under the same date.
            "modified": None if modified == response.headers.get("date") else modified,
        }
        return sha256, size

    def _limited(self, chunks: Iterator[bytes], limit: float) -> Iterator[bytes]:
        size, start = 0, monotonic()
        for chunk in chunks:
            size += len(chunk)
            if self.stopping.is_set():
                raise _PassingError("stopped")
            if size > limit:
                raise HomogError(f"larger than the limit of {limit / 1e6:g} MB (download.max_file_mb).")
            if monotonic() - start > 2 * self.settings.timeout_seconds + size / _SLOWEST_BYTES_A_SECOND:
                raise _PassingError("the download has all but stalled")
            yield chunk


def _retry_after(response: httpx.Response) -> float:
    told = response.headers.get("retry-after", "")
    try:
        return int(told) if told.isdigit() else (parsedate_to_datetime(told) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return 0


def _check_content(name: str, path: Path) -> None:
    """Refuse what a server sends with "200 OK" in place of the file."""
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise _PassingError("the file is empty")
    if _WEB_PAGE.match(start):
        raise _PassingError("the server sent a web page instead of the file")
    if name.endswith((".zip", ".xlsx")) and not zipfile.is_zipfile(path):
        raise _PassingError("the file is cut short, or is not a zip archive")
    if name.endswith((".gz", ".tgz")):
        try:
            with gzip.open(path) as unpacked:
                for _ in range(_CHUNKS_TO_TEST):
                    if not unpacked.read(CHUNK_BYTES):
                        break
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise _PassingError("the file is cut short, or is not a gzip archive") from None
