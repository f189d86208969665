"""Seeded damage to source files and stored parts. Each must be read, or refused in the right way.

Run it as a script, so that numba checks every index:

    NUMBA_BOUNDSCHECK=1 FARFIELD_CACHE=/tmp/checked python -m tests.support.fuzzing sources DIR 500
    NUMBA_BOUNDSCHECK=1 FARFIELD_CACHE=/tmp/checked python -m tests.support.fuzzing parts A.h5 500
    NUMBA_BOUNDSCHECK=1 FARFIELD_CACHE=/tmp/checked python -m tests.support.fuzzing tiles DIR 500
"""

import copy
import gzip
import json
import logging
import re
import sys
import traceback
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import trimesh
from PIL import Image

import farfield
from farfield.catalog.scene import open_shard, shard_names
from farfield.catalog.vegetation import plant_models
from farfield.catalog.vegetation.slices import ModelSprites
from farfield.kinds import registry
from tests.support.cities import BOX_FACES, box_corners, solid, write_cityjson
from tests.support.clouds import write_las
from tests.support.rasters import hills, write_raster

ODD_VALUES = (None, True, -1, 0, 1, 3, 2**31, 2**70, 0.5, 1e300, "", "x", [], [[]], [0], {})
ODD_WORDS = (b"", b"-1", b"0", b"7", b"4294967296", b"1e300", b"nan", b"x", b'"', b"1 1", b"\n")


def damaged_bytes(content, random):
    data = bytearray(content)
    for _ in range(random.integers(1, 5)):
        # Headers and counts come first.
        at = int(len(data) * random.random() ** random.choice([1, 4]))
        byte = int(random.choice([0, 1, 127, 128, 255, random.integers(256)]))
        removed, added = [(1, 1), (1, 1), (1, 1), (4, 4), (1, 0), (0, 1)][random.integers(6)]
        data[at : at + removed] = bytes([byte] * added)
    return bytes(data[: random.integers(len(data) + 1)] if random.random() < 0.1 else data)


def damaged_words(content, random):
    """One number or name replaced, which mostly leaves the syntax whole."""
    words = list(re.finditer(rb"[\w.#]+", content))
    word, other = (words[random.integers(len(words))] for _ in range(2))
    new = (*ODD_WORDS, other[0], other[0])[random.integers(len(ODD_WORDS) + 2)]
    return content[: word.start()] + new + content[word.end() :]


def damaged_json(content, random):
    document, places = json.loads(content), []
    waiting = [document]
    for holder in waiting:
        keys = list(holder) if isinstance(holder, dict) else range(min(len(holder), 3))
        places += [(holder, key) for key in keys]
        waiting += [holder[key] for key in keys if isinstance(holder[key], dict | list)]
    holder, key = places[random.integers(len(places))]
    if random.random() < 0.2:
        del holder[key]
    else:
        holder[key] = copy.deepcopy(ODD_VALUES[random.integers(len(ODD_VALUES))])
    return json.dumps(document).encode()


