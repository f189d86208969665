"""Finds the line, marker or polygon of a `vectors` layer that a pixel shows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from farfield.aliases import Floats, Mask, Rows
from farfield.catalog.ground import GroundProbe
from farfield.catalog.traversal import Node
from farfield.catalog.vectors.payload import DOT, FILL, HIDDEN, ID, OUTLINE, VectorTile
from farfield.catalog.vectors.style import VectorStyle
from farfield.catalog.vectors.tiles import VectorTree
from farfield.lod.camera import NEAR, View
from farfield.render.semantics.features import Feature, Mark

SLACK = 1.5
"""Pixels beside a stroke that still count."""
CLEARANCE = 7.0
"""Radii that what stands may be from its pixel's point. See spirv/vectors/standing.shape.glsl."""
LEAST_DESCENT = 0.2
"""The ground's slope is not known, so a flatter ray is taken to fall this steeply."""
_FINE_ENOUGH = 0.25


@dataclass(frozen=True)
class VectorPicker:
    """By the style of one frame."""

    tree: VectorTree
    style: VectorStyle
    scale: float
    """From the style's pixels to shares of the picture's width."""
    ground: GroundProbe | None
    """If it is draped on terrain alone, and what stands on that hides it."""

    def __call__(self, view: View, point: Floats) -> Mark | None:
        style, ahead = self.style, float((point - view.eye) @ view.axes[2])
        pixel = (1.0 if view.orthographic else ahead) / view.focal
        scale = self.scale * view.size[0]
        reach = max(
            each.largest * (1 if each.in_metres else scale * pixel)
            for each in (style.width, style.size)
        )
        reach = CLEARANCE * (reach + (style.keys.casing_width * scale + SLACK) * pixel)
        box = (point[0] - reach, point[1] - reach, point[0] + reach, point[1] + reach)
        x, y, z = point.tolist()
        bare = self.ground is None or z - self.ground.height(x, y, z) < 0.5 + 3 * pixel

        def suffices(node: Node) -> bool:
            return bool(node.row["error"] < _FINE_ENOUGH * pixel and not node.row["texel"])

        found = (
            each
            for node in self.tree.cut(box, suffices)
            for each in self._marks(node, view, point, pixel, bare)
        )
        return min(found, key=lambda each: each[0], default=(None, None))[1]

    def _marks(
        self, node: Node, view: View, point: Floats, pixel: float, bare: bool
    ) -> Iterator[tuple[tuple[int, float], Mark]]:
        """The best of each sort in a node, each with a rank. The least wins."""
        tile, style, origin = self.tree.tile(node), self.style, node.row["origin"]
        styled, (primitives, owners) = style.styled(tile), tile.geometry
        roles, shown = primitives["style"], styled["style"] != HIDDEN
        ends = np.stack([primitives["a"], primitives["b"]], axis=1).astype(np.float64)
        ends = np.dstack([ends, primitives["c"]]) + origin
        standing = np.isin(roles, list(style.standing))
        for sort, rows in enumerate([standing, ~standing & (roles != FILL) & bare]):
            if not len(rows := np.flatnonzero(rows & shown)):
                continue
            measure = _beside_draped if sort else _beside_standing
            beyond, places = measure(
                ends[rows], *self.radii(styled[rows], view.size[0]), view, point, pixel
            )
            if beyond[best := int(beyond.argmin())] <= SLACK:
                feature = self._feature(tile, owners[rows[best]], roles[rows[best]])
                yield (sort, beyond[best]), Mark(feature, tuple(places[best].tolist()), False)
        # An outline alone makes its polygon's inside known too.
        outlined = np.bincount(owners, shown, tile.feature_count)[owners] > 0
        candidates = shown if FILL in style.roles else outlined
        fills = np.flatnonzero((roles == FILL) & candidates & bare)
        for row in fills[_holds(primitives[fills], point[:2] - origin[:2])].tolist():
            feature = self._feature(tile, owners[row], FILL)
            size = tile.features["size"][owners[row]]
            yield (2, size), Mark(feature, tuple(point.tolist()), True)

    @property
    def layer(self) -> str:
        return self.tree.layer

    def reach(self, width: int) -> tuple[float, float]:
        """The most that `radii` gives."""
        sizings = self.style.width, self.style.size
        pixels, metres = (
            max([0.0, *(each.largest / 2 for each in sizings if each.in_metres == unit)])
            for unit in (False, True)
        )
        return self.scale * width * (pixels + max(self.style.casings)), metres

    def radii(self, styled: Rows, width: int) -> tuple[Floats, Floats]:
        """In pixels of a picture so wide, and in metres beside those."""
        style, is_point = self.style, styled["style"] & 255 >= DOT
        factors = (styled["style"] >> 16).astype(np.uint16).view(np.float16).astype(np.float64)
        radii = factors * np.where(is_point, style.size.unit, style.width.unit) / 2
        in_metres = np.where(is_point, style.size.in_metres, style.width.in_metres)
        casings = np.where(is_point, *style.casings[::-1])
        return self.scale * width * (radii * ~in_metres + casings), radii * in_metres

    def _feature(self, tile: VectorTile, row: int, role: int) -> Feature:
        attributes = {name: tile.column(name)[row] for name in tile.names}
        kind = "Polygon" if role in (FILL, OUTLINE) else "Point" if role >= DOT else "Line"
        anchor = tile.features["anchor"][row]
        position = tuple(anchor.tolist()) if np.isfinite(anchor).all() else None
        return Feature(tile.column(ID)[row], kind, attributes, self.tree.layer, position=position)


