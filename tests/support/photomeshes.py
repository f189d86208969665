"""Textured meshes whose colour at each point is known, in the formats of drone software."""

import io
import json
import struct
from typing import NamedTuple

import numpy as np
from PIL import Image

import farfield
from farfield.processing.build import run_build


class Model(NamedTuple):
    points: np.ndarray
    triangles: np.ndarray
    uv: np.ndarray
    """For each point, with v upwards."""
    image: np.ndarray


def colour_at(x, y):
    """Smooth, so that any level can be compared with it."""
    waves = [np.sin(x / 9), np.sin(y / 7), np.sin((x + y) / 13)]
    return 128 + 90 * np.stack(waves, axis=-1)


def hills(x, y):
    return 4 * np.sin(x / 6) * np.cos(y / 5) + 6 * np.tanh(2 * np.sin(x / 11 + y / 17))


def landscape(cells=60, side=60.0, pixels=256, seed=0, noise=0.05, height=hills):
    """An irregular mesh from the origin to `side`, coloured by `colour_at`."""
    random, steps = np.random.default_rng(seed), np.linspace(0, side, cells + 1)
    xy = np.stack(np.meshgrid(steps, steps), axis=-1)
    xy[1:-1, 1:-1] += random.uniform(-0.25, 0.25, (cells - 1, cells - 1, 2)) * side / cells
    x, y = xy.reshape(-1, 2).T
    points = np.column_stack([x, y, height(x, y) + random.normal(0, noise, len(x))])
    a = (np.arange(cells)[:, None] * (cells + 1) + np.arange(cells)).ravel()
    quads = np.column_stack([a, a + 1, a + cells + 2, a, a + cells + 2, a + cells + 1])
    centres = (np.arange(pixels) + 0.5) * side / pixels
    image = colour_at(*np.meshgrid(centres, centres[::-1])).round().astype(np.uint8)
    return Model(points, quads.reshape(-1, 3), points[:, :2] / side, image)


def write_obj(path, model, shift=(0, 0, 0)):
    Image.fromarray(model.image).save(path.with_suffix(".png"))
    path.with_suffix(".mtl").write_text(f"newmtl photo\nKd 0.5 0.5 0.5\nmap_Kd {path.stem}.png\n")
    with path.open("w") as file:
        file.write(f"mtllib {path.stem}.mtl\nusemtl photo\n")
        np.savetxt(file, model.points + shift, "v %.6f %.6f %.6f")
        np.savetxt(file, model.uv, "vt %.7f %.7f")
        np.savetxt(file, np.repeat(model.triangles + 1, 2, axis=1), "f %d/%d %d/%d %d/%d")
    return path


def write_ply(path, model, encoding="binary_little_endian", textured=True):
    order = ">" if "big" in encoding else "<"
    header = ["ply", f"format {encoding} 1.0", f"element vertex {len(model.points)}"]
    header += [f"property double {axis}" for axis in "xyz"]
    vertex = [("xyz", order + "f8", 3)]
    face = [("sides", "u1"), ("corners", order + "i4", 3)]
    columns = [model.points], [np.full(len(model.triangles), 3), model.triangles]
    if not textured:
        header += [f"property uchar {channel}" for channel in ("red", "green", "blue")]
        vertex.append(("rgb", "u1", 3))
        columns[0].append(colour_at(*model.points.T[:2]).round())
    header += [f"element face {len(model.triangles)}", "property list uchar int vertex_indices"]
    if textured:
        Image.fromarray(model.image).save(path.with_suffix(".png"))
        header.insert(2, f"comment TextureFile {path.stem}.png")
        header.append("property list uchar float texcoord")
        face += [("count", "u1"), ("uv", order + "f4", 6)]
        columns[1].extend([2 * columns[1][0], model.uv[model.triangles].reshape(-1, 6)])
    with path.open("wb") as file:
        file.write("\n".join([*header, "end_header\n"]).encode())
        for fields, values in zip((vertex, face), columns, strict=True):
            if encoding == "ascii":
                np.savetxt(file, np.column_stack(values), "%.12g")
            else:
                file.write(np.rec.fromarrays(values, np.dtype(fields)).tobytes())
    return path


def write_glb(path, model, encoded=None):
    """With y up. `encoded` is a JPEG or a PNG to store in place of the image."""
    if encoded is None:
        Image.fromarray(model.image).save(stored := io.BytesIO(), "PNG")
        encoded = stored.getvalue()
    arrays = [
        (model.points[:, [0, 2, 1]] * (1, 1, -1)).astype("<f4"),
        (model.uv * (1, -1) + (0, 1)).astype("<f4"),
        model.triangles.astype("<u4").ravel(),
    ]
    chunks = [*(array.tobytes() for array in arrays), encoded]
    starts = np.cumsum([0, *map(len, chunks)]).tolist()
    types = [("VEC3", 5126), ("VEC2", 5126), ("SCALAR", 5125)]
    primitive = {"attributes": {"POSITION": 0, "TEXCOORD_0": 1}, "indices": 2, "material": 0}
    document = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [primitive]}],
        "materials": [{"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}],
        "textures": [{"source": 0}],
        "images": [{"bufferView": 3, "mimeType": "image/" + ("png", "jpeg")[encoded[0] == 255]}],
        "buffers": [{"byteLength": starts[-1]}],
        "bufferViews": [
            {"buffer": 0, "byteOffset": start, "byteLength": len(chunk)}
            for start, chunk in zip(starts, chunks, strict=False)
        ],
        "accessors": [
            {"bufferView": view, "count": len(arrays[view]), "type": kind, "componentType": code}
            for view, (kind, code) in enumerate(types)
        ],
    }
    text, binary = json.dumps(document).encode(), b"".join(chunks)
    text, binary = text + b" " * (-len(text) % 4), binary + bytes(-len(binary) % 4)
    head = struct.pack("<4sIII4s", b"glTF", 2, 28 + len(text) + len(binary), len(text), b"JSON")
    path.write_bytes(head + text + struct.pack("<I4s", len(binary), b"BIN") + binary)
    return path


def build(folder, path, more="", **keys):
    """The layer is called `model`. `more` is appended to the declaration."""
    keys = {"kind": "photogrammetry", "path": str(path), **keys}
    lines = ["[datasets.survey]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    lines += ["[representations.model]", 'kind = "photomesh"', 'surface = "survey"', more]
    (folder / "scene.toml").write_text("\n".join(lines))
    run_build(folder / "scene.toml", jobs=1)
    return farfield.open(folder / "scene.h5")
