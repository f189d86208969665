import io
import json
from base64 import b64encode

import numpy as np
import pyproj
import pytest
import trimesh
from PIL import Image

from tests.support.cities import BOX_FACES, CRS, Refused, X, Y, areas, box_corners, read, volume


def write_glb(path, **material):
    """y is up: 10 m along x, 6 m high, and 8 m from the origin towards -z, which is north."""
    mesh = trimesh.creation.box(bounds=[[0, 0, -8], [5, 6, 0]])
    pbr = trimesh.visual.material.PBRMaterial(**material)
    mesh.visual = trimesh.visual.TextureVisuals(uv=mesh.vertices[:, :2] / 6, material=pbr)
    scene = trimesh.Scene()
    scene.add_geometry(mesh, node_name="hall", transform=np.diag([2.0, 1, 1, 1]))
    scene.export(path)
    return path


def obj_box(corners, first=0):
    faces = (" ".join(str(first + at + 1) for at in face) for face in BOX_FACES)
    return "".join(
        [*(f"v {x} {y} {z}\n" for x, y, z in corners), *(f"f {face}\n" for face in faces)]
    )


@pytest.mark.parametrize("suffix", ["glb", "gltf"])
def test_gltf_is_placed_turned_and_scaled(tmp_path, suffix):
    path = write_glb(tmp_path / f"plan.{suffix}", baseColorFactor=[55, 0, 255, 255])
    batch, _ = read(path, crs=CRS, position=[X, Y, 100])
    assert batch.objects.ids.tolist() == ["plan"]
    assert batch.bounds()[0] - (X, Y, 100) == pytest.approx(np.array([[0, 0, 0], [10, 8, 6]]))
    assert (batch.triangles.color == (128, 0, 255, 255)).all()
    batch, _ = read(path, crs=CRS, position=[X, Y, 0], rotation=90, scale=2)
    assert batch.bounds()[0] - (X, Y, 0) == pytest.approx(np.array([[0, -20, 0], [16, 0, 12]]))
    assert volume(batch.triangles.corners) == pytest.approx(8 * 480)


def test_a_position_in_degrees_keeps_metres_and_true_north(tmp_path):
    batch, _ = read(write_glb(tmp_path / "a.glb"), CRS, crs="EPSG:4326", position=[11.5, 50.0, 0])
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(11.5, 50.0, 0, 8)
    north = pyproj.Transformer.from_crs(4326, CRS, always_xy=True).transform(longitude, latitude)
    assert np.hypot(*(batch.triangles.corners[..., :2].reshape(-1, 2) - north).T).min() < 0.01


def test_a_gltf_texture_is_kept(tmp_path):
    path = write_glb(tmp_path / "a.glb", baseColorTexture=Image.new("RGB", (4, 4), (9, 99, 199)))
    batch, _ = read(path, crs=CRS, position=[X, Y, 0])
    assert Image.open(io.BytesIO(batch.textures[0])).getpixel((0, 0)) == (9, 99, 199)
    assert batch.triangles.uv[..., 1] == pytest.approx(
        batch.triangles.corners[..., 2] / 6, abs=1e-6
    )


def test_a_gltf_texture_transform_is_applied_and_transparency_is_reported(tmp_path):
    path = write_glb(tmp_path / "a.gltf", baseColorTexture=Image.new("RGB", (4, 4)))
    plain = read(path, crs=CRS, position=[X, Y, 0])[0].triangles.uv
    document = json.loads(path.read_text())
    (material,) = document["materials"]
    material |= {"name": "glass", "alphaMode": "BLEND"}
    transform = {"offset": [0.25, 1], "rotation": np.pi / 2, "scale": [2, 3]}
    texture = material["pbrMetallicRoughness"]["baseColorTexture"]
    texture["extensions"] = {"KHR_texture_transform": transform}
    path.write_text(json.dumps(document))
    batch, warnings = read(path, crs=CRS, position=[X, Y, 0])
    # From the bottom left of the image, what ran to the right now runs up, and down runs right.
    assert batch.triangles.uv[..., 1] == pytest.approx(2 * plain[..., 0], abs=1e-5)
    assert batch.triangles.uv[..., 0] == pytest.approx(0.25 + 3 * (1 - plain[..., 1]), abs=1e-5)
    assert warnings == "transparent materials, drawn opaque: 1 (glass)"


def test_gltf_vertex_colours_count_beside_a_material(tmp_path):
    mesh = trimesh.creation.box()
    pbr = trimesh.visual.material.PBRMaterial(baseColorFactor=[255, 55, 255, 255])
    mesh.visual = trimesh.visual.TextureVisuals(material=pbr)
    mesh.visual.vertex_attributes["color"] = np.full((8, 4), (55, 255, 0, 255), np.uint8)
    mesh.export(tmp_path / "a.glb")
    batch, _ = read(tmp_path / "a.glb", crs=CRS, position=[X, Y, 0])
    assert (batch.triangles.color == (128, 128, 0, 255)).all()


