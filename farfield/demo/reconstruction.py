"""The demo's village, which is known only by its surface model and its orthophoto."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from farfield.aliases import Bytes
from farfield.demo.landscape import Landscape, MapRect
from farfield.demo.terrain import write_geotiff
from farfield.demo.village import PLOT, Village, houses_on_plots, survey_village

_DECLARATION = """
[datasets.village_surface]
kind = "elevation"
path = "village_surface.tif"

[datasets.village_photo]
kind = "imagery"
path = "village_photo.tif"

[representations.village]
kind = "reconstruction"
surface = "village_surface"
imagery = "village_photo"
"""

_MAX_PLOTS = 5
_MEADOW, _LEAVES = (104, 124, 70), (58, 84, 46)
_ROOFS = [(168, 92, 66), (150, 78, 60), (104, 106, 112), (180, 112, 78), (122, 86, 70)]


def write(folder: Path, landscape: Landscape) -> str:
    west, south, east, north = landscape.survey
    sides = east - west, north - south
    columns, rows = (int(np.clip(side // PLOT, 1, _MAX_PLOTS)) for side in sides)
    width, depth = columns * PLOT, rows * PLOT
    village = survey_village(houses_on_plots(columns, rows), (width, depth))
    west, south = round((west + east - width) / 2), round((south + north - depth) / 2)
    site = MapRect(west, south, west + width, south + depth)
    y, x = (np.indices(village.heights.shape) + 0.5) * village.spacing
    levels = [landscape.height_at(west + house.x, south + house.y) for house in village.houses]
    ground = landscape.height_at(west + x, south + y)
    ground = np.where(village.owners < 0, ground, np.take(levels, village.owners))
    surface = (ground + village.heights).astype(np.float32)
    write_geotiff(folder / "village_surface.tif", surface[None, ::-1], site, landscape.crs)
    photo = np.moveaxis(photograph(village)[::-1], -1, 0)
    write_geotiff(folder / "village_photo.tif", photo, site, landscape.crs)
    return _DECLARATION


def photograph(village: Village) -> Bytes:
    """Rows go north. A roof's colour reaches past its eaves, so that no meadow bleeds onto it."""
    owners = ndimage.maximum_filter(village.owners, 5)
    colours = np.where(owners[..., None] < 0, _MEADOW, np.take(_ROOFS, owners, 0, mode="wrap"))
    colours[village.foliage & (owners < 0)] = _LEAVES
    grain = np.random.default_rng(0).normal(1, 0.04, (*owners.shape, 1))
    return np.asarray((colours * grain).clip(0, 255), np.uint8)
