"""Step 2: models whole buildings and stores them in shards as solids. Also reads them back."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from farfield.aliases import Floats, Json
from farfield.catalog.reconstruction import Reconstruction
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.reconstruction.block_assembly import BlockGroup, assemble
from farfield.processing.reconstruction.building_fitting import Building, model_buildings
from farfield.processing.reconstruction.grid import spacing_of
from farfield.processing.reconstruction.settings import settings_for
from farfield.processing.reconstruction.solids import Solid
from farfield.processing.tasks import task
from farfield.sources.raster.file import close_files
from farfield.sources.raster.mosaic import SampleGrid


@dataclass(frozen=True)
class BuildingModel:
    """A building in scene metres."""

    id: str
    attributes: Json
    solid: Solid


@dataclass(frozen=True)
class _GridToScene:
    """From a group's grid to the scene."""

    grid: SampleGrid
    group: BlockGroup

    @property
    def spacing(self) -> float:
        return spacing_of(self.grid) * self.group.stride

    def place(self, points: ArrayLike) -> Floats:
        grid, stride = self.grid, self.group.stride
        corner = (*grid.box(*self.group.window)[:2], 0.0)
        scale = grid.dx * stride, grid.dy * stride, self.spacing
        return np.asarray(np.multiply(points, scale) + corner)

    def name(self, sample: tuple[int, int]) -> str:
        """An id from a sample of the scene's grid, so that it is the same after a rebuild."""
        window, stride = self.group.window, self.group.stride
        return f"building_{window.col0 + sample[0] * stride}_{window.row0 + sample[1] * stride}"

    def model(self, building: Building) -> BuildingModel:
        own = building.solid
        solid = replace(own, vertices=self.place(own.vertices), floor=own.floor * self.spacing)
        lengths = {
            "measuredHeight": solid.vertices[:, 2].max() - solid.floor,
            "footprint_area": solid.footprint().area,
            "fit_error": building.rms_error * self.spacing,
            "fit_error_median": building.median_error * self.spacing,
            "fit_error_max": building.max_error * self.spacing,
            "resolution": self.spacing,
        }
        attributes: Json = {key: round(float(n), 3) for key, n in lengths.items()}
        attributes["roof_shapes"] = building.roof_shapes
        return BuildingModel(self.name(building.sample), attributes, solid)


@task("reconstruction.models.model_groups")
def model_groups(
    writer: ShardWriter, groups: Sequence[BlockGroup], grid: SampleGrid, keys: Reconstruction
) -> None:
    close_files()  # The rasters' cache is of no more use, and a large block needs the room.
    models: list[BuildingModel] = []
    skipped = []
    for group in groups:
        to_scene = _GridToScene(grid, group)
        buildings, left = model_buildings(assemble(group), settings_for(keys, to_scene.spacing))
        models += map(to_scene.model, buildings)
        skipped += [
            {
                "id": to_scene.name(each.sample),
                "position": to_scene.place((*each.sample, 0))[:2].round(2).tolist(),
                "area": round(each.area * to_scene.spacing**2, 2),
                "reason": each.reason,
            }
            for each in left
        ]
    solids = [model.solid for model in models]
    records = [
        [m.id, m.attributes, s.floor, s.ring_ends.tolist(), len(s.vertices), len(s.top_faces)]
        for m, s in zip(models, solids, strict=True)
    ]
    for name, value in (("records", records), ("skipped", skipped)):
        writer.add_array(name, np.frombuffer(json.dumps(value).encode(), np.uint8))
    vertices = np.concatenate([np.empty((0, 3)), *(solid.vertices for solid in solids)])
    writer.add_array("vertices", vertices)
    tops = [np.empty((0, 3), np.int32), *(solid.top_faces for solid in solids)]
    writer.add_array("cover", np.concatenate(tops))
    writer.meta.update(
        solids=len(models),
        skipped=len(skipped),
        thinned=sum(group.stride > 1 for group in groups),
        triangles=sum(len(solid.visible_triangles()) for solid in solids),
        box=[*vertices.min(axis=0)[:2], *vertices.max(axis=0)[:2]] if models else None,
    )


def holds_models(shard: Shard) -> bool:
    return "solids" in shard.meta


def models_in(shard: Shard) -> Iterator[BuildingModel]:
    vertices, top_faces = shard.array("vertices"), shard.array("cover")
    records = json.loads(shard.array("records").tobytes())
    for name, attributes, floor, ends, points, triangles in records:
        solid = Solid(vertices[:points], top_faces[:triangles], np.array(ends, np.int32), floor)
        vertices, top_faces = vertices[points:], top_faces[triangles:]
        yield BuildingModel(name, attributes, solid)


def skipped_in(shard: Shard) -> list[Json]:
    """The rejected candidates, each with its `id`, `position`, `area` and `reason`."""
    return list(json.loads(shard.array("skipped").tobytes()))
