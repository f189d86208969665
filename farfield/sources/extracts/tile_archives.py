"""Turns a set of map tiles into one GeoTIFF, or into one GeoPackage if they hold vectors."""

import tempfile
from pathlib import Path

from farfield.catalog.datasets.bounded import Bounded
from farfield.sources.extracts.cache import Extract, cached
from farfield.sources.extracts.origin import LocalFile, Origin
from farfield.sources.extracts.pmtiles_file import PmTiles
from farfield.sources.extracts.tile_grid import MERCATOR, coarse_warning
from farfield.sources.extracts.tile_stores import MbTiles, TileStore, VectorTileFolder


def extract(dataset: Bounded, origin: Origin) -> Extract:
    def write(folder: Path) -> Extract:
        from farfield.sources.extracts import raster_tiles, vector_tiles
        from farfield.sources.extracts.tile_server import TileServer

        with origin.parsing("a set of map tiles"), tempfile.TemporaryFile(dir=folder) as spool:
            store = TileServer(origin, spool) if origin.is_template else open_store(origin)
            box = MERCATOR.area(dataset)
            zoom, tiles = store.chosen(dataset.zoom, box)
            if not tiles:
                return Extract(None)
            writer = vector_tiles.write if store.is_vector else raster_tiles.write
            made = writer(store, zoom, tiles, box, folder)
        finest = max(store.zooms) if box and dataset.zoom is None and not origin.is_template else 0
        return made._replace(warnings=made.warnings + coarse_warning(zoom, finest))

    return cached(origin, ("tiles", dataset.bounds, dataset.zoom), write)


def open_store(origin: Origin) -> TileStore:
    if not isinstance(origin, LocalFile):
        return PmTiles(origin)
    if origin.path.is_dir():
        return VectorTileFolder(origin)
    return MbTiles(origin) if origin.name.lower().endswith(".mbtiles") else PmTiles(origin)
