"""The result of a raster analysis, and its GeoTIFF."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import rasterio
from rasterio.transform import Affine
from rasterio.windows import Window

from farfield.aliases import Array, Json, PathLike
from farfield.analysis.grid import CellGrid
from farfield.analysis.subject import Subject
from farfield.atomic import atomic_path
from farfield.catalog.datasets.thematic import PARAMETERS_TAG, STYLE_TAG
from farfield.catalog.legend import round_range
from farfield.errors import FarfieldError, UsageError
from farfield.versions import installed_version

if TYPE_CHECKING:
    from farfield.lod.camera import Camera

BLOCK = 256
"""Cells along a block of the file. Tiles that are multiples of it are compressed only once."""
GEOTIFF, PICTURE = ("GeoTIFF", (".tif", ".tiff")), ("PNG", (".png",))
_COPIED = 8 * BLOCK
_CHANGE = ["#8e0f2a", "#d6452f", "#f6a35c", "#ffffff00", "#7fc4e0", "#2f80c0", "#123f8c"]
_LOST_AND_GAINED = {
    "1": {"color": _CHANGE[-2], "label": "Gained"},
    "-1": {"color": _CHANGE[1], "label": "Lost"},
}


@dataclass(frozen=True)
class Quantity:
    """What a raster's values are, and how they are best shown."""

    name: str
    """The command that computes it."""
    title: str
    dtype: str = "float32"
    """Floats are NaN where there is no surface."""
    colormap: str | list[str] | Json = "viridis"
    range: tuple[float, float] | None = None
    unit: str = ""
    clear_below: float | None = None
    signed: bool = False
    """Whether it is a change, which is shown around a clear 0."""


class Answer(NamedTuple):
    """The values of some cells, and the error in metres of the geometry that gave them."""

    cells: CellGrid
    values: Array
    error: float
    """Against the finest that is stored."""
    source_error: float = 0.0
    """Against the source files."""
    far_error: float = 0.0
    """Of casters beside the cells, which are held to an angle and not to metres."""


