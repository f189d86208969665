"""Rasters by URL: what is fetched, what is kept, and what is never followed or shown."""

import base64
import json
import shutil
import struct

import numpy as np
import pytest
import rasterio.shutil

import farfield
from farfield.errors import FarfieldError
from farfield.sources.extracts.origin import LocalFile
from farfield.sources.extracts.remote_file import declared_file
from farfield.sources.placement import transformer
from farfield.sources.raster import mosaic
from tests.support import commands
from tests.support.rasters import NORTH, UTM, WEST, hills, located, placed, whole_grid, write_raster
from tests.support.servers import serving

HEIGHTS = hills(1024, 1024)
BOUNDS = [WEST + 300, NORTH - 360, WEST + 370, NORTH - 300]
WINDOW = HEIGHTS[300:360, 300:370][::-1]


def write_cog(path, values, **options):
    plain = write_raster(path.with_name("plain.tif"), values, **options)
    rasterio.shutil.copy(plain, path, driver="COG", blocksize=128, compress="deflate")
    return path


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    write_cog(folder / "data" / "dem.tif", HEIGHTS)
    shutil.copy(folder / "data" / "dem.tif", folder / "other.tif")
    return folder


def problem_of(url, tmp_path, **keys):
    (problem,) = located(tmp_path, a={"kind": "elevation", "path": url, **keys})[1].problems
    return problem.message


def declare(folder, url):
    (folder / "scene.toml").write_text(
        f'[datasets.dem]\nkind = "elevation"\npath = "{url}"\nbounds = {BOUNDS}\n'
        '[representations.ground]\nkind = "terrain"\nelevation = "dem"\n'
    )
    return folder / "scene.toml"


def test_an_area_costs_its_blocks_and_a_second_look_next_to_nothing(site, tmp_path):
    with serving(site) as server:
        heights, x, y, _ = whole_grid(tmp_path, f"{server.url}/data/dem.tif", bounds=BOUNDS)
        first = server.sent
        whole_grid(tmp_path, f"{server.url}/data/dem.tif", bounds=BOUNDS)
    assert np.array_equal(heights, WINDOW)
    assert (x[0, 0], y[0, 0]) == (BOUNDS[0] + 0.5, BOUNDS[1] + 0.5)
    assert first < (site / "data/dem.tif").stat().st_size / 30
    assert server.sent - first == 1
    assert set(server.requests) == {"/data/dem.tif"}


def test_bounds_may_be_degrees_and_cut_a_local_file_too(site):
    degrees = transformer(UTM, "EPSG:4326").transform_bounds(*BOUNDS)
    _, (source,) = placed(site, "elevation", "data/dem.tif", bounds=degrees)
    assert np.allclose(source.bounds, BOUNDS, atol=1.01, rtol=0)
    assert np.array_equal(whole_grid(site, "data/dem.tif", bounds=BOUNDS)[0], WINDOW)


@pytest.mark.parametrize("masked", [True, False])
def test_an_area_keeps_the_voids_the_scale_and_the_vertical_crs(tmp_path, masked):
    stored = np.arange(64 * 64, dtype=np.int16).reshape(64, 64)
    options = {"mask": stored != 70} if masked else {"scales": [0.5], "nodata": 70}
    write_cog(tmp_path / "a.tif", stored, crs="EPSG:32632+6360", **options)
    with serving(tmp_path) as server:
        box = [WEST, NORTH - 20, WEST + 30, NORTH]
        heights = whole_grid(tmp_path, f"{server.url}/a.tif", bounds=box)[0]
    expected = np.where(stored != 70, stored * (1 if masked else 0.5), np.nan)[:20, :30][::-1]
    assert np.allclose(heights, expected * 1200 / 3937, equal_nan=True)