def _nearest(ends: Floats) -> tuple[Floats, Floats]:
    """The place on each segment that is nearest to 0, and how far along it that is."""
    start, run = ends[:, 0], ends[:, 1] - ends[:, 0]
    shares = (-(start * run).sum(axis=1) / np.maximum((run**2).sum(axis=1), 1e-30)).clip(0, 1)
    return start + run * shares[:, None], shares


def _beside_draped(
    ends: Floats, pixels: Floats, metres: Floats, view: View, point: Floats, pixel: float
) -> tuple[Floats, Floats]:
    """How many pixels the point is outside each stroke, and the point for each."""
    sight = view.axes[2] if view.orthographic else point - view.eye
    sight = sight / np.linalg.norm(sight)
    east, north = sight[:2] / level if (level := np.hypot(*sight[:2])) > 1e-9 else (0.0, 1.0)
    descent = max(abs(sight[2]), LEAST_DESCENT)
    to_pixels = np.array([[north, east * descent], [-east, north * descent]]) / pixel
    plan = ends[..., :2] - point[:2]
    on_screen = np.linalg.norm(_nearest(plan @ to_pixels)[0], axis=1)
    in_plan = np.linalg.norm(_nearest(plan)[0], axis=1)
    beyond = on_screen * (1 - metres / np.maximum(in_plan, 1e-9)) - pixels
    return beyond, np.broadcast_to(point, (len(ends), 3))


def _beside_standing(
    ends: Floats, pixels: Floats, metres: Floats, view: View, point: Floats, pixel: float
) -> tuple[Floats, Floats]:
    """How many pixels it is outside each, and the place on each that is nearest to its ray."""
    sight = view.rays(*view.project(point[None])[0, :2])[1]
    relative = ends - point
    ahead = relative @ view.axes[2]
    across, shares = _nearest((relative - ahead[..., None] * sight) @ view.axes[:2].T)
    behind = ahead[:, 0] + shares * (ahead[:, 1] - ahead[:, 0])
    there = np.maximum(pixel + behind * (not view.orthographic) / view.focal, 1e-9)
    radii = pixels * there + metres
    beyond = (np.linalg.norm(across, axis=1) - radii) / there
    beyond[abs(behind) > CLEARANCE * (radii + there) + NEAR] = np.inf
    return beyond, ends[:, 0] + shares[:, None] * (ends[:, 1] - ends[:, 0])


def _holds(triangles: Rows, place: Floats) -> Mask:
    a, b, c = (triangles[corner] - place for corner in "abc")
    turns = [u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0] for u, v in ((a, b), (b, c), (c, a))]
    inside: Mask = np.min(turns, axis=0) >= 0
    return inside
