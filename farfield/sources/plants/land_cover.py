"""Reads polygons and land-cover rasters as grids of zone numbers for scattering.

Zone 0 is bare. The others count through the dataset's `zones`; with none, there is only zone 1.
"""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio import features
from rasterio.transform import Affine

from farfield.aliases import Box, Bytes
from farfield.catalog.datasets.plants import Plants
from farfield.sources.plants.reader import as_heights, layout_of
from farfield.sources.plants.taxa import as_key
from farfield.sources.raster import mosaic
from farfield.sources.raster.tile_groups import GridWindow
from farfield.sources.survey import Source
from farfield.sources.vector import osm_tags, tables

Shapes = NDArray[np.object_]

_WOODS = {"natural": ("wood", "scrub"), "landuse": ("forest", "orchard")}
"""OpenStreetMap's tags."""


def read_polygons(dataset: Plants, source: Source, warnings: list[str]) -> tuple[Shapes, Bytes]:
    """The polygons on which something grows, in the scene, and their zones."""
    column = source.survey.details["columns"].get("zone")
    table = tables.read_table(source.path, layout_of(dataset), [column] if column else [*_WOODS])
    zones = np.ones(len(table.geometry), np.uint8)
    if column:
        numbers = {as_key(value): number for number, value in enumerate(dataset.zones, 1)}
        zones[:] = [numbers.get(as_key(value), 0) for value in table.columns[column].tolist()]
    elif (woods := osm_tags.tagged(table.columns, _WOODS)) is not None and not woods.all():
        zones[~woods] = 0
        warnings.append(
            f"{source.path.name}: {np.count_nonzero(~woods):,} areas are not tagged as woods and "
            "are left bare; `zone` and `zones` choose others"
        )
    is_area = shapely.get_dimensions(table.geometry) == 2
    if skipped := np.count_nonzero(~is_area & (zones > 0)):
        warnings.append(f"{source.path.name}: {skipped:,} rows have no polygon and are left out")
    keep = (zones > 0) & is_area
    shapes = shapely.transform(
        table.geometry[keep], lambda xy: np.column_stack(source.placement.apply_xy(*xy.T))
    )
    placed = np.isfinite(shapely.bounds(shapes)).all(axis=1)
    return shapely.make_valid(shapes[placed]), zones[keep][placed]


def rasterize_zones(
    shapes: Shapes, values: Bytes, box: Box, side: int, touched: bool = False
) -> Bytes:
    """Rows go north. With `touched`, every square that a shape reaches counts as inside."""
    grid = np.zeros((side, side), np.uint8)
    clipped = shapely.clip_by_rect(shapes, *box)
    if pairs := [pair for pair in zip(clipped, values.tolist(), strict=True) if pair[0]]:
        step = (box[2] - box[0]) / side
        transform = Affine(step, 0, box[0], 0, step, box[1])
        features.rasterize(pairs, out=grid, transform=transform, all_touched=touched)
    return grid


def read_land_cover(dataset: Plants, sources: Sequence[Source], box: Box, side: int) -> Bytes:
    """The zone of the pixel under each square's centre; rows go north."""
    step = (box[2] - box[0]) / side
    grid = mosaic.SampleGrid(step / 2, step / 2, step, step)
    classes = mosaic.read_classes(as_heights(dataset), sources, grid, GridWindow(*grid.window(box)))
    if not dataset.zones:
        return np.asarray(classes > 0, np.uint8)
    zones = np.zeros((side, side), np.uint8)
    for number, value in enumerate(dataset.zones, 1):
        zones[classes == float(value)] = number
    return zones
