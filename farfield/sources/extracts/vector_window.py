"""Copies the features of a vector file that lie within `bounds` to a GeoPackage."""

from pathlib import Path

from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.features import Features
from farfield.catalog.datasets.plants import Plants
from farfield.sources.extracts import feature_rows, themes
from farfield.sources.extracts.area import area_in
from farfield.sources.extracts.cache import Extract, cached, file_name
from farfield.sources.extracts.feature_rows import TaggedShape
from farfield.sources.extracts.origin import LocalFile
from farfield.sources.vector import tables

_ROWS_AT_ONCE = 200_000


def extract(dataset: Buildings | Features | Plants, origin: LocalFile) -> Extract:
    def write(folder: Path) -> Extract:
        box = info.bounds and area_in(dataset, info.crs, info.bounds)
        rows: list[TaggedShape] = []
        for first in range(0, info.count if box else 0, _ROWS_AT_ONCE):
            table = tables.read_table(origin.path, layout, rows=range(first, first + _ROWS_AT_ONCE))
            pairs = zip(table.geometry, table.records(), strict=True)
            read = [TaggedShape(*pair) for pair in pairs if pair[0] is not None]
            rows += themes.cut(dataset.kind, read, box)
            feature_rows.check_features(origin, len(rows))
        if not rows:
            return Extract(None)
        target = folder / file_name(origin, ".gpkg")
        feature_rows.write_layers(target, {dataset.layer or "features": rows}, info.crs)
        return Extract(target, info.warnings)

    x, y = (dataset.x, dataset.y) if isinstance(dataset, Plants) else (None, None)
    layout = tables.TableLayout(dataset.layer, x, y, dataset.encoding)
    info = tables.describe_table(origin.path, layout)
    for companion in info.companions:
        origin.beside(str(companion)).version()
    settings = dataset.kind, layout, dataset.bounds, dataset.crs, info.companions
    return cached(origin, ("vectors", settings), write)
