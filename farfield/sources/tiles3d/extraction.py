"""Decides whether a declared file is tiles, whose reader keeps to `bounds` by itself."""

from farfield.catalog.model import Dataset
from farfield.sources.extracts import formats
from farfield.sources.extracts.cache import Extract
from farfield.sources.extracts.origin import Origin
from farfield.sources.tiles3d import detection


def extract(dataset: Dataset, origin: Origin) -> Extract | None:
    """A tileset on a server is mirrored, and an archive of one is fetched whole."""
    name = origin.name.lower()
    if origin.path:
        takes = detection.holds_tiled_points if dataset.kind == "points" else detection.is_tiles
        return None if takes(origin.path) else formats.extract(dataset, origin)
    if name.endswith((".zip", ".3tz")):
        copy = formats.downloaded(origin)
        if detection.is_tiles(copy.path):
            return Extract(copy.path)
    is_named = name == detection.ROOT or name.endswith(detection.TILE_SUFFIXES)
    if is_named or (
        name.endswith(".json") and detection.starts_as_tileset(origin.read(0, detection.SNIFFED))
    ):
        from farfield.sources.tiles3d import mirror

        return mirror.extract(dataset, origin)
    return formats.extract(dataset, origin)
