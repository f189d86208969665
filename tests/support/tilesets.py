"""Writes 3D Tiles as the specification lays them out, with none of the reader's code."""

import io
import json
import struct

import numpy as np
import pyproj
import trimesh
from PIL import Image

LON, LAT, HEIGHT = 11.0, 48.0, 500.0
ZONE = "EPSG:32632"
ANYWHERE = {"sphere": [0, 0, 0, 1e7]}

_TYPES = {"int8": 5120, "uint8": 5121, "uint16": 5123, "uint32": 5125, "float32": 5126}
_ENU = f"+proj=topocentric +ellps=WGS84 +lon_0={LON} +lat_0={LAT} +h_0={HEIGHT}"


def earth_centred(enu):
    """Metres east, north and up of the tests' place, by PROJ."""
    columns = np.reshape(enu, (-1, 3)).astype(float).T.tolist()
    frame = pyproj.Transformer.from_pipeline(_ENU)
    return np.column_stack(frame.transform(*columns, direction="INVERSE"))


def on_map(enu):
    zone = pyproj.Transformer.from_crs(4978, pyproj.CRS(ZONE).to_3d(), always_xy=True)
    return np.column_stack(zone.transform(*earth_centred(enu).T.tolist()))


def degrees(west, south, east, north):
    """`bounds` from metres east and north."""
    corners = earth_centred([[west, south, 0], [east, north, 0]])
    lon, lat, _ = pyproj.Transformer.from_crs(4978, 4979, always_xy=True).transform(*corners.T)
    return [float(value) for value in (lon[0], lat[0], lon[1], lat[1])]


def place():
    """The `transform` of a root whose axes point east, north and up."""
    origin, *ends = earth_centred(np.vstack([np.zeros(3), 1000 * np.eye(3)]))
    return [*(v for end in ends for v in (*(end - origin) / 1000, 0)), *origin, 1]


def shift(x=0, y=0, z=0):
    return [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, x, y, z, 1]


def box(low, high):
    middle, half = (np.add(high, low) / 2).tolist(), np.subtract(high, low) / 2
    return {"box": [*middle, *np.diag(half).ravel().tolist()]}


def padded(data, filler=b"\0", before=0):
    return data + filler * (-(len(data) + before) % 8)


def as_json(value, before=0):
    return padded(json.dumps(value, ensure_ascii=False).encode(), b" ", before) if value else b""


def picture(colour, form="PNG"):
    Image.new("RGB", (8, 8), colour).save(file := io.BytesIO(), form, lossless=True)
    return file.getvalue()


class GltfWriter:
    """Takes coordinates with z up."""

    def __init__(self, up="y"):
        self.up, self.binary = up, b""
        self.json = {"asset": {"version": "2.0"}}

    def append(self, key, item):
        self.json.setdefault(key, []).append(item)
        return len(self.json[key]) - 1

    def view(self, data):
        data = data if isinstance(data, bytes) else data.tobytes()
        view = {"buffer": 0, "byteOffset": len(self.binary), "byteLength": len(data)}
        self.binary += padded(data)
        return self.append("bufferViews", view)

    def accessor(self, values, kind="float32"):
        values = np.array(values, kind)
        shape = "SCALAR" if values.ndim == 1 else f"VEC{values.shape[1]}"
        stated = {"componentType": _TYPES[kind], "count": len(values), "type": shape}
        return self.append("accessors", {"bufferView": self.view(values), **stated})

    def turned(self, xyz):
        x, y, z = np.array(xyz, float).T
        return np.column_stack({"x": (z, y, -x), "y": (x, z, -y), "z": (x, y, z)}[self.up])

    def add(self, xyz, faces=None, image=None, node=None, extensions=None, **attributes):
        """Points, if there are no faces. `image` is a file's content or its URI."""
        attributes["POSITION"] = self.turned(xyz)
        primitive = {"mode": 0, "extensions": extensions or {}}
        if faces is not None:
            primitive |= {"mode": 4, "indices": self.accessor(np.ravel(faces), "uint32")}
        if image is not None:
            attributes.setdefault("TEXCOORD_0", np.full((len(xyz), 2), 0.5))
            textured = {"baseColorTexture": {"index": self.texture(image)}}
            primitive["material"] = self.append("materials", {"pbrMetallicRoughness": textured})
        primitive["attributes"] = {key: self.accessor(each) for key, each in attributes.items()}
        mesh = self.append("meshes", {"primitives": [primitive]})
        self.append("nodes", {"mesh": mesh, **(node or {})})
        return self

    def texture(self, image):
        source = {"uri": image} if isinstance(image, str) else {"bufferView": self.view(image)}
        return self.append("textures", {"source": self.append("images", source)})

    def boxes(self, *lows, size=(4, 2, 3), ids=None, **more):
        """Boxes from these corners. `ids` names the attribute that numbers them."""
        one = trimesh.creation.box(bounds=[[0, 0, 0], size])
        xyz = np.concatenate([one.vertices + low for low in lows])
        faces = np.concatenate([one.faces + 8 * n for n in range(len(lows))])
        more |= {ids: np.repeat(np.arange(len(lows)), 8)} if ids else {}
        return self.add(xyz, faces, **more)

    def hill(self, side=20, **more):
        x, y = np.mgrid[: side + 1, : side + 1].reshape(2, -1)
        first = np.flatnonzero((x < side) & (y < side))[:, None]
        faces = (first + np.array([0, side + 1, side + 2, 0, side + 2, 1])).reshape(-1, 3)
        return self.add(np.column_stack([x, y, np.sin(x / 3)]), faces, **more)

    def table(self, described, count, columns, **schema):
        """A property table. Each column maps `values` and the like to their bytes."""
        stored = {
            key: {k: v if isinstance(v, str | float) else self.view(v) for k, v in each.items()}
            for key, each in columns.items()
        }
        self.json.setdefault("extensions", {})["EXT_structural_metadata"] = {
            "schema": {"id": "s", "classes": {"c": {"properties": described}}, **schema},
            "propertyTables": [{"class": "c", "count": count, "properties": stored}],
        }
        return self

    def glb(self):
        self.json.setdefault("buffers", [{"byteLength": len(self.binary)}])
        text = as_json(self.json, 28)
        head = struct.pack("<4s3I", b"glTF", 2, 28 + len(text) + len(self.binary), len(text))
        return head + b"JSON" + text + struct.pack("<I", len(self.binary)) + b"BIN\0" + self.binary


