"""The inputs of one vegetation region: its ground, its zones and its listed plants."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from farfield.aliases import Array, Box, Bytes, Floats, Floats32, Mask
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.plants import Plants
from farfield.sources.buildings.polygons import grown
from farfield.sources.plants.land_cover import Shapes, rasterize_zones, read_land_cover
from farfield.sources.raster import mosaic
from farfield.sources.raster.ground_around import GroundAround
from farfield.sources.survey import Source

LISTED = np.dtype([("xy", "<f8", 2), ("height", "<f4"), ("crown", "<f4"), ("model", "<u4")])


def power_of_two_below(value: float, least: float, most: float) -> float:
    return float(min(max(2.0 ** math.floor(math.log2(value)), least), most))


@dataclass(frozen=True)
class PolygonSet:
    """Polygons in a form that a task's name can hash."""

    wkb: tuple[bytes, ...] = ()
    zones: tuple[int, ...] = ()

    @cached_property
    def index(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.from_wkb(np.array(self.wkb, object)))

    def near(self, box: Box, distance: float = 0.0) -> tuple[Shapes, Bytes]:
        """The polygons and zones near a box, in their own order, since later ones lie on top."""
        rows = np.sort(self.index.query(shapely.box(*box), "dwithin", distance))
        return self.index.geometries[rows], np.array(self.zones, np.uint8)[rows]

    def contain(self, xy: Floats) -> Mask:
        inside = np.zeros(len(xy), bool)
        inside[self.index.query(shapely.points(xy), "intersects")[0]] = True
        return inside


@dataclass(frozen=True)
class GroundRaster:
    dataset: Elevation
    sources: tuple[Source, ...]
    grid: mosaic.SampleGrid

    def at(self, x: Floats, y: Floats) -> Floats:
        return mosaic.heights_at(self.dataset, self.sources, self.grid, x, y)

    def under(self, x: Floats, y: Floats) -> Floats:
        """Where single plants stand: in a hole of the terrain, between the ground around it."""
        z = self.at(x, y)
        void = np.isnan(z)
        xy = np.column_stack([x[void], y[void]])
        z[void] = GroundAround.of(self.dataset, self.sources, self.grid, xy).across()
        return z

    def over(self, box: Box, step: float) -> Floats32:
        """Heights on a grid from corner to corner, south first."""
        steps = np.arange(round((box[2] - box[0]) / step) + 1) * step
        return self.at(*np.meshgrid(box[0] + steps, box[1] + steps)).astype(np.float32)

    @property
    def step(self) -> float:
        """A spacing at which a grid keeps scattered plants on the surface."""
        return power_of_two_below(min(self.grid.dx, self.grid.dy), 1, 4)


@dataclass(frozen=True)
class RegionInputs:
    dataset: Plants
    ground: GroundRaster
    buildings: PolygonSet
    clearance: float
    polygons: PolygonSet
    land_cover: tuple[Source, ...]
    canopy: tuple[Source, ...]
    register: Array
    """`LISTED` rows."""
    records: tuple[bytes, ...]

    def zones(self, box: Box) -> Bytes:
        """A raster of zone numbers for scattering, with 1 m cells where that detail is needed."""
        shapes, numbers = self.polygons.near(box)
        rasters = mosaic.touching(self.land_cover, box)
        if not (len(shapes) or rasters):
            return np.zeros((1, 1), np.uint8)
        buildings, _ = self.buildings.near(box, self.clearance)
        step = 1.0
        if not (len(shapes) or len(buildings)):
            step = power_of_two_below(mosaic.resolution_of(rasters) / 2, 1, 4)
        side = round((box[2] - box[0]) / step)
        zones = rasterize_zones(shapes, numbers, box, side)
        if rasters:
            zones = np.where(zones > 0, zones, read_land_cover(self.dataset, rasters, box, side))
        if len(buildings) and zones.any():
            kept_clear = grown(buildings, self.clearance + 0.01)
            built = rasterize_zones(
                kept_clear, np.ones(len(buildings), np.uint8), box, side, touched=True
            )
            zones[built > 0] = 0
        return zones
