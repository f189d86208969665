"""Reads the `buildings` dataset: city models, 3D models and footprints, as `BuildingBatch`es."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from farfield import text
from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.fingerprint import fingerprint
from farfield.errors import FarfieldError
from farfield.lazy import Lazy
from farfield.sources import archives, boxes, offsets
from farfield.sources.buildings import building_tags, footprints
from farfield.sources.buildings.batch import BuildingBatch
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.part_tables import AREAS
from farfield.sources.buildings.read_options import ReadOptions
from farfield.sources.survey import Source, Suggestion, Survey
from farfield.sources.tiles3d import detection
from farfield.sources.vector.columns import plain_name
from farfield.sources.vector.formats import OSM_SUFFIXES
from farfield.sources.vector.quantities import column_for
from farfield.sources.vector.tables import (
    TableLayout,
    describe_table,
    find_column,
    has_layers,
    is_text,
    is_vector,
    layers_of,
    read_table,
)

_ROWS = 40_000
_ROWS_WITHOUT_SEEKING = 150_000
_ROWS_WITH_PARTS = 1_000_000
"""A part finds its building only among the rows that are read with it."""
_CITYJSON_NAMES = (".city.json", ".city.jsonl", ".cityjson")
_NAMES = {"cityjson": "CityJSON", "citygml": "CityGML", "models": "A 3D model"}


class _ModelReader(Protocol):
    def survey(self, dataset: Buildings, path: Path) -> Survey: ...

    def read(
        self, dataset: Buildings, source: Source, notes: Notes, options: ReadOptions
    ) -> Iterator[BuildingBatch]: ...


class _TilesReader(Protocol):
    def survey(self, dataset: Buildings, path: Path) -> Survey: ...

    def read(
        self,
        dataset: Buildings,
        source: Source,
        notes: Notes,
        options: ReadOptions,
        piece: tuple[int, int] | None,
    ) -> Iterator[BuildingBatch]: ...


_TILES: Lazy[_TilesReader] = Lazy("farfield.sources.tiles3d.buildings")
_MODEL_READERS: dict[str, Lazy[_ModelReader]] = {
    "cityjson": Lazy("farfield.sources.buildings.cityjson"),
    "citygml": Lazy("farfield.sources.buildings.citygml"),
    "models": Lazy("farfield.sources.buildings.models"),
}


def survey(dataset: Buildings, path: Path) -> Survey:
    if detection.is_tiles(path) or _is_lone_tile(dataset, path):
        return _TILES.load().survey(dataset, path)
    reader = _MODEL_READERS.get(format_of(path))
    return reader.load().survey(dataset, path) if reader else footprints.survey(dataset, path)


def _is_lone_tile(dataset: Buildings, path: Path) -> bool:
    """Whether it is a glTF whose features have attributes, and nothing places it as a model."""
    is_placed = dataset.position or dataset.rotation or dataset.scale != 1
    return not is_placed and detection.has_property_tables(path) and not offsets.beside(path).files


def arrange(dataset: Buildings, sources: Sequence[Source]) -> list[Source]:
    """Overture has parts in files of their own. Each is read with the buildings that it lies on."""
    arranged = list(sources)
    for parts in (each for each in sources if overture_type(each) == "building_part"):
        shared = {
            index: boxes.area(common)
            for index, each in enumerate(arranged)
            if overture_type(each) == "building"
            and each.placement == parts.placement
            and (common := boxes.intersection(each.bounds, parts.bounds))
        }
        if shared:
            index = max(shared, key=shared.__getitem__)
            arranged[index] = _with_part_file(arranged[index], parts)
            arranged = [each for each in arranged if each is not parts]
    return arranged


def overture_type(source: Source) -> str | None:
    return source.survey.details.get("overture")


def _with_part_file(source: Source, parts: Source) -> Source:
    own = source.survey
    files = [*own.details.get("part_files", ()), str(parts.path)]
    companions = (*own.companions, parts.path, *parts.survey.companions)
    return replace(
        source,
        digest=fingerprint([source, parts]),
        survey=replace(own, companions=companions, details={**own.details, "part_files": files}),
        bounds=boxes.union([source.bounds, parts.bounds]),
    )


def recognise(path: Path, layer: str | None = None) -> Suggestion | None:
    """The keys for a file, or for one `layer` of it. Without one, for the likeliest layer."""
    kind, suffix = format_of(path), archives.inner_suffix(path)
    if kind != "footprints":
        count = survey(Buildings(path=path.name), path).details["count"]
        hint = "; `position` and `crs` place it" if kind == "models" else ""
        return Suggestion(comment=f"{_NAMES[kind]}, {count:,} objects{hint}", count=count)
    if not (is_vector(path) or is_text(path)):
        return None
    try:
        layers = layers_of(path) if has_layers(path) and not layer else []
        choices: Sequence[str | None] = layers if len(layers) > 1 else [layer]
        if suffix in OSM_SUFFIXES and AREAS in choices:  # Each layer takes a pass over the file.
            choices = [AREAS]
        found = [each for name in choices if (each := _footprints_in(path, name))]
    except FarfieldError:
        if suffix in (".shp", ".geojson", ".fgb"):
            raise
        return None  # it may be another reader's
    return max(found, key=lambda each: (each.confidence, each.count), default=None)


def _footprints_in(path: Path, layer: str | None) -> Suggestion | None:
    info = describe_table(path, TableLayout(layer))
    found = {
        "height": column_for(info.columns, "building_height"),
        "storeys": column_for(info.columns, "storeys"),
    }
    keys = {key: column for key, column in found.items() if column}
    named = find_column(info.columns, ["building"]) or "build" in (layer or path.stem).lower()
    if not (info.shape == "polygon" or (info.has_polygons and (keys or named))):
        return None
    count = info.count
    if building_tags.is_tagged(info.columns):
        table = read_table(path, TableLayout(layer), building_tags.marks(info.columns))
        if not (count := int(building_tags.buildings(table.columns, len(table.fids), True).sum())):
            return None
    hint = "" if keys or info.has_z else "; set `height`, `storeys`, `surface` or `default_height`"
    confidence = 0.9 if keys else 0.7 if named else 0.6
    if plain_name(keys.get("height", "")) == "heightroof":  # New York's name, for feet in any CRS.
        keys["z_unit"] = "ft"
    keys |= {"layer": layer} if layer else {}
    return Suggestion(keys, f"{count:,} footprint{'s' * (count != 1)}{hint}", confidence, count)


def read_through(dataset: Buildings, source: Source) -> None:
    """Raises if any part of the file cannot be read."""
    for _ in read_batches(dataset, source):
        pass


def row_ranges(source: Source) -> list[tuple[int, int]]:
    """Ranges of rows that can be read independently, in parallel."""
    details = source.survey.details
    count = int(details["count"])
    if details["format"] == detection.FORMAT:
        return list(details["pieces"])
    if details["format"] != "footprints":
        return [(0, count)] if count else []
    size = _ROWS if details["seekable"] else _ROWS_WITHOUT_SEEKING
    size = _ROWS_WITH_PARTS if details.get("parts") else size
    return [(start, min(start + size, count)) for start in range(0, count, size)]


def read_batches(
    dataset: Buildings,
    source: Source,
    notes: Notes | None = None,
    piece: tuple[int, int] | None = None,
    textured: bool = True,
    compiled: bool = True,
) -> Iterator[BuildingBatch]:
    """The buildings of a file or of one of its `pieces`, in batches of bounded size.

    x and y are in scene metres. `place_on_ground` gives a batch its absolute heights.
    """
    notes = notes or Notes()
    batches: Iterator[BuildingBatch]
    if source.survey.details["format"] == "footprints":
        spans = [piece] if piece else row_ranges(source)
        batches = (footprints.read(dataset, source, range(*span), notes) for span in spans)
    elif source.survey.details["format"] == detection.FORMAT:
        batches = _TILES.load().read(dataset, source, notes, ReadOptions(textured, compiled), piece)
    else:
        options = ReadOptions(textured, compiled)
        batches = (
            _MODEL_READERS[format_of(source.path)].load().read(dataset, source, notes, options)
        )
    return (batch for batch in batches if len(batch.objects.ids))


def format_of(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix in (".gltf", ".glb", ".obj"):
        return "models"
    if path.is_dir():
        return "footprints"
    member = archives.city_model(path)
    if archives.is_zip(path) and member is None:
        return "footprints"
    with archives.opened(path, member) as file:
        head, tail = text.decode(file.read(1 << 16)), b""
        if member is None and not archives.is_gzip(path):
            file.seek(max(path.stat().st_size - (1 << 16), 0))
            tail = file.read()
    start = head.lstrip("\x1e \t\r\n")[:1]
    if start == "<" and "CityModel" in head:
        return "citygml"
    named = (member or path.name).lower().removesuffix(".gz").endswith(_CITYJSON_NAMES)
    marked = '"CityJSON"' in head or '"CityObjects"' in head or b'"CityJSON"' in tail
    return "cityjson" if named or (start == "{" and marked) else "footprints"
