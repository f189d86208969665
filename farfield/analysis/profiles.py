"""`farfield.profile`: the heights of every layer along a line."""

import csv
import io
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from PIL import Image

from farfield.aliases import Bytes, Floats, PathLike
from farfield.analysis.grid import box_text, check_resolution, extent_of
from farfield.analysis.probe import HeightProbe
from farfield.analysis.subject import Subject
from farfield.atomic import atomic_write
from farfield.catalog.problems import quoted
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.layout.profile_plot import PlottedLayer, Series, profile_plot, series_of
from farfield.layout.scale_bar import round_length
from farfield.sources.vector.areas import numbers_in
from farfield.table import Table, table_path, unused

if TYPE_CHECKING:
    from farfield.render.semantics.features import Selection

PLOT_SIZE = 1600, 640
_USUAL_SAMPLES, _MOST_SAMPLES = 2000, 5_000_000
_PICTURES = ".png", ".jpg", ".jpeg"


class Profile(Table):
    """The columns `distance`, `x` and `y`, and one of heights for each layer, NaN beside it."""

    def __init__(
        self,
        subject: Subject,
        line: Floats,
        places: Floats,
        heights: Mapping[str, Floats],
        error: float,
    ) -> None:
        columns = dict(zip(("distance", "x", "y"), places, strict=True))
        self.layers: dict[str, str] = {}
        """Each layer's column, which has its name unless another column has that."""
        for name, values in heights.items():
            taken = name in columns
            self.layers[name] = unused(name, [*columns, *heights]) if taken else name
            columns[self.layers[name]] = values
        asked = {**subject.parameters(), "line": shapely.linestrings(line).wkt, "error": error}
        super().__init__(columns, shapely.points(*places[1:]), subject.scene.crs, asked)
        self.line, self.error, self._scene = line, error, subject.scene
        """The corners, and the most that a height may be from the source files, in metres."""

    def series(self) -> list[Series]:
        """The layers that it crosses, with their colours in a plot."""
        entries = self._scene.manifest.representations
        return series_of(
            [
                PlottedLayer(name, entries[name].declaration.shows, self[column])
                for name, column in self.layers.items()
            ]
        )

    def plot(self, size: tuple[int, int] = PLOT_SIZE, title: str | None = None) -> Bytes:
        """An RGB picture of it."""
        start, end = (f"({x:.0f}, {y:.0f})" for x, y in self.line[[0, -1]].tolist())
        note = f"From {start} to {end}" + f" in {self.crs}" * (len(self.crs) < 30)
        note += f". Heights are within {self.error:.2g} m of the source files" * bool(self.error)
        turns = _distances(self.line)[1:-1]
        return profile_plot(
            self["distance"],
            self.series(),
            turns,
            size,
            "Profile" if title is None else title,
            note,
        )

    def save(
        self, path: PathLike, size: tuple[int, int] = PLOT_SIZE, title: str | None = None
    ) -> None:
        """Write a plot as PNG or JPEG, or a table as `Table.save` does, by the name's ending."""
        target, stored = _checked(path), io.BytesIO()
        if (suffix := target.suffix.lower()) in _PICTURES:
            picture = Image.fromarray(self.plot(size, title))
            picture.save(stored, Image.registered_extensions()[suffix], quality=92, subsampling=0)
            atomic_write(target, stored.getvalue())
        elif suffix == ".csv":
            atomic_write(target, self.csv_text().encode())
        else:
            super().save(target)

    def csv_text(self) -> str:
        """To the millimetre, with an empty cell where a layer has nothing."""
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(self)
        for row in zip(*(column.tolist() for column in self.values()), strict=True):
            writer.writerow("" if math.isnan(cell) else f"{cell:.3f}" for cell in row)
        return text.getvalue()

    def _repr_png_(self) -> bytes:
        Image.fromarray(self.plot((1000, 400))).save(stored := io.BytesIO(), "PNG")
        return stored.getvalue()


