"""Stands buildings on a terrain without building a scene."""

import numpy as np

from farfield.catalog.datasets.elevation import Elevation
from farfield.processing.mesh.reading import NearbyHeights
from farfield.sources.buildings.batch import BuildingBatch
from farfield.sources.buildings.extrusion import triangles_of
from farfield.sources.buildings.grounding import place_on_ground
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.reader import read_batches
from farfield.sources.raster import mosaic
from tests.support.cities import CRS, X, Y
from tests.support.rasters import located, write_raster


def write_ground(path, height, side=200, step=1.0):
    """A grid around (X, Y) with the heights of a function of x and y, and NaN for voids."""
    steps = (np.arange(2 * side) - side + 0.5) * step
    z = height(*np.meshgrid(X + steps, Y - steps)).astype(np.float32)
    transform = (step, 0, X - side * step, 0, -step, Y + side * step)
    return write_raster(path, z, transform=transform, crs=CRS, nodata=np.nan)


def terrain_of(path):
    declaration, found = located(path.parent, dem={"kind": "elevation", "path": str(path)})
    dataset, sources = declaration.datasets["dem"], found.sources["dem"]
    assert isinstance(dataset, Elevation)
    return dataset, sources, mosaic.grid_of(dataset, sources)


def stood(path, terrain=None, **keys):
    """The file as one batch on the terrain that a function gives, and the warnings as one text."""
    paths = path if isinstance(path, list) else [path]
    dataset, folder = {"kind": "buildings", "path": list(map(str, paths)), **keys}, paths[0].parent
    declaration, found = located(folder, scene_crs=CRS, city=dataset)
    assert not found.problems
    ground = terrain and NearbyHeights(*terrain_of(write_ground(folder / "dem.tif", terrain)))
    dataset, notes = declaration.datasets["city"], Notes()
    batches = [
        place_on_ground(batch, dataset, notes, ground)
        for source in found.sources["city"]
        for batch in read_batches(dataset, source, notes)
    ]
    warnings = [*(warning.message for warning in found.warnings), *notes.messages()]
    return BuildingBatch.join(batches), "\n".join(warnings)


def hit_at(batch, x, y):
    """The height and the row of the highest surface over a place; None if there is none."""
    triangles = triangles_of(batch)
    corners = triangles.corners - (x, y, 0)
    b, c = np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1)
    weights = b[..., 0] * c[..., 1] - b[..., 1] * c[..., 0]
    over = (weights > -1e-6).all(axis=1) & (weights.sum(axis=1) > 1e-6)
    z = (weights * corners[..., 2])[over].sum(axis=1) / weights[over].sum(axis=1)
    return (z.max(), triangles.owner[over][z.argmax()]) if over.any() else (None, None)


def top_at(batch, x, y):
    return hit_at(batch, x, y)[0]
