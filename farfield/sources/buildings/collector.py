"""Collects the objects and faces of a CityGML or CityJSON file into batches."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely

from farfield.aliases import Floats, Json, Mask
from farfield.catalog.datasets.buildings import Buildings
from farfield.sources.buildings import footprints
from farfield.sources.buildings.batch import BuildingBatch, Objects, Prisms, run_of, starts_of
from farfield.sources.buildings.face_style import FaceStyle
from farfield.sources.buildings.images import Textures, clean_uv
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.read_options import ReadOptions
from farfield.sources.buildings.repair import BROKEN, Faces, repaired_triangles
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.survey import FARTHEST, Source

_FULL_POINTS = 300_000
_FULL_IMAGES = 48 << 20


def lod_rank(lod: float, wanted: float | None) -> tuple[int, float]:
    """Sort key of LoDs, best first: the wanted one, else the nearest below, else above."""
    if wanted is None or lod <= wanted or (wanted == int(lod)):
        return (0, -lod)
    return (1, lod)


class Collector:
    def __init__(
        self, dataset: Buildings, source: Source, notes: Notes, options: ReadOptions
    ) -> None:
        self._dataset, self._source, self.notes = dataset, source, notes
        finder = FileFinder(source.path, dataset.texture_folder) if options.textured else None
        self.textures, self._compiled = Textures(finder, notes), options.compiled
        self._clear()

    def _clear(self) -> None:
        self._objects: list[tuple[str, str, Json, int]] = []
        self._lods: list[float] = []
        self._rings: list[Floats] = []
        self._faces: list[tuple[int, int, FaceStyle]] = []
        self._points = 0

    @property
    def full(self) -> bool:
        return self._points > _FULL_POINTS or self.textures.size > _FULL_IMAGES

    def wants(self, kind: str) -> bool:
        types = self._dataset.types
        return types is None or kind.casefold() in {name.casefold() for name in types}

    def add_object(self, name: str, kind: str, attributes: Json, parent: int) -> int:
        self._objects.append((name, kind, attributes, parent))
        self._lods.append(np.nan)
        return len(self._objects) - 1

    def choose_lod(self, owner: int, lods: Iterable[float]) -> float | None:
        chosen = min(lods, key=lambda lod: lod_rank(lod, self._dataset.lod), default=None)
        self._lods[owner] = np.nan if chosen is None else chosen
        return chosen

    def add_face(self, owner: int, rings: Sequence[Floats], style: FaceStyle) -> None:
        """Rings of xyz in the file's coordinates, the outline first."""
        counts = [len(ring) for ring in rings]
        if style.texture >= 0 and [len(uv) for uv in style.uv] != counts:
            style = style._replace(texture=-1)
            self.note(owner, "faces whose texture coordinates do not fit, drawn plain")
        self._rings += rings
        self._faces.append((owner, len(rings), style))
        self._points += sum(counts)

    def skip_face(self, owner: int) -> None:
        self.note(owner, BROKEN)

    def note(self, owner: int, cause: str) -> None:
        self.notes.add(cause, [self._objects[owner][0]])

    def flush(self) -> BuildingBatch:
        """The batch of all that was added since the last call."""
        columns: list[Any] = [*map(list, zip(*self._objects, strict=True))] or [[]] * 4
        objects, faces, lods = Objects.of(*columns), self._placed_faces(), np.array(self._lods)
        self._clear()
        faces = faces.take(~self._superseded(objects, faces, lods)[faces.owner])
        is_building = np.isin(objects.types, ("Building", "BuildingPart"))
        flat = ((lods < 1) & is_building)[faces.owner]
        triangles = repaired_triangles(faces.take(~flat), objects, self.notes, self._compiled)
        prisms, level = self._extruded(faces.take(flat), objects)
        batch = BuildingBatch(objects, Prisms.none(), triangles, self.textures.flush())

        root = objects.roots()
        ground = batch.bounds()[root, 0, 2]
        ground[prisms.owner] = level[prisms.owner]
        ground[np.isinf(ground)] = np.nan
        batch = batch._replace(objects=objects._replace(ground=ground), prisms=prisms)
        drawn = np.isin(root, root[np.append(prisms.owner, triangles.owner)])
        bare = ~drawn & is_building & (objects.parent < 0)
        self.notes.add("buildings with no surfaces, left out", objects.ids[bare])
        return batch.take(drawn)

    def _placed_faces(self) -> Faces:
        points = np.concatenate([np.zeros((0, 3)), *self._rings])
        finite = (np.abs(points) < FARTHEST).all(axis=1)
        points[~finite] = np.nan
        points[finite] = self._source.placement.apply(points[finite])
        ring_start = starts_of([len(ring) for ring in self._rings])
        first_ring = starts_of([rings for _, rings, _ in self._faces])
        styles = [style for _, _, style in self._faces]
        uv = np.zeros((len(points), 2))
        for start, style in zip(ring_start[first_ring].tolist(), styles, strict=False):
            for ring in style.uv if style.texture >= 0 else ():
                uv[start : start + len(ring)] = ring
                start += len(ring)
        return Faces(
            points,
            clean_uv(uv),
            ring_start,
            first_ring,
            np.array([owner for owner, _, _ in self._faces], np.int64),
            np.array([style.surface for style in styles], np.uint8),
            np.array([style.color for style in styles], np.uint8).reshape(-1, 4),
            np.array([style.texture for style in styles], np.int32),
        )

    def _superseded(self, objects: Objects, faces: Faces, lods: Floats) -> Mask:
        """Marks the worse LoD where a building and its parts show the same thing at two."""
        superseded = np.zeros(len(lods), np.bool_)
        low, high = np.full((len(lods), 2), np.inf), np.full((len(lods), 2), -np.inf)
        owner = faces.owner[faces.face_of_points()]
        for axis in range(2):
            np.fmin.at(low[:, axis], owner, faces.points[:, axis])
            np.fmax.at(high[:, axis], owner, faces.points[:, axis])
        parts: dict[int, list[int]] = {}
        for row in np.flatnonzero((objects.parent >= 0) & np.isfinite(low[:, 0])).tolist():
            if objects.types[row].endswith("Part") and np.isfinite(low[objects.parent[row], 0]):
                parts.setdefault(objects.parent[row], []).append(row)
        for whole, rows in parts.items():
            own = lod_rank(lods[whole], self._dataset.lod)
            theirs = min(lod_rank(lod, self._dataset.lod) for lod in lods[rows])
            first = shapely.box(*low[whole], *high[whole])
            second = shapely.box(*low[rows].min(axis=0), *high[rows].max(axis=0))
            same = (first & second).area >= 0.7 * (first | second).area or lods[whole] < 1
            if same and own != theirs:
                superseded[rows if own < theirs else [whole]] = True
        return superseded

    def _extruded(self, faces: Faces, objects: Objects) -> tuple[Prisms, Floats]:
        """LoD 0 as prisms, and each object's ground: NaN where its outline is at zero."""
        count = len(objects.ids)
        level = np.full(count, np.nan)
        bad = np.append(
            run_of(faces.first_ring)[np.diff(faces.ring_start) < 3],
            faces.face_of_points()[~np.isfinite(faces.points).all(axis=1)],
        )
        faces = faces.take(~np.isin(np.arange(len(faces.owner)), bad))
        if not len(faces.owner):
            return Prisms.none(), level
        rings = shapely.linearrings(faces.points[:, :2], indices=run_of(faces.ring_start))
        polygons = shapely.polygons(rings, indices=run_of(faces.first_ring))
        owners = Objects._make(column[faces.owner] for column in objects)
        prisms = footprints.outlines(polygons, lambda xyz: xyz, owners, self.notes)
        owner = faces.owner[prisms.owner]
        names = dict.fromkeys(name for row in objects.attributes for name in row)
        columns = {name: [row.get(name) for row in objects.attributes] for name in names}
        unit = self._source.placement.z_scale
        bottom, top = footprints.heights(self._dataset, columns, count, unit)
        (x, y, z), owner_of_points = faces.points.T, faces.owner[faces.face_of_points()]
        np.fmin.at(level, owner_of_points, z)
        shift, unshifted = self._source.placement.datum_shift, np.full(count, np.nan)
        np.fmin.at(unshifted, owner_of_points, z - shift.at(x, y) if shift else z)
        level[np.abs(unshifted - self._dataset.z_offset) < 1e-6] = np.nan
        rise = np.nan_to_num(level)
        return prisms._replace(
            owner=owner, bottom=(bottom + rise)[owner], top=(top + rise)[owner]
        ), level
