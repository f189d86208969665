"""The programs that the tests need beside Python packages.

They come from apt where we may use it, and otherwise from conda-forge into Farfield's cache.
"""

import ctypes.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

from farfield.folders import cache_folder
from farfield.vk import driver

_LAYERS = "vulkan/explicit_layer.d"
SWIFTSHADER = Path("/usr/lib/chromium/vk_swiftshader_icd.json")
"""A second implementation of Vulkan. Debian ships it only as a part of Chromium."""
_VALIDATION = "VkLayer_khronos_validation.json"


def _shared(pattern: str) -> bool:
    folders = (os.environ.get("XDG_DATA_DIRS") or "/usr/local/share:/usr/share").split(":")
    return any(any(Path(folder).glob(pattern)) for folder in folders)


def _missing() -> list[str]:
    """By their Debian names."""
    present = {
        "mesa-vulkan-drivers": _shared("vulkan/icd.d/lvp_icd*.json"),
        "vulkan-validationlayers": _shared(f"{_LAYERS}/{_VALIDATION}"),
        "chromium-common": SWIFTSHADER.exists(),
        "chromium": shutil.which("chromium") or shutil.which("chromium-browser"),
        "xvfb": shutil.which("Xvfb"),
        "xdotool": shutil.which("xdotool"),
        "spirv-cross": shutil.which("spirv-cross"),
        "fonts-noto-cjk": _shared("fonts/**/NotoSansCJK-Regular.ttc"),
        "libfribidi0": ctypes.util.find_library("fribidi"),
        "nginx-light": shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin"),
    }
    return [package for package, found in present.items() if not found]


def _apt_install(packages: list[str]) -> None:
    if not shutil.which("apt-get"):
        return
    root = [] if os.geteuid() == 0 else ["sudo", "-n"]
    if root and (
        not shutil.which("sudo") or subprocess.run([*root, "true"], capture_output=True).returncode
    ):
        return
    print(f"Installing {', '.join(packages)} with apt.", file=sys.stderr)
    apt = [*root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    apt += ["-o", "DPkg::Lock::Timeout=120"]
    install = ["install", "-y", "--no-install-recommends"]
    # One at a time, since a name that a distribution lacks would stop them all.
    for action in (["update"], *([*install, package] for package in packages)):
        subprocess.run([*apt, *action], stdout=subprocess.DEVNULL)


def _from_conda(package: str) -> Path:
    folder = cache_folder() / "test-tools" / package
    if not driver.is_installed([package], folder):
        print(f"Installing {package} into {folder}.", file=sys.stderr)
        driver.install([package], folder)
    return folder


def provide() -> dict[str, str]:
    """Install what is missing, and return the environment variables that find it."""
    if not sys.platform.startswith("linux") or not driver.downloads_allowed():
        return {}
    if missing := _missing():
        _apt_install(missing)
        missing = _missing()
    # The tests' default driver. Installed here, so that no test waits for it.
    driver.install(driver.SOFTWARE_DRIVER, driver.driver_folder())
    variables = {}
    if "vulkan-validationlayers" in missing:
        folder = _from_conda("vulkan-validation-layers")
        # Its manifest names the library without a path, so write one that needs no search.
        manifest = (folder / "share" / _LAYERS / _VALIDATION).read_text(encoding="utf-8")
        library = "libVkLayer_khronos_validation.so"
        located = manifest.replace(f'"{library}"', f'"../lib/{library}"')
        (folder / "layers").mkdir(exist_ok=True)
        (folder / "layers" / _VALIDATION).write_text(located, encoding="utf-8")
        variables["VK_LAYER_PATH"] = str(folder / "layers")
        variables["LD_PRELOAD"] = driver.runtime_preload(folder)
    programs = [os.environ["PATH"]]
    if "xvfb" in missing:
        print("Xvfb is missing and needs root to install: window tests skip.", file=sys.stderr)
    elif "xdotool" in missing:
        programs.append(str(_from_conda("xdotool") / "bin"))
    if "spirv-cross" in missing:  # conda-forge has none
        print("spirv-cross is missing and needs root to install: some tests skip.", file=sys.stderr)
    if "chromium-common" in missing:
        print("SwiftShader is missing and needs Debian's apt: its tests skip.", file=sys.stderr)
    if "chromium" in missing:
        print("Chromium is missing and needs root to install: web tests skip.", file=sys.stderr)
    for package in {"fonts-noto-cjk", "libfribidi0"} & set(missing):
        print(f"{package} is missing and needs root to install: text tests skip.", file=sys.stderr)
    if "nginx-light" in missing:
        print("nginx is missing and needs root to install: one test skips.", file=sys.stderr)
    return variables | {"PATH": ":".join(programs)}
