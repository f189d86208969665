"""Ask every reader about each file, and group the files into datasets."""

import difflib
import importlib
import importlib.util
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from farfield.catalog.datasets import AnyDataset
from farfield.catalog.declaration import Declaration
from farfield.catalog.explaining import kinds_of
from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.processing.proposals.draft import DraftDataset, free_name
from farfield.processing.sources import boxes, paths
from farfield.processing.sources.crs import LOCAL
from farfield.processing.sources.locate import locate
from farfield.processing.sources.survey import Suggestion

_KINDS = kinds_of(AnyDataset)
_TILE_OVERLAP = 0.4
"""Tiles may share a margin. Files that share more are different layers."""
_ADVICE = {
    ".zip .gz .7z .rar .tar .tgz .bz2 .xz": "unpack it first",
    ".e57 .pcd .rcp .zlas": "convert it to LAZ",
    ".dae .fbx .3ds .skp .stl .ifc .blend .usdz": "export it as glTF or OBJ",
    ".parquet .geoparquet .osm .pbf .dwg": "convert it to GeoPackage",
    ".xls .xlsx .ods": "save it as CSV",
    ".ecw .sid": "convert it to GeoTIFF",
    ".csv .tsv": "name its columns x and y, lon and lat, or WKT",
}

log = logging.getLogger("farfield")


def find_datasets(arguments: Sequence[Path]) -> tuple[list[DraftDataset], str | None]:
    """The datasets of some files, folders or globs, and the CRS of their bounds."""
    series: dict[object, DraftDataset] = {}
    refusals: dict[Path, str] = {}
    strangers = []
    for path, named in _files(arguments).items():
        try:
            answer = _recognise(path)
        except FarfieldError as error:
            refusals[path] = str(error) if path.name in str(error) else f"{path}: {error}"
            continue
        if answer is None:
            strangers += [path] if named else []
            continue
        kind, suggestion = answer
        one = DraftDataset(
            name=f"file{len(series)}",
            kind=kind,
            keys=dict(suggestion.keys),
            notes=[suggestion.comment],
            files=[path],
            count=suggestion.count,
            confidence=suggestion.confidence,
        )
        # Names that differ only in their digits are most likely tiles.
        key = kind, repr(one.keys), path.parent, re.sub(r"\d+", "0", path.name)
        if series.setdefault(key, one) is not one:
            series[key].absorb(one)
    datasets, crs, companions = _placed(list(series.values()))
    passed_over = [
        f"{path}: {_why_unread(path)}" for path in strangers if path.resolve() not in companions
    ]
    broken = [text for path, text in refusals.items() if path.resolve() not in companions]
    if broken or not datasets:
        nothing = f"{', '.join(map(str, arguments))}: holds no file that Farfield reads"
        raise FarfieldError("\n".join(broken or passed_over or [nothing]))
    for message in passed_over:
        log.warning("%s; left out", message)
    return _named(_joined([layer for each in datasets for layer in _layers(each)])), crs


def _why_unread(path: Path) -> str:
    advice = next(
        (text for ends, text in _ADVICE.items() if path.suffix.lower() in ends.split()), ""
    )
    return f"not a readable file of {', '.join(_KINDS)}{advice and '; '}{advice}"


def model_of(dataset: DraftDataset) -> Dataset:
    keys = {**dataset.keys, "path": [str(path) for path in dataset.files]}
    model: Dataset = _KINDS[dataset.kind].model_validate(keys)
    return model


def _files(arguments: Sequence[Path]) -> dict[Path, bool]:
    """Each file, and whether it was named rather than found in a folder."""
    found: dict[Path, bool] = {}
    for argument in arguments:
        matches = paths.expand(str(argument), Path.cwd())
        named = bool(matches)
        if not named and argument.is_dir():
            matches = paths.expand("*", argument) or paths.expand("**/*", argument)
        elif not named:
            raise FarfieldError(paths.why_nothing(str(argument), Path.cwd()))
        for path in matches:
            found.setdefault(Path(os.path.normpath(path)), named)
    return found


def _recognise(path: Path) -> tuple[str, Suggestion] | None:
    answers, refusals = [], []
    for kind in _KINDS:
        module = f"farfield.processing.sources.{kind}"
        if importlib.util.find_spec(module):
            try:
                if suggestion := importlib.import_module(module).recognise(path):
                    answers.append((kind, suggestion))
            except FarfieldError as error:
                refusals.append(error)
    if refusals and not answers:
        raise refusals[0]
    return max(answers, key=lambda answer: answer[1].confidence, default=None)


def _placed(datasets: list[DraftDataset]) -> tuple[list[DraftDataset], str | None, set[Path]]:
    """Give the datasets their sources, and drop the files that others bring, such as textures."""
    companions: set[Path] = set()

    def note_companions(files: Sequence[Path]) -> str:
        companions.update({file.resolve() for file in files[1:]} - {files[0].resolve()})
        return str(files[0])

    while True:
        models = {dataset.name: model_of(dataset) for dataset in datasets}
        declaration = Declaration.model_validate({"datasets": models})
        located = locate(declaration, Path.cwd(), models, None, note_companions)
        before = sum(len(dataset.files) for dataset in datasets)
        for dataset in datasets:
            dataset.files = [path for path in dataset.files if path.resolve() not in companions]
            dataset.sources = list(located.sources[dataset.name])
        datasets = [dataset for dataset in datasets if dataset.files]
        if before == sum(len(dataset.files) for dataset in datasets):
            return datasets, None if located.crs == LOCAL else located.crs, companions


def _layers(series: DraftDataset) -> list[DraftDataset]:
    """Numbered files with one extent, such as dsm_2019 and dsm_2023, are not tiles."""
    extents = {tuple(round(edge, -1) for edge in source.bounds) for source in series.sources}
    if len(extents) > 1 or not 1 < len(series.sources) == len(series.files):
        return [series]
    count = series.count // len(series.files)
    return [
        replace(series, files=[s.path], sources=[s], keys=dict(series.keys), notes=[], count=count)
        for s in series.sources
    ]


def _joined(datasets: list[DraftDataset]) -> list[DraftDataset]:
    """Join tiles whose names differ in words, each to the neighbour with the likest name."""
    joined: list[DraftDataset] = []
    for dataset in datasets:
        beside = {
            other.files[0].name: other
            for other in joined
            if (other.kind, other.keys) == (dataset.kind, dataset.keys)
            and other.files[0].suffix.lower() == dataset.files[0].suffix.lower()
            and _near(other, dataset)
            and other.overlap(dataset) < _TILE_OVERLAP
        }
        if likest := difflib.get_close_matches(dataset.files[0].name, beside, n=1, cutoff=0):
            beside[likest[0]].absorb(dataset)
        else:
            joined.append(dataset)
    return joined


def _near(one: DraftDataset, other: DraftDataset) -> bool:
    a, b = one.bounds, other.bounds
    return bool(a and b and boxes.gap(a, b) < 10 * max(boxes.diagonal(a), boxes.diagonal(b)))


def _named(datasets: list[DraftDataset]) -> list[DraftDataset]:
    taken: set[str] = set()
    for dataset in datasets:
        stems = [path.name.partition(".")[0] for path in dataset.files]
        shared = os.path.commonprefix(stems)  # noqa: RUF071
        if len(set(stems)) > 1:
            shared = re.sub(r"[^\W_]*$", "", shared)
        shared = re.sub(r"^[\W\d_]+", "", shared)
        wish = shared if re.search("[A-Za-z]{3}", shared) else dataset.kind
        dataset.name = free_name(wish, taken)
        taken.add(dataset.name)
    return datasets
