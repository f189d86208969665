"""Each format of content lands where PROJ puts it, with its colours and attributes."""

import base64
import io
import struct

import DracoPy
import meshopt
import numpy as np
import pytest
import trimesh
from PIL import Image
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from tests.support import tilesets as t
from tests.support.cities import Refused, volume
from tests.support.tiles_read import attributes, buildings, points, surface
from tests.support.tilesets import GltfWriter, on_map

CUBE = trimesh.creation.box(bounds=[[0, 0, 0], [4, 2, 3]])
f32 = np.float32


def alone(folder, content, name="a.b3dm", more=None, placed=True, **keys):
    files = {"tileset.json": t.tileset(t.tile(name), placed, **keys), name: content}
    return t.write(folder, files | (more or {}))


def assert_at(batch, enu, tolerance=1e-3):
    found, wanted = batch.triangles.corners.reshape(-1, 3), on_map(enu)
    assert KDTree(wanted).query(found)[0].max() < tolerance
    assert KDTree(found).query(wanted)[0].max() < tolerance


@pytest.mark.parametrize("up", "xyz")
def test_node_axis_centres_and_transforms_apply_in_that_order(tmp_path, up):
    gltf = GltfWriter(up)
    gltf.boxes((0, 0, 0), node={"translation": gltf.turned([[1, 2, 3]])[0].tolist()})
    gltf.json["extensions"] = {"CESIUM_RTC": {"center": [0, 5, 0]}}
    quarter_turn = [0, 2, 0, 0, -2, 0, 0, 0, 0, 0, 2, 0, 100, 0, 0, 1]
    root = t.tile(None, t.tile("sub/inner.json", transform=quarter_turn))
    inner = t.tile("a.b3dm", transform=t.shift(z=7))
    files = {
        "tileset.json": t.tileset(root),
        "sub/inner.json": t.tileset(inner, False, asset={"version": "1.0", "gltfUpAxis": up}),
        "sub/a.b3dm": t.b3dm(gltf, RTC_CENTER=[10, 0, 0]),
    }
    x, y, z = (CUBE.vertices + np.array([11, 7, 10])).T
    assert_at(buildings(t.write(tmp_path, files))[0], np.column_stack([100 - 2 * y, 2 * x, 2 * z]))


def test_a_lone_tile_and_the_headers_before_version_1(tmp_path):
    centre = t.earth_centred([0, 0, 0])[0]
    gltf = GltfWriter().add(t.earth_centred(CUBE.vertices) - centre, CUBE.faces, _BATCHID=[0] * 8)
    gltf.json["extensions"] = {"CESIUM_RTC": {"center": centre.tolist()}}
    table = t.as_json({"name": ["old"]})
    tiles = [t.b3dm(gltf, {"name": ["old"]}, 1)]
    for sizes in ([1, len(table)], [len(table), 0, 1]):
        body = struct.pack(f"<{len(sizes)}I", *sizes) + table + gltf.glb()
        tiles.append(b"b3dm" + struct.pack("<2I", 1, 12 + len(body)) + body)
    for number, content in enumerate(tiles):
        batch, _ = buildings(t.write(tmp_path, {f"{number}.b3dm": content}))
        assert_at(batch, CUBE.vertices)
        assert attributes(batch) == {f"{number}:0": {"name": "old"}}


def octahedral(vectors):
    flat = vectors / np.abs(vectors).sum(axis=1, keepdims=True)
    folded = (1 - np.abs(flat[:, 1::-1])) * np.where(flat[:, :2] < 0, -1, 1)
    return np.round((np.where(flat[:, 2:] < 0, folded, flat[:, :2]) + 1) / 2 * 65535).astype("u2")


