import struct

import numpy as np
import pytest
import shapely

from farfield.sources.vector import wkb

FACES = [[(0, 0, 0), (1, 0, 0), (0, 0, 5), (0, 0, 0)], [(0, 0, 5), (1, 0, 5), (0, 1, 5), (0, 0, 5)]]


@pytest.mark.parametrize(("surface", "face"), [(1016, 1017), (1015, 1003)])
def test_a_tin_or_a_polyhedral_surface_is_a_multipolygon(surface, face):
    faces = (struct.pack("<BIII", 1, face, 1, 4) + np.array(f, "<f8").tobytes() for f in FACES)
    cell = struct.pack("<BII", 1, surface, 2) + b"".join(faces)
    collection = struct.pack("<BII", 1, 1007, 2) + cell + cell
    shapes = wkb.parse(np.array([cell, None, collection, shapely.Point(1, 2).wkb], object))
    expected = shapely.multipolygons(shapely.polygons(FACES))
    both = shapely.GeometryCollection([expected, expected])
    assert [s and s.wkt for s in shapes] == [expected.wkt, None, both.wkt, "POINT (1 2)"]


def test_a_segment_of_one_point_is_dropped_from_its_track():
    stray = struct.pack("<BII3d", 1, 1002, 1, 7, 8, 9)
    line = shapely.LineString(FACES[0])
    cell = struct.pack("<BII", 1, 1005, 3) + stray + line.wkb + stray
    assert wkb.parse(np.array([cell], object))[0].wkt == shapely.MultiLineString([line]).wkt
