"""Find a Vulkan loader and a device; where there is none, install Mesa's software driver.

It asks loaders through ctypes, so that one which offers no device can be unloaded again.
"""

import ctypes
import logging
import os
import re
import shutil
import struct
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from farfield.errors import DeviceError, UsageError
from farfield.folders import cache_folder

SOFTWARE_DRIVER = ["mesa-lavapipe", "libvulkan-loader"]
REQUIRED_VERSION = (1, 3)
FIRST_FAST_MESA = 25
"""Before it, llvmpipe loads a value that all lanes share once for each lane."""

# macOS searches none of these for a bare name: Homebrew on Apple silicon; Homebrew on Intel, and
# LunarG's SDK when installed for all users; MacPorts.
_MACOS_PREFIXES = ("/opt/homebrew", "/usr/local", "/opt/local")
_ADVICE = {
    "win32": "Install the current graphics driver from NVIDIA, AMD or Intel; it includes Vulkan.",
    "darwin": "Install MoltenVK 1.3 or newer and the loader: `brew install molten-vk "
    "vulkan-loader`, or LunarG's Vulkan SDK.",
    "linux": "Install your GPU's Vulkan driver, or Mesa's: `apt install mesa-vulkan-drivers` on "
    "Debian and Ubuntu, `dnf install mesa-vulkan-drivers` on Fedora.",
}
_DEVICE_TYPES = ("other", "integrated GPU", "discrete GPU", "virtual GPU", "software")
_MANIFEST_VARIABLES = ("VK_DRIVER_FILES", "VK_ICD_FILENAMES")
_VERSION_1_2 = 0x402000
_PORTABILITY = b"VK_KHR_portability_enumeration"

_log = logging.getLogger("farfield")
_loading = threading.Lock()


class OldRuntimeError(DeviceError):
    """numpy has loaded a C++ runtime that is too old for the driver; a process holds only one."""

    @property
    def restart_with(self) -> dict[str, str]:
        return {"LD_PRELOAD": self.args[0]}

    def __str__(self) -> str:
        return (
            "The software driver needs a newer C++ runtime than the system's. "
            f"Start Python with LD_PRELOAD={self.args[0]}"
        )


@dataclass(frozen=True)
class FoundDevice:
    name: str
    type: str
    version: tuple[int, int, int]
    """Of Vulkan."""
    driver: str = ""
    """Its name and version."""

    @property
    def usable(self) -> bool:
        return self.version >= REQUIRED_VERSION


@dataclass(frozen=True)
class Driver:
    """A loader and what it offers."""

    loader: str | None
    devices: tuple[FoundDevice, ...] = ()
    cached: bool = False
    """Whether this is the software driver in Farfield's cache."""

    @property
    def usable(self) -> bool:
        return any(device.usable for device in self.devices)

    @property
    def slow(self) -> bool:
        """Whether all that it can draw with is software, and slower than the cached driver."""
        usable = [device for device in self.devices if device.usable]
        return bool(usable) and all(
            each.type == "software" and not computes_quickly(each.driver) for each in usable
        )

    def shortfall(self) -> str:
        if self.loader is None:
            return "No Vulkan loader was found"
        if not self.devices:
            return "No Vulkan device was found"
        return f"{self.devices[0].name} does not offer Vulkan 1.3"


def computes_quickly(driver: str) -> bool:
    """Of a software driver, by its name and version."""
    mesa = re.search(r"llvmpipe Mesa (\d+)", driver)
    return bool(mesa and int(mesa[1]) >= FIRST_FAST_MESA)


def load_loader() -> str:
    """The name or path that opens a loader with a device to draw on. Raises `DeviceError`."""
    with _loading:
        driver = find_driver()
        if _choice() == "auto" and not _manifests_are_named() and downloads_allowed():
            _say_once(faster_driver_advice(driver))
    assert driver.loader is not None
    return driver.loader


@cache
def _say_once(advice: str | None) -> None:
    if advice:
        _log.info("%s", advice)


def faster_driver_advice(driver: Driver) -> str | None:
    """How to get a faster software driver than this one, if there is one."""
    if driver.cached or not driver.slow or not sys.platform.startswith("linux"):
        return None
    name = next(device.driver for device in driver.devices if device.usable)
    slow = f"{name} is a slow software driver."
    if is_installed(SOFTWARE_DRIVER, driver_folder()):
        return f"{slow} FARFIELD_DRIVER=cached draws with the faster one in {driver_folder()}."
    return (
        f"{slow} Run `FARFIELD_DRIVER=cached farfield doctor` once to install a faster one "
        "(310 MB, without root), which Farfield then prefers."
    )


