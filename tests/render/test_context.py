"""A Renderer across threads, forks, Ctrl-C, being dropped and the interpreter's exit."""

import gc
import os
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import farfield
from farfield.catalog.ranges import FolderRanges
from farfield.errors import UsageError
from farfield.render.compositor import Compositor
from farfield.vk import api
from tests.support import commands
from tests.support.everything import FIRST_FORMAT, camera_on
from tests.support.landscape import glide

SIZE = 48, 27
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")


def opened(scene, **options):
    return farfield.Renderer(scene, SIZE, without="shadows", **options)


def is_closed(device):
    return device.vk.instance == api.NULL


def during_paint(monkeypatch, action):
    paint = Compositor.paint

    def painting(*arguments, **keywords):
        recorded = paint(*arguments, **keywords)
        action()
        return recorded

    monkeypatch.setattr(Compositor, "paint", painting)


def test_threads_take_turns_at_every_method():
    seen, scene = camera_on("mesh"), farfield.open(FIRST_FORMAT)
    cameras = [farfield.Camera(np.add(seen.eye, (9 * i, 0, 0)), seen.target) for i in range(8)]
    with opened(scene, layers="mesh") as renderer:

        def use(camera):
            renderer.restyle({})
            renderer.use_semantics(None)
            renderer.highlight(None)
            renderer.hide(None)
            frame, found = renderer.render(camera), renderer.find("height > 12")
            picks = [frame.pick(x, 14) for x in range(0, 48, 6)]
            return frame.color.tobytes(), frame.xyz.tobytes(), picks, renderer.frame_on(found[0])

        expected = list(map(use, cameras))
        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(use, cameras * 2)) == expected * 2
    assert len({color for color, *_ in expected}) == len(cameras)


def test_renderers_open_draw_and_close_in_several_threads_at_once(ridges):
    def draw(camera):
        with opened(ridges) as renderer:
            return renderer.render(camera).color.tobytes()

    with ThreadPoolExecutor(3) as threads:
        assert len(set(threads.map(draw, glide(1) * 3))) == 1


@pytest.mark.parametrize("closer", ["another thread", "a signal handler"])
def test_a_frame_in_progress_outlives_close(ridges, monkeypatch, closer):
    renderer = opened(ridges)
    expected, other = renderer.render().color, threading.Thread(target=renderer.close)

    def close():
        with pytest.raises(UsageError, match="middle of a frame"):
            renderer.render()
        if closer == "a signal handler":
            renderer.close()
        else:
            other.start()
            other.join(0.1)
        assert not is_closed(renderer._device)

    during_paint(monkeypatch, close)
    assert np.array_equal(renderer.render().color, expected)
    if other.ident:
        other.join()
    assert is_closed(renderer._device)
    with pytest.raises(UsageError, match="closed"):
        renderer.render()


def test_a_dropped_renderer_is_freed_at_once_and_its_frame_stays(ridges):
    before, renderer = set(threading.enumerate()), farfield.Renderer(ridges, SIZE)
    frame, device = renderer.render(glide(1)[0]), renderer._device
    table = weakref.ref(renderer._engine.streamer.residency.table)
    loaders = set(threading.enumerate()) - before
    gc.disable()
    try:
        del renderer
        assert is_closed(device) and table() is None
    finally:
        gc.enable()
    for thread in loaders:
        thread.join(60)
    assert loaders and not any(thread.is_alive() for thread in loaders)
    assert frame.pick(24, 26).xyz == tuple(frame.xyz[26, 24])


def test_a_collection_under_the_lock_of_the_shards_frees_a_renderer(ridges):
    cycle = [opened(ridges)]
    cycle.append(cycle)
    cycle[0].render(realtime=True)
    device = cycle[0]._device
    with ridges.shards._lock:
        del cycle
        gc.collect()
    assert is_closed(device)


def test_ctrl_c_at_any_call_of_the_driver_leaves_a_renderer_that_draws(ridges, monkeypatch):
    class Interrupting(api.Functions):
        left = -1

        def __setattr__(self, name, value):
            super().__setattr__(name, value)
            if name == "calls":
                Interrupting.left -= 1
                if not Interrupting.left:
                    raise KeyboardInterrupt

    monkeypatch.setattr("farfield.vk.device.Functions", Interrupting)
    first, second = glide(2, step=(300, 900, 0))
    with opened(ridges) as renderer:
        expected = renderer.render(first)
        for calls in np.random.default_rng(0).integers(1, expected.stats["vulkan_calls"] // 2, 4):
            Interrupting.left = calls
            with pytest.raises(KeyboardInterrupt):
                renderer.render(second)
            assert np.array_equal(renderer.render(first).color, expected.color)


@needs_fork
def test_a_forked_child_is_told_to_open_its_own_renderer_and_can(ridges):
    outcome = commands.python("-m", "tests.support.long_lives", "fork", ridges.path)
    assert outcome.status == 0, outcome.err
    said = [line.split(": ", 1)[1] for line in outcome.out.splitlines()]
    before, render, restyle, frame, own, status, after, pick, busy, busy_status = said
    assert before == frame == after
    assert own == before or "was open" in own  # on a GPU
    assert render == restyle and "open a Renderer in the worker" in render
    assert pick == "None" and "spawn" in busy
    assert status == busy_status == "0"
    assert "Traceback" not in outcome.err


@needs_fork
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_shares_neither_the_lock_nor_the_positions_of_open_files(tmp_path):
    (tmp_path / "file").write_bytes(bytes(range(100)))
    ranges = FolderRanges(tmp_path)
    ranges.read("file", 0, 10)
    with ranges._lock:
        if not (child := os.fork()):
            os._exit(ranges._lock.locked() or ranges.read("file", 50, 2) != b"23")
    assert os.waitpid(child, 0)[1] == 0
    assert ranges._open["file"].tell() == 10


def test_a_program_exits_quietly_with_renderers_open_and_drawing(ridges):
    outcome = commands.python("-m", "tests.support.long_lives", "leave", ridges.path)
    assert (outcome.status, outcome.err) == (0, "")
