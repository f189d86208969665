"""Checks the keys of a `mesh` and of its dataset that name something in the buildings."""

from collections.abc import Collection, Iterable, Iterator

from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.mesh.model import BY_SURFACE, Mesh
from farfield.catalog.problems import Finding, advice
from farfield.processing.checks import Preflight, RepresentationT
from farfield.processing.mesh.ground_cover import is_ground_cover
from farfield.sources.buildings.batch import BuildingBatch
from farfield.sources.buildings.reader import read_batches
from farfield.sources.tiles3d.detection import FORMAT
from farfield.sources.vector.tables import find_column


def check_sources(preflight: Preflight[Mesh]) -> Iterator[Finding]:
    mesh = preflight.declaration
    if not preflight.may_read(mesh.buildings):
        return
    yield from _check_city_model_keys(preflight)
    if mesh.color_by in (None, "", BY_SURFACE):
        return
    names: set[str] = set()
    empty = True
    for batch in drawn_batches(preflight, mesh):
        records = batch.objects.attributes
        own = dict.fromkeys(name for record in records for name in record)
        column = find_column(own, [mesh.color_by])
        if column is None and mesh.color_by == "height":
            return  # the geometry tells it
        if column is not None and any(record.get(column) not in (None, "") for record in records):
            return
        names.update(own)
        empty = empty and not len(records)
    if not empty:
        yield no_colours(mesh.color_by, names)


def no_colours(attribute: str, names: Collection[str]) -> Finding:
    """The finding for a `color_by` that no building has a value for."""
    if find_column(names, [attribute]):
        return Finding(("color_by",), f"the attribute {attribute!r} is empty in every building")
    hint = advice(attribute, sorted({*names, "height", BY_SURFACE}))
    message = f"no building has the attribute {attribute!r} for `color_by`; {hint}"
    return Finding(("color_by",), message)


def drawn_batches(preflight: Preflight[RepresentationT], mesh: Mesh) -> Iterator[BuildingBatch]:
    """What a mesh takes from its dataset, read as it is asked for."""
    dataset = preflight.dataset(mesh.buildings, Buildings)
    for source in preflight.sources[mesh.buildings]:
        for batch in read_batches(dataset, source, textured=False, compiled=preflight.deep):
            cover = is_ground_cover(batch.objects)
            left_out = mesh.terrain and dataset.types is None and cover.any()
            yield batch.take(~cover) if left_out else batch


def _check_city_model_keys(preflight: Preflight[Mesh]) -> Iterator[Finding]:
    """A table's columns are checked with its header, but a city model has no header."""
    name = preflight.declaration.buildings
    dataset, sources = preflight.dataset(name, Buildings), preflight.sources[name]
    if any(source.survey.details["format"] == "footprints" for source in sources):
        return
    if dataset.id and all(source.survey.details["format"] != FORMAT for source in sources):
        message = "has no effect: the objects of a model have ids of their own"
        yield Finding(("datasets", name, "id"), message, "warning")
    keys = {"height": dataset.height, "storeys": dataset.storeys, "min_height": dataset.min_height}
    attributes = {key: value for key, value in keys.items() if value}
    if not (attributes or dataset.types):
        return
    names: set[str] = set()
    types: set[str] = set()
    everything = dataset.model_copy(update={"types": None})
    for source in sources:
        for batch in read_batches(everything, source, textured=False, compiled=preflight.deep):
            names.update(*batch.objects.attributes)
            types.update(batch.objects.types)
            attributes = {
                k: each for k, each in attributes.items() if not find_column(names, [each])
            }
            if not (attributes or _absent(dataset.types or (), types)):
                return
    for key, attribute in attributes.items():
        message = f"no object has the attribute {attribute!r}; {advice(attribute, sorted(names))}"
        yield Finding(("datasets", name, key), message, "warning")
    for kind in _absent(dataset.types or (), types):
        message = f"no object is of the type {kind!r}; {advice(kind, sorted(types))}"
        yield Finding(("datasets", name, "types"), message, "warning")


def _absent(wanted: Iterable[str], present: Iterable[str]) -> list[str]:
    folded = set(map(str.casefold, present))
    return [each for each in wanted if each.casefold() not in folded]