def profile(
    scene: Scene | PathLike,
    line: Any,
    output: PathLike | None = None,
    *,
    resolution: float | None = None,
    layers: str | Iterable[str] | None = None,
    hide: "Selection" = None,
    look: Mapping[str, Any] | None = None,
    memory: int | str = "1G",
    device: int | str | None = None,
) -> Profile:
    """The height of each layer's top along a line: its corners, a shapely line or a vector file.

    There is a sample at each corner, and one every `resolution` metres: by default a round step
    that gives about 2,000.
    """
    if output is not None:
        _checked(output)
    subject = Subject(scene, layers, hide, look, None, memory, device)
    corners = _corners(line, subject)
    turns = _distances(corners)
    distance = _sampled(turns, resolution)
    x, y = (np.interp(distance, turns, each) for each in corners.T)
    with HeightProbe(subject) as probe:
        tops = {name: probe.tops(x, y, [name]) for name in subject.layers}
    heights = {name: each.heights for name, each in tops.items()}
    if np.isnan([*heights.values()]).all():
        covered = box_text(extent_of(subject.scene, subject.layers))
        raise UsageError(f"the line crosses no data: the layers cover {covered}")
    error = max(float(each.errors.max()) for each in tops.values())
    result = Profile(subject, corners, np.array([distance, x, y]), heights, error)
    if output is not None:
        result.save(output)
    return result


def _checked(path: PathLike) -> Path:
    """It also makes the folder."""
    target = Path(path)
    if target.suffix.lower() not in (*_PICTURES, ".csv", ".gpkg", ".geojson"):
        raise UsageError(
            f"{target}: a profile's name must end in .csv, .png, .jpg, .gpkg or .geojson"
        )
    table_path(target.with_suffix(".csv"))
    return target


def _corners(line: Any, subject: Subject) -> Floats:
    if isinstance(line, shapely.Geometry):
        merged = (
            shapely.line_merge(line, directed=True) if line.geom_type == "MultiLineString" else line
        )
        corners = shapely.get_coordinates(merged) if "Line" in merged.geom_type[:4] else None
    elif (corners := numbers_in(line)) is None and isinstance(line, str | os.PathLike):
        from farfield.sources.vector.track import read_track

        track = read_track(Path(line), subject.scene.crs, extent_of(subject.scene))
        corners = shapely.get_coordinates(shapely.simplify(shapely.linestrings(track), 1e-6))
    if corners is not None and corners.ndim == 1 and corners.size % 2 == 0:
        corners = corners.reshape(-1, 2)
    usable = corners is not None and corners.ndim == 2 and corners.shape[1] in (2, 3)
    if corners is None or not (usable and len(corners) > 1 and (np.abs(corners) < 1e12).all()):
        raise UsageError(f"a line is X,Y,X,Y[,...], a LineString or a file, not {quoted(line)}")
    corners = corners[:, :2]
    moved: Floats = corners[np.append(True, np.diff(corners, axis=0).any(axis=1))]
    if len(moved) < 2:
        raise UsageError("the line has no length: it ends where it starts")
    return moved


def _distances(corners: Floats) -> Floats:
    return np.append(0, np.hypot(*np.diff(corners, axis=0).T).cumsum())


def _sampled(turns: Floats, resolution: float | None) -> Floats:
    length = float(turns[-1])
    if resolution is None:
        resolution = max(round_length(length / _USUAL_SAMPLES * 1.5)[0], 0.001)
    check_resolution(resolution)
    if length / resolution > _MOST_SAMPLES:
        raise UsageError(f"a resolution of {resolution:g} m gives over {_MOST_SAMPLES:,} samples")
    steps = np.arange(math.ceil(length / resolution)) * resolution
    after = np.searchsorted(turns, steps).clip(1, len(turns) - 1)
    apart = np.minimum(np.abs(steps - turns[after - 1]), np.abs(turns[after] - steps))
    return np.union1d(steps[apart > min(0.001, resolution / 2)], turns)
