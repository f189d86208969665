"""The flags that `render`, `fly`, `view` and `pick` share."""

import functools
import inspect
import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from farfield.errors import FarfieldError, UsageError

if TYPE_CHECKING:
    from farfield.catalog.scene import Scene
    from farfield.catalog.sun import Sun
    from farfield.lod.camera import Camera
    from farfield.render.renderer import Renderer

log = logging.getLogger("farfield")


def _option(*flags: str, metavar: str, help: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, rich_help_panel="Drawing")


CatalogArgument = Annotated[
    str, typer.Argument(metavar="SCENE.h5", help="A built catalog, or its URL.")
]
EyeFlag = Annotated[
    str | None, typer.Option(metavar="X,Y,Z", help="The camera; by default an overview.")
]
TargetFlag = Annotated[str | None, typer.Option(metavar="X,Y,Z", help="What it looks at.")]


@dataclass(frozen=True)
class DrawingFlags:
    size: Annotated[str, _option(metavar="WxH", help="In pixels.")] = "1280x720"
    fov: Annotated[float, _option(metavar="DEGREES", help="The vertical field of view.")] = 60.0
    error: Annotated[float, _option(metavar="PIXELS", help="The most error on screen.")] = 1.0
    supersample: Annotated[int, _option(metavar="N", help="N x N samples a pixel.")] = 1
    quality: Annotated[
        str,
        _option(metavar="draft|normal|print", help="No shadows; shadows; many samples of light."),
    ] = "normal"
    layers: Annotated[str | None, _option(metavar="A,B", help="Draw only these.")] = None
    memory: Annotated[str, _option(metavar="BYTES", help="The hard budget.")] = "1G"
    device: Annotated[
        str | None, _option(metavar="NAME", help="An index, part of a name, gpu or cpu.")
    ] = None
    stats: Annotated[Path | None, _option(metavar="FILE", help="Write figures as JSON.")] = None
    with_: Annotated[
        list[str] | None, _option("--with", metavar="A,B", help="Techniques to turn on.")
    ] = None
    without: Annotated[list[str] | None, _option(metavar="A,B", help="Techniques to turn off.")] = (
        None
    )
    sun: Annotated[
        str | None, _option(metavar="AZ,EL|TIME", help="Degrees, or as 2026-06-21T15:00+02:00.")
    ] = None
    look: Annotated[
        list[str] | None,
        _option("--set", metavar="LAYER.KEY=VALUE", help="Change a key that needs no rebuild."),
    ] = None
    sea_level: Annotated[
        float | None, _option(metavar="METRES", help="Add a sea at this height.")
    ] = None
    exaggeration: Annotated[float, _option(metavar="FACTOR", help="Stretch heights.")] = 1.0
    curvature: Annotated[
        bool, typer.Option("--curvature", help="Bend the earth.", rich_help_panel="DrawingFlags")
    ] = False
    clip: Annotated[
        str | None,
        _option(metavar="XMIN,YMIN,XMAX,YMAX|FILE", help="Show only this box, or these polygons."),
    ] = None
    clip_heights: Annotated[
        str | None, _option(metavar="LOW,HIGH", help="Show only these heights; one will do.")
    ] = None
    at: Annotated[
        str | None, _option(metavar="LON,LAT,Z", help="The camera in degrees, with no --eye.")
    ] = None
    heading: Annotated[float, _option(metavar="DEGREES", help="With --at: from north.")] = 0.0
    pitch: Annotated[float, _option(metavar="DEGREES", help="With --at: up from level.")] = -20.0
    roll: Annotated[float, _option(metavar="DEGREES", help="Turn the camera clockwise.")] = 0.0
    above_ground: Annotated[
        bool,
        typer.Option(
            "--above-ground",
            help="Count the camera's Z from the ground.",
            rich_help_panel="Drawing",
        ),
    ] = False
    highlight: Annotated[
        list[str] | None, _option(metavar="ID|FILTER", help='Features, or as "height > 50".')
    ] = None
    hide: Annotated[
        list[str] | None, _option(metavar="ID|FILTER", help="Features to look through.")
    ] = None
    focus: Annotated[
        str | None, _option(metavar="ID|FILTER", help="Features to frame, with no --eye.")
    ] = None
    semantics: Annotated[
        str | None,
        _option(metavar="A,B|FILE.h5", help="The features to go by; by default all the scene's."),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The keyword arguments for `Renderer`."""
        width, height = numbers(
            "--size", self.size.lower().replace("x", ","), "WIDTHxHEIGHT", 2, int
        )
        return {
            "size": (width, height),
            "error": self.error,
            "supersample": self.supersample,
            "quality": self.quality,
            "layers": self.layers,
            "memory": self.memory,
            "device": self.device,
            "with_": ",".join(self.with_ or ()),
            "without": ",".join(self.without or ()),
            "sun": _sun(self.sun) if self.sun else None,
            "look": dict(map(look_key, self.look or ())),
            "sea_level": self.sea_level,
            "exaggeration": self.exaggeration,
            "curvature": self.curvature,
            "clip": self.clip,
            "clip_heights": self.clip_heights,
            "highlight": self.highlight,
            "hide": self.hide,
            "semantics": _semantics(self.semantics),
        }

    def renderer(self, catalog: str, *, unlit: bool = False, **more: Any) -> "Renderer":
        """Open a renderer. `unlit` leaves out the shadows, for a caller that needs no picture."""
        import farfield
        from farfield.catalog.ephemeris import sun_direction

        require_catalog(catalog)
        keywords, scene = self.keywords(), farfield.open(catalog)
        sun = keywords["sun"]
        if sun and sun.time and sun_direction(sun, scene.manifest.place)[2] < 0:
            log.warning("at %s the sun is below the scene's horizon", self.sun)
        if unlit and "shadows" not in keywords["with_"]:
            keywords["without"] += ",shadows"
        if unlit and self.quality == "print":
            keywords["quality"] = "normal"
        return farfield.Renderer(scene, **keywords, **more)

    def start(self, renderer: "Renderer", camera: "Camera | None" = None) -> "Camera":
        """That of `placed`, or of `--focus`, or else an overview."""
        if placed := self.placed(renderer.scene, camera):
            return placed
        if self.focus is not None:
            return replace(renderer.frame_on(self.focus, self.fov), roll=self.roll)
        return replace(renderer.overview(self.fov), roll=self.roll)

    def placed(self, scene: "Scene", camera: "Camera | None" = None) -> "Camera | None":
        """The camera of `--eye`, which is given, or of `--at`; rolled, and set on the ground."""
        from farfield.lod.map_camera import above_ground, camera_at

        if self.at is not None:
            place = numbers("--at", self.at, "LON,LAT,Z", 3)
            angles = {"heading": self.heading, "pitch": self.pitch, "fov": self.fov}
            return camera_at(
                scene, *place, **angles, roll=self.roll, above_ground=self.above_ground
            )
        if camera and self.above_ground:
            camera = above_ground(scene, camera)
        return camera and replace(camera, roll=self.roll)

    def camera(self, eye: str | None, target: str | None) -> "Camera | None":
        """Check the camera flags, and return the camera of `--eye` and `--target`, if given."""
        from farfield.lod.camera import Camera

        if [eye or target, self.focus, self.at].count(None) < 2:
            raise UsageError("give the camera by only one of --eye with --target, --at and --focus")
        if self.at is None and (self.heading, self.pitch) != (
            DrawingFlags.heading,
            DrawingFlags.pitch,
        ):
            raise UsageError("--heading and --pitch go with --at")
        if eye is None and target is None:
            return None
        if eye is None or target is None:
            raise UsageError("--eye and --target go together")
        points = numbers("--eye", eye, "X,Y,Z", 3), numbers("--target", target, "X,Y,Z", 3)
        return Camera(*points, self.fov)

    def report(self, frames: Sequence[dict[str, Any]]) -> None:
        """Write `--stats`, then fail if the budget kept a frame from the error that was asked."""
        if self.stats:
            write_file(
                self.stats, json.dumps({"frames": frames}, indent=1, ensure_ascii=False).encode()
            )
        over = [frame for frame in frames if frame["over_budget"]]
        if coarse := [max(frame["max_error_px"], frame["appearance_error_px"]) for frame in over]:
            # The figure is of surfaces, and what was coarsened may be an overlay.
            figure = f": its error reached {max(coarse):.2f} pixels for --error {self.error:g}"
            raise FarfieldError(
                f"the memory budget of {self.memory} made the picture coarser than asked"
                f"{figure * (max(coarse) > self.error)}; raise --memory"
            )


def with_drawing_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's keyword `drawing` by one flag for each field of `DrawingFlags`."""
    return with_flags(command, "drawing", DrawingFlags)


def with_flags(command: Callable[..., None], keyword: str, group: type) -> Callable[..., None]:
    """Replace a command's keyword by one flag for each field of a dataclass."""
    flags = inspect.signature(group).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != keyword]
    parameters = [*own, *(p.replace(kind=p.KEYWORD_ONLY) for p in flags.values())]

    @functools.wraps(command)
    def spread(**given: Any) -> None:
        grouped = group(**{name: given.pop(name) for name in flags})
        command(**given, **{keyword: grouped})

    vars(spread)["__signature__"] = inspect.Signature(parameters)
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


