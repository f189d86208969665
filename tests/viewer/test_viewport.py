import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import farfield
from farfield.errors import UsageError
from farfield.render.shadows.draw import STREAMED_PAGES
from farfield.viewer.debug_views import DebugView
from farfield.viewer.options import ViewerOptions
from farfield.viewer.viewport import SLOW_FRAMES, SLOW_SECONDS, Viewport, presets
from farfield.vk.device import Device
from tests.support.landscape import glide

SIZE = 768, 432
(HILLS,) = glide(1)


def open_and_close(scene, memory):
    device = Device()
    try:
        viewport = Viewport(scene, device, ViewerOptions.of(scene, (640, 360), memory=memory))
        reserved = viewport.engine.streamer.reserved_bytes
        viewport.close()
    finally:
        device.close()
    return reserved


def test_the_least_budget_that_the_viewer_names_is_enough(ridges, monkeypatch):
    with pytest.raises(UsageError, match="budget of 1M is too small") as refusal:
        open_and_close(ridges, "1M")
    least = int(re.search(r"at least (\d+)M", str(refusal.value))[1])
    assert open_and_close(ridges, f"{least}M") <= least << 20
    # So is one that just has a share for sprites, but no room for another picture.
    more = least + 1 << 20
    monkeypatch.setattr("farfield.viewer.viewport.has_room", lambda _, budget: budget >= more)
    assert open_and_close(ridges, more) <= more


def low_sun(azimuth):
    return farfield.Sun(azimuth=azimuth, elevation=9)


@pytest.fixture
def opened(ridges):
    options = ViewerOptions.of(ridges, SIZE, sun=low_sun(150), without="ambient")
    with closing(Device()) as device, closing(Viewport(ridges, device, options)) as viewport:
        yield viewport, options


def streamed(viewport, **keywords):
    """A frame of motion, and then what it asked for."""
    viewport.prepare(HILLS, moving=True)
    frame, streamer = viewport.paint(HILLS, moving=True, **keywords), viewport.engine.streamer
    streamer.uploader.receive(streamer.residency, streamer.stores, block=True)
    return frame


def until_settled(viewport, **keywords):
    frames = [streamed(viewport, **keywords)]
    while not frames[-1].settled:
        assert len(frames) < 60
        frames.append(streamed(viewport, **keywords))
    return frames


def test_a_dragged_sun_keeps_its_shadows_for_a_few_pages_a_frame(ridges, opened):
    viewport, options = opened
    software = viewport.engine.device.software
    most, quick = STREAMED_PAGES[software], presets(options.settings, software, 1 << 30)[software]

    def complete(sun, size=quick.size, **keywords):
        with farfield.Renderer(ridges, size, sun=sun, **keywords) as renderer:
            return renderer.render(HILLS)

    def missing_and_false_shade(sun):
        """In the viewport's picture, as shares of the shade of a complete frame."""
        exact = complete(sun, error=quick.error, without="ambient")
        plain = complete(sun, error=quick.error, without="shadows").color.astype(int)
        due, shown = ((plain - c).max(axis=2) > 8 for c in (exact.color, viewport.pixels()))
        assert exact.stats["shadow_pages"] > 2 * most or not software
        assert due.mean() > 0.03
        return np.array([(due & ~shown).sum(), (shown & ~due).sum()]) / due.sum()

    frames = until_settled(viewport)
    for azimuth in range(155, 215, 5):
        sun = low_sun(azimuth)
        viewport.choose(replace(options, settings=replace(options.settings, sun=sun)))
        frames.append(streamed(viewport))
        if azimuth in (155, 210):
            assert (missing_and_false_shade(sun) < (0.3, 0.1)).all()
    frames += until_settled(viewport)
    assert 0 < max(frame.shadow_pages for frame in frames) <= most
    assert missing_and_false_shade(sun).sum() < 0.06  # streaming keeps some casters finer
    assert not streamed(viewport).shadow_pages
    rested = complete(sun, SIZE, with_="smoothing", without="ambient")
    assert np.array_equal(viewport.still(HILLS), rested.color)


def test_shadows_settle_under_a_debug_view(opened):
    frames = until_settled(opened[0], debug_view=DebugView(occluded=True))
    assert sum(frame.shadow_pages for frame in frames) > 0


def test_motion_is_reused_at_full_size_and_only_slow_frames_bring_the_fallback(opened):
    viewport, path = opened[0], iter(glide(30))
    if not viewport.has_two_presets:
        pytest.skip("a GPU draws every frame in full")

    def move(seconds=0.0):
        viewport.prepare(camera := next(path), moving=True)
        viewport.paint(camera, moving=True)
        viewport.took(seconds)
        return viewport.picture.size, viewport.reused

    def rest():
        viewport.paint(HILLS, moving=False, complete=True)
        viewport.took(1.0)

    assert move(2 * SLOW_SECONDS) == (SIZE, False)
    assert viewport._slow_frames == 0  # it was still loading
    until_settled(viewport)
    rest()
    assert move() == (SIZE, True)  # from before the rest
    assert all(move(2 * SLOW_SECONDS) == (SIZE, True) for _ in range(SLOW_FRAMES))
    assert move() == move() == ((SIZE[0] // 2, SIZE[1] // 2), False)
    rest()
    assert {move()[0] for _ in range(SLOW_FRAMES + 1)} == {SIZE}


def test_a_pick_in_a_reused_frame_is_exact(ridges):
    options = ViewerOptions.of(ridges, SIZE, with_="sprites", without="shadows")
    moved = glide(2, step=(3, 0, 0))[1]
    with closing(Device()) as device, closing(Viewport(ridges, device, options)) as viewport:
        until_settled(viewport)
        viewport.paint(moved, moving=True)
        assert viewport.reused
        picked = viewport.pick((500.5 / SIZE[0], 300.5 / SIZE[1])).xyz
    with farfield.Renderer(ridges, SIZE, without="shadows") as renderer:
        assert picked == pytest.approx(tuple(renderer.render(moved).xyz[300, 500]), abs=0.1)