def write_sources(folder):
    """A small sound file of each format that Farfield parses itself, with its kind."""
    corners = box_corners()
    Image.new("RGB", (4, 4), "red").save(folder / "wall.png")
    uv = {"texture": {"t": {"values": [[[[0, 0, 1, 2, 3]]] * 6]}}}
    uv["material"] = {"m": {"value": 0}}
    uv["semantics"] = {"surfaces": [{"type": "RoofSurface"}], "values": [[0] * 6]}
    instance = {"type": "GeometryInstance", "template": 0, "boundaries": [1]}
    instance["transformationMatrix"] = np.eye(4).ravel().tolist()
    outline = {"type": "MultiSurface", "lod": "0", "boundaries": [[[0, 1, 2, 3]]]}
    objects = {
        "a": {"type": "Building", "children": ["b"], "geometry": [solid(**uv)]},
        "b": {"type": "BuildingPart", "parents": ["a"], "geometry": [instance]},
        "c": {"type": "Building", "attributes": {"height": 5}, "geometry": [outline]},
    }
    look = {"textures": [{"image": "wall.png"}], "materials": [{"diffuseColor": [1, 0, 0]}]}
    look["vertices-texture"] = [[0, 0], [1, 0], [1, 1], [0, 1]]
    more = {"geometry-templates": {"templates": [solid()], "vertices-templates": box_corners(0, 0)}}
    more["transform"] = {"scale": [1, 1, 1], "translate": [0, 0, 0]}
    write_cityjson(folder / "a.city.json", objects, corners, appearance=look, **more)

    rings = (" ".join(str(v) for at in (*face, face[0]) for v in corners[at]) for face in BOX_FACES)
    polygons = "".join(
        f'<m><Polygon g:id="p{n}"><LinearRing g:id="r{n}"><posList>{ring}</posList></LinearRing>'
        "</Polygon></m>"
        for n, ring in enumerate(list(rings)[:2])
    )
    (folder / "a.gml").write_text(
        '<CityModel xmlns:g="http://www.opengis.net/gml" xmlns:x="http://www.w3.org/1999/xlink">'
        '<Envelope srsName="EPSG:32632"/><cityObjectMember><Building g:id="a"><height>4</height>'
        f'<lod2Solid>{polygons}<m x:href="#p0"/></lod2Solid><appearance><Appearance><d><Texture>'
        '<imageURI>wall.png</imageURI><TexCoordList><textureCoordinates ring="#r1">'
        "0 0 1 0 1 1 0 1 0 0</textureCoordinates></TexCoordList></Texture></d><d><X3DMaterial>"
        "<diffuseColor>1 0 0</diffuseColor><target>#p0</target></X3DMaterial></d></Appearance>"
        "</appearance></Building></cityObjectMember></CityModel>"
    )

    mesh = trimesh.creation.box()
    material = trimesh.visual.material.PBRMaterial(baseColorTexture=Image.open(folder / "wall.png"))
    mesh.visual = trimesh.visual.TextureVisuals(uv=mesh.vertices[:, :2], material=material)
    mesh.export(folder / "a.glb")
    packed = trimesh.exchange.gltf.export_gltf(mesh.scene(), embed_buffers=True)
    (folder / "a.gltf").write_bytes(packed["model.gltf"])
    (folder / "a.mtl").write_text("newmtl m\nKd 1 0 0\nmap_Kd wall.png\n")
    (folder / "a.obj").write_text(
        "mtllib a.mtl\nusemtl m\nv 0 0 0\nv 4 0 0\nv 4 4 1\nv 2 1 0\nv 0 4 0\nvt 0 0\n"
        "o a\nf 1/1 2/1 3/1 4/1 -1/1\n"
    )

    (folder / "houses.csv").write_text('id;height;wkt\n1;4,5;"POLYGON ((0 0, 9 0, 9 9, 0 0))"\n')
    (folder / "trees.csv").write_text('Trees\nx,y,height\n"1,200.5",3,4 m\n5,6,7\n')
    (folder / "a.xyz").write_text("x y z red green blue\n1 2 3 4 5 6\n7 8 9 10 11 12\n")
    cloud = trimesh.PointCloud(np.eye(3), np.full((3, 4), 200, np.uint8))
    cloud.export(folder / "a.ply")
    cloud.export(folder / "text.ply", encoding="ascii")
    write_las(folder / "a.las", np.array(corners), crs="EPSG:32632")
    write_raster(folder / "a.tif", hills(4, 4))
    (folder / "a.vrt").write_text(
        '<VRTDataset rasterXSize="4" rasterYSize="4"><GeoTransform>0,1,0,0,0,-1</GeoTransform>'
        '<VRTRasterBand dataType="Float32" band="1"><SimpleSource><SourceFilename '
        'relativeToVRT="1">a.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>'
    )
    (folder / "a.gml.gz").write_bytes(gzip.compress((folder / "a.gml").read_bytes(), mtime=0))
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.gml"), (folder / "a.gml").read_bytes(), 8)
    kinds = {
        "buildings": "a.city.json a.gml a.glb a.gltf a.obj houses.csv a.gml.gz a.zip",
        "points": "a.xyz a.ply text.ply a.las",
        "plants": "trees.csv",
        "elevation": "a.vrt",
    }
    return {folder / name: kind for kind, names in kinds.items() for name in names.split()}


