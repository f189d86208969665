"""The files in `init`'s arguments, what each holds, and which of them are clutter."""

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
"""Ends the name of the stand-in that an earlier `init` wrote."""

_RASTERS = ("elevation", "imagery")
_BY_PRODUCT = re.compile(r"[_.-](num|msk|stk|edm|flm|hem|wbm|slope|aspect)\.\w+$", re.IGNORECASE)
"""What comes with ASTER, ALOS and Copernicus tiles, or is commonly derived from a DEM."""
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
class Found:
    answers: dict[Path, tuple[str, Suggestion]] = field(default_factory=dict)
    """Each file's kind of dataset, and what to declare."""
    refusals: dict[Path, str] = field(default_factory=dict)
    passed_over: dict[Path, str] = field(default_factory=dict)
    """Files and folders that the user may expect in the scene, with the reason."""


def find_files(arguments: Sequence[Path]) -> Found:
    found, named, asked = Found(), set[Path](), set[Path]()

    def ask(files: list[Path]) -> None:
        for path in (path for path in files if path not in asked):
            asked.add(path)
            try:
                if answer := _recognise(path):
                    found.answers[path] = answer
            except FarfieldError as error:
                found.refusals[path] = str(error) if path.name in str(error) else f"{path}: {error}"

    for argument in arguments:
        if files := _tidy(paths.expand(str(argument), Path.cwd())):
            named.update(files)
            ask(files)
        elif not argument.is_dir():
            raise FarfieldError(paths.why_nothing(str(argument), Path.cwd()))
        else:
            ask(files := _files_in(argument))
            # Beside data, folders hold its textures or exports; beside a README, the data itself.
            if any(found.answers[path][0] != "imagery" for path in files if path in found.answers):
                for folder in _folders_in(argument):
                    found.passed_over[folder] = "a folder that was not named"
            else:
                ask([path for folder in _below(argument) for path in _files_in(folder)])
    for path in sorted(named - found.answers.keys() - found.refusals.keys()):
        found.passed_over[path] = _why_unread(path)
    _drop_clutter(found, named)
    return found


def _tidy(files: list[Path]) -> list[Path]:
    return [Path(os.path.normpath(path.absolute())) for path in files]


def _files_in(folder: Path) -> list[Path]:
    databases = [path for path in sorted(folder.glob("*.[gG][dD][bB]")) if path.is_dir()]
    files = _tidy(paths.expand("*", folder) + databases)
    return [path for path in files if not path.name.endswith(LEVEL_GROUND)]


def _folders_in(folder: Path) -> list[Path]:
    """Not hidden ones, geodatabases, or a catalog's shards."""
    return [
        path
        for path in _tidy(sorted(folder.glob("[!.]*")))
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
    answers, refusals = [], []
    for kind, reader in READERS.items():
        try:
            if suggestion := reader.recognise.load()(path):
                answers.append((kind, suggestion))
        except FarfieldError as error:
            refusals.append(error)
    if refusals and not answers:
        raise refusals[0]
    return max(answers, key=lambda answer: answer[1].confidence, default=None)


def _why_unread(path: Path) -> str:
    advice = next(
        (text for ends, text in _ADVICE.items() if path.suffix.lower() in ends.split()), ""
    )
    return f"not a readable file of {', '.join(READERS)}{advice and '; '}{advice}"


def _drop_clutter(found: Found, named: set[Path]) -> None:
    """Previews and renderings in a folder of placed data, and rasters that describe a DEM."""
    answers, reasons = found.answers, {}
    if any(suggestion.placed for _, suggestion in answers.values()):
        for path, (_, suggestion) in answers.items():
            if not suggestion.placed and path not in named:
                reasons[path] = "a picture with no georeference"
    rasters = {path: kind for path, (kind, _) in answers.items() if kind in _RASTERS}
    extras = {path for path in rasters if _BY_PRODUCT.search(path.name)}
    if any(kind == "elevation" and path not in extras for path, kind in rasters.items()):
        reasons |= dict.fromkeys(sorted(extras), "by its name, neither heights nor a photo")
    for path in reasons:
        del answers[path]
    found.passed_over |= reasons
