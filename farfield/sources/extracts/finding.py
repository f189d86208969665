"""Finds the local files of a dataset: those that it names, or the extracts that stand for them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from farfield.catalog.datasets.bounded import Bounded
from farfield.catalog.model import Dataset
from farfield.catalog.remote import is_url
from farfield.errors import FarfieldError
from farfield.sources import paths
from farfield.sources.extracts.origin import LocalFile, Origin
from farfield.sources.extracts.tile_grid import gap_warning
from farfield.sources.file_states import note_lookup
from farfield.sources.readers import READERS
from farfield.sources.tile_folders import place_of, tiles_in


class FoundFiles(NamedTuple):
    files: dict[Path, Origin | None]
    """With the origin of each one that is an extract."""
    problems: list[str]
    warnings: list[str]


def files_of(dataset: Dataset, folder: Path) -> FoundFiles:
    found, outside = FoundFiles({}, [], []), []
    extract = READERS[dataset.kind].extract.load()
    for origin in _origins(dataset, folder, found):
        try:
            made = extract(dataset, origin)
        except (FarfieldError, OSError) as error:
            found.problems.append(str(error) if origin.name in str(error) else f"{origin}: {error}")
            continue
        if made is None:
            assert origin.path
            found.files[origin.path] = None
        elif made.path is None:
            outside.append(origin)
        else:
            found.files[made.path] = origin
            found.warnings.extend(f"{origin.name}: {warning}" for warning in made.warnings)
    if outside and not (found.files or found.problems):
        found.problems.append(
            f"{outside[0]}: nothing lies within `bounds`, which are west, south, east and north "
            "in its own coordinates or in degrees"
        )
    return found


def _origins(dataset: Dataset, folder: Path, found: FoundFiles) -> Iterator[Origin]:
    for pattern in dict.fromkeys([dataset.path] if isinstance(dataset.path, str) else dataset.path):
        if is_url(pattern):
            from farfield.sources.extracts.remote_file import declared_file

            try:
                yield declared_file(pattern)
            except FarfieldError as error:
                found.problems.append(str(error))
        elif matches := paths.expand(pattern, folder):
            if isinstance(dataset, Bounded) and dataset.zoom is not None and place_of(matches[0]):
                matches = _at_zoom(matches[0].parents[2], dataset.zoom, found.problems)
            yield from map(LocalFile, matches)
            found.warnings.extend(f"{pattern}: {warning}" for warning in _gaps(matches))
        else:
            found.problems.append(paths.why_nothing(pattern, folder))


def _at_zoom(folder: Path, zoom: int, problems: list[str]) -> list[Path]:
    """A level of a folder of pictures."""
    level = folder / str(zoom)
    for each in (level, *level.glob("[0-9]*")):
        note_lookup(each / "*")
    if not (tiles := sorted(tiles_in(level).values())):
        problems.append(f"{folder}: it has no `zoom` {zoom}")
    return tiles


def _gaps(files: list[Path]) -> tuple[str, ...]:
    """Of the finest level, if the files are map tiles."""
    places = [place for place in map(place_of, files) if place]
    if not 0 < len(places) == len(files):
        return ()
    finest = max(places)[0]
    return gap_warning(finest, {(x, y) for zoom, x, y in places if zoom == finest})
