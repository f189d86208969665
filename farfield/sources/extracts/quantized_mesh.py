"""Samples the finest tiles of a quantized-mesh terrain into one GeoTIFF of heights."""

import json
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path

import numpy as np
from pyproj import CRS

from farfield.aliases import Floats, Json
from farfield.catalog.datasets.bounded import Bounded
from farfield.sources.extracts import terrain_tile, tile_grid
from farfield.sources.extracts.batches import fetched, missing_warning
from farfield.sources.extracts.cache import Extract, cached, file_name
from farfield.sources.extracts.origin import Origin
from farfield.sources.extracts.raster_tiles import TileCanvas
from farfield.sources.extracts.terrain_tile import TerrainTile
from farfield.sources.extracts.tile_grid import GEODETIC, MERCATOR, Tile, TileRange
from farfield.sources.tile_folders import levels_of, tiles_in

_GRIDS = {grid.crs: grid for grid in (GEODETIC, MERCATOR)}
_FEWEST_SAMPLES, _MOST_SAMPLES = 64, 512
_CLIFF = 5.0
"""Metres. Level ground with nothing else this close to its height is padding, and no sea."""


class _TerrainLayer:
    """What layer.json states."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._stated: Json = json.loads(origin.unzipped(origin.whole()))
        form = self._stated.get("format")
        if not str(form).startswith("quantized-mesh-1."):
            raise origin.problem(f"its format is {form!r}, not quantized-mesh-1.0")
        if (projection := self._stated.get("projection", GEODETIC.crs)) not in _GRIDS:
            raise origin.problem(f"its projection is neither {' nor '.join(_GRIDS)}")
        self.grid = _GRIDS[projection]
        self._available = self._stated.get("available") or []
        self._levels: dict[int, Path] = {}
        if not self._available or "metadataAvailability" in self._stated:
            if origin.path is None:
                raise origin.problem("it does not list its tiles as `available`; download them")
            self._levels = levels_of(origin.path.parent)
        zooms = self._levels or range(len(self._available))
        self.zooms = [zoom for zoom in zooms if zoom <= tile_grid.DEEPEST_ZOOM]

    def _row(self, zoom: int, y: int) -> int:
        """Between rows from the north, and those of the files."""
        return y if self._stated.get("scheme") in ("slippyMap", "xyz") else (1 << zoom) - 1 - y

    def listed(self, zoom: int, within: TileRange) -> Iterator[Tile]:
        if level := self._levels.get(zoom):
            for folder in (level, *level.iterdir()):  # So that an added tile is noticed.
                self._origin.beside(str(folder)).version()
            tiles = ((x, self._row(zoom, y)) for x, y in tiles_in(level))
            yield from (tile for tile in tiles if within.holds(*tile))
            return
        (columns, rows), last = within, (1 << zoom) - 1
        for part in self._available[zoom]:  # These count from the south in either scheme.
            xs = range(max(part["startX"], columns.start), min(part["endX"] + 1, columns.stop))
            ys = range(
                max(last - part["endY"], rows.start), min(last - part["startY"] + 1, rows.stop)
            )
            tile_grid.check_tiles(self._origin, len(xs) * len(ys))
            yield from product(xs, ys) if xs and ys else ()

    def file(self, zoom: int, x: int, y: int) -> Origin:
        link = self._stated["tiles"][0]
        version = self._stated.get("version", "")
        for key, value in {"z": zoom, "x": x, "y": self._row(zoom, y), "version": version}.items():
            link = link.replace(f"{{{key}}}", str(value))
        return self._origin.linked(link)


def extract(dataset: Bounded, origin: Origin) -> Extract:
    def write(folder: Path) -> Extract:
        with origin.parsing("quantized-mesh terrain"):
            return _write(dataset, origin, _TerrainLayer(origin), folder)

    return cached(origin, ("quantized mesh", dataset.bounds, dataset.zoom), write)


def _write(dataset: Bounded, origin: Origin, layer: _TerrainLayer, folder: Path) -> Extract:
    grid, box = layer.grid, layer.grid.area(dataset)
    if dataset.zoom is not None and dataset.zoom not in layer.zooms:
        raise origin.problem(f"it has no `zoom` {dataset.zoom}")
    for zoom in reversed(layer.zooms) if dataset.zoom is None else [dataset.zoom]:
        listed = layer.listed(zoom, grid.cells(box, grid.side(zoom)))
        if tiles := sorted(set(islice(listed, tile_grid.MOST_TILES + 1)), key=lambda t: t[::-1]):
            break
    else:
        if box is None:
            raise origin.problem("it lists no tiles")
        return Extract(None)
    tile_grid.check_tiles(origin, len(tiles))
    files, missing = {layer.file(zoom, *tile): tile for tile in tiles}, list[str]()
    # All tiles have a say in the grid, so they wait on the disk.
    spooled = {}
    for number, (file, data) in enumerate(fetched(files, missing)):
        spooled[file] = folder / f"{number}.terrain"
        spooled[file].write_bytes(data)
    warnings = missing_warning(origin, missing, len(tiles))
    if box and dataset.zoom is None:
        warnings += tile_grid.coarse_warning(zoom, max(layer.zooms))

    def meshes() -> Iterator[tuple[Origin, TerrainTile]]:
        for file, path in spooled.items():
            with file.parsing("a quantized mesh"):
                mesh = terrain_tile.decode(file.unzipped(path.read_bytes()))
            yield file, mesh

    size = max(_samples_across(mesh) for _, mesh in meshes())
    padding = _padding(np.concatenate([_levels(mesh) for _, mesh in meshes()]))
    if padding is not None and not any(_is_level_at(mesh, padding) for _, mesh in meshes()):
        padding = None  # The bottom of a pit or of a steep valley.
    canvas = TileCanvas(grid, zoom, size, TileRange.around(tiles), box)
    target, crs = folder / file_name(origin, ".tif"), CRS(grid.crs).to_3d().to_wkt()
    keys = {"count": 1, "dtype": "float32", "nodata": np.nan, "predictor": 3}
    with canvas.create(origin, target, shift=0.5, crs=crs, **keys) as raster:
        for file, mesh in meshes():
            with file.parsing("a quantized mesh"):
                heights = terrain_tile.sampled(_without(mesh, padding), size)
            canvas.paint(raster, files[file], heights[None])
    for path in spooled.values():
        path.unlink()
    return Extract(target, warnings)


def _samples_across(mesh: TerrainTile) -> int:
    """As many as the grid had that the mesh was made from, which its distinct places tell."""
    places = max(len(np.unique(axis)) for axis in mesh.places.T)
    return min(max(1 << max(places - 2, 0).bit_length(), _FEWEST_SAMPLES), _MOST_SAMPLES)


def _levels(mesh: TerrainTile) -> Floats:
    """A tile's lowest height, and the lowest one above that."""
    low = mesh.heights.min(initial=np.inf)
    return np.array([low, mesh.heights[mesh.heights > low + _near(mesh)].min(initial=np.inf)])


def _near(mesh: TerrainTile) -> float:
    return 2 * mesh.step + 0.25


def _padding(heights: Floats) -> float | None:
    """The format has no voids, so writers put level ground around the data, far below it."""
    level = float(heights.min())
    above = heights[heights > level + 0.5].min(initial=np.inf)
    return level if level + _CLIFF < above < np.inf else None


def _is_level_at(mesh: TerrainTile, height: float) -> bool:
    """Whether a triangle on the tile's edge lies at this height."""
    level = (mesh.heights < height + _near(mesh))[mesh.triangles].all(axis=1)
    return bool(np.isin(mesh.places[mesh.triangles[level]], (0, 1)).any())


def _without(mesh: TerrainTile, padding: float | None) -> TerrainTile:
    if padding is None:
        return mesh
    real = mesh.heights > padding + _CLIFF / 2
    return mesh._replace(triangles=mesh.triangles[real[mesh.triangles].all(axis=1)])
