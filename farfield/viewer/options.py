"""The viewer's drawing options, and the command line that would draw the same picture."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from operator import index
from typing import Any, Self

from farfield.catalog.scene import Scene
from farfield.lod.camera import Camera
from farfield.render.semantics.features import Feature, Selection, Term, terms_of
from farfield.render.settings import Names, Settings, byte_count, names, region_of, require_scene
from farfield.shell import command_line

_SPELLED_APART = {"size", "layers", "forced", "without", "sun", "moving", "clip"}


@dataclass(frozen=True)
class ViewerOptions:
    settings: Settings
    memory: int | str = "1G"
    device: int | str | None = None
    look: Mapping[str, Any] = field(default_factory=dict)
    highlight: tuple[Term, ...] = ()
    hide: tuple[Term, ...] = ()
    semantics: frozenset[str] | Scene | None = None

    @classmethod
    def of(
        cls,
        scene: Scene,
        size: tuple[int, int] = (1280, 720),
        *,
        layers: Names | None = None,
        with_: Names = (),
        without: Names = (),
        look: Mapping[str, Any] | None = None,
        highlight: Selection = None,
        hide: Selection = None,
        semantics: Names | Scene | None = None,
        memory: int | str = "1G",
        device: int | str | None = None,
        clip: Any = None,
        clip_heights: Any = None,
        **plain: Any,
    ) -> Self:
        """Make options from the keywords of `Renderer`, but with smoothing on by default."""
        require_scene(scene)
        byte_count(memory)
        given = {key: value for key, value in plain.items() if value is not None}
        settings = Settings(
            size=(index(size[0]), index(size[1])),
            layers=None if layers is None else names(layers),
            forced=names(with_) | ({"smoothing"} - names(without)),
            without=names(without),
            clip=region_of(scene, clip, clip_heights),
            **{"sun": scene.manifest.declaration.scene.sun, **given},
        )
        models = semantics if isinstance(semantics, Scene | None) else names(semantics)
        marked = terms_of(highlight), terms_of(hide)
        return cls(settings, memory, device, dict(look or {}), *marked, models)

    def command(self, scene: Scene, words: Sequence[object], camera: Camera | None = None) -> str:
        """A line for the shell: `farfield`, the words, and each flag that is not a default."""
        flags = [*_camera_flags(camera), *self._setting_flags(scene), *self._other_flags()]
        # With an equals sign, a value that starts with a minus is not taken for a flag.
        joined = [f"--{name}" + ("" if value is True else f"={value}") for name, value in flags]
        return command_line("farfield", *words, *joined)

    def _setting_flags(self, scene: Scene) -> Iterator[tuple[str, object]]:
        settings, usual = self.settings, Settings()
        yield "size", "{}x{}".format(*settings.size)
        for name in (each.name for each in fields(Settings) if each.name not in _SPELLED_APART):
            if (value := getattr(settings, name)) != getattr(usual, name):
                yield name.replace("_", "-"), value
        yield from settings.clip.flags() if settings.clip else ()
        if settings.layers is not None:
            yield "layers", ",".join(sorted(settings.layers))
        for flag, listed in (("with", settings.forced), ("without", settings.without)):
            if listed:
                yield flag, ",".join(sorted(listed))
        if (sun := settings.sun) != scene.manifest.declaration.scene.sun:
            yield "sun", sun.time.isoformat() if sun.time else f"{sun.azimuth:g},{sun.elevation:g}"

    def _other_flags(self) -> Iterator[tuple[str, object]]:
        for key, value in self.look.items():
            yield "set", f"{key}={json.dumps(value, ensure_ascii=False)}"
        for flag, terms in (("highlight", self.highlight), ("hide", self.hide)):
            yield from ((flag, label_of(term)) for term in terms)
        if isinstance(self.semantics, Scene):
            yield "semantics", self.semantics.location
        elif self.semantics is not None:
            yield "semantics", ",".join(sorted(self.semantics))
        if self.memory != ViewerOptions.memory:
            yield "memory", self.memory
        if self.device is not None:
            yield "device", self.device


def label_of(term: Term) -> str:
    return term.id if isinstance(term, Feature) else str(term)


def rounded(camera: Camera) -> Camera:
    """The camera with four decimals, for printing."""
    eye, target = ([round(each, 4) for each in point] for point in (camera.eye, camera.target))
    return camera if eye == target else Camera(eye, target, camera.fov, roll=camera.roll)


def _camera_flags(camera: Camera | None) -> Iterator[tuple[str, object]]:
    if camera:
        yield "eye", ",".join(map(str, camera.eye))
        yield "target", ",".join(map(str, camera.target))
        if camera.fov != Camera(camera.eye, camera.target).fov:
            yield "fov", camera.fov
        if camera.roll:
            yield "roll", camera.roll
