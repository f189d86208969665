"""`farfield.Frame`: a rendered picture, with its positions, picks and statistics."""

import io
import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
from PIL import Image

from farfield.aliases import Bytes, Floats, Floats32, Json, PathLike
from farfield.errors import FarfieldError, UsageError
from farfield.lod.camera import Camera, View
from farfield.render.geotiff import geotiff, is_map
from farfield.render.legend import draw_legend
from farfield.render.semantics.features import Pick
from farfield.render.semantics.picking import Picker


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
        legend: Json | None = None,
    ) -> None:
        self.camera = camera
        self._crs, self._picker, self._legend = crs, picker, legend
        self.stats = stats
        """The figures of `--stats`."""
        self._view, self._pixels, self._find_depth = view, pixels, depth

    @cached_property
    def color(self) -> Bytes:
        """sRGB, shaped (height, width, 3)."""
        return np.array(Image.fromarray(self._pixels).convert("RGB"))

    @cached_property
    def xyz(self) -> Floats:
        """The point seen through each pixel's centre, shaped (height, width, 3); NaN for sky."""
        return self._view.positions(self._depth)

    def pick(self, x: float, y: float, level: str = "building") -> Pick:
        """The point and the feature at a pixel, counted from the top left.

        `level` is building, part or surface; roof and wall give a surface of that type only.
        """
        width, height = self._view.size
        if not (0 <= x < width and 0 <= y < height):
            raise UsageError(f"the pixel {x:g},{y:g} is outside the picture of {width}x{height}")
        column, row = math.floor(x), math.floor(y)
        return self._picker.pick(self._view, column, row, self._depth[row, column], level)

    def save(self, path: PathLike) -> None:
        """Write the picture in the format of the file's extension, with the legend if any.

        An orthographic picture from straight above is saved to .tif as a GeoTIFF.
        """
        file = Path(path)
        image_format = Image.registered_extensions().get(file.suffix.lower())
        if image_format not in Image.SAVE:
            raise UsageError(f"{file}: not a picture's name; end it with .png or .jpg")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(self._encoded(image_format))
        except OSError as error:
            raise FarfieldError(f"cannot write {file}: {error.strerror or error}") from error

    @cached_property
    def _depth(self) -> Floats32:
        return self._find_depth()

    def _encoded(self, image_format: str) -> bytes:
        if image_format == "TIFF" and is_map(self._view):
            return geotiff(self._view, self.color, self._depth > 0, self._crs)
        stored = io.BytesIO()
        color = draw_legend(self.color, self._legend) if self._legend else self.color
        Image.fromarray(color).save(stored, image_format, quality=92, compress_level=3)
        return stored.getvalue()

    def _repr_png_(self) -> bytes:
        return self._encoded("PNG")
