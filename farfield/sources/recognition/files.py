"""Finds the files that `init` is given, recognises each one's kind, and skips by-products."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from farfield.errors import FarfieldError
from farfield.sources import paths
from farfield.sources.readers import READERS
from farfield.sources.survey import Suggestion

LEVEL_GROUND = "_level_ground.vrt"
"""The suffix of the flat placeholder terrain that an earlier `init` wrote."""

_RASTERS = ("elevation", "imagery")
_BY_PRODUCT = re.compile(r"[_.-](num|msk|stk|edm|flm|hem|wbm|slope|aspect)\.\w+$", re.IGNORECASE)
"""Rasters that come with ASTER, ALOS and Copernicus tiles, or are derived from a DEM."""
_ADVICE = {
    ".zip .gz .7z .rar .tar .tgz .bz2 .xz": "unpack it first",
    ".e57 .pcd .rcp .zlas": "convert it to LAZ",
    ".dae .fbx .3ds .skp .stl .ifc .blend .usdz": "export it as glTF or OBJ",
    ".parquet .geoparquet .osm .pbf .dwg": "convert it to GeoPackage",
    ".xls .xlsx .ods": "save it as CSV",
    ".ecw .sid": "convert it to GeoTIFF",
    ".csv .tsv": "name its columns x and y, lon and lat, or WKT",
}


@dataclass
class RecognisedFiles:
    recognised: dict[Path, tuple[str, Suggestion]] = field(default_factory=dict)
    """Each file's kind of dataset, and what to declare."""
    errors: dict[Path, str] = field(default_factory=dict)
    skipped: dict[Path, str] = field(default_factory=dict)
    """Files and folders that the user may expect in the scene, with the reason."""


def find_files(arguments: Sequence[Path]) -> RecognisedFiles:
    found, named, examined = RecognisedFiles(), set[Path](), set[Path]()

    def examine(files: list[Path]) -> None:
        for path in (path for path in files if path not in examined):
            examined.add(path)
            try:
                if match := _recognise(path):
                    found.recognised[path] = match
            except FarfieldError as error:
                found.errors[path] = str(error) if path.name in str(error) else f"{path}: {error}"

    for argument in arguments:
        if files := _normalised(paths.expand(str(argument), Path.cwd())):
            named.update(files)
            examine(files)
        elif not argument.is_dir():
            raise FarfieldError(paths.why_nothing(str(argument), Path.cwd()))
        else:
            examine(files := _files_in(argument))
            # Beside data, folders hold its textures or exports; beside a README, the data itself.
            if any(
                found.recognised[path][0] != "imagery" for path in files if path in found.recognised
            ):
                for folder in _folders_in(argument):
                    found.skipped[folder] = "a folder that was not named"
            else:
                examine([path for folder in _below(argument) for path in _files_in(folder)])
    for path in sorted(named - found.recognised.keys() - found.errors.keys()):
        found.skipped[path] = _why_unread(path)
    _drop_clutter(found, named)
    return found


def _normalised(files: list[Path]) -> list[Path]:
    return [Path(os.path.normpath(path.absolute())) for path in files]


def _files_in(folder: Path) -> list[Path]:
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
            yield from _below(inner, above)


def _recognise(path: Path) -> tuple[str, Suggestion] | None:
    recognised, errors = [], []
    for kind, reader in READERS.items():
        try:
            if suggestion := reader.recognise.load()(path):
                recognised.append((kind, suggestion))
        except FarfieldError as error:
            errors.append(error)
    if errors and not recognised:
        raise errors[0]
    return max(recognised, key=lambda match: match[1].confidence, default=None)


def _why_unread(path: Path) -> str:
    advice = next(
        (text for ends, text in _ADVICE.items() if path.suffix.lower() in ends.split()), ""
    )
    return f"not a readable file of {', '.join(READERS)}{advice and '; '}{advice}"


def _drop_clutter(found: RecognisedFiles, named: set[Path]) -> None:
    """Skip previews in a folder of georeferenced data, and rasters derived from a DEM."""
    recognised, reasons = found.recognised, {}
    if any(suggestion.placed for _, suggestion in recognised.values()):
        for path, (_, suggestion) in recognised.items():
            if not suggestion.placed and path not in named:
                reasons[path] = "a picture with no georeference"
    rasters = {path: kind for path, (kind, _) in recognised.items() if kind in _RASTERS}
    extras = {path for path in rasters if _BY_PRODUCT.search(path.name)}
    if any(kind == "elevation" and path not in extras for path, kind in rasters.items()):
        reasons |= dict.fromkeys(sorted(extras), "by its name, neither heights nor a photo")
    for path in reasons:
        del recognised[path]
    found.skipped |= reasons
