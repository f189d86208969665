"""`serve` gives this machine one folder, and nothing else."""

import http.client
import signal
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import pytest

import farfield
from tests.support.commands import farfield as run


@pytest.fixture
def site(tmp_path):
    for name in ("site/index.html", "site/a b/main.js", "site/.hidden", "site2/secret"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(name)
    (tmp_path / "site/link").symlink_to(tmp_path / "site2")
    (tmp_path / "site/a b/index.html").symlink_to(tmp_path / "site2/secret")
    (tmp_path / "site/empty").mkdir()
    return tmp_path / "site"


def get(url, path, **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers["Content-Type"]


def test_it_serves_the_folder_on_loopback_and_nothing_outside(site):
    with farfield.serve(site) as server:
        assert server.socket.getsockname()[0] == "127.0.0.1"
        assert get(server.url, "/") == (200, "site/index.html", "text/html")
        assert get(server.url, "/a%20b/main.js?1") == (200, "site/a b/main.js", "text/javascript")
        outside = "/../site2/secret", "/%2e%2e%2fsite2/secret", f"/{site.parent}/site2/secret"
        for path in (
            *outside,
            "/link/secret",
            "/a%20b/",
            "/.hidden",
            "/empty/",
            "/%00",
            "/" + "a" * 999,
        ):
            assert get(server.url, path)[0] == 404, path
        assert get(server.url, "/", Host="elsewhere.example")[0] == 403
        outcome = run("serve", site, "--port", server.server_port)
        assert (outcome.status, "in use" in outcome.err) == (1, True)
    assert "has no index.html" in run("serve", site.parent).err


def test_the_command_prints_its_address_and_stops_on_an_interrupt(site):
    command = [sys.executable, "-m", "farfield", "serve", site]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert get(process.stdout.readline().split()[1], "/")[0] == 200
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
