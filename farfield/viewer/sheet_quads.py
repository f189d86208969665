"""Turns the layout's marks into textured quads, which the panel's pass draws over the picture."""

from itertools import count, groupby
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes
from farfield.layout.sheet import Bar, Edges, Sheet, Stamp
from farfield.viewer.imgui_pass import ImguiDrawCommand, ImguiDrawList

_PAGE, _WHITE = (1024, 256), 20
_ON_WHITE = (1 / _PAGE[0], 0.5) * 2
_SPARE_PAGES = 4
"""When so many more are kept than a fresh start took, it starts afresh."""
_VERTEX = np.dtype([("position", "f4", 2), ("texel", "f4", 2), ("color", "u1", 4)])
_CORNERS = np.array([[0, 1], [2, 1], [2, 3], [0, 3]])


class _Spot(NamedTuple):
    """Where a stamp is kept."""

    texture: int
    texels: Edges
    around: Edges
    """The quad, in pixels from the stamp's origin."""


class SheetQuads:
    """Keeps the stamps in textures, on shelves. Each texture has a white edge, for bars."""

    def __init__(self) -> None:
        self.textures: dict[int, Bytes] = {}
        """Under negative numbers, which the panel does not use."""
        self._numbers, self._spots = count(-1, -1), dict[Stamp, _Spot]()
        self._number = self._x = self._y = self._shelf = self._needed = 0

    def draw_lists(self, sheet: Sheet, size: tuple[int, int]) -> list[ImguiDrawList]:
        if not sheet.marks:
            self.textures = {}
            return []
        if afresh := not 0 < len(self.textures) <= self._needed + _SPARE_PAGES:
            self.textures, self._spots = {}, {}
            self._turn_page(_PAGE)
        rows: list[tuple[float, ...]] = []
        numbers, handed_out = [self._number], dict(self.textures)
        for mark in sheet.marks:
            if isinstance(mark, Bar):
                numbers.append(numbers[-1])
                rows.append((*mark.edges, *_ON_WHITE, *mark.color))
                continue
            stamp, x, y, opacity = mark
            number, texels, (left, top, right, bottom) = self._spots.get(stamp) or self._add(
                stamp, handed_out
            )
            numbers.append(number)
            edges = x + left, y + top, x + right, y + bottom
            rows.append((*edges, *texels, 255, 255, 255, 255 * opacity))
        self._needed = len(self.textures) if afresh else self._needed
        table, vertices = np.array(rows), np.empty((len(rows), 4), _VERTEX)
        vertices["position"], vertices["texel"] = table[:, _CORNERS], table[:, 4 + _CORNERS]
        vertices["color"] = table[:, None, 8:]
        indices = (4 * np.arange(len(rows))[:, None] + (0, 1, 2, 0, 2, 3)).astype(np.uint32)
        batches, first = [], 0
        for number, group in groupby(numbers[1:]):
            length = 6 * len(list(group))
            batches.append(ImguiDrawCommand(number, (0, 0, *size), first, length))
            first += length
        return [ImguiDrawList(vertices.tobytes(), indices.tobytes(), 4, tuple(batches))]

    def _add(self, stamp: Stamp, handed_out: dict[int, Bytes]) -> _Spot:
        image, (left, top) = _trimmed(stamp)
        (height, width, _), (rows, columns, _) = image.shape, self.textures[self._number].shape
        if self._x + width > columns:
            self._x, self._y, self._shelf = _WHITE, self._y + self._shelf, 0
        if self._x + width > columns or self._y + height > rows:
            self._turn_page((max(_PAGE[0], _WHITE + width), max(_PAGE[1], height)))
        page, x, y = self.textures[self._number], self._x, self._y
        if page is handed_out.get(self._number):  # a texture that changes must be a new array
            page = self.textures[self._number] = page.copy()
        page[y : y + height, x : x + width] = image
        self._x, self._shelf = x + width, max(self._shelf, height)
        rows, columns, _ = page.shape
        # A quad ends at the middles of the clear texels around the image.
        texels = (
            np.array([x + 0.5, y + 0.5, x + width - 0.5, y + height - 0.5]) / ((columns, rows) * 2)
        ).tolist()
        around = left + 0.5, top + 0.5, left + width - 0.5, top + height - 0.5
        return self._spots.setdefault(stamp, _Spot(self._number, tuple(texels), around))

    def _turn_page(self, size: tuple[int, int]) -> None:
        self._number, self._x, self._y, self._shelf = next(self._numbers), _WHITE, 0, 0
        page = self.textures[self._number] = np.zeros((size[1], size[0], 4), np.uint8)
        page[:, :_WHITE] = 255


def _trimmed(stamp: Stamp) -> tuple[Bytes, tuple[int, int]]:
    """With straight alpha and one clear texel all round; and its corner, from the origin.

    Clear texels take the colour of the stamp's rim, since filtering mixes them in.
    """
    words = stamp.texels()
    rows, columns = (np.flatnonzero(words.any(axis)).tolist() or [1] for axis in (1, 0))
    texels = words[rows[0] - 1 : rows[-1] + 2, columns[0] - 1 : columns[-1] + 2, None].view(
        np.uint8
    )
    alpha, image = texels[..., 3], texels.copy()
    image[..., :3] = texels[..., :3] * (255 / np.maximum(alpha, 1))[..., None] + 0.5
    if len(rim := np.flatnonzero(alpha > 48)):
        image[alpha == 0, :3] = image.reshape(-1, 4)[rim[0], :3]
    return image, (columns[0] - 1 - stamp.origin[0], rows[0] - 1 - stamp.origin[1])
