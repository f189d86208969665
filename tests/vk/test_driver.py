import io
import json
import re
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from farfield.errors import DeviceError
from farfield.vk import driver
from tests.support.commands import python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="installs only on Linux")

NO_DEVICE = {"VK_ICD_FILENAMES": "/absent", "VK_DRIVER_FILES": "/absent", "FARFIELD_DRIVER": "auto"}
# The `vulkan` package is a second opinion on what ctypes found.
DEVICES = """
from farfield.vk import driver
driver.load_loader()
import vulkan as vk
instance = vk.vkCreateInstance(vk.VkInstanceCreateInfo(), None)
found = driver.find_driver()
properties = map(vk.vkGetPhysicalDeviceProperties, vk.vkEnumeratePhysicalDevices(instance))
assert [each.deviceName for each in properties] == [device.name for device in found.devices]
print(found.cached, str(driver.driver_folder().resolve()) in open("/proc/self/maps").read())
"""
LOADS_TWICE = """
from farfield.cli.terminal import configure_output
from farfield.vk.driver import load_loader
configure_output(), load_loader(), load_loader()
"""


@pytest.fixture
def channel(tmp_path, monkeypatch):
    """A conda channel in a folder, with one small package."""
    record = {"name": "tool", "version": "1", "build": "0", "build_number": 0, "depends": []}
    record |= {"subdir": "noarch", "noarch": "generic"}
    listing = {"paths_version": 1, "paths": [{"_path": "share/tool", "path_type": "hardlink"}]}
    files = {"info/index.json": record, "info/paths.json": listing, "share/tool": "content"}
    folder = tmp_path / "channel" / "noarch"
    folder.mkdir(parents=True)
    with tarfile.open(folder / "tool-1-0.tar.bz2", "w:bz2") as package:
        for name, value in files.items():
            member, content = tarfile.TarInfo(name), json.dumps(value).encode()
            member.size = len(content)
            package.addfile(member, io.BytesIO(content))
    (folder / "repodata.json").write_text(json.dumps({"packages": {"tool-1-0.tar.bz2": record}}))
    monkeypatch.setenv("FARFIELD_CONDA_CHANNEL", folder.parent.as_uri())
    monkeypatch.delenv("FARFIELD_NO_DOWNLOAD", raising=False)
    return folder.parent


def test_concurrent_callers_install_once(channel, tmp_path, monkeypatch):
    runs, run = [], driver.subprocess.run
    monkeypatch.setattr(driver.subprocess, "run", lambda *a, **k: runs.append(a) or run(*a, **k))
    folder = tmp_path / "ü prefix"
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: driver.install(["tool"], folder), range(3)))
    assert len(runs) == 1
    assert (folder / "share" / "tool").read_text() == '"content"'
    assert not list(folder.glob("download-*"))


def test_an_interrupted_installation_starts_over(channel, tmp_path):
    folder = tmp_path / "prefix"
    driver.install(["tool"], folder)
    (folder / "installed.txt").unlink()
    (folder / "share" / "tool").write_text("half")
    driver.install(["tool"], folder)
    assert (folder / "share" / "tool").read_text() == '"content"'


def test_a_failed_download_says_why_and_what_to_install(channel, tmp_path):
    done = python("-m", "farfield", "doctor", FARFIELD_CACHE=tmp_path / "cache", **NO_DEVICE)
    assert done.status == 1
    assert "Installing Mesa's software driver" in done.err
    assert "cannot install mesa-lavapipe" in done.out
    assert "apt install mesa-vulkan-drivers" in done.out
    assert not driver.is_installed(driver.SOFTWARE_DRIVER, tmp_path / "cache" / "driver")


def test_the_download_can_be_forbidden(tmp_path, monkeypatch):
    monkeypatch.setenv("FARFIELD_NO_DOWNLOAD", "1")
    done = python("-m", "farfield", "doctor", "--json", FARFIELD_CACHE=tmp_path, **NO_DEVICE)
    assert done.status == 1
    assert "FARFIELD_NO_DOWNLOAD" in done.json["problems"][0]
    with pytest.raises(DeviceError, match="forbids"):
        driver.install(["tool"], tmp_path / "prefix")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("variables", [NO_DEVICE, {"FARFIELD_DRIVER": "cached"}])
