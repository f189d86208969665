"""Tells from the sources, without placing any plant, whether plants will grow."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
import shapely

from farfield.aliases import Box, Floats
from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.plants import GENERATED, Plants
from farfield.catalog.problems import Finding
from farfield.catalog.terrain.model import Terrain
from farfield.catalog.vegetation.model import Vegetation
from farfield.errors import FarfieldError
from farfield.processing.checks import Preflight
from farfield.processing.vegetation import species
from farfield.processing.vegetation.inputs import GroundRaster, power_of_two_below
from farfield.processing.vegetation.plants.generator import grow
from farfield.processing.vegetation.stage import read_footprints
from farfield.sources import boxes
from farfield.sources.buildings.reader import row_ranges
from farfield.sources.plants.land_cover import rasterize_zones, read_land_cover, read_polygons
from farfield.sources.plants.model_files import read_model
from farfield.sources.plants.reader import as_heights, form_of
from farfield.sources.plants.register import read_register
from farfield.sources.plants.tree_detection import read_trees
from farfield.sources.raster import mosaic
from farfield.sources.raster.file import read_through
from farfield.sources.survey import Source

_PATCH = 256
_SURE = 8.0
"""Where so many scattered plants are expected, one is all but sure to grow."""

_Sites = tuple[Floats, Floats]
"""Places, and how many plants are expected at each."""


class Census:
    def __init__(self, preflight: Preflight[Vegetation]) -> None:
        self._preflight, self._keys = preflight, preflight.declaration
        self._dataset = preflight.dataset(self._keys.plants, Plants)
        self._sources = preflight.sources[self._keys.plants]
        terrain = preflight.representations[self._keys.terrain]
        assert isinstance(terrain, Terrain)
        elevation = preflight.dataset(terrain.elevation, Elevation)
        heights = tuple(preflight.sources[terrain.elevation])
        self._ground = GroundRaster(elevation, heights, mosaic.grid_of(elevation, heights))
        self._extent = boxes.union(source.bounds for source in heights)
        self._registers = {
            source.path: read_register(self._dataset, source)
            for source in self._sources
            if form_of(source) == "register"
        }
        self._polygons = {
            source.path: read_polygons(self._dataset, source, [])
            for source in self._sources
            if form_of(source) == "polygons"
        }

    def findings(self) -> Iterator[Finding]:
        for source in self._sources:
            if form_of(source) in ("canopy", "land cover"):
                read_through(as_heights(self._dataset), source)
        try:
            self._check_models()
        except FarfieldError as error:
            yield Finding(("datasets", self._keys.plants, "models"), str(error))
        expected = self._expected()
        file, terrain = self._sources[0].path, self._keys.terrain
        if not expected:
            hint = "do the two overlap outside buildings, and do `zones` and `min_height` fit?"
            yield Finding(("plants",), f"{file}: no plant grows on {terrain!r}; {hint}")
        elif expected < _SURE:
            message = f"{file}: about {expected:.2g} plants are scattered on {terrain!r}"
            yield Finding(("plants",), f"{message}, and so perhaps none", "warning")

    def _check_models(self) -> None:
        listed = {name for register in self._registers.values() for name in register.species}
        used = species.used_species(self._dataset, set(map(form_of, self._sources)), listed)
        species.model_names(self._keys.plants, self._dataset, used)
        files = self._sources[0].survey.details.get("named_files", {})
        for name in sorted(used):
            each = self._dataset.described(name)
            if each.model not in GENERATED:
                model = read_model(Path(files[each.model]))[0]
            elif bool(each.height) != bool(each.crown):
                model = grow(each.model)
            else:
                continue
            species.size_of(name, each, model.height, model.crown)

    def _expected(self) -> float:
        """Counts only up to `_SURE`, which any plant with a place of its own counts as."""
        total = 0.0
        for source in self._sources:
            scattered = form_of(source) in ("polygons", "land cover")
            for xy, counts in self._sites(source):
                free = np.isfinite((self._ground.at if scattered else self._ground.under)(*xy.T))
                reach = self._keys.clearance if scattered else 0.0
                free[self._footprints.query(shapely.points(xy), "dwithin", reach)[0]] = False
                if (total := total + float(counts[free].sum())) >= _SURE:
                    return total
        return total

    def _sites(self, source: Source) -> Iterator[_Sites]:
        dataset, form = self._dataset, form_of(source)
        if form == "register":
            xy = self._registers[source.path].xy
            yield xy, np.full(len(xy), _SURE)
        elif form == "canopy":
            step = power_of_two_below(mosaic.resolution_of([source]) * 1.01, 1, 4)
            for box in self._patches(source):
                xy = read_trees(dataset, [source], box, step).xy
                yield xy, np.full(len(xy), _SURE)
        else:
            densities = np.array([0.0, *(density for density, _ in species.mixes_of(dataset))])
            polygons = self._polygons.get(source.path)
            for box in self._patches(source) if densities.any() else ():
                zones = (
                    rasterize_zones(*polygons, box, _PATCH)
                    if polygons
                    else read_land_cover(dataset, [source], box, _PATCH)
                )
                rows, columns = np.nonzero(densities[zones])
                xy = np.column_stack([columns, rows]) + 0.5 + box[:2]
                yield xy, densities[zones[rows, columns]]

    def _patches(self, source: Source) -> Iterator[Box]:
        if common := boxes.intersection(source.bounds, self._extent):
            west, south, east, north = (int(edge // _PATCH) for edge in common)
            for y, x in product(range(south, north + 1), range(west, east + 1)):
                yield x * _PATCH, y * _PATCH, (x + 1) * _PATCH, (y + 1) * _PATCH

    @cached_property
    def _footprints(self) -> shapely.STRtree:
        preflight = self._preflight
        box = boxes.grown(boxes.union(each.bounds for each in self._sources), self._keys.clearance)
        shapes = [
            shape
            for name in self._keys.buildings or ()
            for source in preflight.sources[name]
            if boxes.intersection(source.bounds, box)
            for piece in row_ranges(source)
            for shape in read_footprints(preflight.dataset(name, Buildings), source, piece, box)
        ]
        return shapely.STRtree(shapes)
