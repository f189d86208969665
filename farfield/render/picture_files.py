"""Writes a picture and its positions as their rows arrive. A file is replaced by a whole one."""

import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from farfield.aliases import Bytes, Floats32, PathLike
from farfield.atomic import atomic_path, clear_partials
from farfield.errors import FarfieldError, UsageError
from farfield.layout.sheet import Sheet
from farfield.lod.camera import View
from farfield.render import encoders
from farfield.render.encoders import STRIP_ROWS, Encode
from farfield.render.geotiff import geotiff_profile, is_map
from farfield.render.host_memory import require_memory
from farfield.render.settings import amount_text
from farfield.render.transparency import on_white

POSTER_PIXELS = 1 << 23
"""From here on a picture is streamed, where its format allows."""
STREAMED = {"PNG": encoders.png, "JPEG": encoders.jpeg, "TIFF": encoders.tiff}
WITH_ALPHA = "PNG", "TIFF", "WEBP", "AVIF", "TGA"
LONGEST_SIDE = {"JPEG": 65_500, "WEBP": 16_383, "GIF": 65_535, "TGA": 65_535, "AVIF": 32_768}
# For each pixel: a strip with its encoder's copies, and a picture that Pillow holds and encodes.
STRIP_BYTES, WHOLE_BYTES = 20, 12
POSITION_BYTES = 24

AddRows = Callable[[Bytes, Floats32 | None], None]


class PictureFiles:
    """A picture's output files, which are checked for being writable when it is made."""

    def __init__(self, view: View, crs: str, path: PathLike, xyz: PathLike | None = None) -> None:
        self._view, self._crs = view, crs
        self._path, self._xyz = Path(path), None if xyz is None else Path(xyz)
        width, height = view.size
        self._format = Image.registered_extensions().get(self._path.suffix.lower(), "")
        if self._format not in Image.SAVE:
            raise UsageError(f"{self._path}: not a picture's name; end it with .png or .jpg")
        if max(view.size) > (most := LONGEST_SIDE.get(self._format, 2**31 - 1)):
            raise UsageError(f"{self._path}: {self._format} holds at most {most} pixels a side")
        self.is_map = self._format == "TIFF" and is_map(view)
        self._is_poster = width * height >= POSTER_PIXELS
        self.needs_depth = self.is_map or xyz is not None

    @contextmanager
    def writing(
        self, sheet: Callable[[], Sheet], *, beside: int = 0, transparent: bool = False
    ) -> Iterator[AddRows]:
        """Gives the function to call with the next rows of colour and depth, in any number.

        `sheet` is asked for once there are rows. `beside` is the memory that the caller is yet to
        take for them. `transparent` rows have an alpha, or get white if the format has none.
        """
        width, height = self._view.size
        self._require_memory(beside)
        channels = 3 + (self.is_map or (transparent and self._format in WITH_ALPHA))
        with ExitStack() as stack:
            target = stack.enter_context(self._file(self._path))
            encode = stack.enter_context(self._encoder(target, channels))
            positions = stack.enter_context(self._positions(self._xyz)) if self._xyz else None
            strip = np.empty((min(STRIP_ROWS, height), width, channels), np.uint8)
            done = 0

            def add(color: Bytes, depth: Floats32 | None) -> None:
                nonlocal done
                first, end = done, done + len(color)
                if positions and depth is not None:
                    positions(depth, first)
                while done < end:
                    top = done - done % STRIP_ROWS
                    stop = min(top + STRIP_ROWS, end)
                    source, target = (
                        np.s_[done - first : stop - first],
                        np.s_[done - top : stop - top],
                    )
                    if transparent:
                        strip[target] = color[source] if channels == 4 else on_white(color[source])
                    else:
                        strip[target, :, :3] = color[source, :, :3]
                    if self.is_map and not transparent and depth is not None:
                        strip[target, :, 3] = (depth[source] > 0) * np.uint8(255)
                    if (done := stop) in (top + STRIP_ROWS, height):
                        sheet().paint(rows := strip[: done - top], top)
                        with _blaming(self._path):
                            encode(rows)

            yield add

    def write_arrays(self, path: Path, arrays: Mapping[str, Any]) -> None:
        with self._file(path) as target, target.open("wb") as file:
            np.savez(file, **arrays)

    def _require_memory(self, beside: int) -> None:
        width, height = self._view.size
        needed, remedy = beside + STRIP_BYTES * width * min(STRIP_ROWS, height), "lower --size"
        if self._format not in STREAMED:
            needed += WHOLE_BYTES * width * height
            remedy += ", or write .png, .jpg or .tif, which are streamed"
        require_memory(needed, f"{self._path}: a picture of {width}x{height}", remedy)

    def _encoder(self, path: Path, channels: int) -> AbstractContextManager[Encode]:
        size = self._view.size
        if self.is_map:
            return encoders.tiff(path, size, channels, **geotiff_profile(self._view, self._crs))
        if self._is_poster and self._format in STREAMED:
            return STREAMED[self._format](path, size, channels)
        return encoders.whole(path, size, channels, self._format)

    @contextmanager
    def _positions(self, path: Path) -> Iterator[Callable[[Floats32, int], None]]:
        width, height = self._view.size

        def add(depth: Floats32, first_row: int) -> None:
            with _blaming(path):
                for _, positions in self._view.position_strips(depth, first_row):
                    file.write(positions.data)

        with self._file(path) as target, target.open("wb") as file:
            needed, free = POSITION_BYTES * width * height, shutil.disk_usage(target.parent).free
            if target.is_file() and needed > free > 0:  # some network mounts report 0
                raise OSError(f"it takes {amount_text(needed)}, and {amount_text(free)} is free")
            header = {"descr": "<f8", "fortran_order": False, "shape": (height, width, 3)}
            np.lib.format.write_array_header_1_0(file, header)
            yield add

    @contextmanager
    def _file(self, path: Path) -> Iterator[Path]:
        """Where to write. A link is followed, and a pipe or a device is written in place."""
        with _blaming(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            in_place = path.exists() and not path.is_file()
            real = path.resolve() if path.is_symlink() and not in_place else path
            if self._is_poster:
                clear_partials(real)
            with nullcontext(real) if in_place else atomic_path(real) as target:
                yield target


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FarfieldError(f"cannot write {path}: {error.strerror or error}") from error
