"""Reads a file on a web server by ranges, and never leaves the folder of the declared URL."""

import logging
import re
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, TypeVar
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit

import requests
from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

from farfield.catalog import remote
from farfield.catalog.remote import without_secrets
from farfield.errors import FarfieldError
from farfield.sources.extracts.origin import ABSENT, LARGEST_PIECE, MissingFileError, Origin

LARGEST_DOWNLOAD = 8 << 30
"""Bytes of a file that has to be fetched whole."""
MOST_REDIRECTS = 5

_HEAD_BYTES = 1 << 14
_TEMPLATES = {"{z}", "{x}", "{y}"}, {"{z}", "{x}", "{-y}"}
_PORTS = {"http": 80, "https": 443}
_ACCEPTED = "application/vnd.quantized-mesh,application/octet-stream;q=0.9,*/*;q=0.8"

Answer = TypeVar("Answer")
log = logging.getLogger("farfield")


class RefusalError(FarfieldError):
    """The server takes the request for a wrong or a forbidden one."""


class _PassingFailure(FarfieldError):
    """One that is worth a retry."""


class _Session(requests.Session):
    def get_redirect_target(self, resp: requests.Response) -> None:
        """Leave redirects alone: requests would read their bodies, even without following them."""


class _Site(threading.local):
    """What the declared URL allows. Each thread has its own connections."""

    def __init__(self, declared: SplitResult) -> None:
        self.declared, self.session = declared, _Session()
        self.folder = unquote(declared.path).partition("{")[0].rpartition("/")[0] + "/"
        if declared.username is not None:
            name, password = unquote(declared.username), unquote(declared.password or "")
            self.session.auth = name.encode(), password.encode()  # type: ignore[assignment]

    def url(self, path: str, query: str = "") -> str:
        """With the declared host and query, which may be a token that all files need."""
        own = query.split("&") if query else []
        keys = {pair.partition("=")[0] for pair in own}
        pairs = (pair for pair in self.declared.query.split("&") if pair)
        query = "&".join([*own, *(pair for pair in pairs if pair.partition("=")[0] not in keys)])
        host = self.declared.netloc.rpartition("@")[2]
        return SplitResult(self.declared.scheme, host, path, query, "").geturl()

    def resolved(self, base: str, reference: str) -> str | None:
        """The URL of a link, if it is under the declared one."""
        try:
            link = urlsplit(urljoin(base, reference))
            path = unquote(link.path)
            # Servers differ in what else they take for a step upwards.
            climbs = re.search(r"(^|[/\\])\.\.($|[/\\;])|\0", unquote(path))
            if _host(link) != _host(self.declared) or climbs or not path.startswith(self.folder):
                return None
        except ValueError:
            return None
        return self.url(link.path, link.query)


def _host(url: SplitResult) -> tuple[str, str | None, int | None]:
    return url.scheme, url.hostname, url.port or _PORTS.get(url.scheme)


def declared_file(url: str) -> "RemoteFile":
    """Nothing is asked of the server yet."""
    try:
        parts = urlsplit(url)
        scheme, host, _ = _host(parts)
    except ValueError:  # It is not shown, since nothing tells where its password ends.
        raise FarfieldError("its URL is malformed; percent-encode any password") from None
    if scheme not in _PORTS or not host:
        raise FarfieldError(f"{without_secrets(url)}: a URL must begin with http:// or https://")
    if parts.path.rpartition("/")[2] in ("", ".", ".."):
        raise FarfieldError(f"{without_secrets(url)}: name a file, such as ept.json, not a folder")
    keys = set(re.findall(r"\{[^{}]*}", unquote(url)))
    in_path = all(key in unquote(parts.path) for key in keys) and "{" not in host + parts.query
    if "{z}" in keys and not (in_path and keys in _TEMPLATES):
        raise FarfieldError(
            f"{without_secrets(url)}: its path must hold {{z}}, {{x}}, and {{y}} or {{-y}}; "
            "write out anything else in braces"
        )
    site = _Site(parts)
    return RemoteFile(site, site.url(parts.path), {})


