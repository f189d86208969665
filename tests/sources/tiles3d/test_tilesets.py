"""Which tiles of a tileset are read, from where, and what is said of bad ones."""

import gzip
import json
import shutil
import struct
import zipfile
import zlib
from unittest.mock import patch

import numpy as np
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import tilesets as t
from tests.support.cities import Refused
from tests.support.servers import serving
from tests.support.tiles_read import attributes, buildings, points, source_of, surface
from tests.support.tilesets import GltfWriter, house, on_map, tile, tileset, write

ALL = ["h0", "h1", "h2", "h3"]


def ids(path, **keys):
    return sorted(buildings(path, **keys)[0].objects.ids)


TREES = st.recursive(
    st.tuples(st.none(), st.booleans(), st.just([])),
    lambda below: st.tuples(
        st.sampled_from([None, "ADD", "REPLACE"]), st.booleans(), st.lists(below, max_size=3)
    ),
    max_leaves=6,
)


@given(TREES)
@settings(max_examples=25, deadline=None, derandomize=True)
def test_what_is_read_is_what_stays_on_screen_when_all_is_refined(tmp_path_factory, tree):
    files, drawn = {"base.b3dm": house("base")}, {"base"}

    def stated(node, name, refine, replaced):
        """Refines as a viewer does: drawing a tile takes down those that it replaces."""
        own, has_content, below = node
        if has_content:
            files[f"{name}.b3dm"] = house(name)
            drawn.difference_update(replaced)
            drawn.add(name)
        replaced = replaced + [name] * ((own or refine) == "REPLACE")
        children = [stated(c, f"{name}{n}", own or refine, replaced) for n, c in enumerate(below)]
        return tile(has_content and f"{name}.b3dm", *children, **({"refine": own} if own else {}))

    root = tile("base.b3dm", stated(tree, "r", "ADD", []), refine="ADD")
    path = write(tmp_path_factory.mktemp("tree"), {"tileset.json": tileset(root), **files})
    assert ids(path) == sorted(drawn)


def test_missing_tiles_are_counted_and_a_parent_stands_in_for_all_its_children(tmp_path):
    path = write(tmp_path, t.street())
    assert ids(path) == ids(tmp_path) == ALL and buildings(path)[1] == ""
    for name in "12":
        (tmp_path / f"tiles/{name}.b3dm").unlink()
    assert ids(path) == ["h0", "h3"]
    assert "missing, left out: 2 (tiles/1.b3dm, tiles/2.b3dm)" in buildings(path)[1]
    shutil.rmtree(tmp_path / "tiles")
    assert ids(path) == ["all"]
    write(tmp_path, {"tiles/2.b3dm": house("back")})
    assert ids(path) == ["back"]


def test_files_as_people_save_them(tmp_path):
    uris = ["Tiles\\0.B3DM", "tiles/a%20%C3%A9.b3dm?v=2", "./tiles/../inner", "tiles/3"]
    root = tile(None, *map(tile, uris))
    root["children"][3]["content"] = {"url": uris[3]}
    files = {"a.json": b"\xef\xbb\xbf" + tileset(root), "tiles/0.b3dm": gzip.compress(house("h0"))}
    files |= {"tiles/a é.b3dm": house("h1"), "tiles/2.b3dm": house("h2"), "tiles/3": house("h3")}
    files["inner"] = gzip.compress(tileset(tile("tiles/2.b3dm"), False))
    assert ids(write(tmp_path, files)) == ALL


def test_nothing_outside_the_folder_is_read_unless_declared(tmp_path):
    outside = tmp_path / "b.b3dm"
    root = tile(None, *map(tile, ["a.b3dm", "../b.b3dm", str(outside), outside.as_uri()]))
    files = {"set/tileset.json": tileset(root), "set/a.b3dm": house("a"), "b.b3dm": house("b")}
    batch, said = buildings(path := write(tmp_path, files))
    assert list(attributes(batch)) == ["a"]
    assert "`tile_folder` widens it), left out: 1" in said and "URL, left out: 2" in said
    assert ids(path, tile_folder="..") == ["a", "b"]


def zstandard_zip(files):
    """`zipfile` cannot write method 93."""
    body = directory = b""
    for name, content in files.items():
        packed, name = zstandard.compress(content), name.encode()
        sizes = zlib.crc32(content), len(packed), len(content), len(name)
        shared = struct.pack("<5H3I2H", 20, 0, 93, 0, 33, *sizes, 0)
        directory += b"PK\1\2\x14\0" + shared + struct.pack("<10xI", len(body)) + name
        body += b"PK\3\4" + shared + name + packed
    end = struct.pack("<4x2H2I2x", len(files), len(files), len(directory), len(body))
    return body + directory + b"PK\5\6" + end


