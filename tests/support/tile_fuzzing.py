"""Sound tilesets of every format, and seeded damage to their bytes and to the JSON inside them."""

import json
import zipfile
from functools import partial
from unittest.mock import patch

import DracoPy
import meshopt
import numpy as np

from farfield.errors import FarfieldError
from farfield.sources.points.reader import open_cloud
from tests.support import tilesets as t
from tests.support.cities import Refused
from tests.support.fuzzing import damaged_bytes, damaged_json
from tests.support.tiles_read import buildings, points, source_of, surface
from tests.support.tilesets import GltfWriter

XYZ = np.array([[0, 0, 0], [9, 0, 0], [0, 9, 1]], np.float32)
IDS = np.array([0, 1, 1], "u2")


def batched():
    classes = [{"name": "A", "length": 3, "instances": {"k": [1, 2, 3]}}]
    hierarchy = {"classes": classes, "instancesLength": 3, "classIds": [0, 0, 0]}
    hierarchy |= {"parentCounts": [1, 1, 0], "parentIds": [2, 2]}
    table = {"id": ["a", "b"], "h": np.ones(2, np.float32)}
    table["extensions"] = {"3DTILES_batch_table_hierarchy": hierarchy}
    gltf = GltfWriter().boxes((0, 0, 0), (9, 0, 0), ids="_BATCHID", image=t.picture("red"))
    return t.b3dm(gltf, table, 2, RTC_CENTER=[1, 2, 3])


def instanced():
    stated = {"POSITION_QUANTIZED": XYZ.astype("u2"), "EAST_NORTH_UP": True, "BATCH_ID": IDS}
    stated |= {"QUANTIZED_VOLUME_SCALE": [9, 9, 9], "QUANTIZED_VOLUME_OFFSET": [0, 0, 0]}
    return t.i3dm(GltfWriter().add(XYZ, [0, 1, 2]), 3, {"n": [1, 2]}, SCALE=XYZ[1] + 1, **stated)


def cloud():
    table = {"class": np.array([2, 6], "u1")}
    plain = t.pnts(3, table, POSITION=XYZ, RGB565=IDS, BATCH_ID=IDS, BATCH_LENGTH=2)
    own = t.pnts(3, {"tag": ["a", "b", "c"], "at": XYZ}, POSITION=XYZ)
    marks = {"EXT_structural_metadata": {"propertyAttributes": [0]}}
    gltf = (
        GltfWriter().add(XYZ, extensions=marks, COLOR_0=XYZ / 9).table({"c": {"scale": 2}}, 0, {})
    )
    stated = {"class": "c", "properties": {"c": {"attribute": "COLOR_0"}}}
    gltf.json["extensions"]["EXT_structural_metadata"]["propertyAttributes"] = [stated]
    return t.cmpt(plain, own, gltf.glb())


def described_points(path, scene_crs=t.ZONE, **keys):
    points(path, scene_crs, **keys)
    dataset, source, _ = source_of("points", path, scene_crs, **keys)
    tiles = open_cloud(dataset, source.path)
    return [each for span in tiles.spans() for each in tiles.described(span)]


def described():
    ids = {"EXT_mesh_features": {"featureIds": [{"attribute": 0, "propertyTable": 0}]}}
    gltf = GltfWriter().add(XYZ, [0, 1, 2], extensions=ids, _FEATURE_ID_0=IDS)
    number = {"type": "VEC2", "componentType": "UINT8", "normalized": True, "scale": [2, 2]}
    classes = {"s": {"type": "STRING", "array": True}, "n": number}
    offsets = np.arange(3, dtype="u4")
    columns = {"s": {"values": b"ab", "stringOffsets": offsets, "arrayOffsets": offsets}}
    return gltf.table(classes, 2, columns | {"n": {"values": b"abcd"}}).glb()


def packed():
    gltf = GltfWriter().add(XYZ, [0, 1, 2])
    views = gltf.json["bufferViews"]
    stated = views[gltf.view(meshopt.encode_gltf_buffer(XYZ, "ATTRIBUTES"))]
    stated = stated | {"count": 3, "byteStride": 12, "mode": "ATTRIBUTES", "filter": "NONE"}
    views[1]["extensions"] = {"EXT_meshopt_compression": stated}
    draco = {
        "bufferView": gltf.view(DracoPy.encode(XYZ, [[0, 1, 2]])),
        "attributes": {"POSITION": 0},
    }
    return gltf.add(XYZ, [0, 1, 2], extensions={"KHR_draco_mesh_compression": draco}).glb()


def listing():
    tiling = {"subdivisionScheme": "QUADTREE", "subtreeLevels": 2, "availableLevels": 2}
    tiling["subtrees"] = {"uri": "{level}.subtree"}
    volume, region = t.box((0, 0, 0), (9, 9, 9)), {"region": [0.1, 0.8, 0.2, 0.9, 0, 9]}
    implicit = t.tile("h{level}.b3dm", volume=volume, implicitTiling=tiling, refine="ADD")
    leaf = t.tile("h0.b3dm", volume=region, metadata={"class": "c", "properties": {"a": 1}})
    root = t.tile("h1.b3dm", implicit, leaf, t.tile("content", transform=t.shift(5)))
    return t.as_json(json.loads(t.tileset(root)))


def availability():
    return t.subtree([1, 0, 1, 0, 0], [1, 0, 1, 0, 0], 0)


def _with_damaged_json(make, random):
    """One of the JSON documents in a file is damaged, and the lengths around it stay right."""
    sound, calls = t.as_json, []
    with patch.object(t, "as_json", lambda *given: calls.append(given[0]) or sound(*given)):
        make()
    chosen = calls[random.choice([n for n, value in enumerate(calls) if value])]

    def as_json(value, before=0):
        if value == chosen:
            value = json.loads(damaged_json(json.dumps(value), random))
        return sound(value, before)

    with patch.object(t, "as_json", as_json):
        return make()


def tile_trials(folder, rounds):
    files = {"tileset.json": listing(), "0.subtree": availability(), "content": batched()}
    files |= {"h0.b3dm": t.house("a"), "h1.b3dm": t.house("b")}
    makers = [("tileset.json", listing), ("0.subtree", availability)]
    makers += [("content", each) for each in (batched, instanced, cloud, described, packed)]
    for name, make in makers:
        random, read = np.random.default_rng(0), described_points if make is cloud else buildings
        read(path := t.write(folder, files | {name: make()}))
        for number in range(rounds):
            damaged = _with_damaged_json(make, random) if number % 3 else None
            (folder / name).write_bytes(damaged or damaged_bytes(make(), random))
            keys = {"bounds": t.degrees(-50, -50, 50, 50)} if number % 2 else {}
            how = surface if read is buildings and number % 4 == 1 else read
            yield f"{make.__name__} {number}", partial(_check, how, path, keys)
    with zipfile.ZipFile(path := folder / "a.3tz", "w") as archive:
        for name, content in t.street(1).items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    sound = path.read_bytes()
    for number in range(rounds):
        # Damage favours the start of what it is given, and a zip's directory is at its end.
        path.write_bytes(damaged_bytes(sound[::-1], random)[::-1])
        yield f"archive {number}", partial(_check, buildings, path, {})


def _check(read, path, keys):
    try:
        read(path, None, **keys)
    except (Refused, FarfieldError) as error:
        assert path.name in str(error) or "crop them" in str(error), error
