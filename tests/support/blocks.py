"""Three boxes on a plane slope, and an exact ray cast at them."""

import numpy as np
import shapely

import farfield
from tests.support.cities import CRS, X, Y, write_footprints
from tests.support.rasters import write_raster

SLOPE = np.array([0.12, -0.05])
# West, south, east, north, height.
BOXES = {"low": (20, 10, 40, 24, 8.0), "tall": (46, 30, 60, 50, 30.0), "far": (8, 60, 30, 72, 14.0)}


def build_blocks(folder):
    centres = np.arange(-62.0, 160, 4)
    heights = 100 + np.dstack(np.meshgrid(centres, centres[::-1])) @ SLOPE
    dem = write_raster(
        folder / "dem.tif", heights.astype(np.float32), west=X - 64, north=Y + 160, pixel=4, crs=CRS
    )
    boxes = np.array(list(BOXES.values()))
    shapes = shapely.box(*(boxes[:, :4] + (X, Y, X, Y)).T)
    houses = write_footprints(folder / "houses.gpkg", shapes, id=list(BOXES), height=boxes[:, 4])
    declaration = farfield.Declaration(
        datasets={
            "dem": {"kind": "elevation", "path": dem},
            "houses": {"kind": "buildings", "path": houses},
        },
        representations={
            "ground": {"kind": "terrain", "elevation": "dem", "tolerance": 0.01},
            "city": {"kind": "mesh", "buildings": "houses", "terrain": "ground"},
            "info": {"kind": "semantics", "features": "houses"},
        },
    )
    return farfield.build(declaration, output=folder / "scene.h5", jobs=1)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cast(starts, rays, tops):
    """From X, Y: each ray's point, its normal, and the name of its box; or "" on the slope."""
    normals = np.broadcast_to(unit(np.append(-SLOPE, 1)), rays.shape).copy()
    steps = ((0, 0, 100) - starts) @ normals[0, 0] / (rays @ normals[0, 0])
    steps[rays @ normals[0, 0] > 0], names = np.inf, np.full(steps.shape, "", "U8")
    for name, (west, south, east, north, _) in BOXES.items():
        planes = (np.array([[[(west, south, 0)]], [[(east, north, tops[name])]]]) - starts) / rays
        enter, leave = planes.min(axis=0), planes.max(axis=0).min(axis=2)
        met = (leave > 0) & (enter.max(axis=2) < np.minimum(leave, steps))
        steps[met], names[met] = enter.max(axis=2)[met], name
        normals[met] = (np.eye(3)[enter.argmax(axis=2)] * -np.sign(rays))[met]
    return starts + rays * steps[..., None], normals, names


def features_seen(scene, camera):
    """For a worker process, which imports it by name."""
    with farfield.Renderer(scene, error=0.05) as renderer:
        frame = renderer.render(camera)
        return frame.feature, frame.features
