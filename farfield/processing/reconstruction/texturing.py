"""Step 3: textures the roofs with imagery, and stores the solids for the mesh hierarchy."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image

from farfield.aliases import Box
from farfield.catalog.datasets.imagery import Imagery
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.mesh.reading import store_batches
from farfield.processing.reconstruction.model_shards import BuildingModel, models_in
from farfield.processing.tasks import task
from farfield.sources.buildings.batch import BuildingBatch, Objects, SurfaceType, Triangles
from farfield.sources.raster.mosaic import read_colours, resolution_of, touching
from farfield.sources.survey import Source

LARGEST_TEXTURE = 2048
COARSEST_TEXEL = 4.0
"""Metres. Coarser imagery would paint roofs in the colour of the streets."""


@dataclass(frozen=True)
class Orthophoto:
    dataset: Imagery
    sources: Sequence[Source]

    def near(self, box: Box) -> "Orthophoto | None":
        sources = touching(self.sources, box)
        useful = sources and resolution_of(sources) <= COARSEST_TEXEL
        return Orthophoto(self.dataset, sources) if useful else None

    def cut(self, box: Box) -> bytes | None:
        """An image file of the box, unless the imagery covers less than half of it."""
        texel = resolution_of(self.sources)
        sides = np.ceil(np.subtract(box[2:], box[:2]) / texel)
        width, height = np.clip(sides, 4, LARGEST_TEXTURE).astype(int).tolist()
        colours = read_colours(self.dataset, self.sources, box, width, height)
        seen = colours[..., 3] > 0
        if seen.mean() < 0.5:
            return None
        colours[~seen] = colours[seen].mean(axis=0)
        file = io.BytesIO()
        Image.fromarray(colours[::-1, :, :3]).save(file, "JPEG", quality=92, subsampling=0)
        return file.getvalue()


@task("reconstruction.batches.store_models")
def store_models(writer: ShardWriter, solids: Shard, photo: Orthophoto | None) -> None:
    batches = [_batch_of(model, photo) for model in models_in(solids)]
    store_batches(writer, [BuildingBatch.join(batches)])


def _batch_of(model: BuildingModel, photo: Orthophoto | None) -> BuildingBatch:
    solid = model.solid
    corners = solid.corners()[np.concatenate([solid.visible_triangles(), solid.floor_triangles()])]
    top, walls = len(solid.top_faces), solid.ring_ends[-1]
    floor = len(corners) - top - 2 * walls
    face = np.repeat(np.arange(top + walls + 1), [1] * top + [2] * walls + [floor])
    types = [SurfaceType.ROOF, SurfaceType.WALL, SurfaceType.GROUND]
    surface = np.repeat(types, [top, 2 * walls, floor])
    surface[:top][solid.steep()] = SurfaceType.WALL
    triangles = Triangles.plain(corners, np.zeros(len(corners), np.int64), face, surface)
    objects = Objects.of([model.id], attributes=[model.attributes], ground=solid.floor)
    # The margin keeps the filter from wrapping round to the far side of the image.
    margin = 2 * resolution_of(photo.sources) if photo else 0.0
    low = corners[..., :2].min(axis=(0, 1)) - margin
    high = corners[..., :2].max(axis=(0, 1)) + margin
    image = photo.cut((low[0], low[1], high[0], high[1])) if photo else None
    if image is None:
        return BuildingBatch(objects, triangles=triangles)
    # Seen from above a wall is a line, so the imagery would only smear down it.
    roof = surface == SurfaceType.ROOF
    triangles.texture[roof] = 0
    triangles.uv[roof] = (corners[roof, :, :2] - low) / (high - low)
    return BuildingBatch(objects, triangles=triangles, textures=(image,))
