"""The impostor that streamed frames take unasked: one for all that lies beyond some distance.

It has the picture's own resolution, and reaches as far round as the camera is about to turn. So it
costs little more than one frame to draw, where the impostors of `draw.py` cost several.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints32, Mask, Rows
from farfield.catalog.nodes import ADDITIVE, NONE
from farfield.lod.camera import View, corners
from farfield.lod.motion import Motion
from farfield.lod.records import DRAW, IMPOSTOR, ViewParameters
from farfield.lod.table import NodeTable
from farfield.render.canvas import Canvas, Material, PrimitiveCounts
from farfield.render.drapes import are_draped
from farfield.render.engine import DrawStatistics, Engine, RecordedFrame
from farfield.render.impostors.atlas import TEXEL_BYTES, ImpostorAtlas, ImpostorImage, quad_drawing
from farfield.render.layouts import padded
from farfield.render.lighting import Lighting
from farfield.render.visibility.planes import SAMPLE_BYTES
from farfield.vk.commands import Commands

LIVES = 64, 32, 16, 8
"""The numbers of frames that one may be planned for."""
PROVISIONAL_LIFE = 32
"""Of one that was drawn before all its parts or shadow pages were there."""
PATIENCE = 60
"""Frames without one, after one has not paid."""
PIXELS_A_TRIANGLE = 24
"""Showing a backdrop costs about as much as a triangle for every so many pixels."""
POINTS_A_TRIANGLE = 3
MOST_COST = 0.6
"""As a share of the nodes that frames would draw without it."""
MOST_ERROR = 2.0
"""Thresholds. Where only coarser nodes have arrived, none is drawn yet."""
MOST_PAGES = 16
"""The shadow pages that may be drawn for one."""
_RIM = 8
"""Texels, for an unsteady camera and for what is drawn past the nodes' bounds."""
_LEAST_DISTANCE = 1.0


class _Plan(NamedTuple):
    cost: float
    life: int
    view: View
    distance: float
    """Nodes from here on belong to it."""


@dataclass(eq=False)
class _Shown:
    plan: _Plan
    image: ImpostorImage
    rows: Ints32
    statistics: DrawStatistics
    frames_left: float
    error: float = 0.0


