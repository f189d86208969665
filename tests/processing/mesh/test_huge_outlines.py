import numpy as np
import pytest
import shapely

from farfield.processing.mesh import hausdorff
from farfield.processing.mesh.outline_simplification import simplify_outlines
from farfield.sources.buildings.batch import Prisms, starts_of
from farfield.sources.buildings.extrusion import extrude
from farfield.sources.buildings.polygons import grown, outline_of, polygons_of, widened


def wavy(count):
    turns = np.linspace(0, 2 * np.pi, count, endpoint=False)
    radius = 200 + 10 * np.sin(40 * turns) + np.random.default_rng(0).random(count) * 0.3
    return radius[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])


def prism(*rings):
    starts, zero = starts_of([len(ring) for ring in rings]), np.zeros(1)
    first = np.array([0, len(rings)])
    return Prisms(np.concatenate(rings), starts, first, first[:1], zero, zero + 5)


@pytest.mark.parametrize("count", [1000, 6000])
def test_a_simplified_outline_keeps_its_error_and_its_holes(count):
    outline = wavy(count)
    courts = [tip * 0.98 + 0.2 * np.array([(0, 0), (0, 1), (1, 0)]) for tip in outline[6::150]]
    whole = prism(outline, *courts)
    kept, (error,) = simplify_outlines(*whole[:3], np.array([15.0]))
    simpler = whole._replace(xy=whole.xy[kept], ring_start=starts_of(kept)[whole.ring_start])
    (polygon,) = polygons_of(simpler)
    assert shapely.distance(shapely.points(outline), polygon.exterior).max() <= error + 1e-9 < 15
    assert polygon.is_valid
    assert kept.sum() < 300


def test_a_detailed_shape_is_grown_by_no_less_than_asked():
    polygon = shapely.Polygon(wavy(6000))
    (wider,) = grown(np.array([polygon]), 2.0)
    distances = shapely.distance(shapely.points(polygon.exterior.coords), wider.exterior)
    assert wider.contains(polygon)
    assert 1.9 < distances.min() < 3


def test_the_triangles_of_a_roof_give_back_its_outline():
    whole = prism(wavy(6000), wavy(50)[::-1] / 4)
    roof = extrude(whole, floors=False).corners[2 * len(whole.xy) :]
    assert outline_of(roof).equals(polygons_of(whole)[0])
    assert outline_of(np.concatenate([roof, roof + np.array([1000, 0, 0])])) is None


def test_measuring_in_steps_gives_the_same_bound(monkeypatch):
    meshes = [extrude(prism(wavy(count)))[:2] for count in (400, 80)]
    limits = np.array([2.0]), np.array([np.inf])
    at_once = hausdorff.hausdorff(*meshes, *limits)
    monkeypatch.setattr(hausdorff, "_HEAVY", 100)
    assert hausdorff.hausdorff(*meshes, *limits) == at_once
    assert 5 < at_once[0] < 20


def test_a_long_track_is_as_wide_as_a_short_one():
    steps = np.random.default_rng(1).normal((1, 0), 0.7, (6000, 2))
    track = shapely.GeometryCollection([shapely.LineString(steps.cumsum(0)), shapely.Point(0, 50)])
    (strip,) = widened(np.array([track]), 3.0)
    exact = track.buffer(3.0, quad_segs=4)
    assert strip.symmetric_difference(exact).area < 0.01 * exact.area
    assert strip.contains(shapely.Point(0, 52))