@dataclass(eq=False)
class AnalysisRaster:
    """A value for each cell of a grid in the scene's CRS. Rows run from north to south."""

    _grid: CellGrid
    _quantity: Quantity
    _subject: Subject
    parameters: Json
    """What was asked."""
    error: float = 0.0
    """The most metres by which the geometry that was used differs from the finest that is built."""
    source_error: float = 0.0
    """Likewise from the source files: it includes the tolerances of the build."""
    far_error: float = 0.0
    """For sunlight: as `error`, of the casters that lie beside each tile of cells."""
    before: "AnalysisRaster | None" = None
    """With `compare`: the result before the change."""
    difference: "AnalysisRaster | None" = None
    """With `compare`: this result less the one before."""
    path: Path | None = None
    """The GeoTIFF that it was computed into, if any."""
    _least: float = math.inf
    _most: float = -math.inf

    @cached_property
    def array(self) -> Array:
        """All values. A result that was computed into a file reads them when first asked."""
        return self._read(self._grid)

    @property
    def transform(self) -> Affine:
        """From a column and a row to x and y, as rasterio takes it."""
        return self._grid.transform

    @property
    def crs(self) -> str:
        return self._subject.scene.crs

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self._grid.box

    def save(self, path: PathLike) -> None:
        """Write a GeoTIFF. `before` and `difference` go beside it, with those words added."""
        for name, each in self._named(path).items():
            tiles = self._grid.tiles(_COPIED)
            each._write(name, (Answer(tile, each._read(tile), 0.0) for tile in tiles))

    def save_picture(
        self, path: PathLike, camera: "Camera | None" = None, size: tuple[int, int] | None = None
    ) -> None:
        """Draw it over the scene with its legend, as a PNG; by default from the south.

        `before` and `difference` go beside it, as in `save`.
        """
        from farfield.analysis.picture import save_picture

        prepare_output(Path(path), *PICTURE)
        for name, each in self._named(path).items():
            save_picture(each, name, camera, size)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.array, dtype) if copy else np.asarray(self.array, dtype)

    def __repr__(self) -> str:
        grid = self._grid
        size = f"{grid.width} x {grid.height} cells of {grid.resolution:g} m"
        return f"<AnalysisRaster {self._quantity.title!r}: {size}, error {self.error:.3g} m>"

    def _named(self, path: PathLike) -> dict[Path, "AnalysisRaster"]:
        others = {"before": self.before, "difference": self.difference}.items()
        return {Path(path): self} | {beside(path, word): each for word, each in others if each}

    def _extremes(self) -> tuple[float, float]:
        return (self._least, self._most) if self._least <= self._most else (0.0, 0.0)

    def _style(self) -> Json:
        """The keys of an overlay."""
        own, (least, most) = self._quantity, self._extremes()
        colormap, span, reach = own.colormap, own.range, max(-least, most)
        if own.signed and own.dtype == "int32" and reach <= 1 and not own.unit:
            colormap = _LOST_AND_GAINED
        elif own.signed:
            reach = round_range(0, reach)[1]
            colormap, span = _CHANGE, (-reach, reach)
        keys = {"colormap": colormap, "range": span, "clear_below": own.clear_below}
        keys |= {"legend": own.title, "unit": own.unit or None}
        return {key: value for key, value in keys.items() if value is not None}

    def _thinned(self, most: int) -> Array:
        """At most so many rows and columns, spread evenly."""
        shape = [min(side, most) for side in self._grid.shape]
        if self.path is None or "array" in vars(self):
            picks = (
                (np.arange(n) + 0.5) * side / n
                for n, side in zip(shape, self._grid.shape, strict=True)
            )
            return self.array[np.ix_(*(each.astype(np.int64) for each in picks))]
        with rasterio.open(self.path) as file:
            return np.asarray(file.read(1, out_shape=tuple(shape)))

    def _filled(self, answers: Iterable[Answer], output: PathLike | None) -> Self:
        """Take the values of all cells, into a file or else into memory."""
        if output is not None:
            self._write(output, answers)
            self.path = Path(output).absolute()
            return self
        self.array = np.zeros(self._grid.shape, self._quantity.dtype)
        for cells, values in self._noted(answers):
            self.array[self._grid.slices(cells)] = values
        return self

    def _noted(self, answers: Iterable[Answer]) -> Iterator[tuple[CellGrid, Array]]:
        for cells, values, error, source_error, far_error in answers:
            self.far_error = max(self.far_error, float(far_error))
            self.error = max(self.error, float(error))
            self.source_error = max(self.source_error, float(source_error), self.error)
            self._least = float(np.fmin(self._least, np.fmin.reduce(values, None)))
            self._most = float(np.fmax(self._most, np.fmax.reduce(values, None)))
            yield cells, values

    def _less(self, before: "AnalysisRaster", output: PathLike | None) -> "AnalysisRaster":
        own = self._quantity
        dtype = "float32" if np.dtype(own.dtype).kind == "f" else "int32"
        quantity = Quantity(own.name, f"{own.title}: change", dtype, unit=own.unit, signed=True)
        errors = [
            max(getattr(self, name), getattr(before, name))
            for name in ("error", "source_error", "far_error")
        ]
        answers = (
            Answer(tile, self._read(tile).astype(dtype) - before._read(tile), *errors)
            for tile in self._grid.tiles(_COPIED)
        )
        parameters = self.parameters | {"shows": "after less before"}
        difference = AnalysisRaster(self._grid, quantity, self._subject, parameters)
        return difference._filled(answers, output)

    def _read(self, cells: CellGrid) -> Array:
        slices = self._grid.slices(cells)
        if self.path is None or "array" in vars(self):
            return self.array[slices]
        with rasterio.open(self.path) as file:
            return np.asarray(file.read(1, window=Window.from_slices(*slices)))

    def _write(self, path: PathLike, answers: Iterable[Answer]) -> None:
        grid, quantity, target = self._grid, self._quantity, Path(path)
        prepare_output(target, *GEOTIFF)
        floating = np.dtype(quantity.dtype).kind == "f"
        profile = {
            **{"driver": "GTiff", "width": grid.width, "height": grid.height, "count": 1},
            **{"dtype": quantity.dtype, "nodata": np.nan if floating else None},
            **{"crs": self.crs, "transform": grid.transform, "bigtiff": "if_safer"},
            **{"tiled": True, "blockxsize": BLOCK, "blockysize": BLOCK},
            **{"compress": "deflate", "zlevel": 1, "predictor": 3 if floating else 1},
        }
        with atomic_path(target) as temporary, rasterio.open(temporary, "w", **profile) as file:
            for cells, values in self._noted(answers):
                window = Window.from_slices(*grid.slices(cells))
                file.write(np.asarray(values, quantity.dtype), 1, window=window)
            file.set_band_description(1, quantity.title)
            file.set_band_unit(1, quantity.unit)
            file.update_tags(**self._tags())

    def _tags(self) -> dict[str, str]:
        return {
            "TIFFTAG_SOFTWARE": f"Farfield {installed_version('farfield')}",
            "FARFIELD_ANALYSIS": self._quantity.name,
            PARAMETERS_TAG: json.dumps(self.parameters, ensure_ascii=False, default=str),
            "FARFIELD_ERROR_M": f"{self.error:.6g}",
            "FARFIELD_SOURCE_ERROR_M": f"{self.source_error:.6g}",
            **({"FARFIELD_FAR_ERROR_M": f"{self.far_error:.6g}"} if self.far_error else {}),
            STYLE_TAG: json.dumps(self._style(), ensure_ascii=False),
        }


def beside(path: PathLike, word: str) -> Path:
    """The name of a result that goes with the one at `path`."""
    return Path(path).with_stem(f"{Path(path).stem}_{word}")


def prepare_output(path: Path, form: str, suffixes: tuple[str, ...]) -> None:
    """Check the name, and make its folder."""
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"{path}: it will be a {form}, so its name must end in {suffixes[0]}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FarfieldError(f"cannot write {path}: {error.strerror or error}") from error
