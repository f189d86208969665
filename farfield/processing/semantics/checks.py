"""Checks the ids and filters of a `semantics` against the sources of its features."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.features import Features
from farfield.catalog.mesh.model import Mesh
from farfield.catalog.problems import Finding, KeyPath
from farfield.catalog.reconstruction import ATTRIBUTES, BUILDING_ID
from farfield.catalog.semantics.filters import is_filter, parse_filter, passing_rows, spelling_among
from farfield.catalog.semantics.model import Semantics
from farfield.catalog.semantics.terms import face_of, meaning, passes_nothing, possible_ids
from farfield.errors import UsageError
from farfield.processing.checks import Preflight
from farfield.processing.mesh.checks import drawn_batches
from farfield.sources.buildings.batch import BuildingBatch
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.reader import read_batches
from farfield.sources.vector import features


def check_sources(preflight: Preflight[Semantics]) -> Iterator[Finding]:
    keys = preflight.declaration
    if not (terms := keys.terms()):
        return
    mesh = preflight.representations[keys.mesh] if keys.mesh else None
    if isinstance(mesh, Mesh):
        dataset, batches = mesh.buildings, drawn_batches(preflight, mesh)
    elif mesh is None and keys.features:
        dataset, batches = keys.features, _read(preflight, keys.features)
    else:
        yield from _check_reconstructed(terms, deep=preflight.deep)
        return
    # Only the data can tell a broken filter from an odd id.
    if preflight.may_read(dataset) or any(map(_is_broken_filter, terms.values())):
        yield from _check_against(terms, batches)


@dataclass
class _SeenFeatures:
    """What the batches so far hold of the things that some terms ask for."""

    ids: set[str] = field(default_factory=set)
    attributes: dict[str, None] = field(default_factory=dict)
    passed: set[str] = field(default_factory=set)

    def add(self, batch: BuildingBatch, terms: Iterable[str]) -> None:
        if not (shaped := np.isfinite(batch.bounds()[:, 0, 0])).all():
            batch = batch.take(shaped)
        objects = batch.objects
        records = list(zip(objects.ids, objects.types, objects.attributes, strict=True))
        self.attributes |= dict.fromkeys(name for each in objects.attributes for name in each)
        present = set(objects.ids)
        for term in terms:
            self.ids.update(n for n in possible_ids(term) if n in present or _has_face(batch, n))
            if is_filter(term) and not _is_broken_filter(term):
                test = parse_filter(term, self._spelling)
                if next(passing_rows(test, records, objects.parent.tolist()), None) is not None:
                    self.passed.add(term)

    def finding(self, key: KeyPath, term: str) -> Finding | None:
        try:
            meant = meaning(term, self.ids, sorted(self.attributes))
        except UsageError as error:
            return Finding(key, str(error))
        if callable(meant) and term not in self.passed:
            return Finding(key, passes_nothing(term), "warning")
        return None

    def _spelling(self, name: str) -> str:
        return spelling_among(name, [*sorted(self.attributes), "id", "type"]) or name


def _check_against(
    terms: Mapping[KeyPath, str], batches: Iterable[BuildingBatch]
) -> Iterator[Finding]:
    """Reading stops as soon as every term has found what it asks for."""
    seen = _SeenFeatures()
    for batch in batches:
        seen.add(batch, terms.values())
        if not (terms := {key: term for key, term in terms.items() if seen.finding(key, term)}):
            break
    return filter(None, (seen.finding(key, term) for key, term in terms.items()))


def _check_reconstructed(terms: Mapping[KeyPath, str], *, deep: bool) -> Iterator[Finding]:
    for key, term in terms.items():
        plausible = [name for name in possible_ids(term) if BUILDING_ID.fullmatch(name)]
        try:
            meant = meaning(term, plausible, ATTRIBUTES)
        except UsageError as error:
            yield Finding(key, str(error))
        else:
            if deep and plausible and not callable(meant):
                message = "the ids of reconstructed buildings are known only to `build`"
                yield Finding(key, f"{message}, which checks {term!r}", "warning")


def _read(preflight: Preflight[Semantics], name: str) -> Iterator[BuildingBatch]:
    dataset = preflight.datasets[name]
    for source in preflight.sources[name]:
        if isinstance(dataset, Features):
            for span in features.pieces(dataset, source):
                yield features.read(dataset, source, span, Notes())
        else:
            buildings = preflight.dataset(name, Buildings)
            yield from read_batches(buildings, source, textured=False, compiled=preflight.deep)


def _is_broken_filter(term: str) -> bool:
    try:
        return is_filter(term) and not callable(parse_filter(term))
    except UsageError:
        return True


def _has_face(batch: BuildingBatch, name: str) -> bool:
    """A prism has a roof, a floor, and a wall on each edge."""
    if (surface := face_of(name)) is None:
        return False
    prisms, triangles = batch.prisms, batch.triangles
    for row in np.flatnonzero(batch.objects.ids == surface[0]):
        extruded = (np.diff(prisms.first_point()) + 2)[prisms.owner == row].sum()
        if surface[1] < extruded + len(np.unique(triangles.face[triangles.owner == row])):
            return True
    return False
