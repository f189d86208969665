import numpy as np
import pytest
import shapely

from farfield.sources.buildings.batch import starts_of
from farfield.sources.buildings.delaunay import triangulate_large


def triangles_in(polygon):
    rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygon)]
    xy = np.concatenate(rings)
    found = triangulate_large(xy, starts_of([len(ring) for ring in rings]))
    return None if found is None else shapely.polygons(xy[found])


def pixels(random):
    """Collinear and cocircular points, and holes that touch each other."""
    x, y = np.nonzero(random.random((16, 16)) < 0.75)
    parts = shapely.get_parts(shapely.union_all(shapely.box(x, y, x + 1, y + 1)))
    return shapely.simplify(max(parts, key=lambda part: part.area), 0)


def star(random):
    turns = np.sort(random.uniform(0, 2 * np.pi, 300))
    corners = random.uniform(5, 100, (300, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
    return shapely.Polygon(corners, [shapely.Point(0, 0).buffer(2).exterior])


def comb(random):
    teeth = np.column_stack([np.arange(200), random.uniform(0.01, 3, 200)])
    return shapely.Polygon([(-1, 0), (100, -0.01), (200, 0), *teeth[::-1]])


@pytest.mark.parametrize("make", [pixels, star, comb])
def test_triangles_tile_the_polygon(make):
    for seed in range(10):
        polygon = make(np.random.default_rng(seed))
        triangles = triangles_in(polygon)
        assert shapely.is_ccw(shapely.get_exterior_ring(triangles)).all()
        assert shapely.area(triangles).sum() == pytest.approx(polygon.area)
        assert (shapely.union_all(triangles) ^ polygon).area < 1e-6


def test_a_hole_may_touch_the_middle_of_an_edge():
    polygon = shapely.Polygon(shapely.box(0, 0, 8, 8).exterior, [[(4, 0), (3, 2), (5, 2)]])
    assert shapely.area(triangles_in(polygon)).sum() == pytest.approx(62)


def test_rings_that_cross_are_refused():
    assert triangles_in(shapely.Polygon([(0, 0), (9, 8), (9, 0), (0, 7)])) is None
