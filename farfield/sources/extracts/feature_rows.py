"""Writes features with differing attributes as the layers of a GeoPackage."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from farfield.aliases import Array, Json
from farfield.sources.archives import gdal_spelling
from farfield.sources.extracts.origin import Origin

MOST_FEATURES = 2_000_000
MOST_COLUMNS = 200


class TaggedShape(NamedTuple):
    shape: shapely.Geometry
    tags: Json


def check_features(origin: Origin, count: int) -> None:
    if count > MOST_FEATURES:
        raise origin.problem(
            f"more than {MOST_FEATURES:,} features would be held at once; cut an area with `bounds`"
        )


def rows_from(read: tuple[Json, Any, Array, Sequence[Array]]) -> list[TaggedShape]:
    """Of what `pyogrio.raw.read` returns. Empty cells and unreadable shapes are left out."""
    meta, _, wkb, columns = read
    rows = [TaggedShape(shape, {}) for shape in shapely.from_wkb(wkb, on_invalid="fix")]
    for name, column in zip(meta["fields"], columns, strict=True):
        for row, value in zip(rows, column.tolist(), strict=True):
            if value is not None and value == value:
                row.tags[name] = value
    return [row for row in rows if row.shape is not None and not row.shape.is_empty]


def write_layers(
    target: Path, layers: Mapping[str, Sequence[TaggedShape]], crs: str | None
) -> None:
    import pyogrio

    # The bytes must not depend on the day.
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": "2000-01-01T00:00:00.000Z"})
    try:
        for name, rows in layers.items():
            keys = _keys(rows)
            columns = [_column([row.tags.get(key) for row in rows]) for key in keys]
            pyogrio.raw.write(
                gdal_spelling(target),
                shapely.to_wkb([row.shape for row in rows]),
                [values for values, _ in columns],
                keys,
                field_mask=[empty for _, empty in columns],
                layer=name,
                driver="GPKG",
                geometry_type="Unknown",
                crs=crs,
                layer_options={"FID": "_row", "GEOMETRY_NAME": "_shape", "SPATIAL_INDEX": "NO"},
            )
    finally:
        pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": None})


def _keys(rows: Sequence[TaggedShape]) -> list[str]:
    """The commonest ones. To SQLite, names that differ only in case are the same."""
    kept: dict[str, str] = {}
    for key, _ in Counter(key for row in rows for key in row.tags).most_common(MOST_COLUMNS):
        kept.setdefault(key.lower(), key)
    return [key for plain, key in kept.items() if plain not in ("", "_row", "_shape")]


def _column(cells: list[Any]) -> tuple[Array, Array | None]:
    """Whole numbers, numbers or text, and which cells are empty."""
    if any(not isinstance(cell, int | float | None) for cell in cells):
        return np.array([cell if cell is None else str(cell) for cell in cells], object), None
    filled = [cell or 0 for cell in cells]
    is_whole = all(abs(cell) < 2**63 and cell == int(cell) for cell in filled)
    empty = np.array([cell is None for cell in cells])
    return np.array(filled, np.int64 if is_whole else np.float64), empty
