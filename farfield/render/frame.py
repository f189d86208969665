"""`farfield.Frame`: a rendered picture, with its positions, picks and statistics."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from PIL import Image

from farfield.aliases import Bytes, Floats, Floats32, Json, PathLike
from farfield.errors import UsageError
from farfield.lod.camera import Camera, View
from farfield.render.encoders import STRIP_ROWS, encoded
from farfield.render.host_memory import require_memory
from farfield.render.legend import draw_legend
from farfield.render.picture_files import POSITION_BYTES, PictureFiles
from farfield.render.semantics.features import Pick
from farfield.render.semantics.picking import Picker
from farfield.render.turns import Turns


class Frame:
    """What `Renderer.render` returns. It stays valid after the renderer is closed."""

    def __init__(
        self,
        camera: Camera,
        view: View,
        pixels: Bytes,
        depth: Callable[[], Floats32],
        stats: Json,
        *,
        crs: str,
        picker: Picker,
        turns: Turns,
        legend: Json | None = None,
    ) -> None:
        self.camera = camera
        self._crs, self._picker, self._legend = crs, picker, legend
        self._turns = turns
        self.stats = stats
        """The figures of `--stats`."""
        self._view, self._pixels, self._find_depth = view, pixels, depth

    @cached_property
    def color(self) -> Bytes:
        """sRGB, shaped (height, width, 3)."""
        self._require("color", 3)
        color = np.empty((*self._pixels.shape[:2], 3), np.uint8)
        for top in range(0, len(color), STRIP_ROWS):
            rows = slice(top, top + STRIP_ROWS)
            color[rows] = np.asarray(Image.fromarray(self._pixels[rows]).convert("RGB"))
        return color

    @cached_property
    def xyz(self) -> Floats:
        """The point seen through each pixel's centre, shaped (height, width, 3); NaN for sky."""
        self._require("xyz", POSITION_BYTES)
        return self._view.positions(self._depth)

    def pick(self, x: float, y: float, level: str = "building") -> Pick:
        """The point and the feature at a pixel, counted from the top left.

        `level` is building, part or surface; roof and wall give a surface of that type only.
        """
        width, height = self._view.size
        if not (0 <= x < width and 0 <= y < height):
            raise UsageError(f"the pixel {x:g},{y:g} is outside the picture of {width}x{height}")
        column, row = math.floor(x), math.floor(y)
        depth = self._depth[row, column]
        with self._turns.lock:  # it shares the renderer's cache of features
            return self._picker.pick(self._view, column, row, depth, level)

    def save(self, path: PathLike) -> None:
        """Write the picture in the format of the file's extension, with the legend if any.

        An orthographic picture from straight above is saved to .tif as a GeoTIFF.
        """
        files = PictureFiles(self._view, self._crs, path)
        depth = self._depth if files.needs_depth else None
        with files.writing(lambda: self._legend) as add:
            add(self._pixels, depth)

    @cached_property
    def _depth(self) -> Floats32:
        return self._find_depth()

    def _require(self, name: str, pixel_bytes: int) -> None:
        width, height = self._view.size
        what, remedy = (
            f"`{name}` of {width}x{height} pixels",
            "`Renderer.render_to` streams it to a file",
        )
        require_memory(pixel_bytes * width * height, what, remedy)

    def _repr_png_(self) -> bytes:
        color = draw_legend(self.color, self._legend) if self._legend else self.color
        return encoded(Image.fromarray(color), "PNG")
