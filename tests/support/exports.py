"""Reads exports back: with others' readers, which it fetches, and straight from the standards."""

import json
import os
import shutil
import struct
import subprocess
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
from filelock import FileLock
from pyproj import Transformer

from farfield.folders import cache_folder
from farfield.vk.driver import install

_PACKAGES = ["gltf-validator@2.0.0-dev.3.10", "@here/quantized-mesh-decoder@1.2.8"]
_TYPES = {5123: "<u2", 5125: "<u4", 5126: "<f4", "INT32": "<i4", "FLOAT64": "<f8", "UINT8": "u1"}


@cache
def npm_environment():
    path, folder = os.environ["PATH"], cache_folder() / "peers" / "npm"
    if not (shutil.which("node") and shutil.which("npm")):
        install(["nodejs"], folder.with_name("node"))
        path = os.pathsep.join([str(folder.with_name("node") / "bin"), path])
    environment = os.environ | {"PATH": path, "NODE_PATH": str(folder / "node_modules")}
    folder.mkdir(parents=True, exist_ok=True)
    receipt = folder / "installed"
    with FileLock(folder / "install.lock"):
        if not receipt.exists() or receipt.read_text() != " ".join(_PACKAGES):
            flags = ["--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
            command = [shutil.which("npm", path=path), "install", "--prefix", folder, *flags]
            subprocess.run([*command, *_PACKAGES], env=environment, check=True)
            receipt.write_text(" ".join(_PACKAGES))
    return environment


def read_by_node(reader, paths):
    """`gltf` gives gltf-validator's errors and warnings; `terrain` what HERE's decoder reads."""
    environment = npm_environment()
    script = Path(__file__).with_name("export_readers.js")
    command = [shutil.which("node", path=environment["PATH"]), script, reader]
    listed = json.dumps(list(map(str, paths))).encode()
    done = subprocess.run(
        command, input=listed, env=environment, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)


class Drawn(NamedTuple):
    layer: str
    positions: np.ndarray
    """With z up."""
    triangles: np.ndarray | None
    attributes: dict
    features: list | None
    """For each vertex."""
    image: bytes | None


class Glb:
    def __init__(self, path):
        data = Path(path).read_bytes()
        (length,) = struct.unpack_from("<I", data, 12)
        self.json, self.binary = json.loads(data[20 : 20 + length]), data[28 + length :]

    def view(self, index):
        view = self.json["bufferViews"][index]
        return self.binary[view["byteOffset"] :][: view["byteLength"]]

    def array(self, index):
        accessor = self.json["accessors"][index]
        values = np.frombuffer(self.view(accessor["bufferView"]), _TYPES[accessor["componentType"]])
        return values.reshape(accessor["count"], -1)

    def table(self, index):
        metadata = self.json["extensions"]["EXT_structural_metadata"]
        table = metadata["propertyTables"][index]
        rows = [{} for _ in range(table["count"])]
        for key, column in table["properties"].items():
            described = metadata["schema"]["classes"][table["class"]]["properties"][key]
            data = self.view(column["values"])
            if described["type"] == "STRING":
                ends = np.frombuffer(self.view(column["stringOffsets"]), "<u4")
                values = [data[a:b].decode() for a, b in pairwise(ends)]
            elif described["type"] == "BOOLEAN":
                values = [bool(data[row // 8] >> row % 8 & 1) for row in range(len(rows))]
            else:
                values = np.frombuffer(data, _TYPES[described["componentType"]]).tolist()
            for row, value in zip(rows, values, strict=True):
                if value != described.get("noData"):
                    row[key] = value
        return rows

    def drawn(self):
        for group in (self.json["nodes"][index] for index in self.json["scenes"][0]["nodes"]):
            for node in (self.json["nodes"][index] for index in group["children"]):
                for primitive in self.json["meshes"][node["mesh"]]["primitives"]:
                    yield self._drawn(group["name"], node["translation"], primitive)

    def _drawn(self, layer, translation, primitive):
        arrays = {name: self.array(index) for name, index in primitive["attributes"].items()}
        x, y, z = (arrays["POSITION"].astype(float) + translation).T
        triangles = features = image = None
        if "indices" in primitive:
            triangles = self.array(primitive["indices"]).reshape(-1, 3)
        if ids := primitive.get("extensions", {}).get("EXT_mesh_features"):
            rows = self.table(ids["featureIds"][0]["propertyTable"])
            features = [rows[int(row)] for row in arrays["_FEATURE_ID_0"].ravel()]
        material = self.json["materials"][primitive["material"]]["pbrMetallicRoughness"]
        if texture := material.get("baseColorTexture"):
            source = self.json["textures"][texture["index"]]["source"]
            image = self.view(self.json["images"][source]["bufferView"])
        return Drawn(layer, np.column_stack([x, -z, y]), triangles, arrays, features, image)


class Tile(NamedTuple):
    json: dict
    path: Path
    matrix: np.ndarray
    above: list
    """Its ancestors' JSON, each with its matrix."""

    def earth_fixed(self, positions):
        return positions @ self.matrix[:3, :3].T + self.matrix[:3, 3]

    def in_crs(self, positions, crs):
        """Heights are above the ellipsoid."""
        geodetic = Transformer.from_crs(4978, 4979, always_xy=True)
        lon, lat, height = geodetic.transform(*self.earth_fixed(positions).T)
        x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
        return np.column_stack([x, y, height])


def tiles_of(path, tile=None, above=()):
    """Every tile that has glTF content, through external tilesets."""
    tile = tile or json.loads(path.read_text())["root"]
    matrix = np.reshape(tile.get("transform", np.eye(4)), (4, 4)).T
    matrix = above[-1][1] @ matrix if above else matrix
    below = [*above, (tile, matrix)]
    if "content" in tile:
        target = path.parent / unquote(tile["content"]["uri"])
        if target.suffix == ".json":
            assert "children" not in tile
            yield from tiles_of(target, None, below)
        else:
            yield Tile(tile, target, matrix, list(above))
    for child in tile.get("children", ()):
        yield from tiles_of(path, child, below)
