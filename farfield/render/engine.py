"""Owns a scene's passes and pools, and has the passes put selected nodes on a canvas."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from farfield.aliases import Floats, Ints, Rows
from farfield.catalog.colors import rgba
from farfield.catalog.ephemeris import sun_direction
from farfield.catalog.layout import Layout
from farfield.catalog.legend import Legend
from farfield.catalog.problems import advice, dotted
from farfield.catalog.recipes import with_looks
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.kinds import kind_of
from farfield.lod.camera import View
from farfield.lod.records import Rules
from farfield.render.arena import LARGEST_ARENA, Arena
from farfield.render.base import KEPT_HAZE
from farfield.render.canvas import NO_LAYER, Canvas, Drawing, PrimitiveCounts, SelectedNodes
from farfield.render.clip_volume import ClipVolume
from farfield.render.daylight import daylight
from farfield.render.dispatch import Dispatcher, Switches
from farfield.render.draw_tables import sort_by_layer
from farfield.render.highlights import Highlight
from farfield.render.layouts import SHADER_FOLDER, describe_air, light_block, view_block
from farfield.render.pools import TexturePool
from farfield.render.render_pass import Pass
from farfield.render.settings import Settings
from farfield.render.streaming import OutOfRoomError, Streamer
from farfield.render.visibility.compute import ComputeRasteriser
from farfield.render.visibility.indirect import IndirectRasteriser
from farfield.render.visibility.rasteriser import Context, Rasteriser, rasteriser_name
from farfield.vk.commands import FRAMES_IN_FLIGHT, Commands
from farfield.vk.device import Device
from farfield.vk.memory import NEAREST, Image, Sampling, Use
from farfield.vk.pipelines import Bindings, Pipelines, Texture

if TYPE_CHECKING:
    from farfield.render.clip.draw import Clipping

Result = TypeVar("Result")


@dataclass
class DrawStatistics:
    """The primitives and nodes that were drawn, and their largest errors."""

    counts: PrimitiveCounts = field(default_factory=PrimitiveCounts)
    nodes: Counter[str] = field(default_factory=Counter)
    error_pixels: float = 0.0
    appearance_error_pixels: float = 0.0

    def add(self, other: "DrawStatistics") -> None:
        self.counts.triangles += other.counts.triangles
        self.counts.points += other.counts.points
        self.nodes += other.nodes
        self.error_pixels = max(self.error_pixels, other.error_pixels)
        self.appearance_error_pixels = max(
            self.appearance_error_pixels, other.appearance_error_pixels
        )


@dataclass
class RecordedFrame:
    """A frame whose last commands are recorded, for the caller to add to and submit."""

    commands: Commands
    statistics: DrawStatistics = field(default_factory=DrawStatistics)
    settled: bool = True
    """Whether drawing the same view again would change nothing."""
    keyframe: bool = False
    exact_depth: bool = True
    """False for a sprite, which leaves the visibility buffer as it was."""
    hidden_nodes: int = 0
    queries: int = 0
    shadow_pages: int = 0
    """How many were drawn for it."""
    over_budget: bool = False
    """Of a picture in tiles: whether the budget coarsened any of them."""


class Engine:
    """Callers make their targets first, and then `fit_budget` gives the rest to the pools."""

    def __init__(
        self,
        scene: Scene,
        device: Device,
        budget: int,
        settings: Settings,
        pipelines: Pipelines | None = None,
    ) -> None:
        """`pipelines` are those of an earlier engine on this device."""
        self.scene, self.device = scene, device
        self.pipelines = pipelines or Pipelines(device, SHADER_FOLDER)
        self.dispatcher = Dispatcher(self.pipelines)
        self.rasteriser_name = rasteriser_name(device)
        passes = [
            kind_of(entry.declaration).render_pass.load()(name, scene, device)
            for name, entry in scene.manifest.representations.items()
        ]
        self.passes: list[Pass[Any]] = sorted(passes, key=lambda each: each.order)
        self.use_layout(scene.manifest.declaration.layout)
        self.ring: list[Commands] = []
        self.arena: Arena
        self.rule_changes: dict[str, dict[str, Any]] = {}
        """Fields of `Rules` to replace, by layer: how a bake asks for the finest geometry."""
        self.implied_layers: set[str] = set()
        """Others give way to these even while they are left out, as in a bake's bare ground."""
        self.own_highlights: list[Highlight] = []
        """They belong to no layer, and go first."""
        self._blank = Image(device, "R8G8B8A8_UNORM", (1, 1), layers=1)
        self._no_shadows = Image(device, "D16_UNORM", (1, 1), layers=1)
        self._clip: ClipVolume | None = None
        self._clipping: Clipping | None = None
        self.no_textures = Bindings(self.pipelines, [Texture(self._blank)])
        self._exact_boxes: Floats = np.zeros((0, 4))
        self._shared_sets: dict[tuple[Image, Image], Bindings] = {}
        self._pass_textures: list[Image] = []
        self._pass_sets: list[Bindings] = []
        self._streamer: Streamer | None = None
        self._rules: list[Rules] = []
        self._ruled_at: object = None
        self._shown: list[tuple[int, Pass[Any], Rules]] = []
        self._stand_ins = False
        self._lowest = scene.bounds[2]
        self._changes = self._restylings = self._fittings = 0
        self.set_budget(budget)
        self.configure(settings)

    @property
    def streamer(self) -> Streamer:
        return self._streamer or self.fit_budget()

    @property
    def revision(self) -> int:
        """Changes whenever the same view would give another picture."""
        return self._changes + sum([each.revision for each in self.passes])

    @property
    def threshold(self) -> float:
        """The error in pixels that the budget allows: the one asked for, if there is room."""
        return self.settings.error * (self._streamer.selector.coarsening if self._streamer else 1)

    def named(self, name: str) -> Pass[Any]:
        for each in self.passes:
            if each.name == name:
                return each
        known = self.scene.manifest.representations
        raise UsageError(f"no representation {name!r}; {advice(name, known)}")

    def legends(self) -> list[Legend | None]:
        shown = zip(self.passes, self._rules, strict=True)
        return [each.legend() for each, rules in shown if rules.enabled]

    @property
    def has_labels(self) -> bool:
        return bool(self.layout.labels) or any(each.has_labels for each in self.passes)

    def labelling_passes(self) -> list[Pass[Any]]:
        return [each for _, each, _ in self._shown if each.has_labels]

    def configure(self, settings: Settings) -> None:
        for name in sorted(settings.layers or ()):
            self.named(name)
        self.light = daylight(sun_direction(settings.sun, self.scene.manifest.place))
        self._light_block = light_block(self.light)
        self.settings = settings
        warped = settings.exaggeration != 1 or settings.curvature
        self.switches = Switches(
            software=self.device.software,
            warped=warped,
            subgroup=self.device.least_subgroup,
            region=bool(settings.clip),
        )
        self._use_region(settings)
        for each in self.passes:
            each.settings = settings
        self._changes += 1

    def _use_region(self, settings: Settings) -> None:
        if self._clipping and self._clipping.region is not settings.clip:
            self._clipping.destroy()
            self._clipping = None
        if settings.clip:
            from farfield.render.clip.draw import Clipping

            if not self._clipping:
                self._clipping = Clipping(settings.clip, self.passes, self.device, self.budget)
            self._clipping.close_cuts(settings.layers, settings.sea_level)

    @contextmanager
    def sun_from(self, direction: Floats) -> Iterator[None]:
        """Meanwhile the sun stands there, and all light keeps its colour."""
        before = self.light, self._light_block
        self.light = replace(self.light, direction=direction)
        self._light_block = light_block(self.light)
        try:
            yield
        finally:
            self.light, self._light_block = before

    def restyle(self, changes: Mapping[str, object]) -> None:
        """Change `Look` keys, given as `{"cloud.color": "height"}`."""
        current = {each.name: each.declaration for each in self.passes}
        changed, layout, findings = with_looks(current, self.layout, changes)
        for where, message in findings:
            raise UsageError(f"{dotted(where)}: {message}")
        for name, new in changed.items():
            old = current[name]
            for key in type(new).model_fields.keys() - new.look_keys():
                if getattr(new, key) != getattr(old, key):
                    raise UsageError(f"{name}.{key} is built in: change it in the declaration")
        self.use_layout(layout)
        decoding = [each.decoding for each in self.passes]
        for each in self.passes:
            each.check_looks(changed[each.name])
        for each in self.passes:
            each.restyle(changed)
        if self._streamer and decoding != [each.decoding for each in self.passes]:
            self.device.wait()
            self._streamer.reset()
        self._restylings += 1
        self._changes += 1

    def use_layout(self, layout: Layout) -> None:
        self.layout = layout
        for each in self.passes:
            each.layout = layout

    def touch(self) -> None:
        """Say that the picture changes, though not what is drawn or what casts shadows."""
        self._changes += 1

    def set_budget(self, budget: int, *, lean: bool = False) -> None:
        """Size the draw lists for another budget. No compositor may exist meanwhile."""
        self.budget, self.spare_bytes = budget, budget // (32 if lean else 8)
        """The latter is for shadow pages, and as much for the passes' own draw lists."""
        self._release_pools()
        self.forget_images()
        if self.ring:
            self.device.wait()
            for each in self.ring:
                each.destroy()
            self.arena.destroy()
            self.rasteriser.destroy()
        self.ring = [Commands(self.device, 256) for _ in range(FRAMES_IN_FLIGHT)]
        size = min((1 << 19) + budget // 128, 1 << 23)
        size += min(sum(2 * each.arena_bytes for each in self.passes), self.spare_bytes)
        self.arena = Arena(self.device, min(size, LARGEST_ARENA))
        self.rasteriser: Rasteriser = (
            ComputeRasteriser(self.dispatcher, budget)
            if self.rasteriser_name == "compute"
            else IndirectRasteriser(self.dispatcher)
        )

    def repeatably(self, draw: Callable[[], Result]) -> Result:
        """Draw a complete frame as a new engine would, whatever the frames before it were.

        It keeps what they loaded while there is room to spare, and else starts from nothing.
        """
        streamer = self.streamer
        if not streamer.untouched and streamer.selector.coarsening == 1:
            streamer.on_trial = True
            try:
                return draw()
            except OutOfRoomError:
                self.ring[0].finish()  # the images count on the barriers that it has recorded
            finally:
                streamer.on_trial = False
        if not streamer.untouched:
            streamer.reset()
            self._changes += 1
        return draw()

    def fit_budget(self, headroom: int = 0) -> Streamer:
        """Make the pools, or make them again if new targets have overdrawn the budget."""
        if self._streamer and self._streamer.reserved_bytes <= self.budget:
            return self._streamer
        self._release_pools()
        self._streamer = Streamer(self.scene, self.device, self.passes, self.budget, headroom)
        self._pass_sets = [Bindings(self.pipelines, self._textures(each)) for each in self.passes]
        sets = self.no_textures, *self._pass_sets
        self._pass_textures = [image for each in sets for image, _ in each.sampled()]
        self._fittings += 1
        return self._streamer

    def forget_images(self) -> None:
        """Call with the device idle, before destroying shadow pages or a clip volume's map."""
        while self._shared_sets:
            self._shared_sets.popitem()[1].destroy()

    def begin(self) -> Commands:
        """The next submission, once the device has finished the one before the last."""
        self.ring.reverse()
        return self.ring[0].begin()

    def start_frame(self) -> None:
        selector = self.streamer.selector
        selector.frame += 1
        if (revision := (self.revision, self._fittings, repr(self.rule_changes))) != self._ruled_at:
            self._ruled_at, self._rules = revision, [self._rules_of(each) for each in self.passes]
            layers = enumerate(zip(self.passes, self._rules, strict=True))
            self._shown = [(layer, each, rules) for layer, (each, rules) in layers if rules.enabled]
            present = {each.name for _, each, _ in self._shown} | self.implied_layers
            for each in self.passes:
                each.show_with(present)
            self._stand_ins = any(each.declaration.stands_in_for() for _, each, _ in self._shown)
        self._clip = next(filter(None, [each.clip_volume() for each in self.passes]), None)
        boxes = [found for each in self.passes if len(found := each.exact_boxes())]
        region = self.settings.clip
        boxes += [region.cut_boxes] if region else []
        selector.set_region(region.shape.bounds if region else None)
        self._exact_boxes = np.concatenate(boxes) if boxes else self._exact_boxes[:0]
        selector.set_exact_boxes(self._exact_boxes)
        selector.set_rules(self._rules)

    @property
    def content(self) -> tuple[object, ...]:
        """After `start_frame`: all but the view and the light that decides what is drawn."""
        settings = self.settings
        return (
            *(self._fittings, self.streamer.epoch, self._restylings, self._rules),
            *(settings.forced, settings.without, self._stand_ins and self._exact_boxes.tobytes()),
            [each.revision for each in self.passes],
            self._clipping,
        )

    @property
    def transparent(self) -> bool:
        """Whether pictures have an alpha."""
        return self.layout.background != "sky" and rgba(self.layout.background)[3] < 255

    @property
    def has_casters(self) -> bool:
        """Whose shadows can show. Those of a lone layer in its own light have nothing to darken."""
        shades = [each.declaration.own_light_shade() for _, each, _ in self._shown]
        is_alone = len(shades) == 1 and self.settings.sea_level is None and not self.settings.clip
        if is_alone and shades[0] is not None:
            return False
        drawn = (rules for _, each, rules in self._shown if each.declaration.drawn)
        return any(rules.casts_shadows for rules in drawn)

    def drawings(self) -> list[tuple[Drawing, Bindings, Rules]]:
        """All that the passes may draw with, each with its textures and its layer's rules."""
        return [
            (drawing, self._pass_sets[layer], rules)
            for layer, each, rules in self._shown
            for drawing in each.drawings()
        ]

    def shown_layers(self) -> list[tuple[int, Pass[Any], Bindings]]:
        """Each with its number and its textures."""
        return [(layer, each, self._pass_sets[layer]) for layer, each, _ in self._shown]

    def highlights(self) -> list[Highlight]:
        return [*self.own_highlights, *(h for _, each, _ in self._shown for h in each.highlights())]

    def shading_reach(self, view: View) -> int:
        return max((each.shading_reach(view) for _, each, _ in self._shown), default=0)

    def view_block(self, view: View, samples: int, error: float) -> Rows:
        block = view_block(self._light_block, view, samples, error)
        describe_air(block, view, self._lowest, hazy=self.settings.uses("atmosphere"))
        self.describe_clip_volume(block, view.eye[None])
        block["horizon_colour"][0, 3] = self.layout.background != "sky"  # for light fields' gaps
        for _, each, _ in self._shown if self.layout.background == "sky" else ():
            if kind_of(each.declaration).ground_height:
                block["horizon_colour"][0, 3] = KEPT_HAZE[self.layout.base]
            if (floor := each.floor(view)) is not None:
                block["floor_middle"], block["floor_reach"] = floor.reshape(2, 4)
        return block

    def page_block(self, view: View, error: float) -> Rows:
        return view_block(self._light_block, view, 1, error)

    def describe_clip_volume(self, blocks: Rows, eyes: Floats) -> None:
        if clip := self._clip:
            blocks["clip_origin"][:, :3] = clip.origin - eyes
            blocks["clip_layout"] = np.reshape(clip.layout, (2, 4))
        if self._clipping:
            self._clipping.describe(blocks, eyes)

    def shared_set(self, commands: Commands, pages: Image | None = None) -> Bindings:
        """Set 0 of the frame's shaders. Its textures, and those of the passes, are made ready."""
        key = pages or self._no_shadows, self._clip.map if self._clip else self._blank
        if key not in self._shared_sets:
            textures = [Texture(key[0], Sampling(shadow=True)), Texture(key[1], NEAREST)]
            self._shared_sets[key] = Bindings(self.pipelines, textures)
        sampled = Use.SAMPLED
        if late := [each for each in (*key, *self._pass_textures) if each.use is not sampled]:
            commands.use(*[(each, sampled) for each in dict.fromkeys(late)])
        return self._shared_sets[key]

    def context(self, commands: Commands, arena: Arena) -> Context:
        return Context(commands, arena, self.switches, self.shared_set(commands))

    def draw(
        self,
        canvas: Canvas,
        choices: Rows,
        statistics: DrawStatistics,
        views: Ints | None = None,
        *,
        own: bool = True,
    ) -> None:
        """Have the passes draw chosen nodes, each for one of the canvas's `views`.

        With `own`, they also draw what belongs to no node.
        """
        table, clip, count = self.streamer.residency.table, self._clip, len(self.passes)
        order, ends = np.empty(len(choices), np.int64), np.empty(count, np.int64)
        errors = np.empty(count)
        sort_by_layer(choices, order, ends, errors)
        choices, starts = choices.take(order), [0, *ends.tolist()]
        views = np.zeros(len(choices), np.int64) if views is None else views.take(order)
        eyes = np.array([view.eye for view in canvas.views])
        canvas.region = self.settings.clip
        for layer, each, rules in self._shown:
            canvas.layer, canvas.bindings = layer, self._pass_sets[layer]
            canvas.clip_volume = clip if clip and each.name not in clip.exempt else None
            if own:
                each.draw_own(canvas)
            if own and self._clipping:
                canvas.bindings = self.no_textures
                self._clipping.draw(canvas, each.name)
                canvas.bindings = self._pass_sets[layer]
            if starts[layer] == starts[layer + 1]:
                continue
            rows = slice(starts[layer], starts[layer + 1])
            nodes = SelectedNodes(table, choices[rows], views[rows], eyes)
            each.draw(canvas, nodes)
            statistics.nodes[each.declaration.kind] += len(nodes)
            error = errors.item(layer)
            if rules.appearance:
                statistics.appearance_error_pixels = max(statistics.appearance_error_pixels, error)
            else:
                statistics.error_pixels = max(statistics.error_pixels, error)
        canvas.layer, canvas.bindings, canvas.clip_volume = NO_LAYER, self.no_textures, None
        canvas.region = None

    def close(self, *, wait: bool = True) -> None:
        """Stop the loader. The device's own `close` frees the rest."""
        if self._streamer:
            (self._streamer.loader.close if wait else self._streamer.loader.abandon)()

    def _release_pools(self) -> None:
        if self._streamer:
            self.device.wait()
            self._streamer.close()
            self._streamer = None
            while self._pass_sets:
                self._pass_sets.pop().destroy()

    def _rules_of(self, each: Pass[Any]) -> Rules:
        settings, declaration = self.settings, each.declaration
        shown = settings.layers is None or each.name in settings.layers or not declaration.drawn
        used = declaration.technique is None or settings.uses(declaration.technique)
        used &= self.layout.invented_detail or not declaration.stands_in_for()  # they bake it in
        rules = each.rules() if shown and used else Rules(enabled=False)
        if declaration.technique in settings.forced:
            rules = replace(rules, insists=True)
        changes = self.rule_changes.get(each.name)
        return replace(rules, **changes) if changes else rules

    def _textures(self, each: Pass[Any]) -> list[Texture]:
        pools = (spec for spec in each.pools if isinstance(spec, TexturePool))
        textures = [Texture(each.stores[spec.name], spec.sampling) for spec in pools]
        return [*textures, *each.resources] or [Texture(self._blank)]
