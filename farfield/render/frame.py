"""`farfield.Frame`: a rendered picture, with its arrays, picks and statistics."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from farfield.aliases import Bytes, Floats, Floats32, Ints32, Json, PathLike
from farfield.errors import UsageError
from farfield.layout.sheet import PlacedLabel, Sheet
from farfield.lod.camera import Camera, View
from farfield.render import pixel_arrays
from farfield.render.encoders import encoded
from farfield.render.host_memory import require_memory
from farfield.render.picture_files import POSITION_BYTES, PictureFiles
from farfield.render.projection import Projection, project
from farfield.render.retake import Retake
from farfield.render.semantics.features import Pick
from farfield.render.semantics.picking import Picker
from farfield.render.transparency import on_white
from farfield.render.turns import Turns

ARRAYS, NAME_LISTS = ("depth", "normal", "layer", "feature"), ("layers", "features")


class Frame:
    """What `Renderer.render` returns. It stays valid after the renderer is closed."""

    def __init__(
        self,
        camera: Camera,
        view: View,
        pixels: Bytes,
        retake: Retake,
        stats: Json,
        *,
        crs: str,
        picker: Picker,
        turns: Turns,
        lay_out: Callable[[bool], Sheet],
    ) -> None:
        self.camera = camera
        self._crs, self._picker, self._lay_out = crs, picker, lay_out
        self._turns = turns
        self.stats = stats
        """The figures of `--stats`."""
        self._view, self._pixels, self._retake = view, pixels, retake

    @cached_property
    def color(self) -> Bytes:
        """sRGB, shaped (height, width, 3). The scene alone, with no layout over it."""
        return on_white(self._pixels)

    @cached_property
    def alpha(self) -> Bytes:
        """Shaped (height, width). Where it is under 255, `color` shows white through."""
        if self._pixels.shape[2] == 3:
            return np.full(self._pixels.shape[:2], 255, np.uint8)
        return self._pixels[..., 3].copy()

    @cached_property
    def picture(self) -> Bytes:
        """`color` with its labels, legends and title, as `save` writes it: RGBA if transparent."""
        return self._sheet().over(self._pixels)

    @cached_property
    def labels(self) -> list[PlacedLabel]:
        """Those that `picture` shows, each with its `text`, its `place` and its `box` in pixels."""
        return list(self._sheet().labels)

    @cached_property
    def xyz(self) -> Floats:
        """The point seen through each pixel's centre, shaped (height, width, 3); NaN for sky."""
        self._require("xyz", POSITION_BYTES)
        return self._view.positions(self._depth)

    @cached_property
    def depth(self) -> Floats32:
        """Metres from the eye to `xyz` along the view axis, shaped (height, width); NaN for sky."""
        self._require("depth", 4)
        return pixel_arrays.metres_ahead(self._depth, self._view, self.camera)

    @cached_property
    def normal(self) -> Floats32:
        """Unit normals in the scene's axes, shaped (height, width, 3); NaN for sky."""
        surfaces, estimated = self._surfaces, self._retake.lacks_normals
        self._require("normal", 12)
        return pixel_arrays.normals(surfaces, self._depth, self._view, estimated)

    @cached_property
    def layer(self) -> NDArray[np.int16]:
        """An index into `layers`, shaped (height, width); -1 for sky."""
        return self._surfaces.layer.copy()

    @cached_property
    def layers(self) -> list[str]:
        """The names of all the scene's representations, and last "sea" if there is one."""
        return list(self._retake.layers)

    @cached_property
    def feature(self) -> Ints32:
        """An index into `features`, shaped (height, width); -1 for none."""
        self._require("feature", 4)
        depth, layer, retake = self._depth, self._surfaces.layer, self._retake
        with self._turns.lock:
            index = retake.feature_index()
            return index.find(self._picker, self._view, depth, layer, retake.ground_depth)

    @cached_property
    def features(self) -> list[str]:
        """The ids of all the scene's features, in the same order for every frame."""
        with self._turns.lock:
            return self._retake.feature_index().ids(self._picker)

    def pick(self, x: float, y: float, level: str = "building") -> Pick:
        """The point and the feature at a pixel, counted from the top left.

        `level` is building, part or surface; roof and wall give a surface of that type only.
        """
        width, height = self._view.size
        if not (0 <= x < width and 0 <= y < height):
            raise UsageError(f"the pixel {x:g},{y:g} is outside the picture of {width}x{height}")
        return self._pick(math.floor(x), math.floor(y), level)

    def project(self, xyz: ArrayLike) -> Projection:
        """The `pixels` of points shaped (..., 3), and whether each is `visible` in this frame."""
        return project(self._view, self._depth, xyz, self._picker.error)

    def save(
        self, path: PathLike, *, xyz: PathLike | None = None, arrays: PathLike | None = None
    ) -> None:
        """Write the picture in the format of the file's extension, with its layout.

        An orthographic picture from straight above is saved to .tif as a GeoTIFF. `xyz` names
        a .npy file for the points, and `arrays` a .npz file for the other arrays.
        """
        self._write(PictureFiles(self._view, self._crs, path, xyz), arrays)

    def _pick(self, column: int, row: int, level: str) -> Pick:
        depth = self._depth[row, column]
        with self._turns.lock:  # it shares the renderer's cache of features
            return self._picker.pick(self._view, column, row, depth, level)

    def _write(self, files: PictureFiles, arrays: PathLike | None = None) -> None:
        depth = self._depth if files.needs_depth else None
        with files.writing(
            partial(self._sheet, files.is_map), transparent=self._pixels.shape[2] == 4
        ) as add:
            add(self._pixels, depth)
            if arrays is not None:
                named = {name: getattr(self, name) for name in ARRAYS}
                named |= {name: np.array(getattr(self, name), np.str_) for name in NAME_LISTS}
                files.write_arrays(Path(arrays), named)

    def _sheet(self, georeferenced: bool = False) -> Sheet:
        with self._turns.lock:  # it shares the renderer's fonts
            return self._lay_out(georeferenced)

    @cached_property
    def _depth(self) -> Floats32:
        return self._retake.depth()

    @cached_property
    def _surfaces(self) -> pixel_arrays.Surfaces:
        self._require("layer", 10)
        return pixel_arrays.matched(self._retake.surfaces(), self._depth)

    def _require(self, name: str, pixel_bytes: int) -> None:
        width, height = self._view.size
        remedy = "`Renderer.render_to` streams it to a file" if name == "xyz" else "lower the size"
        require_memory(pixel_bytes * width * height, f"`{name}` of {width}x{height} pixels", remedy)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Frame cannot be pickled: send its arrays, such as `frame.color`")

    def _repr_png_(self) -> bytes:
        return encoded(Image.fromarray(self.picture), "PNG")