@pytest.mark.parametrize("packed", [False, True])
def test_instances_are_placed_turned_and_scaled(tmp_path, monkeypatch, packed):
    monkeypatch.setattr("farfield.sources.tiles3d.meshes.GROUP", 50)
    random, count = np.random.default_rng(1), 9
    steps = random.integers(0, 65536, (count, 3)).astype("u2")
    places = steps / 65535 * (300, 200, 10) + (-50, 0, 5)
    turns = Rotation.from_quat(random.normal(size=(count, 4))).as_matrix()
    scale, stretch = f32(random.uniform(1, 2, count)), f32(random.uniform(1, 2, (count, 3)))
    stretch[0, 0] *= -1
    right, up = turns[..., 0], turns[..., 1]
    stated = {"POSITION": f32(places), "NORMAL_RIGHT": f32(right), "NORMAL_UP": f32(up)}
    if packed:
        stated = {"POSITION_QUANTIZED": steps, "QUANTIZED_VOLUME_SCALE": [300, 200, 10]}
        stated |= {"QUANTIZED_VOLUME_OFFSET": [-50, 0, 5], "NORMAL_UP_OCT32P": octahedral(up)}
        stated["NORMAL_RIGHT_OCT32P"] = octahedral(right)
    stated |= {"SCALE": scale, "SCALE_NON_UNIFORM": stretch, "RTC_CENTER": [0, 0, 1]}
    stated["BATCH_ID"] = np.arange(count, dtype="u1")[::-1]
    model = GltfWriter().boxes((0, 0, 0))
    content = t.i3dm("m/a b.glb" if packed else model, count, {"n": np.arange(9.0)}, **stated)
    batch, _ = buildings(alone(tmp_path, content, "a.i3dm", {"m/a b.glb": model.glb()}))
    sized = CUBE.vertices * (scale[:, None] * stretch)[:, None]
    assert_at(batch, sized @ turns.swapaxes(1, 2) + places[:, None] + (0, 0, 1), 3e-3)
    middles = on_map((sized @ turns.swapaxes(1, 2)).mean(axis=1) + places + (0, 0, 1))
    rows = [count - 1 - int(each["n"]) for each in batch.objects.attributes]
    assert batch.bounds().mean(axis=1) == pytest.approx(middles[rows], abs=0.01)
    sizes = 24 * np.abs(scale**3 * stretch.prod(axis=1))
    assert volume(batch.triangles.corners) == pytest.approx(sizes.sum(), rel=2e-3)


@pytest.mark.parametrize("placed", [False, True])
def test_instances_stand_east_north_and_up(tmp_path, placed):
    centre = [0, 0, 0] if placed else t.earth_centred([0, 0, 0])[0].tolist()
    stated = {"POSITION": np.zeros((1, 3), f32), "RTC_CENTER": centre, "EAST_NORTH_UP": True}
    content = t.i3dm(GltfWriter().boxes((0, 0, 0)), 1, **stated)
    assert_at(buildings(alone(tmp_path, content, "a.i3dm", placed=placed))[0], CUBE.vertices)


def test_a_composite_gives_each_dataset_its_own(tmp_path):
    cloud = t.pnts(2, POSITION=f32([[1, 2, 3], [4, 5, 6]]))
    hill = t.b3dm(GltfWriter().hill(2, image=t.picture((9, 99, 199), "WEBP")))
    path = alone(tmp_path, t.cmpt(t.house("a"), t.cmpt(cloud, hill, t.house("b", 50))), "a.cmpt")
    assert list(attributes(buildings(path, content="objects")[0])) == ["a", "b"]
    assert list(attributes(buildings(path)[0])) == ["a", "a.1.1", "b"]
    assert points(path)[0].xyz == pytest.approx(on_map([[1, 2, 3], [4, 5, 6]]), abs=1e-3)
    (mesh,) = surface(path, content="surfaces")[0]
    assert len(mesh.triangles) == 8 and (mesh.photograph.decode() == (9, 99, 199)).all()
    assert mesh.positions[0] == pytest.approx(on_map([0, 0, 0])[0], abs=1e-3)


@pytest.mark.parametrize(
    "colour",
    [
        {"RGB": np.array([[255, 0, 0], [0, 255, 255]], "u1")},
        {"RGBA": np.array([[255, 0, 0, 9], [0, 255, 255, 9]], "u1")},
        {"RGB565": np.array([0xF800, 0x07FF], "u2")},
    ],
    ids=lambda colour: next(iter(colour)),
)
def test_points_have_colour_class_and_intensity(tmp_path, colour):
    stated = {"POSITION_QUANTIZED": np.array([[0, 0, 0], [65535] * 3], "u2"), **colour}
    stated |= {"QUANTIZED_VOLUME_SCALE": [4, 5, 6], "QUANTIZED_VOLUME_OFFSET": [1, 1, 1]}
    batch = {"Classification": np.array([2, 6], "u1"), "Intensity": np.array([10, 900], "u2")}
    path = alone(tmp_path, t.pnts(2, batch, **stated), "a.pnts")
    cloud, _ = points(path)
    assert cloud.xyz == pytest.approx(on_map([[1, 1, 1], [5, 6, 7]]), abs=1e-3)
    assert (cloud.color >> 8).tolist() == [[255, 0, 0], [0, 255, 255]]
    assert (cloud.classes.tolist(), cloud.intensity.tolist()) == ([2, 6], [10, 900])
    assert points(path, ignore_classes=[2])[0].classes.tolist() == [6]


