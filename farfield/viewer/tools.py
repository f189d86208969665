"""The viewer's tools that ask the scene: an area, a profile, a volume and a viewshed."""

import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from farfield.aliases import Floats, Mask, Vector
from farfield.errors import UsageError
from farfield.layout.scale_bar import round_length
from farfield.render.raster_highlight import RasterHighlight
from farfield.shell import command_line
from farfield.viewer import bookmarks
from farfield.viewer.background import BackgroundJob, Progress
from farfield.viewer.options import label_of

if TYPE_CHECKING:
    from farfield.analysis.profiles import Profile
    from farfield.analysis.raster import AnalysisRaster
    from farfield.analysis.volumes import Volume
    from farfield.catalog.scene import Scene
    from farfield.viewer.state import ViewerState

Tool = Literal["distance", "area", "profile", "volume", "viewshed"]

PROMPTS: dict[Tool, str] = {
    "distance": "Click to measure",
    "area": "Click the corners of an area",
    "profile": "Click the corners of a line",
    "volume": "Click around a pile or a pit",
    "viewshed": "Click where the observer stands",
}
LOWEST = "lowest corner"
_FEWEST_POINTS: dict[Tool, int] = {
    "distance": 2,
    "area": 3,
    "profile": 2,
    "volume": 3,
    "viewshed": 1,
}
_VIEWSHED_SIDE = 1024
_JOBS = max((os.cpu_count() or 1) - 1, 1)  # a core is left for the window
_SEEN = 1.75, 1.4, 0.16, 0.09


class ToolRequest(NamedTuple):
    """All that a tool's answer depends on."""

    tool: Tool
    scene: "Scene"
    places: tuple[tuple[float, float], ...]
    own: dict[str, Any]
    """The keywords of the tool's function."""
    subject: dict[str, Any]
    """Those of every analysis."""


class SeenCells(NamedTuple):
    raster: "AnalysisRaster"
    heights: Floats
    grounded: Mask
    """These two are for `RasterHighlight`."""
    share: float


@dataclass
class ToolSettings:
    base: str = "rim"
    height: float = 1.7
    radius: float | None = None
    """None until the first click, which takes one that suits the view."""


