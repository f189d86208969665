"""Draws a terrain as a solid block, whose sides hang from the outlines of its drawn tiles."""

from threading import Lock
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Row
from farfield.catalog.container import Container, shard_file
from farfield.catalog.manifest import ManifestEntry
from farfield.catalog.nodes import NONE
from farfield.catalog.scene import Scene
from farfield.catalog.terrain.payload import decode
from farfield.lod.table import ABSENT
from farfield.render.base import SIDES, box_outline
from farfield.render.canvas import (
    NO_LAYER,
    Canvas,
    PrimitiveCounts,
    SelectedNodes,
    Sources,
    draw_table,
)
from farfield.render.terrain.outlines import END, NORMAL, SKIRTED, START, bare_edges, outline_of

SIDE_BYTES = 48
MOST_NODES = 64
"""That are read for the outline of the whole."""


class _Tile(NamedTuple):
    key: int
    origin: tuple[float, ...]
    scale: tuple[float, ...]
    error: float


class _Sides(NamedTuple):
    """Those of some tiles, with each one's origin, scale and error."""

    edges: Floats32
    origins: Floats
    scales: Floats32
    errors: Floats32


class Block:
    def __init__(self, *, voids: bool) -> None:
        self._voids, self._lock = voids, Lock()
        self._outlines: dict[int, Floats32] = {}
        """Of the meshes that are loaded, by their checksums."""
        self._open: set[int] = set()
        """Those at which the data ends."""
        self._tidy_at = 256
        self._tiles: list[_Tile] = []
        self._view: object = None
        self._joined: tuple[list[_Tile], _Sides] | None = None

    def note(self, part: Row, words: Array) -> None:
        """On a loader thread, for each mesh."""
        edges = outline_of(words, *part["shape"][:2].tolist(), voids=self._voids)
        is_open = not edges[:, SKIRTED].all()
        if is_open or self._voids:
            with self._lock:
                self._outlines[key := int(part["checksum"])] = edges
                if is_open:
                    self._open.add(key)

    def draw(self, canvas: Canvas, chosen: SelectedNodes, foot: float) -> None:
        """It may be called again for a view, with more tiles."""
        self._tidy(chosen)
        if (view := (id(canvas.arena), canvas.arena.generation, canvas.view)) != self._view:
            self._view, self._tiles = view, []
        meshed = chosen.having(0)
        keys = meshed.parts(0)["checksum"].tolist()
        if not self._tiles and self._open.isdisjoint(keys):
            return
        nodes = meshed.nodes
        places = (map(tuple, nodes[name].tolist()) for name in ("origin", "scale"))
        found = map(_Tile, keys, *places, nodes["error"].tolist())
        self._tiles = sorted({*self._tiles, *(t for t in found if t.key in self._outlines)})
        if not self._joined or self._joined[0] != self._tiles:
            self._joined = self._tiles, self._sides_of(self._tiles)
        if len(records := _facing(self._joined[1], canvas, foot)):
            depth = np.array([foot - canvas.view.eye[2], foot, 0, 0], np.float32)
            before = canvas.counts, canvas.layer
            canvas.counts, canvas.layer = PrimitiveCounts(), NO_LAYER
            draws = draw_table(canvas.keep(records)[:1], 2 * len(records))
            canvas.add(SIDES, Sources(parameters=depth), draws, cut=False)
            canvas.counts, canvas.layer = before

    def _sides_of(self, tiles: list[_Tile]) -> _Sides:
        """Where the data ends, and under each skirt that meets there: it may be partly bare."""
        own = [self._outlines[tile.key] for tile in tiles]
        edges, starts = np.concatenate(own), np.cumsum([0, *map(len, own)])
        _, origins, scales, errors = map(np.array, zip(*tiles, strict=True))
        kept = np.flatnonzero(bare_edges(edges, starts, origins, scales))
        owner = np.searchsorted(starts, kept, "right") - 1
        return _Sides(
            edges[kept],
            origins[owner],
            *(each[owner].astype(np.float32) for each in (scales, errors)),
        )

    def _tidy(self, chosen: SelectedNodes) -> None:
        """Forget the meshes that have been evicted."""
        if len(self._outlines) > self._tidy_at:
            table = chosen.table
            alive = set(table.parts["checksum"][table.part_state["status"] != ABSENT].tolist())
            with self._lock:
                self._outlines = {k: v for k, v in self._outlines.items() if k in alive}
                self._open &= alive
            self._tidy_at, self._view = 2 * len(self._outlines) + 256, None


def _facing(sides: _Sides, canvas: Canvas, foot: float) -> Floats32:
    """The records of `spirv/base/side.shape.glsl`, for those in view that face the eye."""
    edges, view = sides.edges, canvas.view
    origins = (sides.origins - view.eye).astype(np.float32)
    # To the bit as the tiles' own shader has them.
    start, end = origins + sides.scales * edges[:, START], origins + sides.scales * edges[:, END]
    way = np.array(view.parallel_ray) if view.orthographic else start
    along = end - start
    shown = np.flatnonzero(along[:, 1] * way[..., 0] - along[:, 0] * way[..., 1] < 0)
    if not view.curvature:
        corners = np.stack([start[shown], end[shown]] * 2)
        corners[2:, :, 2] = foot - view.eye[2]
        reach = corners @ view.planes[:4, :3].T + view.planes[:4, 3]
        shown = shown[(reach.max(axis=0) >= 0).all(axis=1)]
    if len(shown) > (most := canvas.room // 2 // SIDE_BYTES):
        sizes = np.abs(along[shown, :2]).sum(axis=1) / (1 + np.abs(start[shown]).sum(axis=1))
        shown = shown[np.argsort(-sizes, kind="stable")[:most]]
    records = np.zeros((len(shown), 3, 4), np.float32)
    records[:, 0, :3], records[:, 1, :3] = start[shown], end[shown]
    records[:, 0, 3], records[:, 1, 3] = edges[shown, SKIRTED], sides.errors[shown]
    records[:, 2, :2] = edges[shown, NORMAL] * sides.scales[shown, 1::-1]
    return records


def whole_outline(scene: Scene, entry: ManifestEntry) -> Floats:
    """Closed loops of segments in the scene's x and y, from the coarsest meshes."""
    waiting = [(scene.catalog, entry.first_root + n) for n in range(entry.root_count)]
    loops, read = [np.zeros((0, 2, 2))], 0

    def linked(file: Container, row: Row) -> Container:
        if row["link"] == NONE:
            return file
        return Container(scene.shards, shard_file(file.page.links[row["link"]]))

    while waiting and (read := read + 1) <= MOST_NODES:
        file, index = waiting.pop(0)
        node = file.page.nodes[index]
        if node["parts"][0] == NONE:
            holder, first = linked(file, node), int(node["first_child"])
            waiting += [(holder, first + n) for n in range(min(node["child_count"], MOST_NODES))]
            continue
        part = file.page.parts[node["parts"][0]]
        words = decode(part, linked(file, part).read_part(part)).view(np.uint16)
        edges = outline_of(words, *part["shape"][:2].tolist(), voids=False)
        loops.append(node["origin"][:2] + node["scale"][:2] * edges[:, [[0, 1], [3, 4]]])
    loops += [box_outline(*file.page.nodes[index][["low", "high"]]) for file, index in waiting]
    return np.concatenate(loops)
