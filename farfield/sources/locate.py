"""Finds every dataset's files, chooses the scene's CRS, and places the files in it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from farfield.aliases import Floats, Json
from farfield.catalog.declaration import Declaration
from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources import boxes, consistency, geoids, georeference, scene_crs
from farfield.sources import crs as systems
from farfield.sources.crs import LOCAL, label
from farfield.sources.extracts.cache import asking_once
from farfield.sources.extracts.finding import files_of
from farfield.sources.extracts.origin import Origin
from farfield.sources.placing import (
    axis_order,
    datums,
    heights,
    missing_crs,
    provenance,
    stated,
    tile_scheme,
)
from farfield.sources.placing.file import SourceFile
from farfield.sources.placing.missing_crs import may_be_degrees as may_be_degrees
from farfield.sources.readers import READERS
from farfield.sources.survey import FARTHEST, Source, Survey

Digest = Callable[[Sequence[Path]], str]

# Rasters decide the scene's CRS, since they alone lose by reprojection.
_PRECEDENCE = {"elevation": 0, "imagery": 2, "raster": 3}
_FLAT = ("imagery", "raster")
_DRAPED = (*_FLAT, "features")


class Message(NamedTuple):
    """An error or a warning about the sources, at a key of the declaration."""

    key: tuple[str, ...]
    message: str


@dataclass
class Located:
    """A scene's source files in one CRS. With any `problems`, the rest may be incomplete."""

    crs: str = LOCAL
    """An EPSG code or WKT."""
    crs_reason: str = "no dataset has a CRS"
    sources: dict[str, tuple[Source, ...]] = field(default_factory=dict)
    problems: list[Message] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)
    provenance: dict[str, dict[str, Any]] = field(default_factory=dict)
    centre: tuple[float, float] | None = None
    """Longitude and latitude; None in a local frame."""
    convergence: float | None = None
    """The true azimuth of the scene's y axis at the centre, in degrees clockwise."""
    vertical_crs: str | None = None
    """What heights are measured from, as `scene.vertical_crs` would name it, if that is known."""
    mixes_datums: bool = False


class _MessageLog:
    """Collects messages about files, and merges those that many tiles share."""

    def __init__(self) -> None:
        self._files: dict[Message, list[Path]] = {}
        self.origins: dict[Path, Origin] = {}
        """What to name in place of each extract."""

    def add(self, name: str, key: str, message: str, path: Path | None = None) -> None:
        files = self._files.setdefault(Message(("datasets", name, key), message), [])
        files += [path] if path else []

    def listed(self) -> list[Message]:
        found = []
        for (key, message), files in self._files.items():
            more = f" and {len(files) - 1} more" if len(files) > 1 else ""
            if files:
                message = f"{self.origins.get(files[0], files[0]).name}{more}: {message}"
            for path, origin in self.origins.items():
                message = message.replace(str(path), str(origin))
            found.append(Message(key, message))
        return found


@asking_once()
def locate(
    declaration: Declaration,
    folder: Path,
    names: Iterable[str],
    previous_crs: str | None,
    digest: Digest,
    previous_provenance: Mapping[str, Json] | None = None,
) -> Located:
    """Place the named datasets. `digest` hashes a file, given first, with its companions."""
    datasets = {name: declaration.datasets[name] for name in names}
    located, problems, warnings = Located(), _MessageLog(), _MessageLog()
    files = _survey(datasets, folder, problems, warnings)

    @cache
    def left_out() -> list[SourceFile]:
        """The files that the recipe does not use, which may tell how to read the others."""
        rest = {name: each for name, each in declaration.datasets.items() if name not in datasets}
        return _survey(rest, folder, _MessageLog(), _MessageLog())

    tile_scheme.settle(files, left_out)
    axis_order.settle(files, left_out)
    candidates = files
    if any(file.georef.crs is None for file in files):
        tile_scheme.settle(left_out(), lambda: files)
        axis_order.settle(left_out(), lambda: files)
        candidates = files + left_out()
    known = [file for file in candidates if file.georef.crs]
    known.sort(key=lambda file: _PRECEDENCE.get(file.dataset.kind, 1))

    if not _choose_scene_crs(located, declaration.scene.crs, known, previous_crs):
        files = []
    for file, message in missing_crs.assign(files, known, located.crs):
        problems.add(file.name, "crs", message, file.path)
    files = [file for file in files if file.georef.crs or located.crs == LOCAL]
    datum = _scene_datum(located, declaration, folder, files, left_out)
    placed = _place(files, located.crs, datum, digest, problems, warnings)
    located.vertical_crs = datum.vertical and geoids.key_of(datum.vertical)
    located.mixes_datums = datum.is_mixed
    placed = list(provenance.with_moves(placed, previous_provenance or {}))
    for name, dataset in datasets.items():
        pairs = [(file, source) for file, source in placed if file.name == name]
        try:
            located.sources[name] = _arranged(dataset, [source for _, source in pairs])
        except FarfieldError as error:
            located.sources[name] = ()
            problems.add(name, "path", str(error))
        if pairs:
            located.provenance[name] = provenance.of_dataset(pairs, folder)
            located.provenance[name]["scene_vertical_crs"] = datum.for_export
    if placed and located.crs != LOCAL:
        solid = [source for file, source in placed if file.dataset.kind not in _DRAPED]
        west, south, east, north = boxes.union(s.bounds for s in solid or [s for _, s in placed])
        middle = (west + east) / 2, (south + north) / 2
        located.centre, located.convergence = systems.orientation(located.crs, *middle)
    for name, key, message in consistency.disagreements(datasets, located.sources):
        warnings.add(name, key, message)
    located.problems += problems.listed()
    located.warnings += warnings.listed()
    return located