def source_trials(folder, rounds):
    for path, kind in write_sources(folder).items():
        random, content = np.random.default_rng(0), path.read_bytes()
        declaration = folder / "scene.toml"
        declaration.write_text(f'[datasets.a]\nkind = "{kind}"\npath = "{path.name}"\n')
        assert not _source_errors(declaration), _source_errors(declaration)
        ways = [damaged_bytes]
        if path.suffix in (".json", ".gltf"):
            ways += [damaged_json] * 5
        elif content.isascii():
            ways += [damaged_words] * 5
        for number in range(rounds):
            path.write_bytes(ways[number % len(ways)](content, random))
            yield f"{path.name} {number}", partial(_check_source, declaration, path.name)
        path.write_bytes(content)


def _source_errors(declaration):
    errors = farfield.validate(declaration, deep=True).errors
    return [error.message for error in errors if error.key != "representations"]


def _check_source(declaration, name):
    for message in _source_errors(declaration):
        assert name in message or "crop them" in message or "`resolution`" in message, message


def part_trials(catalog, rounds):
    scene = farfield.open(catalog)
    for name, entry in scene.manifest.representations.items():
        kind = scene.info()["representations"][name]["kind"]
        decode = registry()[kind].decode.load()
        if kind == "vegetation":
            assets = [plant_models.read_asset(open_shard(scene, n)) for n in entry.info["models"]]
            shapes = np.concatenate([asset.shape for asset in assets])
            decode = partial(
                decode, sprites=ModelSprites(shapes, np.array([a.sprites for a in assets]))
            )
        shards = [open_shard(scene, each) for each in shard_names(scene, name)]
        sorts = {
            (part["pool"].decode(), int(part["form"])): (shard, index)
            for shard in shards
            for index, part in enumerate(shard.parts)
        }
        assert sorts, name
        for sort, (shard, index) in sorts.items():
            random, part, data = np.random.default_rng(0), shard.parts[index], shard.part(index)
            size = decode(part, data).nbytes
            for number in range(rounds):
                if number % 3:
                    trial = partial(decode, part, damaged_bytes(data, random)), size
                else:
                    trial = partial(decode, _damaged_row(part, random), data), None
                yield f"{name} {sort} {number}", partial(_check_part, *trial)


def _damaged_row(part, random):
    row, at = part.copy(), random.integers(5)
    old = int(row["shape"][at] if at < 4 else row["form"])
    new = random.choice([0, 1, 2, 3, old - 1, old + 1, 2 * old, 65536, 2**32 - 1]) % 2**32
    if at < 4:
        row["shape"][at] = new
    else:
        row["form"] = new
    return row


def _check_part(decode, size):
    try:
        decoded = decode()
    except ValueError:
        return
    assert size in (None, decoded.nbytes), f"{decoded.nbytes} bytes instead of {size}"


def main(what, path, rounds):
    from tests.support.extract_fuzzing import extract_trials
    from tests.support.tile_fuzzing import tile_trials

    logging.disable()
    ways = {"sources": source_trials, "parts": part_trials, "tiles": tile_trials}
    trials = (ways | {"extracts": extract_trials})[what](Path(path), int(rounds))
    count, faults = 0, {}
    for label, trial in trials:
        count += 1
        try:
            trial()
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            place = f"{Path(ours.filename).name}:{ours.lineno} {type(error).__name__}"
            faults.setdefault(f"{label.split()[0]} {place}", f"{label}: {error}"[:300])
    print(json.dumps({"trials": count, "faults": faults}, indent=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
