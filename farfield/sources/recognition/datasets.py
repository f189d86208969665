"""Groups the files that `init` is given into datasets."""

import difflib
import logging
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import shapely

from farfield.aliases import Json
from farfield.catalog.datasets import AnyDataset
from farfield.catalog.declaration import Declaration
from farfield.catalog.error_messages import kinds_of
from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources import boxes
from farfield.sources.crs import LOCAL
from farfield.sources.locate import locate
from farfield.sources.placing.missing_crs import may_be_degrees
from farfield.sources.recognition.draft import DraftDataset, free_name, stem_of
from farfield.sources.recognition.files import find_files
from farfield.sources.recognition.matches import settled
from farfield.sources.recognition.questions import Ask, Question, nobody
from farfield.sources.recognition.raster_roles import judge_rasters
from farfield.sources.recognition.stand_ins import StandIns
from farfield.sources.survey import Source
from farfield.sources.tile_folders import place_of
from farfield.sources.tiles3d.detection import is_tiles

_TILE_OVERLAP = 0.4
"""Tiles may share a margin. Files that share more are different layers."""
_STACKED = 0.7
"""Numbered files that share more are different layers. The boxes of rotated tiles share less."""

KINDS = kinds_of(AnyDataset)

log = logging.getLogger("farfield")


def find_datasets(
    arguments: Sequence[Path | str],
    ask: Ask = nobody,
    scene: Json | None = None,
    stand_ins: StandIns | None = None,
) -> tuple[list[DraftDataset], str | None]:
    """The datasets of some files, folders or globs, and the CRS of their bounds.

    `scene` gains the keys that settle the scene's height datum.
    """
    series: dict[object, DraftDataset] = {}
    stand_ins = stand_ins or StandIns()
    found = find_files(arguments, stand_ins)
    scene = {} if scene is None else scene
    if found.geoids:
        scene["geoid"] = [str(path) for path in found.geoids]
    matches = [(path, match) for path, each in found.recognised.items() for match in each]
    answers: dict[object, str | None] = {}
    for path, match in matches:
        folder = path.parents[1] if place_of(path) else path.parent
        tiles = repr(dict(match.suggestion.keys)), folder, _unnumbered(path)
        kind, suggestion, warning, shape, _ = settled(
            path, match, partial(_once, ask, answers, tiles)
        )
        one = DraftDataset(
            name=f"file{len(series)}",
            kind=kind,
            keys=dict(suggestion.keys),
            notes=[suggestion.comment],
            files=[path],
            count=suggestion.count,
            confidence=suggestion.confidence,
            shape=shape,
        )
        key = kind, repr(one.keys), *tiles[1:]
        if series.setdefault(key, one) is not one:
            series[key].absorb(one)
        elif warning:
            one.warn(warning)
    datasets, crs, companions = _placed(list(series.values()), scene)
    if crs is None and _declare_degrees(datasets):
        datasets, crs, _ = _placed(datasets, scene)
    datasets = _joined([layer for each in datasets for layer in _layers(each)])
    kinds = [dataset.kind for dataset in datasets]
    for dataset, reason in judge_rasters(datasets, ask).items():
        datasets.remove(dataset)
        for path in dataset.files:
            del found.recognised[path]
            found.skipped[path] = reason
    if datasets and kinds != [dataset.kind for dataset in datasets]:
        datasets, crs, _ = _placed(_named(datasets), scene)
    used = companions | {path.resolve() for path in found.recognised}
    used |= {folder for path in used for folder in path.parents}
    reasons: dict[str, list[Path]] = {}
    for path, reason in found.skipped.items():
        if path.resolve() not in used:
            reasons.setdefault(reason, []).append(path)
    given = stand_ins.as_given
    skipped = [
        f"{given(files[0])}{f' and {len(files) - 1} more' if files[1:] else ''}: {reason}"
        for reason, files in reasons.items()
    ]
    broken = [text for path, text in found.errors.items() if path.resolve() not in companions]
    if broken or not datasets:
        nothing = f"{', '.join(map(given, arguments))}: holds no file that Farfield reads"
        skipped += [
            f"{path}: a geoid grid; name it with the data to convert" for path in found.geoids
        ]
        raise FarfieldError("\n".join(broken or skipped or [nothing]))
    for message in skipped:
        log.warning("%s; left out", message)
    return _named(datasets), crs


def _once(
    ask: Ask, answers: dict[object, str | None], key: object, question: Question
) -> str | None:
    if key not in answers:
        answers[key] = ask(question)
    return answers[key]


def model_of(dataset: DraftDataset) -> Dataset:
    keys = {**dataset.keys, "path": [str(path) for path in dataset.files]}
    model: Dataset = KINDS[dataset.kind].model_validate(keys)
    return model


def _declare_degrees(datasets: list[DraftDataset]) -> bool:
    """Declare EPSG:4326 for maps that would be centimetres wide. Scans and models may be."""
    for dataset in datasets:
        box = dataset.bounds
        is_map = all(
            "transform" in details or "form" in details or details.get("format") == "footprints"
            for details in (source.survey.details for source in dataset.sources)
        )
        if not (box and is_map and may_be_degrees(box) and boxes.gap(box, (0, 0, 0, 0)) > 2):
            return False
    note = 'It states no CRS. Its coordinates look like degrees, so `crs = "EPSG:4326"` is a guess.'
    for dataset in datasets:
        dataset.keys["crs"] = "EPSG:4326"
        dataset.warn(note)
    return True