def require_catalog(catalog: str) -> None:
    from farfield.catalog.document import SUFFIXES

    if Path(catalog).suffix.lower() in SUFFIXES:
        raise UsageError(f"{catalog} is a declaration; build it, and name its .h5 file")


def numbers(flag: str, text: str, form: str, count: int, kind: type = float) -> list[Any]:
    try:
        if len(found := [kind(item) for item in text.split(",")]) == count:
            return found
    except ValueError:
        pass
    raise UsageError(f"{flag} takes {form}, not {text!r}")


def write_file(path: Path, data: bytes | memoryview) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    except OSError as error:
        raise FarfieldError(f"cannot write {path}: {error.strerror or error}") from error


def _sun(text: str) -> "Sun":
    from datetime import datetime

    from farfield.catalog.sun import Sun

    form = "AZIMUTH,ELEVATION in degrees, or a time such as 2026-06-21T15:00+02:00"
    try:
        if "," not in text:
            return Sun(time=datetime.fromisoformat(text))
        azimuth, elevation = numbers("--sun", text, form, 2)
        return Sun(azimuth=azimuth, elevation=elevation)
    except ValueError as error:
        raise UsageError(f"--sun takes {form}, not {text!r}") from error


def _semantics(text: str | None) -> "Scene | str | None":
    import farfield

    return farfield.open(text) if text and text.lower().endswith(".h5") else text


def look_key(text: str) -> tuple[str, object]:
    from farfield.catalog.layout import TEXT_KEYS

    key, equals, value = text.partition("=")
    if not equals:
        raise UsageError(f"--set takes LAYER.KEY=VALUE, not {text!r}")
    if key.strip() in (f"layout.{each}" for each in TEXT_KEYS) and not value.startswith('"'):
        return key.strip(), value.strip()  # a title of 1.50 or true is text
    try:
        return key.strip(), json.loads(value)
    except (ValueError, RecursionError):
        return key.strip(), value.strip()
