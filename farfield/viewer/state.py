"""The viewer's state, and everything that a key or a button can do to it."""

import io
import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np
from PIL import Image
from pyproj import Transformer
from pyproj.exceptions import ProjError

from farfield.aliases import Floats, Vector
from farfield.catalog.ground import GroundProbe
from farfield.catalog.scene import Scene
from farfield.errors import DeviceError, FarfieldError, UsageError
from farfield.lod.camera import Camera, View
from farfield.lod.flight import Flight
from farfield.render.semantics.features import Feature, Pick, Term
from farfield.viewer import bookmarks
from farfield.viewer.bookmarks import Bookmarks, Recording
from farfield.viewer.debug_views import DebugView
from farfield.viewer.measuring import measurement_marks
from farfield.viewer.navigation import Navigator, Pixel
from farfield.viewer.options import ViewerOptions, rounded
from farfield.viewer.tools import Tools
from farfield.viewer.viewport import Viewport

log = logging.getLogger("farfield")

MESSAGE_SECONDS = 6.0
GRAPHED_FRAMES = 120
MAX_RESULTS = 50
NOTHING = Pick(None, None)
_REPLAY_RATE = 60
_GRAB_REACH = 6


class ViewerState:
    def __init__(
        self,
        viewport: Viewport,
        choices: ViewerOptions,
        camera: Camera,
        show: Callable[[str], None],
    ) -> None:
        self.viewport, self.choices, self._show = viewport, choices, show
        self._ground = GroundProbe(self.scene)
        settings = choices.settings
        self._limit_ground()
        self.navigator = Navigator(
            camera, settings.size, self.scene.bounds, self._ground, settings.exaggeration
        )
        self.debug_view = DebugView()
        self.flying = self.measuring = self.helping = self.closing = False
        self.panel_shown = True
        self.wants_search = False
        self.level = "building"
        self.hovered = NOTHING
        self.selected: Feature | None = None
        self.pivot: Floats | None = None
        self.measured: list[Vector] = []
        self.tools = Tools(self, show)
        self.query = ""
        self.results: list[Feature] | None = None
        self.recording: Recording | None = None
        self.flight: Flight | None = None
        self.messages: deque[tuple[float, str, bool]] = deque(maxlen=4)
        """Each one's time, its text, and whether it is a warning."""
        self.history: deque[dict[str, Any]] = deque(maxlen=GRAPHED_FRAMES)
        self.bookmarks = Bookmarks(self.scene.path)
        with self.reporting():
            self.bookmarks.read()

    @property
    def scene(self) -> Scene:
        return self.viewport.engine.scene

    @property
    def view(self) -> View:
        """The current view, in the window's pixels."""
        view = self.choices.settings.view(self.navigator.camera, self.scene.bounds)
        return replace(view, size=self.navigator.size)

    def say(self, text: str, *, warning: bool = False) -> None:
        self.messages.append((perf_counter(), text, warning))
        log.log(logging.WARNING if warning else logging.INFO, "%s", text)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error, such as a bad filter or a damaged file, as a message, and go on."""
        try:
            yield
        except DeviceError:
            raise
        except FarfieldError as error:
            if not self.messages or self.messages[-1][1] != str(error):
                self.say(str(error), warning=True)

    def choose(self, **changes: Any) -> None:
        """Change fields of `ViewerOptions`. If that cannot be drawn, nothing changes."""
        wanted = replace(self.choices, **changes)
        try:
            self.viewport.choose(self._with_selected(wanted))
        except FarfieldError:
            self.viewport.choose(self.choices)
            raise
        before, self.choices = self.choices.settings, wanted
        if before != wanted.settings:
            self._update_ground()

    def configure(self, **changes: Any) -> None:
        """Change fields of `Settings`."""
        self.choose(settings=replace(self.choices.settings, **changes))

    def resize(self, size: tuple[int, int], pixels: tuple[int, int]) -> None:
        """`size` is in the mouse's units. If the budget has no room, fewer pixels are drawn."""
        asked = pixels
        while True:
            try:
                self.configure(size=pixels)
                break
            except UsageError as error:
                if max(pixels) == 1:
                    raise
                if pixels == asked:
                    self.say(f"drawing fewer pixels: {error}", warning=True)
                pixels = max(pixels[0] * 3 // 4, 1), max(pixels[1] * 3 // 4, 1)
        self.navigator.size = size

    def restyle(self, key: str, value: object) -> None:
        self.choose(look={**self.choices.look, key: value})

    def move_to(self, viewport: Viewport, choices: ViewerOptions) -> None:
        """Switch to a rebuilt scene."""
        old, self.viewport, self.choices = self.scene, viewport, choices
        self.selected, self.results, self.hovered = None, None, NOTHING
        vars(self).pop("_to_globe", None)
        self._ground = GroundProbe(self.scene)
        self._update_ground()
        if self.scene.crs != old.crs:
            self.measured = []
            self.navigator.stop()
            self.navigator.place(self.viewport.overview(self.navigator.camera.fov))

    def point_at(self, pixel: Pixel) -> Floats:
        """The point under a pixel, for dragging, orbiting or zooming."""
        xyz = self._pick(pixel, reach=_GRAB_REACH).xyz
        if xyz is None:
            return self.navigator.guess(pixel)
        drop = self.view.curvature * math.dist(xyz[:2], self.navigator.camera.eye[:2]) ** 2
        return np.array([xyz[0], xyz[1], xyz[2] - drop])

    def hover(self, pixel: Pixel | None) -> None:
        self.hovered = NOTHING
        if pixel:
            self.hovered = self._pick(pixel, None if self.measuring else self.level)
        # A software driver would take a whole frame for each feature that the cursor crosses.
        if not self.viewport.engine.device.software and self.viewport.interaction.available:
            self.viewport.interaction.hover(self.hovered.feature)

    def click(self, pixel: Pixel) -> None:
        if not self.measuring:
            self.select(self._pick(pixel, self.level, reach=1).feature)
        elif xyz := self._pick(pixel, reach=_GRAB_REACH).xyz:
            self.tools.add(xyz)

    def select(self, feature: Feature | None) -> None:
        self.selected = feature
        self.choose()

    def has_proxy(self, feature: Feature) -> bool:
        """Whether a feature can be highlighted and hidden. Plants cannot: they have no proxy."""
        return any(model.name == feature.layer for model in self.viewport.interaction.models)

    def mark(self, role: str, *terms: Term) -> None:
        """Add to what is highlighted or hidden."""
        if role == "hide" and self.selected in terms:
            self.selected = None
        self.choose(**{role: tuple(dict.fromkeys((*getattr(self.choices, role), *terms)))})

    def unmark(self, role: str, term: Term) -> None:
        self.choose(**{role: tuple(each for each in getattr(self.choices, role) if each != term)})

    def hide_selected(self) -> None:
        feature = self.selected or self.hovered.feature
        if not (feature and self.has_proxy(feature)):
            raise UsageError("click a building or an area first, to hide it")
        self.mark("hide", feature)

    def search(self, query: str) -> None:
        self.query, self.results = query.strip(), None
        if self.query:
            self.results = self.viewport.interaction.search(self.query, MAX_RESULTS + 1)

    def matches(self) -> list[Term]:
        """All that the search finds, beyond what is listed; a filter stands for its matches."""
        interaction, listed = self.viewport.interaction, self.results or []
        with suppress(UsageError):
            if len(listed) > 1 and interaction.find(self.query, len(listed)) == listed:
                return [self.query]
        return list(interaction.search(self.query, 2**31))

    def fly_to(self, *terms: Term) -> None:
        self.navigator.fly_to(self.viewport.interaction.frame_on(terms, self.navigator.camera.fov))

    def go_home(self) -> None:
        self.navigator.fly_to(self.viewport.overview(self.navigator.camera.fov))

    def face_north(self) -> None:
        width, height = self.navigator.size
        self.navigator.face(self.point_at((width / 2, height / 2)), self.north)

    @property
    def north(self) -> float:
        """True north, in radians clockwise from +y."""
        place = self.scene.manifest.place
        return float(np.radians(place.north)) if place else 0.0

    def on_globe(self, point: Vector) -> tuple[float, float] | None:
        """Longitude and latitude."""
        degrees = self._to_globe.transform(*point[:2]) if self._to_globe else None
        return degrees if degrees and np.isfinite(degrees).all() else None

    def add_bookmark(self, name: str = "") -> None:
        self.say(f"Bookmarked as {self.bookmarks.add(self.navigator.camera, name).name}")

    def toggle_recording(self) -> None:
        if self.recording is None:
            self.recording = Recording(self.navigator.camera, perf_counter())
            return
        self.recording.observe(self.navigator.camera, perf_counter())
        self.flight, self.recording = self.recording.flight(), None
        path = bookmarks.write_new("path", ".toml", bookmarks.flight_text(self.flight).encode())
        self.say(f"Wrote {path}")
        words = ["fly", self.scene.location, path, "-o", path.with_suffix("")]
        self._show(self.choices.command(self.scene, words))

    def replay(self) -> None:
        if self.flight is None:
            raise UsageError("record a path first, with R")
        seconds = self.flight.duration
        self.navigator.replay(self.flight.cameras(int(seconds * _REPLAY_RATE) + 2), seconds)

    def screenshot(self) -> None:
        camera, choices = rounded(self.navigator.camera), self._with_selected(self.choices)
        if self.viewport.interaction.available:
            self.viewport.interaction.hover(None)
        color = self.viewport.still(camera)
        view = choices.settings.view(camera, self.scene.bounds)
        sheet = self.viewport.sheet(view.size, resting=True)
        sheet.marks += measurement_marks(
            self.viewport.page.pen(view.size), view, self.measured, closed=self.tools.closed
        )
        color = sheet.over(color)
        Image.fromarray(color).save(stored := io.BytesIO(), "PNG", compress_level=3)
        path = bookmarks.write_new("screenshot", ".png", stored.getvalue())
        self.say(f"Wrote {path}")
        self._show(choices.command(self.scene, ["render", self.scene.location, "-o", path], camera))

    def escape(self) -> None:
        """Cancel the innermost activity, or close the viewer if there is none."""
        if self.helping:
            self.helping = False
        elif self.navigator.animating:
            self.navigator.stop()
        elif self.measured:
            self.measured = []
        elif self.measuring:
            self.measuring = False
        elif self.selected:
            self.select(None)
        elif self.recording:
            self.toggle_recording()
        else:
            self.closing = True

    @cached_property
    def _to_globe(self) -> Transformer | None:
        if self.scene.manifest.place is None:
            return None
        try:
            return Transformer.from_crs(self.scene.crs, "EPSG:4326", always_xy=True)
        except ProjError:
            return None

    def _update_ground(self) -> None:
        self._limit_ground()
        self.navigator.enter(self.scene.bounds, self._ground, self.choices.settings.exaggeration)

    def _limit_ground(self) -> None:
        settings = self.choices.settings
        self._ground.layers = settings.layers
        self._ground.ceiling = settings.clip.ceiling if settings.clip else None

    def _pick(self, pixel: Pixel, level: str | None = None, reach: int = 0) -> Pick:
        width, height = self.navigator.size
        return self.viewport.pick((pixel[0] / width, pixel[1] / height), level, reach)

    def _with_selected(self, choices: ViewerOptions) -> ViewerOptions:
        selected = self.selected
        if selected is None or selected in choices.highlight or not self.has_proxy(selected):
            return choices
        return replace(choices, highlight=(*choices.highlight, selected))