class Tools:
    """The points are the state's `measured`. `follow` keeps the answer up with them."""

    def __init__(self, state: "ViewerState", show: Callable[[str], None]) -> None:
        self._state, self._show = state, show
        self.tool: Tool = "distance"
        self.settings = ToolSettings()
        self.profile: Profile | None = None
        self.volume: Volume | None = None
        self.seen: SeenCells | None = None
        self.job: BackgroundJob[Any] | None = None
        self._asked: ToolRequest | None = None
        self._highlight: RasterHighlight | None = None

    @property
    def closed(self) -> bool:
        """Whether the points are the corners of a polygon."""
        return self.tool in ("area", "volume") and len(self._state.measured) > 2

    @property
    def ready(self) -> bool:
        return self._state.measuring and len(self._state.measured) >= _FEWEST_POINTS[self.tool]

    def toggle(self, tool: Tool) -> None:
        """Points carry over to another tool, unless either is the viewshed."""
        state, again = self._state, self._state.measuring and tool == self.tool
        if again or not state.measuring or "viewshed" in (tool, self.tool):
            state.measured = []
        state.measuring, self.tool = not again, tool

    def add(self, point: Vector) -> None:
        state = self._state
        if self.tool == "viewshed":
            state.measured = []
            if self.settings.radius is None:
                away = 2 * math.dist(point, state.navigator.camera.eye)
                self.settings.radius = round_length(max(min(away, self.farthest), 10))[0]
        state.measured.append(point)
        if self.ready and self.tool in ("distance", "area"):
            self._show(self.summary())

    @property
    def farthest(self) -> float:
        """A radius that covers the scene from anywhere in it."""
        west, south, _, east, north, _ = self._state.scene.bounds
        return max(math.hypot(east - west, north - south), 20.0)

    def figures(self) -> dict[str, str]:
        """What is known so far."""
        points = self._state.measured
        if not self.ready:
            return {}
        if self.tool == "viewshed":
            return (self.seen and {"seen": f"{self.seen.share:.1%} of the area"}) or {}
        if not self.closed:
            return {k: bookmarks.length_text(v) for k, v in bookmarks.measures(points).items()}
        around = bookmarks.measures([*points, points[0]])["horizontal"]
        figures = {"area": area_text(_area(points)), "perimeter": bookmarks.length_text(around)}
        if found := self.volume:
            del figures["perimeter"]
            cubed = {"above": found.above, "below": found.below, "error": found.error}
            figures |= {
                key: f"{value:,.{1 if value < 1000 else 0}f} m³" for key, value in cubed.items()
            }
        return figures

    def summary(self) -> str:
        texts = [f"{key} {value}" for key, value in self.figures().items()]
        texts += [f"working, {self.job.share:.0%}"] if self.job else []
        return ", ".join(texts) or PROMPTS[self.tool]

    def follow(self) -> bool:
        """Ask anew if anything has changed, and take an answer. True if there is news to show."""
        if (question := self._question()) != self._asked:
            self._ask(question)
            return True
        if not (job := self.job):
            return False
        if job.future.done():
            self.job = None
            with self._state.reporting():
                self._take(job.future.result())
        return True

    def save(self) -> None:
        """Write the answer into the working folder, and print the command that gives it."""
        if not (asked := self._asked) or not (self.profile or self.volume or self.seen):
            raise UsageError(
                "there is no profile, volume or viewshed to save" + " yet" * bool(self.job)
            )
        if self.profile:
            path = bookmarks.write_new("profile", ".csv", self.profile.csv_text().encode())
            self.profile.save(plot := bookmarks.write_new("profile", ".png", b""))
            self._state.say(f"Wrote {path} and {plot}")
        elif self.volume:
            text = json.dumps(self.volume.as_json(), indent=2)
            self._state.say(f"Wrote {bookmarks.write_new('volume', '.json', text.encode())}")
        elif self.seen:
            self.seen.raster.save(path := bookmarks.write_new("viewshed", ".tif", b""))
            self._state.say(f"Wrote {path}")
            asked = asked._replace(own=asked.own | {"resolution": self.seen.raster.transform.a})
        self._show(_command(asked, None if self.volume else path))

    def clip(self) -> None:
        """Cut the scene to the polygon; with none, show all of it again."""
        from farfield.render.clip.region import clip_region

        state = self._state
        if len(state.measured) > 2:
            state.configure(clip=clip_region(state.scene, _places(state.measured)))
            state.measuring, state.measured = False, []
        elif state.choices.settings.clip:
            state.configure(clip=None)
        else:
            raise UsageError("click the corners of an area first, with O, to clip to it")

    def close(self) -> None:
        if self.job:
            self.job.cancel()

    def _question(self) -> ToolRequest | None:
        if not self.ready or self.tool in ("distance", "area"):
            return None
        state, settings, own = self._state, self.settings, dict[str, Any]()
        if self.tool == "volume":
            lowest = round(min(z for _, _, z in state.measured), 3)
            own = {"base": lowest if settings.base == LOWEST else settings.base}
        elif self.tool == "viewshed":
            own = {"height": settings.height, "radius": settings.radius}
        choices, layers = state.choices, state.choices.settings.layers
        subject = {
            "layers": None
            if layers is None
            else [n for n in state.scene.manifest.representations if n in layers],
            "hide": [*map(label_of, choices.hide)],
            "look": dict(choices.look),
            "memory": choices.memory,
            "device": choices.device,
        }
        return ToolRequest(self.tool, state.scene, _places(state.measured), own, subject)

    def _ask(self, question: ToolRequest | None) -> None:
        self.close()
        self._asked, self.job = question, None
        self.profile = self.volume = self.seen = None
        if self._highlight and self._highlight.engine is not self._state.viewport.engine:
            self._highlight = None  # its device went with the scene that was rebuilt
        if self._highlight:
            self._highlight.clear()
        if question:
            self.job = BackgroundJob(partial(_ANSWERS[question.tool], question))

    def _take(self, answer: Any) -> None:
        if self.tool == "profile":
            self.profile = answer
        elif self.tool == "volume":
            self.volume = answer
        else:
            self.seen, engine = answer, self._state.viewport.engine
            self._highlight = self._highlight or RasterHighlight(engine)
            (west, _, _, north), cell = answer.raster.bounds, answer.raster.transform.a
            self._highlight.show(answer.heights, answer.grounded, west, north, cell, _SEEN)
        self._show(self.summary())


