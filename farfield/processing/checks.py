"""The checks that `validate` and `build` share: of sources before a build, and of its result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from farfield.catalog.declaration import Declaration
from farfield.catalog.model import Dataset, Representation
from farfield.catalog.problems import Finding, KeyPath
from farfield.catalog.recipes import key_in_recipe
from farfield.catalog.scene import Scene
from farfield.errors import FarfieldError
from farfield.kinds import kind_of
from farfield.sources.locate import Located
from farfield.sources.survey import Source

RepresentationT = TypeVar("RepresentationT", bound=Representation)
DatasetT = TypeVar("DatasetT", bound=Dataset)

QUICK_BYTES = 4 << 20
"""A check reads a dataset up to this size without being asked to go deep."""

_FARTHEST_DRAWN = 1e11
_NO_PLACE = Finding(
    ("scene", "sun", "time"),
    "the scene has no place on the globe: give the sun by its angles, or the data a `crs`",
)


@dataclass(frozen=True)
class Preflight(Generic[RepresentationT]):
    """What a kind's `check_sources` gets.

    The keys of its findings start in the representation's table, or else with `datasets`.
    """

    declaration: RepresentationT
    representations: Mapping[str, Representation]
    datasets: Mapping[str, Dataset]
    sources: Mapping[str, Sequence[Source]]
    deep: bool
    """Whether to read as much of the sources as it takes."""

    def dataset(self, name: str, kind: type[DatasetT]) -> DatasetT:
        dataset = self.datasets[name]
        assert isinstance(dataset, kind)
        return dataset

    def may_read(self, dataset: str) -> bool:
        files = (f for each in self.sources[dataset] for f in (each.path, *each.survey.companions))
        return self.deep or _size_of(files) <= QUICK_BYTES


def source_findings(
    declaration: Declaration,
    recipe: str | None,
    representations: Mapping[str, Representation],
    located: Located,
    names: Iterable[str],
    *,
    deep: bool = False,
) -> Iterator[Finding]:
    """Problems in the sources that would stop these representations from building or drawing."""
    if declaration.scene.sun.time and located.centre is None and not located.problems:
        yield _NO_PLACE
    for index, label in enumerate(declaration.layout.labels):
        if label.lonlat and located.centre is None and not located.problems:
            message = "the scene has no place on the globe: give `at`, or the data a `crs`"
            yield Finding(("layout", "labels", index, "lonlat"), message)
    for name in names:
        keys = representations[name]
        if (check := kind_of(keys).check_sources) is None:
            continue
        preflight = Preflight(keys, representations, declaration.datasets, located.sources, deep)
        try:
            for finding in check.load()(preflight):
                yield finding._replace(key=_declared_at(declaration, recipe, name, finding.key))
        except (FarfieldError, OSError) as error:
            yield Finding(("representations", name), str(error))


def catalog_findings(scene: Scene) -> Iterator[Finding]:
    """What would keep an undamaged catalog from being drawn."""
    manifest = scene.manifest
    if manifest.declaration.scene.sun.time and manifest.place is None:
        yield _NO_PLACE
    for name, entry in manifest.representations.items():
        if (reach := max(map(abs, entry.bounds or [0.0]))) > _FARTHEST_DRAWN:
            message = f"it reaches to {reach:.3g} m, beyond any camera; check its sizes and scales"
            yield Finding(("representations", name), message)
        if check := kind_of(entry.declaration).check_built:
            for finding in check.load()(scene, name):
                key = _declared_at(manifest.declaration, manifest.recipe, name, finding.key)
                yield finding._replace(key=key)


def _declared_at(declaration: Declaration, recipe: str | None, name: str, key: KeyPath) -> KeyPath:
    if key[0] == "datasets":
        return key
    settings = declaration.recipes[recipe].set if recipe in declaration.recipes else {}
    if recipe and (place := key_in_recipe(settings, (name, *key))):
        return ("recipes", recipe, "set", *place)
    return ("representations", name, *key)


def _size_of(files: Iterable[Path]) -> int:
    inside = (each for file in files for each in (file.rglob("*") if file.is_dir() else [file]))
    return sum(each.stat().st_size for each in inside if each.is_file())