@pytest.mark.parametrize("remote", [True, False])
def test_an_area_keeps_the_unit_key_of_its_heights(tmp_path, remote):
    path = write_raster(tmp_path / "a.tif", HEIGHTS[:8, :8], crs="EPSG:32632+5703")
    navd88, feet = (
        struct.pack("<4H", key, 0, 1, code) for key, code in [(4096, 5703), (4099, 9002)]
    )
    path.write_bytes(path.read_bytes().replace(navd88, feet))
    with serving(tmp_path) as server:
        source = f"{server.url}/a.tif" if remote else "a.tif"
        heights = whole_grid(tmp_path, source, bounds=[WEST, NORTH - 4, WEST + 4, NORTH])[0]
    assert np.allclose(heights[::-1], HEIGHTS[:4, :4] * 0.3048)


def test_imagery_by_url_has_its_colours(tmp_path):
    colours = np.random.default_rng(0).integers(256, size=(200, 200, 3), dtype=np.uint8)
    write_cog(tmp_path / "a.tif", colours)
    box = WEST + 100, NORTH - 150, WEST + 160, NORTH - 110
    with serving(tmp_path) as server:
        dataset, sources = placed(tmp_path, "imagery", f"{server.url}/a.tif", bounds=box)
    read = mosaic.read_colours(dataset, sources, box, 60, 40)
    assert np.array_equal(read[::-1, :, :3], colours[110:150, 100:160])


@pytest.mark.parametrize("wrong", ["no ranges", "capped", "drop", 503])
def test_a_poor_server_gives_the_same_heights(site, tmp_path, wrong):
    always = wrong in ("no ranges", "capped")
    with serving(site, lambda number: wrong if always or number % 2 else None) as server:
        heights = whole_grid(tmp_path, f"{server.url}/data/dem.tif", bounds=BOUNDS)[0]
    assert np.array_equal(heights, WINDOW)
    assert server.sent <= (site / "data/dem.tif").stat().st_size


@pytest.mark.parametrize("first", [1, 2])
@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (404, "404"),
        (403, "token"),
        (500, "500"),
        ("wrong range", "another range"),
        ("drop", "drop"),
    ],
)
def test_a_failure_is_named_without_secrets_and_not_kept(site, tmp_path, first, wrong, cause):
    with serving(site, lambda number: wrong if number >= first else None) as server:
        url = f"{server.url}/data/dem.tif?key=hunter2".replace("//", "//me:hunter2@")
        message = problem_of(url, tmp_path, bounds=BOUNDS)
        server.fault = lambda _: None
        assert np.array_equal(whole_grid(tmp_path, url, bounds=BOUNDS)[0], WINDOW)
    assert f"{server.url}/data/dem.tif: " in message
    assert cause in message
    assert "hunter2" not in message


def test_what_is_no_whole_geotiff_or_misses_the_bounds_is_named(site, tmp_path):
    (tmp_path / "cut.tif").write_bytes((site / "other.tif").read_bytes()[:500_000])
    (tmp_path / "page.tif").write_text("<html>Please log in</html>")
    (tmp_path / "empty.tif").touch()
    with serving(tmp_path) as server:
        for name, cause in ("cut", "truncated"), ("page", "not a GeoTIFF"), ("empty", "not a"):
            message = problem_of(f"{server.url}/{name}.tif", tmp_path)
            assert message.startswith(f"{server.url}/{name}.tif: ")
            assert cause in message
        assert "within `bounds`" in problem_of(
            f"{server.url}/cut.tif", tmp_path, bounds=[1, 2, 3, 4]
        )
        assert "name a file" in problem_of(f"{server.url}/", tmp_path)


def test_a_redirect_is_followed_only_under_the_declared_url(site, tmp_path):
    with serving(site) as server, serving(site) as elsewhere:
        server.redirects = {
            "/data/latest.tif": "dem.tif",
            "/data/up.tif": "/other.tif",
            "/data/away.tif": f"{elsewhere.url}/data/dem.tif?key=hunter2",
            "/data/loop.tif": "loop.tif",
        }
        heights = whole_grid(tmp_path, f"{server.url}/data/latest.tif", bounds=BOUNDS)[0]
        assert np.array_equal(heights, WINDOW)
        for name in "up", "away":
            message = problem_of(f"{server.url}/data/{name}.tif", tmp_path)
            assert "not under the declared URL" in message
            assert "hunter2" not in message
        assert "more than 5 times" in problem_of(f"{server.url}/data/loop.tif", tmp_path)
    assert not elsewhere.requests
    assert "/other.tif" not in server.requests


