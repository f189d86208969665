"""The options of a renderer, and their validation."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from farfield.catalog.problems import advice, quoted
from farfield.catalog.scene import Scene
from farfield.catalog.sun import Sun
from farfield.errors import UsageError
from farfield.kinds import BUILT_IN, Kind, registry
from farfield.lod.camera import Camera, View, overview, view_of

if TYPE_CHECKING:
    from farfield.render.clip.region import ClipRegion


def techniques(kinds: Iterable[Kind]) -> tuple[str, ...]:
    """The names for `--with` and `--without`: the frame's own, and those of these kinds."""
    models = [kind.model.load() for kind in kinds]
    own = [name for each in models for name in (each.technique, *each.optional_techniques) if name]
    looks = "shadows", "atmosphere", "ambient", "fades", "clouds", "smoothing"
    return tuple(dict.fromkeys(["occlusion", "impostors", "sprites", *own, *looks]))


TECHNIQUES = techniques(BUILT_IN)
OFF_BY_DEFAULT = frozenset({"clouds", "smoothing"})
MAX_SUPERSAMPLING = 8
QUALITIES = "draft", "normal", "print"

Names = str | Iterable[str]


@dataclass(frozen=True)
class Settings:
    size: tuple[int, int] = (1280, 720)
    error: float = 1.0
    supersample: int = 1
    quality: str = "normal"
    layers: frozenset[str] | None = None
    """The representations to draw; None for all."""
    forced: frozenset[str] = frozenset()
    """Techniques that were asked for by name."""
    without: frozenset[str] = frozenset()
    sun: Sun = field(default_factory=Sun)
    sea_level: float | None = None
    exaggeration: float = 1.0
    curvature: bool = False
    clip: "ClipRegion | None" = None
    moving: bool = False
    """For a flight or the viewer, where a software driver cannot afford what a still can."""
    enlargement: int = 1
    """How many times larger than `size` the picture is shown."""

    def __post_init__(self) -> None:
        if len(self.size) != 2 or not all(type(side) is int and side > 0 for side in self.size):
            raise UsageError(
                f"the size must be two positive whole numbers, not {quoted(self.size)}"
            )
        if not (math.isfinite(self.error) and self.error > 0):
            raise UsageError(f"the error must be a positive number of pixels, not {self.error}")
        whole = isinstance(self.supersample, int | np.integer)
        if not (whole and 1 <= self.supersample <= MAX_SUPERSAMPLING):
            raise UsageError(
                f"supersample must be from 1 to {MAX_SUPERSAMPLING}, not {self.supersample}"
            )
        if self.quality not in QUALITIES:
            hint = advice(str(self.quality), QUALITIES)
            raise UsageError(f"no quality {quoted(self.quality)}; {hint}")
        if not 0.01 <= self.exaggeration <= 1000:
            raise UsageError(f"the exaggeration must be from 0.01 to 1000, not {self.exaggeration}")
        if self.sea_level is not None and not abs(self.sea_level) < 1e6:
            raise UsageError(f"the sea level must be a height in metres, not {self.sea_level}")
        if not isinstance(self.sun, Sun):
            raise UsageError(f"the sun must be a `farfield.Sun`, not {self.sun!r}")
        for name in sorted((self.forced | self.without) - set(TECHNIQUES)):
            if name not in (known := techniques(registry().values())):
                raise UsageError(f"no technique {name!r}; {advice(name, known)}")
        for name in sorted(self.forced & self.without):
            raise UsageError(f"{name} cannot be both on and off")

    def uses(self, technique: str) -> bool:
        if self.curvature and technique in ("occlusion", "impostors"):
            return False  # they rest on straight lines of sight
        if self.exaggeration != 1 and technique == "impostors":
            return False
        if self.supersample > 1 and technique == "smoothing":
            return False  # it would only blur
        if self.quality == "print" and technique in ("impostors", "sprites"):
            return False  # they hold one sample under one sun
        if self.quality == "draft" and technique in ("shadows", "fades"):
            return technique in self.forced
        return technique in self.forced or technique not in self.without | OFF_BY_DEFAULT

    def affords(self, technique: str, *, software: bool) -> bool:
        """For images and looks: unless forced, the device's class and `moving` decide."""
        if technique in self.forced or not self.uses(technique):
            return self.uses(technique)
        if technique == "fades":
            return self.moving and not software
        if technique in ("sprites", "impostors"):
            return self.moving and software
        if technique == "ambient":
            spared = software and self.moving and "shadows" not in self.forced
            return self.uses("shadows") and (self.quality == "print" or not spared)
        return True

    def framed(self, bounds: Sequence[float]) -> Sequence[float]:
        """What a picture of the whole shows of a scene with these bounds."""
        return self.clip.bounds if self.clip else bounds

    def overview(self, bounds: Sequence[float], fov: float) -> Camera:
        stretch, bounds = np.array([1, 1, self.exaggeration]), self.framed(bounds)
        shown = (np.reshape(bounds, (2, 3)) * stretch).ravel().tolist()
        seen = overview(shown, self.size[0] / self.size[1], fov)
        return Camera((seen.eye / stretch).tolist(), (seen.target / stretch).tolist(), fov)

    def view(self, camera: Camera, bounds: Sequence[float]) -> View:
        exaggeration, curvature = self.exaggeration, self.curvature
        if self.clip:  # its block may reach deeper than the scene's
            bounds = *bounds[:2], min(bounds[2], self.clip.bounds[2]), *bounds[3:]
        return view_of(camera, self.size, bounds, exaggeration=exaggeration, curvature=curvature)

    @property
    def sampled_size(self) -> tuple[int, int]:
        return self.size[0] * self.supersample, self.size[1] * self.supersample


def require_scene(scene: object) -> None:
    if not isinstance(scene, Scene):
        raise UsageError(f"{scene!r} is no scene: `farfield.open` or `farfield.build` gives one")


def region_of(scene: Scene, clip: object, heights: object) -> "ClipRegion | None":
    """From the `clip` and the `clip_heights` of a `Renderer`."""
    if clip is None and heights is None:
        return None
    from farfield.render.clip.region import clip_region  # which takes a while

    return clip_region(scene, clip, heights)


def names(listed: Names) -> frozenset[str]:
    """A collection of names, or one string of them with commas between."""
    items = listed.split(",") if isinstance(listed, str) else listed
    return frozenset(filter(None, (item.strip() for item in items)))


def amount_text(count: float) -> str:
    """A number of bytes as `--memory` takes it, to a tenth of its unit."""
    power = max(each for each in range(5) if each == 0 or count >= 1024**each)
    number = f"{count / 1024**power:.1f}".removesuffix(".0")
    return number + "BKMGT"[power]


def byte_count(amount: int | str) -> int:
    """`512M`, `1.5G` or a number of bytes. K, M and G are powers of 1024."""
    match = re.fullmatch(r"(\d{1,15}(?:\.\d*)?)\s*(?:([KMGT])I?)?B?", str(amount).strip().upper())
    if not match or not float(match[1]):
        raise UsageError(f"the memory must be an amount such as 512M or 2G, not {quoted(amount)}")
    return int(float(match[1]) * 1024 ** " KMGT".index(match[2] or " "))
