import numpy as np
import pytest

import farfield
from farfield.catalog.nodes import new_nodes
from farfield.lod.camera import Camera, perspective
from farfield.lod.records import CHOICE
from farfield.render.impostors.regions import regions
from tests.support.landscape import (
    SIDE,
    SOUTH,
    SPACING,
    WEST,
    camera,
    colour_outside,
    inner_sky,
    ridge_heights,
)
from tests.support.surfaces import distances, grid_triangles

SIZE = 320, 180
OPTIONS = {"without": "shadows", "error": 1.0}


def drift(step):
    return camera((3000 + 0.5 * step, -600 + 0.7 * step, 1500), (3000 + 4 * step, 3000, 600), 40)


def test_impostors_keep_to_the_threshold_and_come_and_go_gradually(ridges):
    with farfield.Renderer(ridges, SIZE, with_="impostors", **OPTIONS) as renderer:
        frames = [renderer.render(drift(step)) for step in range(60)]
        made = next(renderer._readback.compositor._impostors._numbers) - 1
    counts = np.array([frame.stats["nodes"].get("impostor", 0) for frame in frames])
    assert counts.max() >= 3
    assert np.diff(counts).max() == 1
    assert counts.max() < made < counts.sum() / 4  # they expire, but are reused for long
    assert max(frame.stats["max_error_px"] for frame in frames) <= 1
    assert frames[-1].stats["nodes"]["terrain"] < frames[0].stats["nodes"]["terrain"]

    axis = (np.arange(SIDE) + 0.5) * SPACING
    surface = grid_triangles(WEST + axis, SOUTH + axis, ridge_heights())
    with farfield.Renderer(ridges, SIZE, **OPTIONS) as plain:
        for frame in frames[19::20]:
            view = perspective(frame.camera, SIZE)
            shown = frame.xyz[~np.isnan(frame.xyz[..., 0])]
            pixel = view.project(shown)[:, 2] / view.focal
            assert (distances(shown, surface, enough=pixel) <= pixel).all()
            exact = plain.render(frame.camera)
            assert inner_sky(frame.xyz).sum() <= inner_sky(exact.xyz).sum()
            assert np.percentile(colour_outside(frame.color, exact.color, 1), 99) < 16


def test_impostors_hold_the_shadows_of_their_geometry(ridges):
    options = {"sun": farfield.Sun(azimuth=170, elevation=6), "without": "ambient"}
    with farfield.Renderer(ridges, SIZE, with_="impostors", **options) as renderer:
        frame = [renderer.render(drift(step)) for step in range(10)][-1]
    assert frame.stats["nodes"]["impostor"] >= 3
    pictures = []
    for changes in {}, {"without": "shadows"}:
        with farfield.Renderer(ridges, SIZE, **options | changes) as renderer:
            pictures.append(renderer.render(frame.camera).color)
    far = frame.depth > np.nanpercentile(frame.depth, 80)
    shaded, plain = ((colour_outside(frame.color, each, 1) > 12)[far].mean() for each in pictures)
    assert shaded < 0.1 * plain


@pytest.mark.parametrize("seed", range(5))
def test_the_stated_error_bounds_the_parallax_of_every_point(seed):
    random = np.random.default_rng(seed)
    nodes, drawn = new_nodes(1), np.zeros(1, CHOICE)
    nodes["low"] = random.uniform((-900, 3000, 0), (600, 5000, 100))
    nodes["high"] = nodes["low"] + random.uniform(100, 900, 3)
    drawn["fade"], drawn["distance"], drawn["stands_for"] = (0, 1), 3000, -1
    first = perspective(Camera((0, 0, 500), (0, 4000, 200)), SIZE)
    (region,) = regions(nodes, drawn, first, 1.0)
    assert region.error(first) == pytest.approx(0.75)
    later = perspective(Camera(first.eye + random.normal(size=3) * 30, (300, 4000, 200)), SIZE)
    points = random.uniform(nodes["low"], nodes["high"], (2000, 3))
    rays = points - first.eye
    on_quad = first.eye + rays * (region.quad_distance / (rays @ region.view.axes[2]))[:, None]
    worst = np.linalg.norm((later.project(points) - later.project(on_quad))[:, :2], axis=1).max()
    assert worst < region.error(later) - 0.7 < 2 * worst + 0.2