def test_points_in_draco_and_in_gltf(tmp_path):
    xyz, colours = f32([[0, 0, 0], [8, 4, 2]]), np.array([[255, 0, 0], [0, 128, 0]], "u1")
    packed = DracoPy.encode(xyz, colors=colours, quantization_bits=20, preserve_order=True)
    ids = {each["attribute_type"]: each["unique_id"] for each in DracoPy.decode(packed).attributes}
    extension = {"properties": {"POSITION": ids[0], "RGB": ids[2]}}
    extension |= {"byteOffset": 0, "byteLength": len(packed)}
    stated = {"POSITION": np.frombuffer(packed, "u1"), "RGB": {"byteOffset": 0}}
    draco = t.pnts(2, extensions={"3DTILES_draco_point_compression": extension}, **stated)
    gltf = GltfWriter().add(xyz, COLOR_0=[[1, 0, 0], [0, 0.216, 0]]).glb()
    for name, content in {"a.pnts": draco, "a.glb": gltf}.items():
        cloud, _ = points(alone(tmp_path, content, name))
        assert cloud.xyz == pytest.approx(on_map(xyz), abs=1e-3)
        assert (cloud.color >> 8).tolist() == colours.tolist()


def compressed(codec):
    gltf = GltfWriter().boxes((0, 0, 0))
    primitive, views = gltf.json["meshes"][0]["primitives"][0], gltf.json["bufferViews"]
    xyz, faces = f32(gltf.turned(CUBE.vertices)), CUBE.faces.astype("u4")
    gltf.json["extensionsRequired"], gltf.binary = [codec], b""
    if "draco" in codec:
        packed = DracoPy.encode(xyz, faces, quantization_bits=20)
        stated = {"bufferView": gltf.view(packed), "attributes": {"POSITION": 0}}
        primitive["extensions"][codec] = stated
        for accessor in gltf.json["accessors"]:
            del accessor["bufferView"]
        return gltf
    filtered = meshopt.encode_filter_exp(xyz, 20)
    for view, rows, mode in [(views[0], faces.ravel(), "TRIANGLES"), (views[1], filtered, None)]:
        stated = views[gltf.view(meshopt.encode_gltf_buffer(rows, mode or "ATTRIBUTES"))]
        stated = stated | {"count": len(rows), "mode": mode, "byteStride": 4}
        if not mode:
            stated |= {"mode": "ATTRIBUTES", "byteStride": 12, "filter": "EXPONENTIAL"}
        view |= {"buffer": 1, "extensions": {codec: stated}}
    gltf.json["buffers"] = [{"byteLength": len(gltf.binary)}, {"byteLength": 999}]
    return gltf


@pytest.mark.parametrize("codec", ["KHR_draco_mesh_compression", "EXT_meshopt_compression"])
def test_compressed_meshes_in_tiles_and_in_plain_files(tmp_path, codec):
    gltf = compressed(codec)
    assert_at(buildings(alone(tmp_path, gltf.glb(), "a.glb"))[0], CUBE.vertices)
    batch, _ = buildings(tmp_path / "a.glb", crs=t.ZONE, position=[5e5, 5e6, 0])
    assert volume(batch.triangles.corners) == pytest.approx(24, rel=1e-3)
    gltf.binary = bytes(len(gltf.binary))
    with pytest.raises(Refused, match=r"a\.glb.*(Draco|meshopt) data are damaged"):
        buildings(alone(tmp_path, gltf.glb(), "a.glb"))


