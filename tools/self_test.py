"""Writes the catalogs and the reference pictures of the self-test. Look at each afterwards."""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import shapely
import trimesh
from PIL import Image

import farfield
from farfield.catalog.packed import CATALOG
from farfield.catalog.scene import all_shard_names, open_shard, shard_names
from farfield.catalog.store import publish_pack
from farfield.self_test.cases import CASES, MAPS, ORIGIN, SCENE, SURVEY
from farfield.self_test.comparison import REFERENCES, reference_path, shrunk
from farfield.self_test.worker import draw
from tests.support.clouds import write_las
from tests.support.gpus import pretend_gpu
from tests.support.photomeshes import landscape, write_obj
from tests.support.rasters import write_raster

CRS, SIDE = "EPSG:32632", 128
WEST, SOUTH, GROUND = ORIGIN
HALL = [WEST + 66, SOUTH + 112, GROUND]
DECLARATION = f"""
[datasets]
dtm = {{ kind = "elevation", path = "dtm.tif" }}
dsm = {{ kind = "elevation", path = "dsm.tif" }}
photo = {{ kind = "imagery", path = "photo.tif" }}
houses = {{ kind = "buildings", path = "houses.geojson", height = "height", crs = "{CRS}" }}
hall = {{ kind = "buildings", path = "hall.glb", crs = "{CRS}", position = {HALL} }}
scan = {{ kind = "points", path = "scan.las" }}

[datasets.trees]
kind = "plants"
path = "trees.csv"
crs = "{CRS}"
models = {{ tree = "tree.glb" }}
default = "tree"

[representations]
terrain = {{ kind = "terrain", elevation = "dtm", imagery = "photo", tolerance = 0.05 }}
mesh = {{ kind = "mesh", buildings = "houses", terrain = "terrain" }}
textured = {{ kind = "mesh", buildings = "hall" }}
semantics = {{ kind = "semantics", features = "houses" }}
points = {{ kind = "points", points = "scan" }}
vegetation = {{ kind = "vegetation", plants = "trees", terrain = "terrain", billboards = [3] }}
reconstruction = {{ kind = "reconstruction", surface = "dsm" }}
relief = {{ kind = "relief", replaces = "mesh" }}
voxels = {{ kind = "voxels", replaces = "mesh", texel = 2 }}
lta = {{ kind = "lightfield", replaces = "mesh", texel = 2, directions = 5, terms = 8 }}
pcf = {{ kind = "lightfield", replaces = "mesh", texel = 2, directions = 5, codec = "pcf" }}
"""
MAPS_DECLARATION = f"""
[datasets]
dtm = {{ kind = "elevation", path = "dtm.tif" }}
houses = {{ kind = "buildings", path = "houses.geojson", height = "height", crs = "{CRS}" }}
depth = {{ kind = "raster", path = "depth.tif" }}
cover = {{ kind = "raster", path = "cover.tif" }}
fields = {{ kind = "features", path = "fields.csv", crs = "{CRS}" }}
paths = {{ kind = "features", path = "paths.csv", crs = "{CRS}" }}
wires = {{ kind = "features", path = "wires.csv", crs = "{CRS}" }}

[representations]
terrain = {{ kind = "terrain", elevation = "dtm", tolerance = 0.05 }}
mesh = {{ kind = "mesh", buildings = "houses", terrain = "terrain" }}
depth = {{ kind = "overlay", raster = "depth", colormap = "plasma" }}
cover = {{ kind = "overlay", raster = "cover", classes = true, shade = false }}
fields = {{ kind = "vectors", features = "fields", color_by = "n", width = "1 m" }}
paths = {{ kind = "vectors", features = "paths", width = 4, dash = [12, 6], casing = "white" }}
wires = {{ kind = "vectors", features = "wires", altitude = "absolute", color = "blue", width = 3 }}
"""
SURVEY_DECLARATION = f"""
[datasets]
dtm = {{ kind = "elevation", path = "dtm.tif" }}
drone = {{ kind = "photogrammetry", path = "drone.obj", crs = "{CRS}" }}

[representations]
terrain = {{ kind = "terrain", elevation = "dtm", tolerance = 0.05 }}
model = {{ kind = "photomesh", surface = "drone" }}
"""


