"""Triangulates the walls, roofs and floors of extruded footprints."""

import numpy as np

from farfield.sources.buildings.batch import BuildingBatch, Prisms, SurfaceType, Triangles, run_of
from farfield.sources.buildings.triangulation import triangulate


def triangles_of(batch: BuildingBatch) -> Triangles:
    """All of a batch's surfaces, floors included."""
    return Triangles.join([extrude(batch.prisms), batch.triangles])


def extrude(prisms: Prisms, floors: bool = True) -> Triangles:
    """Two triangles for each point's wall, then the roofs, then the floors. Each is one face."""
    count, prism = len(prisms.xy), run_of(prisms.first_point())
    low = np.column_stack([prisms.xy, prisms.bottom[prism]])
    points = np.concatenate([low, np.column_stack([prisms.xy, prisms.top[prism]])])
    here, after = np.arange(count), prisms.following()
    walls = np.column_stack([here, after, after + count, here, after + count, here + count])
    roofs, roofed = triangulate(prisms.xy, prisms.ring_start, prisms.first_ring)
    bases, based = (roofs[:, ::-1], roofed) if floors else (roofs[:0], roofed[:0])
    corners = points.take(np.concatenate([walls.reshape(-1, 3), roofs + count, bases]), axis=0)
    owner = prisms.owner[np.concatenate([np.repeat(prism, 2), roofed, based])]
    face = np.concatenate([np.repeat(here, 2), count + roofed, count + len(prisms.top) + based])
    kinds = np.array([SurfaceType.WALL, SurfaceType.ROOF, SurfaceType.GROUND], np.uint8)
    surface = np.repeat(kinds, [2 * count, len(roofs), len(bases)])
    return Triangles.plain(corners, owner, face, surface)