def ktx2(colour):
    """One UASTC block in mode 8, which is a solid colour."""
    block = (0x17 | int.from_bytes(bytes([*colour, 255]), "little") << 5).to_bytes(16, "little")
    described = struct.pack("<IIHH4B4B8B", 44, 0, 2, 40, 166, 1, 2, 0, 3, 3, 0, 0, 16, *[0] * 7)
    described += struct.pack("<HBB4xII", 0, 127, 0, 0, 2**32 - 1)
    head = struct.pack("<13I5Q", 0, 1, 4, 4, 0, 0, 1, 1, 0, 104, 44, 0, 0, 0, 0, 160, 16, 16)
    return (b"\xabKTX 20\xbb\r\n\x1a\n" + head + described).ljust(160, b"\0") + block


@pytest.mark.parametrize("extension", ["KHR_texture_basisu", "EXT_texture_webp"])
def test_ktx2_and_webp_textures(tmp_path, extension):
    image = ktx2((9, 99, 199)) if "basisu" in extension else t.picture((9, 99, 199), "WEBP")
    gltf = GltfWriter().boxes((0, 0, 0), image="../Images/wall")
    gltf.json |= {"textures": [{"extensions": {extension: {"source": 0}}}]}
    gltf.json["extensionsRequired"] = [extension]
    path = alone(tmp_path, gltf.glb(), "b/a.glb", {"images/wall": image})
    assert (surface(path)[0][0].photograph.decode() == (9, 99, 199)).all()
    texture = Image.open(io.BytesIO(buildings(path)[0].textures[0]))
    assert texture.getpixel((0, 0))[:3] == (9, 99, 199)
    (tmp_path / "images/wall").write_bytes(image[:-9])
    assert "textures that are missing" in buildings(path)[1]
    (tmp_path / "images/wall").unlink()
    assert "so drawn plain: 1 (Images/wall)" in buildings(path)[1]
    assert surface(path)[0][0].photograph.decode() is None


def test_content_in_a_data_uri(tmp_path):
    uri = "data:application/octet-stream;base64," + base64.b64encode(t.house("a")).decode()
    path = t.write(tmp_path, {"tileset.json": t.tileset(t.tile(uri))})
    assert_at(buildings(path)[0], CUBE.vertices)


def test_batch_tables_are_attributes(tmp_path):
    table = {"名前": ["駅", None], "more": [{"a": [1, float("nan")]}, "<b>"], "id": [7, 8]}
    table |= {"height": f32([0.1, 2]), "size": np.array([[1, 2], [3, 4]], "u2")}
    table["feature_type"] = ["bldg:Building", "tran:Road"]
    gltf = GltfWriter().boxes((0, 0, 0), (9, 0, 0), ids="_BATCHID")
    batch, _ = buildings(path := alone(tmp_path, t.b3dm(gltf, table, 2)))
    found = attributes(batch)
    assert [each.pop("feature_type") for each in found.values()] == table["feature_type"]
    assert found == {
        "a:0": {"名前": "駅", "more": {"a": [1, None]}, "id": 7, "height": 0.1, "size": [1, 2]},
        "a:1": {"more": "<b>", "id": 8, "height": 2.0, "size": [3, 4]},
    }
    assert batch.objects.types.tolist() == ["Building", "Road"]
    assert batch.bounds()[1, 0, 0] == pytest.approx(on_map([9, 2, 0])[0, 0], abs=0.01)
    assert list(attributes(buildings(path, id="ID", types=["road"])[0])) == ["8"]


def test_a_hierarchy_hands_attributes_down_even_in_a_circle(tmp_path):
    hierarchy = {
        "classes": [
            {"name": "Door", "length": 2, "instances": {"colour": ["red", "blue"]}},
            {"name": "House", "length": 1, "instances": {"colour": ["white"], "number": [5]}},
            {"name": "Owner", "length": 2, "instances": {"owner": ["town", "Ann"]}},
        ],
        "instancesLength": 5,
        "classIds": [0, 0, 1, 2, 2],
        "parentCounts": [1, 2, 1, 1, 0],
        "parentIds": [2, 2, 4, 3, 2],
    }
    table = {"area": [1, 2], "extensions": {"3DTILES_batch_table_hierarchy": hierarchy}}
    gltf = GltfWriter().boxes((0, 0, 0), (9, 0, 0), ids="_BATCHID")
    batch, _ = buildings(alone(tmp_path, t.b3dm(gltf, table, 2)))
    assert list(batch.objects.attributes) == [
        {"area": 1, "colour": "red", "number": 5, "owner": "town"},
        {"area": 2, "colour": "blue", "number": 5, "owner": "Ann"},
    ]
    assert batch.objects.types.tolist() == ["Door", "Door"]


