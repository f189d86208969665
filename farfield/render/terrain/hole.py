"""The hole in a terrain where other layers cover it, and the walls that close its rim."""

import numpy as np
import shapely

from farfield.aliases import Floats, Floats32, Ints, Rows
from farfield.catalog.cover import Cover, segments_of
from farfield.catalog.heights import LayerHeights
from farfield.catalog.scene import Scene
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources, draw_table
from farfield.render.clip.region import band_table
from farfield.vk.device import Device
from farfield.vk.uploads import filled_buffer

_WALL = Drawing("terrain/rim", "terrain/rim", constants=(0,), two_sided=True, by_vertex=False)
_FLOOR = _WALL._replace(constants=(2,))
_TILE_VECTORS = 7
"""The record of a tile that the rim crosses: any tile's five, its place, and the table's."""

_NO_FLOOR = 1e9
_RUN = 64
"""Edges that are drawn together."""
_WALL_TRIANGLES, _LIP_TRIANGLES = 4, 2


class Hole:
    def __init__(self, scene: Scene, terrain: str, cover: Cover, device: Device) -> None:
        self._cover, self._origin = cover, np.array([*cover.shape.bounds[:2], 0.0])
        outline, _ = segments_of(shapely.get_rings(shapely.get_parts(cover.shape)))
        table, bands_a_metre = band_table(outline - self._origin[:2])
        self._bands = bands_a_metre, float(table[0, 0])

        places = cover.edges.reshape(-1, 2)
        x, y = places.T.copy()
        ground = LayerHeights(scene, terrain).at(x, y, cover.step / 8).heights
        ends = np.column_stack([places - self._origin[:2], ground, cover.rim_heights(places)])
        walls = ends.reshape(-1, 2, 4)
        walls = walls[np.isfinite(walls).all(axis=(1, 2))]
        self._first_edge, self._count = len(table), len(walls)
        self._lowest = scene.bounds[2] - 8 * cover.step
        # Past the terrain's edge a floor would lie bare.
        floor = self._floor() if len(walls) == len(cover.edges) else np.zeros((0, 4))
        self._floor_triangles = len(floor) // 3
        self._table = filled_buffer(
            device, np.concatenate([table, walls.reshape(-1, 4), floor], dtype=np.float32)
        )
        runs = [walls[first : first + _RUN, :, :2] for first in range(0, len(walls), _RUN)]
        boxes = [(run.min(axis=(0, 1)), run.max(axis=(0, 1))) for run in runs]
        self._run_boxes = np.reshape(boxes, (-1, 2, 2)) + self._origin[:2]

    def drawings(self, ground: Drawing) -> tuple[Drawing, ...]:
        """Of the tiles that the rim crosses, of their lips, of the wall and of the floor."""
        lip = _WALL._replace(surface=ground.surface, surface_constants=ground.surface_constants)
        return ground._replace(mask="terrain/hole"), lip._replace(constants=(1,)), _WALL, _FLOOR

    def draw_tiles(
        self,
        canvas: Canvas,
        ground: Drawing,
        sources: Sources,
        chosen: SelectedNodes,
        tiles: Floats32,
        spans: Rows,
    ) -> None:
        """Only those that the rim crosses pay for a mask."""
        touched, held = self._cover.reaches(chosen.nodes["low"], chosen.nodes["high"])
        if (whole := ~touched).any():
            records = canvas.keep(tiles[whole])
            canvas.draw_spans(ground, sources, chosen[whole], records, spans[whole])
        if (crossed := touched & ~held & (spans["count"] > 0)).any():
            chosen, (masked, lip, *_) = chosen[crossed], self.drawings(ground)
            longer = self._records(chosen.eyes)
            longer[:, : tiles.shape[1]] = tiles[crossed]
            records = canvas.keep(longer)
            canvas.draw_spans(masked, sources, chosen, records, spans[crossed])
            if not canvas.shadow:
                unindexed = sources._replace(indices=None, index_bits=0)
                self._draw_lips(canvas, lip, unindexed, chosen, records)

    def draw_walls(self, canvas: Canvas, *, floored: bool) -> None:
        floored = floored and self._floor_triangles > 0 and not canvas.shadow
        rows = self._records(np.array([view.eye for view in canvas.views]))
        rows[:, 5, 3] = self._lowest if floored else _NO_FLOOR
        records, views, first = canvas.keep(rows), np.arange(len(rows)), self._first_edge
        walls = draw_table(records, _WALL_TRIANGLES * self._count, first, views=views)
        canvas.add(_WALL, Sources(), walls)
        if floored:
            floor = draw_table(records, self._floor_triangles, first + 2 * self._count)
            canvas.add(_FLOOR, Sources(), floor)

    def _draw_lips(
        self, canvas: Canvas, lip: Drawing, sources: Sources, chosen: SelectedNodes, records: Ints
    ) -> None:
        """A coarse tile ends over or under the wall's top. Its lip spans that gap."""
        low, high = (chosen.nodes[end][:, None, :2] for end in ("low", "high"))
        boxes = self._run_boxes
        tile, run = np.nonzero(((low <= boxes[:, 1]) & (high >= boxes[:, 0])).all(axis=2))
        extents = np.concatenate([low, high], axis=2)[:, 0] - np.tile(self._origin[:2], 2)
        counts = _LIP_TRIANGLES * np.minimum(self._count - _RUN * run, _RUN)
        first, extent = self._first_edge + 2 * _RUN * run, canvas.keep(extents.astype(np.float32))
        canvas.add(lip, sources, draw_table(records[tile], counts, first, extent[tile]))

    def _floor(self) -> Floats:
        triangles = shapely.constrained_delaunay_triangles(self._cover.shape)
        xy = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3].reshape(-1, 2)
        return np.column_stack([xy - self._origin[:2], np.full((len(xy), 2), self._lowest)])

    def _records(self, eyes: Floats) -> Floats32:
        records = np.zeros((len(eyes), _TILE_VECTORS, 4), np.float32)
        records[:, 5, :3], records[:, 6, 2:] = self._origin - eyes, self._bands
        records.view(np.uint64)[:, 6, 0] = self._table.address
        return records