def _choice() -> str:
    choice = os.environ.get("FARFIELD_DRIVER") or "auto"
    if choice not in ("auto", "system", "cached"):
        raise UsageError(f"FARFIELD_DRIVER is {choice!r}; expected auto, system or cached")
    return choice


def _manifests_are_named() -> bool:
    """Whether the user has told the loader which drivers to use."""
    return any(map(os.environ.get, _MANIFEST_VARIABLES))


@cache
def find_driver() -> Driver:
    """The system's driver if it will do, else the cached one, which is installed if need be."""
    choice, reason = _choice(), "FARFIELD_DRIVER asks for the cached driver"
    if choice != "cached":
        system = probe_system()
        if system.usable:
            return _or_faster(system) if choice == "auto" else system
        reason = system.shortfall()
    if choice == "system" or not sys.platform.startswith("linux"):
        raise DeviceError(f"{reason}. {installation_advice()}")
    folder = driver_folder()
    if not is_installed(SOFTWARE_DRIVER, folder):
        if not downloads_allowed():
            raise DeviceError(
                f"{reason}, and FARFIELD_NO_DOWNLOAD forbids downloading the software driver. "
                f"{installation_advice()}"
            )
        _log.warning("%s. Installing Mesa's software driver into %s, once.", reason, folder)
        try:
            install(SOFTWARE_DRIVER, folder)
        except DeviceError as error:
            raise DeviceError(f"{error}\n{installation_advice()}") from None
    return _load_cached(folder)


def _or_faster(system: Driver) -> Driver:
    """The cached driver in place of a slower one, if it is there and starts."""
    folder = driver_folder()
    if not system.slow or _manifests_are_named() or not is_installed(SOFTWARE_DRIVER, folder):
        return system
    with suppress(DeviceError):
        return _load_cached(folder)
    for variable in _MANIFEST_VARIABLES:
        os.unsetenv(variable)
    return system


def driver_folder() -> Path:
    return cache_folder() / "driver"


def downloads_allowed() -> bool:
    return os.environ.get("FARFIELD_NO_DOWNLOAD", "").lower() in ("", "0", "false", "no")


def installation_advice() -> str:
    return _ADVICE.get(sys.platform, _ADVICE["linux"])


def probe_system() -> Driver:
    """What the system's best loader offers. A useless one is unloaded, to make way for another."""
    useless = []
    for name in _loader_names():
        try:
            library = ctypes.CDLL(name)
        except OSError:
            continue
        driver = Driver(name, _list_devices(library))
        if driver.usable:
            return driver
        if sys.platform.startswith("linux"):
            ctypes.CDLL(None).dlclose(ctypes.c_void_p(library._handle))
        useless.append(driver)
    return max(useless, key=lambda each: len(each.devices), default=Driver(None))


def _loader_names() -> list[str]:
    if sys.platform != "darwin":
        return ["vulkan-1.dll" if sys.platform == "win32" else "libvulkan.so.1"]
    stated = filter(None, map(os.environ.get, ("VULKAN_SDK", "HOMEBREW_PREFIX")))
    folders = ["", *(f"{prefix}/lib/" for prefix in (*stated, *_MACOS_PREFIXES))]
    return [f"{folder}libvulkan.1.dylib" for folder in folders]


def _load_cached(folder: Path) -> Driver:
    manifests = os.pathsep.join(map(str, folder.glob("share/vulkan/icd.d/lvp_icd*.json")))
    # Not in `os.environ`, whose copies would hide the system's driver from child processes.
    for variable in _MANIFEST_VARIABLES:
        os.putenv(variable, manifests)
    loader = str(folder / "lib" / "libvulkan.so.1")
    try:
        driver = Driver(loader, _list_devices(ctypes.CDLL(loader)), cached=True)
        if driver.usable:
            return driver
        ctypes.CDLL(str(folder / "lib" / "libvulkan_lvp.so"))  # Only to learn the cause.
        cause = "it offers no device"
    except OSError as error:
        cause = str(error)
    preload = runtime_preload(folder)
    if re.search("GLIBCXX_|CXXABI_|GCC_", cause) and str(folder) not in os.environ.get(
        "LD_PRELOAD", ""
    ):
        raise OldRuntimeError(preload)
    raise DeviceError(
        f"{folder}: the software driver does not start: {cause}. Delete the folder to install it "
        f"again. {installation_advice()}"
    )


def runtime_preload(folder: Path) -> str:
    """The LD_PRELOAD that puts an installed folder's C++ runtime before the system's."""
    libraries = [str(folder / "lib" / name) for name in ("libgcc_s.so.1", "libstdc++.so.6")]
    return ":".join([*libraries, *filter(None, [os.environ.get("LD_PRELOAD")])])