class RemoteFile(Origin):
    def __init__(self, site: _Site, url: str, versions: dict[str, str | None]) -> None:
        self._site, self._url, self.versions = site, url, versions
        self.relative = unquote(urlsplit(url).path).removeprefix(site.folder)
        self._size: int | None = None
        self._head = b""
        self._copy: IO[bytes] | None = None
        """All of the file, from a server that has no ranges."""

    def __str__(self) -> str:
        return without_secrets(self._url)

    @property
    def identity(self) -> str:
        return f"{self._site.declared.username} {self._url}"

    @property
    def size(self) -> int:
        if self._size is None:
            self._head = self._part(0, _HEAD_BYTES)
        assert self._size is not None
        return self._size

    def version(self) -> str | None:
        # A signed URL allows GET alone.
        try:
            return self._ask("bytes=0-0", _version_of)
        except MissingFileError:
            return ABSENT

    def read(self, offset: int, size: int) -> bytes:
        end = min(offset + size, self.size)
        pieces = [self._head[offset:end]]
        offset += len(pieces[0])
        while offset < end:  # A server may send less than was asked for.
            pieces.append(self._part(offset, end))
            if not pieces[-1]:
                raise self.problem("the server sent less than the size that it states")
            offset += len(pieces[-1])
        return b"".join(pieces)

    def whole(self) -> bytes:
        def body(reply: requests.Response) -> bytes:
            self._note_version(reply)
            return b"".join(self._chunks(reply, LARGEST_PIECE))

        return self._ask(None, body) if self._size is None else super().whole()

    def linked(self, reference: str) -> "RemoteFile":
        return RemoteFile(self._site, self._under(self._url, reference, "it names"), self.versions)

    def beside(self, relative: str) -> "RemoteFile":
        url = self._site.url(quote(self._site.folder + relative))
        return RemoteFile(self._site, url, self.versions)

    def _under(self, base: str, reference: str, how: str) -> str:
        if url := self._site.resolved(base, reference):
            return url
        raise self.problem(
            f"{how} {without_secrets(reference)[:300]!r}, which is not under the declared URL, "
            "and so is not followed; declare it yourself if you trust it"
        )

    def _part(self, start: int, end: int) -> bytes:
        def body(reply: requests.Response) -> bytes | None:
            self._note_version(reply)
            if reply.status_code == 416:  # Only an empty file has no first byte.
                self._size = self._size or 0
                return b""
            if reply.status_code == 200:
                self._keep_whole(reply)
                return b""
            if "gzip" in reply.headers.get("Content-Encoding", ""):
                return None  # The file is stored packed, and a range of that cannot be unpacked.
            stated = reply.headers.get("Content-Range", "")
            found = re.fullmatch(rf"bytes {start}-[0-9]+/([0-9]{{1,18}})", stated.strip())
            if not found:
                raise self.problem("the server sent another range than was asked for")
            data = b"".join(self._chunks(reply, LARGEST_PIECE))[: end - start]
            self._size = int(found[1])
            return data

        data = b"" if self._copy else self._ask(f"bytes={start}-{end - 1}", body)
        if data is None:
            self._ask(None, self._keep_whole)
        if self._copy:
            self._copy.seek(start)
            return self._copy.read(end - start)
        return data or b""

    def _keep_whole(self, reply: requests.Response) -> None:
        if _stated_size(reply) > LARGEST_PIECE:
            log.warning("%s: the server has no ranges, so all of the file is fetched", self)
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, copy.close)
        copy.writelines(self._chunks(reply, LARGEST_DOWNLOAD))
        self._copy, self._size = copy, copy.tell()

    def _chunks(self, reply: requests.Response, limit: int) -> Iterator[bytes]:
        size = 0
        for chunk in reply.iter_content(1 << 16):
            size += len(chunk)
            if max(size, _stated_size(reply)) > limit:
                raise self.problem(f"the server sends more than {limit >> 20:,} MiB at once")
            yield chunk

    def _note_version(self, reply: requests.Response) -> None:
        version = _version_of(reply)
        if self.versions.setdefault(self.relative, version) != version:
            raise self.problem("it changed on the server while it was read; try again")

    def _ask(self, span: str | None, read: Callable[[requests.Response], Answer]) -> Answer:
        def attempt() -> Answer:
            with self._reply(span) as reply:
                return read(reply)

        return Retrying(
            retry=retry_if_exception_type(_PassingFailure),
            stop=stop_after_attempt(remote.ATTEMPTS),
            wait=wait_exponential(remote.FIRST_RETRY_SECONDS, exp_base=3),
            reraise=True,
        )(attempt)

    @contextmanager
    def _reply(self, span: str | None) -> Iterator[requests.Response]:
        headers = {"Accept": _ACCEPTED, "Accept-Encoding": "identity"}
        headers |= {"Range": span} if span else {}
        url, get, seconds = self._url, self._site.session.get, remote.TIMEOUT_SECONDS
        # The errors of requests quote the URL, so none is chained.
        try:
            for _ in range(MOST_REDIRECTS + 1):
                with get(url, headers=headers, stream=True, timeout=seconds) as reply:
                    if not reply.is_redirect:
                        self._check_status(reply.status_code, span)
                        yield reply
                        return
                    url = self._under(url, reply.headers["Location"], "the server redirects to")
        except requests.Timeout:
            raise _PassingFailure(f"{self}: no answer in {seconds:g} s") from None
        except requests.exceptions.SSLError:
            raise self.problem("the server's certificate is not trusted") from None
        except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
            raise _PassingFailure(f"{self}: the connection failed or was dropped") from None
        except (requests.RequestException, ValueError) as error:
            raise self.problem(f"the request failed ({type(error).__name__})") from None
        raise self.problem(f"the server redirects more than {MOST_REDIRECTS} times")

    def _check_status(self, status: int, span: str | None) -> None:
        message = f"{self}: the server answered {status}"
        # A public bucket that may not be listed answers 403 for a file that it lacks.
        declared = self._site.declared
        is_linked = self.relative != unquote(declared.path).removeprefix(self._site.folder)
        is_public = not (declared.query or declared.username)
        if status in (204, 404, 410) or (status == 403 and is_linked and is_public):
            self.versions.setdefault(self.relative, ABSENT)
            raise MissingFileError(f"{message}: it has no such file")
        if status in remote.TRANSIENT_STATUSES:
            raise _PassingFailure(message)
        if status in (401, 403):
            raise RefusalError(f"{message}: it wants a valid password or token")
        if status not in ((200, 206, 416) if span else (200,)):
            raise RefusalError(message)


def _stated_size(reply: requests.Response) -> int:
    length = reply.headers.get("Content-Length", "")
    return int(length) if re.fullmatch("[0-9]{1,18}", length) else 0


def _version_of(reply: requests.Response) -> str | None:
    headers = reply.headers
    if tag := headers.get("ETag"):
        return tag.removeprefix("W/")
    size = headers.get("Content-Range", "").rpartition("/")[2] or _stated_size(reply)
    return f"{size} {changed}" if (changed := headers.get("Last-Modified")) else None
