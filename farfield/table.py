"""`farfield.Table`: columns with a shape for each row, which needs no pandas."""

import csv
import io
import json
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from farfield.aliases import Array, Json, PathLike
from farfield.atomic import atomic_path, atomic_write
from farfield.errors import FarfieldError, UsageError

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}
TABLE_SUFFIXES = (".csv", *_DRIVERS)


class Table(Mapping[str, Array]):
    """A mapping from column names to arrays. `geometry` has each row's shape, in `crs`."""

    def __init__(
        self,
        columns: Mapping[str, Sequence[Any] | Array],
        geometry: Sequence[shapely.Geometry],
        crs: str,
        parameters: Json | None = None,
    ) -> None:
        self._columns = {name: _column(values) for name, values in columns.items()}
        self.geometry: Array = np.fromiter(geometry, object, len(geometry))
        self.crs = crs
        self.parameters = parameters or {}
        """What an analysis was asked, and the error that it reached."""

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"<Table of {len(self.geometry):,} rows: {', '.join(self)}>"

    def rows(self) -> list[Json]:
        """Each row as a dictionary, with None for what is missing."""
        cells = ([_or_none(cell) for cell in each.tolist()] for each in self.values())
        return [dict(zip(self, row, strict=True)) for row in zip(*cells, strict=True)]

    def to_pandas(self) -> Any:
        """A `DataFrame`, without the shapes."""
        with _needing("pandas"):
            import pandas
        return pandas.DataFrame(self._columns)

    def to_geopandas(self) -> Any:
        """A `GeoDataFrame`."""
        with _needing("geopandas"):
            import geopandas
        return geopandas.GeoDataFrame(self._columns, geometry=self.geometry, crs=self.crs)

    def save(self, path: PathLike) -> None:
        """Write CSV, or with the shapes a GeoPackage or GeoJSON, by the name's ending."""
        target = table_path(path)
        if target.suffix.lower() == ".csv":
            text = io.StringIO()
            writer = csv.DictWriter(text, list(self), quoting=csv.QUOTE_NONNUMERIC)
            writer.writeheader()
            writer.writerows(self.rows())
            atomic_write(target, text.getvalue().encode())
        else:
            self._save_with_shapes(target)

    def _save_with_shapes(self, target: Path) -> None:
        import pyogrio.raw

        driver = _DRIVERS[target.suffix.lower()]
        columns = [_as_text(each) if each.dtype == object else each for each in self.values()]
        stated = {key: str(value) for key, value in self.parameters.items()}
        names = {"FID": unused("fid", self), "GEOMETRY_NAME": unused("geom", self)}
        package = {"layer_options": names, "layer_metadata": stated or None}
        with atomic_path(target) as temporary, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the temporary name
            try:
                pyogrio.raw.write(
                    *(str(temporary), shapely.to_wkb(self.geometry), columns, list(self)),
                    layer=target.stem,
                    driver=driver,
                    geometry_type="Unknown",
                    crs=self.crs,
                    **(package if driver == "GPKG" else {}),
                )
            except RuntimeError as error:
                raise FarfieldError(f"cannot write {target}: {error}") from error


def table_path(path: PathLike) -> Path:
    """Checks that a table can be saved under this name, and makes its folder."""
    target = Path(path)
    if target.suffix.lower() not in TABLE_SUFFIXES:
        raise UsageError(f"{target}: a table's name must end in .csv, .gpkg or .geojson")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FarfieldError(f"cannot write {target}: {error.strerror}") from error
    return target


def unused(name: str, taken: Iterable[str]) -> str:
    """The name, with underscores added while it is taken in any case of its letters."""
    while name.casefold() in map(str.casefold, taken):
        name += "_"
    return name


def _column(values: Sequence[Any] | Array) -> Array:
    if isinstance(values, np.ndarray):
        return values
    types = set(map(type, values))
    fits = types <= {int, float, type(None)} and all(abs(each or 0) < 2**53 for each in values)
    if types == {bool} or (fits and types == {int}):
        return np.array(values)
    if fits and types & {int, float}:
        return np.array(values, np.float64)
    return np.fromiter(values, object, len(values))


def _or_none(cell: object) -> object:
    return None if isinstance(cell, float) and math.isnan(cell) else cell


def _as_text(column: Array) -> Array:
    cells = (
        cell if cell is None or isinstance(cell, str) else json.dumps(cell, ensure_ascii=False)
        for cell in column
    )
    return np.fromiter(cells, object, len(column))


@contextmanager
def _needing(package: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise FarfieldError(f"this needs {package}: pip install {package}") from error