def _list_devices(library: ctypes.CDLL) -> tuple[FoundDevice, ...]:
    portable = sys.platform == "darwin"
    extension = ctypes.c_char_p(_PORTABILITY)
    # VkApplicationInfo and VkInstanceCreateInfo, in the platform's own layout.
    application = ctypes.create_string_buffer(struct.pack("iPPIPII", 0, 0, 0, 0, 0, 0, 0x403000))
    fields = (1, 0, portable, ctypes.addressof(application), 0, 0, portable)
    create = ctypes.create_string_buffer(
        struct.pack("iPIPIPIP", *fields, ctypes.addressof(extension))
    )
    instance = ctypes.c_void_p()
    if library.vkCreateInstance(create, None, ctypes.byref(instance)) != 0:
        return ()
    try:
        count, handles = ctypes.c_uint32(64), (ctypes.c_void_p * 64)()
        if library.vkEnumeratePhysicalDevices(instance, ctypes.byref(count), handles) < 0:
            return ()
        return tuple(_describe(library, handle) for handle in handles[: count.value])
    finally:
        library.vkDestroyInstance(instance, None)


def _describe(library: ctypes.CDLL, handle: int | None) -> FoundDevice:
    properties = (ctypes.c_uint64 * 256)()  # VkPhysicalDeviceProperties takes 824 bytes.
    library.vkGetPhysicalDeviceProperties(ctypes.c_void_p(handle), properties)
    version, _, _, _, kind, name = struct.unpack_from("5I256s", properties)
    return FoundDevice(
        _text(name),
        _DEVICE_TYPES[kind if kind < len(_DEVICE_TYPES) else 0],
        (version >> 22 & 0x7F, version >> 12 & 0x3FF, version & 0xFFF),
        _driver_of(library, handle) if version >= _VERSION_1_2 else "",
    )


def _driver_of(library: ctypes.CDLL, handle: int | None) -> str:
    # VkPhysicalDeviceDriverProperties, chained to a VkPhysicalDeviceProperties2.
    driver = ctypes.create_string_buffer(struct.pack("iP", 1000196000, 0), 1024)
    head = struct.pack("iP", 1000059001, ctypes.addressof(driver))
    chain = ctypes.create_string_buffer(head, 2048)
    library.vkGetPhysicalDeviceProperties2(ctypes.c_void_p(handle), chain)
    *_, name, version = struct.unpack_from("iPi256s256s", driver)
    return f"{_text(name)} {_text(version)}".strip()


def _text(padded: bytes) -> str:
    return padded.split(b"\0")[0].decode(errors="replace")


def is_installed(specs: list[str], folder: Path) -> bool:
    try:
        return (folder / "installed.txt").read_bytes() == _receipt(specs, folder)
    except OSError:
        return False


def _receipt(specs: list[str], folder: Path) -> bytes:
    # Installed files hold their own paths, so a folder that was moved counts as not installed.
    return os.fsencode("\n".join([str(folder.resolve()), *specs]))


def install(specs: list[str], folder: Path) -> None:
    """Put conda-forge packages into a folder of their own, without root, unless they are there.

    Concurrent callers wait for one another, and an interrupted installation starts over.
    """
    if is_installed(specs, folder):
        return
    failure = f"{folder}: cannot install {', '.join(specs)}"
    if not downloads_allowed():
        raise DeviceError(f"{failure}: FARFIELD_NO_DOWNLOAD forbids it")
    channel = os.environ.get("FARFIELD_CONDA_CHANNEL") or "conda-forge"
    script = Path(__file__).with_name("conda.py")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder / "install.lock"):
            if is_installed(specs, folder):
                return
            (folder / "installed.txt").unlink(missing_ok=True)
            for stale in (folder / "conda-meta", *folder.glob("download-*")):
                shutil.rmtree(stale, ignore_errors=True)
            command = [sys.executable, "-P", str(script), channel, str(folder.resolve()), *specs]
            result = subprocess.run(command, capture_output=True, check=False)
            if result.returncode != 0:
                cause = result.stderr.decode(errors="replace").strip()[-600:]
                raise DeviceError(f"{failure} from {channel}: {cause}")
            (folder / "installed.txt").write_bytes(_receipt(specs, folder))
    except OSError as error:
        raise DeviceError(f"{failure}: {error.strerror}; FARFIELD_CACHE moves the cache") from None


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system releases the lock when its holder dies. Windows installs nothing unasked."""
    with path.open("ab") as file:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield
