"""Shadow pages: what is kept between frames, what is drawn again, and that it never shows."""

from dataclasses import replace

import numpy as np
import pytest

import farfield
from farfield.errors import UsageError
from farfield.render import lighting, readback
from farfield.render.shadows.cache import PageCache
from farfield.render.shadows.draw import STREAMED_PAGES, page_layout
from farfield.render.streaming import Streamer
from tests.support import hamlet
from tests.support.landscape import camera, glide

SIZE = 160, 96
LOW_SUN = farfield.Sun(azimuth=170, elevation=9)
HILLS = {"size": SIZE, "sun": LOW_SUN, "with_": "shadows", "without": "ambient"}


@pytest.fixture(scope="module")
def houses(tmp_path_factory):
    return farfield.build(hamlet.write_hamlet(tmp_path_factory.mktemp("hamlet")), jobs=1)


def first_frame(scene, seen, **options):
    with farfield.Renderer(scene, **options) as renderer:
        return renderer.render(seen)


def shaded_share(frame, scene, **options):
    plain = first_frame(scene, frame.camera, **options | {"with_": (), "without": "shadows"})
    return np.mean((plain.color.astype(int) - frame.color).max(axis=2) > 8)


def pages_of(renderer):
    return renderer._readback.compositor.lighting.shadows.cache


def wandering(count):
    random = np.random.default_rng(5)
    eyes = random.uniform((500, 500, 950), (5500, 5500, 2500), (count, 3))
    return [camera(eye, (*random.uniform(1000, 5000, 2), 500)) for eye in eyes]


def assert_alike_in_any_order(scene, cameras, **options):
    """Returns the statistics of the frames of the renderer that has a history."""
    expected, stats = [first_frame(scene, each, **options) for each in cameras], []
    assert shaded_share(expected[0], scene, **options) > 0.02
    with farfield.Renderer(scene, **options) as renderer:
        for step, index in enumerate([*range(len(cameras))] * 2):
            if step % 3 == 2:
                renderer.render(cameras[index], realtime=True)
            frame = renderer.render(cameras[index])
            assert np.array_equal(frame.color, expected[index].color), step
            stats.append(frame.stats)
    return stats


def test_a_flight_draws_each_page_once(ridges):
    flight = glide(12, step=(20.0, 60.0, 0.0))
    with farfield.Renderer(ridges, **HILLS) as renderer:
        first, *later = (renderer.render(each).stats["shadow_pages"] for each in flight)
        assert 0 < sum(later) < first
        assert first + sum(later) == sum(p.slot >= 0 for p in pages_of(renderer).pages.values())
        assert not any(renderer.render(each).stats["shadow_pages"] for each in flight[::-1])


@pytest.mark.usefixtures("rasteriser")
def test_a_frame_with_kept_pages_is_that_of_a_new_renderer(ridges):
    stats = assert_alike_in_any_order(ridges, glide(3, step=(40.0, 150.0, 0.0)), **HILLS)
    assert not stats[-1]["shadow_pages"]


@pytest.mark.parametrize("capacity", [16, 22], ids=["coarser pages", "pages that take turns"])
def test_so_it_is_with_room_for_few_pages(ridges, monkeypatch, capacity):
    monkeypatch.setattr(lighting, "page_layout", lambda *_: (64, capacity))
    stats = assert_alike_in_any_order(ridges, wandering(4), **HILLS)
    again = [each["shadow_pages"] for each in stats[4:]]
    assert 0 < max(again) <= capacity


def test_so_it_is_where_the_pools_cannot_hold_the_casters_of_all_pages(ridges, monkeypatch):
    refusals, if_room = [], Streamer.if_room

    def noted(streamer, select):
        found = if_room(streamer, select)
        refusals.append(found is None)
        return found

    monkeypatch.setattr(Streamer, "if_room", noted)
    monkeypatch.setattr(lighting, "page_layout", lambda *_: (64, 128))
    monkeypatch.setattr("farfield.render.shadows.cache.CASTER_ERROR", 0.02)
    options = HILLS | {"error": 3}
    with pytest.raises(UsageError) as refusal:
        farfield.Renderer(ridges, **options, memory="1K")
    stats = assert_alike_in_any_order(ridges, wandering(4), **options, memory=refusal.value.least)
    assert any(refusals)
    assert max(each["reserved_bytes"] for each in stats) <= refusal.value.least
    assert any(each["evictions"] for each in stats)


@pytest.mark.parametrize("picture", [(64, 36), (1280, 720), (8192, 8192)])
@pytest.mark.parametrize("mebibytes", [2, 7, 40, 300, 1024, 65_536])
def test_pages_take_at_most_an_eighth_of_the_budget(picture, mebibytes):
    side, capacity = page_layout(picture, mebibytes << 17)
    assert 0 < 4 * side**2 * capacity <= mebibytes << 17


