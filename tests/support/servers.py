"""A web server on loopback that counts what it sends, and can misbehave."""

import gzip
import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server = self.server
        server.requests.append(self.path)
        server.logins.add(self.headers["Authorization"])
        name = self.path.partition("?")[0]
        fault = server.fault(len(server.requests))
        path = server.folder / unquote(name[1:])
        if name in server.redirects:
            return self.answer(302, b"", Location=server.redirects[name])
        if isinstance(fault, int) or not path.is_file():
            return self.answer(fault if isinstance(fault, int) else 404, b"")
        data = path.read_bytes()
        headers = {"ETag": f'"{hashlib.md5(data).hexdigest()}"'} if server.versions else {}
        if fault == "stored gzipped":
            data, headers["Content-Encoding"] = gzip.compress(data, mtime=0), "gzip"
        if fault == "no ranges" or not self.headers["Range"]:
            return self.answer(200, data, fault, **headers)
        start, end = map(int, self.headers["Range"][6:].split("-"))
        body = data[start : end + 1][: 5000 if fault == "capped" else None]
        start += fault == "wrong range"
        headers["Content-Range"] = f"bytes {start}-{start + len(body) - 1}/{len(data)}"
        return self.answer(206 if body else 416, body, fault, **headers)

    def answer(self, status, body, fault=None, **headers):
        self.send_response(status)
        for key, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(key, str(value))
        self.end_headers()
        if fault == "drop":
            body, self.close_connection = body[: len(body) // 2], True
        self.server.sizes.append(len(body))
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    """`fault(number)` gives a request's status, or one of the words that `Handler` knows."""

    request_queue_size = 64

    def __init__(self, folder, fault, versions):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.fault, self.versions = folder, fault or (lambda _: None), versions
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.sizes, self.logins, self.redirects = [], [], set(), {}

    @property
    def sent(self):
        return sum(self.sizes)

    def handle_error(self, *_):
        """Clients hang up on what they do not need."""


@contextmanager
def serving(folder, fault=None, versions=True):
    with Server(folder, fault, versions) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
