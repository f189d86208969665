"""Remote catalogs, from servers on loopback: a real one, and badly behaved ones."""

import os
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import fsspec
import numpy as np
import pytest

import farfield
from farfield.catalog import remote
from farfield.catalog.remote import BLOCK, BlockCache, RemoteRanges
from farfield.catalog.store import ShardWriter
from farfield.errors import CatalogError
from tests.support import commands
from tests.support.landscape import glide

SQLITE_LOG_BYTES = 5 << 20  # a thousand pages, whatever the size of the cache


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(remote, "FIRST_RETRY_SECONDS", 0.0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def picture(location):
    with farfield.Renderer(farfield.open(location), (96, 64), without="shadows") as renderer:
        return renderer.render(glide(1)[0]).color


@pytest.fixture(scope="module")
def expected(ridges):
    return picture(ridges.path)


@contextmanager
def serving(folder, fault=None):
    """Yields the URL and the list of requests. `fault(number)` says how one goes wrong."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            wrong = fault and fault(len(requests))
            path = folder / unquote(self.path.partition("?")[0][1:])
            if wrong == "busy" or not path.is_file():
                return self.send_error(503 if wrong == "busy" else 404)
            data = path.read_bytes()
            start, end = map(int, self.headers["Range"][6:].split("-"))
            body = data if wrong == "no ranges" else data[start : end + 1]
            body = body[: BLOCK + 100] if wrong == "capped" else body
            time.sleep(0.6 if wrong == "slow" else 0)
            self.send_response(200 if wrong == "no ranges" else 206)
            self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{len(data)}")
            if wrong != "unmeasured drop":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            half = body[: len(body) // 2]
            spoilt = {"drop": half, "unmeasured drop": half, "garble": body[::-1]}
            self.wfile.write(spoilt.get(wrong, body))
            return None

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.handle_error = lambda *_: None  # the client hangs up on slow answers
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}", requests
    finally:
        server.shutdown()
        server.server_close()


@pytest.fixture
def nginx(ridges, tmp_path):
    program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        pytest.skip("nginx is not installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    shutil.copytree(ridges.path.parent, tmp_path / "site" / "höhe 1")
    temporary = "".join(
        f"{k}_temp_path {tmp_path}/t; "
        for k in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {tmp_path}/pid; events {{}} http {{ {temporary}"
        f"log_format sizes '$status $body_bytes_sent'; access_log {tmp_path}/log sizes; "
        f"server {{ listen 127.0.0.1:{port}; root {tmp_path}/site; }} }}"
    )
    with subprocess.Popen([program, "-e", "stderr", "-c", tmp_path / "nginx.conf"]) as server:
        while not (tmp_path / "pid").exists():
            assert server.poll() is None
            time.sleep(0.01)
        yield f"http://127.0.0.1:{port}/h%C3%B6he%201"
        server.terminate()


def test_nginx_serves_the_same_picture_from_a_part_of_the_bytes(nginx, ridges, expected, tmp_path):
    def answers():
        return [
            tuple(map(int, line.split())) for line in (tmp_path / "log").read_text().splitlines()
        ]

    assert np.array_equal(picture(f"{nginx}/scene.h5"), expected)
    first = answers()
    assert {status for status, _ in first} == {206}
    assert (
        sum(size for _, size in first) < 0.8 * ridges.info()["representations"]["ground"]["bytes"]
    )
    assert np.array_equal(picture(f"{nginx}/scene.h5"), expected)
    assert len(answers()) == len(first) + 1  # only to see whether the catalog has changed
    assert commands.farfield("info", f"{nginx}/scene.h5", "--json").json["crs"] == ridges.crs
    farfield.pack(f"{nginx}/scene.h5", tmp_path / "site" / "höhe 1" / "one.h5")
    assert np.array_equal(picture(f"{nginx}/one.h5"), expected)


@pytest.mark.parametrize("wrong", ["slow", "drop", "busy", "no ranges"])
def test_a_bad_server_still_gives_the_picture(ridges, expected, monkeypatch, wrong):
    monkeypatch.setattr(remote, "TIMEOUT_SECONDS", 0.5)
    every = {"no ranges": 1, "slow": 9}.get(wrong, 3)
    with serving(ridges.path.parent, lambda number: (number - 1) % every == 0 and wrong) as (
        url,
        _,
    ):
        assert np.array_equal(picture(f"{url}/scene.h5"), expected)


def test_a_server_that_keeps_failing_is_named_without_the_secrets(ridges):
    with serving(ridges.path.parent, lambda _: "busy") as (url, requests):
        outcome = commands.farfield("info", f"{url.replace('//', '//me:hush@')}/scene.h5?key=hush")
    assert outcome.status == 1
    assert f"{url}/scene.h5: the server answered 503" in outcome.err
    assert "hush" not in outcome.err
    assert len(requests) == 5


def test_a_garbled_answer_does_not_stay_in_the_cache(ridges, expected):
    with serving(ridges.path.parent, lambda number: number == 2 and "garble") as (url, _):
        with pytest.raises(CatalogError):
            picture(f"{url}/scene.h5")
        assert np.array_equal(picture(f"{url}/scene.h5"), expected)


def sizes_in(folder):
    return {path.name: path.stat().st_size for path in folder.rglob("*") if path.is_file()}


def test_reads_equal_slices_and_merge_and_the_cache_stays_bounded(tmp_path):
    random = np.random.default_rng(0)
    data = random.bytes(40 * BLOCK + 11)
    (tmp_path / "file").write_bytes(data)
    with serving(tmp_path) as (url, requests):
        ranges = RemoteRanges(url, cache=BlockCache(tmp_path / "small", 16 * BLOCK))
        assert ranges.read("file", 5, 9 * BLOCK) == data[5 : 5 + 9 * BLOCK]
        assert len(requests) == 1
        for offset, size in random.integers(0, (len(data) + 9, 5 * BLOCK), (40, 2)).tolist():
            assert ranges.read("file", offset, size) == data[offset : offset + size]
            stored = sizes_in(tmp_path / "small")
            assert stored.pop("cache.db-wal") + stored.pop("cache.db-shm") < SQLITE_LOG_BYTES
            assert sum(stored.values()) <= 16 * BLOCK
        assert ranges.read("file", 39 * BLOCK, 1 << 50) == data[39 * BLOCK :]


def test_an_object_store_is_read_through_fsspec(ridges, expected):
    store = fsspec.filesystem("memory")
    store.put(f"{ridges.path.parent}/", "/bucket/plot #1/", recursive=True)
    assert np.array_equal(picture("memory://bucket/plot #1/scene.h5"), expected)
    store.rm("/bucket", recursive=True)


@pytest.fixture
def s3(tmp_path, monkeypatch):
    """A moto server on loopback with the bucket `scenes`. Yields a boto3 client."""
    import boto3
    from moto.server import ThreadedMotoServer
    from s3fs import S3FileSystem

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
    }.items():
        monkeypatch.setenv(name, value)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
    try:
        assert fsspec.filesystem("s3").endpoint_url == endpoint
        client = boto3.client("s3", endpoint_url=endpoint)
        client.create_bucket(Bucket="scenes")
        yield client
    finally:
        S3FileSystem.clear_instance_cache()
        server.stop()


def test_a_catalog_on_s3_is_drawn_and_packed(s3, ridges, expected, tmp_path):
    for path in ridges.path.parent.rglob("*.h5"):
        key = path.relative_to(ridges.path.parent).as_posix()
        s3.put_object(Bucket="scenes", Key=key, Body=path.read_bytes())
    assert np.array_equal(picture("s3://scenes/scene.h5"), expected)
    farfield.pack("s3://scenes/scene.h5", tmp_path / "one.h5")
    assert np.array_equal(picture(tmp_path / "one.h5"), expected)
    with pytest.raises(CatalogError, match=r"s3://scenes/other\.h5: FileNotFoundError"):
        farfield.open("s3://scenes/other.h5")


def test_a_range_past_the_end_of_an_s3_object_is_empty(s3):
    data = np.random.default_rng(0).bytes(2 * BLOCK)
    s3.put_object(Bucket="scenes", Key="file", Body=data)
    ranges = RemoteRanges("s3://scenes")
    assert ranges.read("file", 5, len(data) - 5) == data[5:]
    assert ranges.read("file", len(data) - 1, 2) == data[-1:]
    assert ranges.read("file", 9 * BLOCK, 1) == b""


def test_a_replaced_catalog_is_not_served_from_the_cache(ridges, tmp_path):
    with serving(tmp_path) as (url, _):
        for recipe in ("first", "other"):
            writer = ShardWriter()
            writer.meta = ridges.catalog.meta | {"recipe": recipe, "representations": {}}
            writer.add_array("filler", np.zeros(BLOCK), effort=0)
            writer.publish(tmp_path / "scene.h5")
            assert farfield.open(f"{url}/scene.h5").manifest.recipe == recipe


@pytest.mark.parametrize("obstacle", ["cache", "cache/cache.db"])
def test_an_unusable_cache_does_not_stop_a_read(tmp_path, obstacle):
    (tmp_path / obstacle).parent.mkdir(exist_ok=True)
    (tmp_path / obstacle).write_bytes(b"neither a folder nor a database" * 99)
    (tmp_path / "file").write_bytes(b"heights")
    with serving(tmp_path) as (url, _):
        assert (
            RemoteRanges(url, cache=BlockCache(tmp_path / "cache")).read("file", 1, 5) == b"eight"
        )


@pytest.mark.parametrize("folder", ["../private.data", "/private.data", "..\\private.data"])
def test_a_catalog_cannot_name_a_folder_outside_its_own(ridges, tmp_path, folder):
    writer = ShardWriter()
    writer.meta = ridges.catalog.meta | {"data_folder": folder, "representations": {}}
    writer.publish(tmp_path / "scene.h5")
    with serving(tmp_path) as (url, requests):
        for location in (tmp_path / "scene.h5", f"{url}/scene.h5"):
            with pytest.raises(CatalogError, match="data_folder"):
                farfield.open(location)
    assert set(requests) == {"/scene.h5"}


def test_a_catalog_in_a_store_cannot_chain_to_another_file_system(ridges, tmp_path):
    writer = ShardWriter()
    writer.meta = ridges.catalog.meta | {"data_folder": "::file::a.data", "representations": {}}
    writer.publish(tmp_path / "scene.h5")
    with pytest.raises(CatalogError, match="data_folder"):
        farfield.open(f"file://{tmp_path.as_posix()}/scene.h5")


@pytest.mark.parametrize("wrong", ["capped", "unmeasured drop"])
def test_a_short_answer_is_not_taken_for_the_end_of_the_file(tmp_path, wrong):
    data = np.random.default_rng(0).bytes(5 * BLOCK + 11)
    (tmp_path / "file").write_bytes(data)
    with serving(tmp_path, lambda number: number < 3 and wrong) as (url, _):
        assert RemoteRanges(url).read("file", 0, 9 * BLOCK) == data


@pytest.mark.parametrize(
    ("command", "host"), [("info", "[127.0.0.1"), ("build", "127.0.0.1"), ("validate", "127.0.0.1")]
)
def test_a_refused_url_keeps_its_secrets(command, host):
    outcome = commands.farfield(command, f"http://me:hush@{host}/scene.h5?key=hush")
    assert ("not a URL" in outcome.err, "hush" in outcome.err) == (True, False)