def test_obj_in_map_coordinates_holds_an_object_for_each_name(tmp_path):
    Image.new("RGB", (4, 4)).save(tmp_path / "Brick.png")
    (tmp_path / "my town.mtl").write_text(
        "newmtl red\nKd 1 0 0\nnewmtl photo\nmap_Kd -s 1 1 .\\brick.PNG\n"
    )
    text = f"mtllib my town.mtl\no school\nusemtl red\n{obj_box(box_corners(X + 0.001))}"
    concave = [(20, 0), (30, 0), (30, 10), (28, 10), (28, 2), (22, 2), (22, 10), (20, 10)]
    text += "o canopy\nusemtl photo\nvt 0 0\n" + "".join(
        f"v {X + x} {Y + y} 4\n" for x, y in concave
    )
    text += f"f {' '.join(f'{at - 8}/1' for at in range(8))}\nf 1 2 99\n"
    (path := tmp_path / "town.obj").write_text(text)
    batch, warnings = read(path, crs=CRS)
    triangles = batch.triangles
    assert batch.objects.ids.tolist() == ["school", "canopy"]
    assert batch.bounds()[0, 0].tolist() == [X + 0.001, Y, 0]
    assert areas(triangles.corners[triangles.texture == 0]).sum() == pytest.approx(52)
    assert (triangles.color[triangles.owner == 0] == (255, 0, 0, 255)).all()
    assert warnings == "broken faces, left out: 1 (canopy)"


def test_the_up_axis_can_be_declared(tmp_path):
    (path := tmp_path / "a.obj").write_text(obj_box(box_corners(0, 0)))
    heights = [read(path, crs=CRS, position=[X, Y], up=up)[0].bounds()[0, 1, 2] for up in "yz"]
    assert heights == [8, 6]


@pytest.mark.parametrize("name", ["a.glb", "a.gltf", "a.obj"])
def test_a_damaged_model_is_named(tmp_path, name):
    content = write_glb(tmp_path / "whole.glb").read_bytes()
    (path := tmp_path / name).write_bytes(content[: len(content) - 60])
    with pytest.raises(Refused, match=name):
        read(path)


def write_square(path, primitive=(), accessors=(), **node):
    """Accessor 0 has the corners of a level square of 2 m, in the order of a strip."""
    arrays = [np.float32([[0, 0, 0], [2, 0, 0], [0, 0, -2], [2, 0, -2]]), *accessors]
    types = {"float32": 5126, "int16": 5122, "uint16": 5123}
    document = {
        "asset": {"version": "2.0"},
        "nodes": [{"mesh": 0, **node}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "mode": 5, **dict(primitive)}]}],
        "buffers": [{"uri": f"data:;base64,{b64encode(a).decode()}"} for a in arrays],
        "bufferViews": [{"buffer": n, "byteLength": a.nbytes} for n, a in enumerate(arrays)],
        "accessors": [
            {"bufferView": n, "count": len(a), "componentType": types[a.dtype.name]}
            | {"type": "VEC3" if a.ndim > 1 else "SCALAR", "normalized": a.dtype == np.int16}
            for n, a in enumerate(arrays)
        ],
    }
    path.write_text(json.dumps(document))
    return document


@pytest.mark.parametrize(
    ("parts", "area", "east"),
    [
        ({}, 4, 2),
        ({"primitive": {"mode": 6, "indices": 1}, "accessors": [np.uint16([0, 1, 3, 2])]}, 4, 2),
        ({"scale": [-3, 1, 1]}, 12, 0),
        ({"rotation": [0, 0.5**0.5, 0, 0.5**0.5], "translation": [5, 0, 0]}, 4, 5),
        (
            {
                "primitive": {"attributes": {"POSITION": 1}},
                "accessors": [32767 * np.int16([[0, 0, 0], [1, 0, 0], [0, 0, -1], [1, 0, -1]])],
            },
            1,
            1,
        ),
        (
            {
                "extensions": {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": 1}}},
                "accessors": [np.float32([[0, 0, 0], [10, 0, 0], [20, 0, 0]])],
            },
            12,
            22,
        ),
    ],
    ids=["strip", "fan", "mirrored", "turned", "normalised", "instances"],
)
def test_gltf_as_its_specification_has_it(tmp_path, parts, area, east):
    write_square(tmp_path / "a.gltf", **parts)
    corners = read(tmp_path / "a.gltf", crs=CRS, position=[X, Y, 0])[0].triangles.corners
    upwards = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, 2] / 2
    assert upwards.sum() == pytest.approx(area)
    assert corners[..., 0].max() - X == pytest.approx(east)


def test_a_sparse_accessor_moves_its_vertex(tmp_path):
    path = tmp_path / "a.gltf"
    document = write_square(path, accessors=[np.uint16([3]), np.float32([[2, 7, -2]])])
    changes = {"indices": {"bufferView": 1, "componentType": 5123}, "values": {"bufferView": 2}}
    document["accessors"][0]["sparse"] = {"count": 1, **changes}
    path.write_text(json.dumps(document))
    assert read(path, crs=CRS, position=[X, Y, 0])[0].bounds()[0, 1, 2] == 7
