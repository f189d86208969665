"""Shadows against rays cast towards the sun, from the points that a picture shows."""

import numpy as np
import pytest
from scipy import ndimage

import farfield
from farfield.render.engine import Engine
from tests.support import landscape
from tests.support.cities import X, Y, build_city, random_town, write_footprints
from tests.support.rasters import write_raster
from tests.support.ray_casts import Blocks

pytestmark = pytest.mark.usefixtures("rasteriser")

SIZE = 320, 200


def towards(sun):
    around, up = np.radians([sun.azimuth, sun.elevation])
    return np.array([np.sin(around) * np.cos(up), np.cos(around) * np.cos(up), np.sin(up)])


def points_and_shade(scene, camera, sun):
    """Each pixel's point, and how many levels darker shadows make it."""
    with (
        farfield.Renderer(scene, SIZE, sun=sun, without="ambient,atmosphere") as renderer,
        pytest.MonkeyPatch.context() as patch,
    ):
        shaded = renderer.render(camera)
        # Turning shadows off would take the paving's stains away too.
        patch.setattr(Engine, "has_casters", False)
        plain = renderer.render(camera)
    return shaded.xyz, (plain.color.astype(int) - shaded.color).max(axis=2)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    shapes, heights = random_town(64, 320)
    level = np.zeros((128, 128), np.float32)
    write_raster(folder / "flat.tif", level, west=X - 256, north=Y + 256, pixel=4, crs="EPSG:32632")
    houses = {"path": write_footprints(folder / "a.gpkg", shapes, h=heights), "height": "h"}
    return build_city(folder, houses, folder / "flat.tif")[0], Blocks(shapes, heights)


@pytest.mark.parametrize(("azimuth", "elevation"), [(235, 34), (80, 18)])
def test_streets_and_roofs_are_dark_where_a_house_hides_the_sun(town, azimuth, elevation):
    (scene, blocks), sun = town, farfield.Sun(azimuth=azimuth, elevation=elevation)
    camera = farfield.Camera((X + 30, Y - 150, 130), (X, Y - 30, 0), 50)
    xyz, shade = points_and_shade(scene, camera, sun)
    z = np.nan_to_num(xyz[..., 2], nan=-99)
    level = (ndimage.maximum_filter(z, 3) - ndimage.minimum_filter(z, 3) < 0.05) & (z > -1)
    chosen = np.random.default_rng(0).choice(np.flatnonzero(level), 500, replace=False)
    # A point is clear of a shadow's edge if the rays from three pixels around it agree.
    ray, found = towards(sun), []
    across = np.cross(ray, (0, 0, 1)) / np.hypot(*ray[:2])
    offsets = np.array([0 * ray, across, -across, np.cross(across, ray), np.cross(ray, across)])
    for point, darker in zip(xyz.reshape(-1, 3)[chosen], shade.ravel()[chosen], strict=True):
        pixel = np.linalg.norm(point - camera.eye) * 2 * np.tan(np.radians(25)) / SIZE[1]
        # Each is slid along its ray, back to just above the point's own height.
        starts = point + 3 * pixel * (offsets - offsets[:, 2:] / ray[2] * ray) + (0, 0, 0.1)
        if len(hidden := {blocks.cast(start, ray)[0] >= 0 for start in starts}) == 1:
            found.append((hidden.pop(), darker))
    hidden, darker = np.array(found).T
    assert min(np.sum(hidden == 0), np.sum(hidden == 1)) >= 20
    assert np.mean(darker[hidden == 1] > 8) > 0.98
    assert np.mean(darker[hidden == 0] <= 2) > 0.98


def test_slopes_are_dark_where_a_ridge_hides_the_sun(ridges):
    sun = farfield.Sun(azimuth=170, elevation=9)
    camera = landscape.camera((3000, 1500, 1700), (3000, 3000, 600), 40)
    xyz, shade = points_and_shade(ridges, camera, sun)
    heights, ray = landscape.ridge_heights().astype(float), towards(sun)

    def ground(points):
        x, y = np.moveaxis(points[..., :2] - (landscape.WEST, landscape.SOUTH), -1, 0)
        places = np.divide([y, x], landscape.SPACING) - 0.5
        return ndimage.map_coordinates(heights, places, order=1, cval=-1e4)

    shown = np.flatnonzero(~np.isnan(xyz[..., 0]))
    chosen = np.random.default_rng(0).choice(shown, 4000, replace=False)
    points, darker = xyz.reshape(-1, 3)[chosen], shade.ravel()[chosen]
    points[:, 2] = ground(points)
    along = points[:, None] + np.arange(8, 3000, 8)[:, None] * ray
    clearance = along[..., 2] - ground(along)
    # Slopes that look away from the sun are as dark without shadows.
    facing = clearance[:, 0] > 1.2
    pixel = np.linalg.norm(points - camera.eye, axis=1) * 2 * np.tan(np.radians(20)) / SIZE[1]
    hidden = facing & (clearance.min(axis=1) < -5 * pixel)
    lit = facing & (clearance.min(axis=1) > 0) & (clearance[:, 12:].min(axis=1) > 2 * pixel)
    assert min(hidden.sum(), lit.sum()) > 100
    assert np.mean(darker[hidden] > 4) > 0.98
    assert np.mean(darker[lit] <= 2) > 0.98