def test_archives(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in t.street().items():
            archive.writestr(f"town/{name}", content)
    packed = write(tmp_path, {"a.3tz": zstandard_zip(t.street() | {"@3dtilesIndex1@": b"0"})})
    assert ids(tmp_path / "a.zip") == ids(packed) == ALL
    packed.write_bytes(packed.read_bytes()[:-300])
    with pytest.raises(Refused, match=r"a\.3tz: damaged or truncated"):
        ids(packed)


def implicit_files(axes, refine="REPLACE"):
    """Three levels in subtrees of two. One branch ends on level 1, and one goes on."""
    branching, octree = 2 ** len(axes), len(axes) == 3
    place = ".".join(f"{{{axis}}}" for axis in axes)
    tiling = {"subdivisionScheme": "OCTREE" if octree else "QUADTREE", "subtreeLevels": 2}
    tiling |= {"availableLevels": 3, "subtrees": {"uri": f"s/{{level}}.{place}.subtree"}}
    volume = t.box((0, 0, 0), (400, 400, 400))
    root = tile(f"c/{{level}}.{place}.b3dm", volume=volume, implicitTiling=tiling, refine=refine)
    classes = {"c": {"properties": {"n": {"type": "SCALAR", "componentType": "UINT8"}}}}
    files = {"tileset.json": tileset(root, schema={"id": "s", "classes": classes})}
    tiles = [True] + [child in (1, branching - 2) for child in range(branching)]
    children = [index == branching * (branching - 2) + 1 for index in range(branching**2)]
    writer = GltfWriter()
    table = {"class": "c", "count": 3, "properties": {"n": {"values": writer.view(b"\7\x08\x09")}}}
    z = [".0", ".0", ".1", ".2"] if octree else [""] * 4
    files[f"s/0.0.0{z[0]}.subtree"] = t.subtree(
        tiles, tiles, children, writer, propertyTables=[table], contentMetadata=[0]
    )
    files[f"s/2.1.2{z[3]}.subtree"] = t.subtree(1, 1, 0)
    for name, x, y in [(f"0.0.0{z[0]}", 0, 0), (f"1.1.0{z[1]}", 250, 50)]:
        files[f"c/{name}.b3dm"] = house(name[:5], x, y)
    for name, x, y in [(f"1.0.1{z[2]}", 50, 350), (f"2.1.2{z[3]}", 150, 250)]:
        files[f"c/{name}.b3dm"] = house(name[:5], x, y)
    return files


@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_implicit_tiling(tmp_path, axes):
    batch, said = buildings(write(tmp_path / "a", implicit_files(axes)))
    assert (sorted(batch.objects.ids), said) == (["1.1.0", "2.1.2"], "")
    batch, _ = buildings(path := write(tmp_path / "b", implicit_files(axes, "ADD")))
    numbers = {name: row.get("n") for name, row in attributes(batch).items()}
    assert numbers == {"0.0.0": 7, "1.1.0": 8, "1.0.1": 9, "2.1.2": None}
    assert ids(path, bounds=t.degrees(140, 240, 160, 260)) == ["2.1.2"]
    next(path.parent.glob("s/2*")).write_bytes(b"subt" + b"\xff" * 30)
    assert ids(path, bounds=t.degrees(240, 40, 260, 60)) == ["1.1.0"]
    with pytest.raises(Refused, match=r"2\.1\.2.*subtree: it is cut short"):
        ids(path)


def test_metadata_of_tileset_group_tile_and_content(tmp_path):
    def of(**values):
        return {"class": "c", "properties": values}

    root = tile(metadata=of(c=3))
    root["contents"] = [{"uri": "a.glb", "group": 0, "metadata": of(d=4)}, {"uri": "a.glb"}]
    number = {"type": "SCALAR", "componentType": "UINT8"}
    schema = {"id": "s", "classes": {"c": {"properties": dict.fromkeys("abcd", number)}}}
    stated = tileset(root, schemaUri="s.json", metadata=of(a=1), groups=[of(b=2)])
    files = {"tileset.json": stated, "s.json": json.dumps(schema).encode()}
    batch, _ = buildings(write(tmp_path, files | {"a.glb": GltfWriter().boxes((0, 0, 0)).glb()}))
    assert attributes(batch) == {"a": {"a": 1, "b": 2, "c": 3, "d": 4}, "a~2": {"a": 1, "c": 3}}


@pytest.mark.parametrize("kind", ["box", "sphere", "region"])
def test_with_bounds_no_other_tile_is_opened(tmp_path, kind):
    def volume(x):
        region = [*np.radians(t.degrees(x, 0, x + 4, 2)).tolist(), 500, 503]
        others = {"sphere": {"sphere": [x + 2, 1, 1, 4]}, "region": {"region": region}}
        return others.get(kind) or t.box((x, 0, 0), (x + 4, 2, 3))

    root = tile("coarse.b3dm", *(tile(f"{n}.b3dm", volume=volume(100 * n)) for n in range(3)))
    files = {"tileset.json": tileset(root), "1.b3dm": house("h1", 100)}
    files |= dict.fromkeys(["coarse.b3dm", "0.b3dm", "2.b3dm"], b"damaged")
    batch, said = buildings(path := write(tmp_path, files), bounds=t.degrees(103, -9, 150, 9))
    assert (list(attributes(batch)), len(batch.triangles.owner), said) == (["h1"], 12, "")
    with pytest.raises(Refused, match="nothing lies within `bounds`"):
        buildings(path, bounds=t.degrees(130, -9, 150, 9))


def test_bounds_cut_points_and_surfaces_on_the_globe_and_off_it(tmp_path):
    gltf = GltfWriter().hill().add([[x, 0.5, 0] for x in range(20)])
    for placed in (True, False):
        files = {"tileset.json": tileset(tile("a.glb"), placed), "a.glb": gltf.glb()}
        path, box = write(tmp_path, files), [4.5, 0.1, 7.5, 0.9]
        keys = {"bounds": t.degrees(*box) if placed else box, "scene_crs": None}
        assert len(points(path, **keys)[0].xyz) == 3
        assert len(surface(path, **keys)[0][0].triangles) == 8


def test_local_coordinates_stay_or_are_placed_by_keys(tmp_path):
    files = {"tileset.json": tileset(tile("a.b3dm"), False), "a.b3dm": house("a", 5)}
    path = write(tmp_path, files)
    assert buildings(path, None)[0].bounds()[0].tolist() == [[5, 0, 0], [9, 2, 3]]
    batch, _ = buildings(path, crs=t.ZONE, offset=[5e5, 5e6, 9], bounds=[5e5, 5e6, 6e5, 6e6])
    assert batch.bounds()[0, 0].tolist() == [500_005, 5e6, 9]
    with pytest.raises(Refused, match="`offset` and `crs` place"):
        buildings(path, position=[1, 2])
    with pytest.raises(Refused, match=r'only objects \(`kind = "buildings"`\)'):
        points(path, None)


def test_a_large_tileset_is_sampled_and_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("farfield.sources.tiles3d.surveying._SAMPLED", 30)
    monkeypatch.setattr("farfield.sources.tiles3d.buildings._PIECE", 30)
    _, source, _ = source_of("buildings", path := write(tmp_path, t.street(8)))
    assert len(source.survey.details["pieces"]) == 4
    assert ids(path) == [f"h{n}" for n in range(8)]
    assert source.bounds == pytest.approx(on_map([[0, 0, 0], [704, 2, 0]])[:, :2].ravel(), abs=1)
    assert source.survey.heights == pytest.approx((500, 503), abs=0.1)


def doubling(levels):
    files = {f"{n}.json": tileset(tile(None, *[tile(f"{n + 1}.json")] * 2)) for n in range(levels)}
    return files | {f"{levels}.json": tileset(tile())}


def needing(name):
    gltf = GltfWriter().boxes((0, 0, 0))
    gltf.json["extensionsRequired"] = [name]
    return t.b3dm(gltf)


def nested(depth):
    return t.cmpt(nested(depth - 1)) if depth else house("a")


ONE = {"tileset.json": tileset(tile("a.b3dm"))}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            {"a.json": tileset(tile("s/b.json")), "s/b.json": tileset(tile("../a.json"))},
            r"cyclic: a\.json -> s/b\.json -> a\.json",
        ),
        (doubling(40), r"40\.json: it is named more than 100 times"),
        (
            {"tileset.json": tileset(tile(), extensionsRequired=["VENDOR_magic"])},
            r"tileset\.json: it needs the extension VENDOR_magic",
        ),
        (ONE | {"a.b3dm": needing("VENDOR_magic")}, r"a\.b3dm: it needs VENDOR_magic"),
        (ONE | {"a.b3dm": house("a")[:-9]}, r"a\.b3dm: it is cut short"),
        (ONE | {"a.b3dm": gzip.compress(house("a"))[:-20]}, r"a\.b3dm: it is cut short"),
        (ONE | {"a.b3dm": b"<html>Not found</html>"}, r"a\.b3dm: .* starts as no b3dm"),
        (ONE | {"a.b3dm": nested(17)}, "nested more than 16 deep"),
        ({"tileset.json": ONE["tileset.json"][:-9]}, r"tileset\.json: it is cut short"),
        ({"tileset.json": tileset(tile(), asset={"version": "2.0"})}, "3D Tiles 2.0 is not read"),
    ],
)
def test_bad_input_is_named(tmp_path, monkeypatch, files, message):
    monkeypatch.setattr("farfield.sources.tiles3d.traversal.MAX_USES", 100)
    with pytest.raises(Refused, match=message):
        buildings(write(tmp_path, files))


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("farfield.sources.extracts.cache.extracts_folder", lambda: tmp_path / "c")


