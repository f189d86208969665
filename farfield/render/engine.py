"""Owns a scene's passes and pools, and draws selected nodes for any view into any target."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from farfield.aliases import Json, Rows, Vector
from farfield.catalog.problems import advice, dotted
from farfield.catalog.recipes import with_settings
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.kinds import kind_of
from farfield.lod.camera import View
from farfield.lod.records import Rules
from farfield.render.clip_volume import ClipVolume
from farfield.render.daylight import daylight
from farfield.render.pools import BufferPool, TexturePool
from farfield.render.render_pass import Canvas, Pass, PrimitiveCounts, SelectedNodes
from farfield.render.settings import Settings
from farfield.render.streaming import OutOfRoomError, Streamer
from farfield.render.sun import sun_direction
from farfield.render.uniforms import RADIANCE, SHADER_FOLDER, VIEW_BLOCK, light_block, view_block
from farfield.vk.commands import FRAMES_IN_FLIGHT, Commands, LoadOp, Rectangle
from farfield.vk.device import Device
from farfield.vk.memory import COLOUR_TARGET, DEPTH_TARGET, NEAREST, Image, Sampling, Use
from farfield.vk.pipelines import Bindings, Pipelines, Resource, Texture, Uniforms, Variant

Result = TypeVar("Result")

RADIANCE_FORMAT = "R16G16B16A16_SFLOAT"
DEPTH_FORMAT = "D32_SFLOAT"


class RenderTarget:
    """Linear radiance and reversed depth; both are 0 where nothing was drawn."""

    def __init__(
        self, pipelines: Pipelines, size: tuple[int, int], sampling: Sampling = NEAREST
    ) -> None:
        self.size = size
        self.radiance = Image(pipelines.device, RADIANCE_FORMAT, size, COLOUR_TARGET)
        self.depth = Image(pipelines.device, DEPTH_FORMAT, size, DEPTH_TARGET)
        textures = [Texture(self.radiance, sampling), Texture(self.depth, NEAREST)]
        self.bindings = Bindings(pipelines, textures)

    def destroy(self) -> None:
        for each in (self.bindings, self.radiance, self.depth):
            each.destroy()


class ShadowSource(Protocol):
    maps: Image

    def describe(self, block: Rows, view: View) -> None:
        """Fill in a view block's shadow fields."""


@dataclass(frozen=True)
class DrawJob:
    """One view to draw, and where."""

    view: View
    colour: Image | None
    depth: Image | None
    threshold: float = 1.0
    """The error that was reached, in the view's pixels."""
    area: Rectangle | None = None
    """By default the whole target. With more pixels than the view has, it is supersampled."""
    layer: int | None = None
    """Of the shadow maps, if that is what is drawn."""
    output: int = RADIANCE
    tint: Vector = (1.0, 1.0, 1.0)
    """Everything's colour, where the output is TINT."""
    wireframe: bool = False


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
    """False for a sprite, which leaves the target's depth as it was."""
    hidden_nodes: int = 0
    queries: int = 0
    over_budget: bool = False
    """Of a picture in tiles: whether the budget coarsened any of them."""


