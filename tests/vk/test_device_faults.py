"""A device that runs out of memory or is lost, by results that are put in the driver's place."""

import threading

import numpy as np
import pytest

import farfield
from farfield.errors import DeviceError
from farfield.render.compositor import Compositor
from farfield.vk import api
from farfield.vk.api import VK
from tests.support import commands
from tests.support.landscape import glide

SIZE = 64, 36


class Fault:
    """Makes one call of a Vulkan function fail, and counts them all."""

    def __init__(self, monkeypatch, function, result):
        self.calls, self.at = 0, None
        load = api.Functions._load

        def faulty(functions, symbol):
            real = load(functions, symbol)
            if symbol != function:
                return real

            def call(*arguments):
                self.calls += 1
                return result if self.calls == self.at else real(*arguments)

            return api.ffi.callback(api.ffi.typeof(real), call)

        monkeypatch.setattr(api.Functions, "_load", faulty)

    def after(self, calls):
        self.at = self.calls + calls + 1


def loader_threads():
    return {each for each in threading.enumerate() if each.name.startswith("farfield-loader")}


def test_running_out_of_memory_at_any_allocation_is_said_and_leaks_nothing(ridges, monkeypatch):
    fault = Fault(monkeypatch, "vkAllocateMemory", VK.ERROR_OUT_OF_DEVICE_MEMORY)
    farfield.Renderer(ridges, SIZE).close()
    allocations, threads = fault.calls, loader_threads()
    assert allocations > 10
    for index in range(allocations):
        fault.after(index)
        # A leak would be a validation message, and so another error.
        with pytest.raises(DeviceError, match=r"^the device ran out of memory; lower --memory"):
            farfield.Renderer(ridges, SIZE)
    assert loader_threads() <= threads


@pytest.mark.parametrize("submissions", [0, 1, 3])
def test_a_lost_device_fails_the_command_and_keeps_the_old_picture(
    ridges, monkeypatch, tmp_path, submissions
):
    fault = Fault(monkeypatch, "vkQueueSubmit", VK.ERROR_DEVICE_LOST)
    picture, threads = tmp_path / "a.png", loader_threads()
    picture.write_bytes(b"earlier")
    fault.after(submissions)
    outcome = commands.farfield("render", ridges.path, "--size", "64x36", "-o", picture)
    assert outcome.status == 1
    assert outcome.err.startswith("error: the device was lost")
    assert picture.read_bytes() == b"earlier"
    assert loader_threads() <= threads


def test_a_renderer_draws_again_after_a_lost_device_or_ctrl_c(ridges, monkeypatch):
    fault = Fault(monkeypatch, "vkQueueSubmit", VK.ERROR_DEVICE_LOST)
    first, second = glide(2, step=(300, 900, 0))
    paint = Compositor.paint

    def interrupted(*arguments, **keywords):
        paint(*arguments, **keywords)
        raise KeyboardInterrupt

    with farfield.Renderer(ridges, SIZE) as renderer:
        plain = renderer.render(second).color
        renderer.restyle({"ground.snow_line": 500})
        expected = renderer.render(first).color
        fault.after(0)
        with pytest.raises(DeviceError, match="lost"):
            renderer.render(second)
        assert np.array_equal(renderer.render(first).color, expected)
        with monkeypatch.context() as patch:
            patch.setattr(Compositor, "paint", interrupted)
            with pytest.raises(KeyboardInterrupt):
                renderer.render(second)
        assert np.array_equal(renderer.render(second).color, plain)
        assert renderer._engine.named("ground").declaration.snow_line == 500
