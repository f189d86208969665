"""Decides whether the rows of map tiles count from the north (XYZ) or from the south (TMS)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from farfield.catalog.datasets.raster import Raster
from farfield.sources import boxes
from farfield.sources.georeference import DECLARED, Evidence
from farfield.sources.placing.file import Neighbours, SourceFile, place_on_earth
from farfield.sources.survey import MapTile, Survey, TileScheme

_ASSUMED = (
    "nothing says how its tiles are numbered, so rows are counted from the north; "
    'set `tile_scheme = "xyz"` to confirm, or "tms" if they count from the south'
)


def settle(files: Sequence[SourceFile], left_out: Callable[[], Sequence[SourceFile]]) -> None:
    """By the dataset's key, else by a sidecar, else by the other data, else XYZ.

    `left_out` are the files that a recipe does not use. They count, or it would move the others.
    """
    groups = _settle_stated(files)
    if not groups:
        return
    near = _neighbours(files)
    for group in groups:
        found = _by_neighbours(group, near)
        if not found:
            _settle_stated(left_out())
            found = _by_neighbours(group, _neighbours(left_out()))
        for file in group:
            _take(file, *(found or ("xyz", Evidence("assumed", "the usual one", _ASSUMED))))


def _settle_stated(files: Sequence[SourceFile]) -> list[list[SourceFile]]:
    """Returns the tiles whose scheme nothing states, by dataset."""
    groups: dict[str, list[SourceFile]] = {}
    for file in files:
        if not ((tile := file.survey.tile) and isinstance(file.dataset, Raster)):
            continue
        if file.dataset.tile_scheme:
            _take(file, file.dataset.tile_scheme, DECLARED)
        elif tile.scheme:
            _take(file, tile.scheme, Evidence("stated", f"stated by {tile.source}"))
        else:
            groups.setdefault(file.name, []).append(file)
    return list(groups.values())


def _neighbours(files: Sequence[SourceFile]) -> Neighbours:
    return Neighbours(file for file in files if not file.survey.tile)


def _by_neighbours(
    group: Sequence[SourceFile], neighbours: Neighbours
) -> tuple[TileScheme, Evidence] | None:
    mirrored = (file.survey.tile.from_south.bounds for file in group if file.survey.tile)
    here = place_on_earth(group[0].georef, boxes.union(file.bounds for file in group))
    there = place_on_earth(group[0].georef, boxes.union(mirrored))
    if name := neighbours.beside_only(here, there):
        return "xyz", Evidence("assumed", f'so they lie on "{name}"')
    if name := neighbours.beside_only(there, here):
        reason = f'only so they lie on "{name}"'
        warning = f"the rows of its tiles are counted from the south, since {reason}; "
        warning += 'set `tile_scheme = "tms"` to confirm, or "xyz"'
        return "tms", Evidence("assumed", reason, warning)
    return None


def _take(file: SourceFile, scheme: TileScheme, evidence: Evidence) -> None:
    assert file.survey.tile
    survey = _from_south(file.survey, file.survey.tile) if scheme == "tms" else file.survey
    file.survey = replace(survey, tile=None)
    file.choices["tile_scheme"] = scheme, evidence


def _from_south(survey: Survey, tile: MapTile) -> Survey:
    return replace(
        survey,
        bounds=tile.from_south.bounds,
        details={**survey.details, "transform": list(tile.from_south.transform)},
        revisions=(*survey.revisions, "rows from the south"),
    )
