"""Depth and heights of true geometry, against shapes that are known exactly."""

import numpy as np
import pytest
import shapely

import farfield
from farfield.analysis import true_depth
from farfield.analysis.surface import Surface
from farfield.errors import UsageError
from farfield.lod.camera import View, axes_towards, perspective
from farfield.render.streaming import Streamer
from tests.support import everything
from tests.support.hamlet import CAMERA, HOUSES, SOUTH, WEST, at, ground, square

GRID = WEST + 240.25, SOUTH + 320.25, 1.0, (110, 100)


def centres(west, north, resolution, shape):
    rows, columns = np.indices(shape) + 0.5
    return west + columns * resolution, north - rows * resolution


def hamlet_heights(x, y, houses=HOUSES):
    z = ground(x)
    for middle, _, height in houses.values():
        z = np.where(shapely.contains_xy(square(*middle), x, y), at(*middle, height)[2], z)
    return z


def test_heights_are_those_of_roofs_and_ground(hamlet, rasteriser):
    with Surface(hamlet) as surface:
        assert surface.layers == ["ground", "town"]
        top, bare, roofs = (surface.heights(*GRID, on=on) for on in (None, "ground", "town"))
        fine = surface.heights(*GRID, on="ground", error=0.01)
    x, y = centres(*GRID)
    assert np.abs(top.values - hamlet_heights(x, y)).max() < 0.55
    assert np.abs(bare.values - ground(x)).max() <= bare.error <= 0.5
    assert np.abs(fine.values - ground(x)).max() <= fine.source_error < 0.5
    assert fine.error == 0
    assert np.isfinite(roofs.values).sum() == 3 * 400
    assert top.error <= 0.5


def test_hidden_and_planned_buildings(hamlet):
    with Surface(hamlet, hide="mill", look={"info.plan": "after"}) as surface:
        found = surface.heights(*GRID).values
    houses = {"inn": HOUSES["inn"], "tower": ((320, 250), "", 50.0)}
    assert np.abs(found - hamlet_heights(*centres(*GRID), houses)).max() < 0.55


def test_beside_the_data_is_nan_and_neither_sea_nor_sides(hamlet):
    grid = WEST - 100, SOUTH + 100, 10.0, (20, 20)
    with Surface(hamlet) as surface:
        found = surface.heights(*grid).values
        camera = farfield.Camera((WEST - 50, SOUTH + 200, 90), (WEST + 50, SOUTH + 200, 90))
        view = perspective(camera, (64, 48))
        seen = view.positions(surface.depth(view, error=0.01).values).reshape(-1, 3)
    x, y = centres(*grid)
    assert (np.isfinite(found) == ((x > WEST) & (y > SOUTH))).all()
    seen = seen[np.isfinite(seen[:, 0])]  # the ground from below
    assert len(seen) > 100
    assert np.abs(seen[:, 2] - ground(seen[:, 0])).max() < 0.5


def test_a_view_of_many_tiles_has_no_seams(hamlet):
    view = perspective(CAMERA, (700, 420))
    with Surface(hamlet, memory="16M") as small, Surface(hamlet) as large:
        tiled, whole = small.depth(view).values, large.depth(view).values
    assert (whole > 0).mean() > 0.5
    assert np.isclose(tiled, whole, rtol=1e-3).mean() > 0.9995


def test_no_stand_in_is_drawn_from_afar():
    scene = farfield.open(everything.FIRST_FORMAT)
    view = perspective(everything.camera_on("lightfield"), (96, 96))
    with Surface(scene) as surface:
        assert set(surface.layers) == {"terrain", "mesh", "points", "vegetation", "reconstruction"}
        with pytest.raises(UsageError, match="no surface of its own"):
            surface.depth(view, on="lightfield")
        with pytest.raises(UsageError, match="did you mean"):
            surface.depth(view, on="terain")
        grid = everything.WEST, everything.SOUTH + 192, 1.0, (192, 192)
        for name in surface.layers:
            found = surface.heights(*grid, on=name).values
            low, high = scene.manifest.representations[name].bounds[2::3]
            assert low - 0.5 <= np.nanmin(found) < np.nanmax(found) <= high + 0.5, name
    with pytest.raises(UsageError, match="geometry"):
        Surface(scene, layers="voxels")


def test_a_view_whose_nodes_do_not_fit_is_drawn_in_parts(hamlet, monkeypatch):
    view, fits, sizes = perspective(CAMERA, (120, 80)), Streamer.if_room, []

    def only_small_views(streamer, select):
        sizes.append(asked[-1])
        return fits(streamer, select) if max(asked[-1]) <= 30 else None

    with Surface(hamlet) as surface:
        whole, asked, select = surface.depth(view), [], true_depth._select
        monkeypatch.setattr(Streamer, "if_room", only_small_views)
        monkeypatch.setattr(
            true_depth, "_select", lambda r, view, e: asked.append(view.size) or select(r, view, e)
        )
        parts = surface.depth(view)
    assert sizes.count((30, 20)) == 16
    assert np.isclose(parts.values, whole.values, rtol=2e-3).mean() > 0.995
    assert parts.error_pixels <= 0.5


def test_plants_that_overflow_the_draw_lists_are_all_drawn(request, monkeypatch):
    scene = request.getfixturevalue("everything")
    eye = np.array([everything.WEST - 40, everything.SOUTH + 160, 110])
    view = View(eye, axes_towards(np.array([1.0, 0, 0])), (96, 48), (-32, 32, -16, 16), 17_000)
    with Surface(scene, layers="vegetation") as surface:
        whole, draw, batches = surface.depth(view).values, true_depth._draw, []
        monkeypatch.setattr(true_depth, "_ARENA_BYTES_A_PLANT", 1 << 22)
        monkeypatch.setattr(true_depth, "_draw", lambda *all: batches.append(1) or draw(*all))
        assert np.array_equal(surface.depth(view).values, whole)
    assert len(batches) > 1 and (whole > 0.5).any() and ((whole > 0) & (whole < 0.5)).any()