def marked(**ids):
    return {"EXT_mesh_features": {"featureIds": [{"featureCount": 2, "propertyTable": 0, **ids}]}}


def test_structural_metadata_of_every_type(tmp_path):
    u1, u4 = (lambda *values: np.array(values, "u1")), (lambda *values: np.array(values, "u4"))
    byte = {"type": "SCALAR", "componentType": "UINT8"}
    described = {
        "key": {"type": "STRING", "semantic": "ID"},
        "tags": {"type": "STRING", "array": True},
        "flags": {"type": "BOOLEAN", "array": True, "count": 2},
        "use": {"type": "ENUM", "enumType": "e", "noData": "NONE"},
        "level": byte | {"normalized": True, "offset": 10, "scale": 1},
        "floors": byte | {"noData": 255, "default": 1},
        "absent": byte | {"default": 3},
        "size": {"type": "VEC2", "componentType": "FLOAT32"},
    }
    columns = {
        "key": {"values": "aé".encode(), "stringOffsets": u1(0, 1, 3), "stringOffsetType": "UINT8"},
        "tags": {"values": b"xyz", "stringOffsets": u4(0, 1, 3), "arrayOffsets": u4(0, 2, 2)},
        "flags": {"values": u1(0b1001)},
        "use": {"values": np.array([4, 0], "u2")},
        "level": {"values": u1(0, 255), "scale": 5.0},
        "floors": {"values": u1(4, 255)},
        "size": {"values": f32([[0.1, 2], [3, 4]])},
    }
    enums = {"e": {"values": [{"name": "NONE", "value": 0}, {"name": "Shop", "value": 4}]}}
    features = marked(attribute=0, nullFeatureId=2)
    gltf = GltfWriter().boxes(*9 * np.eye(3), ids="_FEATURE_ID_0", extensions=features)
    gltf.table(described, 2, columns, enums=enums)
    first = {"key": "a", "tags": ["x", "yz"], "flags": [True, False], "use": "Shop", "level": 10}
    second = {"key": "é", "tags": [], "flags": [False, True], "level": 15, "floors": 1}
    for path in (alone(tmp_path, gltf.glb(), "b.glb"), tmp_path / "b.glb"):
        assert attributes(buildings(path, None)[0]) == {
            "b": {},
            "a": first | {"floors": 4, "absent": 3, "size": [0.1, 2]},
            "é": second | {"absent": 3, "size": [3, 4]},
        }


def test_features_of_gpu_instances_and_of_a_texture(tmp_path):
    gltf = GltfWriter()
    listed = {"TRANSLATION": gltf.accessor([[20, 0, 0], [40, 0, 0]])}
    listed["_FEATURE_ID_0"] = gltf.accessor([1, 0])
    node = {"EXT_mesh_gpu_instancing": {"attributes": listed}}
    node["EXT_instance_features"] = marked(attribute=0)["EXT_mesh_features"]
    gltf.boxes((0, 0, 0), node={"extensions": node})
    Image.fromarray(np.array([[[0, 2, 0]], [[0, 3, 0]]], "u1")).save(ids := io.BytesIO(), "PNG")
    mapped = marked(texture={"index": gltf.texture(ids.getvalue()), "channels": [1]})
    uv = np.repeat([[0.5, 0.2], [0.5, 0.8]], 8, axis=0)
    gltf.boxes((60, 0, 0), (80, 0, 0), extensions=mapped, TEXCOORD_0=uv)
    column = {"x": {"values": np.array([40, 20, 60, 80], "u1")}}
    gltf.table({"x": {"type": "SCALAR", "componentType": "UINT8"}}, 4, column)
    batch, _ = buildings(alone(tmp_path, gltf.glb(), "a.glb", placed=False), None)
    stated = [each["x"] for each in batch.objects.attributes]
    assert batch.bounds()[:, 0, 0].tolist() == stated and sorted(stated) == [20, 40, 60, 80]