def _placed(
    datasets: list[DraftDataset], scene: Json
) -> tuple[list[DraftDataset], str | None, set[Path]]:
    """Give the datasets their sources, and drop the files that others bring, such as textures."""
    companions: set[Path] = set()

    def note_companions(files: Sequence[Path]) -> str:
        companions.update({file.resolve() for file in files[1:]} - {files[0].resolve()})
        return str(files[0])

    while True:
        models = {dataset.name: model_of(dataset) for dataset in datasets}
        scene.pop("vertical_crs", None)
        declaration = Declaration.model_validate({"scene": scene, "datasets": models})
        located = locate(declaration, Path.cwd(), models, None, note_companions)
        before = sum(len(dataset.files) for dataset in datasets)
        for dataset in datasets:
            dataset.files = [path for path in dataset.files if path.resolve() not in companions]
            dataset.sources = list(located.sources[dataset.name])
        datasets = [dataset for dataset in datasets if dataset.files]
        if before == sum(len(dataset.files) for dataset in datasets):
            if located.mixes_datums and (located.vertical_crs or "").startswith(
                ("EPSG:", "ellips")
            ):
                scene["vertical_crs"] = located.vertical_crs
            return datasets, None if located.crs == LOCAL else located.crs, companions


def _layers(series: DraftDataset) -> list[DraftDataset]:
    """Split numbered files that lie on each other, such as dsm_2019 and dsm_2023: no tiles do."""
    if not 1 < len(series.sources) == len(series.files):
        return [series]
    extents = {tuple(round(edge, -1) for edge in source.bounds) for source in series.sources}
    details = series.sources[0].survey.details
    if len(extents) == 1:
        groups = [[source] for source in series.sources]
    elif "transform" in details and len(details.get("bands", ())) < 3:
        groups = _tilings(sorted(series.sources, key=lambda source: source.path))
    else:
        return [series]
    if len(groups) == 1:
        return [series]
    return [
        replace(
            series,
            files=[source.path for source in group],
            sources=group,
            keys=dict(series.keys),
            notes=[],
            count=series.count * len(group) // len(series.files),
        )
        for group in groups
    ]


def _tilings(sources: Sequence[Source]) -> list[list[Source]]:
    """Put each file into the first group in which none covers most of it, or is covered by it."""
    shapes = shapely.box(*np.array([source.bounds for source in sources]).T)
    one, other = shapely.STRtree(shapes).query(shapes)
    areas = shapely.area(shapes)
    shared = shapely.area(shapely.intersection(shapes[one], shapes[other]))
    stacked = (other < one) & (shared > _STACKED * np.minimum(areas[one], areas[other]))
    one, other = one[stacked], other[stacked]
    layers = np.zeros(len(sources), int)
    for index in np.unique(one):
        layers[index] = min(set(range(index + 1)) - set(layers[other[one == index]]))
    return [list(compress(sources, layers == n)) for n in np.unique(layers)]


def _joined(datasets: list[DraftDataset]) -> list[DraftDataset]:
    """Join tiles whose names differ in words, each to the neighbour with the closest name."""
    joined: list[DraftDataset] = []
    for dataset in datasets:
        beside = {
            other.files[0].name: other
            for other in joined
            if (other.kind, other.keys, other.shape) == (dataset.kind, dataset.keys, dataset.shape)
            and other.files[0].suffix.lower() == dataset.files[0].suffix.lower()
            and _near(other, dataset)
            and other.overlap(dataset) < _TILE_OVERLAP
        }
        if closest := difflib.get_close_matches(dataset.files[0].name, beside, n=1, cutoff=0):
            beside[closest[0]].absorb(dataset)
        else:
            joined.append(dataset)
    return joined


def _near(one: DraftDataset, other: DraftDataset) -> bool:
    a, b = one.bounds, other.bounds
    if not (a and b):  # An empty tile has no place, but a name like the others'.
        return _unnumbered(one.files[0]) == _unnumbered(other.files[0])
    return boxes.gap(a, b) < 10 * max(boxes.diagonal(a), boxes.diagonal(b))


def _unnumbered(path: Path) -> str:
    """Names that differ only in their digits are most likely tiles."""
    return re.sub(r"\d+", "0", path.name)


def _named(datasets: list[DraftDataset]) -> list[DraftDataset]:
    taken: set[str] = set()
    uses = Counter(dataset.files[0] for dataset in datasets)
    for dataset in datasets:
        stems = [stem_of(path) for path in dataset.files]
        shared = os.path.commonprefix(stems)  # noqa: RUF071
        if len(set(stems)) > 1:
            shared = re.sub(r"[^\W_]*$", "", shared)
        shared = re.sub(r"^[\W\d_]+", "", shared)
        wanted = shared if re.search("[A-Za-z]{3}", shared) else dataset.kind
        if "layer" in dataset.keys and uses[dataset.files[0]] > 1:
            wanted = f"{wanted[:20]}_{dataset.keys['layer']}"
        elif uses[dataset.files[0]] > 1 and is_tiles(dataset.files[0]):
            wanted = f"{wanted[:24]}_{dataset.kind}"
        dataset.name = free_name(wanted, taken)
        taken.add(dataset.name)
    return datasets
