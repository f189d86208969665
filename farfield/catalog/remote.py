"""Catalogs behind a URL: range requests, merged and retried, with a bounded cache on disk."""

import hashlib
import os
import re
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit, urlunsplit

from farfield.errors import CatalogError
from farfield.folders import cache_folder

BLOCK = 1 << 15
MOST_CACHED_BYTES = 2 << 30
TIMEOUT_SECONDS = 20.0
RETRY_SECONDS = (0.1, 0.3, 1.0, 3.0)
PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)

Fetch = Callable[[str, int, int], Iterable[tuple[int, bytes]]]
"""From a URL, a start and an end, to numbered blocks: at least those of the range that exist."""


class _PassingError(Exception):
    """A failure that another try may not meet."""


def is_url(location: object) -> bool:
    return isinstance(location, str) and bool(re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", location))


def without_secrets(url: str) -> str:
    """With no password and no query, which may hold a token. The URL may be malformed."""
    return re.sub(r"(?<=://)[^/]*@", "", re.split(r"[?#]", url)[0])


class BlockCache:
    """Blocks as files. Past its limit, those used longest ago go. It may lose any."""

    def __init__(self, folder: Path, most_bytes: int = MOST_CACHED_BYTES) -> None:
        self.folder, self.most_bytes = folder, most_bytes
        self._room = 0

    def get(self, key: str, block: int) -> bytes | None:
        path = self.folder / f"{key}-{block}"
        try:
            os.utime(path)
            return path.read_bytes()
        except OSError:
            return None

    def put(self, key: str, block: int, data: bytes) -> None:
        with suppress(OSError):
            if self._room < BLOCK:
                self._trim()
            self._room -= BLOCK
            partial = self.folder / f"partial-{uuid.uuid4().hex}"
            partial.write_bytes(data)
            partial.replace(self.folder / f"{key}-{block}")

    def forget(self, key: str) -> None:
        for path in self.folder.glob(f"{key}-*"):
            with suppress(OSError):
                path.unlink()

    def _trim(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        with os.scandir(self.folder) as entries:
            files = sorted((entry.stat().st_mtime_ns, entry.path) for entry in entries)
        most = self.most_bytes // BLOCK
        surplus = max(len(files) - most * 7 // 8, 0)
        for _, path in files[:surplus]:
            Path(path).unlink(missing_ok=True)
        self._room = (most - len(files) + surplus) * BLOCK


class RemoteRanges:
    """Files below a URL. The one named `changing` is the catalog, which a rebuild replaces."""

    def __init__(
        self, base: str, changing: str | None = None, cache: BlockCache | None = None
    ) -> None:
        self.base, self.changing = base, changing
        self._cache = cache or BlockCache(cache_folder() / "remote")
        self._http = urlsplit(base).scheme.lower() in ("http", "https")
        self._fetch: Fetch = _HttpFetch() if self._http else _fetch_object
        self._edition: str | None = None
        self._fetching: dict[tuple[str, int], threading.Event] = {}
        self._lock = threading.Lock()

    def below(self, folder: str) -> "RemoteRanges":
        if not self._http and "::" in folder:  # fsspec would chain to another file system
            raise CatalogError(f"{self.locate('')}: a data_folder here cannot be {folder!r}")
        return RemoteRanges(self._url(folder), cache=self._cache)

    def read(self, name: str, offset: int, size: int) -> bytes:
        if size <= 0 or offset < 0:
            return b""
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
        return RemoteRanges, (self.base, self.changing)

    def _url(self, name: str) -> str:
        if not self._http:
            return f"{self.base.rstrip('/')}/{name}"
        parts = urlsplit(self.base)
        return urlunsplit(parts._replace(path=f"{parts.path.rstrip('/')}/{quote(name, safe='')}"))

    def _key(self, name: str) -> str:
        """A shard never changes. The catalog is known by its first block, with its checksums."""
        # In a store's path, `#` and `?` are letters like any other.
        place = (self.locate(name) if self._http else self._url(name)).encode()
        if name != self.changing:
            return _digest(place)
        if self._edition is None:
            start = self._retrying(name, range(1), None).get(0, b"")
            self._edition = _digest(place + start)
            self._cache.put(self._edition, 0, start)
        return self._edition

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
            with self._lock:
                self._fetching.update({(key, block): done for block in run})
            try:
                blocks |= self._retrying(name, range(run[0], run[-1] + 1), key)
            finally:
                with self._lock:
                    for block in run:
                        self._fetching.pop((key, block), None)
                done.set()
        return blocks

    def _retrying(self, name: str, run: range, key: str | None) -> dict[int, bytes]:
        blocks: dict[int, bytes] = {}
        pauses = iter(RETRY_SECONDS)
        while True:
            start = run.start + len(blocks)  # a dropped transfer goes on where it stopped
            try:
                for block, data in self._fetch(self._url(name), start * BLOCK, run.stop * BLOCK):
                    if key:
                        self._cache.put(key, block, data)
                    if block in run:
                        blocks[block] = data
                return blocks
            except _PassingError as error:
                if len(blocks) == len(run):
                    return blocks
                if run.start + len(blocks) == start:
                    if (pause := next(pauses, None)) is None:
                        raise CatalogError(f"{self.locate(name)}: {error}") from error
                    time.sleep(pause)
            except CatalogError as error:
                raise CatalogError(f"{self.locate(name)}: {error}") from error


class _HttpFetch:
    """fsspec hides the status, which is all that tells a range from a whole file."""

    def __init__(self) -> None:
        self._threads = threading.local()

    def __call__(self, url: str, start: int, end: int) -> Iterator[tuple[int, bytes]]:
        import requests

        if not hasattr(self._threads, "session"):
            self._threads.session = requests.Session()
        headers = {"Range": f"bytes={start}-{end - 1}", "Accept-Encoding": "identity"}
        try:
            with self._threads.session.get(
                url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS
            ) as reply:
                yield from _blocks_of(reply, start, end)
        except requests.Timeout as error:
            raise _PassingError(f"no answer in {TIMEOUT_SECONDS:g} s") from error
        except requests.exceptions.SSLError as error:
            raise CatalogError("the server's certificate is not trusted") from error
        except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError) as error:
            raise _PassingError("the connection failed or was dropped") from error
        except (requests.RequestException, ValueError) as error:
            raise CatalogError(f"the request failed ({type(error).__name__})") from error


def _blocks_of(reply: Any, start: int, end: int) -> Iterator[tuple[int, bytes]]:
    status = reply.status_code
    if status == 416:
        return
    if status not in (200, 206):
        failure = _PassingError if status in PASSING_STATUSES else CatalogError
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
        raise _PassingError("the server sent only a part of a range")
    if pending:
        yield block, pending


def _fetch_object(url: str, start: int, end: int) -> Iterator[tuple[int, bytes]]:
    try:
        import fsspec

        system, path = fsspec.url_to_fs(url)
        data = system.cat_file(path, start, end)
    except ImportError as error:
        raise CatalogError(
            f"{error}; object stores need the `remote` extra and their own driver"
        ) from error
    except (FileNotFoundError, PermissionError, ValueError) as error:
        raise CatalogError(f"{type(error).__name__}: {error}") from error
    except Exception as error:  # each store's driver has errors of its own
        raise _PassingError(f"{type(error).__name__}: {error}") from error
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
    return RemoteRanges(
        urlunsplit(parts._replace(path=folder, fragment="")), unquote(name)
    ), unquote(name)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
