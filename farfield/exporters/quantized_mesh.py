"""Writes terrain as quantized-mesh tiles with a `layer.json`, on the global grid of degrees.

That grid is not ours, so each tile samples the terrain and is simplified anew. The format has no
holes: enclosed voids are patched, and all round the data lies level ground at the scene's height 0.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from farfield.aliases import Box, Floats, Ints
from farfield.catalog.traversal import StoredTree
from farfield.errors import UsageError
from farfield.exporters.content import inside
from farfield.exporters.folders import output_folder
from farfield.exporters.globe import Globe
from farfield.exporters.job import ExportJob, Report, compact_json
from farfield.exporters.layers import empty_export_error
from farfield.exporters.quantized_tile import TileMesh, encode_tile
from farfield.exporters.terrain_sampling import VoidPatches, terrain_heights
from farfield.processing.terrain.tin.grid import Grid, cover_of
from farfield.processing.terrain.tin.simplify import Effort, simplify
from farfield.sources import boxes
from farfield.sources.crs import LON_LAT
from farfield.sources.geocentric import RADII
from farfield.sources.placement import project, transformer

_METRES_A_DEGREE = math.radians(RADII[0])
_SQUARES = 256
_LAST_CURVED_LEVEL, _CURVED_SQUARES, _BARE_SQUARES = 7, 64, 16
"""Up to this level the globe's curve needs more triangles than the relief: a regular grid stays."""
_SAMPLING_SHARE, _SIMPLIFYING_SHARE = 0.1, 0.25
"""Of the error that Cesium assumes for a level."""
_DEEPEST = 28


class _GeodeticTile(NamedTuple):
    level: int
    x: int
    y: int

    @property
    def box(self) -> Box:
        side = 180 / 2**self.level
        west, south = self.x * side - 180, self.y * side - 90
        return west, south, west + side, south + side

    def children(self) -> Iterator["_GeodeticTile"]:
        for y, x in product(range(2), repeat=2):
            yield _GeodeticTile(self.level + 1, 2 * self.x + x, 2 * self.y + y)


def assumed_error(level: int) -> float:
    """Cesium's, in metres: a quarter of the spacing of 65 samples across a tile."""
    return 180 * _METRES_A_DEGREE / 260 / 2.0**level


class _TerrainTiler:
    def __init__(self, job: ExportJob) -> None:
        self.tree, self.globe = StoredTree(job.scene, job.layers[0]), Globe(job.scene, job.geoid)
        west, south, _, east, north, _ = self.tree.entry.bounds or job.scene.bounds
        covered = west, south, east, north
        box = boxes.intersection(covered, job.region or covered)
        if box is None or not boxes.area(box):
            raise empty_export_error(job)
        self.box, self._projection = box, transformer(self.globe.crs, LON_LAT)
        west, south, east, north = self._projection.transform_bounds(*box, densify_pts=101)
        spans = [(west, east)] if west <= east else [(west, 180.0), (-180.0, east)]
        self.degrees = [(start, south, end, north) for start, end in spans]
        info = self.tree.entry.info
        self.patches = VoidPatches(self.tree, covered) if info["void_share"] > 0 else None
        self._level_ground = float(self.globe.undulation(*self.globe.centre)[0])
        self._error, self._tolerance = job.error, info["tolerance"]
        # A terrain of mixed resolutions lists its areas.
        areas = info.get("areas") or [{"bounds": covered, "spacing": min(info["spacing"])}]
        self._areas = np.array([area["bounds"] for area in areas])
        self._spacings = np.array([area["spacing"] for area in areas])

    def reaches(self, tile: _GeodeticTile) -> bool:
        return any(next(self.tree.cut(box, lambda _: False), None) for box in self._under(tile))

    def is_leaf(self, tile: _GeodeticTile) -> bool:
        return tile.level >= self._last_level(self._spacing(tile))

    def _last_level(self, spacing: float) -> int:
        """It has samples as close as the source's, unless a larger error will do."""
        wanted = max(spacing * _SQUARES / 260, self._error)
        return min(max(math.ceil(math.log2(assumed_error(0) / wanted)), 0), _DEEPEST)

    def _spacing(self, tile: _GeodeticTile) -> float:
        """That of the finest source under a tile."""
        met = np.zeros(len(self._areas), np.bool_)
        for box in self._under(tile):
            met |= ((self._areas[:, :2] <= box[2:]) & (self._areas[:, 2:] >= box[:2])).all(axis=1)
        return float(self._spacings[met].min(initial=self._spacings.max()))

    def _under(self, tile: _GeodeticTile) -> Iterator[Box]:
        """The exported part of the scene that a tile may cover."""
        for degrees in self.degrees:
            if shared := boxes.intersection(degrees, tile.box):
                bounds = self._projection.transform_bounds(*shared, direction="INVERSE")
                if near := boxes.intersection(bounds, self.box):
                    yield near

    def mesh(self, tile: _GeodeticTile, *, bare: bool) -> TileMesh:
        curved = tile.level <= _LAST_CURVED_LEVEL
        squares = _BARE_SQUARES if bare else _CURVED_SQUARES if curved else _SQUARES
        (west, south, east, north), error = tile.box, assumed_error(tile.level)
        spacing = self._spacing(tile)
        is_last = tile.level >= self._last_level(spacing) and self._error <= spacing
        # One more sample all round gives neighbours the same normals on their border.
        shares = np.arange(-1, squares + 2) / squares
        lon, lat = np.meshgrid(west + shares * (east - west), south + shares * (north - south))
        heights = self._heights(lon, lat, 0 if is_last else _SAMPLING_SHARE * error)
        step = (north - south) * _METRES_A_DEGREE / squares
        narrowing = np.cos(np.radians(lat[1:-1, 1:-1])).clip(1e-3)
        # The step at the data's edge is no slope: it would streak the large triangles beside it.
        slopes = np.where(np.isnan(heights), 0, np.nan_to_num(np.gradient(heights, step)))
        northwards, eastwards = slopes[:, 1:-1, 1:-1]
        normals = np.dstack([-eastwards / narrowing, -northwards, np.ones_like(narrowing)])
        heights = np.nan_to_num(heights[1:-1, 1:-1], nan=self._level_ground)
        if curved or bare:
            samples, triangles = _lattice(squares)
            kept = heights.ravel()
        else:
            limit = _SIMPLIFYING_SHARE * error
            limit = min(limit, max(self._tolerance, limit / 16)) if is_last else limit
            steps = step * float(narrowing.mean()), step
            samples, kept, triangles = _simplified(heights, steps, limit)
        return TileMesh(samples / squares, kept, normals[samples[:, 1], samples[:, 0]], triangles)

    def _heights(self, lon: Floats, lat: Floats, error: float) -> Floats:
        heights = np.full(lon.shape, np.nan)
        places = np.column_stack([(lon.ravel() + 180) % 360 - 180, lat.ravel()])
        # Far from its own area a projection gives nonsense.
        near = np.flatnonzero(np.any([inside(places, box) for box in self.degrees], axis=0))
        if len(near):
            x, y = project(self.globe.crs, LON_LAT, places[near, 0], places[near, 1], inverse=True)
            within = inside(np.column_stack([x, y]), self.box)
            x, y = x[within], y[within]
            found = terrain_heights(self.tree, x, y, error)
            if self.patches:
                void = np.isnan(found)
                found[void] = self.patches.at(x[void], y[void])
            near, found = near[within][np.isfinite(found)], found[np.isfinite(found)]
            heights.flat[near] = found + self.globe.undulation(places[near, 0], places[near, 1])
        return heights


