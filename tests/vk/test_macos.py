"""What macOS does otherwise: where its loader is, and what MoltenVK lacks."""

import sys
from pathlib import Path

import numpy as np
import pytest

import farfield
from farfield.errors import DeviceError
from farfield.vk import driver
from farfield.vk.device import Device
from tests.support.commands import python
from tests.support.landscape import camera
from tests.support.moltenvk import MEMBERS, pretend_moltenvk
from tests.support.windows import virtual_display, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="stands in for macOS on Linux")

WINDOW = """
import sys
from farfield.vk import driver
sys.platform = "darwin"
driver.load_loader()
sys.platform = "linux"
from farfield.viewer.window import GlfwWindow
from farfield.vk.device import Device
window = GlfwWindow("Farfield", (64, 48))
device = Device(window_extensions=window.extensions, make_surface=window.make_surface)
print(*{line.split()[-1] for line in open("/proc/self/maps") if "/libvulkan." in line})
device.close()
window.close()
"""


@pytest.fixture
def prefixes(tmp_path):
    """Two installations of the loader in use, renamed inside too, so no bare name finds them."""
    maps = Path("/proc/self/maps").read_text().splitlines()
    loader = Path(next(line.split()[-1] for line in maps if "/libvulkan.so" in line))
    folders = tmp_path / "sdk", tmp_path / "homebrew"
    for folder in folders:
        (folder / "lib").mkdir(parents=True)
        renamed = loader.read_bytes().replace(b"libvulkan.so.1\0", b"libvulkan.so.X\0")
        (folder / "lib" / "libvulkan.1.dylib").write_bytes(renamed)
    return folders


def test_the_device_and_the_window_use_the_loader_that_was_found_by_its_path(prefixes):
    with virtual_display() as display:
        done = python(
            *("-c", WINDOW),
            VULKAN_SDK=prefixes[0],
            DISPLAY=display,
            XDG_SESSION_TYPE="x11",
            FARFIELD_DRIVER="system",
        )
    assert done.out.split() == [str(prefixes[0] / "lib" / "libvulkan.1.dylib")], done.err


def test_a_loader_with_no_device_does_not_hide_one_that_has_one(prefixes, monkeypatch):
    sdk, homebrew = prefixes
    found = (driver.FoundDevice("Apple M2", "integrated GPU", (1, 3, 0)),)
    monkeypatch.setattr(driver, "_list_devices", lambda lib: found * ("homebrew/" in lib._name))
    monkeypatch.setattr(driver, "_MACOS_PREFIXES", ("/absent", homebrew))
    monkeypatch.setenv("VULKAN_SDK", str(sdk))
    monkeypatch.setattr(sys, "platform", "darwin")
    assert driver.probe_system() == driver.Driver(f"{homebrew}/lib/libvulkan.1.dylib", found)


@pytest.mark.parametrize("start", range(3))
def test_the_features_that_the_portability_subset_offers_are_enabled(monkeypatch, start):
    offered = {"mutableComparisonSamplers", *MEMBERS.split()[start::3]}
    opened = pretend_moltenvk(monkeypatch, offered)
    Device().close()
    assert opened == [offered]


def test_a_device_that_cannot_sample_shadow_maps_is_refused_by_name(monkeypatch):
    pretend_moltenvk(monkeypatch, set(MEMBERS.split()) - {"mutableComparisonSamplers"})
    with pytest.raises(DeviceError, match=r"lacks mutableComparisonSamplers$"):
        Device()


def test_occlusion_culling_changes_no_pixel_with_the_least_of_the_subset(ridges, monkeypatch):
    pretend_moltenvk(monkeypatch, {"mutableComparisonSamplers"})
    monkeypatch.delenv("FARFIELD_RASTERISER", raising=False)
    in_valley, frames = camera((3000, 900, 600), (3200, 1900, 700)), []
    for without in ("shadows", "shadows,occlusion"):
        with farfield.Renderer(ridges, (192, 108), error=0.12, without=without) as renderer:
            complete = renderer.render(in_valley)
            # What a frame shows while it is loading depends on the loader's threads.
            wait_until(lambda: renderer.render(in_valley, realtime=True).stats["complete"])
            frames.append(
                [complete, *(renderer.render(in_valley, realtime=True) for _ in range(4))]
            )
    for culled, whole in zip(*frames, strict=True):
        assert np.array_equal(culled.color, whole.color)
    complete, *_, streamed = frames[0]
    assert min(complete.stats["hidden_nodes"], streamed.stats["hidden_nodes"]) > 0
