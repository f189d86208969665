"""Serves a folder to this machine alone."""

import errno
import logging
import sys
import threading
from functools import partial
from http import HTTPStatus
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, BinaryIO, Self

from farfield.aliases import PathLike
from farfield.errors import FarfieldError, UsageError

_LOOPBACK = "127.0.0.1"


class SiteServer(ThreadingHTTPServer):
    """Serves from a thread of its own until `close`, or the end of a `with` block."""

    request_queue_size = 64
    allow_reuse_address = sys.platform != "win32"  # There it would share a port that is in use.

    def __init__(self, folder: Path, port: int) -> None:
        super().__init__((_LOOPBACK, port), partial(_SiteHandler, directory=str(folder)))
        self._thread = threading.Thread(target=self.serve_forever, args=(0.05,))
        self._thread.start()

    @property
    def url(self) -> str:
        return f"http://{_LOOPBACK}:{self.server_port}/"

    def wait(self) -> None:
        """Until it is closed, or interrupted."""
        while self._thread.is_alive():
            self._thread.join(0.5)

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # Browsers drop tiles as they move.
            super().handle_error(request, client_address)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<SiteServer at {self.url}>"


class _SiteHandler(SimpleHTTPRequestHandler):
    # Windows' registry may say otherwise, and browsers refuse a module of another type.
    extensions_map = {  # noqa: RUF012
        ".html": "text/html",
        ".js": "text/javascript",
        ".css": "text/css",
        ".wasm": "application/wasm",
    }

    def send_head(self) -> BinaryIO | None:
        # Another site could point its own name at this machine, and so read the folder.
        if self.headers.get("Host", _LOOPBACK).partition(":")[0] not in (_LOOPBACK, "localhost"):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif not self._is_served():
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            return super().send_head()
        return None

    def _is_served(self) -> bool:
        """Not hidden files, listings, or what a link leads to outside the folder."""
        try:
            path = Path(self.translate_path(self.path))
            path = (path / "index.html" if path.is_dir() else path).resolve()
            parts = path.relative_to(self.directory).parts
            return path.is_file() and not any(part.startswith(".") for part in parts)
        except (OSError, ValueError, RuntimeError):
            return False

    def end_headers(self) -> None:
        self.send_header("Cache-Control", "no-cache")  # The folder may be exported again.
        super().end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        logging.getLogger("farfield").debug(format, *args)


def serve(folder: PathLike, port: int = 0) -> SiteServer:
    """Serve an exported site on loopback, in the background. With port 0, a free one is taken."""
    if not Path(folder, "index.html").is_file():
        raise UsageError(
            f"{folder} has no index.html; write it with `farfield export --format web`"
        )
    if not 0 <= port < 1 << 16:
        raise UsageError(f"the port is {port}; expected 0 to 65535")
    try:
        return SiteServer(Path(folder).resolve(), port)
    except OSError as error:
        cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise FarfieldError(f"cannot serve on port {port}: {cause}; choose another") from error