def _survey(
    datasets: Mapping[str, Dataset], folder: Path, problems: _MessageLog, warnings: _MessageLog
) -> list[SourceFile]:
    files = []
    for name, dataset in datasets.items():
        try:
            usable_crs = not dataset.crs or bool(systems.parse(dataset.crs))
        except FarfieldError as error:
            problems.add(name, "crs", str(error))
            usable_crs = False
        try:
            usable_crs &= not dataset.vertical_crs or bool(geoids.named(dataset.vertical_crs))
        except FarfieldError as error:
            problems.add(name, "vertical_crs", str(error))
            usable_crs = False
        found, faults, doubts = files_of(dataset, folder)
        for log, messages in (problems, faults), (warnings, doubts):
            log.origins |= {path: origin for path, origin in found.items() if origin}
            for message in messages:
                log.add(name, "path", message)
        empty, named = [], _named_files(name, dataset, folder, problems)
        for path in found:
            survey = _survey_file(name, dataset, path, problems)
            if survey and named:
                listed = {key: str(group[0]) for key, group in named.items()}
                survey = replace(
                    survey,
                    companions=(*survey.companions, *chain.from_iterable(named.values())),
                    details={**survey.details, "named_files": listed},
                )
            for message in survey.warnings if survey else ():
                warnings.add(name, "path", message, None if path.name in message else path)
            if survey and survey.bounds is None:
                empty.append(path)
            elif survey and survey.bounds and usable_crs:
                try:
                    file = stated.by_itself(name, dataset, path, survey)
                    files.append(replace(file, origin=found[path]))
                except FarfieldError as error:
                    problems.add(name, "crs", str(error), path)
        for path in empty:
            (problems if len(empty) == len(found) else warnings).add(name, "path", "no data", path)
    return files


def _named_files(
    name: str, dataset: Dataset, folder: Path, problems: _MessageLog
) -> Mapping[str, Sequence[Path]]:
    """The files that keys other than `path` name, such as models."""
    find = READERS[dataset.kind].named_files
    try:
        return find.load()(dataset, folder) if find else {}
    except (FarfieldError, OSError) as error:
        problems.add(name, "path", str(error))
        return {}


def _survey_file(name: str, dataset: Dataset, path: Path, problems: _MessageLog) -> Survey | None:
    try:
        survey = READERS[dataset.kind].survey.load()(dataset, path)
    except (FarfieldError, OSError) as error:
        problems.add(name, "path", str(error), None if path.name in str(error) else path)
        return None
    if survey.bounds and not all(abs(edge) < FARTHEST for edge in survey.bounds):
        problems.add(name, "path", f"its coordinates are not numbers below {FARTHEST:.0e}", path)
        return None
    return survey


def _lon_lat(known: Sequence[SourceFile]) -> tuple[Floats, Floats]:
    """Longitudes and latitudes over the scene, ignoring what is draped: it may cover the globe."""
    solid = [file for file in known if file.dataset.kind not in _DRAPED] or known
    lon_lat = [file.georef.lon_lat(file.bounds) for file in solid]
    lon, lat = (np.concatenate([np.empty(0), *(each[i] for each in lon_lat)]) for i in (0, 1))
    return lon, lat