def test_pages_whose_draw_lists_do_not_fit_together_are_drawn_apart(ridges, monkeypatch):
    (seen,), draw, sizes = glide(1), PageCache._draw, []
    expected = first_frame(ridges, seen, **HILLS)

    def cramped(cache, commands, arena, selected, streaming):
        sizes.append(len(selected))
        arena.take(arena.size - arena.used - 4096)
        draw(cache, commands, arena, selected, streaming)
        sizes.append(0)
        arena.rewind(commands, start)

    def noted(cache, commands, arena, keys, *, streaming):
        nonlocal start
        start = arena.used
        draw_all(cache, commands, arena, keys, streaming=streaming)

    start, draw_all = 0, PageCache.draw
    monkeypatch.setattr(PageCache, "_draw", cramped)
    monkeypatch.setattr(PageCache, "draw", noted)
    assert np.array_equal(first_frame(ridges, seen, **HILLS).color, expected.color)
    assert sizes[0] > sizes[1] > 0


@pytest.mark.parametrize(
    "change",
    [
        {"sun": farfield.Sun(azimuth=100, elevation=25)},
        {"layers": frozenset({"ground"})},
        {"hide": "mill"},
    ],
    ids=["sun", "layers", "hide"],
)
def test_pages_follow_a_change_and_its_undoing(houses, change):
    options = {"size": SIZE, "without": "ambient"}
    expected = first_frame(houses, hamlet.CAMERA, **options, **change)
    with farfield.Renderer(houses, **options) as renderer:
        before, engine = renderer.render(hamlet.CAMERA), renderer._engine
        settings = engine.settings
        if "hide" in change:
            renderer.hide(change["hide"])
        else:
            engine.configure(replace(settings, **change))
        changed = renderer.render(hamlet.CAMERA)
        renderer.hide(None)
        engine.configure(settings)
        undone = renderer.render(hamlet.CAMERA)
    assert changed.stats["shadow_pages"] and undone.stats["shadow_pages"]
    assert not np.array_equal(changed.color, before.color)
    assert np.array_equal(changed.color, expected.color)
    assert np.array_equal(undone.color, before.color)


def test_a_highlight_keeps_the_pages(houses):
    options = {"size": SIZE, "without": "ambient"}
    expected = first_frame(houses, hamlet.CAMERA, **options, highlight="mill")
    with farfield.Renderer(houses, **options) as renderer:
        before = renderer.render(hamlet.CAMERA)
        renderer.highlight("mill")
        lit = renderer.render(hamlet.CAMERA)
    assert before.stats["shadow_pages"] and not lit.stats["shadow_pages"]
    assert not np.array_equal(lit.color, before.color)
    assert np.array_equal(lit.color, expected.color)


def test_streamed_frames_draw_a_few_pages_each_and_settle_on_the_complete_picture(ridges):
    (seen,), drawn = glide(1), []
    expected = first_frame(ridges, seen, **HILLS)
    with farfield.Renderer(ridges, **HILLS) as renderer:
        most = STREAMED_PAGES[renderer._device.software]
        view, streamer = expected._view, renderer._engine.streamer
        for _ in range(200):
            recorded, pixels, _ = renderer._readback.read_frame(view, print, streaming=True)
            drawn.append(recorded.shadow_pages)
            if recorded.settled:
                break
            streamer.uploader.receive(streamer.residency, streamer.stores, block=True)
        assert recorded.settled
        assert not renderer.render(seen, realtime=True).stats["shadow_pages"]
    assert max(drawn) <= most
    assert sum(drawn) >= expected.stats["shadow_pages"]
    assert np.array_equal(pixels[..., :3], expected.color)


def test_a_long_lens_sees_the_shadows_that_a_short_one_does(houses):
    """Its pages lie thousands of pages from the eye's, and its ground runs far along the rays."""
    middle, away = hamlet.at(285, 250), np.array([0.3, -0.8, 0.5])
    options, shares = {"size": SIZE, "without": "ambient,atmosphere"}, []
    for distance in 1500, 60_000:
        seen = farfield.Camera(middle + distance * away, middle, np.degrees(70 / distance))
        shaded = first_frame(houses, seen, **options)
        plain = first_frame(houses, seen, size=SIZE, without="shadows,atmosphere")
        shares.append((plain.color.astype(int) - shaded.color).max(axis=2) > 8)
    assert shares[0].mean() > 0.03
    assert np.mean(shares[0] != shares[1]) < 0.25 * shares[0].mean()


def test_the_tiles_of_a_poster_have_the_shadows_of_the_whole_picture(ridges, monkeypatch):
    (seen,), options = glide(1), HILLS | {"size": (300, 200)}
    whole = first_frame(ridges, seen, **options)
    monkeypatch.setattr(readback, "tile_size", lambda _: (128, 128))
    tiled = first_frame(ridges, seen, **options)
    assert shaded_share(whole, ridges, **options) > 0.02
    assert np.mean(np.abs(whole.color.astype(int) - tiled.color).max(axis=2) > 4) < 0.001
