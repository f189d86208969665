"""Finds the files that `init` is given, recognises each one's kind, and skips previews."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mode

from farfield.errors import FarfieldError
from farfield.sources import geoids, paths, tile_folders
from farfield.sources.extracts.themes import has_themes
from farfield.sources.placing.datums import LEVEL_GROUND
from farfield.sources.points.ply import read_header
from farfield.sources.points.reader import signature
from farfield.sources.readers import READERS
from farfield.sources.recognition.matches import Match, matches_of
from farfield.sources.recognition.stand_ins import StandIns
from farfield.sources.recognition.themed_layers import theme_matches
from farfield.sources.tiles3d import recognition as tiles3d
from farfield.sources.tiles3d.detection import ROOT, is_tiles

_ADVICE = {
    ".zip .gz .7z .rar .tar .tgz .bz2 .xz": "unpack it first",
    ".pcd .rcp .zlas": "convert it to LAZ",
    ".dae .fbx .3ds .skp .stl .ifc .blend .usdz": "export it as glTF or OBJ",
    ".parquet .geoparquet .dwg": "convert it to GeoPackage",
    ".xls .xlsx .ods": "save it as CSV",
    ".ecw .sid": "convert it to GeoTIFF",
    ".csv .tsv": "name its columns x and y, lon and lat, or WKT",
}


@dataclass
class RecognisedFiles:
    recognised: dict[Path, list[Match]] = field(default_factory=dict)
    """What to declare for each file."""
    errors: dict[Path, str] = field(default_factory=dict)
    skipped: dict[Path, str] = field(default_factory=dict)
    """Files and folders that the user may expect in the scene, with the reason."""
    geoids: list[Path] = field(default_factory=list)


def find_files(arguments: Sequence[Path | str], stand_ins: StandIns) -> RecognisedFiles:
    found, named, examined = RecognisedFiles(), set[Path](), set[Path]()
    in_tilesets: set[Path] = set()

    def examine(files: list[Path], alone: bool = False) -> None:
        for path in (path for path in sorted(files, key=_tilesets_first) if path not in examined):
            examined.add(path)
            try:
                local = stand_ins.local(path, alone)
                if geoids.is_grid(local):
                    found.geoids.append(path)
                elif matches := theme_matches(local) if has_themes(local) else matches_of(local):
                    found.recognised[local] = matches
                    named.difference_update({path} - {local})
                    if is_tiles(local):
                        in_tilesets.update(own := tiles3d.files_in(local))
                        examined.update(own)
            except FarfieldError as error:
                text = str(error) if path.name in str(error) else f"{path}: {error}"
                found.errors[path] = text.replace(str(path), stand_ins.as_given(path))

    for argument in arguments:
        if isinstance(argument, str):
            named.add(local := stand_ins.local(argument, len(arguments) == 1))
            examine([local])
        elif files := _named_by(argument):
            named.update(files)
            examine(files, len(arguments) == len(files) == 1)
        elif not argument.is_dir():
            raise FarfieldError(paths.why_nothing(str(argument), Path.cwd()))
        else:
            examine(files := _files_in(argument))
            # Beside data, folders hold its textures or exports; beside a README, the data itself.
            if any(m.kind != "imagery" for path in files for m in found.recognised.get(path, ())):
                if all(is_tiles(path) for path in files if path in found.recognised):
                    examine(_normalised(paths.expand(f"*/{ROOT}", argument)))
                for folder in _folders_in(argument):
                    found.skipped[folder] = "a folder that was not named"
            else:
                examine([path for folder in _below(argument) for path in _files_in(folder)])
    for path in sorted(named - found.recognised.keys() - found.errors.keys() - {*found.geoids}):
        found.skipped[path] = _why_unread(path)
    for path in in_tilesets | {folder for file in in_tilesets for folder in file.parents}:
        for listing in (found.recognised, found.errors, found.skipped):
            listing.pop(path, None)
    _agree_within_tile_sets(found)
    _drop_meshes_textures(found)
    _drop_previews(found, named)
    return found


def _named_by(argument: Path) -> list[Path]:
    """Nothing for a folder that is to be searched. A tileset's may hold other data too."""
    files = _normalised(paths.expand(str(argument), Path.cwd()))
    return [] if files == _normalised([argument / ROOT]) else files


def _tilesets_first(path: Path) -> tuple[int, ...]:
    """The topmost go first, so that the files which they name need no look."""
    if path.suffix.lower() == ".json" and is_tiles(path):
        return 0, len(path.parts), path.name != ROOT
    return (1,)


def _normalised(files: list[Path]) -> list[Path]:
    return [Path(os.path.normpath(path.absolute())) for path in files]


def _files_in(folder: Path) -> list[Path]:
    if tiles := tile_folders.files_of_set(folder):
        return _normalised(tiles)
    databases = [path for path in sorted(folder.glob("*.[gG][dD][bB]")) if path.is_dir()]
    files = _normalised(paths.expand("*", folder) + databases)
    return [path for path in files if not path.name.endswith(LEVEL_GROUND)]


def _folders_in(folder: Path) -> list[Path]:
    """Subfolders, except hidden ones, geodatabases and a catalog's shards."""
    return [
        path
        for path in _normalised(sorted(folder.glob("[!.]*")))
        if path.is_dir()
        and path.suffix.lower() != ".gdb"
        and path.name != "__MACOSX"
        and not (path.suffix == ".data" and path.with_suffix(".h5").exists())
    ]


def _below(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    above |= {folder.resolve()}
    for inner in _folders_in(folder):
        if inner.resolve() not in above:  # A link may lead back up.
            yield inner
            yield from () if tile_folders.files_of_set(inner) else _below(inner, above)


def _why_unread(path: Path) -> str:
    advice = next(
        (text for ends, text in _ADVICE.items() if path.suffix.lower() in ends.split()), ""
    )
    return f"not a readable file of {', '.join(READERS)}{advice and '; '}{advice}"


def _agree_within_tile_sets(found: RecognisedFiles) -> None:
    """A tile of level sea or of a steep wall may not show that its colours are heights."""
    levels: dict[Path, list[Path]] = {}
    for path in filter(tile_folders.place_of, found.recognised):
        levels.setdefault(path.parents[1], []).append(path)
    for tiles in levels.values():
        firsts = (found.recognised[tile][0] for tile in tiles)
        votes = [repr((match.kind, match.suggestion.keys)) for match in firsts]
        usual = found.recognised[tiles[votes.index(mode(votes))]]
        found.recognised |= dict.fromkeys(tiles, usual)


def _drop_meshes_textures(found: RecognisedFiles) -> None:
    """The images of a PLY mesh are no imagery. Other models bring theirs as companions."""
    for mesh, (match, *_) in list(found.recognised.items()):
        if match.kind == "points" and signature(mesh) == "ply":
            for path in _normalised([mesh.parent / name for name in read_header(mesh).textures]):
                if found.recognised.pop(path, None):
                    found.skipped[path] = f"a texture of {mesh.name}"


def _drop_previews(found: RecognisedFiles, named: set[Path]) -> None:
    """Skip pictures with no georeference in a folder of georeferenced data."""
    unplaced = [path for path, each in found.recognised.items() if not each[0].suggestion.placed]
    if len(unplaced) < len(found.recognised):
        for path in (path for path in unplaced if path not in named):
            found.skipped[path] = "a picture with no georeference"
            del found.recognised[path]
