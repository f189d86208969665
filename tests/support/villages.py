"""Reconstructs generated surface models, and measures meshes without the builder's help."""

import json

import numpy as np
import trimesh

from farfield.catalog.reconstruction import Reconstruction
from farfield.catalog.scene import open_shard, shard_names
from farfield.demo.village import DESIGNS, PLOT, House, survey_village
from farfield.processing.reconstruction.building_fitting import RoofPatch, model_buildings
from farfield.processing.reconstruction.ground_filter import estimate_ground
from farfield.processing.reconstruction.model_shards import holds_models, models_in
from farfield.processing.reconstruction.roof_detection import find_roofs
from farfield.processing.reconstruction.settings import settings_for
from tests.support.rasters import write_raster

# A corner of four cells of the reconstruction, at half a metre and at one.
WEST, SOUTH = 512.0 * 977, 512.0 * 10937


def settings(spacing=0.5, **keys):
    return settings_for(Reconstruction(surface="surface", **keys), spacing)


def one_house(design, degrees=20.0, spacing=0.5, **options):
    house = House(design, PLOT / 2 + 0.13, PLOT / 2 + 0.29, degrees)
    return survey_village([house], (PLOT, PLOT), spacing, **options)


def piece_of(metres, chosen):
    heights = (metres / chosen.spacing).astype(np.float32)
    ground = estimate_ground(heights, chosen.spacing, chosen.min_height, chosen.max_building_width)
    return RoofPatch(heights, ground, find_roofs(heights, ground, chosen))


def reconstruct(metres, spacing=0.5, **keys):
    """The buildings, in samples, and what was skipped."""
    chosen = settings(spacing, **keys)
    return model_buildings(piece_of(metres, chosen), chosen)


def closed_mesh(solid):
    faces = np.concatenate([solid.visible_triangles(), solid.floor_triangles()])
    return trimesh.Trimesh(solid.corners(), faces, process=False)


def distances(points, triangles):
    """From each point to the nearest triangle, by brute force over those that could be it."""
    low, high = triangles.min(axis=1), triangles.max(axis=1)
    found = np.full(len(points), np.inf)
    for start in range(0, len(points), 500):
        some = points[start : start + 500, None]
        least = np.linalg.norm(np.maximum(np.maximum(low - some, some - high), 0), axis=2)
        most = np.linalg.norm(triangles[:, 0] - some, axis=2).min(axis=1, keepdims=True)
        point, triangle = np.nonzero(least <= most)
        nearest = trimesh.triangles.closest_point(triangles[triangle], some[point, 0])
        np.fmin.at(found, start + point, np.linalg.norm(nearest - some[point, 0], axis=1))
    return found


def feature_error(house, vertices, triangles):
    """Metres by which a mesh misses the house's corners, or its edges miss the ridges."""
    design = DESIGNS[house.design]
    ends = [end for ridge in design.ridges for end in ridge]
    corners = house.place([*design.corners, *ends])
    used = vertices[np.unique(triangles)]
    error = np.linalg.norm(corners[:, None] - used, axis=2).min(axis=1).max()
    start = vertices[triangles].reshape(-1, 3)
    along = vertices[np.roll(triangles, 1, axis=1)].reshape(-1, 3) - start
    for ridge in design.ridges:
        points = np.linspace(*house.place(ridge), 20)[:, None]
        share = np.clip(((points - start) * along).sum(axis=2) / (along**2).sum(axis=1), 0, 1)
        gaps = np.linalg.norm(start + share[..., None] * along - points, axis=2)
        error = max(error, gaps.min(axis=1).max())
    return error


def grid_triangles(heights):
    """A grid's surface in samples: each square cut along its more level diagonal."""
    y, x = np.indices(heights.shape)
    xyz = np.stack([x, y, heights], axis=-1)
    a, b, c, d = xyz[:-1, :-1], xyz[:-1, 1:], xyz[1:, 1:], xyz[1:, :-1]
    rising, falling = np.abs(a - c)[..., 2], np.abs(b - d)[..., 2]
    turned = (np.isnan(rising) | (falling < rising))[..., None, None]
    halves = [
        np.where(turned, np.stack(other, axis=2), np.stack(one, axis=2))
        for one, other in (((a, b, c), (a, b, d)), ((a, c, d), (b, c, d)))
    ]
    triangles = np.concatenate(halves).reshape(-1, 3, 3)
    return triangles[np.isfinite(triangles).all(axis=(1, 2))]


def hausdorff(first, second, count=1500):
    """Between two sets of triangles, from random points on each."""
    worst = 0.0
    for here, there in ((first, second), (second, first)):
        mesh = trimesh.Trimesh(**trimesh.triangles.to_kwargs(here), process=False)
        points, _ = trimesh.sample.sample_surface(mesh, count, seed=0)
        worst = max(worst, distances(points, there).max())
    return worst


def declare(folder, heights, spacing=0.5, *, at=(WEST, SOUTH), ground=None, photo=None, **keys):
    """A declaration whose `roofs` reconstruct heights with rows going north; `at` is the corner."""
    datasets = {}
    rasters = (("surface", "elevation", heights), ("ground", "elevation", ground))
    for name, kind, array in (*rasters, ("imagery", "imagery", photo)):
        if array is not None:
            pixel = spacing * len(heights) / len(array)
            north = at[1] + spacing * len(heights)
            write_raster(folder / f"{name}.tif", array[::-1], west=at[0], north=north, pixel=pixel)
            datasets[name], keys[name] = {"kind": kind, "path": f"{name}.tif"}, name
    roofs = {"kind": "reconstruction", **keys}
    path = folder / "scene.json"
    path.write_text(json.dumps({"datasets": datasets, "representations": {"roofs": roofs}}))
    return path


def models_of(scene, layer="roofs"):
    shards = (open_shard(scene, name) for name in shard_names(scene, layer))
    return [model for shard in shards if holds_models(shard) for model in models_in(shard)]
