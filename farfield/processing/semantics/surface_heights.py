"""The heights of a built surface, such as a textured mesh, for fitting features to it."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.heights import LayerHeights
from farfield.catalog.ranges import FolderRanges
from farfield.catalog.scene import open_scene
from farfield.catalog.shard import Shard
from farfield.processing.capture import Snapshot
from farfield.processing.semantics.ground_estimation import DemHeights


@dataclass(frozen=True)
class SurfaceHeights:
    snapshot: Snapshot
    layer: str
    roots: tuple[Shard, ...]
    """They stand for the snapshot in a task's hash."""
    beside: DemHeights | None
    spacing: float = 0.5

    def at(self, xy: Floats) -> tuple[Floats, Floats]:
        """Its top, twice. Beside it the terrain's height, or else NaN."""
        places = xy.reshape(-1, 2)
        x, y = places.T.copy()
        with closing(open_scene(self.snapshot.catalog, FolderRanges(self.snapshot.shards))) as own:
            z = LayerHeights(own, self.layer).at(x, y, self.spacing / 4).heights
        if self.beside and (lacking := np.isnan(z)).any():
            z[lacking] = self.beside.at(places[lacking])[0]
        return z.reshape(xy.shape[:-1]), z.reshape(xy.shape[:-1])
