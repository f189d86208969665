"""Two small sites, far apart, each with a file of every sort; and a declaration of every kind."""

import json
from pathlib import Path

import numpy as np

import farfield
from farfield.kinds import registry
from tests.support.clouds import write_las
from tests.support.photomeshes import landscape, write_obj
from tests.support.rasters import write_raster

KINDS = {name: kind.model.load() for name, kind in registry().items()}
DRAWN = [name for name, kind in KINDS.items() if kind.drawn]
FIRST_FORMAT = Path(__file__).resolve().parents[1] / "release" / "format-1" / "scene.h5"
"""The western site as format version 1 stores it."""
FROZEN = [name for name in DRAWN if not KINDS[name].drapes and name != "photomesh"]
"""The drawn kinds that it has."""

CRS, WEST, SOUTH = "EPSG:32632", 491_720.0, 5_505_224.0
SPACING, SIDE, GROUND = 16_384.0, 192, 100.0
DECLARATION = f"""
[datasets]
dtm = {{ kind = "elevation", path = "dtm_*.tif" }}
dsm = {{ kind = "elevation", path = "dsm_*.tif" }}
houses = {{ kind = "buildings", path = "houses_*.geojson", height = "height", crs = "{CRS}" }}
depth = {{ kind = "raster", path = "depth_*.tif" }}
scan = {{ kind = "points", path = "scan_*.las" }}
trees = {{ kind = "plants", path = "trees_*.csv", crs = "{CRS}" }}
tracks = {{ kind = "features", path = "tracks_*.csv", crs = "{CRS}" }}
drone = {{ kind = "photogrammetry", path = "drone_*.obj", crs = "{CRS}" }}

[representations]
terrain = {{ kind = "terrain", elevation = "dtm" }}
mesh = {{ kind = "mesh", buildings = "houses", terrain = "terrain" }}
semantics = {{ kind = "semantics", features = "houses" }}
points = {{ kind = "points", points = "scan" }}
vegetation = {{ kind = "vegetation", plants = "trees", terrain = "terrain" }}
reconstruction = {{ kind = "reconstruction", surface = "dsm" }}
overlay = {{ kind = "overlay", raster = "depth", legend = false }}
vectors = {{ kind = "vectors", features = "tracks", on = "terrain", legend = false }}
relief = {{ kind = "relief", replaces = "mesh" }}
voxels = {{ kind = "voxels", replaces = "mesh", texel = 4 }}
lightfield = {{ kind = "lightfield", replaces = "mesh", texel = 4, directions = 5, samples = 2 }}
photomesh = {{ kind = "photomesh", surface = "drone" }}
"""


def write_tile(folder, index, seed=0):
    random, west = np.random.default_rng([index, seed]), WEST + index * SPACING
    place = {"west": west, "north": SOUTH + SIDE, "crs": CRS}
    ground = GROUND + random.normal(0, 0.4, (SIDE // 4, SIDE // 4))
    write_raster(folder / f"dtm_{index}.tif", ground.astype(np.float32), pixel=4, **place)

    surface = GROUND + random.normal(0, 0.02, (64, 64))
    surface[12:30, 10:40] += random.uniform(6, 9)
    surface[40:56, 30:50] += random.uniform(9, 12)
    write_raster(folder / f"dsm_{index}.tif", surface.astype(np.float32), pixel=1, **place)

    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    houses = [
        {
            "type": "Feature",
            "properties": {"height": random.uniform(6, 14)},
            "geometry": {
                "type": "Polygon",
                "coordinates": [(9 * square + (west + x, SOUTH + y)).tolist()],
            },
        }
        for x in range(8, 180, 16)
        for y in range(8, 120, 16)
    ]
    collection = {"type": "FeatureCollection", "features": houses}
    (folder / f"houses_{index}.geojson").write_text(json.dumps(collection))

    scan = random.uniform((0, 0, 0), (40, 40, 0.05), (12_000, 3))
    scan[::3] = scan[::3, [0, 2, 1]] * (1, 1, 0.3)
    write_las(folder / f"scan_{index}.las", np.add(scan, (west, SOUTH, GROUND)), crs=CRS)

    trees = random.uniform((west + 8, SOUTH + 135), (west + 180, SOUTH + 185), (40, 2))
    np.savetxt(folder / f"trees_{index}.csv", trees, "%.2f", ",", header="x,y", comments="")

    depth = random.uniform(0, 3, (240, 240)).astype(np.float32)
    write_raster(folder / f"depth_{index}.tif", depth, pixel=0.1, **place | {"west": west + 100})

    turns = np.linspace(0, 60, 4500)
    track = np.transpose([np.cos(turns), np.sin(turns)]) * (2 + turns[:, None] / 6 + seed)
    points = ", ".join(f"{x:.3f} {y:.3f}" for x, y in np.add(track, (west + 60, SOUTH + 170)))
    (folder / f"tracks_{index}.csv").write_text(f'name,wkt\nspiral,"LINESTRING ({points})"\n')

    survey = landscape(cells=24, side=30, pixels=512, seed=seed, height=lambda x, y: np.sin(x + y))
    write_obj(folder / f"drone_{index}.obj", survey, (west + 150, SOUTH + 122, GROUND + 2))


def write_everything(folder):
    for index in range(2):
        write_tile(folder, index)
    (folder / "scene.toml").write_text(DECLARATION)
    return folder / "scene.toml"


def camera_on(name):
    """On the western site, from where that kind is drawn."""
    places = {"points": (20, 20, 50), "reconstruction": (32, 160, 80), "vegetation": (90, 160, 90)}
    places |= {"overlay": (112, 180, 50), "vectors": (60, 170, 50), "photomesh": (165, 137, 50)}
    x, y, distance = places.get(name, (96, 64, 200))
    target = np.array([WEST + x, SOUTH + y, GROUND])
    if name in ("relief", "voxels", "lightfield"):
        return farfield.Camera(target + 3000 * np.array([0.2, -0.6, 0.77]), target, 10)
    return farfield.Camera(target + distance * np.array([0.2, -0.8, 0.55]), target)


def catalog_with(name, request):
    """The frozen one if it has that kind, which spares a build."""
    return FIRST_FORMAT if name in FROZEN else request.getfixturevalue("everything").path


def options_for(name):
    """The keywords of a `Renderer` that shows that kind."""
    kind = KINDS[name]
    layers = [name, "mesh"] if "replaces" in kind.model_fields else [name]
    layers += ["terrain"] * kind.drapes
    return {"layers": layers, "with_": kind.technique or ()}
