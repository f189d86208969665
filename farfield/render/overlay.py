"""Drapes an overlay: each sample finds its tile in a tree of the view's, and its colour there."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from farfield.aliases import Array, Floats32, Ints32, Row, Rows
from farfield.catalog.legend import Legend
from farfield.catalog.overlay.model import Overlay
from farfield.catalog.overlay.payload import MEANS, MODES, VALUES
from farfield.catalog.overlay.scale import CLASSES, ColorScale, color_scale
from farfield.catalog.problems import advice, quoted
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.lod.records import Rules
from farfield.render.canvas import Canvas, SelectedNodes
from farfield.render.drapes import Draper
from farfield.render.pools import BufferPool
from farfield.render.render_pass import Pass
from farfield.vk.device import Device
from farfield.vk.pipelines import Kernel

NO_VALUE = np.float32(3e38)
"""As in `spirv/overlay/overlay.comp`."""


class OverlayPass(Pass[Overlay]):
    pools = (BufferPool(VALUES, granule=1024),)
    weight = 0.5

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        self._scaled: tuple[Overlay, ColorScale] | None = None
        self._indexed: tuple[bytes, tuple[Ints32, int, tuple[int, int]]] | None = None

    @property
    def _scale(self) -> ColorScale:
        if not self._scaled or self._scaled[0] is not self.declaration:
            self._scaled = self.declaration, self._scale_of(self.declaration)
        return self._scaled[1]

    def _scale_of(self, keys: Overlay) -> ColorScale:
        try:
            return color_scale(self.name, keys, self.entry.info)
        except ValueError as error:
            raise UsageError(f"{self.name}.classes: {error}") from error

    @property
    def _slot(self) -> int:
        return MODES if self._scale.sort == CLASSES else MEANS

    def restyle(self, declarations: Mapping[str, Any]) -> None:
        keys = declarations[self.name]
        for name in set(keys.on or ()) - set(self.declaration.on or ()) - set(declarations):
            raise UsageError(
                f"{self.name}.on: no layer {quoted(name)}; {advice(name, declarations)}"
            )
        self._scaled = keys, self._scale_of(keys)
        super().restyle(declarations)

    def decode(self, part: Row, data: bytes) -> Array:
        values = super().decode(part, data).view("<f4")
        return np.where(np.isfinite(values), values, NO_VALUE).view(np.uint8)

    def rules(self) -> Rules:
        shown = self.declaration.opacity > 0
        return Rules(enabled=shown, slots=1 << self._slot, casts_shadows=False, draped=True)

    def legend(self) -> Legend | None:
        return self._scale.legend if self.declaration.legend is not False else None

    @property
    def drape_order(self) -> float:
        return self.declaration.order

    @property
    def drapes_unlit(self) -> bool:
        return not self.declaration.shade

    def lies_on(self, other: Pass[Any]) -> bool:
        if (on := self.declaration.on) is None:
            return super().lies_on(other)
        return other.name in on or other.declaration.stands_in_for() in on

    def drape_kernels(self) -> Sequence[Kernel]:
        keys, sort = self.declaration, self._scale.sort
        smooth = sort != CLASSES if keys.smooth is None else keys.smooth
        return [Kernel("overlay/overlay.comp", (sort, int(smooth), int(keys.shade)))]

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        canvas.drape(chosen)

    def drape(self, draper: Draper, chosen: SelectedNodes) -> None:
        if not len(chosen := chosen.having(self._slot)):
            return
        keys, scale, nodes = self.declaration, self._scale, chosen.nodes
        if not self._indexed or self._indexed[0] != nodes["origin"].tobytes():
            self._indexed = nodes["origin"].tobytes(), _tree_of(nodes)
        tree, level, cell = self._indexed[1]
        side = 2.0 ** (level + 1)
        corner = np.multiply(cell, side / 2) - draper.view.eye[:2]
        floor = -NO_VALUE if keys.clear_below is None else keys.clear_below
        low, high = scale.values[[0, -1]].tolist()
        per_value = len(scale.colors) / (high - low) if high > low else 0.0
        parameters = [*corner, 1 / side, 0, low, per_value, floor, len(scale.values)]
        tiles = _records(chosen, self._slot)
        alpha = scale.colors[:, 3:] * (keys.opacity / 255)
        colors = np.rint(np.hstack([scale.colors[:, :3] * alpha, 255 * alpha])).astype(np.uint8)
        table = np.concatenate([scale.values.view(np.uint32), colors.view(np.uint32)[:, 0]])
        job = draper.job(np.concatenate([np.array(parameters, np.float32), tiles.ravel()]))
        job = job._replace(
            pool_0=self.stores[VALUES].address,
            pool_1=draper.keep(table),
            indices=draper.keep(tree),
            first=not draper.lowest,
        )
        draper.run(self.drape_kernels()[0], job)


def _records(chosen: SelectedNodes, slot: int) -> Floats32:
    """The tiles of `spirv/overlay/overlay.comp`."""
    nodes, shapes = chosen.nodes, chosen.parts(slot)["shape"]
    records = np.empty((len(nodes), 20), np.float32)
    records[:, :2], records[:, 2] = chosen.origins[:, :2], 1 / nodes["scale"][:, 0]
    records[:, 3] = nodes["scale"][:, 0] / np.hypot(*nodes["extra"][:, 1:3].T).clip(1e-9)
    records[:, 4:16], records[:, 16:18] = nodes["extra"], shapes[:, :2]
    # In two halves, which a float holds exactly.
    records[:, 18], records[:, 19] = np.divmod(chosen.places(slot) // 4, 1 << 16)
    return records


def _tree_of(nodes: Rows) -> tuple[Ints32, int, tuple[int, int]]:
    """A quadtree over 2 x 2 cells, with their level and the south-western one.

    Each row has four quarters: a later row, the complement of a node's number, or 0 for nothing.
    """
    levels, cells = nodes["level"].astype(np.int64), nodes["cell"][:, :2]
    top = int(levels.max())
    while np.ptp(above := cells >> (top - levels)[:, None], axis=0).max() > 1:
        top += 1
    first = above.min(axis=0)
    cells = cells - (first << (top - levels)[:, None])
    rows, keys = [[0] * 4], {(top + 1, 0, 0): 0}

    def quarter_of(level: int, x: int, y: int) -> tuple[list[int], int]:
        if (key := (level + 1, x >> 1, y >> 1)) not in keys:
            row, quarter = quarter_of(*key)
            row[quarter] = keys[key] = len(rows)
            rows.append([0] * 4)
        return rows[keys[key]], (x & 1) + 2 * (y & 1)

    for number, (level, (x, y)) in enumerate(zip(levels.tolist(), cells.tolist(), strict=True)):
        row, quarter = quarter_of(level, x, y)
        row[quarter] = row[quarter] or ~number
    return np.array(rows, np.int32), top, tuple(first.tolist())
