"""Tells `init` which datasets a tileset holds, and which files belong to it."""

import os
from pathlib import Path

from farfield.catalog.datasets.points import PointCloud
from farfield.errors import FarfieldError
from farfield.sources.survey import Suggestion
from farfield.sources.tiles3d.detection import GLTF_SUFFIXES, is_archive, is_tiles
from farfield.sources.tiles3d.tileset import Tileset, open_tileset

_FEWEST_OF_A_SURFACE = 500
"""Triangles. Fewer are a textured model, and no survey."""


def takes(path: Path) -> bool:
    """Whether it is 3D Tiles, or a glTF of points alone, which only this reader reads."""
    if path.suffix.lower() not in GLTF_SUFFIXES:
        return is_tiles(path)
    try:
        points, *triangles = map(sum, _opened(path).inventory.counts.values())
    except FarfieldError:
        return False  # The reader of models says why.
    return bool(points and not any(triangles))


def suggestions(path: Path) -> dict[str, Suggestion]:
    """By the kind of dataset."""
    tileset = _opened(path)
    inventory, found = tileset.inventory, {}
    points, objects, surfaces = (sum(counts) for counts in inventory.counts.values())
    if surfaces < _FEWEST_OF_A_SURFACE:
        objects, surfaces = objects + surfaces, 0
    if objects:
        count = max(inventory.features, 1)
        comment = f"3D Tiles, {count:,} feature{'s' * (count > 1)}"
        keys = {"content": "objects"} if surfaces else {}
        found["buildings"] = Suggestion(keys, comment, count=count)
    if surfaces:
        comment = f"3D Tiles, a surface of {surfaces:,} triangles"
        keys = {"content": "surfaces"} if objects else {}
        found["photogrammetry"] = Suggestion(keys, comment, count=surfaces)
    if points:
        found["points"] = Suggestion({}, f"3D Tiles, {points:,} points", count=points)
    if not found:
        causes = inventory.notes.messages()
        raise FarfieldError("; ".join([f"{path}: it holds no triangles and no points", *causes]))
    return found


def files_in(path: Path) -> set[Path]:
    """All that a tileset names at any level, and what its finest contents need."""
    if is_archive(path):
        return set()
    tileset = _opened(path)
    names = (name for name in tileset.named if not name.startswith("data:"))
    named = {Path(os.path.normpath(path.parent / name)) for name in names}
    return (named | tileset.store.states.keys()) - {path}


def _opened(path: Path) -> Tileset:
    return open_tileset(PointCloud.model_validate({"path": path}), path)
