"""Prisms as triangles."""

import numpy as np

from farfield.processing.kernels.ears import triangulate
from farfield.processing.sources.buildings.batch import Batch, Prisms, Surface, Triangles, run_of


def triangles_of(batch: Batch) -> Triangles:
    """All of a batch's surfaces, floors included."""
    return Triangles.join([extrude(batch.prisms), batch.triangles])


def extrude(prisms: Prisms) -> Triangles:
    """Closed solids. Each wall, roof and floor is one face."""
    count, prism = len(prisms.xy), run_of(prisms.first_point())
    low = np.column_stack([prisms.xy, prisms.bottom[prism]])
    points = np.concatenate([low, np.column_stack([prisms.xy, prisms.top[prism]])])
    here, after = np.arange(count), prisms.following()
    walls = np.column_stack([here, after, after + count, here, after + count, here + count])
    caps, capped = triangulate(prisms.xy, prisms.ring_start, prisms.first_ring)
    corners = points[np.concatenate([walls.reshape(-1, 3), caps + count, caps[:, ::-1]])]
    owner = prisms.owner[np.concatenate([np.repeat(prism, 2), capped, capped])]
    face = np.concatenate([np.repeat(here, 2), count + capped, count + len(prisms.top) + capped])
    kinds = np.array([Surface.WALL, Surface.ROOF, Surface.GROUND], np.uint8)
    surface = np.repeat(kinds, [2 * count, len(caps), len(caps)])
    return Triangles.plain(corners, owner, face, surface)
