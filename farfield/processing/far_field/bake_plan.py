"""Plans a far field's bake: its levels and tiles, and the scene and views of each tile."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from farfield.aliases import Floats, Mask
from farfield.catalog.far_field.model import LitFarField
from farfield.catalog.mesh.payload import ORDINARY_TOP
from farfield.catalog.shard import Shard
from farfield.lod.camera import View, axes_towards
from farfield.processing.capture import Snapshot, open_bake_renderer, snapshot
from farfield.processing.far_field import cells
from farfield.processing.far_field.cells import Sibling, TreeWalker
from farfield.processing.quadtree import QuadCell
from farfield.processing.stage import Stage
from farfield.processing.tasks import Task

if TYPE_CHECKING:
    from farfield.render.bake_renderer import BakeRenderer

FinerTiles = Sequence[tuple[QuadCell, Shard]]

FRAME_TEXELS = 0.77
"""A frame's pixel, where a far field takes over."""
_CASTER_TEXELS = 1.5
"""The error of that frame's shadow casters: see render/shadows/cache.py."""
_TARGET_SIZE = (2048, 2048)
_TEXELS_PER_HEIGHT = 2.5
_SHADOW_SIDE = 1024
_CITY_DETAIL = 8
"""Buildings are baked this much finer than a pixel: coarser levels have another mean colour."""


def texel_of(tile: QuadCell) -> float:
    return float(2.0 ** (tile.level - 1 - cells.CELL_LEVELS))


@dataclass(frozen=True)
class BakeScene:
    """What one tile's bake draws. Its hash covers only the nodes in view, and the light."""

    snapshot: Snapshot
    city: str
    terrain: str | None
    light: object
    content: str
    floors: Floats
    """The middle of the floor of each mesh node nearby: the ground, where there is no terrain."""
    heights: tuple[float, float]
    """The lowest and the highest of everything nearby."""
    roofs: tuple[float, float]
    """The lowest and the highest of the buildings other than towers."""

    def bake_renderer(self) -> AbstractContextManager["BakeRenderer"]:
        return open_bake_renderer(self.snapshot, _TARGET_SIZE, shadow_side=_SHADOW_SIDE)

    def show(
        self, renderer: "BakeRenderer", *, city: str | None, ground: bool, detail: float = 1
    ) -> None:
        """Choose what is drawn. `city` is a section of the mesh; `detail` divides the error."""
        shown = {self.city: city is not None} | ({self.terrain: ground} if self.terrain else {})
        rules = {name: {"enabled": on, "error_scale": 1 / detail} for name, on in shown.items()}
        if city == "ordinary":
            rules[self.city]["error_scale"] /= _CITY_DETAIL
        renderer.change_rules(rules)
        renderer.engine.implied_layers = {self.city}
        mesh: Any = renderer.engine.named(self.city)
        mesh.section = city or "all"

    def show_as_frames_do(self, renderer: "BakeRenderer") -> None:
        """The ground and the ordinary buildings, no finer than the error asks."""
        self.show(renderer, city="ordinary", ground=True)
        renderer.change_rules({})

    def cast_shadows(self, renderer: "BakeRenderer", tile: QuadCell) -> None:
        """Draw the shadow map, with towers, and finely: merged blocks stand in other places."""
        west, south, east, north = cells.box_of(tile, 16 * texel_of(tile))
        self.show(renderer, city="all", ground=True, detail=2)
        bottom, top = self.heights
        renderer.light(np.array([west, south, bottom]), np.array([east, north, top]))


