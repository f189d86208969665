"""Reads catalogs from HTTP servers and object stores, by merged and cached range requests."""

import hashlib
import os
import re
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote, urlsplit, urlunsplit

from farfield.aliases import PathLike
from farfield.errors import CatalogError, UsageError
from farfield.folders import cache_folder

if TYPE_CHECKING:
    from requests import Response

BLOCK = 1 << 15
MAX_CACHED_BYTES = 2 << 30
TIMEOUT_SECONDS = 20.0
ATTEMPTS = 5
FIRST_RETRY_SECONDS = 0.1
TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504)


class _TransientError(CatalogError):
    """A failure that is worth a retry."""


def is_url(location: object) -> bool:
    return isinstance(location, str) and bool(re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", location))


def local_path(source: PathLike) -> Path:
    """Refuse a URL, even one made into a `Path`, without showing it: it may hold a password."""
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", Path(source).as_posix()):
        raise UsageError("this needs a local declaration or catalog, not a URL")
    return Path(source)


def without_secrets(url: str) -> str:
    """The URL, which may be malformed, less its password and its query (a possible token)."""
    return re.sub(r"(?<=://)[^/]*@", "", re.split(r"[?#]", url)[0])


class BlockCache:
    """An LRU cache of blocks on disk. A full or read-only disk costs traffic, and is no error."""

    def __init__(self, folder: Path, max_bytes: int = MAX_CACHED_BYTES) -> None:
        from diskcache import Cache

        self._store = None
        with suppress(OSError, sqlite3.Error):
            self._store = Cache(
                folder, size_limit=max_bytes, eviction_policy="least-recently-used", tag_index=True
            )

    def get(self, key: str, block: int) -> bytes | None:
        with suppress(OSError, sqlite3.Error):
            return None if self._store is None else self._store.get(f"{key}-{block}", retry=True)
        return None

    def put(self, key: str, block: int, data: bytes) -> None:
        if self._store is not None:
            with suppress(OSError, sqlite3.Error):
                self._store.set(f"{key}-{block}", data, tag=key, retry=True)

    def forget(self, key: str) -> None:
        if self._store is not None:
            with suppress(OSError, sqlite3.Error):
                self._store.evict(key, retry=True)


class RemoteRanges:
    """Files below a URL. All are immutable but `catalog`, which a rebuild replaces."""

    in_pack = False

    def __init__(
        self, base: str, catalog: str | None = None, cache: BlockCache | None = None
    ) -> None:
        self.base, self.catalog = base, catalog
        self._cache = cache or BlockCache(cache_folder() / "remote")
        self._http = urlsplit(base).scheme.lower() in ("http", "https")
        self._catalog_key: str | None = None
        self._connect()

    def below(self, folder: str) -> "RemoteRanges":
        if not self._http and "::" in folder:  # fsspec would chain to another file system
            raise CatalogError(f"{self.locate('')}: a data_folder here cannot be {folder!r}")
        return RemoteRanges(self._url(folder), cache=self._cache)

    def read(self, name: str, offset: int, size: int) -> bytes:
        if size <= 0 or offset < 0:
            return b""
        if self._process != os.getpid():  # the sockets and the threads are the parent's
            self._connect()
        key, first = self._key(name), offset // BLOCK
        blocks: dict[int, bytes] = {}
        # A bounded run at a time, so that a stated size which is absurd ends with the file.
        for start in range(first, (offset + size - 1) // BLOCK + 1, 256):
            wanted = range(start, min(start + 256, (offset + size - 1) // BLOCK + 1))
            blocks |= self._blocks(name, key, wanted)
            if len(blocks.get(wanted[-1], b"")) < BLOCK:
                break
        return b"".join(blocks[block] for block in sorted(blocks))[offset - first * BLOCK :][:size]

    def locate(self, name: str) -> str:
        return without_secrets(self._url(name))

    def forget(self, name: str) -> None:
        self._cache.forget(self._key(name))

    def close(self) -> None:
        """Connections are pooled, and close with the pool."""

    def __reduce__(self) -> tuple[type, tuple[str, str | None]]:
        return RemoteRanges, (self.base, self.catalog)

    def _connect(self) -> None:
        self._fetch = _HttpClient().fetch if self._http else _fetch_object
        self._fetching: dict[tuple[str, int], threading.Event] = {}
        self._process = os.getpid()

    def _url(self, name: str) -> str:
        if not self._http:
            return f"{self.base.rstrip('/')}/{name}"
        parts = urlsplit(self.base)
        return urlunsplit(parts._replace(path=f"{parts.path.rstrip('/')}/{quote(name, safe='')}"))

    def _key(self, name: str) -> str:
        """A file's cache key. The catalog's includes its first block, which has its checksums."""
        # In a store's path, `#` and `?` are letters like any other.
        place = (self.locate(name) if self._http else self._url(name)).encode()
        if name != self.catalog:
            return _digest(place)
        if self._catalog_key is None:
            start = self._download(name, range(1), None).get(0, b"")
            self._catalog_key = _digest(place + start)
            self._cache.put(self._catalog_key, 0, start)
        return self._catalog_key

    def _blocks(self, name: str, key: str, wanted: range) -> dict[int, bytes]:
        for block in wanted:  # another thread may be fetching it already
            if fetching := self._fetching.get((key, block)):
                fetching.wait()
        found = {block: self._cache.get(key, block) for block in wanted}
        blocks = {block: data for block, data in found.items() if data is not None}
        for missing, group in groupby(wanted, lambda block: found[block] is None):
            if not missing:
                continue
            run, done = list(group), threading.Event()
            if run[0] > wanted.start and len(blocks.get(run[0] - 1, b"")) < BLOCK:
                break  # the file has ended
            self._fetching.update({(key, block): done for block in run})
            try:
                blocks |= self._download(name, range(run[0], run[-1] + 1), key)
            finally:
                for block in run:
                    self._fetching.pop((key, block), None)
                done.set()
        return blocks

    def _download(self, name: str, run: range, key: str | None) -> dict[int, bytes]:
        """The blocks of a run that exist. All that arrive are cached under `key`."""
        # urllib3's own retries cover neither a streamed body nor object stores.
        from tenacity import retry, retry_if_exception_type, stop_after_attempt, wait_exponential

        blocks: dict[int, bytes] = {}

        @retry(
            retry=retry_if_exception_type(_TransientError),
            stop=stop_after_attempt(ATTEMPTS),
            wait=wait_exponential(FIRST_RETRY_SECONDS, exp_base=3),
            reraise=True,
        )
        def finish_from(first: int) -> bool:
            try:
                for block, data in self._fetch(self._url(name), first * BLOCK, run.stop * BLOCK):
                    if key:
                        self._cache.put(key, block, data)
                    if block in run:
                        blocks[block] = data
            except _TransientError:
                if first not in blocks:
                    raise
                return len(blocks) == len(run)  # a transfer that got somewhere resumes there
            return True

        try:
            while not finish_from(run.start + len(blocks)):
                pass
        except CatalogError as error:
            raise CatalogError(f"{self.locate(name)}: {error}") from error
        return blocks


class _HttpClient(threading.local):
    """A session for each thread. fsspec would hide the status that tells a range from a file."""

    def __init__(self) -> None:
        import requests

        self._session = requests.Session()

    def fetch(self, url: str, start: int, end: int) -> Iterator[tuple[int, bytes]]:
        """Numbered blocks: at least those of the range that exist."""
        import requests

        headers = {"Range": f"bytes={start}-{end - 1}", "Accept-Encoding": "identity"}
        try:
            with self._session.get(
                url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS
            ) as reply:
                yield from _blocks_of(reply, start, end)
        except requests.Timeout as error:
            raise _TransientError(f"no answer in {TIMEOUT_SECONDS:g} s") from error
        except requests.exceptions.SSLError as error:
            raise CatalogError("the server's certificate is not trusted") from error
        except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError) as error:
            raise _TransientError("the connection failed or was dropped") from error
        except (requests.RequestException, ValueError) as error:
            raise CatalogError(f"the request failed ({type(error).__name__})") from error


def _blocks_of(reply: "Response", start: int, end: int) -> Iterator[tuple[int, bytes]]:
    status = reply.status_code
    if status == 416:
        return
    if status not in (200, 206):
        failure = _TransientError if status in TRANSIENT_STATUSES else CatalogError
        raise failure(f"the server answered {status} {reply.reason}")
    stated = reply.headers.get("Content-Range", "") if status == 206 else ""
    if status == 206 and not stated.startswith(f"bytes {start}-"):
        raise CatalogError("the server sent another range than was asked for")
    # A server that ignores ranges starts at 0 each time. Reading on keeps the total linear.
    block, stop = (start // BLOCK, end) if status == 206 else (0, 2 * end + 32 * BLOCK)
    pending = b""
    for chunk in reply.iter_content(BLOCK):
        pending += chunk
        while len(pending) >= BLOCK:
            yield block, pending[:BLOCK]
            block, pending = block + 1, pending[BLOCK:]
        if block * BLOCK + len(pending) > stop:
            return
    # A server may send less than was asked for, and a drop shows only if a length was stated.
    size = re.search(r"/([0-9]{1,20})$", stated)
    if size and block * BLOCK + len(pending) < min(end, int(size[1])):
        raise _TransientError("the server sent only a part of a range")
    if pending:
        yield block, pending


def _fetch_object(url: str, start: int, end: int) -> Iterator[tuple[int, bytes]]:
    try:
        import fsspec

        system, path = fsspec.url_to_fs(url)
        try:
            data = system.cat_file(path, start=start, end=end)
        except OSError:
            if start < system.size(path):
                raise
            return  # S3 refuses a range that starts past the end, as HTTP does with 416
    except ImportError as error:
        raise CatalogError(
            f"{error}; object stores need the `remote` extra and their own driver"
        ) from error
    except (FileNotFoundError, PermissionError, ValueError) as error:
        raise CatalogError(f"{type(error).__name__}: {error}") from error
    except Exception as error:  # each store's driver has errors of its own
        raise _TransientError(f"{type(error).__name__}: {error}") from error
    for offset in range(0, len(data), BLOCK):
        yield (start + offset) // BLOCK, data[offset : offset + BLOCK]


def remote_catalog(url: str) -> tuple[RemoteRanges, str]:
    """The ranges of a URL's folder, and the name of its file."""
    try:
        parts = urlsplit(url)
    except ValueError as error:
        raise CatalogError(f"{without_secrets(url)}: not a URL ({error})") from error
    if parts.scheme.lower() not in ("http", "https"):
        base, _, name = url.rpartition("/")
        return RemoteRanges(base, name), name
    folder, _, name = parts.path.rpartition("/")
    base, name = urlunsplit(parts._replace(path=folder, fragment="")), unquote(name)
    return RemoteRanges(base, name), name


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
