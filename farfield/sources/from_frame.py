"""Keeps a GeoDataFrame as a GeoPackage, and a DataFrame as CSV, named by their content."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from farfield.atomic import atomic_path, atomic_write
from farfield.errors import UsageError
from farfield.sources.from_array import cached_path, crs_text
from farfield.table import unused


def frame_file(frame: Any) -> Path:
    """From a `GeoDataFrame`, a `GeoSeries`, or a `DataFrame` with columns for the place."""
    if not len(frame):
        raise UsageError(f"the {type(frame).__name__} has no rows")
    if frame.ndim == 1:
        frame = frame.to_frame("geometry")
    if not hasattr(frame, "geometry") or not hasattr(frame.geometry, "crs"):
        text = _attributes(frame).to_csv(index=False).encode()
        if not (path := cached_path(text, ".csv")).exists():
            atomic_write(path, text)
        return path
    shapes = frame.geometry.reset_index(drop=True)
    table = _attributes(frame.drop(columns=frame.geometry.name))
    outlines = b"".join(each or b"-" for each in shapely.to_wkb(np.asarray(shapes)))
    content = [outlines, table.to_csv().encode(), list(map(str, table.dtypes))]
    path = cached_path([*content, crs_text(shapes.crs)], ".gpkg")
    if not path.exists():
        _write_geopackage(table, shapes, path)
    return path


def _attributes(frame: Any) -> Any:
    """With an index that means something as a column, and with cells that a file can hold."""
    import pandas

    table = pandas.DataFrame(frame).rename(columns=str)
    index, taken = table.index, {name.casefold() for name in table.columns}
    if any(index.names):
        table = table.reset_index(
            [name for name in index.names if str(name).casefold() not in taken]
        )
    elif "id" not in taken and index.is_unique and not index.equals(pandas.RangeIndex(len(index))):
        table = table.assign(id=index.to_flat_index())
    table, names = table.reset_index(drop=True), list[str]()
    for name in map(str, table.columns):  # A GeoPackage's names ignore the letters' case.
        names.append(unused(name, names))
    table.columns = names
    for name in names:
        if table[name].dtype.kind in "Om":
            table[name] = table[name].astype(object).map(_cell, "ignore").infer_objects()
    return table


def _cell(value: object) -> object:
    if isinstance(value, list | tuple | dict | np.ndarray):
        plain = value.tolist() if isinstance(value, np.ndarray) else value
        return json.dumps(plain, ensure_ascii=False, default=str)
    return value if isinstance(value, str | int | float | np.number | np.bool_) else str(value)


def _write_geopackage(table: Any, shapes: Any, path: Path) -> None:
    import geopandas
    import pyogrio

    key, shape = (unused(name, list(table.columns)) for name in ("fid", "geom"))
    frame = geopandas.GeoDataFrame(table.assign(**{shape: shapes}), geometry=shape)
    options = {"FID": key, "GEOMETRY_NAME": shape}
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the temporary name, and of no CRS: the build says that
        try:
            pyogrio.write_dataframe(frame, temporary, "features", "GPKG", layer_options=options)
        except (RuntimeError, ValueError) as error:
            raise UsageError(f"the GeoDataFrame cannot be stored: {error}") from error