def area_text(square_metres: float) -> str:
    if square_metres >= 1e6:
        return f"{square_metres / 1e6:,.3f} km²"
    return f"{square_metres:,.{1 if square_metres < 1e4 else 0}f} m²"


def _places(points: list[Vector]) -> tuple[tuple[float, float], ...]:
    return tuple((round(x, 3), round(y, 3)) for x, y, _ in points)


def _area(points: list[Vector]) -> float:
    """Both loops of an outline that crosses itself count."""
    import shapely

    return float(shapely.make_valid(shapely.Polygon(_places(points))).area)


def _profile(question: ToolRequest, _: Progress) -> "Profile":
    from farfield.analysis.profiles import profile

    return profile(question.scene, question.places, **question.subject)


def _volume(question: ToolRequest, progress: Progress) -> "Volume":
    from farfield.analysis.volumes import volume

    keywords = question.own | question.subject
    return volume(question.scene, question.places, jobs=_JOBS, progress=progress, **keywords)


def _viewshed(question: ToolRequest, progress: Progress) -> SeenCells:
    from farfield.analysis.grid import grid_for
    from farfield.analysis.probe import HeightProbe
    from farfield.analysis.subject import Subject
    from farfield.analysis.viewsheds.viewshed import viewshed

    scene, (x, y), radius = question.scene, question.places[0], question.own["radius"]
    subject = Subject(scene, **question.subject)
    reach = x - radius, y - radius, x + radius, y + radius
    usual = grid_for(scene, layers=subject.layers, within=reach)
    cell = usual.resolution * math.ceil(max(usual.shape) / _VIEWSHED_SIDE)
    keywords = question.own | question.subject
    raster = viewshed(scene, (x, y), resolution=cell, jobs=_JOBS, progress=progress, **keywords)
    values, (west, _, _, north) = np.asarray(raster), raster.bounds
    down, across = ((np.arange(side) + 0.5) * cell for side in values.shape)
    east, south = np.meshgrid(west + across, north - down)
    near, seen = np.hypot(east - x, south - y) <= radius, values > 0
    ground = [name for name in subject.layers if subject.declarations[name].shows == "ground"]
    heights, grounded = np.full(values.shape, np.nan), np.zeros(values.shape, np.bool_)
    with HeightProbe(subject) as probe:
        heights[seen] = probe.tops(east[seen], south[seen], cell=cell).heights
        bare = probe.tops(east[seen], south[seen], ground, cell=cell).heights
    grounded[seen] = heights[seen] == bare
    return SeenCells(raster, heights, grounded, float(seen.sum() / max(near.sum(), 1)))


_ANSWERS: dict[Tool, Callable[[ToolRequest, Progress], Any]] = {
    "profile": _profile,
    "volume": _volume,
    "viewshed": _viewshed,
}


def _command(question: ToolRequest, output: Path | None) -> str:
    shape = {"profile": "line", "volume": "area", "viewshed": "observer"}[question.tool]
    subject, flags = (
        question.subject,
        [(shape, ",".join(map(str, np.ravel(question.places).tolist())))],
    )
    flags += question.own.items()
    flags += [("layers", ",".join(subject["layers"]))] if subject["layers"] else []
    flags += [("hide", term) for term in subject["hide"]]
    flags += [
        ("set", f"{k}={json.dumps(v, ensure_ascii=False)}") for k, v in subject["look"].items()
    ]
    words = [question.tool, question.scene.location, *(f"--{k}={value}" for k, value in flags)]
    return command_line("farfield", *words, *(("-o", output) if output else ()))
