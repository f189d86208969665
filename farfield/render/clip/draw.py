"""Keeps a clip region and its sections on the device, and draws the sections."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import shapely

from farfield.aliases import Floats, Rows
from farfield.catalog.ground import Covers
from farfield.catalog.traversal import StoredTree
from farfield.kinds import is_ground, kind_of
from farfield.render.base import SECTION, THICKNESS
from farfield.render.canvas import Canvas, Sources, draw_table
from farfield.render.clip import sections
from farfield.render.clip.region import ClipRegion
from farfield.render.render_pass import Pass
from farfield.vk.device import Device
from farfield.vk.memory import Buffer
from farfield.vk.uploads import filled_buffer

_SHARE_OF_BUDGET = 1 / 32
_FEWEST_FACES, _MOST_FACES = 2_000, 200_000


class Clipping:
    def __init__(
        self, region: ClipRegion, passes: Sequence[Pass[Any]], device: Device, budget: int
    ) -> None:
        """It makes its sections at once, so that the pools leave room for them."""
        self.region, self._device = region, device
        table, self._bands_a_metre = region.bands()
        self._bands, self._band_count = filled_buffer(device, table), int(table[0, 0])
        cut = [each for each in passes if kind_of(each.declaration).triangles and each.entry.bounds]
        faces = budget * _SHARE_OF_BUDGET / sections.FACE.itemsize / max(len(cut), 1)
        most = int(np.clip(faces, _FEWEST_FACES, _MOST_FACES)) // 2
        self._cuts = {
            each.name: sections.cut_layer(
                StoredTree(each.scene, each.name), region, most, floored=_is_floored(each, region)
            )
            for each in cut
        }
        self._covers = Covers(passes[0].scene, {each.name: each.declaration for each in passes})
        self._solid = {each.name for each in cut if not is_ground(each.declaration)}
        self._bed_thickness = THICKNESS * region.shape.area**0.5
        self._faces: Buffer | None = None
        self._ranges: dict[str, tuple[int, int]] = {}
        """The first face and the count, for each layer."""
        self._made_for: object = None

    def close_cuts(self, layers: Collection[str] | None, sea_level: float | None) -> None:
        """Make the sections of these layers, or of all."""
        shown = [name for name in self._cuts if layers is None or name in layers]
        if self._made_for == (shown, sea_level):
            return
        grounds = {name: self._cuts[name] for name in shown if name not in self._solid}
        self._made_for, region = (shown, sea_level), self.region
        cover = self._covers.of(shown)
        slices = (
            sections.uncovered(region, each.slices, cover)
            if cover and self._covers.looks[name].shows == "ground"
            else each.slices
            for name, each in grounds.items()
        )
        ground = np.concatenate([np.zeros(0, sections.SLICE), *slices])
        faces = {name: each.lids for name, each in grounds.items()}
        for name in list(grounds)[:1]:
            walls = sections.ground_faces(region, ground, sea_level)
            faces[name] = np.concatenate([walls, faces[name]])
        for name in filter(self._solid.__contains__, shown):
            cut = self._cuts[name]
            faces[name] = np.concatenate([sections.solid_faces(region, cut, ground), cut.lids])
        counts = [*map(len, faces.values())]
        firsts = (np.cumsum(counts) - counts).tolist()
        self._ranges = dict(zip(faces, zip(firsts, counts, strict=True), strict=True))
        self._free_faces()
        if sum(counts):
            self._faces = filled_buffer(self._device, np.concatenate([*faces.values()]))

    def describe(self, blocks: Rows, eyes: Floats) -> None:
        self.region.describe(blocks, eyes)
        blocks["region_bands"] = self._bands_a_metre, self._band_count, 0, 0
        blocks["region_edges"] = self._bands.address

    def draw(self, canvas: Canvas, layer: str) -> None:
        first, count = self._ranges.get(layer, (0, 0))
        if not count:
            return
        region, views = self.region, np.arange(len(canvas.views))
        records = np.zeros((len(views), 4), np.float32)
        records[:, :3] = [region.origin - view.eye for view in canvas.views]
        beds = np.array([region.bounds[2], self._bed_thickness, 0, 0], np.float32)
        sources = Sources(self._faces, sections.FACE.itemsize // 3, parameters=beds)
        draws = draw_table(canvas.keep(records), count, 3 * first, views=views)
        canvas.add(SECTION, sources, draws, inside=True)

    def destroy(self) -> None:
        self._free_faces()
        self._bands.destroy()

    def _free_faces(self) -> None:
        self._device.wait()
        if self._faces:
            self._faces.destroy()
            self._faces = None


def _is_floored(layer: Pass[Any], region: ClipRegion) -> bool:
    """Where ground ends within the region and has no sides, a floor would lie bare under it."""
    west, south, _, east, north, _ = layer.entry.bounds or (0.0,) * 6
    covers = shapely.box(west, south, east, north).covers(region.shape)
    sided = layer.layout.base == "solid" and layer.declaration.shows == "ground"
    return bool(covers or sided or not is_ground(layer.declaration))