def test_a_link_stays_in_the_declared_folder_and_carries_its_token(site):
    with serving(site) as server, serving(site) as elsewhere:
        remote = declared_file(f"{server.url}/data/index.json?key=k")
        outside = "../other.tif", "/other.tif", "%2e%2e/other.tif", "a/..\\..\\other.tif"
        outside += "../data2/a", f"{elsewhere.url}/data/dem.tif", f"{elsewhere.url[5:]}/data/a"
        for origin in remote, LocalFile(site / "data" / "index.json"):
            for link in (*outside, (site / "other.tif").as_uri()):
                with pytest.raises(FarfieldError, match=r"index\.json: it names"):
                    origin.linked(link)
            assert origin.linked("a/b.json").linked("../dem.tif?v=1").read(0, 2) == b"II"
    assert server.requests == ["/data/dem.tif?v=1&key=k"]


@pytest.mark.parametrize("versions", [True, False])
def test_a_build_is_stale_exactly_when_its_area_has_changed(tmp_path, own_extracts, versions):
    def built():
        return farfield.build(declaration, jobs=1).info()["datasets"]["dem"]["files"][0]["digest"]

    heights = HEIGHTS[:400, :400].copy()
    write_cog(tmp_path / "dem.tif", heights)
    with serving(tmp_path, versions=versions) as server:
        declaration = declare(tmp_path, f"{server.url}/dem.tif")
        first, shards = built(), set((tmp_path / "scene.data").glob("*.h5"))
        heights[0, 0] += 1
        write_cog(tmp_path / "dem.tif", heights)
        assert built() == first
        shutil.rmtree(own_extracts)
        assert built() == first
        assert set((tmp_path / "scene.data").glob("*.h5")) == shards != set()
        heights[320, 320] += 1
        write_cog(tmp_path / "dem.tif", heights)
        assert built() != first
        assert set((tmp_path / "scene.data").glob("*.h5")) > shards


def test_a_catalog_keeps_no_secret_and_fetches_nothing(site, tmp_path, own_extracts):
    with serving(site) as server:
        url = f"{server.url}/data/dem.tif?key=hunter2".replace("//", "//me:hunter2@")
        built = commands.farfield("build", declare(tmp_path, url), "--jobs", 1)
        assert built.status == 0, built.err
        assert server.logins == {"Basic " + base64.b64encode(b"me:hunter2").decode()}
        (tmp_path / "scene.toml").unlink()
        server.requests.clear()
        catalog = tmp_path / "scene.h5"
        scene = farfield.open(catalog)
        assert farfield.validate(catalog, deep=True).ok
        with pytest.raises(FarfieldError, match="only where you declare it"):
            farfield.build(catalog)
        shown = json.dumps(scene.info()) + scene.manifest.model_dump_json() + built.out + built.err
    assert not server.requests
    assert scene.info()["datasets"]["dem"]["files"][0]["path"] == f"{server.url}/data/dem.tif"
    assert "hunter2" not in shown
    for file in (*tmp_path.rglob("*"), *own_extracts.rglob("*")):
        assert file.is_dir() or b"hunter2" not in file.read_bytes()


def test_a_file_that_is_stored_gzipped_is_unpacked(tmp_path):
    (tmp_path / "a.bin").write_bytes(content := HEIGHTS[:50].round().tobytes())
    with serving(tmp_path, lambda _: "stored gzipped") as server:
        declared_file(f"{server.url}/a.bin").copy_to(tmp_path / "b.bin")
    assert (tmp_path / "b.bin").read_bytes() == content
