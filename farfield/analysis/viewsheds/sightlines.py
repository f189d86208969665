"""Counts the eyes that see each cell of a tile."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Vector
from farfield.analysis.grid import CellGrid, extent_of
from farfield.analysis.raster import Answer
from farfield.analysis.scanned_buildings import ScannedBuildings
from farfield.analysis.shared_surface import SharedSurface
from farfield.analysis.subject import Subject
from farfield.analysis.viewsheds.ground import (
    BlockedHeights,
    DrawnHeights,
    JointHeights,
    StoredHeights,
)
from farfield.analysis.viewsheds.sweep import CONES, SweepRules, sweep
from farfield.catalog.ground import Covers
from farfield.catalog.points.model import Points
from farfield.catalog.semantics.model import Semantics
from farfield.lod.camera import View
from farfield.render.settings import byte_count

if TYPE_CHECKING:
    from farfield.analysis.surface import Surface

_CLEARANCE = 0.01
"""Metres that a target is raised by, so that rounding does not hide it in its own surface."""
_FINENESS = 20
"""What is drawn is refined to this part of a cell."""
_MOST_STEPS = 8
"""Of the sweep in one cell."""
_FINELY_SWEPT = 2048 * 2048
"""Up to so many cells, the sweep also samples between cells and the terrain's own samples. That
halves its errors at creases, and takes four times as long."""


@dataclass(frozen=True)
class SightRules:
    target_height: float = 0.0
    radius: float = math.inf
    curvature: float = 0.0
    """Things drop by this times the square of their distance."""
    overhangs: bool = True
    """Without them, every layer is solid down to the ground, and none is drawn from the eye."""
    cuts_ground: bool = False
    """Whether features are hidden in a surface model, which only drawing can do."""


class Sightlines:
    """Threads share one. It opens a device only for what is no plain terrain."""

    def __init__(
        self,
        subject: Subject,
        grid: CellGrid,
        rules: SightRules,
        shared: SharedSurface | None = None,
    ) -> None:
        self.subject, self.grid, self.rules = subject, grid, rules
        self.error = self.source_error = 0.0
        entries, layers = subject.scene.manifest.representations, subject.layers
        self._shows = {name: entries[name].declaration.shows for name in entries}
        self._terrain = [name for name in layers if self._shows[name] == "ground"]
        self._swept = self._terrain if rules.overhangs else list(layers)
        self._drawn = [name for name in layers if name not in self._swept]
        self._on = [subject.on] if subject.on else list(layers)
        self._cover = Covers(subject.scene, subject.declarations).of(layers)
        self._lock = threading.RLock()
        self.shared = shared or SharedSurface(subject)
        self._targets = lru_cache(2)(self._target_heights)
        self._ground = self._blocking = self._heights_of(self._swept)
        self._buildings = ScannedBuildings(subject)
        if rules.overhangs and self._buildings.layers:
            solid = self._drawn_heights(self._buildings.layers, self._buildings.heights)
            self._blocking = JointHeights(self._ground, solid, subject.scene.bounds)

    @property
    def draws(self) -> bool:
        """Whether each eye takes pictures of its own."""
        return bool(self._drawn)

    @property
    def surface(self) -> "Surface":
        return self.shared.opened()

    def footing(self, places: Floats) -> Floats:
        """What an observer stands on at each x and y: never a plant, unless `on` says so."""
        firm = [name for name in self._on if self._shows[name] != "plants"]
        return self._heights_at(places, firm or self._on)

    def ground_under(self, places: Floats) -> Floats:
        return self._heights_at(places, self._terrain)

    def count(self, tile: CellGrid, eyes: Floats, cones: Sequence[int] = CONES) -> Answer:
        """For at most 255 eyes. The answer leaves out what lies beyond their radius."""
        reached = self._reach(eyes, tile)
        counts = np.zeros(reached.shape, np.uint8)
        with self._lock:
            targets = self._targets(tile) if self._drawn or self._on != self._swept else None
        for x, y, z in eyes.tolist():
            eye, cells = (x, y, z), self._reach(np.array([[x, y]]), reached)
            own = None if targets is None else targets[tile.slices(cells)]
            total = counts[reached.slices(cells)]
            seen = np.zeros(cells.shape, np.uint8) if self._drawn else total
            for cone in cones:
                sweep(self._blocking, eye, cone, self._sweep_rules(eye), cells, seen, own)
            if self._drawn and own is not None:
                self._hide_occluded(eye, cells, own, seen)
                total += seen
        self._note(self._ground)
        return Answer(reached, counts, self.error, self.source_error)

    def close(self) -> None:
        self._buildings.close()
        self.shared.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Sightlines, (self.subject, self.grid, self.rules)

    def _reach(self, eyes: Floats, tile: CellGrid) -> CellGrid:
        """The part of a tile that may lie within the radius of these eyes."""
        radius, places = min(self.rules.radius, 1e9), eyes[:, :2]
        box = *(places.min(axis=0) - radius).tolist(), *(places.max(axis=0) + radius).tolist()
        return tile.overlap(tile.covering(box)) or tile.part(0, 0, 1, 1)

    def _sweep_rules(self, eye: Vector) -> SweepRules:
        rules, (west, south, east, north) = self.rules, self.grid.box
        span = min(max(eye[0] - west, east - eye[0], eye[1] - south, north - eye[1]), rules.radius)
        return SweepRules(rules.target_height + _CLEARANCE, rules.radius, rules.curvature, span)

    def _hide_occluded(self, eye: Vector, cells: CellGrid, targets: Floats32, seen: Array) -> None:
        from farfield.analysis.viewsheds.depth_test import hide_occluded

        for layers, sinking in self._occluders:
            raised = eye[0], eye[1], eye[2] + sinking
            draw = partial(self._draw_depth, layers)
            hide_occluded(
                draw, raised, self.rules.curvature, cells, targets + np.float32(sinking), seen
            )

    def _draw_depth(self, layers: Sequence[str], view: View) -> Floats32:
        depth = self.surface.depth(view, error=2 / _FINENESS, on=layers)
        self._note(depth)
        return depth.values

    @cached_property
    def _occluders(self) -> list[tuple[list[str], float]]:
        """Layers to draw together, and the metres to lower them by.

        A scan's discs face the eye. They are hung below their points, or each would hide the
        surface behind it.
        """
        from farfield.analysis.viewsheds.scans import disc_radius

        scene, declared = self.subject.scene, self.subject.declarations
        scans = {
            name: disc_radius(scene, name, keys, self.grid.box)
            for name in self._drawn
            if isinstance(keys := declared[name], Points)
        }
        others = [name for name in self._drawn if name not in scans]
        groups = [(others, 0.0), *(([name], radius) for name, radius in scans.items())]
        return [group for group in groups if group[0]]

    @cached_property
    def _lattice(self) -> CellGrid:
        """Its centres are the cells' and, where the terrain is finer, some between them."""
        grid, entries = self.grid, self.subject.scene.manifest.representations
        small = grid.width * grid.height <= _FINELY_SWEPT
        steps = 2 if small else 1
        for info in (entries[name].info for name in self._terrain):
            first = np.array([grid.x[0], grid.y[0]])
            offset = (first - info["first_sample"]) / info["spacing"]
            ratio = grid.resolution / np.array(info["spacing"])
            on_samples = np.allclose([offset, ratio], np.round([offset, ratio]), 0, 1e-4)
            plain = on_samples and not small
            steps = max(steps, math.ceil(ratio.max() * (1 if plain else 2) - 1e-4))
        step = grid.resolution / min(steps, _MOST_STEPS)
        inset = (grid.resolution - step) / 2
        return CellGrid(grid.west + inset, grid.north - inset, step, 1, 1)

    def _is_stored(self, layers: Sequence[str]) -> bool:
        return not (self.rules.cuts_ground and layers) and all(
            self._shows[name] == "ground" for name in layers
        )

    def _heights_of(self, layers: Sequence[str]) -> BlockedHeights:
        scene, budget = self.subject.scene, byte_count(self.subject.memory) // 4
        if self._is_stored(layers):
            return StoredHeights(self._lattice, scene, layers, budget, self._cover)
        return self._drawn_heights(layers, partial(self._draw_heights, layers))

    def _drawn_heights(
        self, layers: Sequence[str], draw: Callable[[CellGrid], Floats32]
    ) -> DrawnHeights:
        scene, budget = self.subject.scene, byte_count(self.subject.memory) // 4
        west, south, east, north = extent_of(scene, layers)
        bounds = west, south, scene.bounds[2], east, north, scene.bounds[5]
        return DrawnHeights(self._lattice, bounds, budget, draw)

    def _draw_heights(self, layers: Sequence[str], cells: CellGrid) -> Floats32:
        terrain = [name for name in layers if name in self._terrain]
        cut = self.rules.cuts_ground
        drawn = layers if cut else [name for name in layers if name not in terrain]
        place = cells.west, cells.north, cells.resolution, cells.shape
        heights = self.surface.heights(*place, on=drawn, error=self.grid.resolution / _FINENESS)
        self._note(heights)
        values = heights.values
        if self._cover and len(terrain) == len(layers):
            values[self._cover.holds(cells.x, cells.y[:, None])] = np.nan
        if terrain:
            stored = self._highest([self._stored_terrain], cells)
            # A terrain's outermost samples lie on its edge, where a rasteriser leaves out half.
            return np.where(np.isnan(values), stored, values) if cut else np.fmax(values, stored)
        return values

    @cached_property
    def _stored_terrain(self) -> StoredHeights:
        return StoredHeights(self._lattice, self.subject.scene, self._terrain, 0, self._cover)

    def _heights_at(self, places: Floats, layers: Sequence[str]) -> Floats:
        step, sources = self._lattice.resolution, self._sources(layers)
        cells = [CellGrid(x - step / 2, y + step / 2, step, 1, 1) for x, y in places.tolist()]
        return np.array([self._highest(sources, cell)[0, 0] for cell in cells], np.float64)

    def _sources(self, layers: Sequence[str]) -> list[BlockedHeights]:
        """Terrain comes from where the sweep has it, or a target could lie under its own ground."""
        terrain = [name for name in layers if self._shows[name] == "ground"]
        others = [name for name in layers if name not in terrain]
        groups = [group for group in (terrain, others) if group] or [terrain]
        return [self._ground if each == self._swept else self._heights_of(each) for each in groups]

    def _highest(self, sources: Sequence[BlockedHeights], cells: CellGrid) -> Floats32:
        heights = np.fmax.reduce([source.heights(cells) for source in sources])
        for source in sources:
            self._note(source)
        return np.asarray(heights)

    def _target_heights(self, tile: CellGrid) -> Floats32:
        lift = self.rules.target_height + _CLEARANCE
        return self._highest(self._sources(self._on), tile) + np.float32(lift)

    def _note(self, measured: Any) -> None:
        self.error = max(self.error, measured.error)
        self.source_error = max(self.source_error, measured.source_error)


def cuts_ground(subject: Subject) -> bool:
    """Whether it hides features that are part of a surface model."""
    declared = subject.declarations.values()
    return subject.hides and any(isinstance(each, Semantics) and each.terrain for each in declared)
