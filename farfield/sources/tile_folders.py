"""Finds the files of a folder that is one tiled source: map tiles, terrain tiles or EPT."""

import re
from pathlib import Path

_TILE = re.compile(r"([0-9]{1,10})(@\dx)?\.(png|jpe?g|webp|avif|tiff?|pbf|mvt|terrain)", re.I)
_VECTORS = ".pbf", ".mvt"
_TERRAIN = re.compile(rb'"format"\s*:\s*"(quantized-mesh|heightmap)')
_LONGEST_LAYER = 16 << 20


def files_of_set(folder: Path) -> list[Path]:
    """What to read of it: its index, itself for vector tiles, or its finest pictures."""
    if (folder / "ept.json").is_file():
        return [folder / "ept.json"]
    if is_terrain_index(folder / "layer.json"):
        return [folder / "layer.json"]
    for zoom, level in reversed(levels_of(folder).items()):
        if (tiles := tiles_in(level)) and max(map(max, tiles)) < 2 << zoom:
            files = sorted(tiles.values())
            return [folder] if files[0].suffix.lower() in _VECTORS else files
    return []


def is_terrain_index(path: Path) -> bool:
    if path.name.lower() != "layer.json" or not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_TERRAIN.search(file.read(_LONGEST_LAYER)))


def levels_of(folder: Path) -> dict[int, Path]:
    """Its subfolders by zoom, the coarsest first."""
    named = (path for path in folder.glob("[0-9]*") if re.fullmatch("[12]?[0-9]|30", path.name))
    return dict(sorted((int(path.name), path) for path in named if path.is_dir()))


def tiles_in(level: Path) -> dict[tuple[int, int], Path]:
    """By column and row, as they are named."""
    found = ((place_of(path), path) for path in sorted(level.glob("[0-9]*/[0-9]*")))
    return {place[1:]: path for place, path in found if place}


def place_of(path: Path) -> tuple[int, int, int] | None:
    """The zoom, column and row that a file's path gives."""
    row = _TILE.fullmatch(path.name)
    folders = re.fullmatch("([0-9]{1,2})/([0-9]{1,10})", "/".join(path.parts[-3:-1]))
    return (int(folders[1]), int(folders[2]), int(row[1])) if row and folders else None