def write_rasters(folder: Path, random: np.random.Generator) -> None:
    place = {"west": WEST, "north": SOUTH + SIDE, "crs": CRS}
    y, x = np.mgrid[: SIDE // 2, : SIDE // 2]
    ground = GROUND + 0.8 * np.sin(x / 3) * np.cos(y / 4)
    write_raster(folder / "dtm.tif", ground.astype(np.float32), pixel=2, **place)
    fields = random.integers((60, 90, 50), (170, 170, 110), (16, 16, 3), np.uint8)
    write_raster(folder / "photo.tif", fields.repeat(8, 0).repeat(8, 1), pixel=1, **place)
    surface = np.full((48, 48), GROUND, np.float32)
    surface[8:22, 6:30] += 11 - np.abs(np.arange(-6.5, 7))[:, None] / 2
    surface[28:42, 22:40] += 7
    write_raster(folder / "dsm.tif", surface, pixel=1, **place)


def write_houses(folder: Path, random: np.random.Generator) -> None:
    """Those of one row touch, so that hiding one opens a party wall."""
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    houses = [
        {
            "type": "Feature",
            "properties": {"height": round(random.uniform(6, 14), 1)},
            "geometry": {
                "type": "Polygon",
                "coordinates": [
                    (square * (16 if y == 26 else 10, 10) + (WEST + x, SOUTH + y)).tolist()
                ],
            },
        }
        for x in range(10, 120, 16)
        for y in range(10, 64, 16)
    ]
    collection = {"type": "FeatureCollection", "features": houses}
    (folder / "houses.geojson").write_text(json.dumps(collection))


def write_scan(folder: Path, random: np.random.Generator) -> None:
    """A wall, which becomes a textured quad, and a ball, which stays points."""
    x, z = np.mgrid[56:72:0.2, 0:7:0.2].reshape(2, -1)
    ball = random.normal(size=(2500, 3))
    ball *= random.uniform(2.2, 3, (2500, 1)) / np.linalg.norm(ball, axis=1, keepdims=True)
    scan = np.concatenate([np.column_stack([x, np.full_like(x, 88), z]), ball + np.r_[62, 82, 4]])
    colours = np.where(scan[:, [0]] // 2 % 2 == scan[:, [2]] // 2 % 2, (220, 60, 40), (60, 90, 220))
    write_las(folder / "scan.las", scan + ORIGIN, crs=CRS, color=257 * colours)


def textured_box(sides: tuple[float, float, float], texels: np.ndarray, **keys) -> trimesh.Trimesh:
    """Standing on y = 0, with the whole texture on each face."""
    box = trimesh.creation.box()
    box.unmerge_vertices()
    places = (box.vertices + 0.5)[np.abs(box.face_normals).repeat(3, 0) < 0.5].reshape(-1, 2)
    material = trimesh.visual.material.PBRMaterial(baseColorTexture=Image.fromarray(texels), **keys)
    box.visual = trimesh.visual.TextureVisuals(places, material)
    return box.apply_translation((0, 0.5, 0)).apply_scale(sides)


def write_hall(folder: Path, random: np.random.Generator) -> None:
    """Its texture is magnified in the picture, where all filters agree."""
    panels = random.integers(30, 240, (4, 4, 3), np.uint8).repeat(4, 0).repeat(4, 1)
    trimesh.Scene([textured_box((14, 9, 10), panels)]).export(folder / "hall.glb")


def write_trees(folder: Path, random: np.random.Generator) -> None:
    """The built-in plants take megabytes. This one is a box of cut-out leaves on a pole."""
    y, x = np.mgrid[:8, :8]
    texels = np.full((8, 8, 4), (70, 140, 40, 255), np.uint8)
    texels[(x // 2 + y // 2) % 3 == 0, 3] = 0
    crown = textured_box((4, 4, 4), texels, alphaMode="MASK", doubleSided=True)
    crown.apply_translation((0, 3, 0))
    trunk = trimesh.creation.box((0.4, 3, 0.4)).apply_translation((0, 1.5, 0))
    trimesh.Scene([crown, trunk]).export(folder / "tree.glb")
    # Tall ones, and enough low ones for the wood to be given slices.
    trees = random.uniform((WEST + 84, SOUTH + 84, 1), (WEST + 124, SOUTH + 124, 3), (420, 3))
    trees[:30, 2] += 6
    np.savetxt(folder / "trees.csv", trees, "%.1f", ",", header="x,y,height", comments="")


def write_thematic_layers(folder: Path, random: np.random.Generator) -> None:
    place = {"north": SOUTH + SIDE - 16, "crs": CRS, "pixel": 8}
    depth = random.uniform(0, 3, (12, 8)).astype(np.float32)
    write_raster(folder / "depth.tif", depth, west=WEST + 8, **place)
    cover = random.integers(1, 5, (12, 7), np.uint8)
    write_raster(folder / "cover.tif", cover, west=WEST + 64, **place)
    post = shapely.Point(WEST + 100, SOUTH + 80, GROUND + 20)
    wire = shapely.LineString(np.add([(5, 20, 22), (64, 50, 18), (120, 30, 25)], ORIGIN))
    middles = shapely.points(np.add([(35, 95), (90, 100)], ORIGIN[:2]))
    layers = {
        "fields": shapely.buffer(middles, 22, quad_segs=2),
        "paths": [shapely.LineString(np.add([(4, 4), (40, 74), (70, 30), (124, 74)], ORIGIN[:2]))],
        "wires": [wire, post],
    }
    for name, shapes in layers.items():
        rows = "".join(f'{n},"{shape}"\n' for n, shape in enumerate(shapes))
        (folder / f"{name}.csv").write_text(f"n,wkt\n{rows}")


def write_survey(folder: Path, random: np.random.Generator) -> None:
    """It lies across four cells, and partly under the terrain."""
    hills = landscape(cells=16, pixels=64, seed=random.integers(99))
    write_obj(folder / "drone.obj", hills, (WEST + 34, SOUTH + 34, GROUND + 6))


def pack_what_is_drawn(scene: farfield.Scene) -> None:
    """A whole pack also has the builds' intermediate results, which are most of its size."""
    entries = scene.manifest.representations
    named = {*entries["vegetation"].info["models"], *shard_names(scene, "semantics")}
    shards = (open_shard(scene, name) for name in all_shard_names(scene))
    kept = [each for each in shards if len(each.nodes) or len(each.parts) or each.name in named]
    files = {CATALOG: scene.catalog} | {each.container.file: each.container for each in kept}
    publish_pack(
        SCENE,
        {name: (f.size, [f.ranges.read(f.file, 0, f.size)]) for name, f in files.items()},
    )


def write_scenes() -> None:
    writers = (
        write_rasters,
        write_houses,
        write_scan,
        write_trees,
        write_hall,
        write_thematic_layers,
        write_survey,
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for seed, write in enumerate(writers):
            write(folder, np.random.default_rng(seed))
        (folder / "scene.toml").write_text(DECLARATION)
        pack_what_is_drawn(farfield.build(folder / "scene.toml", jobs=1))
        (folder / "maps.toml").write_text(MAPS_DECLARATION)
        farfield.pack(farfield.build(folder / "maps.toml", jobs=1).path, MAPS)
        (folder / "survey.toml").write_text(SURVEY_DECLARATION)
        farfield.pack(farfield.build(folder / "survey.toml", jobs=1).path, SURVEY)


def write_references() -> None:
    """For the class of device that this one is, or passes for."""
    for name, case in CASES.items():
        drawn = draw(case, "llvmpipe")
        if not drawn.took_path:
            print(f"{name} is no longer drawn by the technique that it tests", file=sys.stderr)
        path = reference_path(name, software=drawn.software)
        Image.fromarray(shrunk(drawn.picture)).save(path, optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", action="store_true", help="build the catalogs again too")
    os.environ["FARFIELD_DRIVER"] = "cached"
    if parser.parse_args().scene:
        write_scenes()
    for stale in REFERENCES.glob("*.png"):
        stale.unlink()
    write_references()
    pretend_gpu(pytest.MonkeyPatch())
    write_references()