def _choose_scene_crs(
    located: Located, declared: str | None, known: Sequence[SourceFile], previous: str | None
) -> bool:
    key = ("scene", "crs")
    lon, lat = _lon_lat(known)
    if declared:
        try:
            crs = systems.horizontal(declared)
            if crs is None and (known or not systems.parse(declared).is_engineering):
                raise FarfieldError(f"{label(declared)} is not a map projection")
        except FarfieldError as error:
            located.problems.append(Message(key, str(error)))
        else:
            fatal, message = (crs and scene_crs.check_declared(crs, lon, lat)) or (False, "")
            if message:
                (located.problems if fatal else located.warnings).append(Message(key, message))
            if not fatal:
                located.crs, located.crs_reason = crs or LOCAL, "declared"
                return True
    # After a refusal too, so that the datasets' own problems are found in the same run.
    if len(lon):
        own = list(dict.fromkeys(file.georef.crs or "" for file in known))
        located.crs, located.crs_reason = scene_crs.choose(own, lon, lat, previous)
        worst = systems.distortion(located.crs, lon, lat)
        if worst > 0.5:
            message = "the data span too much of the globe for one flat scene; crop them"
            located.problems.append(Message(key, message))
            return False
        if worst > scene_crs.MAX_DISTORTION:
            message = f"the scene is so wide that lengths at its edge are {worst:.0%} off"
            located.warnings.append(Message(key, message))
    return True


def _scene_datum(
    located: Located,
    declaration: Declaration,
    folder: Path,
    files: Sequence[SourceFile],
    left_out: Callable[[], Sequence[SourceFile]],
) -> datums.SceneDatum:
    settings, grids, declared = declaration.scene, [], None
    try:
        grids = datums.declared_grids(settings.geoid, folder)
    except FarfieldError as error:
        located.problems.append(Message(("scene", "geoid"), str(error)))
    try:
        declared = geoids.named(settings.vertical_crs) if settings.vertical_crs else None
    except FarfieldError as error:
        located.problems.append(Message(("scene", "vertical_crs"), str(error)))
    return datums.SceneDatum(declaration, grids, declared, located.crs, files, left_out)


def _place(
    files: Sequence[SourceFile],
    scene: str,
    datum: datums.SceneDatum,
    digest: Digest,
    problems: _MessageLog,
    warnings: _MessageLog,
) -> list[tuple[SourceFile, Source]]:
    placed: list[tuple[SourceFile, Source]] = []
    for file in sorted(files, key=lambda file: file.dataset.kind in _DRAPED):
        z_scale = heights.height_unit(file.dataset, file.survey, file.georef)[0]
        z_offset = file.dataset.z_offset + file.georef.origin[2] * z_scale
        placement = georeference.placement_of(file.georef, file.bounds, scene)
        placement = replace(placement, z_scale=z_scale, z_offset=z_offset)
        box = georeference.scene_bounds(placement, file.bounds)
        if file.dataset.kind in _DRAPED and placed and (not box or boxes.diagonal(box) > 5e6):
            # A continent has no sensible box in the scene's CRS: take the part that is seen.
            solid = [source.bounds for other, source in placed if other.dataset.kind not in _DRAPED]
            box = boxes.grown(boxes.union(solid), 1000) if solid else box
        if box is None:
            problems.add(file.name, "crs", f"it lies outside what {label(scene)} shows", file.path)
            continue
        shift, doubt = datum.shift_of(file)
        if doubt:
            warnings.add(file.name, "z_offset", doubt, file.path)
        if shift:
            placement = replace(placement, datum_shift=shift)
            file.survey = replace(file.survey, companions=(*file.survey.companions, *shift.grids))
        for key, message in _placement_warnings(file, scene):
            warnings.add(file.name, key, message, file.path)
        try:
            content = digest([file.path, *file.survey.companions])
        except (FarfieldError, OSError) as error:
            problems.add(file.name, "path", f"cannot be read: {error}", file.path)
            continue
        source = Source(file.path, content, file.survey, placement, box, file.survey.revisions)
        placed.append((file, source))
    return placed


def _placement_warnings(file: SourceFile, scene: str) -> Iterable[tuple[str, str]]:
    for key, (_, evidence) in provenance.choices_of(file).items():
        if evidence.warning and not (key == "z_unit" and file.dataset.kind in _FLAT):
            yield "crs" if key == "axis_order" else key, evidence.warning
    georef = file.georef
    if georef.crs and georef.crs != scene:
        lon, lat = georef.lon_lat(file.bounds)
        middle = [round(float(np.median(values)), 1) for values in (lon, lat) if len(values)]
        if middle and (warning := georeference.datum_shift_warning(georef.crs, scene, *middle)):
            yield "crs", warning


def _arranged(dataset: Dataset, sources: list[Source]) -> tuple[Source, ...]:
    arrange = READERS[dataset.kind].arrange if sources else None
    return tuple(arrange.load()(dataset, sources) if arrange else sources)