def write(job: ExportJob) -> Report:
    if len(job.layers) > 1:
        raise UsageError(
            f"quantized-mesh holds one terrain; choose among {', '.join(job.layers)} with --layers"
        )
    terrain, report = _TerrainTiler(job), Report(job.output, {"tile": 0, "triangle": 0})
    report.notes += terrain.globe.notes()
    with output_folder(job.output) as folder:
        tiles, available = [_GeodeticTile(0, 0, 0), _GeodeticTile(0, 1, 0)], []
        found = False
        while tiles:
            available.append(_rectangles(tiles))
            finer: list[_GeodeticTile] = []
            for tile in tiles:
                reached = terrain.reaches(tile)
                # All four children are written, lest a viewer make one up from its parent.
                is_leaf = reached and terrain.is_leaf(tile)
                finer += tile.children() if reached and not is_leaf else ()
                found |= is_leaf
                mesh = terrain.mesh(tile, bare=not reached)
                path = folder / str(tile.level) / str(tile.x) / f"{tile.y}.terrain"
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(encode_tile(mesh, tile.box))
                report.written["tile"] += 1
                report.written["triangle"] += len(mesh.triangles)
            tiles = finer
        if not found:
            raise empty_export_error(job)
        layer = {
            "tilejson": "2.1.0",
            "name": job.scene.name,
            "description": "; ".join(report.notes),
            "version": "1.0.0",
            "format": "quantized-mesh-1.0",
            "scheme": "tms",
            "projection": "EPSG:4326",
            "tiles": ["{z}/{x}/{y}.terrain"],
            "extensions": ["octvertexnormals"],
            "bounds": [-180, -90, 180, 90],
            "minzoom": 0,
            "maxzoom": len(available) - 1,
            "available": available,
        }
        (folder / "layer.json").write_bytes(compact_json(layer))
    patched = "voids within the terrain are filled from their rims, and " if terrain.patches else ""
    report.notes.append(f"{patched}beyond the data lies level ground at the scene's height 0")
    return report


def _lattice(squares: int) -> tuple[Ints, Ints]:
    side = squares + 1
    rows, columns = np.divmod(np.arange(side * side), side)
    corner = np.flatnonzero((rows < squares) & (columns < squares))[:, None]
    triangles = corner + np.array([0, 1, side + 1, 0, side + 1, side])
    return np.column_stack([columns, rows]), triangles.reshape(-1, 3)


def _simplified(
    heights: Floats, steps: tuple[float, float], limit: float
) -> tuple[Ints, Floats, Ints]:
    """The samples that stay, their heights, and the triangles between them."""
    grid = np.ascontiguousarray(heights, np.float32)
    # The kernel needs a quantum that 32-bit heights can tell apart.
    quantum = 2.0 ** math.floor(math.log2(max(limit / 8, float(np.abs(grid).max()) / 2**20)))
    limit = max(limit, 8 * quantum)
    surface = Grid(grid, np.zeros_like(grid), cover_of(grid), *steps, limit, quantum)
    points, triangles, _ = simplify(surface, Effort(0, False))
    return points[:, :2], points[:, 2].astype(np.float64) * quantum, triangles


def _rectangles(tiles: list[_GeodeticTile]) -> list[dict[str, int]]:
    """Runs along rows, joined with equal runs in the rows above them."""
    runs: list[list[int]] = []
    for y, x in sorted((tile.y, tile.x) for tile in tiles):
        if runs and runs[-1][1:] == [x - 1, y]:
            runs[-1][1] = x
        else:
            runs.append([x, x, y])
    joined: list[list[int]] = []
    for start, end, y in sorted(runs):
        if joined and joined[-1][:3] == [start, end, y - 1]:
            joined[-1][2] = y
        else:
            joined.append([start, end, y, y])
    return [dict(zip(("startX", "endX", "endY", "startY"), each, strict=True)) for each in joined]