def largest_size(size: tuple[int, int]) -> tuple[int, int]:
    return padded((size[0] * 3 // 2 + 2 * _RIM, size[1] * 4 // 3 + 2 * _RIM))


def backdrop_bytes(size: tuple[int, int]) -> int:
    return math.prod(largest_size(size)) * (SAMPLE_BYTES + TEXEL_BYTES)


class Backdrop:
    drawing = quad_drawing(downwards_only=True)

    def __init__(self, engine: Engine, lighting: Lighting) -> None:
        self.engine, size = engine, largest_size(engine.settings.size)
        self._atlas = ImpostorAtlas(engine, lighting, math.prod(size), size)
        self._shown: _Shown | None = None
        self._planned: _Plan | None = None
        self._made_for: tuple[NodeTable, int, object] | None = None
        self._last: tuple[Rows, PrimitiveCounts] | None = None
        self._coming: list[View] = []
        self._waiting = 0

    @property
    def active(self) -> bool:
        return self._shown is not None

    def prepare(self, commands: Commands, materials: list[Material]) -> None:
        self._atlas.prepare(commands, materials)

    def plan(self, view: View, motion: Motion) -> None:
        """Drop the backdrop if it no longer serves, and choose another if one is likely to pay."""
        engine, self._planned, self._coming = self.engine, None, []
        made_for = engine.streamer.residency.table, engine.revision, view.window
        if made_for != self._made_for or motion.resting or view.orthographic:
            self.clear()
            self._made_for = made_for
        self._waiting -= 1
        if not self._last or self._waiting > 0:
            return
        choices, counts = self._last
        work, least = _work(counts), math.prod(view.size) / PIXELS_A_TRIANGLE
        if shown := self._shown:
            spared = _work(shown.statistics.counts)
            if spared < max(least, work):
                self._waiting = PATIENCE
            shown.frames_left -= 1
            if self._waiting <= 0 < shown.frames_left and self._serves(shown, view):
                self._coming.append(motion.ahead(shown.plan.life))
                return
            self._drop()
            work += spared
        if work >= least and self._waiting <= 0:
            self._planned = self._cheapest(view, motion, choices["distance"])

    def refresh(self, commands: Commands, view: View, *, streaming: bool) -> PrimitiveCounts:
        """Draw what was planned. This comes before the view's selection, which skips its nodes."""
        statistics, plan = DrawStatistics(), self._planned
        if plan is None:
            return statistics.counts
        streamer, error = self.engine.streamer, self.engine.settings.error
        nodes, selected = streamer.residency.table.nodes, streamer.select(self._wanted(plan.view))
        draped = are_draped(self.engine, selected.choices)
        far, tops = (each & ~draped for each in _beyond(selected.choices, plan.distance))
        if not far.any():
            self._waiting = PATIENCE
            return statistics.counts
        chosen = selected.choices.compress(far)
        error = float(chosen["error_pixels"].max(initial=error))
        if error > MOST_ERROR * self.engine.threshold:
            self._coming.append(plan.view)
            return statistics.counts
        own = _cropped(plan.view, nodes.take(chosen["row"]))
        image = self._atlas.take(own, plan.distance * (1 + plan.view.corner_cosine))
        assert image is not None  # it is the only one, and its plan fits
        chosen = selected.choices.compress(far | (draped & (selected.choices["role"] == DRAW)))
        if not self._atlas.draw(
            commands, image, chosen, statistics, error=error, focal=view.focal, pages=MOST_PAGES
        ):
            self._atlas.give(image)
            self._waiting = PATIENCE
            return statistics.counts
        final = selected.complete and self._atlas.shadows_settled
        life, rows = math.inf if final else PROVISIONAL_LIFE, selected.choices["row"][tops]
        self._shown = _Shown(plan, image, rows, statistics, life)
        self._serves(self._shown, view)
        streamer.residency.table.node_state["impostor"][rows] = 1
        return statistics.counts

    def renew(self) -> None:
        """In a streamed frame's selection: ask for the parts of the next backdrop."""
        for view in self._coming:
            self.engine.streamer.select(self._wanted(view)._replace(prefetch=True))

    def show(self, canvas: Canvas, statistics: DrawStatistics) -> None:
        if shown := self._shown:
            self._atlas.show(canvas, self.drawing, [shown.image])
            statistics.nodes["impostor"] = 1
            statistics.error_pixels = max(statistics.error_pixels, shown.error)

    def remember(self, frame: RecordedFrame, choices: Rows, drawn: Rows) -> None:
        """After a frame's nodes are drawn. One with a backdrop is drawn again at rest."""
        roles, counts = choices["role"], PrimitiveCounts()
        counts.add(frame.statistics.counts)
        own = ((roles == DRAW) | (roles == IMPOSTOR)) & ~are_draped(self.engine, choices)
        self._last = choices.compress(own), counts
        if self._shown:
            frame.settled = frame.exact_depth = False

    def clear(self) -> None:
        self._drop()
        self._last, self._waiting = None, 0

    def destroy(self) -> None:
        self.clear()
        self._atlas.destroy()

    def _drop(self) -> None:
        if self._shown and self._made_for:
            self._made_for[0].node_state["impostor"][self._shown.rows] = 0
            self._atlas.give(self._shown.image)
        self._shown = None

    def _wanted(self, view: View) -> ViewParameters:
        """Hidden nodes are left to the frames, to show when they are uncovered.

        That cannot be done under a node whose children add to it, since frames skip its subtree.
        """
        settings, nodes = self.engine.settings, self.engine.streamer.residency.table.nodes
        adds = self._last and (nodes["flags"][self._last[0]["row"]] & ADDITIVE).any()
        occlusion = settings.uses("occlusion") and not adds
        return ViewParameters(view, settings.error, streaming=True, occlusion=occlusion)

    def _serves(self, shown: _Shown, view: View) -> bool:
        """Whether it covers the view, within the threshold of parallax. Notes its whole error."""
        own, distance = shown.plan.view, shown.plan.distance
        rays = _corner_rays(view) @ own.axes.T
        travel = math.dist(view.eye.tolist(), own.eye.tolist())
        if travel >= distance or rays[:, 2].min() <= 0:
            return False
        parallax = _parallax_metres(own, view) * travel / (distance - travel)
        # A turn enlarges the texels that it brings towards the picture's edge.
        stretch = max(float(1 / rays[:, 2].min()), float(rays[:, 2].max())) ** 2
        shown.error = (shown.statistics.error_pixels + math.sqrt(0.5)) * stretch + parallax
        x, y = (rays[:, :2] / rays[:, 2:]).T * own.focal
        left, right, bottom, top = np.multiply(own.window, own.focal) + np.array([2, -2, 2, -2])
        inside = left < x.min() and x.max() < right and bottom < y.min() and y.max() < top
        return bool(inside) and parallax <= self.engine.settings.error

    def _cheapest(self, view: View, motion: Motion, distances: Floats) -> _Plan | None:
        best = None
        for life in LIVES:
            later = motion.ahead(life)
            own = _around(view, later, motion.ahead(life / 2).axes)
            if own is None or not self._atlas.holds(own) or not len(distances):
                continue
            travel = math.dist(view.eye.tolist(), later.eye.tolist())
            distance = travel * (1 + _parallax_metres(own, view) / self.engine.settings.error)
            # With no travel, every node can belong to it, wherever its quad stands.
            share = float(np.mean(distances >= distance))
            cost = 1 - share + share * math.prod(own.size) / math.prod(view.size) / life
            if cost < (best.cost if best else MOST_COST):
                best = _Plan(cost, life, own, max(distance, _LEAST_DISTANCE))
        return best


def _work(counts: PrimitiveCounts) -> float:
    return counts.triangles + counts.points / POINTS_A_TRIANGLE


def _corner_rays(view: View) -> Floats:
    width, height = view.size
    return view.rays(np.array([0, width, 0, width]), np.array([0, 0, height, height]))[1]


def _parallax_metres(own: View, view: View) -> float:
    """The most pixels of parallax for a step as long as the backdrop's distance.

    Its quad stands where the nearest points and the farthest are equally wrong.
    """
    return view.focal / view.corner_cosine**2 / (1 + own.corner_cosine)


def _around(view: View, later: View, axes: Floats) -> View | None:
    """A view along `axes`, of the same eye and focal length, that holds both views' directions."""
    rays = np.concatenate([_corner_rays(view), _corner_rays(later)]) @ axes.T
    if rays[:, 2].min() < 0.1:
        return None
    texels = rays[:, :2] / rays[:, 2:] * view.focal
    left, bottom = (np.floor(texels.min(axis=0)) - _RIM).tolist()
    right, top = (np.ceil(texels.max(axis=0)) + _RIM).tolist()
    window = left / view.focal, right / view.focal, bottom / view.focal, top / view.focal
    return View(view.eye, axes, (int(right - left), int(top - bottom)), window)


def _beyond(choices: Rows, distance: float) -> tuple[Mask, Mask]:
    """Which choices a backdrop takes, and which of those head the subtrees that frames skip.

    A node that fades comes just before the alternatives that share its cell, and all go together.
    Stand-ins are images already.
    """
    heads = choices["fade"][:, 1] == 1
    heads[:1] = True
    groups = np.cumsum(heads) - 1
    unfit = (choices["role"] != DRAW) | (choices["stands_for"] != NONE)
    near = choices["distance"][heads] < (distance if distance > _LEAST_DISTANCE else 0)
    far = ~(near | (np.bincount(groups, unfit, len(near)) > 0))[groups]
    return far, far & heads


def _cropped(view: View, nodes: Rows) -> View:
    """To the rows that the nodes can cover: a distant horizon needs few."""
    _, rows, ahead = view.project(corners(nodes["low"], nodes["high"]).reshape(-1, 3)).T
    if ahead.min() <= 0:
        return view
    width, height = view.size
    top = int(np.clip(rows.min() - _RIM, 0, height - _RIM))
    bottom = int(np.clip(rows.max() + _RIM, top + _RIM, height))
    return view.cropped(0, top, width, bottom - top)
