"""Every way in which glTF can state texture coordinates, for buildings and for plants."""

import io
import json
from base64 import b64encode

import numpy as np
import pytest
from PIL import Image

from farfield.sources.plants.model_files import read_model
from tests.support.cities import CRS, X, Y, read

# An upright triangle. Each corner has a height of its own, by which the tests know it.
POSITIONS = np.float32([[0, 0, 0], [4, 1, 1], [1, 5, -1]])
UV = np.array([[0.2, 1.0], [1.0, 0.6], [0.4, 0.0]])
OTHER = np.zeros((3, 2), np.float32)
TYPES = {"int8": 5120, "uint8": 5121, "int16": 5122, "uint16": 5123, "float32": 5126}


def normalised(dtype, uv=UV):
    return np.rint(uv * np.iinfo(dtype).max).astype(dtype)


def transform(**keys):
    return {"extensions": {"KHR_texture_transform": keys}}


def undone(offset=(0, 0), rotation=0.0, scale=(1, 1)):
    """What to store so that the extension's translation * rotation * scale gives `UV`."""
    cos, sin = np.cos(rotation), np.sin(rotation)
    matrix = np.array([[cos, sin], [-sin, cos]]) @ np.diag(scale)
    stored = np.linalg.solve(matrix, (UV - offset).T).T
    return [stored.astype(np.float32)], transform(offset=offset, rotation=rotation, scale=scale)


CASES = {
    "float": ([np.float32(UV)], {}),
    "uint8": ([normalised(np.uint8)], {}),
    "uint16": ([normalised(np.uint16)], {}),
    "int8": ([normalised(np.int8, -UV)], transform(scale=[-1, -1])),
    "int16": ([normalised(np.int16, UV - 1)], transform(offset=[1, 1])),
    "offset": undone(offset=(0.5, -0.25)),
    "scale": undone(scale=(2, -3)),
    "rotation": undone(rotation=0.7),
    "all three": undone((0.5, -0.25), 0.7, (2, -3)),
    "second set": ([OTHER, np.float32(UV)], {"texCoord": 1}),
    "set of the transform": (
        [OTHER, OTHER, np.float32(UV)],
        {"texCoord": 1} | transform(texCoord=2),
    ),
}


def data_uri(data):
    return f"data:;base64,{b64encode(data).decode()}"


def write_triangle(path, sets, mapping, specular):
    arrays = [POSITIONS, *sets]
    Image.new("RGB", (4, 4), "blue").save(image := io.BytesIO(), "PNG")
    texture = {"index": 0, **mapping}
    material = {"pbrMetallicRoughness": {"baseColorTexture": texture}}
    if specular:
        older = {"KHR_materials_pbrSpecularGlossiness": {"diffuseTexture": texture}}
        material = {"extensions": older}
    attributes = {"POSITION": 0} | {f"TEXCOORD_{n}": n + 1 for n in range(len(sets))}
    document = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [{"attributes": attributes, "material": 0}]}],
        "materials": [material],
        "textures": [{"source": 0}],
        "images": [{"uri": data_uri(image.getvalue())}],
        "buffers": [{"uri": data_uri(a.tobytes()), "byteLength": a.nbytes} for a in arrays],
        "bufferViews": [{"buffer": n, "byteLength": a.nbytes} for n, a in enumerate(arrays)],
        "accessors": [
            {"bufferView": n, "count": 3, "componentType": TYPES[a.dtype.name]}
            | {"type": f"VEC{a.shape[1]}", "normalized": a.dtype.kind != "f"}
            for n, a in enumerate(arrays)
        ],
    }
    path.write_text(json.dumps(document))
    return path


def plant_uv(path):
    model, _ = read_model(path)
    return model.uvs[np.argsort(model.positions[:, 2])]


def building_uv(path):
    triangles = read(path, crs=CRS, position=[X, Y, 0])[0].triangles
    return triangles.uv[0, np.argsort(triangles.corners[0, :, 2])]


@pytest.mark.parametrize("uv_of", [plant_uv, building_uv])
@pytest.mark.parametrize("specular", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_each_way_gives_the_same_coordinates(tmp_path, case, specular, uv_of):
    path = write_triangle(tmp_path / "a.gltf", *CASES[case], specular)
    upwards = np.column_stack([UV[:, 0], 1 - UV[:, 1]])
    assert uv_of(path) == pytest.approx(upwards, abs=0.004 if case == "int8" else 2e-5)
