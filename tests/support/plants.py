"""Small scenes with plants, and a walk through what was built."""

import json
from pathlib import Path

import numpy as np
import shapely

import farfield
from farfield.catalog.declaration import Declaration
from farfield.catalog.nodes import NONE
from farfield.catalog.scene import open_shard, shard_names
from farfield.catalog.vegetation.payload import VegetationLevel
from farfield.catalog.vegetation.plots import decode_plot, plants_of, window
from tests.support.rasters import UTM, write_raster

WEST, SOUTH = 499_712.0, 5_599_232.0
"""The corner of a region."""


def write_shapes(path, shapes, properties=None) -> Path:
    """GeoJSON of shapes given in metres from the corner."""
    features = [
        {
            "type": "Feature",
            "geometry": shapely.transform(
                shape, lambda xy: xy + np.array([WEST, SOUTH])
            ).__geo_interface__,
            "properties": values,
        }
        for shape, values in zip(shapes, properties or [{}] * len(shapes), strict=True)
    ]
    crs = {"type": "name", "properties": {"name": UTM}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return path


def write_grid(path, values, pixel, **options) -> Path:
    """A raster that starts at the corner, given with its southern row first."""
    north = SOUTH + len(values) * pixel
    return write_raster(path, values[::-1], west=WEST, north=north, pixel=pixel, **options)


def write_ground(folder, height=lambda x, y: 0 * x, side=512, pixel=8.0) -> Path:
    centres = (np.arange(int(side / pixel)) + 0.5) * pixel
    heights = np.asarray(height(*np.meshgrid(centres, centres)), np.float32)
    return write_grid(folder / "ground.tif", heights, pixel)


def declare(ground, plants, more=None, terrain=None, sun=None, **keys) -> Declaration:
    datasets = {
        "heights": {"kind": "elevation", "path": ground},
        "plants": {"kind": "plants", **plants},
    }
    representations = {
        "ground": {"kind": "terrain", "elevation": "heights", **(terrain or {})},
        "trees": {"kind": "vegetation", "plants": "plants", "terrain": "ground", **keys},
    }
    return Declaration.model_validate(
        {
            "scene": {"sun": sun} if sun else {},
            "datasets": datasets | (more or {}),
            "representations": representations,
        }
    )


def build(folder, *arguments, **keys):
    """Builds in one folder share their shards, so a plant model is baked once."""
    return farfield.build(declare(*arguments, **keys), output=folder / "scene.h5", jobs=1)


def build_wood(folder, density, mix, height=lambda x, y: 0 * x, side=2048, pixel=16):
    """It covers all of its square of ground."""
    area = write_shapes(folder / "wood.geojson", [shapely.box(0, 0, side, side)])
    wood = {"path": area, "density": density, "mix": mix}
    return build(folder, write_ground(folder, height, side, pixel), wood)


def tiles(scene, rung):
    """Each node of a rung, with its part's row and bytes."""
    for name in shard_names(scene, "trees"):
        shard = open_shard(scene, name)
        for node in shard.nodes[shard.nodes["tag"] == rung]:
            part = node["parts"][rung]
            if shard.parts[part]["link"] == NONE:
                yield node, shard.parts[part], shard.part(part)


def all_plants(scene, rung=VegetationLevel.PLANTS, level=None, corner=(WEST, SOUTH)):
    """Every plant that one level's tiles hold, with x and y counted from the corner."""
    found = []
    for node, part, data in tiles(scene, rung):
        if level in (None, node["level"]):
            plot, (first, cells, _, _) = decode_plot(data, 64), part["shape"].tolist()
            plants = plants_of(window(plot, first % plot.cells, first // plot.cells, cells)).copy()
            assert rung != VegetationLevel.PLANTS or plants.nbytes == part["decoded_size"]
            plants["x"] += node["origin"][0] - corner[0]
            plants["y"] += node["origin"][1] - corner[1]
            found.append(plants)
    return np.concatenate(found)
