"""A declared tileset or tile: its finest contents, and the geometry in each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from farfield.catalog.datasets.bounded import area_of
from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.catalog.datasets.points import PointCloud
from farfield.catalog.datasets.tiled import Tiled
from farfield.catalog.model import Dataset
from farfield.sources import crs as systems
from farfield.sources.buildings.notes import Notes
from farfield.sources.extracts.area import area_in
from farfield.sources.models.gltf import POINTS, base_color
from farfield.sources.points.base import PointBatch
from farfield.sources.survey import FARTHEST
from farfield.sources.tiles3d.clouds import point_batches, point_count
from farfield.sources.tiles3d.detection import is_archive
from farfield.sources.tiles3d.features import METADATA, ModelFeatures
from farfield.sources.tiles3d.formats import ContentOpener, TileModel
from farfield.sources.tiles3d.meshes import ContentMesh, mesh_groups
from farfield.sources.tiles3d.point_features import DescribedPoints, described_points
from farfield.sources.tiles3d.stores import ArchiveStore, FolderStore, TilesetStore
from farfield.sources.tiles3d.traversal import TileContent, Traversal
from farfield.sources.tiles3d.volumes import CutArea

Sort = Literal["points", "objects", "surfaces"]
TRIANGLES: tuple[Sort, ...] = ("objects", "surfaces")

_MISSING_MODELS = "models of instances that are missing, left out"
_TRANSPARENT = "tiles with transparent materials, drawn opaque"
_LINES = "primitives that are lines, left out"


class TilesetOptions(NamedTuple):
    area: CutArea
    folder: str = "."
    encoding: str | None = None
    up: str | None = None

    @classmethod
    def of(cls, dataset: Dataset) -> "TilesetOptions":
        bounds, on_map = area_of(dataset), dataset.crs and not systems.is_geocentric(dataset.crs)
        if on_map and (
            bounds := area_in(dataset, None, (-FARTHEST, -FARTHEST, FARTHEST, FARTHEST))
        ):
            x, y = (dataset.offset or (0.0, 0.0))[:2]
            bounds = bounds[0] - x, bounds[1] - y, bounds[2] - x, bounds[3] - y
        has_text = isinstance(dataset, Buildings | Photogrammetry | PointCloud)
        return cls(
            CutArea(bounds, not on_map),
            dataset.tile_folder if isinstance(dataset, Tiled) else ".",
            dataset.encoding if has_text else None,  # type: ignore[attr-defined]
            dataset.up if isinstance(dataset, Buildings | Photogrammetry) else None,
        )


@dataclass
class Inventory:
    """What the headers of all contents state."""

    counts: dict[Sort, list[int]]
    """The points or triangles of each content."""
    features: int = 0
    notes: Notes = field(default_factory=Notes)


class Tileset:
    def __init__(self, store: TilesetStore, options: TilesetOptions) -> None:
        self.store, self.options = store, options
        walk = Traversal(store, options.area)
        self.named, self._notes = walk.named, walk.notes
        self.contents = [each._replace(up=options.up or each.up) for each in walk.contents]

    @cached_property
    def inventory(self) -> Inventory:
        """Opens every content, and looks for each file that one needs."""
        sorts: tuple[Sort, ...] = ("points", *TRIANGLES)
        found = Inventory({sort: [0] * len(self.contents) for sort in sorts})
        found.notes.merge(self._notes.causes)
        for number, tile in enumerate(self.contents):
            opener = self._opener(tile)
            with self.store.blaming(tile.name):
                for part in opener.parts():
                    found.counts["points"][number] += point_count(part)
                    if isinstance(part, TileModel):
                        self._count_model(found, number, part)
            found.notes.add(_MISSING_MODELS, opener.missing)
        return found

    def count(self, sorts: Iterable[Sort]) -> list[int]:
        """Of each content."""
        return list(map(sum, zip(*(self.inventory.counts[sort] for sort in sorts), strict=True)))

    def runs(self, sorts: Iterable[Sort], size: int) -> list[tuple[int, int]]:
        """Ranges of contents with about `size` points or triangles each."""
        runs, start, total = [], 0, 0
        for number, count in enumerate(self.count(sorts)):
            if total and total + count > size:
                runs.append((start, number))
                total = 0
            start = start if total else number
            total += count and max(count, size // 500)  # Opening a file takes time too.
        return [*runs, (start, len(self.contents))] if total else runs

    def points(self, tile: TileContent) -> Iterator[PointBatch]:
        with self.store.blaming(tile.name):
            for part in self._opener(tile).parts():
                for batch in point_batches(part, self.store.label(tile.name)):
                    yield batch.where(self.options.area.holds(batch.xyz))

    def described(self, tile: TileContent) -> Iterator[tuple[PointBatch, DescribedPoints]]:
        """The points that have attributes, also outside the area."""
        with self.store.blaming(tile.name):
            for part in self._opener(tile).parts():
                yield from described_points(self.store, tile, part)

    def meshes(
        self, tile: TileContent, sorts: Iterable[Sort], whole_features: bool
    ) -> Iterator[list[ContentMesh]]:
        """The triangles that reach into the area, or all those of each feature that does."""
        with self.store.blaming(tile.name):
            for part in self._opener(tile).parts():
                if isinstance(part, TileModel) and self._sort_of(tile, part) in sorts:
                    groups = (self._cut(g, whole_features) for g in mesh_groups(self.store, part))
                    yield from filter(None, groups)

    def _cut(self, group: list[ContentMesh], whole_features: bool) -> list[ContentMesh]:
        if self.options.area.bounds is None:
            return group
        marks = [self.options.area.holds(mesh.positions, mesh.triangles) for mesh in group]
        if whole_features:
            inside: dict[str, set[int]] = {mesh.feature_set.label: set() for mesh in group}
            for mesh, keep in zip(group, marks, strict=True):
                inside[mesh.feature_set.label].update(np.unique(mesh.features[keep]).tolist())
            marks = [np.isin(m.features, list(inside[m.feature_set.label])) for m in group]
        return [mesh.take(keep) for mesh, keep in zip(group, marks, strict=True) if keep.any()]

    def _opener(self, tile: TileContent) -> ContentOpener:
        return ContentOpener(self.store, tile, self.options.encoding)

    def _count_model(self, found: Inventory, number: int, model: TileModel) -> None:
        tile, gltf = self.contents[number], model.gltf
        uses, document = gltf.uses, gltf.data.json
        triangles = len(model.matrices) * sum(gltf.count(use) for use in uses if use.has_triangles)
        found.counts[sort := self._sort_of(tile, model)][number] += triangles
        if triangles and sort == "objects":
            found.features += ModelFeatures(self.store, model).count() or len(model.matrices)
        lines = sum(use.mode != POINTS and not use.has_triangles for use in uses)
        found.notes.add(_LINES, [tile.label], lines)
        found.notes.add(_TRANSPARENT, [tile.label], int(any(gltf.transparent_materials())))
        linked = [
            each.get("uri") for key in ("buffers", "images") for each in document.get(key, [])
        ]
        linked.append(document.get("extensions", {}).get(METADATA, {}).get("schemaUri"))
        for uri in filter(None, linked):
            self.store.has(self.store.resolve(model.base, uri))

    def _sort_of(self, tile: TileContent, model: TileModel) -> Sort:
        """A surface is coloured throughout, and nothing in it stands for a thing of its own."""
        gltf, features = model.gltf, ModelFeatures(self.store, model)
        uses = [use for use in gltf.uses if use.has_triangles]
        if model.instance_ids is not None or any(len(use.matrices) > 1 for use in uses):
            return "objects"
        is_unlit = "KHR_materials_unlit" in gltf.data.json.get("extensionsUsed", [])
        is_described = features.has_attributes() or tile.is_described
        if features.count() > 1 or (is_described and not is_unlit):
            return "objects"
        coloured, item = 0, gltf.data.item
        for use in uses:
            index = use.primitive.get("material")
            is_textured = index is not None and bool(base_color(item("materials", index))[1])
            coloured += gltf.count(use) * (is_textured or "COLOR_0" in use.primitive["attributes"])
        return "surfaces" if 2 * coloured > sum(map(gltf.count, uses)) else "objects"


def sorts_of(dataset: Buildings | Photogrammetry) -> tuple[Sort, ...]:
    return (dataset.content,) if dataset.content else TRIANGLES


def open_tileset(dataset: Dataset, path: Path) -> Tileset:
    """It is walked once in each process, for as long as its files stay the same."""
    options = TilesetOptions.of(dataset)
    kept = _kept(path, options)
    if not (kept and kept[0].store.is_unchanged()):
        store = ArchiveStore(path) if is_archive(path) else FolderStore(path, options.folder)
        kept[:] = [Tileset(store, options)]
    return kept[0]


@lru_cache(maxsize=8)
def _kept(path: Path, options: TilesetOptions) -> list[Tileset]:
    return []