class BakePlan:
    """The levels and tiles of a far field whose light is baked."""

    def __init__(self, stage: Stage[Any]) -> None:
        declaration: LitFarField = stage.declaration
        self._stage = stage
        built = stage.built(declaration.replaces)
        self.city = TreeWalker(built)
        self.bounds = built.tree.bounds
        if self.bounds is None and self.city.roots:  # aprons must not move the scene's overview
            low = np.array([root.node["low"] for root in self.city.roots])
            high = np.array([root.node["high"] for root in self.city.roots])
            self.bounds = [*low.min(axis=0).tolist(), *high.max(axis=0).tolist()]
        self._trees = {declaration.replaces: self.city}
        if declaration.terrain:
            self._trees[declaration.terrain] = TreeWalker(stage.built(declaration.terrain))
        self._snapshot = snapshot(stage, list(self._trees))
        self.height = cells.mean_height(self.city) if self.city.roots else 0.0
        texel = declaration.texel or max(self.height / _TEXELS_PER_HEIGHT, 1.0)
        self.finest = cells.finest_level(built, texel)
        self.texel = float(2.0 ** (self.finest - cells.CELL_LEVELS))
        self.families = cells.families_of(self.city, self.finest)

    def encode(
        self, what: str, task: Callable[..., None], samples: Mapping[QuadCell, Shard], codec: object
    ) -> list[tuple[Shard, int]]:
        """Run `task` on each family with the samples of its tile, and return the tree's roots."""

        def task_of(tile: QuadCell, members: list[Sibling]) -> Task:
            return Task(task, members, samples[tile], self._occupied(tile), codec)

        return cells.build_families(self._stage, f"compressing {what}", self.families, task_of)

    def _occupied(self, tile: QuadCell) -> Mask:
        """A 4 x 4 mask of which of `around_children` have a node. Buildings overhang the rest."""
        present = [
            any(member.cell == cell for member in self.families.get(cell.parent, ()))
            for cell in cells.around_children(tile)
        ]
        return np.array(present).reshape(4, 4)

    def sample(
        self,
        what: str,
        bake: Callable[[QuadCell], Task],
        merge: Callable[[QuadCell, FinerTiles], Task],
    ) -> dict[QuadCell, Shard]:
        """Bake the finest tiles, and merge each coarser one from those that overlap it."""
        samples: dict[QuadCell, Shard] = {}
        for tiles in self._tiles():
            finer = (
                [(c, samples[c]) for c in cells.around_children(t) if c in samples] for t in tiles
            )
            tasks = list(map(merge, tiles, finer) if samples else map(bake, tiles))
            shards = self._stage.run(f"{'merging' if samples else 'baking'} {what}", tasks)
            samples.update(zip(tiles, shards, strict=True))
        return samples

    def _tiles(self) -> Iterator[list[QuadCell]]:
        """The tiles of each level, finest first: the families', and those merged into them."""
        level, tiles = self.finest + 1, set[QuadCell]()
        for parent, members in self.families.items():
            for node in (member.mesh.node for member in members):
                if parent.level == level:
                    tiles.add(parent)
                elif not node["child_count"]:  # a leaf that is larger than the finest cells
                    low = np.floor(node["low"][:2] / 2**level).astype(int)
                    high = np.floor(node["high"][:2] / 2**level).astype(int)
                    xs, ys = (range(a, b + 1) for a, b in zip(low, high, strict=True))
                    tiles.update(QuadCell(level, x, y) for x in xs for y in ys)
        while any(parent.level >= level for parent in self.families):
            yield cells.in_order(tiles)
            level, tiles = level + 1, {tile.parent for tile in tiles}

    def scene(self, tile: QuadCell, error: float) -> BakeScene:
        """The scene of a tile, for views that are drawn at `error` metres."""
        sun = self._stage.context.declaration.scene.sun
        light = sun, self._stage.context.place if sun.time else None
        return bake_scene_of(self._snapshot, self._trees, tile, error, light)


def bake_scene_of(
    of: Snapshot, trees: Mapping[str, TreeWalker], tile: QuadCell, error: float, light: object
) -> BakeScene:
    """`trees` are the city's and then, if there is one, the terrain's."""
    city, *grounds = trees
    terrain = grounds[0] if grounds else None
    box = cells.box_of(tile, 2.0 ** (tile.level - 2))
    buildings = trees[city].cut(box, error / _CITY_DETAIL) or trees[city].roots
    seen = buildings + (trees[terrain].cut(box, error) if terrain else [])
    low, high = (np.array([each.node[key] for each in seen]) for key in ("low", "high"))
    floors = np.column_stack([(low + high)[:, :2] / 2, low[:, 2]])[: len(buildings)]
    roof = max(float(each.node["extra"][ORDINARY_TOP]) for each in buildings)
    heights = float(low[:, 2].min()), float(high[:, 2].max())
    roofs = float(floors[:, 2].min()), roof
    errors = (FRAME_TEXELS * texel_of(tile), _CASTER_TEXELS * texel_of(tile))
    framed = [node for tree in trees.values() for each in errors for node in tree.cut(box, each)]
    content = cells.digest_of(seen + framed)
    return BakeScene(of, city, terrain, light, content, floors, heights, roofs)


def oblique_view(points: Floats, direction: Floats, pixel: float, reach: float) -> View:
    """A parallel view from a direction, onto the level plane through the first of the points.

    Its pixels are square on the ground and lie along the grid, so a shallow view has as many rows
    as a steep one (Ruiters, section 4), and none is spent beside the points. It sees `reach`
    metres before and behind them.
    """
    lean = direction[:2] / direction[2]
    axes = np.array([[1, 0, -lean[0]], [0, 1, -lean[1]], -direction])
    local = (points - points[0]) @ axes.T
    pixel *= max(1.0, float(np.ptp(local[:, :2], axis=0).max()) / pixel / (_TARGET_SIZE[0] - 2))
    low = np.floor(local[:, :2].min(axis=0) / pixel + 1e-6)
    high = np.ceil(local[:, :2].max(axis=0) / pixel - 1e-6)
    near, far = local[:, 2].min() - reach, local[:, 2].max() + reach
    width, height = (high - low).astype(int).tolist()
    window = low[0] * pixel, high[0] * pixel, low[1] * pixel, high[1] * pixel
    return View(points[0] - direction * near, axes, (width, height), window, float(far - near))


def square_view(points: Floats, direction: Floats, pixel: float, reach: float) -> View:
    """Like `oblique_view`, but its pixels lie as a frame's do."""
    axes = axes_towards(-direction)
    local = (points - points[0]) @ axes.T
    low, high = local.min(axis=0), local.max(axis=0)
    width, height = np.clip(np.ceil((high - low)[:2] / pixel), 1, _TARGET_SIZE).astype(int).tolist()
    window = low[0], low[0] + width * pixel, low[1], low[1] + height * pixel
    near, far = low[2] - reach, high[2] + reach
    return View(points[0] - direction * near, axes, (width, height), window, float(far - near))


def box_corners(box: Sequence[float], heights: Sequence[float]) -> Floats:
    return np.array([(x, y, z) for z in heights for y in box[1::2] for x in box[::2]])