def test_from_a_server_only_what_is_needed_is_fetched(tmp_path, own_cache):
    write(tmp_path / "www/set", t.street())
    with serving(tmp_path / "www") as server:
        url = f"{server.url}/set/tileset.json?key=1"
        assert ids(url, bounds=t.degrees(90, -9, 210, 9)) == ["h1", "h2"]
        names = ["tileset.json", "tiles/1.b3dm", "tiles/2.b3dm"]
        assert sorted(server.requests) == sorted(f"/set/{name}?key=1" for name in names)
        assert ids(url) == ALL
        (tmp_path / "www/set/tiles/0.b3dm").write_bytes(house("new"))
        (tmp_path / "www/set/tiles/1.b3dm").unlink()
        assert ids(url) == ["h2", "h3", "new"]
        assert "missing, left out: 1 (tiles/1.b3dm)" in buildings(url)[1]
        (tmp_path / "www/set/tiles/2.b3dm").write_bytes(house("h2")[:99])
        with pytest.raises(Refused, match=r"/set/tileset\.json.*2\.b3dm: it is cut short"):
            ids(url)


def test_links_are_followed_only_under_the_declared_url(tmp_path, own_cache):
    www = tmp_path / "www"
    with serving(www) as server, serving(www) as other:
        uris = [f"{server.url}/set/t/a.b3dm", "../b.b3dm", "/b.b3dm", f"{other.url}/set/c.b3dm"]
        textured = GltfWriter().boxes((0, 0, 0), image="../wall.png", ids="_BATCHID")
        files = {"set/city.json": tileset(tile(None, *map(tile, uris)))}
        files |= {"set/t/a.b3dm": t.b3dm(textured, {"gml_id": ["a"]}, 1)}
        files |= {"set/wall.png": t.picture("red"), "b.b3dm": house("b"), "set/c.b3dm": house("c")}
        write(www, files)
        batch, said = buildings(f"{server.url}/set/city.json")
    assert (list(attributes(batch)), len(batch.textures)) == (["a"], 1)
    assert "not under a declared URL, left out: 2" in said and "../b.b3dm" in said
    assert not other.requests and all(path.startswith("/set/") for path in server.requests)


def test_a_public_bucket_forbids_what_it_lacks_and_a_token_does_not(tmp_path, own_cache):
    def fault(_):
        return 403 if "/1.b3dm" in server.requests[-1] else None

    write(tmp_path, t.street(2))
    with (
        serving(tmp_path, fault) as server,
        patch("farfield.sources.tiles3d.mirror.CONNECTIONS", 1),
    ):
        assert "missing, left out: 1 (tiles/1.b3dm)" in buildings(f"{server.url}/tileset.json")[1]
        with pytest.raises(Refused, match="password or token"):
            ids(f"{server.url}/tileset.json?key=old")


def test_tiles_that_differ_only_in_their_query_are_refused(tmp_path, own_cache):
    root = tile(None, tile("a.b3dm?n=1"), tile("a.b3dm?n=2"))
    write(tmp_path, {"tileset.json": tileset(root), "a.b3dm": house("a")})
    with serving(tmp_path) as server, pytest.raises(Refused, match=r"a\.b3dm: .*only a query"):
        ids(f"{server.url}/tileset.json")
