"""What trimesh drops of a glTF file's materials: how their textures are moved, and their alpha."""

import json
import struct
from typing import Any

import numpy as np

from farfield.processing.sources.buildings.batch import Floats

Json = dict[str, Any]

_JSON_START = 20
"""In a GLB file, after its header and the first chunk's."""


def with_numbered_materials(content: bytes) -> tuple[bytes, list[Json]]:
    """The file with each material named by its index, which trimesh keeps, and the materials."""
    binary = content.startswith(b"glTF")
    end = _JSON_START + struct.unpack_from("<I", content, 12)[0] if binary else len(content)
    head = json.loads(content[_JSON_START if binary else 0 : end].rstrip(b"\0"))
    materials = list(head["materials"]) if "materials" in head else []
    if not materials:
        return content, []
    head["materials"] = [{**each, "name": str(index)} for index, each in enumerate(materials)]
    text = json.dumps(head).encode()
    if not binary:
        return text, materials
    text += b" " * (-len(text) % 4)
    sizes = struct.pack("<II", _JSON_START + len(text) + len(content) - end, len(text))
    return b"".join([content[:8], sizes, content[16:_JSON_START], text, content[end:]]), materials


def moved_uv(uv: Floats, material: Json) -> Floats:
    """Applies KHR_texture_transform. Here v counts upwards, and in glTF downwards."""
    texture = material.get("pbrMetallicRoughness", {}).get("baseColorTexture", {})
    transform = texture.get("extensions", {}).get("KHR_texture_transform")
    if not transform:
        return uv
    u, v = (np.column_stack([uv[:, 0], 1 - uv[:, 1]]) * transform.get("scale", 1.0)).T
    cos, sin = np.cos(transform.get("rotation", 0.0)), np.sin(transform.get("rotation", 0.0))
    right, down = transform.get("offset", (0.0, 0.0))
    return np.column_stack([right + cos * u + sin * v, 1 - (down + cos * v - sin * u)])


def is_transparent(material: Json) -> bool:
    return bool(material.get("alphaMode", "OPAQUE") != "OPAQUE")