class Engine:
    """Callers make their targets first, and then `fit_budget` gives the rest to the pools."""

    def __init__(self, scene: Scene, device: Device, budget: int, settings: Settings) -> None:
        self.scene, self.device = scene, device
        self.pipelines = Pipelines(device, SHADER_FOLDER)
        passes = [
            kind_of(entry.declaration).render_pass.load()(name, scene, device)
            for name, entry in scene.manifest.representations.items()
        ]
        self.passes: list[Pass[Any]] = sorted(passes, key=lambda each: each.order)
        self.ring: list[Commands] = []
        self.shadows: ShadowSource | None = None
        self.rule_changes: dict[str, dict[str, Any]] = {}
        """Fields of `Rules` to replace, by layer: how a bake asks for the finest geometry."""
        self._blank = Image(device, "R8G8B8A8_UNORM", (1, 1), layers=1)
        self._no_shadows = Image(device, "D16_UNORM", (1, 1), layers=1)
        self._clip: ClipVolume | None = None
        self._view_sets: dict[tuple[Commands, Image, Image], Bindings] = {}
        self._pass_sets: list[Bindings] = []
        self._streamer: Streamer | None = None
        self._rules: list[Rules] = []
        self._lowest = scene.bounds[2]
        self._changes = 0
        self.set_budget(budget)
        self.configure(settings)

    @property
    def streamer(self) -> Streamer:
        return self._streamer or self.fit_budget()

    @property
    def revision(self) -> int:
        """Changes whenever the same view would give another picture."""
        return self._changes + sum(each.revision for each in self.passes)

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

    def legends(self) -> list[Json | None]:
        shown = zip(self.passes, self._rules, strict=True)
        return [each.legend() for each, rules in shown if rules.enabled]

    def configure(self, settings: Settings) -> None:
        for name in sorted(settings.layers or ()):
            self.named(name)
        self.light = daylight(sun_direction(settings.sun, self.scene.manifest.place))
        self._light_block = light_block(self.light)
        self.settings = settings
        for each in self.passes:
            each.settings = settings
        self._changes += 1

    def restyle(self, changes: Mapping[str, object]) -> None:
        """Change `Look` keys, given as `{"cloud.color": "height"}`."""
        current = {each.name: each.declaration for each in self.passes}
        changed, findings = with_settings(current, changes)
        for where, message in findings:
            raise UsageError(f"{dotted(where)}: {message}")
        for name, new in changed.items():
            old = current[name]
            for key in type(new).model_fields.keys() - new.look_keys():
                if getattr(new, key) != getattr(old, key):
                    raise UsageError(f"{name}.{key} is built in: change it in the declaration")
        for each in self.passes:
            each.restyle(changed)
        self._changes += 1

    def set_budget(self, budget: int) -> None:
        """Size the draw lists for another budget. No compositor may exist meanwhile."""
        self.budget = budget
        self._release_pools()
        self.forget_images()
        while self.ring:
            self.ring.pop().destroy()
        stream_bytes = min(max(budget // 256, 1 << 19), 1 << 22)
        stream_bytes += min(sum(each.stream_bytes for each in self.passes), budget // 16)
        stream_bytes = min(stream_bytes, self.device.limits.maxStorageBufferRange)
        self.ring = [Commands(self.device, stream_bytes) for _ in range(FRAMES_IN_FLIGHT)]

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
        self._pass_sets = [Bindings(self.pipelines, self._resources(each)) for each in self.passes]
        return self._streamer

    def forget_images(self) -> None:
        """Call with the device idle, before destroying shadow maps or a clip volume's map."""
        while self._view_sets:
            self._view_sets.popitem()[1].destroy()

    def begin(self) -> Commands:
        """The next submission, once the device has finished the one before the last."""
        self.ring.reverse()
        return self.ring[0].begin()

    def start_frame(self, commands: Commands) -> None:
        selector = self.streamer.selector
        selector.frame += 1
        for each in self.passes:
            each.prepare(commands)
        self._clip = next(filter(None, (each.clip_volume() for each in self.passes)), None)
        selector.set_exact_boxes(np.concatenate([each.exact_boxes() for each in self.passes]))
        self._rules = [self._rules_of(each) for each in self.passes]
        selector.set_rules(self._rules)

    def draw(
        self,
        commands: Commands,
        job: DrawJob,
        choices: Rows,
        statistics: DrawStatistics,
        *,
        load: LoadOp = "CLEAR",
    ) -> None:
        """Draw chosen nodes. `load="LOAD"` adds them to what is there."""
        commands.use(*(use for bindings in self._pass_sets for use in bindings.sampled()))
        layers, table = choices["layer"], self.streamer.residency.table
        with self.canvas(commands, job, load=load) as canvas:
            canvas.counts = statistics.counts
            for layer, each in enumerate(self.passes):
                canvas.sets[1:] = [self._pass_sets[layer]]
                canvas.clipping = self._clip is not None and each.name not in self._clip.exempt
                if load == "CLEAR" and self._rules[layer].enabled:
                    each.draw_own(canvas)
                if len(own := choices[layers == layer]):
                    each.draw(canvas, SelectedNodes(table, own))
                    statistics.nodes[each.declaration.kind] += len(own)
                    error = float(own["error_pixels"].max())
                    if self._rules[layer].appearance:
                        statistics.appearance_error_pixels = max(
                            statistics.appearance_error_pixels, error
                        )
                    else:
                        statistics.error_pixels = max(statistics.error_pixels, error)

    def finish(self, commands: Commands, job: DrawJob, target: RenderTarget) -> None:
        """Run the passes' effects on a target in which all nodes have been drawn."""
        shown = ((i, each) for i, each in enumerate(self.passes) if self._rules[i].enabled)
        finishing = [(i, each) for i, each in shown if each.finishes()]
        if not finishing:
            return
        commands.use((target.depth, Use.SAMPLED))
        with self.canvas(commands, replace(job, depth=None), load="LOAD") as canvas:
            for layer, each in finishing:
                canvas.sets[1:] = [self._pass_sets[layer], target.bindings]
                each.finish(canvas)

    @contextmanager
    def canvas(self, commands: Commands, job: DrawJob, *, load: LoadOp) -> Iterator[Canvas]:
        """Begin a rendering with the view's set ready. Append your own to `canvas.sets`."""
        image = job.colour or job.depth
        assert image is not None
        area = job.area or (0, 0, *image.size)
        scale = area[2] / job.view.size[0]
        block = view_block(self._light_block, job.view, scale, job.threshold, self._lowest)
        shadows = self.shadows if job.colour is not None and job.output == RADIANCE else None
        block["tint"][0, :3] = job.tint
        if shadows:
            shadows.describe(block, job.view)
        if clip := self._clip:
            block["clip_origin"][0, :3] = clip.origin - job.view.eye
            block["clip_layout"] = np.reshape(clip.layout, (2, 4))
        shadow_maps = shadows.maps if shadows else self._no_shadows
        view_set = self._view_set(commands, shadow_maps, clip.map if clip else self._blank)
        commands.use(*view_set.sampled())
        warped = job.view.exaggeration != 1 or job.view.curvature != 0
        switches = bool(shadows), job.output, bool(clip), self.device.software, warped
        colour, depth = (each.format if each else None for each in (job.colour, job.depth))
        variant = Variant(colour, depth, tuple(map(int, switches)), job.wireframe)
        with commands.rendering(job.colour, job.depth, area, load=load, layer=job.layer):
            yield Canvas(
                commands,
                self.pipelines,
                job.view,
                variant,
                [view_set],
                commands.stream(block).offset,
                threshold=job.threshold,
                shadow=job.layer is not None,
                clip_volume=clip,
            )

    def close(self, *, wait: bool = True) -> None:
        """Stop the loader. The device's own `close` frees the rest."""
        self.shadows = None  # they refer back, which would keep the tables until a collection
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
        rules = each.rules() if shown and used else Rules(enabled=False)
        if declaration.technique in settings.forced:
            rules = replace(rules, insists=True)
        changes = self.rule_changes.get(each.name)
        return replace(rules, **changes) if changes else rules

    def _resources(self, each: Pass[Any]) -> list[Resource]:
        resources: list[Resource] = []
        for spec in each.pools:
            if isinstance(spec, TexturePool):
                resources.append(Texture(each.stores[spec.name], spec.sampling))
            elif isinstance(spec, BufferPool) and spec.storage:
                resources.append(each.stores[spec.name])
        return [*resources, *each.resources] or [Texture(self._blank)]

    def _view_set(self, commands: Commands, shadows: Image, clip_map: Image) -> Bindings:
        key = commands, shadows, clip_map
        if key not in self._view_sets:
            stream = commands.stream_buffer
            resources: list[Resource] = [
                Uniforms(stream, VIEW_BLOCK.itemsize),
                Texture(shadows, Sampling(shadow=True)),
                stream,
                Texture(clip_map, NEAREST),
            ]
            self._view_sets[key] = Bindings(self.pipelines, resources)
        return self._view_sets[key]
