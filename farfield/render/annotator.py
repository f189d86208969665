"""Gives the layout what it needs of the engine: legends, the places to name, and depth."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from farfield.aliases import Floats32, Vector
from farfield.catalog.anchors import Anchors
from farfield.catalog.legend import Legend
from farfield.errors import UsageError
from farfield.layout.labeller import Labeller, Layers
from farfield.layout.page import NO_INSETS, MapPage
from farfield.layout.sheet import Edges, Sheet
from farfield.lod.camera import Camera, View
from farfield.render.engine import Engine

ReadDepth = Callable[[], Floats32]
"""Gives the depth of a whole picture, at any resolution."""


class Annotator:
    """Lays out the pictures of an engine, as its last frame left it."""

    def __init__(self) -> None:
        self._page: MapPage | None = None

    def page(self, engine: Engine) -> MapPage:
        if self._page is None or self._page.layout != engine.layout:
            self._page = MapPage(engine.scene, engine.layout)
        self._page.layout = engine.layout  # an equal one, which is quicker to compare from now on
        return self._page

    def restyle(self, engine: Engine, changes: Mapping[str, object]) -> None:
        """As the engine's, but a layout that cannot be drawn is refused."""
        before = engine.layout
        engine.restyle(changes)
        try:
            self.page(engine)
        except UsageError:
            engine.use_layout(before)
            raise

    def still(
        self, engine: Engine, view: View, camera: Camera, faces: Sequence[tuple[View, ReadDepth]]
    ) -> Callable[[bool], Sheet]:
        """What it returns lays the picture out when asked, for a GeoTIFF or another file.

        `faces` are the views that were drawn for it. A GeoTIFF gets legends only if the layout
        asks for them.
        """
        page, legends = self.page(engine), legends_of(engine)
        layers = _united([places(engine, page, face) for face, _ in faces])

        @cache
        def sheet(georeferenced: bool) -> Sheet:
            labeller, target = page.labeller(view.size), camera.target
            if layers:
                first, *others = ((face, depth()) for face, depth in faces)
                labeller.sight(layers, *first, others=others)
            if camera.lens and page.layout.scale_bar:  # its target is only a direction
                target = _seen_ahead(faces[0][0], faces[0][1](), target)
            bare = georeferenced and not page.layout.legend
            return page.sheet(view, target, [] if bare else legends, labeller)

        return sheet


class MovingLayout:
    """Lays out the frames of a flight or of the viewer, each after the one before."""

    def __init__(self, annotator: Annotator) -> None:
        self._annotator = annotator
        self._made_for: tuple[MapPage, tuple[int, int], bool] | None = None
        self._labeller: Labeller
        self._begun = False

    def wants_depth(self, engine: Engine, size: tuple[int, int], seconds: float) -> bool:
        """Whether the frame that comes after so long should be given to `sight`."""
        self._follow(engine, size)
        return engine.has_labels and self._labeller.wants_sight(seconds)

    def sight(self, engine: Engine, view: View, depth: Floats32, enlarged: float = 1.0) -> None:
        page = self._follow(engine, view.size)
        self._labeller.sight(places(engine, page, view), view, depth, enlarged)

    def sheet(
        self,
        engine: Engine,
        view: View,
        target: Vector,
        seconds: float,
        *,
        resting: bool = False,
        legends: list[Legend] | None = None,
        insets: Edges = NO_INSETS,
    ) -> Sheet:
        """Nothing fades in the first frame, or in one at rest."""
        page = self._follow(engine, view.size)
        seconds, self._begun = seconds if self._begun and not resting else math.inf, True
        legends = legends_of(engine) if legends is None else legends
        return page.sheet(
            view, target, legends, self._labeller, seconds, moving=not resting, insets=insets
        )

    def _follow(self, engine: Engine, size: tuple[int, int]) -> MapPage:
        if self._made_for != (state := (self._annotator.page(engine), size, engine.has_labels)):
            self._made_for, self._labeller, self._begun = state, state[0].labeller(size), False
        return state[0]


def legends_of(engine: Engine) -> list[Legend]:
    """Layers that share a legend show it once."""
    found = [] if engine.layout.legend is False else list(filter(None, engine.legends()))
    return [
        each for index, each in enumerate(found) if each["entries"] and each not in found[:index]
    ]


def places(engine: Engine, page: MapPage, view: View) -> Layers:
    named = ((each.name, each.labels(view)) for each in engine.labelling_passes())
    found = page.anchors | {name: anchors for name, anchors in named if anchors is not None}
    if region := engine.settings.clip:
        return {name: each.only(region.holds(each.positions)) for name, each in found.items()}
    return found


def _united(found: Sequence[Layers]) -> Layers:
    """A place may be listed twice. The labeller keeps one."""

    def joined(first: Anchors, *others: Anchors) -> Anchors:
        parts = first, *others
        return replace(
            first,
            texts=[text for each in parts for text in each.texts],
            positions=np.concatenate([each.positions for each in parts]),
            priorities=np.concatenate([each.priorities for each in parts]),
            centred=np.concatenate([each.centred for each in parts]),
        )

    if len(found) == 1:
        return found[0]
    return {name: joined(*(each[name] for each in found)) for name in found[0]}


def _seen_ahead(view: View, depth: Floats32, target: Vector) -> Vector:
    """What the view shows towards a target; the target itself, if that is the sky."""
    place = view.project(np.array(target))[:2] / view.size
    column, row = (place.clip(0, 0.999) * depth.shape[::-1]).astype(int)
    across, down = place * view.size
    x, y, z = view.unproject(across, down, depth[row, column]).tolist()
    return target if math.isnan(x) else (x, y, z)
