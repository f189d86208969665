"""A small range of ridges with imagery, and an oracle for its surface."""

import numpy as np
from scipy import ndimage

import farfield
from tests.support.rasters import write_raster

SIDE, SPACING = 768, 8.0
WEST, SOUTH = 500_000.0, 5_990_000.0
WIDTH = SIDE * SPACING


def ridge_heights():
    """South row first. Ridges run east and west, so that each hides the valley behind it."""
    random = np.random.default_rng(7)
    y = np.arange(SIDE)[:, None]
    rough = sum(
        ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), scale) * scale**2 * 2.2
        for scale in (3, 9, 27)
    )
    return (600 + 130 * np.sin(y / 24) + rough).astype(np.float32)


def build_ridges(folder):
    random = np.random.default_rng(8)
    noise = ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE, 3)), (2.5, 2.5, 0))
    place = {"west": WEST, "north": SOUTH + WIDTH, "pixel": SPACING, "crs": "EPSG:32632"}
    write_raster(folder / "dem.tif", ridge_heights()[::-1], **place)
    write_raster(folder / "photo.tif", np.clip(110 + 330 * noise, 0, 255).astype("u1"), **place)
    (folder / "scene.toml").write_text(
        '[datasets.dem]\nkind = "elevation"\npath = "dem.tif"\n'
        '[datasets.photo]\nkind = "imagery"\npath = "photo.tif"\n'
        '[representations.ground]\nkind = "terrain"\nelevation = "dem"\nimagery = "photo"\n'
    )
    return farfield.build(folder / "scene.toml", jobs=1)


def camera(eye, target, fov=60):
    """From metres east and north of the south-west corner, and heights."""
    return farfield.Camera(*((WEST + x, SOUTH + y, z) for x, y, z in (eye, target)), fov)


def glide(frames, step=(2.0, 6.0, 0.0), height=1100):
    """Northwards over the ridges."""
    start, ahead = np.array([3000.0, 300.0, height]), np.array([0, 2500, 600 - height])
    places = (start + np.multiply(step, frame) for frame in range(frames))
    return [camera(place, place + ahead) for place in places]


def inner_sky(xyz):
    """Sky pixels that have ground on all four sides: cracks and holes."""
    ground = ~np.isnan(xyz[..., 0])
    return ndimage.binary_fill_holes(ground) & ~ground


def colour_outside(picture, reference, reach):
    """By how much each pixel lies outside the colours of the reference within `reach` pixels."""
    window = (2 * reach + 1, 2 * reach + 1, 1)
    low, high = ndimage.minimum_filter(reference, window), ndimage.maximum_filter(reference, window)
    return np.maximum(low.astype(int) - picture, picture.astype(int) - high).max(axis=2).clip(0)
