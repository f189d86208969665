"""What this machine offers Farfield."""

import os
import platform
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from farfield.errors import DeviceError
from farfield.folders import cache_folder
from farfield.versions import installed_version

_LIBRARIES = ("numpy", "numba", "h5py", "rasterio", "pyproj", "pydantic", "vulkan", "glfw")
_EXTRAS = {"video": "av", "cluster": "distributed", "remote": "fsspec"}
# These have no wheels for some platforms, which install without them.
_WITHOUT = {
    "slimgui": "the viewer has no panel",
    "etcpak": "Pillow compresses textures, less well",
    "pyogrio": "vector files other than CSV cannot be read",
    "DracoPy": "Draco-compressed models and tiles cannot be read",
    "meshopt": "meshopt-compressed models and tiles cannot be read",
    "opengl_basisu": "KTX2 textures cannot be read",
    "pye57": "E57 files cannot be read",
    "lazrs": "LAZ files cannot be read",
    "uharfbuzz": "pictures have no labels or other text",
}


@dataclass(frozen=True)
class Diagnosis:
    farfield: str
    python: str
    system: str
    cores: int
    cache: Path
    display: bool
    loader: str | None
    devices: list[dict[str, object]]
    libraries: dict[str, str]
    extras: dict[str, bool]
    notes: list[str]
    problems: list[str]
    """What keeps Farfield from drawing."""


def has_display() -> bool:
    if sys.platform in ("win32", "darwin"):
        return True
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def diagnose() -> Diagnosis:
    """Find a Vulkan device as drawing would, which may install the software driver."""
    from farfield.vk.driver import (
        Driver,
        faster_driver_advice,
        find_driver,
        installation_advice,
        probe_system,
    )

    notes, problems = [], []
    try:
        driver: Driver = find_driver()
    except DeviceError as error:
        driver = probe_system()
        problems.append(str(error))
    if driver.usable and all(item.type == "software" for item in driver.devices if item.usable):
        notes.append(f"Drawing runs on the CPU. If there is a GPU: {installation_advice()}")
    if advice := faster_driver_advice(driver):
        notes.append(advice)
    if not has_display():
        notes.append("`view` needs a display; `render` and `fly` do not.")
    notes += [
        f"{name} is not installed: {cost}."
        for name, cost in _WITHOUT.items()
        if not find_spec(name)
    ]
    cache = cache_folder()
    if not os.access(next(p for p in (cache, *cache.absolute().parents) if p.exists()), os.W_OK):
        notes.append(f"{cache} is not writable; set FARFIELD_CACHE to keep compiled kernels.")
    return Diagnosis(
        farfield=installed_version("farfield"),
        python=platform.python_version(),
        system=f"{platform.system()} {platform.machine()}",
        cores=os.cpu_count() or 1,
        cache=cache,
        display=has_display(),
        loader=driver.loader,
        devices=[
            {
                "name": device.name,
                "type": device.type,
                "vulkan": ".".join(map(str, device.version)),
                "driver": device.driver,
                "usable": device.usable,
            }
            for device in driver.devices
        ],
        libraries={name: installed_version(name) for name in _LIBRARIES},
        extras={
            extra: installed_version(package)[0].isdigit() for extra, package in _EXTRAS.items()
        },
        notes=notes,
        problems=problems,
    )