def test_the_cached_driver_serves_without_a_device_or_on_request(variables):
    if not driver.is_installed(driver.SOFTWARE_DRIVER, driver.driver_folder()):
        pytest.skip("the software driver is not in the cache; tools/test installs it")
    done = python("-c", DEVICES, FARFIELD_NO_DOWNLOAD=1, **variables)
    assert done.out.split() == ["True", "True"], done.err


def doctor(**variables):
    """The first device's driver, and the note on a faster one."""
    found = python("-m", "farfield", "doctor", "--json", **{"FARFIELD_DRIVER": ""} | variables).json
    return found["devices"][0]["driver"], "".join(n for n in found["notes"] if "faster" in n)


@pytest.fixture(scope="module")
def old_mesa():
    """The system's driver, on a machine with no GPU."""
    found = python("-m", "farfield", "doctor", "--json", FARFIELD_DRIVER="system").json["devices"]
    if not (len(found) == 1 and re.match(r"llvmpipe Mesa 2[2-4]\.", found[0]["driver"])):
        pytest.skip("the system's only driver is not an old Mesa")
    return found[0]["driver"]


def test_an_old_mesa_serves_and_its_user_is_told_of_the_faster_one(old_mesa, tmp_path):
    name, note = doctor(FARFIELD_CACHE=tmp_path)
    assert name == old_mesa
    assert note.startswith(f"{old_mesa} is a slow")
    assert "`FARFIELD_DRIVER=cached farfield doctor`" in note
    for choice, times in ("auto", 1), ("system", 0):
        done = python("-c", LOADS_TWICE, FARFIELD_CACHE=tmp_path, FARFIELD_DRIVER=choice)
        assert (done.status, done.err.count(note)) == (0, times)
    assert not (tmp_path / "driver").exists()


def test_the_cached_driver_is_preferred_to_an_old_mesa_unless_that_is_asked_for(old_mesa):
    if not driver.is_installed(driver.SOFTWARE_DRIVER, driver.driver_folder()):
        pytest.skip("the software driver is not in the cache; tools/test installs it")
    assert python("-c", DEVICES, FARFIELD_DRIVER="auto").out.split() == ["True", "True"]
    name, note = doctor()
    assert (int(re.match(r"llvmpipe Mesa (\d+)", name)[1]) >= 25, note) == (True, "")
    manifests = ":".join(map(str, Path("/usr/share/vulkan/icd.d").glob("lvp_icd*.json")))
    for asked in {"FARFIELD_DRIVER": "system"}, {"VK_ICD_FILENAMES": manifests}:
        name, note = doctor(**asked)
        assert name == old_mesa
        assert "FARFIELD_DRIVER=cached draws with the faster one" in note


def test_a_damaged_cached_driver_leaves_an_old_mesa_in_use(old_mesa, tmp_path):
    (folder := tmp_path / "driver").mkdir()
    (folder / "installed.txt").write_bytes(driver._receipt(driver.SOFTWARE_DRIVER, folder))
    done = python("-c", DEVICES, FARFIELD_CACHE=tmp_path, FARFIELD_DRIVER="auto")
    assert done.out.split() == ["False", "False"], done.err


def test_no_faster_driver_is_offered_beside_a_gpu():
    old = driver.FoundDevice("llvmpipe", "software", (1, 3, 0), "llvmpipe Mesa 22.3.6")
    gpu = driver.FoundDevice("Radeon", "discrete GPU", (1, 3, 0), "radv Mesa 22.3.6")
    assert driver.faster_driver_advice(driver.Driver("loader", (old, gpu))) is None
    too_old = replace(gpu, version=(1, 2, 0))
    assert "llvmpipe" in driver.faster_driver_advice(driver.Driver("loader", (too_old, old)))


@pytest.mark.parametrize(("system", "advice"), [("darwin", "molten-vk"), ("win32", "NVIDIA")])
def test_other_systems_are_told_what_to_install(monkeypatch, system, advice):
    monkeypatch.setattr(driver, "probe_system", lambda: driver.Driver(None))
    monkeypatch.delenv("FARFIELD_DRIVER", raising=False)
    monkeypatch.setattr(sys, "platform", system)
    with pytest.raises(DeviceError, match=f"No Vulkan loader.*{advice}"):
        driver.find_driver.__wrapped__()