def _table(stated, before):
    """Arrays go into the binary body."""
    header, body = {}, b""
    names = {"uint8": "UNSIGNED_BYTE", "uint16": "UNSIGNED_SHORT", "float32": "FLOAT"}
    for key, value in (stated or {}).items():
        header[key] = value
        if isinstance(value, np.ndarray):
            shape = "SCALAR" if value.ndim == 1 else f"VEC{value.shape[1]}"
            kind = names.get(value.dtype.name, "DOUBLE")
            header[key] = {"byteOffset": len(body), "componentType": kind, "type": shape}
            body += padded(value.tobytes())
    return as_json(header, before), body


def _tile(magic, features, batch, rest, more=b""):
    tables = [*_table(features, 28 + len(more)), *_table(batch, 0)]
    body = struct.pack("<4I", *map(len, tables)) + more + b"".join(tables) + rest
    return magic + struct.pack("<2I", 1, 12 + len(body)) + body


def b3dm(gltf, batch=None, count=0, **features):
    return _tile(b"b3dm", {"BATCH_LENGTH": count, **features}, batch, gltf.glb())


def i3dm(model, count, batch=None, **features):
    """`model` is a glTF or its URI."""
    linked = isinstance(model, str)
    rest = padded(model.encode(), b" ") if linked else model.glb()
    features["INSTANCES_LENGTH"] = count
    return _tile(b"i3dm", features, batch, rest, struct.pack("<I", not linked))


def pnts(count, batch=None, **features):
    return _tile(b"pnts", {"POINTS_LENGTH": count, **features}, batch, b"")


def cmpt(*tiles):
    return b"cmpt" + struct.pack("<3I", 1, 16 + sum(map(len, tiles)), len(tiles)) + b"".join(tiles)


def subtree(tiles, contents, children, writer=None, **more):
    """Each availability is 0, 1 or a list of bits."""
    writer = writer or GltfWriter()

    def availability(bits):
        if isinstance(bits, int):
            return {"constant": bits}
        return {"bitstream": writer.view(np.packbits(np.array(bits, bool), bitorder="little"))}

    document = {
        "tileAvailability": availability(tiles),
        "contentAvailability": [availability(contents)],
        "childSubtreeAvailability": availability(children),
    }
    document |= {"bufferViews": writer.json.get("bufferViews", []), **more}
    text = as_json(document | {"buffers": [{"byteLength": len(writer.binary)}]})
    return b"subt" + struct.pack("<I2Q", 1, len(text), len(writer.binary)) + text + writer.binary


def tile(uri=None, *children, volume=ANYWHERE, **more):
    stated = {"boundingVolume": volume, "geometricError": 1, **more}
    stated |= {"content": {"uri": uri}} if uri else {}
    return stated | ({"children": list(children)} if children else {})


def tileset(root, placed=True, **more):
    root = {"refine": "REPLACE", **({"transform": place()} if placed else {}), **root}
    document = {"asset": {"version": "1.1"}, "geometricError": 9, "root": root, **more}
    return json.dumps(document).encode()


def write(folder, files):
    """Gives the path of the first."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder / next(iter(files))


def house(name, x=0, y=0):
    return b3dm(GltfWriter().boxes((x, y, 0), ids="_BATCHID"), {"gml_id": [name]}, 1)


def street(count=4):
    """The files of houses 100 m apart, under a coarse one."""
    volumes = [box((100 * n, 0, 0), (100 * n + 4, 2, 3)) for n in range(count)]
    leaves = [tile(f"tiles/{n}.b3dm", volume=volume) for n, volume in enumerate(volumes)]
    files = {"tileset.json": tileset(tile("coarse.b3dm", *leaves)), "coarse.b3dm": house("all")}
    return files | {f"tiles/{n}.b3dm": house(f"h{n}", 100 * n) for n in range(count)}
